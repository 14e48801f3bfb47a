"""Engines for callables under the LGM."""

from ..engine import Engine, Route

ENGINES: dict[Route, Engine] = {}
