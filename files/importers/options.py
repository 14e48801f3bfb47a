"""Legs with exercise dates, as a swaption or a Bermudan where they are one, and else as a callable."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...nodes.arrays import Days
from ...nodes.dates.days import to_date
from ..groups import Setting, TermError
from .shared import Entry, fixed_and_floating, flat_terms, leg_calendar, schedule

UNPAID_PREMIUM = "a premium that is still to be paid cannot be valued with its option; book it apart"

_IN_CALLABLES = {"cap_rate": "cap", "floor_rate": "floor"}
_LONGEST_NOTICE = 260


def swaption(legs: Sequence[Entry], exercises: Sequence[int], position: str, settled: str, setting: Setting) -> Entry:
    """An exercise enters the periods that start on or after its date."""
    if settled != "par yield":
        with suppress(TermError):
            return _flat(legs, exercises, setting) | {"position": position}
        return callable_swap(legs, exercises, {"right": "enter", "position": position}, setting)
    if len(exercises) > 1:
        raise TermError("exercise dates", "only a European can be settled by par yield")
    return _flat(legs, exercises, setting) | {"position": position, "settled": settled}


def callable_swap(legs: Sequence[Entry], exercises: Sequence[int], right: Entry, setting: Setting) -> Entry:
    live, entered = _entered(legs, exercises, setting)
    exercise = right | {"dates": list(map(to_date, entered)), "notice": _notice(legs[0], live, entered, setting)}
    renamed = [{_IN_CALLABLES.get(key, key): value for key, value in leg.items()} for leg in legs]
    return {"type": "callable", "legs": renamed, "exercise": exercise}


def _entered(legs: Sequence[Entry], exercises: Sequence[int], setting: Setting) -> tuple[Days, Days]:
    """The exercise dates that are left, or the first if none is; and the start of the swap that each enters."""
    live = np.array(sorted({day for day in exercises if day > setting.as_of}) or [min(exercises)])
    dates = [schedule(leg, setting) for leg in legs]
    first, *others = (days[np.minimum(np.searchsorted(days, live), len(days) - 1)] for days in dates)
    if any((each != first).any() for each in others) or first[-1] == dates[0][-1]:
        raise TermError("exercise dates", "each must be followed by a day on which a period of every leg starts")
    return live, first


def _notice(leg: Entry, live: Days, entered: Days, setting: Setting) -> int:
    calendar = leg_calendar(leg, setting)
    for days in range(_LONGEST_NOTICE + 1):
        if (calendar.advance(entered, -days) == calendar.adjust(live, "following")).all():
            return days
    raise TermError("exercise dates", "each must lie the same number of business days before the period that it enters")


def _flat(legs: Sequence[Entry], exercises: Sequence[int], setting: Setting) -> Entry:
    fixed, floating = fixed_and_floating(legs, "a swaption")
    terms = flat_terms((fixed, floating), ("index", "rate", "spread"), "a swaption", setting) | {"side": fixed["side"]}
    for prefix, leg in (("fixed", fixed), ("float", floating)):
        terms |= {f"{prefix}_frequency": leg["frequency"], f"{prefix}_day_count": leg["day_count"]}
    live, entered = _entered(legs, exercises, setting)
    dates = [schedule(leg, setting) for leg in (fixed, floating)]
    if entered[0] > dates[0][0]:
        unadjusted = schedule(fixed | {"roll": "unadjusted"}, setting)
        terms |= {"start": to_date(unadjusted[abs(unadjusted - entered[0]).argmin()]), "first_regular": None}
        for leg, days in zip((fixed, floating), dates, strict=True):
            if not np.array_equal(schedule(terms | {"frequency": leg["frequency"]}, setting), days[days >= entered[0]]):
                raise TermError("exercise dates", "the periods after the first one make no regular swap")
    if len(live) == 1:
        return terms | {"type": "swaption", "expiry": to_date(live[0])}
    lag = _notice(terms, live, entered, setting)
    if lag > 30 or not np.array_equal(entered, dates[0][:-1][dates[0][:-1] >= entered[0]]):
        raise TermError("exercise dates", "a Bermudan has one shortly before every fixed period")
    return terms | {"type": "bermudan", "spot_lag": lag}
