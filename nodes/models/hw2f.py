"""The two-factor Hull-White model (Bloomberg, "Overview of Models for Interest Rate Derivatives in DLIB", 2.2).

The short rate is a function of time plus two factors, each with dx = -kappa x dt + sigma(t) dW.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Floats
from ..dates.days import add_months
from ..products.callables.baskets import Instruments
from ..products.callables.deals import Deals
from ..products.callables.selection import Selection
from ..products.callables.structured_legs import LIMITS
from ..products.path_dependent.baskets import before, merged, on_own_rates
from .factors import Factors
from .model import Model

COUPONS, LONG, SHORT = "coupons", "spread long", "spread short"
"""The names of baskets: options on the coupons' own rates, and two that run in step and whose rates make a spread."""


@dataclass(frozen=True)
class Spread:
    """What the market says of options on a CMS spread: the correlation of its rates, or its normal vol."""

    months: tuple[int, int] | None = None
    """Of the long rate and the short one. Without them, each trade's own."""
    years: tuple[float, ...] = (0.0,)
    correlations: tuple[float, ...] = ()
    vols: tuple[float, ...] = ()
    """Either has one value for each of `years` to expiry, and is linear between them."""


@dataclass(frozen=True)
class TwoFactorSelection(Selection):
    spread: Spread | None = None

    def instruments(self, deals: Deals, diagonal: Instruments, as_of: int) -> dict[str, Instruments]:
        """By default, optional coupons that are fixed before the first exercise add swaptions on their own rates."""
        chosen, count = super().instruments(deals, diagonal, as_of), len(deals.end)
        leg = max(deals.legs, key=lambda leg: (leg.other_tenor.any(), (leg.has(*LIMITS) | (leg.cms_tenor > 0)).any()))
        if len(chosen) == 1 and not self.calibration:
            optional = leg.has(*LIMITS) | (leg.cms_tenor > 0) | leg.in_arrears
            chosen[COUPONS] = before(on_own_rates(deals, leg, leg.cms_tenor, optional, as_of), diagonal, count)
        terms = deals.trades.terms
        stated = (
            ~np.isnan(terms["correlation"]) if "correlation" in (terms.dtype.names or ()) else np.zeros(count, np.bool_)
        )
        own = (leg.other_tenor > 0) & (leg.cms_tenor > 0) & (stated | bool(self.spread and not self.spread.months))
        for side, (name, months) in enumerate(((LONG, leg.cms_tenor), (SHORT, leg.other_tenor))):
            chosen[name] = on_own_rates(deals, leg, months, own, as_of)
            if self.spread and self.spread.months:
                rest = merged(diagonal, *(chosen[each] for each in chosen if each == COUPONS))
                rest = replace(
                    rest, end=add_months(rest.start, self.spread.months[side]), exercise=-np.ones_like(rest.trade)
                )
                chosen[name] = merged(chosen[name], rest[~own[rest.trade]])
        return {name: each for name, each in chosen.items() if len(each.trade) or name == "diagonal"}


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
    constant: bool = False
    """Whether one pair of volatilities is fitted to all expiries."""
    selection: TwoFactorSelection = field(default_factory=TwoFactorSelection)
    weights: tuple[tuple[str, float], ...] = ()
    """Of baskets, by name; the usual one is 1."""

    @property
    def reads_vols(self) -> bool:
        return not self.sigmas

    def factors(self, changes: Floats, sigma: Floats) -> Factors:
        """With `sigma[piece, 2]`."""
        correlation = np.array([[1.0, self.correlation], [self.correlation, 1.0]])
        kappa = np.tile(self.mean_reversions, (len(sigma), 1))
        return Factors(changes, kappa, sigma[:, :, None] * correlation * sigma[:, None, :])
