"""Correlations between forwards, by their times to maturity, and their reduction to a few factors.

Each form gives its matrix with the derivatives by its free parameters. Those are unbounded, and at zero they give the
stated values.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import expit, logit

from ...arrays import Floats

WINDOW = 30.0
"""Years. Forwards further ahead move as the one at its end does, so that the horizon changes no correlation."""


@dataclass(frozen=True)
class Rebonato:
    """`long_term + (1 - long_term) exp(-decay |S - T|)` (DLIB 3.2)."""

    long_term: float = 0.5
    decay: float = 0.1

    def values(self, free: Floats) -> dict[str, float]:
        return {"long_term": float(expit(logit(self.long_term) + free[0])), "decay": self.decay * np.exp(free[1])}

    def matrix(self, ahead: Floats, free: Floats) -> tuple[Floats, Floats]:
        floor, decay = self.values(free).values()
        distance = decay * np.abs(ahead[:, None] - ahead)
        near = np.exp(-distance)
        return floor + (1 - floor) * near, np.stack([floor * (1 - floor) * (1 - near), (floor - 1) * distance * near])


@dataclass(frozen=True)
class SchoenmakersCoffey:
    """Xiong (597), with `long_term` for its first beta, and its second one as a share of the most that it may be."""

    long_term: float = 0.5
    flattening: float = 0.5

    def values(self, free: Floats) -> dict[str, float]:
        stated = np.array([self.long_term, self.flattening])
        return dict(zip(("long_term", "flattening"), expit(logit(stated) + free).tolist(), strict=True))

    def matrix(self, ahead: Floats, free: Floats) -> tuple[Floats, Floats]:
        end, flattening = self.values(free).values()
        m = len(ahead)
        i, j = np.arange(1, m + 1)[:, None], np.arange(1, m + 1)
        bend = (i**2 + j**2 + i * j - 3 * (m - 1) * (i + j) + 2 * m**2 - m - 4) / ((m - 2) * (m - 3))
        apart = np.abs(i - j) / (m - 1)
        power = apart * (1 + flattening * bend)
        slopes = [power * (1 - end), apart * bend * np.log(end) * flattening * (1 - flattening)]
        return end**power, end**power * np.stack(slopes)


@dataclass(frozen=True)
class Observed:
    """A matrix for some times to maturity. Forwards between them are mixed from their neighbours."""

    ahead: tuple[float, ...]
    correlations: tuple[tuple[float, ...], ...]

    def values(self, free: Floats) -> dict[str, float]:
        return {}

    def matrix(self, ahead: Floats, free: Floats) -> tuple[Floats, Floats]:
        mix = np.column_stack([np.interp(ahead, self.ahead, unit) for unit in np.eye(len(self.ahead))])
        covariance = mix @ np.array(self.correlations) @ mix.T
        deviation = np.sqrt(np.diag(covariance))
        return covariance / np.outer(deviation, deviation), np.zeros((2, *covariance.shape))


Correlation: TypeAlias = Rebonato | SchoenmakersCoffey | Observed


def loadings(form: Correlation, free: Floats, period: float, forwards: int, factors: int) -> tuple[Floats, Floats]:
    """[periods ahead, factor], and their derivatives [parameter, periods ahead, factor].

    They are the leading principal components, with each row scaled back to length one (DLIB 3.3). A forward counts by
    one over one plus its years ahead, since the long end would otherwise take up all the factors.
    """
    count = round(WINDOW / period)
    ahead = period * (np.arange(count) + 0.5)
    matrix, slopes = form.matrix(ahead, free)
    weight = 1 / np.sqrt(np.outer(1 + ahead, 1 + ahead))
    values, vectors = np.linalg.eigh(weight * matrix)
    values, vectors = values[::-1], vectors[:, ::-1] * np.where(vectors[0, ::-1] < 0, -1.0, 1.0)
    kept = min(factors, int(np.count_nonzero(values > 1e-10)))
    # How each kept component turns towards each other one. Turns among the kept change no correlation.
    turn = np.full((count, kept), 0.5)
    turn[kept:] = values[:kept] / np.maximum(values[:kept] - values[kept:, None], 1e-10)
    raw, moved = np.zeros((count, factors)), np.zeros((2, count, factors))
    raw[:, :kept] = vectors[:, :kept] * np.sqrt(values[:kept])
    moved[:, :, :kept] = vectors @ (turn * (vectors.T @ (weight * slopes @ vectors[:, :kept]))) / np.sqrt(values[:kept])
    length = np.linalg.norm(raw, axis=1, keepdims=True)
    unit, rows = raw / length, np.minimum(np.arange(forwards), count - 1)
    return unit[rows], ((moved - unit * (unit * moved).sum(axis=2, keepdims=True)) / length)[:, rows]
