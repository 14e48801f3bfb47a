"""CVA and DVA from a profile, with default independent of the exposure (Xiong (536))."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..arrays import Days, Floats
from ..curves.credit import Credit
from ..engines.simulation.draws import standard_error


@dataclass(frozen=True)
class Estimate:
    """A mean over paths, kept by replicate so that sums and differences keep an honest error."""

    sums: Floats
    """[..., replicate]"""
    paths: Floats
    """[replicate]"""

    @classmethod
    def of(cls, profile: xr.Dataset) -> "Estimate":
        """[side, date]: the EPE, and the ENE."""
        return cls(profile["sums"].to_numpy(), profile["paths"].to_numpy())

    @property
    def mean(self) -> Floats:
        return np.asarray(self.sums.sum(axis=-1) / self.paths.sum())

    @property
    def error(self) -> Floats:
        return standard_error(self.sums, self.paths)

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.sums - other.sums, self.paths)

    def adjustments(self, losses: Floats) -> "Estimate":
        """[side]: the CVA and the DVA, from `losses[side, date]`."""
        return Estimate((self.sums * losses[:, :, None]).sum(axis=1), self.paths)


def expected_losses(credit: Credit | None, as_of: int, dates: Days) -> Floats:
    """The share of each date's exposure that is lost: a default since the date before meets this one's."""
    if credit is None:
        return np.full(len(dates), np.nan)
    return np.asarray((credit.recovery[0] - 1) * np.diff(credit.survival(np.append(as_of, dates))[:, 0]))
