"""Products with exercise rights on legs. `form.py` says what they resolve to, and how to write an engine for that."""

from ..trades import Product
from .documents import CALLABLE
from .flat import AMERICAN

PRODUCTS: dict[str, Product] = {"callable": CALLABLE, "american": AMERICAN}
