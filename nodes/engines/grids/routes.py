"""Joins each model's calibration to the finite-difference engine, and Cheyette's to the simulation too."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from ...models.cheyette import Cheyette
from ...models.hw2f import Hw2f
from ...models.lgm import Lgm
from ...models.pde import PDE
from ...models.tailored import TailoredLgm
from ...products.callables.form import Callables
from ...products.options.coupons import Coupons
from ...products.options.swaptions import Swaptions
from ...products.trades import Notes
from ..callables.one_factor import calibration_of, notes_of, reported
from ..engine import Engine, Request, Route
from ..simulation.cheyette import cheyette_paths
from ..simulation.engine import simulated
from ..simulation.gaussian import GaussianModels
from ..simulation.protocol import Simulator
from ..simulation.routes import HW2F, LGM
from .cheyette import calibrate, open_cheyette
from .engine import Fitted, Opener, value_on_grids
from .laws import CheyetteLaw, GaussianLaw, LgmLaw


def _gaussian(simulator: Simulator, request: Request, cube: xr.Dataset) -> Fitted:
    """The very model that the simulation takes."""
    models, model = simulator.open(request, cube), request.model
    assert isinstance(models, GaussianModels)

    def law(trade: int, scenario: int) -> GaussianLaw | None:
        factors = models.factors(trade, scenario)
        return None if factors is None else GaussianLaw(factors)

    return Fitted(law, model.mean_reversions if isinstance(model, Hw2f) else (model.mean_reversion,), models.notes)


def _callable_lgm(request: Request, cube: xr.Dataset) -> Fitted:
    """The very model that the LGM's own engine takes."""
    calibration = calibration_of(request)
    fitted, model, quoted = calibration.prior.loaded(cube), calibration.tailored, calibration.options.quoted
    asked = {
        'basis = "additive"': model.additive,
        "adjusters": model.market_model,
        "hedges": model.selection.hedges,
        "exercise_report": model.exercise_report,
    }
    beyond = " and ".join(key for key, is_set in asked.items() if is_set)
    failures = dict.fromkeys(range(len(request.wanted)) if beyond else (), f'only engine = "grid" offers {beyond}')
    implying = [] if quoted is None else np.flatnonzero(~np.isnan(quoted)).tolist()
    notes = Notes(failures, dict.fromkeys(implying, 'only engine = "grid" implies a mean reversion from its price'))

    def law(trade: int, scenario: int) -> LgmLaw | None:
        own = LgmLaw(fitted, trade, scenario)
        return None if beyond or np.isnan(own.parameters).any() else own

    return Fitted(law, (model.mean_reversion,), notes | notes_of(cube) if request.in_full else notes)


def _calibrate_callables(request: Request) -> xr.Dataset:
    calibration = calibration_of(request)
    return reported(calibration, []) if request.in_full else calibration.fitted.cube()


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
# Under a tailored LGM, swaptions resolve to callables.
for _kind, _model in ((Callables, Lgm), (Callables, TailoredLgm), (Swaptions, TailoredLgm)):
    ROUTES[_kind, _model, PDE] = _engine(_calibrate_callables, _callable_lgm, 128)
