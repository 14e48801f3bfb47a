"""Gaussian models on paths, by exact steps (DLIB 2.4).

The state z is the factors and the integral of their sum, without drift. Over today's discount factor, a deflated zero
bond is `exp(-h.z - h.C h / 2)`, where C is the covariance of z. Under the risk-neutral measure h is the bond's loadings
followed by 1. Under a forward measure it is the same less the numeraire's, so the integral drops out.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Days, Floats
from ...dates.days import years
from ...jit import summing_kernel
from ...models.factors import Factors, term_loadings
from ...models.model import Model
from ...products.trades import Notes
from .paths import Paths, PathSet
from .protocol import State


def gaussian_paths(factors: int, model: Model, parts: tuple[str, ...], years: float) -> PathSet:
    return PathSet.of(model.sampling, factors + (model.sampling.measure == "risk-neutral"), years)


@dataclass(frozen=True)
class GaussianModels:
    """It is `Calibrated`."""

    factors: Callable[[int, int], Factors | None]
    """Of a trade in a scenario."""
    notes: Notes
    model: Model
    as_of: int

    def dynamics(self, trade: int, scenario: int, days: Days) -> "_Dynamics | None":
        factors = self.factors(trade, scenario)
        forward = self.model.sampling.measure == "forward"
        return None if factors is None else _Dynamics(factors, self.as_of, days, forward)


class _Dynamics:
    """The forward measure is that of the last of the days."""

    def __init__(self, factors: Factors, as_of: int, days: Days, forward: bool) -> None:
        self.factors, self.as_of, self.times, self.count = factors, as_of, years(as_of, days), factors.kappa.shape[1]
        self.steps = factors.steps(self.times, np.ones((int(not forward), self.count)))
        self.common = np.tile(np.append(np.zeros(self.count), 1.0), (len(days), 1))
        if forward:
            self.common = -factors.loading(self.times, self.times.max(initial=0.0))

    def states(self, paths: Paths) -> Iterator[State]:
        state = np.zeros((self.common.shape[1], paths.count))
        for step, shocks in enumerate(paths.shocks(self.times)):
            state = self.steps.advance(step, state, shocks)
            yield _State(self, step, state)


@dataclass(frozen=True)
class _State(State):
    of: _Dynamics
    step: int
    state: Floats

    def bonds(self, days: Days) -> Floats:
        return np.array([self.worth(np.ones(1), day, day, day) for day in days[:, None]])

    def variables(self, horizon: int) -> Floats:
        return self.state[: self.of.count]

    def worth(self, value: Floats, start: Days, end: Days, pay: Days) -> Floats:
        of, step = self.of, self.step
        times = np.full(len(value), of.times[step]), *((days - of.as_of) / 365.0 for days in (start, end, pay))
        loading = term_loadings(of.factors.changes, of.factors.kappa, *times)
        return _sum_terms(value, loading, of.common[step], of.steps.covariance[step], self.state)


@summing_kernel
def _sum_terms(value: Floats, loading: Floats, common: Floats, covariance: Floats, state: Floats) -> Floats:
    """The exponential is a series at a 32nd of its argument, squared five times, which runs on whole vectors."""
    size, paths = state.shape
    total, h, exponent = np.zeros(paths), np.empty(size), np.empty(512)
    for low in range(0, paths, 512):
        part = total[low : low + 512]
        for k in range(len(value)):
            variance, scale = 0.0, value[k]
            for i in range(size):
                h[i] = common[i] + (loading[k, i] if i < loading.shape[1] else 0.0)
                for j in range(i + 1):
                    variance += (1.0 if i == j else 2.0) * h[i] * covariance[i, j] * h[j]
            for path in range(len(part)):
                exponent[path] = -variance / 64
            for i in range(size):
                own, weight = state[i, low : low + 512], h[i] / 32
                for path in range(len(part)):
                    exponent[path] -= weight * own[path]
            for path in range(len(part)):
                x = -1.5 if exponent[path] < -1.5 else exponent[path]
                y = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880 + x * (1 / 3628800))))
                y = 1.0 + x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * y)))))
                y *= y
                y *= y
                y *= y
                y *= y
                part[path] += scale * (y * y)
    return total
