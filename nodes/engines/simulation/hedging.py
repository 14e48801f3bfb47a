"""A control variate for an option on linear coupons: the gains of a delta hedge in those coupons.

From one exercise date to the next, the option is hedged with what the next exercise brings, which is a martingale. Any
amount of it leaves the mean alone; the best one takes most of the noise out of the regression and of the price. A hedge
is the centre and scale of the coupons' value at the start of the step, and then the amount held in each band of that.
"""

import math

import numpy as np

from ...arrays import Floats
from ...jit import kernel

_BANDS = 20
SIZE = _BANDS + 2


@kernel
def _band(hedge: Floats, before: float) -> int:
    place = (before - hedge[0]) * hedge[1] + 0.5 * _BANDS
    return int(min(place, _BANDS - 0.5)) if place > 0.0 else 0


@kernel
def fit_hedge(before: Floats, after: Floats, value: Floats) -> Floats:
    """In each band, the slope of the option's `value` at the end of the step on the move of the coupons."""
    hedge, sums, mean, variance = np.zeros(SIZE), np.zeros((_BANDS, 5)), 0.0, 0.0
    for each in before:
        mean += each / len(before)
    for each in before:
        variance += (each - mean) ** 2 / len(before)
    if variance > 1e-18 * mean * mean:
        hedge[0], hedge[1] = mean, _BANDS / 5 / math.sqrt(variance)
    for path in range(len(value)):
        band, move = _band(hedge, before[path]), after[path] - before[path]
        for k, each in enumerate((1.0, move, value[path], move * move, move * value[path])):
            sums[band, k] += each
    for band in range(_BANDS):
        count, moves, values, squares, products = sums[band]
        if count >= 16 and squares - moves * moves / count > 1e-9 * squares + 1e-18 * count * (mean * mean + variance):
            hedge[2 + band] = (products - moves * values / count) / (squares - moves * moves / count)
    return hedge


@kernel
def hedge_gains(hedge: Floats, before: Floats, after: Floats) -> Floats:
    gains = np.empty(len(before))
    for path in range(len(gains)):
        gains[path] = hedge[2 + _band(hedge, before[path])] * (after[path] - before[path])
    return gains
