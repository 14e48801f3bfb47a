"""Swaptions on the rates that a leg's own coupons read, for the dates that no exercise covers."""

from dataclasses import replace

import numpy as np

from ...arrays import Bools, Ints
from ...dates.days import add_months
from ..callables.baskets import CLOSEST, Instruments, spaced
from ..callables.deals import Deals
from ..callables.structured_legs import StructuredLeg


def on_own_rates(deals: Deals, leg: StructuredLeg, months: Ints, chosen: Bools, cutoff: int) -> Instruments:
    """At the money, for each coupon of the `chosen` trades: on the swap of `months[trade]`, or with 0 on its period.

    A last coupon that is still open after the start of its period has one at its end.
    """
    index, periods = deals.trades.index, leg.coupons.periods
    is_last = np.diff(periods.trade, append=-1) != 0
    begun = index.calendar.advance(periods.start, -index.spot_lag) <= cutoff
    stays_open = (leg.style.index is None) | (index.is_overnight & (leg.cms_tenor == 0))
    start = np.where(
        leg.in_arrears[periods.trade] | (is_last & begun & stays_open[periods.trade]), periods.end, periods.start
    )
    date, length = index.calendar.advance(start, -index.spot_lag), months[periods.trade]
    date = np.where(is_last & (start > cutoff) & (start == periods.end) & ~leg.in_arrears[periods.trade], start, date)
    end = np.where(length > 0, add_months(start, length), start + np.maximum(periods.end - periods.start, 28))
    own = Instruments(periods.trade, date, start, end, -np.ones_like(date), np.full(len(date), np.nan))
    own = own[chosen[own.trade] & (own.date > cutoff)]
    return own[spaced(own.trade, own.date, own.date < 0)]


def before(own: Instruments, diagonal: Instruments, count: int) -> Instruments:
    """Those that expire well before their trade's first swaption of the diagonal."""
    first = np.full(count, np.iinfo(np.int64).max)
    np.minimum.at(first, diagonal.trade, diagonal.date)
    return own[own.date + CLOSEST <= first[own.trade]]


def merged(*parts: Instruments) -> Instruments:
    every = replace(parts[0], **{name: np.concatenate([vars(each)[name] for each in parts]) for name in vars(parts[0])})
    return every[np.lexsort((every.date, every.trade))]
