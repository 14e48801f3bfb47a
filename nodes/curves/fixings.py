"""The published past values of one index."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Days, Floats


@dataclass(frozen=True)
class Fixings:
    days: Days = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    """Sorted, and none after `as_of`."""
    values: Floats = field(default_factory=lambda: np.empty(0))

    def on(self, days: Days) -> Floats:
        """NaN where there is none."""
        if len(self.days) == 0:
            return np.full(len(days), np.nan)
        position = np.minimum(np.searchsorted(self.days, days), len(self.days) - 1)
        return np.where(self.days[position] == days, self.values[position], np.nan)

    def since(self, first: int) -> "Fixings":
        kept = self.days >= first
        return Fixings(self.days[kept], self.values[kept])
