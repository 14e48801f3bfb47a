"""Static replication of an option that is paid at any date (Zeng, "Convexity Adjustment: A User's Guide", 3.3.4).

With G scaled to 1 at the forward, the payoff G(S) |S - K| beyond a strike K is G(K) vanilla options at K, and its
second derivative in options at every strike further out. Discrete replication matches the payoff at a finite set of
strikes instead (Xiong, "Introduction to Interest Rate Models", 5.3.2).
"""

import math

import numpy as np

from ..arrays import Bools, Floats
from ..jit import kernel
from ..volatility.smiles import (
    FORWARD,
    KNOTS,
    LOGNORMAL,
    SABR,
    SHAPE,
    SHIFT,
    Packed,
    away_price,
    has_moved,
    load,
    vol_at,
)
from .annuity_mappings import LINEAR, STEP, Curved, curved_mapping

CURVED_LOWEST, CURVED_HIGHEST = -0.5, 2.0
"""The strikes beyond which a mapping that is built on yields loses its meaning."""

_NODES = (0.06943184420297371, 0.33000947820757187, 0.6699905217924281, 0.9305681557970262)
_WEIGHTS = (0.17392742256872679, 0.3260725774312732, 0.3260725774312732, 0.17392742256872679)
"""Gauss and Legendre's, on the unit interval."""


@kernel
def replicate(
    smile: Packed,
    curved: Curved,
    side: float,
    forward: Floats,
    slope: Floats,
    strike: Floats,
    root_time: Floats,
    wanted: Bools,
    cutoff: float,
    highest: float,
    portfolio: Floats,
) -> Floats:
    """The expected payoff of options that are out of the money; `side` is 1 or -1 at the money, and otherwise 0.

    Arrays are [row, scenario], but for `root_time[row]`. `portfolio` is [row or 1, 3, strike]: if it has strikes,
    replication is discrete, and it receives the strikes, weights and prices of the vanilla options.
    """
    values, cut = np.zeros(forward.shape), smile[0].copy()
    for row in range(len(forward)):
        stale, value = True, 0.0
        for s in range(forward.shape[1]):
            rate, level, tilt = forward[row, s], strike[row, s], slope[row, s]
            if not stale:
                stale = rate != forward[row, s - 1] or level != strike[row, s - 1] or tilt != slope[row, s - 1]
                stale = stale or has_moved(smile, row, s)
            if not wanted[row, s] or math.isinf(level):
                continue
            if stale:
                stale = False
                load(cut, smile, row, s, rate)
                value = away_price(cut, level, root_time[row])
                if tilt != 0.0 and value > 0.0:
                    sign = side if side != 0.0 else 1.0 if level >= rate else -1.0
                    bound = _bound(cut, sign, root_time[row], cutoff, highest, curved[0] != LINEAR)
                    column = curved[7][s] if curved[0] != LINEAR else 0
                    if portfolio.shape[2]:
                        own = portfolio[min(row, len(portfolio) - 1)]
                        value = _discrete(cut, curved, row, column, tilt, sign, level, bound, root_time[row], own)
                    else:
                        value = _continuous(cut, curved, row, column, tilt, sign, level, bound, root_time[row], value)
            values[row, s] = value
    return values


@kernel
def _bound(cut: Floats, sign: float, root_time: float, cutoff: float, highest: float, is_curved: bool) -> float:
    """The strike that lies `cutoff` deviations from the forward, at the largest vol met on the way there."""
    bound, deviation = float(cut[FORWARD]), 0.0
    for _ in range(4):
        deviation = max(deviation, vol_at(cut, bound) * root_time)
        if cut[LOGNORMAL] != 0.0:
            growth = math.exp(min((sign * cutoff + 0.5 * deviation + sign * deviation) * deviation, 200.0))
            bound = (cut[FORWARD] + cut[SHIFT]) * max(growth, 1e-8) - cut[SHIFT]
        else:
            bound = cut[FORWARD] + sign * cutoff * deviation
    if is_curved:
        bound = min(max(bound, CURVED_LOWEST), CURVED_HIGHEST)
    return min(bound, highest) if sign > 0.0 else bound


@kernel
def _continuous(
    cut: Floats,
    curved: Curved,
    row: int,
    column: int,
    slope: float,
    sign: float,
    strike: float,
    bound: float,
    root_time: float,
    vanilla: float,
) -> float:
    """Quadrature on panels that end at each kink of the smile, and so moves smoothly with the market."""
    forward, count = cut[FORWARD], (len(cut) - KNOTS) // 2
    straight = curved[0] == LINEAR
    scale = 1.0 if straight else curved_mapping(curved, row, column, forward)
    total = vanilla * (
        1.0 + slope * (strike - forward) if straight else curved_mapping(curved, row, column, strike) / scale
    )
    near = strike
    for _ in range(2000):
        if not sign * (bound - near) > 0.0:
            break
        deviation = max(vol_at(cut, near) * root_time, 0.25 * vol_at(cut, forward) * root_time, 1e-7)
        far = near + 1.5 * sign * deviation
        if cut[LOGNORMAL] != 0.0:
            far = (near + cut[SHIFT]) * math.exp(sign * min(deviation, 0.4)) - cut[SHIFT]
        if count > 1 and cut[SHAPE] != SABR:
            for k in range(KNOTS, KNOTS + count):
                if sign * (cut[k] - near) > 0.0 and sign * (far - cut[k]) > 0.0:
                    far = cut[k]
        if sign * (far - bound) > 0.0:
            far = bound
        for i in range(4):
            rate = near + _NODES[i] * (far - near)
            curvature = 2.0 * slope
            if not straight:
                step = STEP * max(1.0, 10.0 * rate)
                above = curved_mapping(curved, row, column, rate + step)
                below = curved_mapping(curved, row, column, rate - step)
                second = (above + below - 2.0 * curved_mapping(curved, row, column, rate)) / step**2
                curvature = ((above - below) / step + second * (rate - strike)) / scale
            total += _WEIGHTS[i] * (far - near) * curvature * away_price(cut, rate, root_time)
        near = far
    return float(total)


@kernel
def _discrete(
    cut: Floats,
    curved: Curved,
    row: int,
    column: int,
    slope: float,
    sign: float,
    strike: float,
    bound: float,
    root_time: float,
    portfolio: Floats,
) -> float:
    """Each weight is the change in the slope of the payoff's chords. Strikes lie closer near the first one."""
    forward, count, shift = cut[FORWARD], portfolio.shape[1], cut[SHIFT]
    straight = curved[0] == LINEAR
    scale = 1.0 if straight else curved_mapping(curved, row, column, forward)
    if not sign * (bound - strike) > 1e-6:
        bound = strike + sign * 1e-3 * (strike + shift if cut[LOGNORMAL] != 0.0 else 1e-3)
    total, near, payoff, held = 0.0, strike, 0.0, 0.0
    for i in range(count):
        share = (i + 1) / count * (0.2 + 0.8 * ((i + 1) / count) ** 2)
        far = strike + share * (bound - strike)
        if cut[LOGNORMAL] != 0.0:
            far = (strike + shift) * ((bound + shift) / (strike + shift)) ** share - shift
        mapped = 1.0 + slope * (far - forward) if straight else curved_mapping(curved, row, column, far) / scale
        chord = (mapped * (far - strike) - payoff) / (far - near)
        price = away_price(cut, near, root_time)
        portfolio[0, i], portfolio[1, i], portfolio[2, i] = near, chord - held, price
        total += (chord - held) * price
        near, payoff, held = far, mapped * (far - strike), chord
    return total
