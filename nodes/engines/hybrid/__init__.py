"""Engines of the models with FX, inflation and equity."""

from ..engine import Engine, Route

ENGINES: dict[Route, Engine] = {}
