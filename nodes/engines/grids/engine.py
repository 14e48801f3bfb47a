"""The finite-difference engine: swaptions and callables under any model that can state its `Law`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import xarray as xr

from ...arrays import Floats, offsets
from ...dates.days import years
from ...models.gaussian import decay_integral
from ...models.pde import Pde
from ...products.trades import Notes
from ..engine import Request, Valuation
from .claims import Claims, claims_of
from .dynamics import Dynamics
from .induction import Induction, exercise_probabilities
from .lattice import SPREAD_POINTS, Lattice, extrapolated, resolutions

DOUBTFUL = 3e-4
"""A grid error above this share of the notional draws a warning."""
_NOMINAL_VOL = 0.01


class Law(Protocol):
    """One trade's model in one scenario."""

    @property
    def parameters(self) -> Floats:
        """All that a scenario can change. NaN where there is no model."""

    def loadings(self, time: Floats, horizon: float) -> Floats:
        """H(time) - H(horizon): [..., factor]."""

    def dynamics(self, time: Floats, h: Floats, centre: Floats) -> Dynamics:
        """On dates with the `loadings` h, for bonds whose loadings are measured from `centre[factor]`."""


@dataclass(frozen=True)
class Fitted:
    """A block's model."""

    law: Callable[[int, int], Law]
    """Of a trade and a scenario."""
    mean_reversions: tuple[float, ...]
    """One for each factor. They lay out the grid, and so must not depend on the market."""
    notes: Notes


def centre_of(mean_reversions: tuple[float, ...], time: Floats, h: Floats) -> Floats:
    """Half way from the dates to the horizon. Measured from there, H bends bonds least, and changes no price."""
    weight = decay_integral(-2 * np.array(mean_reversions), time[:, None]) + 1e-30
    return np.asarray((weight * h).sum(axis=0) / weight.sum(axis=0) / 2)


def exponential_rate(mean_reversion: float, time: Floats, horizon: float) -> float:
    """About the most that the logarithm of a bond moves in one deviation of the state."""
    deviation = _NOMINAL_VOL * np.sqrt(decay_integral(2 * mean_reversion, time))
    return float((deviation * decay_integral(mean_reversion, horizon - time)).max() / 2)


def value_on_grids(
    fit: Callable[[Request, xr.Dataset], Fitted], request: Request, cube: xr.Dataset | None
) -> Valuation:
    assert cube is not None
    fitted, claims, pde = (
        fit(request, cube),
        claims_of(request.trades, request.market, request.wanted),
        request.model.pde,
    )
    count = len(request.wanted)
    results, bounds = np.zeros((3, *request.wanted.shape)), offsets(claims.exercises.trade, count).tolist()
    for trade in range(count):
        induction = Induction(claims, trade, bounds[trade], bounds[trade + 1])
        if len(induction.dates) and trade not in request.trades.notes.failures:
            _value_trade(request, fitted, claims, trade, induction, results[:, trade])
    pv, error, probability = results
    if not request.in_full:
        return Valuation(pv + claims.held)
    measures = {"grid_error": error[:, 0]} | ({"exercise_probability": probability[:, 0]} if pde.densities else {})
    warnings = {
        trade: f"its grid error is about {1e4 * error[trade, 0] / claims.notional[trade]:.1f} bp of the notional; "
        "give the model's table pde more points, second_points or steps"
        for trade in np.flatnonzero(error[:, 0] > DOUBTFUL * claims.notional).tolist()
    }
    return Valuation(pv + claims.held, fitted.notes | Notes(warnings=warnings), measures)


def _value_trade(
    request: Request, fitted: Fitted, claims: Claims, trade: int, induction: Induction, out: Floats
) -> None:
    """Fills `out[value, error or probability, scenario]`. Scenarios with the same inputs are valued once."""
    pde: Pde = request.model.pde
    if induction.has_spreads and len(fitted.mean_reversions) == 2:
        pde = replace(pde, second_points=max(pde.second_points, SPREAD_POINTS))
    time, term_time = (years(request.market.as_of, days) for days in (induction.dates, induction.days))
    horizon, slowest = max(term_time.max(initial=0.0), time[-1]) + 1 / 365, min(fitted.mean_reversions)
    clock, rate = decay_integral(-2 * slowest, time), exponential_rate(slowest, time, horizon)
    weights, done = np.array([claims.position[trade], 1.0]), dict[bytes, int]()
    for scenario in np.flatnonzero(request.wanted[trade]).tolist():
        law, value = fitted.law(trade, scenario), induction.today(scenario)
        inputs = np.append(law.parameters, value)
        if (same := done.setdefault(inputs.tobytes(), scenario)) != scenario or np.isnan(inputs).any():
            out[:, scenario] = out[:, same] if same != scenario else np.nan
            continue
        date_h, (start, end, pay) = law.loadings(time, horizon), law.loadings(term_time, horizon)
        centre = centre_of(fitted.mean_reversions, time, date_h)
        dynamics, h = law.dynamics(time, date_h, centre), start + (pay - end) - centre
        found = np.zeros((2, 3))
        for own, grid in zip(found, resolutions(pde, clock, len(centre), dynamics.is_local, rate), strict=True):
            lattice = Lattice(dynamics, grid)
            own[:2], decisions = induction.roll_back(lattice, h, value)
            if request.in_full and pde.densities:
                own[2] = exercise_probabilities(
                    lattice, decisions, 0 * date_h - centre, 1e-8 * claims.notional[trade]
                ).sum()
            if not (pde.extrapolate or request.in_full):
                break
        best = extrapolated(pde, *found)
        error = abs(((found[0] - found[1])[:2] * weights).sum()) / (3 if pde.theta == 0.5 else 1)
        out[:, scenario] = weights[0] * max(best[0], 0.0) + best[1], error, min(max(best[2], 0.0), 1.0)
