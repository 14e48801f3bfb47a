"""The integrals that every Gaussian short-rate model shares (Xiong, Introduction to Interest Rate Models, (432)).

Factor i follows dx = -kappa[i] x dt + sigma[i] dW, and `covariance` is [factor, factor]: rho sigma sigma. The textbook
formulas divide by the kappas. Here each integral is a convolution of exponentials, which stays exact when a kappa,
or a sum or difference of two, is tiny, zero or negative. An FX or equity driver is a factor with a kappa of zero.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..jit import kernel

_TERMS = 20
"""Of a series whose arguments lie between 0 and 1."""


def decay_integral(kappa: ArrayLike, time: ArrayLike) -> Floats:
    """The integral of exp(-kappa s) from 0 to `time`: Hull and White's B, and the LGM's H. Arguments broadcast."""
    exponent = np.multiply(kappa, time, dtype=np.float64)
    safe = np.where(exponent == 0, 1.0, exponent)
    return np.asarray(np.where(exponent == 0, 1.0, -np.expm1(-safe) / safe) * np.asarray(time))


def decay_convolution(time: ArrayLike, *rates: ArrayLike) -> Floats:
    """The convolution of the functions exp(-rate s), at `time`. Arguments broadcast.

    A rate of 0 integrates the rest, so the rates (0, kappa) give `decay_integral`. The derivative by a rate is minus
    the convolution with that rate given once more.
    """
    times = np.asarray(time, dtype=np.float64)
    exponents = np.empty((*np.broadcast(times, *rates).shape, len(rates)))
    for i, rate in enumerate(rates):
        exponents[..., i] = -times * np.asarray(rate)
    exponents.sort()
    differences = _divided_differences(exponents.reshape(-1, len(rates))).reshape(exponents.shape[:-1])
    return np.asarray(differences * times ** (len(rates) - 1))


def factor_covariance(kappa: Floats, covariance: Floats, time: ArrayLike) -> Floats:
    """Of the factors after `time`, Xiong's phi: [..., factor, factor], with the axes of `time` first."""
    return covariance * decay_integral(kappa[:, None] + kappa, _by_pair(time))


def cross_covariance(kappa: Floats, covariance: Floats, time: ArrayLike) -> Floats:
    """Of factor i with the integral of factor j over `time`, Xiong's chi: [..., i, j]."""
    return covariance * decay_convolution(_by_pair(time), 0.0, kappa[:, None], kappa[:, None] + kappa)


def integral_covariance(kappa: Floats, covariance: Floats, time: ArrayLike) -> Floats:
    """Of the factors' integrals over `time`, Xiong's psi: [..., factor, factor]."""
    half = decay_convolution(_by_pair(time), 0.0, 0.0, kappa[:, None], kappa[:, None] + kappa)
    return covariance * (half + half.swapaxes(-1, -2))


def bond_convexity(kappa: Floats, covariance: Floats, time: ArrayLike, tenor: ArrayLike) -> Floats:
    """C in P(t, t + tenor) = P(0, t + tenor) / P(0, t) exp(-B x - C), Xiong (414). `time` and `tenor` broadcast."""
    loading = decay_integral(kappa, np.asarray(tenor)[..., None])
    spread = (factor_covariance(kappa, covariance, time) * loading[..., None, :]).sum(axis=-1)
    return np.asarray((loading * (spread / 2 + cross_covariance(kappa, covariance, time).sum(axis=-1))).sum(axis=-1))


def _by_pair(time: ArrayLike) -> Floats:
    return np.asarray(time, dtype=np.float64)[..., None, None]


@kernel
def _divided_differences(points: Floats) -> Floats:
    """Of exp, over each rising row of [row, point]: Newton's table, with a series wherever points lie close."""
    rows, count = points.shape
    result, table, powers = np.empty(rows), np.empty(count), np.empty(_TERMS)
    for row in range(rows):
        for order in range(count):
            for i in range(count - order):
                low, width = points[row, i], points[row, i + order] - points[row, i]
                if order == 0:
                    table[i] = math.exp(low)
                elif width > 1:
                    table[i] = (table[i + 1] - table[i]) / width
                else:
                    # powers[p] is the sum of all products of p of the distances from the lowest point.
                    for p in range(_TERMS):
                        powers[p] = 1.0 if p == 0 else 0.0
                    for j in range(i + 1, i + order + 1):
                        for p in range(1, _TERMS):
                            powers[p] += (points[row, j] - low) * powers[p - 1]
                    total = 0.0
                    for p in range(_TERMS - 1, -order, -1):
                        total = (total + (powers[p] if p >= 0 else 0.0)) * (1.0 / (p + order))
                    table[i] = math.exp(low) * total
        result[row] = table[0]
    return result
