"""Finite differences for the Gaussian and Cheyette models."""

from ..engine import Engine, Route
from .routes import ROUTES

ENGINES: dict[Route, Engine] = ROUTES
