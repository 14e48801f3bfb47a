"""The job's tables `[calendars.NAME]` and `[indices.NAME]`, which add to the built-in conventions or amend them."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator

from ..nodes.dates.calendars import Calendar, find_calendar
from ..nodes.dates.days import to_day
from ..nodes.dates.indices import FIELDS, Conventions, Index
from .settings import Blame, Date, Section, unknown_key


class CalendarSettings(Section):
    base: str = "WEEKENDS"
    holidays: tuple[Date, ...] = ()
    business_days: tuple[Date, ...] = ()
    """Holidays of the base on which this calendar is open."""

    def calendar(self, defined: Mapping[str, Calendar]) -> Calendar:
        if weekend := [day for day in self.business_days if day.weekday() > 4]:
            raise ValueError(f"{weekend[0]} falls on a weekend, which cannot be opened")
        closed = {*find_calendar(self.base, defined).closed_days, *map(to_day, self.holidays)}
        return Calendar.closed_on(closed - set(map(to_day, self.business_days)))


def _known_fields(settings: dict[str, Any]) -> dict[str, Any]:
    for key in settings:
        if key not in FIELDS:
            raise unknown_key(key, FIELDS)
    return settings


IndexSettings = Annotated[dict[str, Any], AfterValidator(_known_fields)]


def find_indices(section: str, keys: Iterable[str], conventions: Conventions, blame: Blame) -> dict[str, Index]:
    """The index that each key of a table of the job names."""
    found: dict[str, Index] = {}
    for key in keys:
        with blame(section, key):
            index = conventions.index(key)
            if index in found.values():
                raise ValueError(f"{index.name} is given twice")
            found[key] = index
    return found
