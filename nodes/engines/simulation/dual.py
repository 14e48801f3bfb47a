"""The dual upper bound on an option's value, by Andersen and Broadie's nested simulation.

Along an outer path, inner paths give the true edge of each exercise over following the rule from the next one on. The
gap between the bounds is the mean of the most that a holder who knew the path could gain by those edges. Noise in the
inner means only widens it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...arrays import Floats, Ints
from ...models.model import Sampling
from .draws import INNER, OUTER, REPLICATES, replicate_of
from .paths import Paths, PathSet
from .regression import edges, follow
from .walk import Walk


@dataclass(frozen=True, kw_only=True)
class _Branches(Paths):
    """Paths that follow an outer path, and leave it with the first step that starts at or after `time`."""

    are_sample: ClassVar[bool] = False

    outer: Paths
    trunk: Ints
    """[path]: its outer path."""
    time: float

    def shocks(self, times: Floats) -> Iterator[Floats]:
        before = 0.0
        for time, outer, inner in zip(times, self.outer.shocks(times), super().shocks(times), strict=True):
            yield outer.take(self.trunk, axis=1) if before < self.time - 1e-9 else inner
            before = time


def duality_gap(
    path_set: PathSet, sampling: Sampling, times: Floats, rule: Floats, walk: Callable[[Paths], Walk]
) -> tuple[float, float]:
    """The gap and its standard error. `times` are those of the exercises.

    Each outer path takes one whole replicate of a block of inner paths, and so keeps the evenness of Sobol's points.
    """
    groups, count = -(-sampling.outer_paths // REPLICATES), REPLICATES * 2 * -(-sampling.inner_paths // 2)
    outer, trunk, gaps = path_set.motion(OUTER, 0, groups * REPLICATES), replicate_of(0, count), []
    for group in range(groups):
        inner = path_set.motion(INNER + group, 0, count)
        best, lost = np.full(REPLICATES, -np.inf), np.zeros(REPLICATES)
        for j, time in enumerate(times.tolist()):
            own = walk(_Branches(**vars(inner), outer=outer, trunk=trunk + group * REPLICATES, time=time))
            gain, (stop, hedged) = np.vstack([own.gain, np.zeros(count)]), follow(own, rule, j + 1)
            edge = np.bincount(trunk, gain[j] - gain[stop, np.arange(count)] + hedged) * REPLICATES / count
            used = edges(own, rule, j)[1][: 2 * REPLICATES : 2]
            best, lost = np.maximum(best, np.where(used, 0.0, edge) - lost), lost + np.where(used, edge, 0.0)
        gaps.append(np.maximum(best, -lost))
    every = np.concatenate(gaps)
    return float(every.mean()), float(every.std(ddof=1) / np.sqrt(len(every)))
