"""Options on shifted lognormal rates, given by skew and deviation as in `rates.py`."""

import numpy as np

from ...arrays import Floats
from ...volatility.formulas import bachelier, black, implied_bachelier, implied_black

LEAST_SKEW = 1e-3
"""Black's formula stands for Bachelier's at this skew, to a millionth of the vol at 20 bp from the money."""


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
