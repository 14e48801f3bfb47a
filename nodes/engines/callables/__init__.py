"""Engines for callables under the LGM."""

from ..engine import Engine

ENGINES: dict[tuple[type, type], Engine] = {}
