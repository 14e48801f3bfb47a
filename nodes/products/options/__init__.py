"""Products that need a volatility."""

from . import payoffs, structured
from .swaptions import BERMUDAN, SWAPTION

PRODUCTS = {"swaption": SWAPTION, "bermudan": BERMUDAN} | structured.PRODUCTS | payoffs.PRODUCTS
