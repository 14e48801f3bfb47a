"""Each trade's own calibration: to the options that it holds, at its own strikes, on a grid through its own dates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from ...arrays import Bools, Days, Ints, offsets, ragged
from ...dates.days import years
from ...market import Market
from ...models.hw2f import LONG, SHORT
from ...models.lmm.parameters import COLUMN_MONTHS, Lmm
from ...products.callables.baskets import Basket, Instruments
from ...products.callables.form import Callables
from ...products.callables.strikes import struck
from ...products.flows import Flows
from ...products.options.coupons import Coupons
from ...products.options.rates import IndexRates, SwapRates
from ...products.options.swaptions import Swaptions
from ..targets import coupon_baskets
from .calibrator import SAME_DAY, Calibrator, SpreadRows, stored
from .fit import Fit
from .panels import Levels, Panel, Selected, borrows_vols
from .problem import Spreads

Options = Swaptions | Callables | Coupons

OWN, COUPONS, COLUMN = 4.0, 1.0, 0.04
"""The weights of a trade's own options, of those in a callable's coupons, and of the one-year swaptions on its dates.
The last decide how much of each co-terminal's variance lies in which forward, as a mean reversion does."""
_YEAR = 365.25


def discount_curve(trades: Options) -> str:
    if isinstance(trades, Swaptions):
        return trades.annuity.discount
    return trades.discount if isinstance(trades, Coupons) else trades.coupons.discount


def last_days(trades: Options, count: int, as_of: int) -> Days:
    """Of each trade's zero bonds."""
    last = np.full(count, as_of + 1)
    if isinstance(trades, Swaptions):
        for flows in (trades.annuity, trades.floating):
            np.maximum.at(
                last, trades.exercises.trade[flows.owner], np.maximum(flows.pay, flows.end * (flows.growth != 0))
            )
        return last
    coupons = trades if isinstance(trades, Coupons) else trades.coupons
    ends = [np.zeros(len(table.fixing), dtype=np.int64) for table in coupons.rates]
    for end, table in zip(ends, coupons.rates, strict=True):
        if isinstance(table, SwapRates):
            np.maximum.at(end, table.annuity.owner, table.annuity.pay)
        elif isinstance(table, IndexRates):
            end[:] = table.end
    end, own, seen = np.concatenate([*ends, [0]]), coupons.formulas, coupons.observations
    np.maximum.at(last, own.trade, np.maximum.reduce([own.pay, end[own.first], end[own.second]]))
    np.maximum.at(last, own.trade[seen.coupon], np.maximum(end[seen.rate], end[seen.less]))
    return last


def calibrate(trades: Options, model: Lmm, market: Market, wanted: Bools, in_full: bool, bumped: bool) -> xr.Dataset:
    """`place` runs through [trade, scenario]. Bumps start from the unshifted market, which comes last."""
    panels = list(_panels(trades, market, wanted)) if model.reads_vols else []
    last, fits, reports = last_days(trades, len(wanted), market.as_of), list[Fit | None](), []
    failures, warnings = [], []
    for trade, scenarios in enumerate(wanted):
        calibrator = _calibrator(panels, trade, model, market, discount_curve(trades), int(last[trade]))
        own = calibrator.fits(np.flatnonzero(scenarios)[:: -1 if bumped else 1].tolist(), follow=bumped)
        fits += map(own.get, range(len(scenarios)))
        if in_full and 0 not in own:
            failures.append((trade, calibrator.fault(0)))
        elif in_full:
            report, doubts = calibrator.report(own[0])
            reports.append(report and report | {"trade": np.full(len(report["label"]), trade)})
            if any(borrows_vols(panel.basket, market) for panel, _ in calibrator.selected.picks):
                doubts.append("the job has no cap vols, so caplets take those of the shortest swaptions")
            warnings += [(trade, "; ".join(doubts))] * bool(doubts)
    return stored(fits, reports).assign_attrs(failures=failures, warnings=warnings)


Named = tuple[str, Panel, np.ndarray]
"""With the correlation that each row's trade states, for the longer rates of spreads."""


def _calibrator(panels: list[Named], trade: int, model: Lmm, market: Market, curve: str, last: int) -> Calibrator:
    live = [
        (name, panel, rows, stated[rows])
        for name, panel, stated in panels
        if len(rows := np.flatnonzero((panel.basket.instruments.trade == trade) & (panel.day > market.as_of)))
    ]
    counts = {name: len(rows) for name, _, rows, _ in live}
    spare = {"column"} if counts.get("diagonal", 0) < 2 or "coupons" in counts else set()
    picks, pairs = list[tuple[Panel, Ints]](), dict[str, list[Ints]]()
    for name, panel, rows, _ in (each for each in live if each[0] not in spare):
        pairs.setdefault(name, []).append(sum(len(each) for _, each in picks) + np.arange(len(rows)))
        picks.append((panel, rows))
    selected, spreads = Selected(market.as_of, tuple(picks)), SpreadRows()
    if LONG in pairs:
        # Each coupon has one row among the longer rates and one among the shorter, so their dates pair them.
        first, second = (np.concatenate(pairs[name]) for name in (LONG, SHORT))
        correlation = np.concatenate([stated for name, *_, stated in live if name == LONG])
        together = np.isfinite(correlation) & (selected.day[first] == selected.day[second])
        none, ones = np.full(together.sum(), np.nan), np.ones(together.sum())
        stated = Spreads(first[together], second[together], none, 0 * ones, none, none, COUPONS * ones)
        spreads = SpreadRows(stated, correlation[together])

    caplets = [panel.basket.instruments.months[rows] for panel, rows in picks if panel.basket.caplets]
    months = model.structure.months or (int(np.clip(np.median(caplets[0]), 3, 12)) if caplets else 12)
    grid = _grid(market.as_of, picks[0][0].day[picks[0][1]] if picks else None, months, max(last, selected.last_day))
    return Calibrator(model.structure, market, curve, months, grid, selected, spreads)


def _grid(as_of: int, days: Days | None, months: int, last: int) -> Days:
    """Regular periods that run through the middle one of `days`, and meet the others wherever they come close."""
    days, period = np.array([as_of]) if days is None else days, months * _YEAR / 12
    anchor = days[len(days) // 2]
    grid = anchor + np.rint(period * np.arange((as_of - anchor) // period, (last - anchor) / period)).astype(np.int64)
    nearest = days[np.abs(grid[:, None] - days).argmin(axis=1)]
    grid = np.where(np.abs(nearest - grid) <= SAME_DAY, nearest, grid)
    return np.concatenate(
        [[as_of], grid[(grid > as_of) & ((grid < last - period / 4) | np.isin(grid, days)) & (grid < last)], [last]]
    )


def _panels(trades: Options, market: Market, wanted: Bools) -> Iterator[Named]:
    def panel(
        name: str, levels: Levels, offset: np.ndarray, weight: float, stated: np.ndarray | float = np.nan
    ) -> Named:
        own = Panel.of(levels, market, [offset], weight, skews=name != "column")
        return name, own, np.full(len(offset), stated)

    if isinstance(trades, Swaptions):
        if len(trades.exercises.trade):
            swap = trades.underlying(market, wanted)
            for name, weight, (basket, rows) in zip(
                ("diagonal", "column"), (OWN, COLUMN), _baskets(trades, market.as_of), strict=True
            ):
                if len(rows):
                    yield panel(name, Levels.of(basket, market), (swap.strike - swap.forward)[rows], weight)
        return
    if isinstance(trades, Callables):
        for name, basket, weight in (("diagonal", trades.basket, OWN), ("column", trades.others["column"], COLUMN)):
            if len(basket.time):
                swap = struck(trades, basket, market, wanted)
                yield panel(name, Levels.of(basket, market), swap.strike - swap.forward, weight)
    for each in coupon_baskets(trades if isinstance(trades, Coupons) else trades.coupons, market):
        levels, strike = Levels.of(each.basket, market), each.basket.instruments.strike[:, None]
        offset = np.where(np.isnan(strike), 0 * levels.forward, strike - levels.forward)
        if isinstance(trades, Coupons):
            yield panel(each.name, levels, offset, OWN, each.correlation)
        else:  # A callable that states no correlation has zero in its place.
            yield panel(each.name, levels, offset, COUPONS, np.where(each.correlation, each.correlation, np.nan))


def _baskets(options: Swaptions, as_of: int) -> Iterator[tuple[Basket, Ints]]:
    """The co-terminals, and the first year of each that is longer, with the exercise of each instrument."""
    exercises, spread = options.exercises, options.spread
    names, less = ("owner", "pay", "amount", "growth", "start", "end"), replace(spread, amount=-spread.amount)
    both = (np.append(getattr(options.floating, name), getattr(less, name)) for name in names)
    floating = Flows(spread.discount, spread.projection, *both)
    legs = [_to_maturity(flows, exercises.trade) for flows in (options.annuity, floating)]
    every, several = np.arange(len(exercises.trade)), np.bincount(exercises.trade)[exercises.trade] > 1
    end = exercises.start + np.rint(exercises.months * _YEAR / 12).astype(np.int64)

    def basket(rows: Ints, end: Days, flows: list[Flows]) -> tuple[Basket, Ints]:
        date, start = exercises.date[rows], exercises.start[rows]
        own = Instruments(exercises.trade[rows], date, start, end[rows], rows, np.full(len(rows), np.nan))
        annuity, floating = (
            replace(each, owner=np.searchsorted(rows, each.owner))[np.isin(each.owner, rows)] for each in flows
        )
        return Basket(options.index, own, False, years(as_of, date), date, annuity, floating), rows

    yield basket(every, end, legs)
    cut, year = np.zeros(len(every), dtype=np.int64), exercises.start + round(COLUMN_MONTHS * _YEAR / 12)
    first = legs[0][legs[0].pay <= year[legs[0].owner] + 2 * SAME_DAY]
    np.maximum.at(cut, first.owner, first.pay)
    short = [each[each.pay <= cut[each.owner] + SAME_DAY] for each in legs]
    yield basket(every[several & (cut > 0) & (exercises.months > COLUMN_MONTHS + 2)], year, short)


def _to_maturity(flows: Flows, trade: Ints) -> Flows:
    """Flows that belong to the last exercise which brings them, once for each exercise that does."""
    flows = flows[np.argsort(flows.owner, kind="stable")]
    first = offsets(flows.owner, len(trade))
    owner, position = ragged(first[np.searchsorted(trade, trade, side="right")] - first[:-1])
    return replace(flows[first[owner] + position], owner=owner)
