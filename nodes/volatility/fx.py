"""At-the-money volatilities of an FX rate or an equity."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from ..arrays import Bools, Days, Floats, Ints, interpolated, spanned
from ..dates.days import Tenor
from ..errors import QuoteError
from ..market import Market, Need, opened, part_name
from .smiles import vol_bump


def pair_name(first: str, second: str) -> str:
    """A rate and its inverse have the same vol, so the currencies stand in alphabetical order."""
    return "".join(sorted((first, second)))


@dataclass(frozen=True)
class FxVols:
    section: ClassVar[str] = "fx_vols"

    days: Floats
    """[pillar]: from `as_of`."""
    vols: Floats
    """[pillar, scenario]"""

    def vol(self, days: Days) -> Floats:
        """[day, scenario], for days counted from `as_of`. Variance is linear in time, and the vol is flat outside."""
        variance = interpolated(self.days, self.days[:, None] * self.vols**2, days)
        return np.asarray(np.sqrt(variance / np.clip(days, self.days[0], self.days[-1])[:, None]))


@dataclass(frozen=True)
class FxTermStructure:
    kind: ClassVar[str] = "volatility"
    upstream: ClassVar[tuple[str, ...]] = ()

    name: str
    quotes: tuple[str, ...]
    as_of: int
    days: Floats

    @property
    def bumps(self) -> Mapping[str, float]:
        return dict.fromkeys(self.quotes, vol_bump(lognormal=True))

    @property
    def identity(self) -> object:
        return self.as_of, self.days

    def reads(self, need: Need) -> Bools:
        return spanned(self.days, need.first - self.as_of, need.last - self.as_of)

    def build(self, values: Floats, upstream: Market) -> xr.Dataset:
        return xr.Dataset({"vol": (("pillar", "state"), np.maximum(values, 0.0))})

    def open(self, cube: xr.Dataset, states: Ints, read: Bools) -> FxVols:
        return FxVols(self.days, opened(cube["vol"], states, read))


def fx_term_structure(pair: str, as_of: int, quotes: Iterable[str]) -> FxTermStructure:
    points: dict[int, str] = {}
    for name in sorted(quotes):
        match = re.fullmatch(r"FX_OPTION/RATE_LNVOL/(\w{3})/(\w{3})/(?:((?:\d{1,3}[YMWD])+)/ATM|FLAT)", name.upper())
        if not match or pair_name(match[1], match[2]) != pair:
            example = f"FX_OPTION/RATE_LNVOL/{pair[:3]}/{pair[3:]}/1Y/ATM"
            raise QuoteError(f"{name} is no at-the-money vol of the pair, as in {example}", (name,))
        days = max(Tenor.parse(match[3] or "1Y").after(np.array([as_of])).item() - as_of, 1)
        if (other := points.setdefault(days, name)) != name:
            raise QuoteError(f"{other} and {name} have the same expiry", (other, name))
    names = tuple(points[days] for days in sorted(points))
    return FxTermStructure(part_name(FxVols, pair), names, as_of, np.array(sorted(points), dtype=np.float64))
