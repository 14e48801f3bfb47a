"""Products that need a volatility."""

from . import payoffs, structured

PRODUCTS = structured.PRODUCTS | payoffs.PRODUCTS
