"""Joins each model's calibration to the finite-difference engine."""

from functools import partial

import numpy as np
import xarray as xr

from ...arrays import offsets
from ...calibration.coterminals import floored
from ...dates.days import years
from ...models.cheyette import Cheyette, LocalVol, Pieces
from ...models.factors import Factors
from ...models.lgm import Lgm
from ...models.pde import PDE
from ...products.options.swaptions import Swaptions
from ...products.trades import Notes
from ..engine import Engine, Request, Route
from ..lgm import LGM_ROLLBACK, _notes
from .cheyette import calibrate, fitted_pieces, unless_hull_white
from .engine import Fitted, value_on_grids
from .laws import CheyetteLaw, GaussianLaw


def _lgm(request: Request, cube: xr.Dataset) -> Fitted:
    ex, kappa = request.trades.exercises, request.model.mean_reversion
    rows = request.wanted[ex.trade]
    implied = np.full(rows.shape, np.nan)
    implied[rows] = cube["variance"].to_numpy()
    variance, bounds, time = (
        floored(implied, ex.trade),
        offsets(ex.trade, len(request.wanted)),
        years(request.market.as_of, ex.date),
    )

    def law(trade: int, scenario: int) -> GaussianLaw:
        own = slice(bounds[trade], bounds[trade + 1])
        p = Pieces.of(LocalVol(kappa, time[own], time[own], variance[own, scenario], time[own]))
        return GaussianLaw(Factors(p.end[:-1], np.full((len(p.end), 1), kappa), p.sigma[:, None, None] ** 2))

    return Fitted(law, (kappa,), _notes(request, implied[:, 0], variance[:, 0]) if request.in_full else Notes())


def _cheyette(request: Request, cube: xr.Dataset) -> Fitted:
    pieces, notes = fitted_pieces(request, cube)
    return Fitted(lambda trade, scenario: CheyetteLaw(pieces(trade, scenario)), (request.model.mean_reversion,), notes)


_LGM = Engine(partial(value_on_grids, _lgm), 128, 8, LGM_ROLLBACK.calibrate)
_CHEYETTE = unless_hull_white(Engine(partial(value_on_grids, _cheyette), 32, 1, calibrate), _LGM)
ROUTES: dict[Route, Engine] = {
    (Swaptions, Lgm, PDE): _LGM,
    (Swaptions, Cheyette): _CHEYETTE,
}
