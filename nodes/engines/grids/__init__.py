"""Finite differences and other grids for the Gaussian and Cheyette models."""

from ..engine import Engine, Route

ENGINES: dict[Route, Engine] = {}
