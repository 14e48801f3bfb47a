"""Engines of the models with FX, inflation and equity."""

from types import NoneType

from ...models.hybrid import Hybrid
from ...products.hybrid.ratios import Ratios
from ..engine import Engine, Route
from .closed_form import BLACK, CLOSED_FORM

ENGINES: dict[Route, Engine] = {(Ratios, Hybrid): CLOSED_FORM, (Ratios, NoneType): BLACK}
