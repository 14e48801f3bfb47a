"""What a Cheyette model is calibrated to, and the step that brings its level and skew closer to that.

Each swaption is read at three strikes: the trade's own, for the level, and two for the slope of the smile. These two
lie either side of both the forward and the trade's strike, so the fit holds where the trade is exercised.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Days, Floats, Ints
from ..jit import kernel
from ..models.cheyette import LocalVol, levelled_off
from ..products.options.swaptions import Underlying
from ..volatility.formulas import implied_bachelier
from ..volatility.swaptions import SwaptionVols

LEVEL, LOW, HIGH = 0, 1, 2
SMOOTHING = 0.01
"""The weight of a change in the skew from one date to the next, beside a miss in the smile's relative slope."""


@dataclass(frozen=True)
class Targets:
    """Arrays are [swaption, strike], with [scenario] in front until one is taken."""

    moneyness: Floats
    """The strike less the forward."""
    deviation: Floats
    """The normal vol times the root of the time."""

    def of(self, scenario: int, swaptions: slice) -> "Targets":
        return Targets(self.moneyness[scenario, swaptions].copy(), self.deviation[scenario, swaptions].copy())

    def slope(self, deviation: Floats) -> Floats:
        """Of a smile between the two outer strikes, relative to its height: [swaption]."""
        low, high = deviation[:, LOW], deviation[:, HIGH]
        return np.asarray(2 * (high - low) / (high + low) / (self.moneyness[:, HIGH] - self.moneyness[:, LOW]))


def has_skew(vols: SwaptionVols) -> bool:
    """Normal vols with no smile quotes have none. Lognormal ones always do."""
    return vols.skews is not None or vols.grid.shifts is not None


def market_targets(vols: SwaptionVols, swap: Underlying, expiry: Days, months: Ints, offset: float) -> Targets:
    """A strike more than three deviations out is drawn in, since its price says little."""
    forward, smile = swap.forward, vols.smile(expiry, months)
    own = vols.normal_deviation(forward, swap.strike, expiry, months)
    own[np.isnan(vols.price(np.ones(own.shape), forward, swap.strike, expiry, months))] = np.nan
    distance = np.divide(swap.strike - forward, own, out=np.zeros(own.shape), where=own != 0)
    level = own * _bounded(distance.ravel(), 3.0, 4.0).reshape(own.shape)
    reach = np.minimum(offset, vols.normal_deviation(forward, forward, expiry, months))
    if smile.lognormal or smile.nodes.beta:
        reach = np.minimum(reach, (forward + np.minimum(level, 0.0) + smile.shift[:, None]) / 2)
    moneyness = [level, level / 2 - np.hypot(level / 2, reach), level / 2 + np.hypot(level / 2, reach)]

    def deviation(away: Floats) -> Floats:
        side = np.where(away >= 0, 1.0, -1.0)
        price = vols.price(side, forward, forward + away, expiry, months)
        return implied_bachelier(side, 0.0, away, price)

    return Targets(np.array(moneyness).T, np.array([deviation(away) for away in moneyness]).T)


def improved(vol: LocalVol, found: Floats, targets: Targets, fits_skew: bool) -> LocalVol:
    """One step from the model's deviations, `found[swaption, strike]`, towards the market's.

    The skew takes a step of Gauss and Newton. Its Jacobian is that of a small skew: a swap rate's local slope is the
    mean of the earlier ones, weighted by the growth in the squared variance, and its smile has half that slope.
    The variance then takes the step that would be exact without a skew, and is not let fall with time.
    """
    wanted = targets.deviation[:, LEVEL]
    live = (wanted > 0) & (vol.variance > 0)
    # A price too small for the grid has no deviation. It is surely too low.
    found = np.where(found > 0, found, targets.deviation / 2)
    level, skew = found[:, LEVEL], vol.skew
    if fits_skew and live.any():
        slope = np.exp(-vol.mean_reversion * vol.time)
        by_swaption = np.where(live, 0.5 / (vol.variance**1.5 * wanted), 0.0)
        jacobian = np.tril(by_swaption[:, None] * np.diff(vol.variance**2, prepend=0.0) * slope)
        miss = np.where(live, targets.slope(targets.deviation) - targets.slope(found), 0.0)
        jumps = SMOOTHING * np.diff(np.eye(len(skew)), axis=0)
        penalty = jumps.T @ jumps
        skew = skew + np.linalg.solve(jacobian.T @ jacobian + penalty, jacobian.T @ miss - penalty @ skew)
        # One deviation of the state may move the local vol by no more than its own size.
        state = slope * np.sqrt(np.maximum(vol.variance, vol.variance[live].min()))
        skew = _bounded(skew * state, 0.6, 1.0) / state
        level = level * np.exp(jacobian @ (skew - vol.skew) * targets.moneyness[:, LEVEL])
    ratio = np.where(live, np.clip(wanted / level, 0.5, 2.0), 0.0)
    return replace(vol, variance=np.maximum.accumulate(vol.variance * ratio**2), skew=skew)


@kernel
def _bounded(values: Floats, bend: float, limit: float) -> Floats:
    result = np.empty(len(values))
    for i in range(len(values)):
        result[i] = levelled_off(values[i], -bend, -limit, bend, limit)
    return result
