"""Path sets, and engines that simulate."""

from ..engine import Engine, Route

ENGINES: dict[Route, Engine] = {}
