"""Swaption volatilities: bilinear in expiry and swap length, flat outside the grid, with or without smiles."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
import xarray as xr

from ..arrays import Bools, Days, Floats, Ints, bracket, spanned
from ..dates.days import Tenor, to_datetimes, years
from ..dates.indices import Index
from ..errors import QuoteError
from ..market import Market, Need, part_name
from .formulas import implied_bachelier, implied_black
from .smiles import Nodes, Smile, lognormal_fault, vol_bump


@dataclass(frozen=True)
class Grid:
    as_of: int
    expiries: Days
    months: Ints
    shifts: Floats | None
    """For each swap length if the volatilities are lognormal; None if they are normal."""

    def corners(self, expiry: Days, months: Ints) -> list[tuple[Ints, Ints, Floats]]:
        """The row, column and weight of the four points around each swaption."""
        early, late, by_expiry = bracket(self.expiries, expiry)
        short, long, by_length = bracket(self.months, months)
        return [
            (row, column, row_weight * column_weight)
            for row, row_weight in ((early, 1 - by_expiry), (late, by_expiry))
            for column, column_weight in ((short, 1 - by_length), (long, by_length))
        ]

    def covered(self, need: Need) -> Bools:
        """The points that each row of a need reads: [row, expiry, swap length]."""
        assert need.months is not None
        rows, columns = spanned(self.expiries, need.first, need.last), spanned(self.months, need.months, need.months)
        return rows[:, :, None] & columns[:, None, :]


@dataclass(frozen=True)
class Skews:
    """The smiles of a cube, on a grid of their own."""

    grid: Grid
    node_at: Ints
    """[expiry, swap length]"""
    nodes: Nodes
    shift: float
    """That of SABR under normal vols."""


@dataclass(frozen=True)
class SwaptionVols:
    """Arguments called `expiry` and `months` are [swaption]; all other arrays are [swaption, scenario]."""

    section: ClassVar[str] = "swaption_vols"

    grid: Grid
    vols: Floats
    """[expiry, swap length, scenario]: at the money."""
    skews: Skews | None = None

    def smile(self, expiry: Days, months: Ints) -> Smile:
        shifts, level = self.shift(months), self.vol(expiry, months)
        shift = np.full(len(months), self.skews.shift if self.skews else 0.0) if shifts is None else shifts.ravel()
        if self.skews is None:
            return Smile.flat(shifts is not None, shift, level)
        corners = self.skews.grid.corners(expiry, months)
        corner = np.column_stack([self.skews.node_at[row, column] for row, column, _ in corners])
        weight = np.column_stack([weight for _, _, weight in corners])
        return Smile(shifts is not None, shift, level, self.skews.nodes, corner, weight)

    def vol(self, expiry: Days, months: Ints) -> Floats:
        """At the money."""
        first, *others = (weight[:, None] * self.vols[i, j] for i, j, weight in self.grid.corners(expiry, months))
        return sum(others, first)

    def shift(self, months: Ints) -> Floats | None:
        shifts = self.grid.shifts
        return None if shifts is None else np.interp(months, self.grid.months, shifts)[:, None]

    def price(self, sign: Floats, forward: Floats, strike: Floats, expiry: Days, months: Ints) -> Floats:
        """The value for each unit of annuity."""
        smile = self.smile(expiry, months)
        return smile.price(sign, forward, strike, smile.vol(forward, strike) * self._root_time(expiry))

    def implied(
        self, sign: Floats, forward: Floats, strike: Floats, expiry: Days, months: Ints, price: Floats
    ) -> Floats:
        """The volatility, of the kind that the surface holds, at which `price` returns the given one."""
        if (shift := self.shift(months)) is None:
            return implied_bachelier(sign, forward, strike, price) / self._root_time(expiry)
        return implied_black(sign, forward + shift, strike + shift, price) / self._root_time(expiry)

    def normal_deviation(self, forward: Floats, strike: Floats, expiry: Days, months: Ints) -> Floats:
        return self.smile(expiry, months).normal_deviation(forward, strike, self._root_time(expiry))

    def fault(self, forward: float, strike: float, expiry: int, months: int) -> str:
        """Why a swaption has no price."""
        shift = self.shift(np.array([months]))
        if shift is not None and (cause := lognormal_fault(shift.item(), strike=strike, forward=forward)):
            return cause
        if self.skews and self.skews.nodes.beta and forward + self.skews.shift <= 0:
            return f"a forward of {forward:.4%} needs a larger shift under SABR with a beta above 0"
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
    """[expiry, swap length]: a position in `quotes`, which run row by row, or -1 for a hole."""

    @property
    def bumps(self) -> Mapping[str, float]:
        return dict.fromkeys(self.quotes, vol_bump(self.grid.shifts is not None))

    @property
    def identity(self) -> object:
        return self.grid

    def reads(self, need: Need) -> Bools:
        return self.grid.covered(need)[:, self.quote_at >= 0]

    def build(self, values: Floats, upstream: Market) -> xr.Dataset:
        """A shift that would take a volatility below zero leaves it at zero."""
        vols = np.where(self.quote_at[:, :, None] < 0, np.nan, np.maximum(values[self.quote_at], 0.0))
        coords = {"expiry": to_datetimes(self.grid.expiries), "swap_months": self.grid.months}
        return xr.Dataset({"vol": (("expiry", "swap_months", "state"), vols)}, coords)

    def open(self, cube: xr.Dataset, states: Ints, read: Bools) -> SwaptionVols:
        vols = cube["vol"].to_numpy().take(states, axis=2)
        vols[~read[self.quote_at]] = np.nan
        return SwaptionVols(self.grid, vols)


_VOL = re.compile(r"SWAPTION/RATE_(NVOL|LNVOL|SLNVOL)/(\w{3})/(?:[^/]+/)?(\d\w+)/(\d\w+)/(?:ATM|SMILE/([-+.\dE]+))")
_SHIFT = re.compile(r"SWAPTION/SHIFT/(\w{3})/(?:[^/]+/)?(\d\w+)")


def flat_matrix(index: Index, as_of: int, quote: str, shift: float | None) -> SwaptionMatrix:
    """One volatility for every swaption: normal without a shift, lognormal with one."""
    grid = Grid(as_of, np.array([as_of]), np.array([12]), None if shift is None else np.array([shift]))
    return SwaptionMatrix(part_name(SwaptionVols, index.name), (quote,), grid, np.zeros((1, 1), dtype=np.int64))


SmileQuotes: TypeAlias = dict[tuple[int, int], dict[float, str]]
"""By expiry and swap length, and then by offset."""


def quoted_matrix(
    index: Index, as_of: int, quotes: Mapping[str, float], shift: float | None
) -> tuple[SwaptionMatrix, SmileQuotes]:
    """Place quotes by their names. The values are read only of `SWAPTION/SHIFT` quotes, which are not bumped."""
    points: dict[tuple[int, int], str] = {}
    smiles: SmileQuotes = {}
    expiry_of: dict[str, int] = {}
    shifts: dict[int, float] = {}
    kinds: dict[str, str] = {}
    for name in sorted(quotes):
        try:
            if match := _SHIFT.fullmatch(name.upper()):
                currency = match[1]
                shifts[_length(match[2])] = quotes[name]
            elif match := _VOL.fullmatch(name.upper()):
                currency, kinds[match[1]] = match[2], name
                if match[3] not in expiry_of:
                    expiry_of[match[3]] = index.calendar.adjust(Tenor.parse(match[3]).after(np.array([as_of]))).item()
                point, offset = (expiry_of[match[3]], _length(match[4])), float(match[5] or 0)
                if abs(offset) >= 0.25:
                    raise ValueError("its offset must be in decimals, so 50 bp is 0.005")
                other = (
                    smiles.setdefault(point, {}).setdefault(offset, name) if offset else points.setdefault(point, name)
                )
                if other != name:
                    raise QuoteError(f"{other} and {name} fall on the same point of the matrix", (other, name))
            else:
                raise ValueError("it is no swaption vol, as in SWAPTION/RATE_NVOL/EUR/5Y/10Y/ATM or .../Smile/0.01")
            if currency != index.currency:
                raise ValueError(f"its currency is not {index.currency}")
        except ValueError as error:
            raise QuoteError(f"{name} cannot be used: {error}", (name,)) from None
    if smiles and not points:
        raise QuoteError("it selects smile quotes, which need the ATM quotes too")

    expiries, months = (np.array(sorted({point[axis] for point in points}), dtype=np.int64) for axis in (0, 1))
    quote_at = np.full((len(expiries), len(months)), -1)
    for position, (expiry, length) in enumerate(sorted(points)):
        quote_at[np.searchsorted(expiries, expiry), np.searchsorted(months, length)] = position
    grid = Grid(as_of, expiries, months, lognormal_shifts(kinds, months, shifts, shift))
    names = tuple(points[point] for point in sorted(points))
    return SwaptionMatrix(part_name(SwaptionVols, index.name), names, grid, quote_at), smiles


def _length(text: str) -> int:
    tenor = Tenor.parse(text)
    if tenor.days:
        raise ValueError(f"the swap length {text} is not a whole number of months")
    return tenor.months


def lognormal_shifts(
    kinds: dict[str, str], months: Ints, quoted: dict[int, float], stated: float | None
) -> Floats | None:
    """The shift for each length, or None for normal vols. `kinds` has an example of each kind of quote."""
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
        raise QuoteError(
            f"{examples[0]} is shifted: set shift, or select the {examples[0].split('/')[0]}/SHIFT quotes too", examples
        )
    return np.zeros(len(months))
