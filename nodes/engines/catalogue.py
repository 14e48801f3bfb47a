"""Which engine values which kind of resolved trade under which kind of model."""

from types import NoneType

from ..models.convexity import Convexity, DiscreteConvexity
from ..models.lgm import Lgm
from ..products.callables.flexi import Layered
from ..products.callables.form import Callables
from ..products.catalogue import PRODUCTS
from ..products.linear.swaps import Linear
from ..products.options.coupons import Coupons
from ..products.options.payoffs import PayoffCoupons
from ..products.options.swaptions import Swaptions
from . import callables, grids, hw2f, hybrid, simulation
from .callables.layers import layered
from .discounting import DISCOUNTING
from .engine import Engine, Route
from .lgm import LGM_ROLLBACK
from .market_formula import SWAPTION_FORMULA
from .structured import COUPONS, DISCRETE_COUPONS

ENGINES: dict[Route, Engine] = {
    (Linear, NoneType): DISCOUNTING,
    (Swaptions, NoneType): SWAPTION_FORMULA,
    (Swaptions, Lgm): LGM_ROLLBACK,
    (Coupons, Convexity): COUPONS,
    (Coupons, DiscreteConvexity): DISCRETE_COUPONS,
    (Coupons, Lgm): COUPONS,
    **{(PayoffCoupons, model): COUPONS for model in (Convexity, DiscreteConvexity, Lgm)},
    **callables.ENGINES,
    **grids.ENGINES,
    **hw2f.ENGINES,
    **simulation.ENGINES,
    **hybrid.ENGINES,
}
ENGINES |= {(Layered, *key[1:]): layered(engine) for key, engine in ENGINES.items() if key[0] is Callables}  # type: ignore[misc]


def route(resolved: type, model: object) -> Engine | None:
    """The engine that the model names, and no other; if it names none, the usual one."""
    name = getattr(model, "engine", None)
    return ENGINES.get((resolved, type(model), name) if name else (resolved, type(model)))


def find_engine(product: str, model: object) -> Engine | None:
    return route(PRODUCTS[product].resolves_to, model)


def needs_no_model(product: str) -> bool:
    """Whether every model gives the value that the curves give."""
    return PRODUCTS[product].resolves_to is Linear
