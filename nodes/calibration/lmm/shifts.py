"""The decoupled calibration of shifts (DLIB 3.3): from each smile to a skew, and from the skews to the forwards.

The second step is linear least squares, with no forward's skew below that of the Gaussian model. It reads the vols only
through the weights of the forwards in each rate, so it moves smoothly with them.
"""

import numpy as np
import scipy  # It loads `linalg` on first use, which spares other jobs a tenth of a second.

from ...arrays import Floats
from ...models.lmm.dynamics import Timeline
from ...models.lmm.rates import Laws
from .problem import Problem

ERROR = 1.0
"""The error expected in the skew, 1 / (rate + shift), of a rate of weight one and of average time value."""
ROUGHNESS = 8.0
"""The change expected in the forwards' skew while the logarithm of one plus their maturity rises by one."""
STEEPEST = 400.0
WIDEST = 0.8
"""The lognormal deviation of a swap rate up to which its formula holds, and paths sample its tail."""


def market_skews(problem: Problem) -> Floats:
    """By least squares. The normal vol of a shifted lognormal rate goes as x / log(1 + x), with x = skew * offset."""
    offset, weight = problem.offset, problem.for_skew / np.maximum(problem.for_skew.sum(axis=1), 1)[:, None]
    logs, skew = np.log(problem.deviation), np.zeros(len(offset))
    low, high = -0.9 / np.maximum(offset.max(axis=1), 1e-3), 0.95 / np.maximum(-offset.min(axis=1), 1e-3)
    for _ in range(8):
        x = skew[:, None] * offset
        small = np.abs(x) < 1e-4
        y = np.where(small, 1.0, x)
        shape = np.where(small, x / 2, np.log(y / np.log1p(y)))
        slope = offset * np.where(small, 0.5, 1 / y - 1 / ((1 + y) * np.log1p(y)))
        slope -= (weight * slope).sum(axis=1, keepdims=True)
        change = (weight * slope * (logs - shape)).sum(axis=1) / ((weight * slope**2).sum(axis=1) + 1e-16)
        skew = np.clip(skew + change, low, high)
    return skew


def tamed(problem: Problem, skews: Floats) -> Floats:
    """Skews held below `WIDEST` over the deviation, smoothly. A basket of caplets alone has an exact formula."""
    if (problem.rates.end - problem.rates.start).max() < 1.1:
        return skews
    return np.asarray(skews / (1 + (skews * problem.deviation.mean(axis=1) / WIDEST) ** 8) ** (1 / 8))


def fitted_shares(problem: Problem, skews: Floats, laws: Laws) -> Floats:
    """A rate counts by its weight and the square of its time value, as an error in its skew does in its prices."""
    timeline = problem.rates.timeline
    size = problem.rates.annuity.sum(axis=1) * problem.deviation.mean(axis=1)
    precision = problem.for_skew.any(axis=1) * problem.weight * size**2 / np.mean(size**2) / ERROR**2
    design = laws.pull / timeline.lengths
    normal = _roughness(timeline) + (design.T * precision) @ design
    root = np.linalg.cholesky(normal)
    wanted = scipy.linalg.solve_triangular(root, (design.T * precision) @ (skews - laws.gaussian_skew), lower=True)
    from scipy.optimize import nnls  # It is slow to import, and few jobs need it.

    excess = nnls(root.T, wanted, maxiter=50 * len(root))[0]
    return np.asarray(1 / (1 + np.minimum(excess, STEEPEST) / timeline.lengths))


def _roughness(timeline: Timeline) -> Floats:
    """The penalty on the differences of neighbouring forwards, and a faint one on their level."""
    count = timeline.forwards
    changes = np.diff(np.eye(count), axis=0) / (ROUGHNESS * np.sqrt(np.diff(np.log1p(timeline.grid[:-1]))))[:, None]
    return np.asarray(changes.T @ changes + np.eye(count) / (count * STEEPEST**2))
