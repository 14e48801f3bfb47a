"""One trade on a lattice: backward for its value, and forward for the probability of its exercise."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...arrays import Days, Floats, Ints
from ...products.options.coupons import NO_RATE
from .claims import Claims, Structured
from .lattice import Lattice

_OPTION, _HELD, _LATER = "option", "held", "later"
_Account: TypeAlias = str | tuple[int, bool]
"""One of those three; or an exercise, and whether earlier ones do not bring the sum."""
_RAMP = 1e-5
"""The half width, as a rate, of the difference of two options that stands for a digital."""


@dataclass(frozen=True)
class _Fixing:
    """The payoffs of one date, with the sums of terms that they read."""

    rows: list[int]
    terms: Ints
    member: Floats
    """[sum, term]: one or zero."""
    place: dict[int, int]
    """Each owner's number among the sums."""


@dataclass(frozen=True)
class Decision:
    date: int
    advantage: Floats
    """[node]: what exercise gains over waiting."""


class Induction:
    """All of a trade that is the same in every scenario. Its terms are numbered from zero."""

    def __init__(self, claims: Claims, trade: int, first: int, last: int) -> None:
        """Its exercises run from `first` to before `last`."""
        self.claims, self.structured = claims, claims.structured
        own, rows = np.arange(first, last), np.empty(0, dtype=np.int64)
        fixed_on = rows
        if self.structured:
            payoffs = self.structured.payoffs
            rows = payoffs.of_trade.get(trade, rows)
            rows = rows[~payoffs.linear[rows]]
            fixed_on = payoffs.date[rows]
        self.dates: Days = np.union1d(claims.exercises.date[own], fixed_on)

        self._gains, owner = claims.gains.terms(np.append(own, own + len(claims.exercises.date)))
        self._exercises: dict[int, list[tuple[int, Ints]]] = defaultdict(list)
        for j, date in enumerate(np.searchsorted(self.dates, claims.exercises.date[own]).tolist()):
            brought = (owner >= j) & (owner < len(own)) | (owner == j + len(own))
            self._exercises[date].insert(0, (first + j, np.flatnonzero(brought)))

        self._fixings: dict[int, _Fixing] = {}
        self._read, days, self.has_spreads = np.empty(0, dtype=np.int64), [claims.gains.days[:, self._gains]], False
        if self.structured and len(rows):
            self._read = self._lay_out(self.structured, rows)
            days.append(self.structured.sums.days[:, self._read])
        self.days: Days = np.concatenate(days, axis=1)
        """[start, end or payment, term]"""

    def _lay_out(self, structured: Structured, rows: Ints) -> Ints:
        payoffs, formulas = structured.payoffs, structured.payoffs.options.coupons.formulas
        coupon, dates = payoffs.coupon[rows], np.searchsorted(self.dates, payoffs.date[rows])
        rates = np.stack([formulas.first[coupon], formulas.second[coupon], payoffs.rate[rows], payoffs.less[rows]])
        self.has_spreads = bool((rates[1::2] != NO_RATE).any())
        read, count = [], len(self._gains)
        for date in np.unique(dates).tolist():
            numbers = np.unique(rates[:, dates == date])
            pairs = len(formulas.pay) + 2 * numbers[numbers != NO_RATE]
            owners = np.concatenate([np.unique(coupon[dates == date]), pairs, pairs + 1])
            terms, position = structured.sums.terms(owners)
            member = (np.unique(position)[:, None] == position).astype(np.float64)
            place = {owner: i for i, owner in enumerate(owners[np.unique(position)].tolist())}
            self._fixings[date] = _Fixing(rows[dates == date].tolist(), count + np.arange(len(terms)), member, place)
            read.append(terms)
            count += len(terms)
        return np.concatenate(read)

    def today(self, scenario: int) -> Floats:
        """[term]: their values."""
        gains = self.claims.gains.value[self._gains, scenario]
        return np.append(gains, self.structured.sums.value[self._read, scenario]) if self.structured else gains

    def roll_back(self, lattice: Lattice, h: Floats, value: Floats) -> tuple[Floats, list[Decision]]:
        """Today's value of the option and of the structured coupons that are held; and each exercise, the last first.

        `h[term, factor]` are the terms' loadings, and `value` is what `today` gave.
        """
        nothing, decisions = np.zeros(lattice.nodes), []
        accounts: dict[_Account, Floats] = {}
        for date in range(lattice.dates - 1, -1, -1):
            if fixing := self._fixings.get(date):
                sums = lattice.bonds(date, h[fixing.terms], fixing.member * value[fixing.terms])
                for account, paid in self._payments(lattice, date, fixing, sums):
                    accounts[account] = accounts.get(account, nothing) + paid
            for exercise, terms in self._exercises.get(date, ()):
                gain, waiting = lattice.bonds(date, h[terms], value[None, terms])[0], accounts.get(_OPTION, nothing)
                if self._fixings:
                    accounts[_LATER] = accounts.get(_LATER, nothing) + accounts.pop((exercise, False), nothing)
                    gain += accounts[_LATER] + accounts.pop((exercise, True), nothing)
                decisions.append(Decision(date, gain - waiting))
                accounts[_OPTION] = lattice.better(date, waiting, gain)
            values = np.array([*accounts.values()])
            lattice.roll_back(date, values)
            accounts = dict(zip(accounts, values, strict=True))
        return np.array([accounts.get(account, nothing)[0] for account in (_OPTION, _HELD)]), decisions

    def _payments(
        self, lattice: Lattice, date: int, fixing: _Fixing, sums: Floats
    ) -> Iterator[tuple[_Account, Floats]]:
        assert self.structured
        payoffs, known = self.structured.payoffs, self.structured.known
        options, nothing = payoffs.options, np.zeros(lattice.nodes)
        formulas = options.coupons.formulas

        def rate(number: int) -> Floats:
            pair = len(formulas.pay) + 2 * number
            if number == NO_RATE or pair not in fixing.place:
                return np.asarray(nothing + known[number])
            return np.asarray(known[number] + sums[fixing.place[pair]] / sums[fixing.place[pair + 1]])

        def positive(excess: Floats) -> Floats:
            return lattice.positive_part(date, excess)

        def inside(depth: Floats) -> Floats:
            return nothing + (depth[0] >= 0) if depth[0] == depth[-1] else lattice.indicator(date, depth, _RAMP)

        for row in fixing.rows:
            c = int(payoffs.coupon[row])
            free = formulas.gearing[c] * rate(formulas.first[c]) + formulas.spread[c]
            free = free + formulas.second_gearing[c] * rate(formulas.second[c])
            paid = free + positive(formulas.floor[c] - free) if formulas.floor[c] > -np.inf else free
            paid = paid - positive(free - formulas.cap[c]) if formulas.cap[c] < np.inf else paid
            if payoffs.rate[row] != NO_RATE:
                level = rate(payoffs.rate[row]) - rate(payoffs.less[row])
                depths = [depth for depth in (level - formulas.low[c], formulas.high[c] - level) if depth[0] < np.inf]
                paid = paid * (1 - sum(1 - inside(depth) for depth in depths))
            paid = paid * sums[fixing.place[c]] * (payoffs.share[row] * formulas.notional[c] * formulas.accrual[c])
            if options.held[c]:
                yield _HELD, options.held[c] * paid
            if options.gain[c]:
                yield (int(options.exercise[c]), bool(options.only[c])), options.gain[c] * paid


def exercise_probabilities(lattice: Lattice, decisions: list[Decision], h: Floats, ramp: float) -> Floats:
    """[exercise], the first first, in the measure of the zero bond with the loadings `h[date, factor]`.

    The density starts as a point, follows the forward equation, and loses on each date the part that exercises.
    """
    masses, one, probabilities, done = lattice.mesh.origin.copy(), np.ones((1, 1)), [], 0
    for decision in reversed(decisions):
        for date in range(done, decision.date + 1):
            lattice.roll_forward(date, masses)
        done = decision.date + 1
        leaving = masses * lattice.indicator(decision.date, decision.advantage - ramp, ramp)
        probabilities.append((leaving * lattice.bonds(decision.date, h[None, decision.date], one)[0]).sum())
        masses -= leaving
    return np.array(probabilities)
