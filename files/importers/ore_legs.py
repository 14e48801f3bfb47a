"""`LegData` of the Open Source Risk Engine, with the defaults that its user guide states."""

import datetime
import re
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ...nodes.arrays import Days
from ...nodes.dates.days import EARLIEST, LATEST, Tenor, month_end, to_date, to_day
from ...nodes.dates.indices import BUILT_IN, parse_currency, parse_frequency, parse_lag
from ...nodes.dates.schedules import STUBS
from ..cells import shown
from ..groups import Setting
from ..terms import LARGEST_AMOUNT
from .shared import (
    DAY_COUNTS,
    Entry,
    calendar_name,
    index_of,
    parse_boolean,
    parse_roll,
    schedule,
    word_parser,
)
from .xml import Element

_day_count = word_parser("a day count", DAY_COUNTS)
_rule = word_parser("a rule", {"short back": "Forward", "short front": "Backward", "once": "Zero"})
_leg_type = word_parser("a type of leg", {"Fixed": "", "Floating": "", "CMS": ""})
_amortization = word_parser(
    "an amortization", dict.fromkeys(("FixedAmount", "RelativeToInitialNotional", "RelativeToPreviousNotional"), "")
)
_EXCHANGES = {
    "initial": "NotionalInitialExchange",
    "interim": "NotionalAmortizingExchange",
    "final": "NotionalFinalExchange",
}


def number(text: str) -> float:
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text, re.ASCII) or abs(float(text)) > LARGEST_AMOUNT:
        raise ValueError(f"{shown(text)} is not a number up to 1e18")
    return float(text)


def date(text: str) -> datetime.date:
    """ORE's forms: the year first, or the day first, or a spreadsheet's serial number."""
    if re.fullmatch("[0-9]{5}", text):
        day = datetime.date(1899, 12, 30) + datetime.timedelta(int(text))
    else:
        day_last = re.sub(r"^(\d\d)[-/.](\d\d)[-/.](\d{4})$", r"\3\2\1", text)
        try:
            day = datetime.date.fromisoformat(re.sub("[-/.]", "", day_last))
        except ValueError:
            raise ValueError(f"{shown(text)} is not a date") from None
    if not EARLIEST <= to_day(day) <= LATEST:
        raise ValueError(f"{shown(text)} is not between 1950 and 2150")
    return day


def _frequency(text: str) -> str:
    return "once" if text.upper() in ("1T", "0D") or not parse_frequency(text) else text


def read_schedule(data: Element, setting: Setting) -> Entry:
    if data["Dates"] and not data["Rules"]:
        return _listed_schedule(data["Dates"], setting)
    rules = data["Rules"]
    stub, roll = rules["Rule"].optional(_rule, "short back"), rules["Convention"].required(parse_roll)
    frequency = rules["Tenor"].required(_frequency)
    leg = {
        "start": rules["StartDate"].required(date),
        "end": rules["EndDate"].required(date),
        "frequency": "once" if stub == "once" else frequency,
        "calendar": rules["Calendar"].required(partial(calendar_name, setting)),
        "roll": roll,
        "stub": "short back" if stub == "once" else stub,
        "end_of_month": rules["EndOfMonth"].optional(parse_boolean, False),
        "first_regular": rules["FirstDate"].optional(date),
        "last_regular": rules["LastDate"].optional(date),
    }
    calendar, end = setting.conventions.parse("calendar", leg["calendar"]), np.array([to_day(leg["end"])])
    if calendar.adjust(end, rules["TermConvention"].optional(parse_roll, roll)) != calendar.adjust(end, roll):
        raise rules["TermConvention"].fault("it moves the end to another day than Convention does")
    if leg["end_of_month"] and roll == "unadjusted":
        anchor = leg["last_regular"] or leg["end"] if stub == "short front" else leg["first_regular"] or leg["start"]
        day = np.array([to_day(anchor)])
        if calendar.is_month_end(day) and day != month_end(day):
            raise rules["EndOfMonth"].fault(f"unadjusted periods cannot roll on month ends from {anchor}")
    for tag in ("RemoveFirstDate", "RemoveLastDate", "AdjustEndDateToPreviousMonthEnd"):
        rules[tag].expect(parse_boolean, False)
    return leg


def read_dates(data: Element, setting: Setting) -> Days:
    """All the dates of a schedule, adjusted. Listed ones need not be regular."""
    days = (
        _listed_dates(data["Dates"], setting)[0] if data["Dates"] else schedule(read_schedule(data, setting), setting)
    )
    if not len(days):
        raise data.fault("it holds no date")
    return days


def _listed_dates(data: Element, setting: Setting) -> tuple[Days, str]:
    """Adjusted, and the name of their calendar."""
    name = data["Calendar"].optional(partial(calendar_name, setting), "WEEKENDS")
    roll = data["Convention"].optional(parse_roll, "unadjusted")
    days = np.array(sorted({to_day(each.required(date)) for each in data["Dates"].each("Date")}), dtype=np.int64)
    data.dismiss("Tenor", "EndOfMonth")
    return setting.conventions.parse("calendar", name).adjust(days, roll), name


def _listed_schedule(data: Element, setting: Setting) -> Entry:
    """The rules that give exactly the listed dates."""
    days, calendar = _listed_dates(data, setting)
    if len(days) < 2:
        raise data.fault("it needs at least two dates")
    months = min(max(round(float(np.median(np.diff(days)[1:-1] if len(days) > 3 else np.diff(days))) / 30.44), 1), 120)
    frequency = "once" if len(days) == 2 else f"{months}M"
    usual = {"start": to_date(days[0]), "end": to_date(days[-1]), "frequency": frequency, "calendar": calendar}
    stubs = [{}, {"first_regular": to_date(days[1]), "last_regular": to_date(days[-2])}][: 1 + (len(days) > 3)]
    rolls = ("modified following", "following", "unadjusted")
    for regular, roll, stub, end_of_month in product(stubs, rolls, STUBS, (False, True)):
        leg = usual | regular | {"roll": roll, "stub": stub, "end_of_month": end_of_month}
        if days[-1] - days[0] > 4 * (roll != "unadjusted") and np.array_equal(schedule(leg, setting), days):
            return leg
    raise data.fault("these dates follow no regular schedule on their calendar")


def steps(parent: Element, tag: str, starts: Callable[[], Days]) -> Any:
    """None, one value, or a list with one for each period. A dated value holds for the periods from its date on."""
    elements = parent.each(tag)
    values, dates = (
        [each.required(number) for each in elements],
        [each.attribute("startDate", date) for each in elements],
    )
    if any(dates[1:]):
        days = [to_day(day) for day in dates[1:] if day]
        if len(days) < len(dates) - 1 or days != sorted(days):
            raise parent.fault("every value after the first needs a startDate, and the dates must rise")
        values = [values[i] for i in np.searchsorted(days, starts(), side="right")]
    return values if len(set(values)) > 1 else next(iter(values), None)


def read_leg(data: Element, setting: Setting) -> Entry:
    kind, leg = data["LegType"].required(_leg_type), read_schedule(data["ScheduleData"], setting)

    def starts() -> Days:
        return schedule(leg, setting)[:-1]

    leg["side"] = "pay" if data["Payer"].required(parse_boolean) else "receive"
    leg["currency"] = data["Currency"].required(parse_currency)
    leg["day_count"] = data["DayCounter"].required(_day_count)
    if data["DayCounter"].text == "30/360":  # In ORE, this alone is the US rule.
        leg["day_count"] = "30U/360"
    leg["payment_lag"] = data["PaymentLag"].optional(parse_lag, 0)
    roll = data["PaymentConvention"].optional(parse_roll, "following")
    leg["payment_roll"] = None if leg["payment_lag"] else roll  # A lag counts business days, whatever the roll.
    leg["payment_calendar"] = data["PaymentCalendar"].optional(partial(calendar_name, setting))
    leg |= _notionals(data, starts)
    if kind == "Fixed":
        if (rate := steps(data["FixedLegData"]["Rates"], "Rate", starts)) is None:
            raise data["FixedLegData"]["Rates"].fault("it is missing")
        leg["rate"] = rate
    else:
        leg |= _floating(data[f"{kind}LegData"], starts, setting)
        if kind == "Floating" and not leg["payment_calendar"] and index_of(leg, setting).is_overnight:
            stated = BUILT_IN.get(leg["index"], {}) | dict(setting.conventions.indices.get(leg["index"], {}))
            leg["payment_calendar"] = stated.get("fixing_calendar", stated["calendar"])  # And not the schedule's.
    return {key: value for key, value in leg.items() if value is not None}


def _notionals(data: Element, starts: Callable[[], Days]) -> Entry:
    notionals, reset = data["Notionals"], data["Notionals"]["FXReset"]
    notional = steps(notionals, "Notional", starts)
    exchange = [name for name, tag in _EXCHANGES.items() if notionals["Exchanges"][tag].optional(parse_boolean)]
    if reset:
        if isinstance(notional, list):
            raise notionals.fault("a notional that resets can state only that of its first period")
        return {
            "notional": reset["ForeignAmount"].required(number),
            "notional_currency": reset["ForeignCurrency"].required(parse_currency),
            "fx_fixing": reset["FXIndex"].required(str),
            "fx_fixing_lag": reset["FixingDays"].optional(parse_lag),
            "first_notional": notional,
            "exchange": sorted({*exchange, "interim"}),
        }
    if notional is None:
        raise notionals.fault("it is missing")
    for each in data["Amortizations"].each("AmortizationData"):
        notional = _amortized(each, notional if isinstance(notional, list) else [notional], starts())
    return {"notional": notional, "exchange": exchange or None}


def _amortized(data: Element, stated: list[float], starts: Days) -> list[float]:
    kind, value = data["Type"].required(_amortization), data["Value"].required(number)
    first, last = (data[tag].optional(lambda text: to_day(date(text))) for tag in ("StartDate", "EndDate"))
    gap = data["Frequency"].optional(Tenor.parse, Tenor())
    data["Underflow"].expect(parse_boolean, False)
    notionals, due = (stated + stated[-1:] * len(starts))[: len(starts)], None
    for i, start in enumerate(starts.tolist()[1:], 1):
        if (first or EARLIEST) <= start < (last or LATEST) and (due is None or start > due):
            base = {"FixedAmount": 1.0, "RelativeToInitialNotional": stated[0]}.get(kind, notionals[i - 1])
            notionals[i] = max(notionals[i - 1] - value * base, 0.0)
            due = gap.after(np.array([start])).item() - 4  # Days to spare for a date that was adjusted.
        elif due is not None:
            notionals[i] = notionals[i - 1]
    return notionals


def _floating(data: Element, starts: Callable[[], Days], setting: Setting) -> Entry:
    """With the keys of a structured coupon too, which only some products can take."""
    lists = {"spread": "Spread", "gearing": "Gearing", "cap_rate": "Cap", "floor_rate": "Floor"}
    leg = {key: steps(data[f"{tag}s"], tag, starts) for key, tag in lists.items()}
    if data.tag == "CMSLegData":
        leg["index"], leg["cms_tenor"] = data["Index"].required(partial(_swap_index, setting))
    else:
        leg["index"] = data["Index"].required(setting.conventions.index).name
    for tag in ("NakedOption", "LocalCapFloor"):
        data[tag].expect(parse_boolean, False)
    index = setting.conventions.index(leg["index"])
    if index.is_overnight and "cms_tenor" not in leg:
        data["IsInArrears"].expect(parse_boolean, True)
        data["FixingDays"].expect(parse_lag, 0)
        data["HasSubPeriods"].expect(parse_boolean, False)
        if leg["spread"]:
            data["IncludeSpread"].expect(parse_boolean, False)
        data.dismiss("IncludeSpread")
        lookback = data["Lookback"].optional(parse_lag) or None
        return leg | {
            "lookback": lookback,
            "observation_shift": lookback and True,
            "lockout": data["RateCutoff"].optional(parse_lag) or None,
            "averaging": data["IsAveraged"].optional(parse_boolean) or None,
        }
    leg["in_arrears"] = data["IsInArrears"].optional(parse_boolean) or None
    lag = data["FixingDays"].optional(parse_lag)
    leg["fixing_lag"] = None if lag == (index.spot_lag if "cms_tenor" in leg else index.fixing_lag) else lag
    data["Lookback"].expect(parse_lag, 0)
    data["RateCutoff"].expect(parse_lag, 0)
    averaged, inside = (data[tag].optional(parse_boolean) for tag in ("IsAveraged", "IncludeSpread"))
    if data["HasSubPeriods"].optional(parse_boolean):
        return leg | (
            {"averaging": True} if averaged else {"compounding": "straight" if inside else "spread exclusive"}
        )
    return leg


def _swap_index(setting: Setting, text: str) -> tuple[str, str]:
    """ORE keeps a swap index's floating rate in its conventions. Here it is that which has the currency's vols."""
    if not (match := re.fullmatch(r"([A-Z]{3})-CMS-(\d+[YM])", text.upper())):
        raise ValueError(f"{shown(text)} is not a swap index such as EUR-CMS-10Y")
    own = [index.name for index in setting.with_vols if index.currency == match[1]]
    if len(own) != 1:
        raise ValueError(f"{text} needs swaption vols on exactly one {match[1]} index, whose swaps it then follows")
    return own[0], match[2]
