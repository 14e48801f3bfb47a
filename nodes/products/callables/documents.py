"""Products that are given as documents: `structured_legs`, and the `callable`, which adds exercise rights."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Bools, Days, Floats, Ints, ragged
from ...dates.days import EARLIEST, LATEST, NO_DATE, add_months, month_of
from ...dates.schedules import Periods
from ..contracts import LegStyle
from ..leg_tables import StepTable
from ..linear.styled import CONTRACT_TERMS, contract_faults, contract_legs
from ..options.coupons import Coupons
from ..options.swaptions import stamp
from ..trades import Fault, Needs, Past, Product, Trades
from .deals import Deals, Rights, starts_a_period
from .flat import callable_product
from .sheets import CallableContract, Calls, StructuredContract
from .structured_legs import StructuredLeg


def call_dates(calls: Sequence[Calls], style: LegStyle, legs: Sequence[Periods], from_start: Bools) -> Rights:
    """Coupon dates are those on which a period of every leg starts. The first counts only `from_start`."""
    first, last, months, notice = np.array([(c.first, c.last, c.frequency, c.notice) for c in calls]).T
    every, stated = np.arange(len(calls)), np.array([len(each.dates) for each in calls])
    start, end = np.full(len(calls), LATEST), np.full(len(calls), NO_DATE)
    for periods in legs:
        np.minimum.at(start, periods.trade, periods.start)
        np.maximum.at(end, periods.trade, periods.end)

    def adjusted(days: Days) -> Days:
        return style.calendar.adjust(days, style.roll)

    common = np.ones(len(legs[0].trade), dtype=np.bool_)
    for periods in legs[1:]:
        common &= starts_a_period(periods, legs[0].trade, legs[0].start)
    usual = legs[0][common & ((stated == 0) & (months == 0))[legs[0].trade]]
    anchor = np.where(first == NO_DATE, start, first)
    rolled, step = ragged(
        np.where(months > 0, np.maximum(month_of(end) - month_of(anchor), 0) // np.maximum(months, 1) + 1, 0)
    )
    given = np.array([day for each in calls for day in each.dates], dtype=np.int64)
    trade = np.concatenate([usual.trade, rolled, np.repeat(every, stated)])
    day = np.concatenate([usual.start, adjusted(add_months(anchor[rolled], step * months[rolled])), adjusted(given)])
    low = np.where(first == NO_DATE, start + (~from_start & (stated == 0)), adjusted(anchor))
    high = np.minimum(adjusted(np.where(last == NO_DATE, end, last)), end - np.where(months > 0, 7, 1))
    kept = ((day >= low[trade]) & (day <= high[trade])) | (stated[trade] > 0)
    _, order = np.unique(stamp(trade, day)[kept], return_index=True)
    trade, day = trade[kept][order], day[kept][order]
    date = day.copy()
    for days in np.unique(notice[notice > 0]).tolist():
        date[notice[trade] == days] = style.calendar.advance(day[notice[trade] == days], -days)
    return Rights(trade, date, day, _amounts(calls).on(Periods(trade, day, day), style))


def _amounts(calls: Sequence[Calls]) -> StepTable:
    return StepTable.of([each.amount for each in calls])


def call_faults(calls: Sequence[Calls], rights: Rights, style: LegStyle, start: Days, end: Days) -> Iterator[Fault]:
    """The term to blame is a key of the right's table."""
    trade, count = rights.trade, len(calls)
    low, high = (style.calendar.adjust(days, style.roll)[trade] for days in (start, end))
    outside = np.bincount(trade[(rights.start < low) | (rights.start >= high)], minlength=count) > 0
    yield outside, "dates", "they must lie from the start to before the end"
    yield np.bincount(trade, minlength=count) == 0, "dates", "no coupon date is left to exercise on; state the dates"
    unused = _amounts(calls).unused(Periods(trade, rights.start, rights.start), style)
    yield unused, "", "it has a fee or a price that none of its dates takes"


def _fees(contracts: Sequence[StructuredContract]) -> tuple[Ints, Days, Floats] | None:
    fees = [(row, fee.date, fee.amount) for row, contract in enumerate(contracts) for fee in contract.fees]
    if not fees:
        return None
    trade, date, amount = map(np.array, zip(*fees, strict=True))
    return trade, date, amount


def _without_rights(trades: Trades) -> Deals:
    contracts: list[StructuredContract] = trades["legs"].tolist()
    legs = tuple(
        StructuredLeg.of(style, table, [each.structures[i] for each in contracts])
        for i, (style, table) in enumerate(contract_legs(trades))
    )
    none, every = np.empty(0, dtype=np.int64), np.ones(len(trades), dtype=np.bool_)
    return Deals(
        trades, legs, Rights(none, none, none, np.empty(0)), every, np.ones(len(every)), every, _fees(contracts)
    )


def deals_of(trades: Trades) -> Deals:
    contracts: list[CallableContract] = trades["legs"].tolist()
    cancels, position, stubs = np.array([(each.cancels, each.position, each.stubs) for each in contracts]).T
    deals = _without_rights(trades)
    periods = [leg.coupons.periods for leg in deals.legs]
    rights = call_dates([each.calls for each in contracts], deals.legs[0].style, periods, cancels == 0)
    return replace(deals, rights=rights, cancels=cancels > 0, position=position.astype(np.float64), stubs=stubs > 0)


def _exercise_faults(deals: Deals) -> Iterator[Fault]:
    """An exercise that leaves running periods alone may come before the first."""
    start = np.where(deals.stubs, np.min([leg.table.spans.start for leg in deals.legs], 0), EARLIEST)
    return call_faults(
        [each.calls for each in deals.trades["legs"]], deals.rights, deals.legs[0].style, start, deals.end
    )


def _faults(has_rights: bool, trades: Trades) -> Iterator[Fault]:
    sound = np.ones(len(trades), dtype=np.bool_)
    for fault in contract_faults(trades):
        sound &= ~fault[0]
        yield fault
    if not sound.any():
        return
    deals = (deals_of if has_rights else _without_rights)(trades.take(sound))
    own = [(f"legs[{number}].", leg.faults()) for number, leg in enumerate(deals.legs, 1)]
    own += [("exercise.", _exercise_faults(deals))] if has_rights else []
    for prefix, faults in own:
        for broken, term, rule in faults:
            every = np.zeros(len(trades), dtype=np.bool_)
            every[sound] = broken
            yield every, (prefix + term).rstrip("."), rule


def _coupon_needs(trades: Trades, cutoff: int) -> Needs:
    deals = _without_rights(trades)
    return deals.coupon_needs(cutoff, deals.end, getattr(trades.model, "reads_vols", True))


def _coupons(trades: Trades, past: Past) -> Coupons:
    coupons = _without_rights(trades).coupons(past)[0]
    correlation = np.array([each.correlation for each in trades["legs"]])[coupons.formulas.trade]
    return replace(coupons, formulas=replace(coupons.formulas, correlation=correlation))


callable_faults = partial(_faults, True)
CALLABLE = callable_product(deals_of, CONTRACT_TERMS, callable_faults, conventions=())
STRUCTURED_LEGS = Product(CONTRACT_TERMS, (), partial(_faults, False), _coupon_needs, _coupons, Coupons, "convexity")
