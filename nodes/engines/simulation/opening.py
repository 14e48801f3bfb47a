"""A control variate for the time up to an option's first exercise, under any model.

Two mixes of the shocks until then are exactly normal: x, which best follows what the exercise brings, and y, which best
follows the logarithm of the deflator. The control is `exp(y - var(y) / 2) g(x)` less its mean, with g a broken line.
The first factor moves the mean of x by its covariance with y, so that the mean of the whole is Bachelier's formula.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Floats
from ...volatility.formulas import bachelier
from .paths import Paths
from .regression import combine, least_squares

_POOLS, _BENDS = 12, 13
_LEAST = 32
"""Training paths for each pooled shock, beyond each outer bend, and that use the option."""


@dataclass(frozen=True, kw_only=True)
class Watched(Paths):
    """Paths that keep the shocks which a model takes up to `time`, summed over a few pools of steps."""

    time: float
    pools: list[Floats] = field(default_factory=list)

    def shocks(self, times: Floats) -> Iterator[Floats]:
        lengths = np.diff(times[times < self.time + 1e-9], prepend=0.0)
        pool = np.arange(len(lengths)) * min(_POOLS, len(lengths)) // max(len(lengths), 1)
        weights = np.sqrt(lengths / np.maximum(np.bincount(pool, lengths), 1e-300)[pool])
        self.pools.clear()
        for step, shocks in enumerate(super().shocks(times)):
            if step < len(pool) and pool[step] < len(self.pools):
                self.pools[-1] += weights[step] * shocks
            elif step < len(pool):
                self.pools.append(weights[step] * shocks)
            yield shocks

    @property
    def moves(self) -> Floats:
        """[pool and factor, path]: independent, and standard normal unless they are zero."""
        return np.concatenate([np.empty((0, self.count)), *self.pools])


def fit_opening(moves: Floats, gain: Floats, deflator: Floats, value: Floats) -> Floats:
    """The mixes of x and y, the bends of g, and its coefficients; or nothing, if the paths cannot decide them.

    `gain` is what the first exercise brings and `value` what the option does, both deflated.
    """
    ones = np.ones(len(value))
    if len(value) < _LEAST * max(len(moves), _BENDS) or np.count_nonzero(value) < _LEAST:
        return np.empty(0)
    basis = np.vstack([ones, moves])
    along, tilt = (least_squares(basis, each, ones)[1:] for each in (gain / deflator, np.log(deflator)))
    if not (length := np.sqrt(np.sum(along**2))) > 1e-9 * np.abs(gain).max():
        return np.empty(0)
    # Where rates can explode, the deflator has a far thinner upper tail than its logarithm suggests.
    y = combine(moves, tilt, 0 * ones)
    tilt *= np.mean((deflator / deflator.mean() - 1) * y) / (y.var() or 1.0)
    along /= length
    x = np.partition(combine(moves, along, 0 * ones), (_LEAST, -_LEAST))
    shape = np.concatenate([along, tilt, np.linspace(x[_LEAST], x[-_LEAST], _BENDS)])
    control = np.append(shape, least_squares(_terms(shape, moves)[0], value, ones))
    return control if np.isfinite(control).all() else np.empty(0)


def opening_gains(control: Floats, moves: Floats) -> Floats:
    """[path], with a mean of zero."""
    (terms, means), coefficients = _terms(control[: -_BENDS - 2], moves), control[-_BENDS - 2 :]
    return combine(terms, coefficients, np.full(moves.shape[1], -np.sum(means * coefficients)))


def _terms(shape: Floats, moves: Floats) -> tuple[Floats, Floats]:
    """[term, path], and the mean of each."""
    (along, tilt), bends, zeros = shape[:-_BENDS].reshape(2, -1), shape[-_BENDS:], np.zeros(moves.shape[1])
    terms, centre = np.ones((_BENDS + 2, len(zeros))), np.sum(along * tilt)
    terms[1] = combine(moves, along, zeros)
    np.maximum(np.subtract(terms[1], bends[:, None], out=terms[2:]), 0.0, out=terms[2:])
    terms *= np.exp(combine(moves, tilt, zeros - np.sum(tilt**2) / 2))
    return terms, np.concatenate([[1.0, centre], bachelier(1.0, centre, bends, 1.0)])
