"""Joins each model's calibration to the finite-difference engine, and Cheyette's to the simulation too."""

from collections.abc import Callable
from functools import partial

import xarray as xr

from ...models.cheyette import Cheyette
from ...models.hw2f import Hw2f
from ...models.lgm import Lgm
from ...models.pde import PDE
from ...products.callables.form import Callables
from ...products.options.coupons import Coupons
from ...products.options.swaptions import Swaptions
from ..engine import Engine, Request, Route
from ..simulation.cheyette import cheyette_paths
from ..simulation.engine import simulated
from ..simulation.gaussian import GaussianModels
from ..simulation.protocol import Simulator
from ..simulation.routes import HW2F, LGM
from .cheyette import calibrate, open_cheyette
from .engine import Fitted, Opener, value_on_grids
from .laws import CheyetteLaw, GaussianLaw


def _gaussian(simulator: Simulator, request: Request, cube: xr.Dataset) -> Fitted:
    """The very model that the simulation takes."""
    models, model = simulator.open(request, cube), request.model
    assert isinstance(models, GaussianModels)

    def law(trade: int, scenario: int) -> GaussianLaw | None:
        factors = models.factors(trade, scenario)
        return None if factors is None else GaussianLaw(factors)

    return Fitted(law, model.mean_reversions if isinstance(model, Hw2f) else (model.mean_reversion,), models.notes)


def _cheyette(request: Request, cube: xr.Dataset) -> Fitted:
    models = open_cheyette(request, cube)

    def law(trade: int, scenario: int) -> CheyetteLaw | None:
        pieces = models.pieces(trade, scenario)
        return None if pieces is None else CheyetteLaw(pieces)

    return Fitted(law, (request.model.mean_reversion,), models.notes)


def _engine(fit: Callable[[Request], xr.Dataset], opener: Opener, size: int) -> Engine:
    return Engine(partial(value_on_grids, opener), size, max(size // 16, 1), fit)


ROUTES: dict[Route, Engine] = simulated(Cheyette, Simulator(calibrate, open_cheyette, cheyette_paths, one_factor=True))
for _kind in (Swaptions, Callables, Coupons):
    ROUTES[_kind, Lgm, PDE] = _engine(LGM.calibrate, partial(_gaussian, LGM), 128)
    ROUTES[_kind, Hw2f, PDE] = _engine(HW2F.calibrate, partial(_gaussian, HW2F), 32)
    ROUTES[_kind, Cheyette] = _engine(calibrate, _cheyette, 16)
