"""Products that need a volatility."""

from . import structured
from .swaptions import BERMUDAN, SWAPTION

PRODUCTS = {"swaption": SWAPTION, "bermudan": BERMUDAN} | structured.PRODUCTS
