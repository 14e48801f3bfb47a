"""The shifted lognormal market model on the forwards of the discount curve.

Forward k spans period k of a grid, and `F + shift` is lognormal. It keeps diffusing through its own period, with a vol
that falls linearly to zero, and so ends as the overnight rate compounded over it (Lyashenko and Mercurio, "Looking
Forward to Backward-Looking Rates").

The model is written for zero bonds over the numeraire, each divided by today's price. These `bonds` are martingales
that start at one, and with `level = (F + shift) / (F(0) + shift)`,

    bonds[k] / bonds[k + 1] = 1 + share[k] * (level[k] - 1).

Between the dates of the grid a bond is linear in its two neighbours, which leaves it a martingale (Bloomberg,
"Overview of Models for Interest Rate Derivatives in DLIB", A.3). Inside the running period, the earlier neighbour is
made from a twin of the running forward whose vol does not fall, so that no stub rate freezes early.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints
from ...jit import kernel


@dataclass(frozen=True)
class Timeline:
    """In years, from zero."""

    grid: Floats
    """[forward + 1]: the bounds of the periods."""
    knots: Floats
    """[span + 1]: between these, vols are constant. They hold every date of the grid."""

    @property
    def forwards(self) -> int:
        return len(self.grid) - 1

    @property
    def spans(self) -> int:
        return len(self.knots) - 1

    @cached_property
    def lengths(self) -> Floats:
        return np.diff(self.grid)

    @cached_property
    def running(self) -> Ints:
        """[span]: the forward whose period holds it."""
        return self.locate(self.knots[1:])[0]

    @cached_property
    def ahead(self) -> Ints:
        """[span, forward]: how many periods lie between the two. It is negative for a forward that has ended."""
        return np.arange(self.forwards) - self.running[:, None]

    def period(self, time: float) -> int:
        """It holds its end and not its start."""
        return int(self.grid[1:-1].searchsorted(time))

    def locate(self, times: Floats) -> tuple[Ints, Floats]:
        """The period of each time, and the share of it that has passed."""
        period = self.grid[1:-1].searchsorted(times)
        return period, (times - self.grid[period]) / self.lengths[period]

    def spread(self, times: Floats, amounts: Floats, row: Ints, seen: Floats) -> Floats:
        """Amounts of the bonds to some times, as amounts of those of the grid, summed by row: [row, forward + 1].

        `seen[row]` is when they are valued. Before the period that runs then, that period's line is continued.
        """
        return _spread(self.grid, times, amounts, row, seen)

    def until(self, times: Floats) -> Floats:
        """The years of each span that lie before each time: [time, span]."""
        return np.diff(np.minimum(self.knots, times[:, None]), axis=1)


@kernel
def _spread(grid: Floats, times: Floats, amounts: Floats, row: Ints, seen: Floats) -> Floats:
    total, k = np.zeros((len(seen), len(grid))), 0
    for i in range(len(times)):
        time = max(times[i], seen[row[i]])
        while k > 0 and time <= grid[k]:
            k -= 1
        while k < len(grid) - 2 and time > grid[k + 1]:
            k += 1
        passed = (times[i] - grid[k]) / (grid[k + 1] - grid[k])
        total[row[i], k] += amounts[i] * (1 - passed)
        total[row[i], k + 1] += amounts[i] * passed
    return total


@dataclass(frozen=True)
class Dynamics:
    timeline: Timeline
    share: Floats
    """[forward]: `length * (F + shift) / (1 + length * F)`. At 1, its most, the model is Gaussian."""
    vol: Floats
    """[span, forward]: of `bonds[k] / bonds[k + 1]` today, before any fall. That of `level` is this over `share`."""
    loadings: Floats
    """[periods ahead, factor]: rows of length one, whose products are the correlations."""

    @property
    def factors(self) -> int:
        return int(self.loadings.shape[1])

    @cached_property
    def exposure(self) -> Floats:
        """[span, forward, factor]: `vol` along each factor."""
        ahead = self.timeline.ahead
        return np.asarray((self.vol * (ahead >= 0))[:, :, None] * self.loadings[np.maximum(ahead, 0)])

    @property
    def numeraire_deviation(self) -> float:
        """Of the logarithm of the last bond, over its life."""
        return float(np.sqrt(np.diff(self.timeline.knots) @ (self.exposure.sum(axis=1) ** 2).sum(axis=1)))

    def reaching(self, horizon: float) -> "Dynamics":
        """With just the forwards that start before a time. Further ones repeat the last."""
        timeline = self.timeline
        length = timeline.lengths[-1]
        more = timeline.grid[-1] + length * np.arange(1, np.ceil((horizon - timeline.grid[-1]) / length) + 1)
        grid, knots = np.append(timeline.grid, more), np.append(timeline.knots, more)
        grid = grid[: max(int(np.searchsorted(grid, horizon)), 1) + 1]
        own = Timeline(grid, knots[knots <= grid[-1]])
        span = np.minimum(np.arange(own.spans), timeline.spans - 1)
        forward = np.minimum(np.arange(own.forwards), timeline.forwards - 1)
        return Dynamics(own, self.share[forward], self.vol[np.ix_(span, forward)], self.loadings[forward])

    def packed(self) -> Floats:
        timeline = self.timeline
        arrays = timeline.grid, timeline.knots, self.share, self.vol.ravel(), self.loadings.ravel()
        return np.concatenate([[timeline.forwards, timeline.spans], *arrays])

    @classmethod
    def unpacked(cls, numbers: Floats) -> "Dynamics":
        forwards, spans = numbers[:2].astype(np.int64)
        cuts = np.cumsum([forwards + 1, spans + 1, forwards, spans * forwards])
        grid, knots, share, vol, loadings = np.split(numbers[2:].copy(), cuts)
        return cls(Timeline(grid, knots), share, vol.reshape(spans, forwards), loadings.reshape(forwards, -1))
