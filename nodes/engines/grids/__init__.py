"""Finite differences for the Gaussian and Cheyette models."""

from .routes import ENGINES as ENGINES
