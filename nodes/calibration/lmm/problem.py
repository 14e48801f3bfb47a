"""What one calibration is asked to meet, in one market and free of dates."""

from dataclasses import dataclass, field

import numpy as np

from ...arrays import Floats, Ints
from ...models.lmm.rates import ModelRates


@dataclass(frozen=True)
class Spreads:
    """Options on the difference of two swap rates, paid at their fixing. Arrays are [option]."""

    first: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    second: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    strike: Floats = field(default_factory=lambda: np.empty(0))
    """NaN is at the spread's mean in the model."""
    side: Floats = field(default_factory=lambda: np.empty(0))
    """1 for a call, -1 for a put and 0 for a straddle."""
    premium: Floats = field(default_factory=lambda: np.empty(0))
    """Paid at expiry. NaN where a `deviation` is quoted."""
    deviation: Floats = field(default_factory=lambda: np.empty(0))
    weight: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Problem:
    rates: ModelRates
    time: Floats
    """[rate]: the variance over the squared vol."""
    weight: Floats
    """[rate]"""
    offset: Floats
    deviation: Floats
    """[rate, strike]: the strikes less the forward, and the market's normal deviations there."""
    for_level: Floats
    for_skew: Floats
    """[rate, strike]: 1 where the strike counts for that part of the fit, and else 0."""
    spreads: Spreads = field(default_factory=Spreads)
