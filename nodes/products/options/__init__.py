"""Products that need a volatility."""

from .swaptions import BERMUDAN, SWAPTION

PRODUCTS = {"swaption": SWAPTION, "bermudan": BERMUDAN}
