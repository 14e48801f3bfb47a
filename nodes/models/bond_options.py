"""Options on sums of zero bonds under two Gaussian factors (DLIB A.9; Zeng, "Elements of LGM Model", 2.1).

At expiry a term is worth `value * exp(-b.x - b.C b / 2)`, where the factors x are normal with covariance C and b holds
the term's loadings. The factors are turned so that the first direction moves the sum and the second hardly does. Along
the first the integral is exact between the sum's roots, however many; across it the integrand is smooth.
"""

import math

import numpy as np

from ..arrays import Floats
from ..jit import kernel
from ..volatility.formulas import normal_cdf, normal_pdf

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_REACH = 12


@kernel
def turned(covariance: Floats, first: float, second: float) -> tuple[float, float, float, float]:
    """The factors' moves for one deviation of their sum with these weights, and for one of the noise that is left."""
    a, b, c = covariance[0, 0], covariance[0, 1], covariance[1, 1]
    variance = a * first * first + 2.0 * b * first * second + c * second * second
    if not variance > 1e-14 * (a * first * first + c * second * second):
        if not a + c > 0.0:
            return 0.0, 0.0, 0.0, 0.0
        first, second, variance = (1.0, 0.0, a) if a >= c else (0.0, 1.0, c)
    scale = 1.0 / math.sqrt(variance)
    across = scale * math.sqrt(max(a * c - b * b, 0.0))
    return scale * (a * first + b * second), scale * (b * first + c * second), -across * second, across * first


@kernel
def bond_option(side: float, value: Floats, loading: Floats, covariance: Floats, slope: Floats) -> float:
    """The right to `side` times the sum. `loading` is [term, 2], and `slope` is roughly the sum's, by the factors."""
    along_1, along_2, across_1, across_2 = turned(covariance, slope[0], slope[1])
    along, across, signed = np.empty(len(value)), np.empty(len(value)), np.empty(len(value))
    # A shift that is common to all loadings changes only the measure.
    middle_1, middle_2 = 0.5 * (loading[0, 0] + loading[-1, 0]), 0.5 * (loading[0, 1] + loading[-1, 1])
    for k in range(len(value)):
        one, two = loading[k, 0] - middle_1, loading[k, 1] - middle_2
        along[k], across[k] = one * along_1 + two * along_2, one * across_1 + two * across_2
        signed[k] = side * value[k]
    if across_1 == 0.0 and across_2 == 0.0:
        return _along(signed, along, across, 0.0)[0]
    price, lowest, highest, most = 0.0, math.inf, -math.inf, 0
    for node in range(len(_NODES)):
        part, root, roots = _along(signed, along, across, _NODES[node])
        price += _WEIGHTS[node] * normal_pdf(0.0) * part
        lowest, highest, most = min(lowest, root), max(highest, root), max(most, roots)
    if most <= 1 and highest - lowest < 2.0:
        return price
    # The boundary bends, as when the two factors all but cancel.
    price = 0.0
    for node in range(-160, 161):
        price += 0.05 * normal_pdf(0.05 * node) * _along(signed, along, across, 0.05 * node)[0]
    return price


@kernel
def _along(value: Floats, along: Floats, across: Floats, offset: float) -> tuple[float, float, int]:
    """The option's value on one line, the distance of the nearest root from the middle, and the number of roots."""
    level, term, ratio = np.empty(len(value)), np.empty(len(value)), np.empty(len(value))
    before, whole = 0.0, 0.0
    for k in range(len(value)):
        level[k] = value[k] * math.exp(-across[k] * (offset + 0.5 * across[k]))
        term[k], ratio[k] = level[k] * math.exp(along[k] * (_REACH - 0.5 * along[k])), math.exp(-along[k])
        before, whole = before + term[k], whole + level[k]
    price, nearest, roots = 0.0, float(_REACH), 0
    in_middle = False
    for point in range(1 - _REACH, _REACH + 1):
        here = 0.0
        for k in range(len(value)):
            term[k] *= ratio[k]
            here += term[k]
        if point == 0:
            in_middle = here > 0.0
        if (here > 0.0) != (before > 0.0):
            root = _root(level, along, point - 1.0, before, here)
            # Each root adds or takes away the tail beyond it, so a small price loses no digits.
            outward = 1.0 if point > 0 else -1.0
            sign = outward if here > 0.0 else -outward
            for k in range(len(value)):
                price += sign * level[k] * normal_cdf(-outward * (root + along[k]))
            nearest, roots = (root if abs(root) < abs(nearest) else nearest), roots + 1
        before = here
    return price + whole * in_middle, abs(nearest) if abs(nearest) > 6.0 else nearest, roots


@kernel
def _root(level: Floats, along: Floats, low: float, at_low: float, at_high: float) -> float:
    """Between `low` and one more. The price is stationary in the root, so a loose one gives a tight price."""
    root = low + at_low / (at_low - at_high)
    for _ in range(8):
        total, slope = 0.0, 0.0
        for k in range(len(level)):
            term = level[k] * math.exp(-along[k] * (root + 0.5 * along[k]))
            total, slope = total + term, slope - along[k] * term
        if not abs(total) < abs(slope):
            break
        root = min(max(root - total / slope, low), low + 1.0)
        if abs(total) < 1e-2 * abs(slope):
            break
    return root
