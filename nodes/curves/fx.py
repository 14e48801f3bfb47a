"""FX spots, and the forwards that two discount curves make of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from ..arrays import Bools, Days, Floats, Ints
from ..market import Built, Market, Need, Part, ReadWhole, part_name
from .curve import Curve

SPOT_DAYS = 21
"""No spot date is further than this from the valuation date."""


@dataclass(frozen=True)
class Spot:
    """Under the name `EUR/USD`, the price of a euro in dollars."""

    section: ClassVar[str] = "fx_pairs"

    date: int
    """On which the currencies are delivered."""
    rate: Floats
    """[scenario]"""

    def take(self, scenarios: Ints) -> "Spot":
        return Spot(self.date, self.rate[scenarios])


@dataclass(frozen=True)
class Exchange:
    """From the first currency of a pair into the second. Both curves must be those of one collateral."""

    pair: str
    source: str
    target: str

    def forward(self, market: Market, days: Days) -> Floats:
        """By covered interest parity from the spot date: [day, scenario]."""
        spot = market.get(Spot, self.pair)
        days = np.append(days, spot.date)
        parity = market.get(Curve, self.source).discount(days) / market.get(Curve, self.target).discount(days)
        return np.asarray(spot.rate * (parity[:-1] / parity[-1]))

    def today(self, market: Market) -> Floats:
        """For delivery on the valuation date, which is what converts a present value: [scenario]."""
        return np.asarray(self.forward(market, np.array([market.as_of]))[0])


@dataclass(frozen=True)
class QuotedSpot(ReadWhole):
    """The market part of a spot: the product of its quotes, each to the power of 1 or -1."""

    kind: ClassVar[str] = "curve"
    upstream: ClassVar[tuple[str, ...]] = ()

    pair: str
    date: int
    route: Mapping[str, int]

    @property
    def name(self) -> str:
        return part_name(Spot, self.pair)

    @property
    def quotes(self) -> tuple[str, ...]:
        return tuple(self.route)

    @property
    def bumps(self) -> Mapping[str, float]:
        """A spot is no rate, so the delta ladder leaves it alone."""
        return dict.fromkeys(self.route, 0.0)

    @property
    def identity(self) -> object:
        return self.date

    def build(self, values: Floats, upstream: Market) -> xr.Dataset:
        powers = np.array(list(self.route.values()))[:, None]
        return xr.Dataset({"rate": ("state", np.where(powers > 0, values, 1 / values).prod(axis=0))})

    def open(self, cube: xr.Dataset, states: Ints, read: Bools) -> Spot:
        return Spot(self.date, cube["rate"].to_numpy()[states] * (1.0 if read.all() else np.nan))


@dataclass(frozen=True)
class HomeCurve:
    """A currency's discount curve under the currency's name: a quanto pays on another, but its rate is set on this."""

    kind: ClassVar[str] = "volatility"
    bumps: ClassVar[Mapping[str, float]] = {}

    currency: str
    curve: Part

    @property
    def name(self) -> str:
        return part_name(Curve, self.currency)

    @property
    def upstream(self) -> tuple[str, ...]:
        return self.curve.upstream

    @property
    def quotes(self) -> tuple[str, ...]:
        return self.curve.quotes

    @property
    def identity(self) -> object:
        return self.curve.identity

    def reads(self, need: Need) -> Bools:
        return self.curve.reads(need)

    def build(self, values: Floats, upstream: Market) -> xr.Dataset:
        return self.curve.build(values, upstream).drop_dims("instrument", errors="ignore")

    def open(self, cube: xr.Dataset, states: Ints, read: Bools) -> Built:
        return self.curve.open(cube, states, read)
