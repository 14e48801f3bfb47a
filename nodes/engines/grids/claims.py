"""Swaptions and callables in the one form that a lattice values: sums of zero bonds, rights to them, and formulas."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Bools, Days, Floats, Ints, offsets, ragged
from ...market import Market
from ...products.callables.form import Callables
from ...products.callables.payoffs import Payoffs, is_linear, linear_flows
from ...products.callables.strikes import exercise_terms
from ...products.callables.terms import BondTerms
from ...products.flows import Flows
from ...products.options.rates import IndexRates, SwapRates
from ...products.options.swaptions import Exercises, Swaptions

OBSERVATION_DAYS = 10
"""The observations of a range accrual within so many days are all taken on the middle one."""


@dataclass(frozen=True)
class Sums:
    """Each owner's sum of terms that move like zero bonds."""

    days: Days
    """[start, end or payment, term]"""
    first: Ints
    """[owner + 1]"""
    value: Floats
    """[term, scenario]: today's."""

    @classmethod
    def of(cls, terms: BondTerms, owners: int, value: Floats) -> "Sums":
        return cls(np.stack([terms.start, terms.end, terms.pay]), offsets(terms.owner, owners), value)

    def terms(self, owners: Ints) -> tuple[Ints, Ints]:
        """Those of some owners, and the position of the owner of each."""
        position, place = ragged(self.first[owners + 1] - self.first[owners])
        return self.first[owners][position] + place, position


@dataclass(frozen=True)
class Structured:
    """The payoffs that are not linear, which a lattice values on their own dates."""

    payoffs: Payoffs
    sums: Sums
    """Owner c is the zero bond to coupon c's payment. Those after it come in pairs, one for each rate."""
    known: Floats
    """By number, a rate is this plus the ratio of its pair, if that has terms."""


@dataclass(frozen=True)
class Claims:
    """A trade is worth `held + position *` its best exercise, beside what `structured` adds to either."""

    exercises: Exercises
    gains: Sums
    """With n exercises, number j brings the owners from j to its trade's last, and the owner n + j."""
    position: Floats
    held: Floats
    """[trade, scenario]"""
    notional: Floats
    """[trade]: the greatest, by which errors are judged."""
    structured: Structured | None = None


def claims_of(options: Swaptions | Callables, market: Market, wanted: Bools) -> Claims:
    return (
        _of_swaptions(options, market, wanted)
        if isinstance(options, Swaptions)
        else _of_callables(options, market, wanted)
    )


def _of_swaptions(options: Swaptions, market: Market, wanted: Bools) -> Claims:
    trade, terms = options.exercises.trade, BondTerms.of([options.annuity, options.floating])
    annuity, floating = (terms.value(market, wanted[trade], source) for source in (0, 1))
    own, notional = trade[terms.owner, None], np.abs(options.size)
    value = (options.side * notional)[own] * (floating - options.strike[own] * annuity)
    gains = Sums.of(terms, 2 * len(trade), value)
    return Claims(options.exercises, gains, np.sign(options.size), np.zeros(wanted.shape), notional)


def _of_callables(options: Callables, market: Market, wanted: Bools) -> Claims:
    coupons, trade, terms = options.coupons, options.exercises.trade, exercise_terms(options)
    gains = Sums.of(terms, 2 * len(trade), terms.value(market, wanted[np.tile(trade, 2)]))
    linear, owner = is_linear(coupons), coupons.formulas.trade
    rows, held = np.flatnonzero(linear & (options.held != 0)), np.zeros(wanted.shape)
    for flows in linear_flows(coupons, rows, owner[rows], options.held[rows]):
        held += flows.value(market, wanted)
    notional = np.zeros(len(wanted))
    np.maximum.at(notional, owner, np.abs(coupons.formulas.notional))
    structured = None if linear.all() else _structured(options, market)
    return Claims(options.exercises, gains, options.position, held, notional, structured)


def _structured(options: Callables, market: Market) -> Structured:
    coupons, payoffs = options.coupons, Payoffs.of(options, market.as_of, OBSERVATION_DAYS)
    formulas, rows = coupons.formulas, payoffs.coupon[~payoffs.linear]
    used = np.unique(np.concatenate([formulas.first[rows], formulas.second[rows], payoffs.rate, payoffs.less]))

    def bonds(curve: str, owner: Ints, days: Days, amount: Floats | float) -> Flows:
        nothing = np.zeros(len(owner))
        return Flows(curve, curve, owner, days, nothing + amount, nothing, days, days)

    paid = np.unique(rows)
    sources, low = [bonds(coupons.discount, paid, formulas.pay[paid], 1.0)], 0
    for table in coupons.rates:
        own = used[(used >= low) & (used < low + len(table.fixing))] - low
        pair = len(formulas.pay) + 2 * (low + np.arange(len(table.fixing)))
        if isinstance(table, IndexRates):
            sources.append(bonds(table.index, pair[own], table.start[own], table.weight[own]))
            sources.append(bonds(table.index, pair[own] + 1, table.end[own], 1.0))
        elif isinstance(table, SwapRates):
            for place, leg in enumerate((table.floating, table.annuity)):
                flows = leg[np.isin(leg.owner, own)]
                sources.append(replace(flows, owner=pair[flows.owner] + place))
        low += len(table.fixing)
    terms, owners = BondTerms.of(sources), len(formulas.pay) + 2 * (low + 1)
    value = terms.value(market, np.ones((owners, market.scenarios), dtype=np.bool_))
    return Structured(
        payoffs, Sums.of(terms, owners, value), coupons.of_rates("value", 0.0) + coupons.of_rates("known", 0.0)
    )
