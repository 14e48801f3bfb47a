"""The search for the maximum of the likelihood from one starting point."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats
from .likelihood import Likelihood
from .parameters import Parameters, bounds, from_point, pairs, reordered, to_point
from .yields import Yields

QUASI_NEWTON_STEPS, NEWTON_STEPS = 300, 60
_GAIN = 1e-5
"""A search has converged when Newton's method promises less log-likelihood than this."""
_FLAT = 1e-4
"""A curvature below this counts as none: the coordinate's standard error would pass 100."""
_USUAL_KAPPAS = {1: (0.03,), 2: (0.03, 0.4), 3: (0.02, 0.25, 1.0)}


@dataclass(frozen=True)
class Summit:
    point: Floats
    log_likelihood: float
    converged: bool
    at_bound: Bools
    covariance: Floats
    """Of the coordinates, from the observed information: zero for those at a bound, and NaN if it is singular."""


def starting_point(yields: Yields, factors: int, number: int) -> Floats:
    """Start 0 has usual kappas and the volatility that the yields show. Each further one is a fixed draw around it."""
    moves = np.diff(yields.rates, axis=0) / np.sqrt(np.diff(yields.times))[:, None]
    moves = moves[~np.isnan(moves)]
    volatility = max(float(np.sqrt(np.mean(moves**2))), 1e-4) if len(moves) else 0.01
    own = [value for kappa in _USUAL_KAPPAS[factors] for value in (kappa, volatility, 0.0)]
    point = to_point(np.array([*own, *[0.0] * len(pairs(factors)), 1e-3]))
    if number:
        width = np.array([1.0, 0.5, 0.3] * factors + [0.4] * len(pairs(factors)) + [0.5])
        point += width * np.random.default_rng(number).uniform(-1.5, 1.5, len(point))
        point[: 3 * factors : 3] = np.abs(point[: 3 * factors : 3])
    return np.clip(point, *bounds(factors))


def climb(likelihood: Likelihood, factors: int, start: Floats) -> Summit:
    """A quasi-Newton search, and then Newton's method, whose Hessian proves the maximum and gives its errors."""
    from scipy.optimize import minimize

    loss, (low, high), scale = _Loss(likelihood), bounds(factors), likelihood.observations

    def scaled(point: Floats) -> tuple[float, Floats]:
        value, gradient = loss(point)
        return min(value / scale, 1e10), gradient / scale

    def approach(point: Floats) -> Floats:
        options = {"maxiter": QUASI_NEWTON_STEPS, "ftol": 1e-7 / scale}
        found = minimize(scaled, point, jac=True, method="SLSQP", bounds=np.column_stack([low, high]), options=options)
        return min(np.clip(found.x, low, high), point, key=lambda each: loss(each)[0])

    point = approach(start)
    if (np.diff(point[: 3 * factors : 3]) < 0).any():
        # The bound of the partial correlation depends on the order of the factors, and all starts must meet the same.
        point = approach(np.clip(reordered(point), low, high))
    return _polish(loss, point, low, high)


@dataclass(frozen=True)
class _Loss:
    """Minus the log-likelihood at a point of the search, and its gradient. Infinite where the numbers overflow."""

    likelihood: Likelihood

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            values, jacobian = from_point(point)
            value, gradient = self.likelihood.with_gradient(Parameters.of(values))
            gradient = gradient @ jacobian
        return (-value, -gradient) if np.isfinite([value, *gradient]).all() else (np.inf, np.zeros(len(point)))

    def hessian(self, point: Floats, free: Bools, step: float = 1e-5) -> Floats:
        rows = np.array([self(point + move)[1] - self(point - move)[1] for move in step * np.eye(len(point))[free]])
        rows = rows.reshape(-1, len(point))[:, free]
        return np.asarray((rows + rows.T) / (4 * step))


def _polish(loss: _Loss, point: Floats, low: Floats, high: Floats) -> Summit:
    """Newton's method with Levenberg and Marquardt's damping, on the coordinates that no bound holds."""
    value, gradient = loss(point)
    damping = _FLAT
    for steps in range(NEWTON_STEPS + 1):
        free = ~(((point < low + 1e-6) & (gradient >= 0)) | ((point > high - 1e-6) & (gradient <= 0)))
        curvatures, axes = np.linalg.eigh(loss.hessian(point, free))
        slopes = gradient[free] @ axes
        is_level = np.sum(slopes**2 / np.maximum(np.abs(curvatures), _FLAT)) / 2 < _GAIN
        if is_level or steps == NEWTON_STEPS:
            break
        while damping < 1e12:
            trial = point.copy()
            trial[free] -= axes @ (slopes / (np.abs(curvatures) + damping))
            trial = np.clip(trial, low, high)
            if (tried := loss(trial))[0] < value:
                point, (value, gradient), damping = trial, tried, max(damping / 10, _FLAT)
                break
            damping *= 4
        else:
            break
    covariance, least = np.zeros((len(point), len(point))), curvatures.min(initial=np.inf)
    covariance[np.ix_(free, free)] = (axes / curvatures) @ axes.T if least > _FLAT else np.nan
    return Summit(point, -value, bool(is_level and least > -0.01 and np.isfinite(value)), ~free, covariance)
