"""The two-factor model's own engine: formulas for coupons and Europeans, and a grid for the rest."""

from ...models.hw2f import Hw2f
from ...products.callables.form import Callables
from ...products.options.coupons import Coupons
from ...products.options.swaptions import Swaptions
from ..engine import Engine, Route
from .engine import TWO_FACTORS

ENGINES: dict[Route, Engine] = {(kind, Hw2f): TWO_FACTORS for kind in (Swaptions, Callables, Coupons)}
