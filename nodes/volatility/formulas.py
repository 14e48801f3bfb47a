"""Black's and Bachelier's undiscounted option values, and their inverses.

`sign` is +1 for a call or payer and -1 for a put or receiver; `deviation` is the volatility times the root
of the time to expiry. Arguments broadcast. Input without a meaning gives NaN.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..jit import kernel

ROOT_TWO_PI = 2.5066282746310002


@kernel
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * 0.7071067811865476)


@kernel
def normal_pdf(x: float) -> float:
    return math.exp(-0.5 * x * x) / ROOT_TWO_PI


def normal_cdfs(x: Floats) -> Floats:
    return _cdfs(x.flatten()).reshape(x.shape)


@kernel
def _cdfs(x: Floats) -> Floats:
    for i in range(len(x)):
        x[i] = normal_cdf(x[i])
    return x


def bachelier(sign: ArrayLike, forward: ArrayLike, strike: ArrayLike, deviation: ArrayLike) -> Floats:
    return _broadcast(False, False, sign, forward, strike, deviation)


def black(sign: ArrayLike, forward: ArrayLike, strike: ArrayLike, deviation: ArrayLike) -> Floats:
    """For a shifted lognormal rate, add the shift to forward and strike."""
    return _broadcast(True, False, sign, forward, strike, deviation)


def implied_bachelier(sign: ArrayLike, forward: ArrayLike, strike: ArrayLike, price: ArrayLike) -> Floats:
    """The deviation that gives the price: 0 at intrinsic value, NaN below it."""
    return _broadcast(False, True, sign, forward, strike, price)


def implied_black(sign: ArrayLike, forward: ArrayLike, strike: ArrayLike, price: ArrayLike) -> Floats:
    """The deviation that gives the price: 0 at intrinsic value, NaN below it or at the upper bound and beyond."""
    return _broadcast(True, True, sign, forward, strike, price)


def _broadcast(lognormal: bool, inverse: bool, *arguments: ArrayLike) -> Floats:
    arrays = np.broadcast_arrays(*(np.asarray(argument, dtype=np.float64) for argument in arguments))
    return (_invert if inverse else _price)(lognormal, *(array.flatten() for array in arrays)).reshape(arrays[0].shape)


@kernel
def time_value(lognormal: bool, forward: float, strike: float, deviation: float) -> tuple[float, float]:
    """The value of the option that is out of the money, and its derivative by the deviation."""
    if not deviation >= 0.0 or math.isnan(forward - strike) or (lognormal and not (forward > 0.0 and strike >= 0.0)):
        return math.nan, math.nan
    if deviation == 0.0 or (lognormal and strike == 0.0):
        return 0.0, 0.0
    if lognormal:
        low, high = min(forward, strike), max(forward, strike)
        d1 = math.log(low / high) / deviation + 0.5 * deviation
        return max(low * normal_cdf(d1) - high * normal_cdf(d1 - deviation), 0.0), low * normal_pdf(d1)
    distance = -abs(forward - strike) / deviation
    density = normal_pdf(distance)
    return max(deviation * (density + distance * normal_cdf(distance)), 0.0), density


@kernel
def _price(lognormal: bool, sign: Floats, forward: Floats, strike: Floats, deviation: Floats) -> Floats:
    price = np.empty(len(sign))
    for i in range(len(sign)):
        intrinsic = max(sign[i] * (forward[i] - strike[i]), 0.0)
        price[i] = intrinsic + time_value(lognormal, forward[i], strike[i], deviation[i])[0]
    return price


@kernel
def _invert(lognormal: bool, sign: Floats, forward: Floats, strike: Floats, price: Floats) -> Floats:
    deviation = np.empty(len(sign))
    for i in range(len(sign)):
        intrinsic = max(sign[i] * (forward[i] - strike[i]), 0.0)
        target = price[i] - intrinsic
        rounding = 4e-16 * max(abs(forward[i]), abs(strike[i])) if intrinsic > 0.0 else 0.0
        if abs(target) <= rounding:
            deviation[i] = 0.0
        elif not target > 0.0 or (lognormal and not target < min(forward[i], strike[i])):
            deviation[i] = math.nan
        elif forward[i] == strike[i] and not lognormal:
            deviation[i] = target * ROOT_TWO_PI
        else:
            deviation[i] = solve_deviation(lognormal, forward[i], strike[i], target)
    return deviation


@kernel
def solve_deviation(lognormal: bool, forward: float, strike: float, target: float) -> float:
    """Newton's method on the logarithm of the time value, which stays accurate far from the money."""
    deviation = (target * ROOT_TWO_PI + abs(forward - strike)) / (max(forward, strike) if lognormal else 1.0)
    low, high = 0.0, math.inf
    rounding = 1e-15 if lognormal else 0.0  # Black's formula is a difference, and tells deviations no closer apart.
    for _ in range(200):
        value, slope = time_value(lognormal, forward, strike, deviation)
        following, low, high = bracketed_step(deviation, value, slope, target, low, high)
        if abs(following - deviation) <= 1e-14 * deviation + rounding:
            return following
        deviation = following
    return math.nan


@kernel
def bracketed_step(
    x: float, value: float, slope: float, target: float, low: float, high: float
) -> tuple[float, float, float]:
    """The next x and bracket in the search for where a positive, rising function of x > 0 meets its target."""
    if value < target:
        low = x
    else:
        high = x
    following = x + math.log(target / value) * value / slope if value > 0.0 else math.nan
    if following != x and not low < following < min(high, 4.0 * x):
        following = min(0.5 * (low + high), 2.0 * x)
    return following, low, high
