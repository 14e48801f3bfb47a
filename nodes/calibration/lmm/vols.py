"""The free parameters of the vols and correlations, what is expected of them, and the derivatives of variances by them.

The vol of forward k in a span is `shape * exp(scaling[k] + surface)`. The shape is flat, stated or abcd. The surface is
constant between expiries and linear in the time to the forward's start, so without the scalings a surface that is
constant in time gives a time-homogeneous model.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...arrays import Floats, Ints, bracket
from ...jit import summing_kernel
from ...models.lmm.correlation import Correlation, loadings
from ...models.lmm.dynamics import Dynamics, Timeline
from ...models.lmm.parameters import Structure
from ...models.lmm.rates import Sensitivities

ABCD, CORRELATION, EXTRAS = slice(0, 4), slice(4, 6), 6
"""Places in the vector of parameters. The scalings follow, and then the surface, bucket after bucket."""

BY_TIME, BY_FORWARD, LOCAL = 0.2, 0.1, 0.15
"""The change expected in the logarithm of the vol while that of one plus the time in question rises by one: the date,
the forward's start, and within one bucket the time left to that start."""
AT_TIME, AT_FORWARD = 0.1, 0.1
"""What one bucket or one forward is expected to differ by on its own. It lets a bump of one quote stay local."""
HUMP, DRIFTING_HUMP, HUMP_YEARS = 0.3, 0.25, 4.0
"""The size expected of the smooth shape along the time left, of its change with the date, and its scale."""
_FREE, _FREE_CORRELATION = 1.5, 1.0
"""The change expected in the level or a parameter of abcd, and in one of the correlation."""
_NODES = np.array([0, 0.5, 1, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30, 40, 60, 100])
_CLOSEST = 1.09
"""Expiries that differ by a smaller factor share a bucket."""
_GAUSS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)


def stretched(values: tuple[float, ...], count: int) -> Floats:
    return np.array(values, dtype=np.float64)[np.minimum(np.arange(count), len(values) - 1)]


@dataclass(frozen=True)
class Family:
    """All the dynamics that a structure allows on one curve."""

    structure: Structure
    timeline: Timeline
    period: float
    discount: Floats
    """[forward + 1]"""
    expiries: Floats
    level: float
    """A typical normal vol, around which the parameters are centred."""
    fits_correlation: bool

    @cached_property
    def growth(self) -> Floats:
        """[forward]: one plus the interest of its period."""
        return np.asarray(self.discount[:-1] / self.discount[1:])

    @cached_property
    def first_shares(self) -> Floats:
        """Those of the stated shifts, or else of the Gaussian model."""
        if not self.structure.shift:
            return np.ones(self.timeline.forwards)
        shift = stretched(self.structure.shift, self.timeline.forwards)
        return np.asarray(np.minimum((self.growth - 1 + self.timeline.lengths * shift) / self.growth, 1.0))

    @cached_property
    def _surface(self) -> tuple[Floats, Floats, Ints, Ints, Floats]:
        """The times of buckets and nodes; each span's bucket; by [span, forward] a node and the next one's weight."""
        timeline, ends = self.timeline, [0.0]
        for expiry in self.expiries.tolist() if self._has_surface else ():
            ends += [expiry] * (expiry > _CLOSEST * ends[-1] + 0.02)
        starts = np.array(ends[:-1] or [0.0])
        nodes = _NODES[(self.period <= _NODES) | (_NODES == 0)]
        nodes = nodes[: np.searchsorted(nodes, timeline.forwards * self.period) + 1 if self._has_surface else 2]
        lower, _, weight = bracket(nodes, np.clip(timeline.ahead * self.period, 0, nodes[-1] - 1e-9).ravel())
        bucket = np.searchsorted(starts, timeline.knots[:-1] + np.diff(timeline.knots) / 2) - 1
        return starts, nodes, bucket, lower.reshape(timeline.ahead.shape), weight.reshape(timeline.ahead.shape)

    @property
    def _has_surface(self) -> bool:
        return self.structure.volatility == "piecewise" and not self.structure.sigma

    @property
    def size(self) -> int:
        return EXTRAS + self.timeline.forwards + len(self._surface[0]) * len(self._surface[1])

    def priors(self) -> list[Floats]:
        """For each stage of the fit, the covariance expected of the parameters. It is zero for those that are held.

        The fit pays for a departure by its square in this measure.
        abcd is fitted first and its scalings second (Xiong 11.7.2). Where the co-terminals decide the scalings, abcd
        stays free to serve the other instruments (11.7.3).
        """
        structure, last = self.structure, EXTRAS + self.timeline.forwards
        prior = np.zeros((self.size, self.size))
        prior[CORRELATION, CORRELATION] = (
            _FREE_CORRELATION**2 * np.diag(structure.free_correlation) * self.fits_correlation
        )
        stages = []
        if structure.volatility == "abcd" and None in structure.abcd:
            stages.append(prior.copy())
            stages[0][ABCD, ABCD] = _FREE**2 * np.diag([value is None for value in structure.abcd])
            prior = stages[0].copy() if structure.coterminals else prior
        if not (structure.sigma or structure.scalings):
            starts, along = self.timeline.grid[:-1], BY_FORWARD if self._has_surface else HUMP
            own = along**2 * _brownian(starts) + AT_FORWARD**2 * np.eye(len(starts))
            prior[EXTRAS:last, EXTRAS:last] = _FREE**2 + own
        if self._has_surface:
            starts, nodes = self._surface[:2]
            time, alone, place = _brownian(starts), np.eye(len(starts)), np.log1p(nodes / HUMP_YEARS)
            prior[last:, last:] = (
                np.kron(BY_TIME**2 * time + AT_TIME**2 * alone, np.ones((len(nodes), len(nodes))))
                + np.kron(HUMP**2 + DRIFTING_HUMP**2 * time, np.exp(-0.5 * (place[:, None] - place) ** 2))
                + np.kron(LOCAL**2 * alone, _brownian(nodes))
            )
        return stages if stages and structure.scalings else [*stages, prior]

    def abcd(self, free: Floats) -> Floats:
        level = self.level / float(np.mean(self._unit(self.first_shares) / self.timeline.lengths))
        fitted = level * (free[0] - 0.1), level * (0.2 + free[1] / 2), 0.5 * np.exp(free[2]), level * np.exp(free[3])
        return np.array([own if held is None else held for own, held in zip(fitted, self.structure.abcd, strict=True)])

    def _unit(self, share: Floats) -> Floats:
        """From a vol as it is stated to the model's."""
        return share if self.structure.lognormal else np.asarray(self.timeline.lengths / self.growth)

    def _shape(self, free: Floats) -> tuple[Floats, Floats]:
        """[span, forward], with the derivatives of its logarithm by the parameters of abcd."""
        structure, timeline = self.structure, self.timeline
        slopes = np.zeros((4, *timeline.ahead.shape))
        if structure.sigma:
            rows = np.array([stretched(row, timeline.forwards) for row in structure.sigma])
            return rows[np.minimum(timeline.running, len(rows) - 1)], slopes
        if structure.volatility != "abcd":
            return np.full(timeline.ahead.shape, self.level), slopes
        # The root mean square over the span keeps the variances of Xiong (593).
        a, b, c, d = self.abcd(free)
        level = self.level / float(np.mean(self._unit(self.first_shares) / timeline.lengths))
        time = timeline.knots[:-1, None] + np.diff(timeline.knots)[:, None] * (_GAUSS + 1) / 2
        left = np.maximum(timeline.grid[:-1, None] - time[:, None, :], 0.0)
        decay = np.exp(-c * left)
        vol = (a + b * left) * decay + d
        square = vol**2 @ _GAUSS_WEIGHTS
        moves = level * decay, level / 2 * left * decay, -c * left * (vol - d), d
        slopes = np.stack([(vol * move) @ _GAUSS_WEIGHTS for move in moves]) / square
        return np.sqrt(square / 2) * stretched(structure.scalings or (1.0,), timeline.forwards), slopes

    def _loadings(self, free: Floats) -> tuple[Floats, Floats]:
        own = self.structure
        moved = tuple((free * self.fits_correlation).tolist())
        return _loadings(own.correlation, moved, self.period, self.timeline.forwards, own.factors)

    def dynamics(self, free: Floats, share: Floats) -> Dynamics:
        starts, _, bucket, lower, weight = self._surface
        last = EXTRAS + self.timeline.forwards
        surface = free[last:].reshape(len(starts), -1)
        exponent = (1 - weight) * surface[bucket[:, None], lower] + weight * surface[bucket[:, None], lower + 1]
        vol = self._shape(free[ABCD])[0] * np.exp(exponent + free[EXTRAS:last]) * self._unit(share)
        return Dynamics(self.timeline, share, vol, self._loadings(free[CORRELATION])[0])

    def slopes(self, free: Floats, dynamics: Dynamics, of: Sensitivities) -> Floats:
        """Half the derivatives of the variances by the parameters: [row, parameter]."""
        _, nodes, bucket, lower, weight = self._surface
        ahead, exposure = self.timeline.ahead, dynamics.exposure
        extras = np.zeros((EXTRAS, *exposure.shape))
        used = np.zeros(EXTRAS, dtype=np.bool_)
        if self.structure.volatility == "abcd":
            extras[ABCD], used[ABCD] = self._shape(free[ABCD])[1][..., None] * exposure, True
        if self.fits_correlation:
            turns = self._loadings(free[CORRELATION])[1][:, np.maximum(ahead, 0)]
            extras[CORRELATION], used[CORRELATION] = (dynamics.vol * (ahead >= 0))[..., None] * turns, True
        column = EXTRAS + self.timeline.forwards + len(nodes) * bucket[:, None] + lower
        slopes = np.zeros((len(of.weight), self.size))
        _add_slopes(slopes, of.weight, of.years, of.bounds, exposure, column, weight, extras, used.nonzero()[0])
        return slopes


@lru_cache(maxsize=32)
def _loadings(
    form: Correlation, free: tuple[float, ...], period: float, forwards: int, factors: int
) -> tuple[Floats, Floats]:
    return loadings(form, np.array(free), period, forwards, factors)


def _brownian(times: Floats) -> Floats:
    return np.asarray(np.minimum.outer(np.log1p(times), np.log1p(times)))


@summing_kernel
def _add_slopes(
    slopes: Floats,
    weight: Floats,
    years: Floats,
    bounds: Ints,
    exposure: Floats,
    column: Ints,
    upper: Floats,
    extras: Floats,
    used: Ints,
) -> None:
    """`column` and `upper` place each [span, forward] on the surface; `extras` holds derivatives of `exposure`."""
    factors, forwards = exposure.shape[2], np.zeros(exposure.shape[1])
    for row in range(len(weight)):
        own, low, high = slopes[row], bounds[row, 1], bounds[row, 2]
        for span in range(bounds[row, 0]):
            forwards[low:high] = 0.0
            for factor in range(factors):
                vol = 0.0
                for k in range(low, high):
                    vol += weight[row, k] * exposure[span, k, factor]
                vol *= years[row, span]
                for k in range(low, high):
                    forwards[k] += vol * weight[row, k] * exposure[span, k, factor]
                for extra in used:
                    move = 0.0
                    for k in range(low, high):
                        move += weight[row, k] * extras[extra, span, k, factor]
                    own[extra] += vol * move
            for k in range(low, high):
                own[EXTRAS + k] += forwards[k]
                own[column[span, k]] += (1 - upper[span, k]) * forwards[k]
                own[column[span, k] + 1] += upper[span, k] * forwards[k]
