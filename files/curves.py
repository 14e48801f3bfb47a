"""The job's tables `[curves.INDEX]` and `[discounting]`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from ..nodes.calibration.bootstrap import Bootstrap, define_curve
from ..nodes.dates.indices import DISCOUNTING, Index, index_name
from ..nodes.products.trades import Past
from .conventions import CalendarSettings, IndexSettings
from .quotes import Quotes
from .settings import Blame, Currency, Patterns, Section


class CurveSettings(Section):
    quotes: Patterns
    interpolation: Literal["log-linear"] = "log-linear"


class CurveKeys(Section):
    calendars: dict[str, CalendarSettings] = Field(default_factory=dict)
    indices: dict[str, IndexSettings] = Field(default_factory=dict)
    discounting: dict[Currency, str] = Field(default_factory=dict)
    curves: dict[str, CurveSettings] = Field(default_factory=dict)


@dataclass(frozen=True)
class Discounting:
    """Which curve discounts each currency: the one that the job names, or else its overnight curve."""

    curves: Mapping[str, Index]
    """By their keys in the job."""
    stated: Mapping[str, str]

    def of(self, currency: str) -> str:
        own = [index for index in self.curves.values() if index.currency == currency]
        if currency in self.stated:
            if (name := index_name(self.stated[currency])) not in [index.name for index in own]:
                raise ValueError(f"{self.stated[currency]} is not one of the job's {currency} curves")
            return name
        overnight = [index.name for index in own if index.is_overnight]
        usual = overnight if len(overnight) == 1 else [name for name in overnight if name in DISCOUNTING]
        if len(usual) != 1:
            count = "several overnight curves" if overnight else "no overnight curve"
            raise ValueError(
                f"the job has {count} to discount {currency}; define one, or name a curve in [discounting]"
            )
        return usual[0]


def define_curves(
    settings: Mapping[str, CurveSettings], discounting: Discounting, quotes: Quotes, past: Past, blame: Blame
) -> list[Bootstrap]:
    discount = {}
    for key, index in discounting.curves.items():
        with blame("curves", key):
            discount[key] = discounting.of(index.currency)
    curves: dict[str, Bootstrap] = {}
    for key, index in sorted(discounting.curves.items(), key=lambda item: item[1].name != discount[item[0]]):
        with blame("curves", key, "quotes"):
            curves[index.name] = define_curve(
                index, quotes.select(settings[key].quotes), curves.get(discount[key]), past
            )
    return list(curves.values())
