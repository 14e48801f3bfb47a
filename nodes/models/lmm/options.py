"""Options on shifted lognormal rates, given by skew and deviation as in `rates.py`, and on the spread of two."""

import numpy as np

from ...arrays import Floats, Ints
from ...volatility.formulas import bachelier, black, implied_bachelier, implied_black
from .dynamics import Dynamics
from .rates import Laws, ModelRates

LEAST_SKEW = 1e-3
"""Black's formula stands for Bachelier's at this skew, to a millionth of the vol at 20 bp from the money."""
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)


def _as_black(skew: Floats, offset: Floats) -> tuple[Floats, Floats, Floats]:
    """The side that is out of the money, and the shifted forward and strike. A falling skew is a mirror image."""
    level = 1 / np.maximum(np.abs(skew), LEAST_SKEW)
    offset = np.where(skew < 0, -offset, offset)
    return np.where(offset < 0, -1.0, 1.0), level, np.maximum(level + offset, 0.0)


def time_value(skew: Floats, offset: Floats, deviation: Floats) -> Floats:
    """For a unit of annuity, at a strike of the forward plus `offset` (DLIB A.10 and A.17)."""
    side, level, strike = _as_black(skew, offset)
    return black(side, level, strike, deviation / level)


def normal_deviation(skew: Floats, offset: Floats, deviation: Floats) -> Floats:
    """The one that gives the same value in Bachelier's formula."""
    return implied_bachelier(np.where(offset < 0, -1.0, 1.0), 0.0, offset, time_value(skew, offset, deviation))


def shifted_deviation(skew: Floats, offset: Floats, normal: Floats) -> Floats:
    """The inverse of `normal_deviation`. NaN where no shifted lognormal rate gives so high a value."""
    side, level, strike = _as_black(skew, offset)
    return level * implied_black(side, level, strike, bachelier(np.where(offset < 0, -1.0, 1.0), 0.0, offset, normal))


def spread_time_values(
    rates: ModelRates, laws: Laws, dynamics: Dynamics, first: Ints, second: Ints, strike: Floats
) -> tuple[Floats, Floats]:
    """The mean of `first - second` when it is paid at its fixing, and the value of the option out of the money.

    Under that measure each rate is taken as shifted lognormal again, with the two moments that the linear swap model
    gives it (DLIB A.7). Given the second rate, the option is one on the first. A NaN strike is at the mean.
    """
    skew = np.maximum(laws.skew, LEAST_SKEW)
    growth, tilt = np.expm1((laws.deviation * skew) ** 2), laws.slope / skew
    level = (1 + tilt * growth) / skew
    spread = np.sqrt(np.log1p(growth) + np.log1p(tilt * growth * (growth + 2)) - 2 * np.log1p(tilt * growth))
    mean = rates.forward - 1 / skew + level
    away = np.nan_to_num(strike - (mean[first] - mean[second]))
    correlation = np.clip(rates.correlation(dynamics, first, second), -1.0, 1.0)

    def given(row: Ints, deviation: Floats) -> Floats:
        return np.asarray(level[row, None] * np.exp(deviation[:, None] * (_NODES - deviation[:, None] / 2)))

    barrier = given(second, spread[second]) + (away + level[first] - level[second])[:, None]
    side, left = np.where(away < 0, -1.0, 1.0)[:, None], spread[first] * np.sqrt(1 - correlation**2)
    values = black(side, given(first, spread[first] * correlation), np.maximum(barrier, 0.0), left[:, None])
    values += np.maximum(-barrier, 0.0) * (side > 0)
    return mean[first] - mean[second], values @ _WEIGHTS / _WEIGHTS.sum()
