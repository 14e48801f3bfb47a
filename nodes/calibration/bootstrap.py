"""Curves that reprice their quotes, solved pillar by pillar for all states at once."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np
import xarray as xr

from ..arrays import Bools, Days, Floats, Ints
from ..curves.curve import Curve, neighbours
from ..dates.days import to_date, to_datetimes, years
from ..dates.indices import Index
from ..errors import QuoteError
from ..market import Market, Need, part_name
from ..products.trades import Past
from .instruments import Instrument, make_instrument

TOLERANCE = 1e-12
"""The largest error with which a quote counts as repriced."""


@dataclass(frozen=True)
class Bootstrap:
    """The market part that builds one curve. Its own quotes come first in `quotes`, in the order of their pillars."""

    kind: ClassVar[str] = "curve"

    index: Index
    upstream: tuple[str, ...]
    quotes: tuple[str, ...]
    identity: object
    instruments: tuple[Instrument, ...]
    pillars: Days
    """`as_of`, then the last date that each instrument reads."""
    depends: Bools
    """[pillar, quote]: the quotes that move each pillar, directly or through other pillars and curves."""

    @property
    def name(self) -> str:
        return part_name(Curve, self.index.name)

    @property
    def bumps(self) -> Mapping[str, float]:
        return {instrument.quote: 1e-4 for instrument in self.instruments}

    def reads(self, need: Need) -> Bools:
        first, last = neighbours(self.pillars, need.first)[0], neighbours(self.pillars, need.last)[1]
        before = np.cumsum(np.vstack([np.zeros_like(self.depends[:1]), self.depends]), axis=0, dtype=np.int16)
        return np.greater(before[last + 1], before[first])

    def build(self, values: Floats, upstream: Market) -> xr.Dataset:
        log_discount = np.zeros((len(self.pillars), upstream.scenarios))
        curve = Curve(self.pillars, log_discount)
        market = Market(upstream.as_of, upstream.scenarios, {**upstream.parts, self.name: curve})
        times = years(upstream.as_of, self.pillars)
        fair = np.empty(len(self.instruments))
        for i, instrument in enumerate(self.instruments):

            def error(trial: Floats, i: int = i) -> Floats:
                log_discount[i + 1] = trial
                return np.asarray(self.instruments[i].fair_quote(market) - values[i])

            with np.errstate(all="ignore"):
                log_discount[i + 1] = _secant(error, -np.log1p(np.maximum(values[i], -0.9)) * times[i + 1])
            if np.isnan(log_discount[i + 1, 0]):
                raise QuoteError(
                    f"[{self.name}]: no discount factor on {to_date(self.pillars[i + 1])} reprices {instrument.quote} "
                    f"at {values[i, 0]:.6g}, given the quotes before it",
                    (instrument.quote,),
                )
            fair[i] = instrument.fair_quote(market)[0]
        variables = {
            "log_discount": (("pillar", "state"), log_discount),
            "label": ("instrument", np.array(self.quotes[: len(fair)], dtype=object)),
            "market": ("instrument", values[: len(fair), 0]),
            "model_value": ("instrument", fair),
        }
        return xr.Dataset(variables, {"pillar": to_datetimes(self.pillars)})

    def open(self, cube: xr.Dataset, states: Ints, read: Bools) -> Curve:
        log_discount = cube["log_discount"].to_numpy().take(states, axis=1)
        log_discount[(self.depends & ~read).any(axis=1)] = np.nan
        return Curve(self.pillars, log_discount)


def define_curve(index: Index, quotes: Iterable[str], discount: Bootstrap | None, past: Past) -> Bootstrap:
    """`discount` is None for a curve that discounts its own swaps."""
    discount_name = (discount.index if discount else index).name
    unsorted = [make_instrument(quote, index, discount_name, past) for quote in sorted(quotes)]

    def pillar(instrument: Instrument) -> int:
        return int(max(instrument.days_read(index.name)[-1], instrument.floating.pay[-1], instrument.annuity.pay[-1]))

    instruments = tuple(sorted(unsorted, key=pillar))
    for one, other in pairwise(instruments):
        if pillar(one) == pillar(other):
            message = f"{one.quote} and {other.quote} both end on {to_date(pillar(one))}; select only one of them"
            raise QuoteError(message, (one.quote, other.quote))
    pillars = np.array([past.as_of, *map(pillar, instruments)])

    names = tuple(instrument.quote for instrument in instruments) + (discount.quotes if discount else ())
    depends = np.zeros((len(pillars), len(names)), dtype=np.bool_)
    for i, instrument in enumerate(instruments):
        depends[i + 1] = _behind(pillars, depends, instrument.days_read(index.name))
        depends[i + 1, i] = True
        if discount:
            days = instrument.days_read(discount_name)
            depends[i + 1, len(instruments) :] |= _behind(discount.pillars, discount.depends, days)
    # The fixings that instruments can read: today's, and those within a spot lag before it.
    fixings = past.of(index).since(index.fixing_calendar.advance(pillars[:1], -index.fixing_lag).item())
    identity = (index, past.as_of, fixings)
    return Bootstrap(index, (discount.name,) if discount else (), names, identity, instruments, pillars, depends)


def _behind(pillars: Days, depends: Bools, days: Days) -> Bools:
    return np.asarray(depends[np.concatenate(neighbours(pillars, days))].any(axis=0))


def _secant(error: Callable[[Floats], Floats], guess: Floats) -> Floats:
    """The root in each state, or NaN where no trial comes within the tolerance.

    It needs no bracket, so it serves any level of rates. A state stops once it has converged, so that its
    result is the same whichever other states are solved beside it.
    """
    previous, trial = guess, guess - 1e-4
    previous_error = error(previous)
    best, least = previous, np.abs(previous_error)
    active = np.isfinite(previous_error)
    for _ in range(100):
        trial_error = error(trial)
        better = active & (np.abs(trial_error) < least)
        best, least = np.where(better, trial, best), np.where(better, np.abs(trial_error), least)
        step = np.clip(trial_error * (previous - trial) / (trial_error - previous_error), -1.0, 1.0)
        active &= (trial_error != previous_error) & (np.abs(step) > 2e-16 * (1 + np.abs(trial))) & (least > 2e-17)
        active &= better | (least > 0.1 * TOLERANCE)
        if not active.any():
            break
        previous, previous_error, trial = trial, trial_error, np.where(active, trial + step, trial)
    return np.where(least <= TOLERANCE, best, np.nan)
