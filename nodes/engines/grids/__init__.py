"""Finite differences and other grids for the Gaussian and Cheyette models."""

from ..engine import Engine

ENGINES: dict[tuple[type, type], Engine] = {}
