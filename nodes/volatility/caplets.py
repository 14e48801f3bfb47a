"""Caplet volatilities: constant between the last fixings of the quoted caps, and linear in strike."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arrays import Days, Floats
from ..dates.days import years
from .smiles import Nodes, Smile


@dataclass(frozen=True)
class CapletVols:
    section: ClassVar[str] = "cap_vols"

    last_fixings: Days
    """[node]: a caplet takes the smile of the first node that is not before its own last fixing."""
    shift: float | None
    """None if the vols are normal."""
    nodes: Nodes

    def smile(self, last_fixing: Days) -> Smile:
        count = len(last_fixing)
        node = np.minimum(np.searchsorted(self.last_fixings, last_fixing), len(self.last_fixings) - 1)
        level, shift = np.zeros((count, self.nodes.table.shape[1])), np.full(count, self.shift or 0.0)
        return Smile(self.shift is not None, shift, level, self.nodes, node.reshape(-1, 1), np.ones((count, 1)))


def variance_time(as_of: int, first_fixing: Days, last_fixing: Days) -> Floats:
    """The variance of a rate over its squared vol. The vol falls linearly to zero from the first to the last fixing."""
    before, total = (np.maximum(years(as_of, days), 0.0) for days in (first_fixing, last_fixing))
    length = np.maximum(last_fixing - first_fixing, 1) / 365.0
    return np.asarray(before + (total - before) ** 3 / (3 * length**2))
