"""Products with exercise rights on legs."""

from ..trades import Product

PRODUCTS: dict[str, Product] = {}
