"""The conventions of a pair of currencies."""

import re
from dataclasses import dataclass

from ..arrays import Days
from .calendars import Calendar

SETTLEMENT_CALENDARS = {"USD": "USNY", "EUR": "TARGET", "GBP": "LONDON", "JPY": "TOKYO", "CHF": "ZURICH"}


@dataclass(frozen=True)
class Pair:
    calendar: Calendar
    spot_lag: int
    points: float
    """How many forward points make a unit of the rate."""

    def spot(self, days: Days) -> Days:
        return self.calendar.advance(self.calendar.adjust(days, "following"), self.spot_lag)


def parse_pair(text: str) -> tuple[str, str]:
    match = re.fullmatch(r"([A-Z]{3})[-/ ]?([A-Z]{3})", text.strip().upper())
    if not match or match[1] == match[2]:
        raise ValueError(f"'{text}' is not a pair of currencies such as EURUSD")
    return match[1], match[2]
