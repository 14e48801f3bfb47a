"""Static arbitrage among the options of one expiry."""

import numpy as np

from ..arrays import Floats, Texts
from .formulas import bachelier, black

TOLERANCE = 1e-6
"""Of probability."""


def arbitrage(lognormal: bool, forward: float, strikes: Floats, deviations: Floats) -> Texts:
    """What is wrong at each of the rising strikes, or nothing. A shift is included in forward and strikes.

    The call spread between two strikes is a probability, so it must lie between 0 and 1 and fall with the strike.
    """
    calls = (black if lognormal else bachelier)(1.0, forward, strikes, deviations)
    with np.errstate(invalid="ignore"):
        above = -np.diff(calls) / np.diff(strikes)
    found = np.full(len(strikes), "", dtype=object)
    found[1:-1][np.diff(above) > TOLERANCE] = "the butterfly around this strike has a negative price"
    found[1:][above < -TOLERANCE] = "the call is dearer than the one at the strike below"
    found[:-1][above > 1 + TOLERANCE] = "the put is dearer than the one at the strike above"
    return found
