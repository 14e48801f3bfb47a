"""The two-factor Hull-White model (Bloomberg, "Overview of Models for Interest Rate Derivatives in DLIB", 2.2).

The short rate is a function of time plus two factors, each with dx = -kappa x dt + sigma(t) dW.
"""

from dataclasses import dataclass

from .model import Model


@dataclass(frozen=True)
class Hw2f(Model):
    mean_reversions: tuple[float, float] = (0.03, 0.5)
    correlation: float = -0.7
    sigmas: tuple[tuple[float, float], ...] = ()
    """Both volatilities, for each piece of time. Without any, each trade is calibrated."""
    sigma_steps: tuple[float, ...] = ()
    """The years at which one piece of `sigmas` gives way to the next."""
    sigma_ratio: float = 1.0
    """The second volatility over the first, where the instruments of an expiry do not decide it."""

    @property
    def reads_vols(self) -> bool:
        return not self.sigmas
