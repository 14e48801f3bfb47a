"""At-the-money swaption volatilities: bilinear in expiry and swap length, flat outside the grid."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from ..arrays import Bools, Days, Floats, Ints, bracket
from ..dates.days import Tenor, to_datetimes, years
from ..dates.indices import Index
from ..errors import QuoteError
from ..market import Market, Need, part_name
from .formulas import bachelier, black, implied_bachelier, implied_black


@dataclass(frozen=True)
class Grid:
    as_of: int
    expiries: Days
    months: Ints
    shifts: Floats | None
    """For each swap length if the volatilities are lognormal; None if they are normal."""

    def corners(self, expiry: Days, months: Ints) -> list[tuple[Ints, Ints, Floats]]:
        """The row, column and weight of the four points around each swaption."""
        early, late, by_expiry = bracket(self.expiries.astype(np.float64), expiry.astype(np.float64))
        short, long, by_length = bracket(self.months.astype(np.float64), months.astype(np.float64))
        return [
            (row, column, row_weight * column_weight)
            for row, row_weight in ((early, 1 - by_expiry), (late, by_expiry))
            for column, column_weight in ((short, 1 - by_length), (long, by_length))
        ]


@dataclass(frozen=True)
class SwaptionVols:
    """Arguments called `expiry` and `months` are [swaption]; all other arrays are [swaption, scenario]."""

    section: ClassVar[str] = "swaption_vols"

    grid: Grid
    vols: Floats
    """[expiry, swap length, scenario]"""

    def vol(self, expiry: Days, months: Ints) -> Floats:
        first, *others = (weight[:, None] * self.vols[i, j] for i, j, weight in self.grid.corners(expiry, months))
        return sum(others, first)

    def shift(self, months: Ints) -> Floats | None:
        shifts = self.grid.shifts
        return None if shifts is None else np.interp(months, self.grid.months, shifts)[:, None]

    def price(self, sign: Floats, forward: Floats, strike: Floats, expiry: Days, months: Ints) -> Floats:
        """The value for each unit of annuity."""
        deviation = self.vol(expiry, months) * self._root_time(expiry)
        if (shift := self.shift(months)) is None:
            return bachelier(sign, forward, strike, deviation)
        return black(sign, forward + shift, strike + shift, deviation)

    def implied(
        self, sign: Floats, forward: Floats, strike: Floats, expiry: Days, months: Ints, price: Floats
    ) -> Floats:
        """The volatility, of the kind that the surface holds, at which `price` returns the given one."""
        if (shift := self.shift(months)) is None:
            return implied_bachelier(sign, forward, strike, price) / self._root_time(expiry)
        return implied_black(sign, forward + shift, strike + shift, price) / self._root_time(expiry)

    def normal_deviation(self, forward: Floats, strike: Floats, expiry: Days, months: Ints) -> Floats:
        """The swap rate's standard deviation at expiry; only a first guess if the surface is lognormal."""
        deviation = self.vol(expiry, months) * self._root_time(expiry)
        if (shift := self.shift(months)) is None:
            return deviation
        return deviation * (0.5 * (forward + strike) + shift)

    def fault(self, forward: float, strike: float, expiry: int, months: int) -> str:
        """Why a swaption has no price."""
        shift = self.shift(np.array([months]))
        for name, rate in (("strike", strike), ("forward", forward)):
            if shift is not None and rate + shift.item() <= 0:
                return (
                    f"a {name} of {rate:.4%} has no price under a lognormal vol with a shift of {shift.item():.2%}; "
                    "give normal vols or a larger shift"
                )
        return f"the swaption matrix lacks a quote next to expiry {to_datetimes(expiry)} and length {Tenor(months)}"

    def _root_time(self, expiry: Days) -> Floats:
        return np.sqrt(years(self.grid.as_of, expiry))[:, None]


@dataclass(frozen=True)
class SwaptionMatrix:
    """The market part that arranges quotes on a grid."""

    kind: ClassVar[str] = "volatility"
    upstream: ClassVar[tuple[str, ...]] = ()

    name: str
    quotes: tuple[str, ...]
    grid: Grid
    quote_at: Ints
    """[expiry, swap length]: a position in `quotes`, or -1 for a hole."""

    @property
    def bumps(self) -> Mapping[str, float]:
        return dict.fromkeys(self.quotes, 1e-4 if self.grid.shifts is None else 0.01)

    @property
    def identity(self) -> object:
        return self.grid

    def reads(self, need: Need) -> Bools:
        assert need.months is not None
        read = np.zeros((len(need.trade), len(self.quotes) + 1), dtype=np.bool_)
        for row, column, _ in self.grid.corners(need.first, need.months):
            read[np.arange(len(read)), self.quote_at[row, column]] = True
        return read[:, :-1]

    def build(self, values: Floats, upstream: Market) -> xr.Dataset:
        """A shift that would take a volatility below zero leaves it at zero."""
        vols = np.where(self.quote_at[:, :, None] < 0, np.nan, np.maximum(values[self.quote_at], 0.0))
        coords = {"expiry": to_datetimes(self.grid.expiries), "swap_months": self.grid.months}
        return xr.Dataset({"vol": (("expiry", "swap_months", "state"), vols)}, coords)

    def open(self, cube: xr.Dataset, states: Ints, read: Bools) -> SwaptionVols:
        vols = cube["vol"].to_numpy().take(states, axis=2)
        vols[~read[self.quote_at]] = np.nan
        return SwaptionVols(self.grid, vols)


_VOL = re.compile(r"SWAPTION/RATE_(NVOL|LNVOL|SLNVOL)/(\w{3})/(?:[^/]+/)?(\d\w+)/(\d\w+)/ATM")
_SHIFT = re.compile(r"SWAPTION/SHIFT/(\w{3})/(?:[^/]+/)?(\d\w+)")


def flat_matrix(index: Index, as_of: int, quote: str, shift: float | None) -> SwaptionMatrix:
    """One volatility for every swaption: normal without a shift, lognormal with one."""
    grid = Grid(as_of, np.array([as_of]), np.array([12]), None if shift is None else np.array([shift]))
    return SwaptionMatrix(part_name(SwaptionVols, index.name), (quote,), grid, np.zeros((1, 1), dtype=np.int64))


def quoted_matrix(index: Index, as_of: int, quotes: Mapping[str, float], shift: float | None) -> SwaptionMatrix:
    """Place quotes by their names. The values are read only of `SWAPTION/SHIFT` quotes, which are not bumped."""
    points: dict[tuple[int, int], str] = {}
    shifts: dict[int, float] = {}
    kinds: dict[str, str] = {}
    for name in sorted(quotes):
        try:
            if match := _SHIFT.fullmatch(name.upper()):
                currency = match[1]
                shifts[_length(match[2])] = quotes[name]
            elif match := _VOL.fullmatch(name.upper()):
                currency, kinds[match[1]] = match[2], name
                expiry = index.calendar.adjust(Tenor.parse(match[3]).after(np.array([as_of]))).item()
                if (other := points.setdefault((expiry, _length(match[4])), name)) != name:
                    raise QuoteError(f"{other} and {name} fall on the same point of the matrix", (other, name))
            else:
                raise ValueError("it is no at-the-money swaption vol, as in SWAPTION/RATE_NVOL/EUR/5Y/10Y/ATM")
            if currency != index.currency:
                raise ValueError(f"its currency is not {index.currency}")
        except ValueError as error:
            raise QuoteError(f"{name} cannot be used: {error}", (name,)) from None

    expiries, months = (np.array(sorted({point[axis] for point in points}), dtype=np.int64) for axis in (0, 1))
    quote_at = np.full((len(expiries), len(months)), -1)
    for position, (expiry, length) in enumerate(sorted(points)):
        quote_at[np.searchsorted(expiries, expiry), np.searchsorted(months, length)] = position
    grid = Grid(as_of, expiries, months, _shifts(kinds, months, shifts, shift))
    names = tuple(points[point] for point in sorted(points))
    return SwaptionMatrix(part_name(SwaptionVols, index.name), names, grid, quote_at)


def _length(text: str) -> int:
    tenor = Tenor.parse(text)
    if tenor.days:
        raise ValueError(f"the swap length {text} is not a whole number of months")
    return tenor.months


def _shifts(kinds: dict[str, str], months: Ints, quoted: dict[int, float], stated: float | None) -> Floats | None:
    examples = tuple(kinds.values())
    if len(kinds) != 1:
        raise QuoteError(f"it needs vols of one kind, but selects {' and '.join(examples) or 'none'}", examples)
    if "NVOL" in kinds:
        if stated is not None:
            raise QuoteError(f"shift has no meaning for normal vols such as {examples[0]}", examples)
        return None
    if stated is not None:
        return np.full(len(months), stated)
    if quoted:
        return np.interp(months, sorted(quoted), [quoted[length] for length in sorted(quoted)])
    if "SLNVOL" in kinds:
        raise QuoteError(f"{examples[0]} is shifted: set shift, or select the SWAPTION/SHIFT quotes too", examples)
    return np.zeros(len(months))
