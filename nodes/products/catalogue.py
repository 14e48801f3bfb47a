"""Every product, under the name that the `type` column gives it."""

from . import linear, options
from .trades import Product

PRODUCTS: dict[str, Product] = linear.PRODUCTS | options.PRODUCTS
