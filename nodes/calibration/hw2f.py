"""From resolved trades to the piecewise volatilities of the two-factor model, whichever engine then values them.

`calibrate` gives a cube, and `Fit.of` opens it: `Fit.factors(trade, scenario)` is that trade's model.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..arrays import Bools, Days, Floats, Ints, Texts, offsets, ragged
from ..dates.days import to_date, years
from ..market import Market
from ..models.factors import Factors, term_loadings
from ..models.hw2f import LONG, SHORT, Hw2f
from ..products.callables.form import Callables
from ..products.options.coupons import NO_RATE, Coupons
from ..products.options.swaptions import Swaptions
from ..products.trades import Notes
from ..volatility.formulas import bachelier
from .targets import Targets, targets_of
from .two_factors import bootstrap, covariances

_TOGETHER = 45
"""Options of different baskets that expire within so many days share a piece of time."""
_SPREAD = "spread"


@dataclass(frozen=True)
class Fit:
    model: Hw2f
    first: Ints
    """[trade + 1]: where its pieces begin."""
    end: Floats
    """[piece], in years. A trade's last piece goes on for ever."""
    sigma: Floats
    """[piece, scenario, 2]"""
    notes: Notes
    """Of the first scenario."""

    @classmethod
    def of(cls, model: Hw2f, cube: xr.Dataset) -> "Fit":
        first, end, sigma = (cube.variables[name].values.copy() for name in ("first_piece", "end", "sigma"))
        return cls(model, first, end, sigma, Notes(*(dict(cube.attrs[kind]) for kind in ("failures", "warnings"))))

    def covariances(self, trade: Ints, time: Floats) -> Floats:
        """Of the factors of each row's trade at its time: [row, scenario, 2, 2]."""
        kappa = np.array(self.model.mean_reversions)
        return covariances(kappa, self.model.correlation, self.first, self.end, self.sigma, trade, time)

    def factors(self, trade: int, scenario: int) -> Factors | None:
        """None where the calibration failed."""
        own = slice(*self.first[trade : trade + 2])
        sigma = self.sigma[own, scenario]
        return self.model.factors(self.end[own][:-1], sigma) if np.isfinite(sigma).all() else None


def calibrate(
    trades: Swaptions | Callables | Coupons, model: Hw2f, market: Market, wanted: Bools, factors: int = 2
) -> xr.Dataset:
    """A market of one scenario has its fit reported. With only one of the `factors`, the vols keep their ratio."""
    count, report = len(wanted), xr.Dataset()
    targets = None if model.sigmas else targets_of(trades, model, market, wanted)
    options = None if targets is None else _Options.of(targets, model, market.as_of, factors)
    if model.sigmas:
        owner, end = np.repeat(np.arange(count), len(model.sigmas)), np.tile([*model.sigma_steps, np.inf], count)
        sigma, notes = np.tile(np.array(model.sigmas)[:, None], (count, market.scenarios, 1)), Notes()
    elif options is None or not len(options.row):
        owner, end, sigma, notes = np.empty(0, dtype=np.int64), np.empty(0), np.empty((0, market.scenarios, 2)), Notes()
    else:
        sigma, found = options.fit(model, wanted, factors)
        owner, end = options.trade[options.first[:-1]], np.maximum.reduceat(options.time, options.first[:-1])
        notes = options.notes(sigma[:, 0], found[:, 0]) if market.scenarios == 1 else Notes()
        report = options.report(sigma[:, 0], found[:, 0], factors) if market.scenarios == 1 else report

    # A trade with nothing to be calibrated to has no volatility, which is right only if it reads no rate to come.
    bare = np.setdiff1d(np.arange(count), owner)
    order = np.argsort(owner := np.append(owner, bare), kind="stable")
    end, sigma = np.append(end, bare + np.inf), np.concatenate([sigma, np.zeros((len(bare), market.scenarios, 2))])
    if isinstance(trades, Coupons) and (model.selection.calibration or model.selection.spread):
        text = "coupons are calibrated to their own options, and not to the model's calibration or spread"
        notes |= Notes(warnings=dict.fromkeys(range(count), text))
    if factors == 2:
        notes |= _unused_correlations(
            trades, np.empty(0, np.int64) if options is None else options.trade[options.spread]
        )
    variables = {
        "first_piece": ("bound", offsets(owner[order], count)),
        "end": ("piece", end[order]),
        "sigma": (("piece", "scenario", "factor"), sigma[order]),
    }
    listed = {"failures": sorted(notes.failures.items()), "warnings": sorted(notes.warnings.items())}
    return report.assign(variables).assign_attrs(listed)


def _unused_correlations(trades: Swaptions | Callables | Coupons, fitted: Ints) -> Notes:
    if isinstance(trades, Swaptions):
        return Notes()
    coupons = trades if isinstance(trades, Coupons) else trades.coupons
    own, seen, to_come = coupons.formulas, coupons.observations, coupons.of_rates("time", 0.0) > 0
    paired = to_come[own.first] & to_come[own.second]
    paired[seen.coupon[to_come[seen.rate] & (to_come[seen.less] | (own.first[seen.coupon] != NO_RATE))]] = True
    unused = np.setdiff1d(own.trade[paired & (own.correlation != 0)], fitted).tolist()
    return Notes(
        warnings=dict.fromkeys(unused, "its rates have the model's correlation, and not the one that it states")
    )


@dataclass(frozen=True)
class _Options:
    """The targets that are fitted, and the spreads, by trade and expiry."""

    targets: Targets
    row: Ints
    """Among the targets; for a spread, its long rate."""
    short: Ints
    """The other rate of a spread, and else -1."""
    weight: Floats
    first: Ints
    """[piece + 1]"""
    time: Floats
    loading: Floats
    """[term, 2]"""
    slope: Floats
    """[target, scenario, 2]: how fast its swap rate moves with each factor (Zeng's (13), for any number of them)."""
    quoted: Floats
    """[target, scenario]: the market's deviation."""
    market: Floats
    """[option, scenario]"""
    term: Ints
    first_term: Ints
    """[target + 1]: `term` lists each target's own terms, which `loading` follows."""

    @classmethod
    def of(cls, targets: Targets, model: Hw2f, as_of: int, factors: int) -> "_Options":
        owner, position = ragged(targets.last - targets.first)
        term, first_term = targets.first[owner] + position, offsets(owner, len(targets.day))
        times = (
            years(as_of, days)
            for days in (targets.day[owner], *(each[term] for each in (targets.start, targets.end, targets.pay)))
        )
        loading = term_loadings(np.empty(0), np.array([model.mean_reversions]), *times)
        middle = 0.5 * (loading[first_term[:-1]] + loading[first_term[1:] - 1])
        moves = targets.value[term, :, None] * (middle[owner] - loading)[:, None]
        slope = np.add.reduceat(moves, first_term[:-1]) / targets.annuity[:, :, None]
        quoted = targets.deviation(targets.time_value)
        # So far from the money that its price is zero, an option keeps the deviation of its vol.
        quoted = np.where(targets.time_value < 1e-200, targets.rough_deviation, quoted)

        order = np.lexsort((targets.day, targets.trade))
        long, short = (order[targets.kind[order] == kind] for kind in (LONG, SHORT))
        paired = (np.abs(targets.day[long] - targets.day[short]) <= 7) & (factors == 2)
        long, short, plain = long[paired], short[paired], order[~np.isin(targets.kind[order], (LONG, SHORT))]
        row, short = np.append(plain, long), np.append(np.full(len(plain), -1), short)
        weight = _weights(targets, model)[row]
        order = np.lexsort((short >= 0, targets.day[row], targets.trade[row]))
        order = order[(targets.day[row[order]] > as_of) & (weight[order] > 0)]
        kind = np.where(short < 0, targets.kind[row], _SPREAD)
        piece = _pieces(targets.trade[row[order]], targets.day[row[order]], kind[order], model.constant)
        has_leader = np.isin(piece, piece[short[order] < 0])
        order, piece = order[has_leader], np.unique(piece[has_leader], return_inverse=True)[1]
        row, short, weight, time = row[order], short[order], weight[order], years(as_of, targets.day[row[order]])

        market, spreads, given = quoted[row], np.flatnonzero(short >= 0), model.selection.spread
        one, other, stated = market[spreads], quoted[short[spreads]], targets.correlation[row[spreads]]
        usual = np.interp(time[spreads], given.years, given.correlations) if given and given.correlations else np.nan
        market[spreads] = np.sqrt(
            (one - other) ** 2 + 2 * (1 - np.where(np.isnan(stated), usual, stated))[:, None] * one * other
        )
        if given and given.vols:
            own = spreads[np.isnan(stated)]
            market[own] = (np.interp(time[own], given.years, given.vols) * np.sqrt(time[own]))[:, None]
        weight[spreads] *= 1 if model.constant else -1
        first = offsets(piece, piece.max(initial=-1) + 1)
        return cls(targets, row, short, weight, first, time, loading, slope, quoted, market, term, first_term)

    @property
    def trade(self) -> Ints:
        return self.targets.trade[self.row]

    @property
    def spread(self) -> Bools:
        return self.short >= 0

    def fit(self, model: Hw2f, wanted: Bools, factors: int) -> tuple[Floats, Floats]:
        """`bootstrap`'s results, with an axis of scenarios second."""
        targets, row, kappa = self.targets, self.row, np.array(model.mean_reversions)
        owner, position = ragged(np.where(self.spread, 0, np.diff(self.first_term)[row]))
        listed, terms = self.first_term[row[owner]] + position, offsets(owner, len(row))
        slope = self.slope[row] - np.where(self.spread[:, None, None], self.slope[self.short], 0.0)
        columns = np.stack([targets.side[row], targets.annuity[row], targets.moneyness[row], self.market])
        columns, value, loading = (
            columns.transpose(2, 0, 1).copy(),
            targets.value[self.term[listed]].T.copy(),
            self.loading[listed],
        )
        sigma, found = (
            np.full((count, wanted.shape[1], size), np.nan) for count, size in ((len(self.first) - 1, 2), (len(row), 3))
        )
        pieces, slope = offsets(self.trade[self.first[:-1]], len(wanted)), slope.swapaxes(0, 1).copy()
        settings = kappa, model.correlation, float(np.arctan(model.sigma_ratio)), factors == 2
        for trade, s in np.argwhere(wanted & (np.diff(pieces) > 0)[:, None]).tolist():
            first = self.first[pieces[trade] : pieces[trade + 1] + 1]
            own = slice(first[0], first[-1])
            if np.isfinite(columns[s, :, own]).all():
                side, annuity, moneyness, market = columns[s, :, own]
                options = self.time[own], self.weight[own], side, annuity, moneyness, market
                swaps = slope[s, own], value[s], loading, terms[own.start : own.stop + 1]
                sigma[pieces[trade] : pieces[trade + 1], s], found[own, s] = bootstrap(
                    *settings, first - first[0], options, swaps
                )
        return sigma, found

    def notes(self, sigma: Floats, found: Floats) -> Notes:
        market, unit = self.market[:, 0], 1e4 / np.sqrt(self.time)
        piece, _ = ragged(np.diff(self.first))
        missed = np.abs(found[:, 0] - market) * unit > 1e-3
        stuck = missed & ~sigma[piece].any(axis=1)

        def describe(chosen: Bools, text: str) -> dict[int, str]:
            """`text` may name the market's vol, and the least and the most within reach, on the first date."""
            described = {}
            for trade in np.unique(self.trade[chosen]).tolist():
                own = np.flatnonzero(chosen & (self.trade == trade))
                dates = ", ".join(dict.fromkeys(str(to_date(day)) for day in self.targets.day[self.row[own]]))
                described[trade] = text.format(dates, *(unit[own[0]] * np.array([market[own[0]], *found[own[0], 1:]])))
            return described

        bound = "the CMS spread option of {0} cannot be matched beside the swaption: its vol (first {1:.1f} bp) is "
        broken = missed & (self.weight < 0) & ~stuck
        warnings = (
            describe(stuck & ~self.spread, "volatility floored at zero for {}: the model overprices the option there"),
            describe(broken & (market < found[:, 0]), bound + "below the least that the model reaches ({2:.1f} bp)"),
            describe(broken & (market > found[:, 0]), bound + "above the most that the model reaches ({3:.1f} bp)"),
        )
        unpriced = describe(
            np.isnan(market), "the market gives no price for its calibration option of {}; check the vols there"
        )
        notes = Notes(describe(np.isnan(found[:, 0]), "no model volatility reprices its options") | unpriced)
        for each in warnings:
            notes |= Notes(warnings=each)
        return notes

    def report(self, sigma: Floats, found: Floats, factors: int) -> xr.Dataset:
        """Vols are normal. Prices are of payers, for a unit of notional; a spread option's is not discounted."""
        targets, row, piece = self.targets, self.row, ragged(np.diff(self.first))[0]
        annuity, moneyness = (
            np.where(self.spread, absent, each[row, 0])
            for each, absent in ((targets.annuity, 1.0), (targets.moneyness, 0.0))
        )
        labels: Texts = targets.label[row].copy()
        for i in np.flatnonzero(self.spread).tolist():
            labels[i] = f"spread option on {labels[i]} less {targets.label[self.short[i]]}"
        deviations, root_time = (self.market[:, 0], found[:, 0]), np.sqrt(targets.time[row])
        columns = {"label": labels, "trade": self.trade}
        columns |= {
            name: annuity * bachelier(1.0, moneyness, 0.0, each)
            for name, each in zip(("market", "model_value"), deviations, strict=True)
        }
        columns |= {name: each / root_time for name, each in zip(("market_vol", "model_vol"), deviations, strict=True)}
        columns |= {
            f"sigma{factor + 1}" if factors == 2 else "sigma": sigma[piece, factor] for factor in range(factors)
        }
        return xr.Dataset({name: ("instrument", column) for name, column in columns.items()})


def _weights(targets: Targets, model: Hw2f) -> Floats:
    weight = np.ones(len(targets.day))
    for name, each in model.weights:
        weight[targets.kind == name] = each
    listed = targets.kind == "swaptions"
    weight[listed] *= np.resize([each.weight for each in model.selection.swaptions], listed.sum())
    return weight


def _pieces(trade: Ints, day: Days, kind: Texts, constant: bool) -> Ints:
    """Each expiry of one basket starts a piece of its own."""
    starts, opened, seen = np.diff(trade, prepend=-1) != 0, 0, dict[str, int]()
    for i, (date, name) in enumerate(() if constant else zip(day.tolist(), kind, strict=True)):
        if starts[i] or date - opened > _TOGETHER or seen.get(name, date) != date:
            starts[i], opened, seen = True, date, {}
        seen[name] = date
    return np.asarray(np.cumsum(starts) - 1)
