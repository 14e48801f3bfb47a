"""Path sets, and engines that simulate."""

from ..engine import Engine, Route
from .routes import ROUTES

ENGINES: dict[Route, Engine] = ROUTES
