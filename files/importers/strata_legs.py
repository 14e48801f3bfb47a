"""The legs of a swap in a row of Strata's trade CSV, by convention or leg by leg, with Strata's defaults."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...nodes.dates.days import Tenor, month_end, to_date, to_day
from ...nodes.dates.indices import Index, parse_currency, parse_frequency, parse_lag
from ..cells import shown
from ..groups import Setting, TermError, blaming
from ..tables import column_name
from .shared import DAY_COUNTS, Entry, calendar_name, parse_boolean, parse_roll, schedule, word_parser

parse_direction = word_parser("a direction", {"pay": "P", "receive": "Rec,R"})
_buy = word_parser("Buy or Sell", {"pay": "Buy,B", "receive": "Sell,S"})
_day_count = word_parser("a day count", DAY_COUNTS)
_stub = word_parser(
    "a stub convention",
    {
        **{f"{size} front": f"{size} initial" for size in ("short", "long", "smart")},
        **{f"{size} back": f"{size} final" for size in ("short", "long", "smart")},
        "none": "",
        "both": "",
    },
)
_compounding = word_parser("a compounding method", dict.fromkeys(("none", "straight", "flat", "spread exclusive"), ""))
_accrual = word_parser("an accrual method", {"compounded": "", "averaged": ""})

_INDICES = {"USD-FED-FUND": "USD-FedFunds", "EUR-ESTER": "EUR-ESTR"}
_FPML_ENDINGS = r"-(BBA|REUTERS|TELERATE|WMBA-COMPOUND|OIS-COMPOUND|COMPOUND)$"
_CONVENTION = re.compile(r"([A-Z]{3})-FIXED-(TERM|\d+[MY])-(.+?)(?:-OIS)?")
_FIXED_LEGS = {
    "USD-FIXED-6M-LIBOR-3M": ("30U/360", "LONDON+USNY"),
    "USD-FIXED-1Y-LIBOR-3M": ("ACT/360", "LONDON+USNY"),
    **{f"EUR-FIXED-1Y-EURIBOR-{tenor}": ("30U/360", "TARGET") for tenor in ("3M", "6M")},
    **{f"CHF-FIXED-1Y-LIBOR-{tenor}": ("30U/360", "LONDON+ZURICH") for tenor in ("3M", "6M")},
    **{f"GBP-FIXED-{rest}": ("ACT/365F", "LONDON") for rest in ("1Y-LIBOR-3M", "3M-LIBOR-3M", "6M-LIBOR-6M")},
    "JPY-FIXED-6M-LIBOR-6M": ("ACT/365F", "LONDON+TOKYO"),
}
_OVERNIGHT = {
    "USD-SOFR": (2, "US-SOFR"),
    "USD-FedFunds": (2, "USNY"),
    "EUR-EONIA": (1, "TARGET"),
    "EUR-ESTR": (1, "TARGET"),
    "GBP-SONIA": (0, "LONDON"),
    "JPY-TONAR": (0, "TOKYO"),
}
"""The payment lag and the calendar of Strata's overnight swaps."""


@dataclass
class Row:
    """It remembers which of its cells were read."""

    cells: dict[str, str]
    """The filled ones, by `column_name`."""
    date: Callable[[str], datetime.date]
    number: Callable[[str], float]
    read: set[str] = field(default_factory=set)

    def optional(self, column: str, parse: Callable[[str], Any], default: Any = None) -> Any:
        if (key := column_name(column)) not in self.cells:
            return default
        self.read.add(key)
        with blaming(column):
            return parse(self.cells[key])

    def required(self, column: str, parse: Callable[[str], Any]) -> Any:
        if column_name(column) not in self.cells:
            raise TermError(column, "it is missing")
        return self.optional(column, parse)

    def of_leg(self, leg: str, column: str) -> str:
        """The leg's own column, or else that of the trade."""
        return (
            column
            if column_name(leg + column) not in self.cells and column_name(column) in self.cells
            else leg + column
        )

    def expect(self, column: str, value: str) -> None:
        self.optional(column, word_parser(f"{value}, the only one", {value: ""}))

    def percent(self, text: str) -> float:
        return self.number(text + "%" * text[-1].isdigit())


def _period(text: str) -> Tenor:
    return Tenor.parse(text.upper().removeprefix("P"))


def _frequency(text: str) -> str:
    return "once" if text.upper() in ("TERM", "T", "0T", "1T") else f"{parse_frequency(str(_period(text)))}M"


def _index(setting: Setting, frequency: str, text: str) -> Index:
    """A term rate that is named without its tenor takes the leg's frequency."""
    name = re.sub(_FPML_ENDINGS, "", text.upper())
    name = _INDICES.get(name, name)
    with_tenor = f"{name}-{frequency}"
    return setting.conventions.index(with_tenor if setting.conventions.knows(with_tenor) else name)


def by_convention(row: Row, setting: Setting) -> list[Entry]:
    name = row.required("Convention", str.upper)
    match, calendars = _CONVENTION.fullmatch(name), partial(_calendar, setting)
    with blaming("Convention"):
        index = _index(setting, "", f"{match[1]}-{match[3]}") if match else None
        if not match or not index or (name not in _FIXED_LEGS and index.name not in _OVERNIGHT):
            raise ValueError(f"{shown(name)} is no standard fixed-floating convention; give the swap leg by leg")
        frequency = _frequency(match[2])
    lag, calendar = _OVERNIGHT.get(index.name, (0, "LONDON" if "LIBOR" in name else "TARGET"))
    day_count, fixed_calendar = _FIXED_LEGS.get(name, (index.day_count, calendar))
    rules = {
        **_relative_dates(row, index),
        "currency": index.currency,
        "notional": row.required("Notional", row.number),
        "calendar": row.optional("Date Calendar", calendars) or fixed_calendar,
        "roll": "modified following",
        "payment_lag": lag,
        "payment_calendar": calendar if lag else None,
    }
    if "date_calendar" in row.cells:
        rules["roll"] = row.optional("Date Convention", parse_roll, rules["roll"])
    if not lag:
        rules["payment_roll"] = "unadjusted"
    side = row.required("Buy Sell", _buy)
    fixed = {"side": side, "rate": row.required("Fixed Rate", row.percent), "day_count": day_count}
    floating = {"side": "receive" if side == "pay" else "pay", "index": index.name, "day_count": index.day_count}
    floating["frequency"] = frequency if index.is_overnight else f"{index.tenor.months}M"
    return [_with_stubs(row, "", rules | leg, setting) for leg in (fixed | {"frequency": frequency}, floating)]


def _relative_dates(row: Row, index: Index) -> Entry:
    if "start_date" in row.cells:
        start = row.required("Start Date", row.date)
    else:
        traded = np.array([to_day(row.required("Trade Date", row.date))])
        start = to_date(row.required("Period To Start", _period).after(index.spot(traded)).item())
    if "end_date" in row.cells:
        return {"start": start, "end": row.required("End Date", row.date)}
    end = row.required("Tenor", _period).after(np.array([to_day(start)])).item()
    with blaming("Tenor"):
        return {"start": start, "end": row.date(str(to_date(end)))}


def _with_stubs(row: Row, prefix: str, leg: Entry, setting: Setting) -> Entry:
    """A smart stub is short, unless it would be under seven days."""
    column = row.of_leg(prefix, "Stub Convention")
    stated = row.optional(column, _stub, "smart front")
    leg["first_regular"] = row.optional(prefix + "First Regular Start Date", row.date)
    leg["last_regular"] = row.optional(prefix + "Last Regular End Date", row.date)
    leg["stub"] = stated.replace("smart", "short") if " " in stated else "short front"
    backward = leg["stub"].endswith("front")
    anchor = leg["last_regular"] or leg["end"] if backward else leg["first_regular"] or leg["start"]
    if roll := row.optional(prefix + "Roll Convention", lambda text: text.upper().removeprefix("DAY")):
        at_month_end = to_day(anchor) == month_end(np.array([to_day(anchor)])).item()
        leg["end_of_month"] = roll == "EOM" or (roll == "31" and at_month_end)
        if not leg["end_of_month"] and roll != str(anchor.day):
            raise TermError(prefix + "Roll Convention", f"it must be the day of {anchor}, from which periods roll")
    plain = leg | {"roll": "unadjusted"}
    lengths = np.diff(schedule(plain, setting))
    if stated.startswith("smart") and len(lengths) > 1 and lengths[0 if backward else -1] < 7:
        leg["stub"] = stated.replace("smart", "long")
    if " " not in stated and len(schedule(plain | {"stub": "long front"}, setting)) <= len(lengths):
        raise TermError(column, "the dates leave a stub, which it does not allow")
    return {key: value for key, value in leg.items() if value is not None}


def adjustment(row: Row, prefix: str, setting: Setting) -> tuple[str, str]:
    """A roll and a calendar. Without a calendar nothing is adjusted."""
    if calendar := row.optional(f"{prefix} Calendar", lambda text: _calendar(setting, text)):
        return row.optional(f"{prefix} Convention", parse_roll, "modified following"), calendar
    if row.optional(f"{prefix} Convention", parse_roll, "unadjusted") != "unadjusted":
        raise TermError(f"{prefix} Convention", "it needs a calendar with holidays")
    return "unadjusted", "WEEKENDS"


def _calendar(setting: Setting, text: str) -> str | None:
    """Strata's USGS is closed on every Good Friday."""
    return None if text.upper() == "NOHOLIDAYS" else calendar_name(setting, text.upper().replace("USGS", "US-SOFR"))


def leg_by_leg(row: Row, setting: Setting) -> list[Entry]:
    count = next(number for number in range(1, len(row.cells) + 2) if f"leg_{number}_direction" not in row.cells)
    if count == 1:
        raise TermError("Convention", "a swap needs it, or else Leg 1 Direction")
    prefixes = [f"Leg {number} " for number in range(1, count)]
    frequencies = [row.required(prefix + "Frequency", _frequency) for prefix in prefixes]
    indices = [
        row.optional(prefix + "Index", partial(_index, setting, frequency))
        for prefix, frequency in zip(prefixes, frequencies, strict=True)
    ]
    return [_leg(row, *each, setting) for each in zip(prefixes, frequencies, indices, _usual(indices), strict=True)]


def _usual(indices: list[Index | None]) -> list[str | None]:
    """The day count of each leg that states none. A fixed leg's is that of the floating leg's standard swap."""
    fixed = {index.fixed_day_count.replace("30/", "30U/") for index in indices if index}
    fixed = {"ACT/360"} if {index.name[:9] for index in indices if index} == {"USD-LIBOR"} else fixed
    return [index.day_count if index else min(fixed) if len(fixed) == 1 else None for index in indices]


def _leg(row: Row, prefix: str, frequency: str, index: Index | None, day_count: str | None, setting: Setting) -> Entry:
    roll, calendar = adjustment(row, prefix + "Date", setting)
    leg = {
        "side": row.required(prefix + "Direction", parse_direction),
        "start": row.required(row.of_leg(prefix, "Start Date"), row.date),
        "end": row.required(row.of_leg(prefix, "End Date"), row.date),
        "currency": row.required(row.of_leg(prefix, "Currency"), parse_currency),
        "notional": row.required(row.of_leg(prefix, "Notional"), row.number),
        "day_count": row.optional(prefix + "Day Count", _day_count, day_count)
        or row.required(prefix + "Day Count", _day_count),
        "frequency": frequency,
        "calendar": calendar,
        "roll": roll,
    }
    for key, name in (("start", prefix + "Start Date"), ("end", prefix + "End Date")):
        if any(column_name(f"{name} {word}") in row.cells for word in ("Convention", "Calendar")):
            rules = adjustment(row, name, setting), (roll, calendar)
            if len({adjusted(leg[key], *each, setting) for each in rules}) > 1:
                raise TermError(f"{name} Convention", "it moves the date to another day than Date Convention does")
    exchanges = {"initial": "Initial", "interim": "Intermediate", "final": "Final"}
    paid = [key for key, word in exchanges.items() if row.optional(f"{prefix}Notional {word} Exchange", parse_boolean)]
    leg |= {"exchange": paid or None} | _payments(row, prefix, frequency, setting)
    leg |= (
        _floating(row, prefix, index, setting) if index else {"rate": row.required(prefix + "Fixed Rate", row.percent)}
    )
    return _with_stubs(row, prefix, leg, setting)


def adjusted(day: datetime.date, roll: str, calendar: str, setting: Setting) -> int:
    return int(setting.conventions.parse("calendar", calendar).adjust(np.array([to_day(day)]), roll)[0])


def _payments(row: Row, prefix: str, frequency: str, setting: Setting) -> Entry:
    row.expect(prefix + "Payment Relative To", "PeriodEnd")
    lag = row.optional(prefix + "Payment Offset Days", parse_lag, 0)
    calendar = row.optional(prefix + "Payment Offset Calendar", partial(_calendar, setting))
    roll, rolled_on = adjustment(row, prefix + "Payment Offset Adjustment", setting)
    if lag and (calendar is None or (roll != "unadjusted" and rolled_on != calendar)):
        raise TermError(prefix + "Payment Offset Calendar", "a lag must count the business days of one calendar")
    terms: Entry = {"payment_lag": lag, "payment_calendar": calendar if lag else rolled_on}
    terms["payment_roll"] = None if lag else roll
    method = row.optional(prefix + "Compounding Method", _compounding, "none")
    if (paid := row.optional(prefix + "Payment Frequency", _frequency, frequency)) == frequency:
        return terms
    if method == "none":
        raise TermError(prefix + "Payment Frequency", "it needs a Compounding Method")
    return terms | {"frequency": paid, "reset_frequency": frequency, "compounding": method}


def _floating(row: Row, prefix: str, index: Index, setting: Setting) -> Entry:
    row.expect(prefix + "Negative Rate Method", "AllowNegative")
    leg = {
        "index": index.name,
        "spread": row.optional(prefix + "Spread", row.percent),
        "gearing": row.optional(prefix + "Gearing", row.number),
    }
    if index.is_overnight:
        cut_off = row.optional(prefix + "Rate Cut Off Days", parse_lag, 0)
        averaged = row.optional(prefix + "Accrual Method", _accrual) == "averaged"
        return leg | {"averaging": averaged or None, "lockout": cut_off - 1 if cut_off > 1 else None}
    row.expect(prefix + "Fixing Relative To", "PeriodStart")
    days = row.optional(prefix + "Fixing Offset Days", lambda text: parse_lag(str(-round(row.number(text)))))
    if days is not None:
        calendar = row.optional(prefix + "Fixing Offset Calendar", partial(_calendar, setting))
        if days and calendar is None:
            raise TermError(prefix + "Fixing Offset Calendar", "the offset must count business days")
        is_usual = not calendar or setting.conventions.parse("calendar", calendar) == index.fixing_calendar
        leg |= {"fixing_lag": days, "fixing_calendar": None if is_usual else calendar}
    for key, word in (("front_stub", "Initial"), ("back_stub", "Final")):
        names = (row.optional(f"{prefix}{word} Stub {each}", str) for each in ("Index", "Interpolated Index"))
        leg[key] = [name for name in names if name] or None
    return leg
