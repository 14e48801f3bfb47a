"""Callables that fit in a row of a table: the `american`, the `caption`, and swaptions under a tailored model."""

from collections.abc import Callable, Iterator

import numpy as np

from ...arrays import Days, Ints, ragged
from ...dates.days import NO_DATE
from ..contracts import LegStyle
from ..leg_tables import LegTable
from ..linear.swaps import SWAP_CONVENTIONS, SWAP_TERMS, swap_faults, swap_periods, swap_spans
from ..options.swaptions import POSITION, stamp
from ..trades import Fault, Product, Term, Trades
from .deals import Deals, Rights
from .form import Callables
from .structured_legs import StructuredLeg


def swap_deals(trades: Trades, trade: Ints, date: Days, start: Days) -> Deals:
    """The rights to enter what is left of a table's swaps."""
    spans, notional, every = (
        swap_spans(trades),
        trades["side"] * trades["notional"],
        np.ones(len(trades), dtype=np.bool_),
    )
    legs = (
        StructuredLeg.plain(LegStyle.fixed("fixed", trades.index), LegTable.level(spans, -notional, trades["rate"])),
        StructuredLeg.plain(
            LegStyle.floating("floating", trades.index, {}), LegTable.level(spans, notional, trades["spread"])
        ),
    )
    rights = Rights(trade, date, start, np.zeros(len(trade)))
    return Deals(trades, legs, rights, ~every, trades["position"].astype(np.float64), every)


def _american(trades: Trades) -> Deals:
    """Each fixed period is cut evenly into steps of at most `exercise_days`."""
    index, periods = trades.index, swap_periods(trades, trades.index.fixed_frequency)
    length = periods.end - periods.start
    steps = -(-length // trades["exercise_days"][periods.trade].astype(np.int64))
    period, step = ragged(steps)
    trade = periods.trade[period]
    start = index.calendar.adjust(periods.start[period] + step * length[period] // steps[period], "following")
    start = np.where(step == 0, periods.start[period], start)
    end = index.calendar.adjust(trades["end"], index.roll)
    last = np.where(
        trades["expiry"] == NO_DATE, end - 1, index.spot(np.maximum(trades["expiry"], trades["start"] - 30))
    )
    last = np.minimum(last, end - 1)
    closing = np.flatnonzero(last < end - 1)
    trade, start = np.append(trade, closing), np.append(start, last[closing])
    _, order = np.unique(stamp(trade, start), return_index=True)
    order = order[start[order] <= last[trade[order]]]
    return swap_deals(trades, trade[order], index.calendar.advance(start[order], -index.spot_lag), start[order])


def _american_faults(trades: Trades) -> Iterator[Fault]:
    yield from swap_faults(trades)
    index, days, stated = trades.index, trades["exercise_days"], trades["expiry"] != NO_DATE
    yield (days < 1) | (days % 1 != 0), "exercise_days", "it must be a whole number of days, 1 or more"
    first = index.calendar.advance(index.calendar.adjust(trades["start"], index.roll), -index.spot_lag)
    outside = (trades["expiry"] < first) | (trades["expiry"] >= trades["end"])
    yield stated & outside, "expiry", "the last exercise must lie between the first, for the start, and the end"


def callable_product(
    deals: Callable[[Trades], Deals], terms: tuple[Term, ...], faults: Callable[[Trades], Iterator[Fault]]
) -> Product:
    return Product(
        terms,
        SWAP_CONVENTIONS,
        faults,
        lambda trades, cutoff: deals(trades).needs(cutoff),
        lambda trades, past: deals(trades).resolve(past),
        Callables,
        default_model="lgm",
    )


AMERICAN = callable_product(
    _american,
    (*SWAP_TERMS, POSITION, Term("expiry", "date", default=NO_DATE), Term("exercise_days", "number", default=7)),
    _american_faults,
)
