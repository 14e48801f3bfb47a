"""The one-factor quasi-Gaussian model (Xiong, Introduction to Interest Rate Models, 8.3) with a linear local vol.

The short rate is today's forward rate plus x, and its vol is `sigma(t) (1 + skew(t) x)`. Engines see the model as
an LGM whose variance is itself a state: `dX = alpha dW` and `dZ = alpha^2 dt`, with `alpha = vol / H'(t)`. A deflated
zero bond is `D(T) exp(-H(T) X - H(T)^2 Z / 2)`, and Xiong's states are `x = H' (X + H Z)` and `y = H'^2 Z`.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..jit import kernel
from .gaussian import decay_integral
from .lgm import Lgm
from .model import Model

LINEAR_FROM, FLOOR, LINEAR_TO, CAP = 0.3, 0.1, 3.0, 4.0
"""In multiples of sigma. Without a cap the variance would explode; without a floor some strikes could not be met."""


@dataclass(frozen=True)
class Cheyette(Model):
    mean_reversion: float = Lgm.mean_reversion
    sigma: float | None = None
    """A constant level. Without one, each trade is calibrated to its co-terminal swaptions."""
    skew: float | None = None
    """A constant skew. Without one it is calibrated with the level, and is zero under a constant level."""
    skew_offset: float = 0.005

    @property
    def reads_vols(self) -> bool:
        return self.sigma is None


@dataclass(frozen=True)
class LocalVol:
    """Sigma and skew are constant up to each of some dates. Arrays are [date]."""

    mean_reversion: float
    time: Floats
    h: Floats
    """H, measured from wherever the engine's bonds measure it."""
    variance: Floats
    """Z without the skew: the zeta of an LGM with the same sigma."""
    skew: Floats

    def within(self, interval: Ints, share: Floats) -> tuple[Floats, Floats]:
        """H' and H once a share of the variance has accrued, in the intervals that end on some dates."""
        time = self.time[interval]
        length = time - np.append(0.0, self.time)[interval]
        # Variance accrues like exp(2 kappa t), which is 1 / H'^2.
        ratio = 1 / np.sqrt(share + (1 - share) * np.exp(-2 * self.mean_reversion * length))
        to_come = (1 - share) * decay_integral(2 * self.mean_reversion, length)
        slope = np.exp(-self.mean_reversion * time)
        return slope * ratio, self.h[interval] - slope * to_come * 2 * ratio * ratio / (1 + ratio)


@dataclass(frozen=True)
class Pieces:
    """One trade's model. Each sigma and skew holds up to its `end`, in years, and the last from there on too."""

    mean_reversion: float
    end: Floats
    sigma: Floats
    skew: Floats

    @classmethod
    def of(cls, vol: LocalVol) -> "Pieces":
        clock = np.diff(decay_integral(-2 * vol.mean_reversion, vol.time), prepend=0.0)
        squared = np.diff(vol.variance, prepend=0.0) / np.where(clock > 0, clock, 1.0)
        return cls(vol.mean_reversion, vol.time, np.sqrt(squared), vol.skew)

    def continued(self) -> "Pieces":
        """After the last end the variance grows at its mean rate, as in the LGM, whatever the last piece does."""
        clock = decay_integral(-2 * self.mean_reversion, self.end)
        mean = np.sqrt((self.sigma**2 * np.diff(clock, prepend=0.0)).sum() / clock[-1])
        further = (self.end, np.inf), (self.sigma, mean), (self.skew, self.skew[-1])
        return Pieces(self.mean_reversion, *(np.append(*each) for each in further))

    def h(self, time: Floats, horizon: float) -> Floats:
        """H(time) - H(horizon)."""
        return Lgm(self.mean_reversion).h(time, np.array(horizon))

    def on(self, time: Floats, h: Floats) -> LocalVol:
        """An interval between two of the times has the skew of its end."""
        start, end = np.append(0.0, self.end[:-1]), np.append(self.end[:-1], np.inf)
        accrued = decay_integral(-2 * self.mean_reversion, np.clip(time[:, None], start, end) - start)
        variance = (self.sigma**2 * np.exp(2 * self.mean_reversion * start) * accrued).sum(axis=1)
        return LocalVol(self.mean_reversion, time, h, variance, self.skew[np.searchsorted(end, time)])


@kernel
def levelled_off(value: float, low: float, floor: float, high: float, cap: float) -> float:
    """`value` between `low` and `high`, from where it bends without a kink towards `floor` and `cap`."""
    under, over = max(low - value, 0.0), max(value - high, 0.0)
    return value + under * under / (under + low - floor) - over * over / (over + cap - high)


@kernel
def vol_multiple(skewed_state: float) -> float:
    """The local vol over sigma, given skew times x."""
    return levelled_off(1.0 + skewed_state, LINEAR_FROM, FLOOR, LINEAR_TO, CAP)
