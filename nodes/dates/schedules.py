"""Accrual periods for a whole table of trades at once."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Days, Ints
from .calendars import Calendar
from .days import NO_DATE, day_in_month, day_of_month, month_end, month_of

STUBS = ("short front", "long front", "short back", "long back")


@dataclass(frozen=True)
class Spans:
    """The unadjusted dates that a contract states, one element for each trade."""

    start: Days
    end: Days
    end_of_month: Bools
    first_regular: Days
    """Where a front stub ends, or NO_DATE."""
    last_regular: Days
    """Where a back stub starts, or NO_DATE."""

    @classmethod
    def plain(cls, start: Days, end: Days, end_of_month: Bools | bool = False) -> "Spans":
        """Without stated stubs."""
        absent = np.full(len(start), NO_DATE)
        return cls(start, end, np.full(len(start), end_of_month), absent, absent)


@dataclass(frozen=True)
class Periods:
    """Adjusted periods, sorted by trade and date."""

    trade: Ints
    start: Days
    end: Days

    def __getitem__(self, rows: Bools | Ints) -> "Periods":
        return Periods(self.trade[rows], self.start[rows], self.end[rows])


def make_periods(spans: Spans, months: int, calendar: Calendar, roll: str, stub: str) -> Periods:
    """Roll away from the end (for a front stub) or the start (for a back stub); `months = 0` makes one period.

    Every date is counted from that anchor, so February cannot wear the roll day down. The end-of-month rule
    moves generated dates only, never a date of the contract. A period that adjusts to no length is left out.
    """
    low = np.where(spans.first_regular == NO_DATE, spans.start, spans.first_regular)
    high = np.where(spans.last_regular == NO_DATE, spans.end, spans.last_regular)
    backward = stub.endswith("front")
    anchor, far = (high, low) if backward else (low, high)
    at_month_end = anchor == month_end(anchor) if roll == "unadjusted" else calendar.is_month_end(anchor)
    to_month_end = spans.end_of_month & at_month_end
    step = -months if backward else months
    month, roll_day = month_of(anchor), np.where(to_month_end, 31, day_of_month(anchor))

    def rolled(steps: Ints) -> Days:
        return np.where(steps == 0, anchor, day_in_month(month + steps * step, roll_day))

    # The number of rolled dates that lie strictly between `low` and `high`.
    inner = np.zeros_like(anchor)
    if months:
        inner = (month_of(high) - month_of(low)) // months
        outermost = rolled(inner)
        inner -= (outermost <= far) if backward else (outermost >= far)
        if stub.startswith("long"):
            inner -= calendar.adjust(rolled(inner + 1), roll) != calendar.adjust(far, roll)
        inner = np.maximum(inner, 0)

    # Each trade's row of dates is: start, low, the rolled dates, high, end.
    trade, first = np.repeat(np.arange(len(anchor)), inner + 4), np.cumsum(inner + 4) - inner - 4
    origin = month - months * (first + (inner + 2 if backward else 1))
    dates = day_in_month(origin[trade] + months * np.arange(len(trade)), roll_day[trade])
    dates[first], dates[first + 1] = spans.start, low
    dates[first + inner + 2], dates[first + inner + 3] = high, spans.end
    dates = calendar.adjust(dates, roll)
    kept = np.flatnonzero((dates[1:] > dates[:-1]) & (trade[1:] == trade[:-1]))
    return Periods(trade[kept], dates[kept], dates[kept + 1])
