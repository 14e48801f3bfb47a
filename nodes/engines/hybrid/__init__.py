"""Engines of the models with FX, inflation and equity."""

from ..engine import Engine

ENGINES: dict[tuple[type, type], Engine] = {}
