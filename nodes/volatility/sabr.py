"""The SABR smile, anchored at the money, and its least-squares fit.

This is the leading order of the SABR expansion, with the factor that depends on time held at its value at the money.
That factor then cancels: the smile meets the at-the-money vol exactly, and `nu` is the vol of vol times the factor.
Beyond the widest quoted offset the vol levels off smoothly, so every moment that replication needs is finite.
"""

import math

import numpy as np

from ..arrays import Floats
from ..jit import kernel

LARGEST_RHO, SMALLEST_NU, LARGEST_NU = 0.999, 1e-6, 50.0


@kernel
def sabr_vol(lognormal: bool, beta: float, level: float, rho: float, nu: float, forward: float, offset: float) -> float:
    """`level` is the vol at the money. `forward` includes the shift; a normal smile of beta 0 does not read it."""
    if offset == 0.0 or level == 0.0:
        return level + 0.0 * nu
    distance, backbone = offset, 1.0
    if lognormal or beta > 0.0:
        if not forward > 0.0:
            return math.nan
        ratio = max(offset / forward, -0.999)
        log = math.log1p(ratio)
        integral = log if beta == 1.0 else math.expm1((1.0 - beta) * log) / (1.0 - beta)
        distance, backbone = (integral, log / integral) if lognormal else (forward * integral, ratio / integral)
    z = -nu * distance / level
    if abs(z) < 1e-5:
        return level * backbone * (1.0 - 0.5 * rho * z + (2.0 - 3.0 * rho * rho) * z * z / 12.0)
    if z < 0.0:  # The formula is even in (z, rho), and loses no digits on this side.
        z, rho = -z, -rho
    root = math.sqrt(1.0 - 2.0 * rho * z + z * z)
    return level * backbone * z / math.log1p((z + z * (z - 2.0 * rho) / (root + 1.0)) / (1.0 - rho))


@kernel
def levelled(offset: float, edge: float) -> float:
    """The offset at which to read the smile: itself up to `edge`, and never more than half as much again."""
    if abs(offset) <= edge:
        return offset
    return math.copysign(edge * (1.0 + 0.5 * math.tanh(2.0 * (abs(offset) / edge - 1.0))), offset)


@kernel
def fit_sabr(
    lognormal: bool, beta: float, root_time: float, offsets: Floats, level: Floats, forward: Floats, vols: Floats
) -> Floats:
    """rho and nu as [2, state], from `level[state]`, `forward[state]` and `vols[offset, state]`.

    A quote n standard deviations from the money has the weight 1 / (1 + n^2). Levenberg and Marquardt's method
    starts from the same point in every state, so no state depends on another.
    """
    fitted = np.empty((2, len(level)))
    for state in range(len(level)):
        atm, rate = level[state], forward[state]
        deviation = max(atm * root_time * (rate if lognormal else 1.0), 1e-6)
        rho, nu, damping = 0.0, 0.3, 1e-3
        new_rho, new_nu, cost = rho, nu, math.inf
        rr, rn, nn, by_rho, by_nu = 0.0, 0.0, 0.0, 0.0, 0.0
        for _ in range(300):
            new_cost, a, b, c, d, e = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
            for k in range(len(offsets)):
                x = offsets[k]
                if (lognormal or beta > 0.0) and rate + x <= 0.0 < rate:
                    continue
                weight = 1.0 / (1.0 + (x / deviation) ** 2)
                vol = sabr_vol(lognormal, beta, atm, new_rho, new_nu, rate, x)
                d_rho = (sabr_vol(lognormal, beta, atm, new_rho + 1e-6, new_nu, rate, x) - vol) * 1e6
                d_nu = (sabr_vol(lognormal, beta, atm, new_rho, new_nu + 1e-6, rate, x) - vol) * 1e6
                miss = vols[k, state] - vol
                new_cost += weight * miss * miss
                a, b, c = a + weight * d_rho * d_rho, b + weight * d_rho * d_nu, c + weight * d_nu * d_nu
                d, e = d + weight * d_rho * miss, e + weight * d_nu * miss
            if new_cost <= cost * (1.0 + 1e-10):
                rho, nu, cost, damping = new_rho, new_nu, new_cost, 0.2 * damping
                rr, rn, nn, by_rho, by_nu = a, b, c, d, e
            else:
                damping = max(8.0 * damping, 1e-3)
            first, second = rr * (1.0 + damping) + 1e-30, nn * (1.0 + damping) + 1e-30
            step = (second * by_rho - rn * by_nu) / (first * second - rn * rn + 1e-300)
            new_rho = min(max(rho + min(max(step, -0.3), 0.3), -LARGEST_RHO), LARGEST_RHO)
            new_nu = min(max(nu + (by_nu - rn * (new_rho - rho)) / second, 0.2 * nu, SMALLEST_NU), LARGEST_NU)
            if not abs(new_rho - rho) * nu + abs(new_nu - nu) > 1e-10:
                break
        fitted[0, state], fitted[1, state] = (rho, nu) if cost < math.inf else (math.nan, math.nan)
    return fitted
