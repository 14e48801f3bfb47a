"""Path sets, and engines that simulate."""

from ..engine import Engine

ENGINES: dict[tuple[type, type], Engine] = {}
