"""The parameters of a Hull-White model of history, and the coordinates in which the search moves."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from ..arrays import Floats

_KAPPA_SCALE = 0.05
"""The search is linear in a kappa below this, and logarithmic above."""
_MOST_CORRELATION = 0.9999


@dataclass(frozen=True)
class Parameters:
    kappa: Floats
    sigma: Floats
    risk_price: Floats
    """Xiong's lambda: in the real world a factor drifts by sigma lambda."""
    correlation: Floats
    nu: float

    @cached_property
    def covariance(self) -> Floats:
        return self.correlation * np.outer(self.sigma, self.sigma)

    @property
    def values(self) -> Floats:
        """In the order of `parameter_names`."""
        rho = [self.correlation[pair] for pair in pairs(len(self.kappa))]
        return np.concatenate([np.column_stack([self.kappa, self.sigma, self.risk_price]).ravel(), rho, [self.nu]])

    @classmethod
    def of(cls, values: Floats) -> "Parameters":
        factors = _FACTORS[len(values)]
        correlation = np.eye(factors)
        for (i, j), rho in zip(pairs(factors), values[3 * factors : -1], strict=True):
            correlation[i, j] = correlation[j, i] = rho
        kappa, sigma, risk_price = values[: 3 * factors].reshape(factors, 3).T
        return cls(kappa, sigma, risk_price, correlation, float(values[-1]))


@cache
def pairs(factors: int) -> tuple[tuple[int, int], ...]:
    return tuple(combinations(range(factors), 2))


def parameter_names(factors: int) -> list[str]:
    own = [f"{name}{i + 1}" for i in range(factors) for name in ("kappa", "sigma", "lambda")]
    return [*own, *(f"rho{i + 1}{j + 1}" for i, j in pairs(factors)), "nu"]


_FACTORS = {len(parameter_names(factors)): factors for factors in (1, 2, 3)}


def rising_order(values: Floats) -> list[int]:
    """The positions that put the factors in rising order of kappa."""
    factors = _FACTORS[len(values)]
    order = np.argsort(values[: 3 * factors : 3], kind="stable").tolist()
    moved = [(min(order[i], order[j]), max(order[i], order[j])) for i, j in pairs(factors)]
    rhos = [3 * factors + pairs(factors).index(pair) for pair in moved]
    return [*(3 * i + each for i in order for each in range(3)), *rhos, len(values) - 1]


def to_point(values: Floats) -> Floats:
    """To the coordinates of the search, where `values` has rho23 as a partial correlation given the first factor."""
    kappa, sigma, rho = _slices(values)
    point = values.copy()
    point[kappa], point[rho] = np.arcsinh(values[kappa] / _KAPPA_SCALE), np.arctanh(values[rho])
    point[sigma], point[-1] = np.log(values[sigma]), np.log(values[-1])
    return point


def from_point(point: Floats) -> tuple[Floats, Floats]:
    """The values of the parameters, and their derivatives [value, coordinate]. Every point gives a valid model."""
    kappa, sigma, rho = _slices(point)
    values, slopes = point.copy(), np.ones(len(point))
    values[kappa], slopes[kappa] = _KAPPA_SCALE * np.sinh(point[kappa]), _KAPPA_SCALE * np.cosh(point[kappa])
    values[sigma] = slopes[sigma] = np.exp(point[sigma])
    values[rho], slopes[rho] = np.tanh(point[rho]), np.cosh(point[rho]) ** -2
    values[-1] = slopes[-1] = np.exp(point[-1])
    jacobian = np.diag(slopes)
    if len(values[rho]) == 3:
        (a, b, partial), room = values[rho], np.sqrt(slopes[-4] * slopes[-3])
        values[-2] = a * b + partial * room
        jacobian[-2, rho] = b * slopes[-4] - partial * room * a, a * slopes[-3] - partial * room * b, room * slopes[-2]
    return values, jacobian


def reordered(point: Floats) -> Floats:
    """The point of the same model with its factors in rising order of kappa."""
    values = from_point(point)[0]
    values = values[rising_order(values)]
    rho = values[_slices(values)[2]]
    if len(rho) == 3:
        rho[2] = (rho[2] - rho[0] * rho[1]) / np.sqrt((1 - rho[0] ** 2) * (1 - rho[1] ** 2))
    rho[:] = np.clip(rho, -_MOST_CORRELATION, _MOST_CORRELATION)
    return to_point(values)


def bounds(factors: int) -> tuple[Floats, Floats]:
    """Of the search, in its coordinates."""
    limits = [(-0.5, 20.0), (1e-5, 0.5), (-100.0, 100.0)] * factors
    limits += [(-_MOST_CORRELATION, _MOST_CORRELATION)] * len(pairs(factors)) + [(1e-6, 0.1)]
    low, high = np.array(limits).T
    return to_point(low), to_point(high)


def _slices(values: Floats) -> tuple[slice, slice, slice]:
    end = 3 * _FACTORS[len(values)]
    return slice(0, end, 3), slice(1, end, 3), slice(end, -1)
