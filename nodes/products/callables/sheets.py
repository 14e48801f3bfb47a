"""Term sheets as frozen data: what a callable's document adds to its legs."""

import math
from dataclasses import dataclass

from ...dates.days import NO_DATE
from ..contracts import Contract, Steps

_NO_FLOOR, _NO_CAP, _NOTHING = Steps((-math.inf,)), Steps((math.inf,)), Steps((0.0,))


@dataclass(frozen=True)
class Structure:
    """What turns a leg's coupon into a structured one."""

    floor: Steps = _NO_FLOOR
    cap: Steps = _NO_CAP
    range_low: Steps = _NO_FLOOR
    range_high: Steps = _NO_CAP
    cms_tenor: int = 0
    """In months; 0 for the index's own rate."""
    other_tenor: int = 0
    """Of a swap rate that is subtracted; 0 for none."""
    other_gearing: float = math.nan
    """By default the leg's gearing."""
    in_arrears: bool = False
    observation: str = "daily"
    """Of a range; or `once`, at the period's own fixing."""


PLAIN = Structure()


@dataclass(frozen=True)
class Calls:
    """The days on which a right takes effect: those stated, or every `frequency` months, or else the coupon dates."""

    dates: tuple[int, ...] = ()
    first: int = NO_DATE
    last: int = NO_DATE
    frequency: int = 0
    notice: int = 0
    """In business days."""
    amount: Steps = _NOTHING
    """A fee, or a bond's price."""


@dataclass(frozen=True, kw_only=True)
class StructuredContract(Contract):
    structures: tuple[Structure, ...]
    correlation: float = 0.0
    """Between the two rates of a spread, for the market formula."""


@dataclass(frozen=True, kw_only=True)
class CallableContract(StructuredContract):
    calls: Calls
    cancels: bool
    position: int
    stubs: bool
    """Whether an exercise inside a period brings the rest of it."""


@dataclass(frozen=True, kw_only=True)
class BondContract(Contract):
    calls: Calls | None
    puts: Calls | None
    clean_price: float
