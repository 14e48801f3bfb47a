"""The survival of one name under many scenarios."""

from dataclasses import dataclass
from typing import ClassVar

from ..arrays import Days, Floats
from .curve import Curve


@dataclass(frozen=True)
class Credit:
    """The hazard rate is constant between pillars, and past the last one. A `Need` of it reads a span of dates."""

    section: ClassVar[str] = "credit"

    curve: Curve
    recovery: Floats
    """[scenario]"""

    def survival(self, days: Days) -> Floats:
        """[day, scenario]"""
        return self.curve.discount(days)
