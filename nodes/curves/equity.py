"""An equity's spot and dividends, and the forwards that a discount curve makes of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from ..arrays import Bools, Days, Floats, Ints, interpolated
from ..dates.days import years
from ..market import Market, ReadWhole, opened
from .curve import Curve


@dataclass(frozen=True)
class Equity:
    name: str
    currency: str


@dataclass(frozen=True)
class Dividends:
    yield_days: Days
    """The maturities of the quoted yields."""
    ex_days: Days
    amounts: Floats


@dataclass(frozen=True)
class EquityCurve:
    section: ClassVar[str] = "equities"

    as_of: int
    spot: Floats
    """[scenario]"""
    yields: Floats
    """[maturity, scenario], continuously compounded. Yield times time is linear, and the yield is flat outside."""
    dividends: Dividends

    def forward(self, curve: Curve, days: Days) -> Floats:
        """[day, scenario]. A cash dividend is the share of the price that has its present value (Xiong 10.1.3)."""
        cash, left = self.dividends, np.tile(self.spot, (len(days), 1))
        for day, amount in zip(cash.ex_days.tolist(), cash.amounts.tolist(), strict=True):
            if self.as_of < day <= days.max(initial=0):
                left[days >= day] -= amount * curve.discount(np.array([day]))
        if len(self.yields):
            times, time = years(self.as_of, cash.yield_days), np.maximum(years(self.as_of, days), 0.0)
            paid = interpolated(times, times[:, None] * self.yields, time)
            left *= np.exp(-paid * (time / np.clip(time, times[0], times[-1]))[:, None])
        return np.asarray(np.where(left > 0, left, np.nan) / curve.discount(days))


@dataclass(frozen=True)
class QuotedEquity(ReadWhole):
    """The market part. Its quotes are the spot, and then the yields."""

    kind: ClassVar[str] = "curve"
    upstream: ClassVar[tuple[str, ...]] = ()

    name: str
    quotes: tuple[str, ...]
    as_of: int
    dividends: Dividends

    @property
    def bumps(self) -> Mapping[str, float]:
        """A spot is no rate, so the delta ladder leaves it alone."""
        return dict.fromkeys(self.quotes, 1e-4) | {self.quotes[0]: 0.0}

    @property
    def identity(self) -> object:
        return self.as_of, self.dividends

    def build(self, values: Floats, upstream: Market) -> xr.Dataset:
        return xr.Dataset({"value": (("quote", "state"), values)})

    def open(self, cube: xr.Dataset, states: Ints, read: Bools) -> EquityCurve:
        values = opened(cube["value"], states, read)
        return EquityCurve(self.as_of, values[0], values[1:], self.dividends)
