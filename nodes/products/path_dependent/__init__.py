"""Products whose coupons depend on earlier ones."""

from ..trades import Product

PRODUCTS: dict[str, Product] = {}
