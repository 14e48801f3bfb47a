"""Backward induction on a driftless Gaussian state.

Each exercise date has a uniform grid, scaled to the variances on either side of it. The expectation from one
date to the one before is the trapezoid rule against the Gaussian density, which is exact to rounding for a
smooth function. Exercise makes a kink; its error is taken out with the Euler-Maclaurin series, as a change to
the four values around it. Grid and correction move smoothly with the market, and so do the Greeks.
"""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..jit import kernel, summing_kernel
from ..volatility.formulas import ROOT_TWO_PI

WIDTH = 6.0
"""Grids and densities are cut off at this many standard deviations."""
SPACING = 0.6
"""A grid's spacing, as a share of the standard deviation of the shorter step next to it."""
SAME_STATE = 1e-5
"""Dates whose variances differ by less than this share are taken to see the same state."""


@kernel
def bermudan(value: Floats, h: Floats, first_term: Ints, variance: Floats, spacing: float) -> float:
    """The right to take, at one exercise j, the sum of `value * exp(-h x - h^2 variance[j] / 2)` from `first_term[j]`.

    `value` and `h` are [term]; `first_term` and `variance` are [exercise], and the variance does not fall.
    """
    if math.isnan(variance.sum() + value.sum()):
        return math.nan
    # Exercises that see the same state form one stage, which is worth the best of them.
    stage_start = np.empty(len(variance) + 1, dtype=np.int64)
    stages = 0
    for j in range(len(variance)):
        if j == 0 or variance[j] - variance[stage_start[stages - 1]] > SAME_STATE * variance[j]:
            stage_start[stages] = j
            stages += 1
    stage_start[stages] = len(variance)

    later, later_dx, later_variance = np.zeros(1), 0.0, math.inf
    for stage in range(stages - 1, -1, -1):
        first, last = stage_start[stage], stage_start[stage + 1]
        now = variance[first]
        before = variance[stage_start[stage - 1]] if stage else 0.0
        deviation = math.sqrt(now)
        dx = spacing * math.sqrt(min(now - before, later_variance - now, 0.2 * now))
        # A term's weight is centred h * deviation away from zero, so the grid reaches that much further.
        reach = WIDTH + min(np.abs(h[first_term[first] :]).max() * deviation, 30.0)
        half = int(reach * deviation / dx) + 1 if now > 0.0 else 0

        choices = np.zeros((last - first + 1, 2 * half + 1))
        if stage < stages - 1:
            expect(later, later_dx, later_variance - now, dx, reach, choices[0])
        for j in range(first, last):
            _sum_terms(value[first_term[j] :], h[first_term[j] :], now, dx, choices[j - first + 1])
        later, later_dx, later_variance = best_choice(choices), dx, now

    today = np.zeros(1)
    if stages and later_variance > 0.0:
        expect(later, later_dx, later_variance, 0.0, math.inf, today)
        return max(today[0], 0.0)
    return float(later[0])


@summing_kernel
def _sum_terms(value: Floats, h: Floats, variance: float, dx: float, out: Floats) -> None:
    """On a uniform grid each exponential is a geometric series."""
    lowest = -(len(out) // 2) * dx
    term, ratio = np.empty(len(h)), np.empty(len(h))
    for k in range(len(h)):
        term[k] = value[k] * math.exp(-h[k] * (lowest + 0.5 * h[k] * variance))
        ratio[k] = math.exp(-h[k] * dx)
    for i in range(len(out)):
        total = 0.0
        for k in range(len(h)):
            total += term[k]
            term[k] *= ratio[k]
        out[i] = total


@kernel
def expect(later: Floats, later_dx: float, variance: float, dx: float, reach: float, out: Floats) -> None:
    """The mean of `later` after a step of `variance`, from each point of `out`. Both grids are centred on zero."""
    unit = later_dx / math.sqrt(variance)
    window = min(reach / unit, float(len(later)))
    shrink = math.exp(-unit * unit)
    for i in range(len(out)):
        centre = (i - len(out) // 2) * dx / later_dx + len(later) // 2
        first, last = max(math.ceil(centre - window), 0), min(math.floor(centre + window) + 1, len(later))
        # The density at evenly spaced points follows from two multiplications each.
        distance = (first - centre) * unit
        density, ratio = math.exp(-0.5 * distance * distance), math.exp(-unit * (distance + 0.5 * unit))
        total = 0.0
        for point in later[first : max(last, first)]:
            total += density * point
            density *= ratio
            ratio *= shrink
        out[i] = total * unit / ROOT_TWO_PI


@kernel
def best_choice(choices: Floats) -> Floats:
    """The maximum of smooth rows `choices[choice, point]`, corrected so that the trapezoid rule integrates it."""
    points = choices.shape[1]
    best: Floats = choices[0].copy()
    chosen = np.zeros(points, dtype=np.int64)
    for choice in range(1, len(choices)):
        for i in range(points):
            if choices[choice, i] > best[i]:
                best[i], chosen[i] = choices[choice, i], choice
    for i in range(1, points - 2):
        current = chosen[i]
        # Walk along the upper envelope from this point to the next: several choices may take over in turn.
        while current != chosen[i + 1]:
            following, earliest = chosen[i + 1], math.inf
            for choice in range(len(choices)):
                here, there = choices[choice, i] - choices[current, i], choices[choice, i + 1] - choices[current, i + 1]
                if there > 0.0 and there > here and here / (here - there) < earliest:
                    following, earliest = choice, here / (here - there)
            gain = choices[following, i - 1 : i + 3] - choices[current, i - 1 : i + 3]
            _correct_kink(gain, min(max(earliest, 0.0), 1.0), best[i - 1 : i + 3])
            current = following
    return best


@kernel
def _correct_kink(gain: Floats, root: float, values: Floats) -> None:
    """`gain` is added to the right of its root, which lies between the middle two of four points, near `root`.

    With F the gain times any smooth density, and the first point a distance a beyond the root, the trapezoid
    rule falls short by the sum of B_n(a) / n! times F's derivative of order n - 1, B_n being Bernoulli's
    polynomials. Gain and density are both taken as cubics through the four points.
    """
    for _ in range(2):
        level, slope, _, _ = _cubic(gain[0], gain[1], gain[2], gain[3], root)
        if slope > 0.0:
            root = min(max(root - level / slope, 0.0), 1.0)
    _, g1, g2, g3 = _cubic(gain[0], gain[1], gain[2], gain[3], root)
    a = 1.0 - root
    b2 = (a * (a - 1.0) + 1.0 / 6.0) / 2.0
    b3 = a * (a - 0.5) * (a - 1.0) / 6.0
    b4 = ((a * (a - 1.0)) ** 2 - 1.0 / 30.0) / 24.0
    b5 = b3 * (a * (a - 1.0) - 1.0 / 3.0) / 20.0
    for point in range(4):
        k0, k1, k2, k3 = _cubic(1.0 * (point == 0), 1.0 * (point == 1), 1.0 * (point == 2), 1.0 * (point == 3), root)
        values[point] += (
            b2 * g1 * k0
            + b3 * (g2 * k0 + 2.0 * g1 * k1)
            + b4 * (g3 * k0 + 3.0 * g2 * k1 + 3.0 * g1 * k2)
            + b5 * (4.0 * g3 * k1 + 6.0 * g2 * k2 + 4.0 * g1 * k3)
        )


@kernel
def _cubic(y0: float, y1: float, y2: float, y3: float, x: float) -> tuple[float, float, float, float]:
    """The value and three derivatives at x of the cubic through the values at -1, 0, 1 and 2."""
    second, third = y0 - 2.0 * y1 + y2, y3 - y0 + 3.0 * (y1 - y2)
    first = 0.5 * (y2 - y0) - third / 6.0
    value = y1 + x * (first + x * (0.5 * second + x * third / 6.0))
    return value, first + x * (second + 0.5 * x * third), second + x * third, third
