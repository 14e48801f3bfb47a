"""The prices of the inflation caps and floors that calibrate a price index."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from ..arrays import Bools, Floats, Ints
from ..curves.inflation import ZeroCouponSwaps
from ..errors import QuoteError
from ..market import Market, ReadWhole, opened, part_name

_CAP = re.compile(r"(ZC|YY)_INFLATIONCAPFLOOR/PRICE/[^/]+/(\d{1,2})Y/([CF])/([-+]?\d*\.?\d+)")


@dataclass(frozen=True)
class CapTerms:
    """[cap]: the zero-coupon ones and then the year-on-year ones, each by maturity."""

    labels: tuple[str, ...]
    start: int
    year_on_year: Bools
    years: Ints
    sign: Floats
    """1 for a cap and -1 for a floor."""
    strike: Floats

    @property
    def unit(self) -> Floats:
        """Year-on-year prices are quoted in basis points."""
        return np.where(self.year_on_year, 1e-4, 1.0)


@dataclass(frozen=True)
class InflationCaps:
    section: ClassVar[str] = "inflation_vols"

    terms: CapTerms
    prices: Floats
    """[cap, scenario], for a unit of notional."""


@dataclass(frozen=True)
class QuotedInflationCaps(ReadWhole):
    kind: ClassVar[str] = "volatility"
    upstream: ClassVar[tuple[str, ...]] = ()

    name: str
    terms: CapTerms

    @property
    def quotes(self) -> tuple[str, ...]:
        return self.terms.labels

    @property
    def bumps(self) -> Mapping[str, float]:
        """A basis point of the notional."""
        return dict(zip(self.quotes, (1e-4 / self.terms.unit).tolist(), strict=True))

    @property
    def identity(self) -> object:
        return self.terms

    def build(self, values: Floats, upstream: Market) -> xr.Dataset:
        return xr.Dataset({"price": (("cap", "state"), values * self.terms.unit[:, None])})

    def open(self, cube: xr.Dataset, states: Ints, read: Bools) -> InflationCaps:
        return InflationCaps(self.terms, opened(cube["price"], states, read))


def nearest_the_money(swaps: ZeroCouponSwaps, rates: Floats, prices: Mapping[str, float]) -> QuotedInflationCaps:
    """Of each kind and maturity, the quote whose strike is nearest the swap rate; of two, the cheaper."""
    candidates: dict[tuple[bool, int], list[tuple[float, float, str, float, float]]] = {}
    for name, price in prices.items():
        if not (match := _CAP.fullmatch(name.upper())) or abs(strike := float(match[4])) >= 1 or not int(match[2]):
            example = f"ZC_INFLATIONCAPFLOOR/PRICE/{swaps.index.name}/5Y/C/0.02"
            raise QuoteError(f"{name} is no price of an inflation cap or floor, as in {example} or YY_...", (name,))
        distance = abs(strike - float(np.interp(12 * int(match[2]), swaps.tenors, rates)))
        quote = distance, price, name, 1.0 if match[3] == "C" else -1.0, strike
        candidates.setdefault((match[1] == "YY", int(match[2])), []).append(quote)
    kinds = sorted(candidates)
    _, quoted, names, signs, strikes = zip(*(min(candidates[kind]) for kind in kinds), strict=True)
    yearly, years = (np.array(column) for column in zip(*kinds, strict=True))
    if yearly.any() and quoted[-1] < 0.5:
        raise QuoteError(f"{names[-1]} is {quoted[-1]:g}, but year-on-year prices are in basis points", names[-1:])
    terms = CapTerms(names, swaps.start, yearly, years, np.array(signs), np.array(strikes))
    return QuotedInflationCaps(part_name(InflationCaps, swaps.index.name), terms)
