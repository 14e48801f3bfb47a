"""The integrals that every Gaussian short-rate model shares. They stay exact as the mean reversion nears zero."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats


def decay_integral(kappa: ArrayLike, time: ArrayLike) -> Floats:
    """The integral of exp(-kappa s) from 0 to `time`: Hull and White's B, and the LGM's H. Arguments broadcast."""
    exponent = np.multiply(kappa, time, dtype=np.float64)
    safe = np.where(exponent == 0, 1.0, exponent)
    return np.asarray(np.where(exponent == 0, 1.0, -np.expm1(-safe) / safe) * np.asarray(time))
