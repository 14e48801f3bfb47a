"""A curve of discount factors under many scenarios."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arrays import Days, Floats, Ints
from ..jit import kernel


@dataclass(frozen=True)
class Curve:
    """Log-linear in the discount factor, so the last forward rate continues past the last pillar."""

    section: ClassVar[str] = "curves"

    pillars: Days
    """`as_of` comes first."""
    log_discount: Floats
    """[pillar, scenario]"""

    def discount(self, days: Days) -> Floats:
        """[day, scenario]"""
        lower, upper = neighbours(self.pillars, days)
        weight = (days - self.pillars[lower]) / np.maximum(self.pillars[upper] - self.pillars[lower], 1)
        return _interpolate(self.log_discount, lower, upper, weight)


def neighbours(pillars: Days, days: Days) -> tuple[Ints, Ints]:
    """The two pillars that decide each day's discount factor; twice the same for a day on a pillar."""
    upper = np.minimum(np.searchsorted(pillars, days), len(pillars) - 1)
    return np.where(pillars[upper] == days, upper, np.maximum(upper - 1, 0)), upper


@kernel
def _interpolate(log_discount: Floats, lower: Ints, upper: Ints, weight: Floats) -> Floats:
    """[pillar, scenario] to [day, scenario]. Most bumps leave most days alone, so a repeat skips its `exp`."""
    discount = np.empty((len(weight), log_discount.shape[1]))
    for day in range(len(weight)):
        below, above = log_discount[lower[day]], log_discount[upper[day]]
        previous, value = math.nan, math.nan
        for scenario in range(len(below)):
            exponent = below[scenario] + weight[day] * (above[scenario] - below[scenario])
            if exponent != previous:
                previous, value = exponent, math.exp(exponent)
            discount[day, scenario] = value
    return discount
