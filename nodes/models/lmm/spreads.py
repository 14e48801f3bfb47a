"""Options on the difference of two swap rates, paid at their fixing."""

from functools import cache

import numpy as np
import scipy  # It loads `linalg` on first use, which spares other jobs a tenth of a second.
from scipy.special import ndtri

from ...arrays import Floats, Ints
from ...volatility.formulas import black
from ..sobol import sobol
from .dynamics import Dynamics
from .options import LEAST_SKEW
from .rates import Laws, ModelRates

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)

_POINTS, _CELL = 128, 0.25
_ALONG = np.polynomial.hermite_e.hermegauss(6)[0]
_EDGES = np.arange(-6, 6 + _CELL, _CELL)
_TO_EDGES = np.vander(_EDGES, len(_ALONG)) @ np.linalg.inv(np.vander(_ALONG))
_CHANCES = np.exp(-0.5 * (_EDGES[1:] - _CELL / 2) ** 2 / (1 - _CELL**2 / 12))
"""Of the cells. With an even spread inside each, they give a variance of one."""


def spread_time_values(
    rates: ModelRates, laws: Laws, dynamics: Dynamics, first: Ints, second: Ints, strike: Floats
) -> tuple[Floats, Floats]:
    """The mean of `first - second`, and the value of the option out of the money. A NaN strike is at the mean."""
    if rates.approximation != "second-order":
        return _on_two_rates(rates, laws, dynamics, first, second, strike)
    options = zip(first, second, strike, strict=True)
    means, values = np.array([_in_one_step(rates, dynamics, *option) for option in options]).T
    return means, values


def _on_two_rates(
    rates: ModelRates, laws: Laws, dynamics: Dynamics, first: Ints, second: Ints, strike: Floats
) -> tuple[Floats, Floats]:
    """Each rate is taken as shifted lognormal, with the two moments that the linear swap model gives it (DLIB A.7).

    Given the second rate, the option is one on the first.
    """
    skew = np.maximum(laws.skew, LEAST_SKEW)
    growth, tilt = np.expm1((laws.deviation * skew) ** 2), laws.slope / skew
    level = (1 + tilt * growth) / skew
    spread = np.sqrt(np.log1p(growth) + np.log1p(tilt * growth * (growth + 2)) - 2 * np.log1p(tilt * growth))
    mean = rates.forward - 1 / skew + level
    away = np.nan_to_num(strike - (mean[first] - mean[second]))
    correlation = np.clip(rates.correlation(dynamics, first, second), -1.0, 1.0)

    def given(row: Ints, deviation: Floats) -> Floats:
        return np.asarray(level[row, None] * np.exp(deviation[:, None] * (_NODES - deviation[:, None] / 2)))

    barrier = given(second, spread[second]) + (away + level[first] - level[second])[:, None]
    side, left = np.where(away < 0, -1.0, 1.0)[:, None], spread[first] * np.sqrt(1 - correlation**2)
    values = black(side, given(first, spread[first] * correlation), np.maximum(barrier, 0.0), left[:, None])
    values += np.maximum(-barrier, 0.0) * (side > 0)
    return mean[first] - mean[second], values @ _WEIGHTS / _WEIGHTS.sum()


def _in_one_step(rates: ModelRates, dynamics: Dynamics, first: int, second: int, strike: float) -> tuple[float, float]:
    """The forwards take one predictor-corrector step to the expiry, and the two rates are exact functions of them.

    The shock that moves the spread to first order is integrated over cells, and all the others on a few fixed points.
    """
    own, pair = rates.sensitivities, [first, second]
    running, passed = rates.timeline.locate(rates.expiry[first])
    live = slice(running, own.bounds[pair, 2].max())
    share = dynamics.share[live, None]
    exposure = (dynamics.exposure[:, live] * np.sqrt(own.years[first])[:, None, None]).swapaxes(0, 1)
    exposure = exposure.reshape(len(share), -1) / share
    covariance = exposure @ exposure.T
    root = np.linalg.cholesky(covariance + np.diag(1e-6 * np.diag(covariance) + 1e-30))
    along = (own.weight[first, live] - own.weight[second, live]) * share[:, 0] @ root
    along /= np.linalg.norm(along)
    points = _points(len(share))
    shocks = (root @ (points - np.outer(along, along @ points)))[:, None] + np.outer(root @ along, _ALONG)[..., None]

    growth = _growth(share, covariance, shocks.reshape(len(share), -1))
    bonds = np.vstack([growth[0], np.ones(growth.shape[1]), 1 / np.cumprod(growth[1:], axis=0)])
    floating, annuity = (leg[pair, running : live.stop + 1] @ bonds for leg in (rates.floating, rates.annuity))
    deflator = passed + (1 - passed) * growth[0]
    paid = deflator * (floating[0] / annuity[0] - floating[1] / annuity[1])
    paid, deflator = (_TO_EDGES @ each.reshape(len(_ALONG), -1) for each in (paid, deflator))
    total = _CHANCES @ (deflator[1:] + deflator[:-1]).sum(axis=1) / 2
    mean = _CHANCES @ (paid[1:] + paid[:-1]).sum(axis=1) / 2 / total
    payoff = paid - mean * deflator if np.isnan(strike) else np.copysign(1, strike - mean) * (paid - strike * deflator)
    left, right = np.maximum(payoff[:-1], 0.0), np.maximum(payoff[1:], 0.0)
    in_the_money = (left + right) / (np.abs(payoff[:-1]) + np.abs(payoff[1:]) + 1e-300)
    return mean, _CHANCES @ (in_the_money * (left + right)).sum(axis=1) / 2 / total


def _growth(share: Floats, covariance: Floats, shocks: Floats) -> Floats:
    """`bonds[k] / bonds[k + 1]`, under the measure of the bond to the end of the first forward: [forward, point]."""
    drift = np.tril(covariance)
    drift[:, 0] = 0.0
    level = share * np.exp(shocks + drift @ share - np.diag(covariance)[:, None] / 2)
    return np.asarray(1 - share + level * np.exp(drift / 2 @ (level / (1 - share + level) - share)))


@cache
def _points(dimensions: int) -> Floats:
    """[dimension, point]: Sobol's and their mirror images, with exactly the covariance of standard normal numbers."""
    count = max(_POINTS // 2, 1 << (2 * dimensions).bit_length())
    half = ndtri(sobol(dimensions, scramble=True).random(count)).T
    half = scipy.linalg.solve_triangular(np.linalg.cholesky(half @ half.T / count), half, lower=True)
    return np.hstack([half, -half])
