"""Curve quotes as instruments, built by the same code as trades."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Days, Floats
from ..dates.day_counts import year_fraction
from ..dates.days import LATEST, NO_DATE, Tenor
from ..dates.indices import Index
from ..errors import QuoteError
from ..market import Market
from ..products.flows import Flows
from ..products.linear.swaps import SWAP_TERMS, swap_legs
from ..products.trades import Past, Trades


@dataclass(frozen=True)
class Instrument:
    """Its fair quote is the value of `floating` over that of `annuity`."""

    quote: str
    floating: Flows
    annuity: Flows

    def days_read(self, curve: str) -> Days:
        return np.union1d(self.floating.days_read(curve), self.annuity.days_read(curve))

    def fair_quote(self, market: Market) -> Floats:
        wanted = np.ones((1, market.scenarios), dtype=np.bool_)
        return (self.floating.value(market, wanted) / self.annuity.value(market, wanted)).ravel()


_CURRENCY = r"(?P<currency>\w{3})/(?:[A-Z][^/]*/)?"
_DEPOSIT = re.compile(rf"MM/RATE/{_CURRENCY}(?P<lag>\d)D/(?P<term>\w+)")
_FRA = re.compile(rf"FRA/RATE/{_CURRENCY}(?P<forward>\d\w+)/(?P<tenor>\w+)")
_SWAP = re.compile(rf"IR_SWAP/RATE/{_CURRENCY}(?P<lag>\d)D/(?P<tenor>\w+)/(?P<term>\w+)")


def make_instrument(quote: str, index: Index, discount: str, past: Past) -> Instrument:
    """The instrument that a quote's name describes, on the curve of `index`."""
    try:
        match = next(filter(None, (pattern.fullmatch(quote.upper()) for pattern in (_DEPOSIT, _FRA, _SWAP))), None)
        if match is None:
            raise ValueError("it is no deposit (MM/RATE), FRA (FRA/RATE) or swap (IR_SWAP/RATE)")
        fields = match.groupdict()
        if fields["currency"] != index.currency:
            raise ValueError(f"its currency is not {index.currency}")
        if "tenor" in fields and Tenor.parse(fields["tenor"]) != index.tenor:
            raise ValueError(f"it is on a {fields['tenor']} rate, and {index.name} is a {index.tenor} rate")
        spot = replace(index, spot_lag=int(fields.get("lag", index.spot_lag))).spot(np.array([past.as_of]))
        if match.re is _FRA:
            start = index.maturity(spot, Tenor.parse(fields["forward"]))
            return _deposit(quote, index, start, index.maturity(start))
        term = Tenor.parse(fields["term"])
        if term == Tenor() or term.after(spot).item() > LATEST:
            raise ValueError(f"its term of {fields['term']} is out of range")
        if match.re is _DEPOSIT:
            return _deposit(quote, index, spot, index.maturity(spot, term))
        return _swap(quote, index, discount, past, spot, term)
    except ValueError as error:
        raise QuoteError(f"{quote} cannot be used: {error}", (quote,)) from None


def _deposit(quote: str, index: Index, start: Days, end: Days) -> Instrument:
    """A simple rate between two dates, always projected."""
    one, accrual = np.ones(1), year_fraction(index.day_count, start, end)
    interest = Flows(index.name, index.name, np.zeros(1, dtype=np.int64), end, -one, one, start, end)
    return Instrument(quote, interest, replace(interest, amount=accrual, growth=0 * one))


def _swap(quote: str, index: Index, discount: str, past: Past, start: Days, term: Tenor) -> Instrument:
    terms = np.zeros(1, dtype=[(each.name, each.dtype) for each in SWAP_TERMS])
    terms["start"] = start
    terms["end"], terms["end_of_month"] = index.swap_end(start, term, index.end_of_month)
    terms["first_regular"] = terms["last_regular"] = NO_DATE
    fixed, floating = swap_legs(Trades("swap", index, discount, None, terms), past, np.ones(1), -np.ones(1))
    if floating.notes.failures:
        raise ValueError(floating.notes.failures[0])
    if not floating.flows.growth.any():
        raise ValueError("its floating leg is already fixed, so it says nothing about the curve")
    return Instrument(quote, floating.flows, fixed.flows)
