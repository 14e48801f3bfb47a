"""Options on FX rates, inflation and equities."""

from ..trades import Product

PRODUCTS: dict[str, Product] = {}
