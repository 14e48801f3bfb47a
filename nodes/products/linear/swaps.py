"""Swaps of a fixed rate against a term or overnight rate, and forward rate agreements."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...curves.curve import Curve
from ...dates.day_counts import year_fraction
from ...dates.days import NO_DATE, add_months
from ...dates.schedules import Periods, Spans, make_periods
from ...market import Need, part_name
from ..flows import DiscountedFlows
from ..legs import Leg, fixed_leg, floating_leg, term_rates, unpaid
from ..trades import Fault, Needs, Notes, Past, Product, Term, Trades

FRA_TERMS = (
    Term("side", "choice", choices={"payer": 1, "receiver": -1, "pay": 1, "receive": -1}),
    Term("notional", "amount"),
    Term("rate", "rate"),
    Term("spread", "rate", default=0.0),
    Term("start", "start"),
    Term("end", "end"),
)
SWAP_TERMS = (
    *FRA_TERMS,
    Term("end_of_month", "flag", default=False),
    Term("first_regular", "date", default=NO_DATE),
    Term("last_regular", "date", default=NO_DATE),
)
SWAP_CONVENTIONS = (
    "calendar",
    "roll",
    "stub",
    "spot_lag",
    "payment_lag",
    "fixed_frequency",
    "fixed_day_count",
    "float_frequency",
    "float_day_count",
)


@dataclass(frozen=True)
class Linear:
    """Trades that are the sum of their legs."""

    legs: tuple[Leg, ...]
    notes: Notes


def swap_periods(trades: Trades, months: int) -> Periods:
    spans = Spans(*(trades[term] for term in ("start", "end", "end_of_month", "first_regular", "last_regular")))
    return make_periods(spans, months, trades.index.calendar, trades.index.roll, trades.index.stub)


def swap_legs(trades: Trades, past: Past, notional: Floats, rate: Floats) -> tuple[Leg, Leg]:
    """The fixed and the floating leg of swaps that pay the fixed rate on `notional[trade]`."""
    index = trades.index
    periods, pay = unpaid(swap_periods(trades, index.fixed_frequency), index, past.cutoff)
    fixed = fixed_leg(
        periods, pay, -notional[periods.trade], rate[periods.trade], index.fixed_day_count, trades.discount
    )
    if index.float_frequency != index.fixed_frequency:
        periods, pay = unpaid(swap_periods(trades, index.float_frequency), index, past.cutoff)
    spread = trades["spread"][periods.trade]
    return fixed, floating_leg(periods, pay, notional[periods.trade], spread, index, trades.discount, past)


def span_faults(trades: Trades) -> Iterator[Fault]:
    start, end = (trades.index.calendar.adjust(trades[term], trades.index.roll) for term in ("start", "end"))
    yield trades["end"] <= trades["start"], "end", "the end must come after the start"
    yield end <= start, "end", "start and end adjust to the same business day"


def swap_faults(trades: Trades) -> Iterator[Fault]:
    yield from span_faults(trades)
    for term in ("first_regular", "last_regular"):
        outside = (trades[term] < trades["start"]) | (trades[term] > trades["end"])
        yield outside & (trades[term] != NO_DATE), term, "it must lie between the start and the end"
    crossed = (trades["last_regular"] != NO_DATE) & (trades["last_regular"] < trades["first_regular"])
    yield crossed, "last_regular", "it must not come before first_regular"


def swap_needs(trades: Trades, cutoff: int) -> Needs:
    """From just before the start to the last payment, or to the end of an index period that starts at the end."""
    index = trades.index
    start, end = (index.calendar.adjust(trades[term], index.roll) for term in ("start", "end"))
    first = np.maximum(index.fixing_calendar.adjust(start, "preceding"), cutoff)
    paid = index.calendar.advance(end, index.payment_lag)
    projected = end if index.is_overnight else add_months(end, index.tenor.months, to_month_end=True) + 10
    live = np.flatnonzero(paid > cutoff)
    curves = ((trades.discount, paid), (index.name, projected))
    parts = tuple(Need(part_name(Curve, name), live, first[live], last[live]) for name, last in curves)
    first_fixing = index.fixing_calendar.advance(start[live], -index.fixing_lag - 1).min(initial=cutoff + 1)
    return Needs(parts, {index.name: int(first_fixing)})


def _resolve_swaps(trades: Trades, past: Past) -> Linear:
    fixed, floating = swap_legs(trades, past, trades["side"] * trades["notional"], trades["rate"])
    return Linear((fixed, floating), floating.notes)


def _fra_faults(trades: Trades) -> Iterator[Fault]:
    yield np.full(len(trades), trades.index.is_overnight), "index", "a FRA needs a term rate; use a swap instead"
    yield from span_faults(trades)


def _resolve_fras(trades: Trades, past: Past) -> Linear:
    """Settled at the start for N a (F - K) / (1 + a F), with no convexity adjustment to the forward F."""
    index = trades.index
    start, end = (index.calendar.adjust(trades[term], index.roll) for term in ("start", "end"))
    pay = index.calendar.adjust(start, "following")
    live = np.flatnonzero(pay > past.cutoff)
    periods = Periods(live, start[live], end[live])
    rates = term_rates(periods, index, past)
    notional = (trades["side"] * trades["notional"])[live]
    accrual = year_fraction(index.float_day_count, periods.start, periods.end)
    known = rates.known + trades["spread"][live]
    # 1 + a F is split as (1 + a F0) (1 + discounting * (ratio - 1)), where F0 is F at a ratio of one.
    divisor = 1 + accrual * (known + rates.weight)
    size = notional * accrual / divisor
    flows = DiscountedFlows(
        trades.discount,
        index.name,
        owner=live,
        pay=pay[live],
        amount=size * (known - trades["rate"][live]),
        growth=size * rates.weight,
        start=rates.start,
        end=rates.end,
        discounting=accrual * rates.weight / divisor,
    )
    return Linear((Leg("settlement", periods, notional, accrual, rates.fixing, flows, rates.notes),), rates.notes)


SWAP = Product(SWAP_TERMS, SWAP_CONVENTIONS, swap_faults, swap_needs, _resolve_swaps, Linear)
FRA = replace(
    SWAP,
    terms=FRA_TERMS,
    conventions=("calendar", "roll", "spot_lag", "float_day_count"),
    faults=_fra_faults,
    resolve=_resolve_fras,
)
