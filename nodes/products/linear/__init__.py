"""Products that curves alone can value."""

from .swaps import FRA, SWAP

PRODUCTS = {"swap": SWAP, "fra": FRA}
