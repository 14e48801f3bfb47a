"""Monthly price indices, and their forward levels from zero-coupon swaps."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from ..arrays import Bools, Days, Floats, Ints
from ..dates.days import Tenor, add_months, month_of, month_start, to_date
from ..errors import QuoteError
from ..market import Market, Need, opened, part_name
from .curve import neighbours
from .fixings import Fixings

PUBLICATION_DAYS = 45
"""From the first day of a month to the publication of its level."""
LONGEST_LAG_DAYS = 400
"""No reference level reads a month that began further back than this."""


@dataclass(frozen=True)
class PriceIndex:
    name: str
    currency: str
    lag: int = 3
    """In months."""
    interpolated: bool = False

    def reference(self, days: Days) -> tuple[Ints, Floats]:
        """The two months behind each day's reference level, and their weights: [day, 2]."""
        month = month_of(days)
        first = month_start(month)
        later = (days - first) / (month_start(month + 1) - first) * self.interpolated
        return np.column_stack([month, month + (later > 0)]) - self.lag, np.column_stack([1 - later, later])


def by_month(fixings: Fixings) -> Fixings:
    """With months in place of days: a level may be dated on any day of its month."""
    months, last = np.unique(month_of(fixings.days)[::-1], return_index=True)
    return Fixings(months, fixings.values[::-1][last])


def missing_level(name: str, month: int) -> str:
    return f"the {name} fixing of {to_date(month_start(np.array([month]))[0]):%Y-%m} is missing"


@dataclass(frozen=True)
class InflationCurve:
    """Without its seasonality, the log level is linear between pillars, and keeps its last slope."""

    section: ClassVar[str] = "inflation"

    months: Ints
    """The last published month comes first."""
    log_trend: Floats
    """[pillar, scenario]"""
    seasonality: Floats
    """From January on."""
    published: Fixings
    """By month, from the base of the quoted swaps on."""

    def level(self, months: Ints) -> Floats:
        """[month, scenario]"""
        lower, upper = neighbours(self.months, months)
        weight = (months - self.months[lower]) / np.maximum(self.months[upper] - self.months[lower], 1)
        below, above = self.log_trend[lower], self.log_trend[upper]
        return np.asarray(np.exp(below + weight[:, None] * (above - below)) * self.seasonality[months % 12, None])


@dataclass(frozen=True)
class ZeroCouponSwaps:
    """The market part. A swap from `start` exchanges the growth of the reference level for (1 + rate)^years."""

    kind: ClassVar[str] = "curve"
    upstream: ClassVar[tuple[str, ...]] = ()

    index: PriceIndex
    quotes: tuple[str, ...]
    start: int
    tenors: Ints
    """In months, rising."""
    published: Fixings
    """By month, from the first that the swaps read."""
    seasonality: Floats

    @property
    def name(self) -> str:
        return part_name(InflationCurve, self.index.name)

    @property
    def bumps(self) -> Mapping[str, float]:
        return dict.fromkeys(self.quotes, 1e-4)

    @property
    def identity(self) -> object:
        return self.index, self.start, self.tenors, self.published, self.seasonality

    @property
    def ends(self) -> tuple[Ints, Floats]:
        return self.index.reference(add_months(np.full(len(self.tenors), self.start), self.tenors))

    @property
    def pillars(self) -> Ints:
        return np.append(self.published.days[-1], self.ends[0][:, 1])

    def reads(self, need: Need) -> Bools:
        """A pillar rests on those before it."""
        return np.asarray(np.arange(len(self.quotes)) < neighbours(self.pillars, month_of(need.last))[1][:, None])

    def build(self, values: Floats, upstream: Market) -> xr.Dataset:
        first, shares = self.index.reference(np.array([self.start]))
        base, years = self.published.on(first[0]) @ shares[0], self.tenors / 12
        pillars, (months, weights) = self.pillars, self.ends
        anchor = np.log(self.published.values[-1] / self.seasonality[pillars[0] % 12])
        log_trend = np.full((len(pillars), values.shape[1]), anchor)
        curve = InflationCurve(pillars, log_trend, self.seasonality, self.published)

        def reference(swap: int) -> Floats:
            return np.asarray((weights[swap, :, None] * curve.level(months[swap])).sum(axis=0))

        for swap in range(len(years)):
            # The earlier of two months moves by a share of what the pillar does.
            response = 1 - weights[swap, 0] * (months[swap, 1] - months[swap, 0]) / (pillars[swap + 1] - pillars[swap])
            for _ in range(8):
                error = np.log(base / reference(swap)) + years[swap] * np.log1p(values[swap])
                curve.log_trend[swap + 1] += error / response
        fair = np.array([reference(swap)[0] / base for swap in range(len(years))]) ** (1 / years) - 1
        fit = {"label": np.array(self.quotes, dtype=object), "market": values[:, 0], "model_value": fair}
        variables = {name: ("instrument", column) for name, column in fit.items()}
        return xr.Dataset({"log_trend": (("pillar", "state"), curve.log_trend), **variables})

    def open(self, cube: xr.Dataset, states: Ints, read: Bools) -> InflationCurve:
        log_trend = opened(cube["log_trend"], states, np.append(True, np.logical_and.accumulate(read)))
        return InflationCurve(self.pillars, log_trend, self.seasonality, self.published)


def zero_coupon_swaps(
    index: PriceIndex, names: Iterable[str], start: int, fixings: Fixings, seasonality: Floats
) -> ZeroCouponSwaps:
    quotes: dict[int, str] = {}
    for name in sorted(names):
        if not (match := re.fullmatch(r"ZC_INFLATIONSWAP/RATE/[^/]+/((?:\d{1,3}[YM])+)", name.upper())):
            raise QuoteError(f"{name} is no zero-coupon swap, as in ZC_INFLATIONSWAP/RATE/{index.name}/5Y", (name,))
        if (other := quotes.setdefault(Tenor.parse(match[1]).months, name)) != name:
            raise QuoteError(f"{other} and {name} have the same maturity", (other, name))
    base = index.reference(np.array([start]))[0][0]
    published = by_month(fixings).since(int(base[0]))
    for month in base[np.isnan(published.on(base))].tolist():
        raise ValueError(f"{missing_level(index.name, month)}; it is the base of the quoted swaps")
    if (published.values <= 0).any():
        raise ValueError(f"the fixings of {index.name} must be levels of the index, above zero")
    tenors = np.array(sorted(quotes))
    part = ZeroCouponSwaps(index, tuple(quotes[each] for each in tenors), start, tenors, published, seasonality)
    if part.ends[0][0, 0] <= part.pillars[0]:
        raise QuoteError(f"the last level of {part.quotes[0]} is published already", part.quotes[:1])
    return part
