"""Path sets, and engines that simulate."""

from ..engine import Engine, Route
from .lmm import LMM_ROUTES
from .routes import ROUTES

ENGINES: dict[Route, Engine] = ROUTES | LMM_ROUTES
