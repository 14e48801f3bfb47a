"""Steps of the market model in time, and its zero bonds on the states that they reach.

A state is [forward + 1, path]: each forward's `level`, and last that of the running forward's twin.
"""

import math

import numpy as np

from ...arrays import Floats, Ints
from ...jit import kernel, summing_kernel
from .dynamics import Dynamics

LANES = 256
"""So many paths are stepped together, so that their sums stay in the fastest cache."""
HIGHEST = 1e8
"""Under the spot measure a lognormal rate can explode. Such a path's bonds are worth nothing long before this level."""


def first_state(dynamics: Dynamics, paths: int) -> Floats:
    return np.ones((dynamics.timeline.forwards + 1, paths))


def step(dynamics: Dynamics, state: Floats, start: float, end: float, shocks: Floats, terminal: bool) -> None:
    """Moves the state in place, within one span, by a predictor and a corrector of the drift (DLIB A.5).

    `shocks` is [factor + 1, path]. The last factor is the part of the running forward's move that the others do not
    span because its vol falls, so the step has the exact integrated covariance.
    """
    timeline = dynamics.timeline
    span = min(int(np.searchsorted(timeline.knots, end)) - 1, timeline.spans - 1)
    running = int(timeline.running[span])
    if start == timeline.grid[running]:
        state[-1] = state[running]
    length = timeline.lengths[running]
    left, passing = (timeline.grid[running + 1] - (start + end) / 2) / length, (end - start) / length
    slots, rows = _rows(dynamics.exposure[span], dynamics.share, running, end - start, left, passing, terminal)
    _step(state, slots, rows, shocks)


@kernel
def _rows(
    exposure: Floats, share: Floats, running: int, years: float, left: float, passing: float, terminal: bool
) -> tuple[Ints, Floats]:
    """The rows of the state that move, in the order in which the drift builds up, and the terms of each.

    Those are its share, its variance, the weights of its own drift term on itself and on later rows, its deviation
    along the last factor, and its deviations along the others, which are filled up to three.
    """
    forwards, factors = exposure.shape
    count = forwards - running + 1
    slots, rows = np.empty(count, dtype=np.int64), np.zeros((count, 5 + max(factors, 3)))
    for i in range(count):
        at, k = count - 1 - i if terminal else i, running + max(i - 1, 0)
        slots[at], row, variance = forwards if i == 1 else k, rows[at], 0.0
        for f in range(factors):
            deviation = exposure[k, f] / share[k] * math.sqrt(years)
            row[5 + f] = deviation * left if i == 0 else deviation
            variance += deviation * deviation
        if i == 0:
            row[4] = passing * math.sqrt(variance / 12)
            variance *= left * left + passing * passing / 12
        row[0], row[1] = share[k], variance
        if i != 1:
            row[2], row[3] = (0.0, -1.0) if terminal else (variance, 1.0)
    return slots, rows


@summing_kernel
def _exp(x: float) -> float:
    """A polynomial, so that the loop around it is vectorised. Its relative error is below 1e-9 for |x| < 4."""
    y = x * (1 / 16)
    square = y * y
    high = 1 / 24 + y * (1 / 120) + square * (1 / 720 + y * (1 / 5040) + square * (1 / 40320))
    y = 1 + y + square * (1 / 2 + y * (1 / 6)) + square * square * high
    y *= y
    y *= y
    y *= y
    return y * y


@summing_kernel
def _step(state: Floats, slots: Ints, rows: Floats, shocks: Floats) -> None:
    """The drift of a forward is a sum over the forwards before it, which is carried along factor by factor.

    `moves` holds the shocks with the drift at the start, and `changes` what the predicted end adds to that drift.
    The first three factors share one loop with the forward itself. Every path runs through full lanes, so that its
    rounding does not depend on its place.
    """
    factors, paths = len(shocks) - 1, state.shape[1]
    width = rows.shape[1] - 5
    work = _aligned(2 * width + 4)
    moves, changes, level, last, early, late = work[:width], work[width:-4], work[-4], work[-3], work[-2], work[-1]
    level[:] = 1.0
    for first in range(0, paths, LANES):
        count = min(LANES, paths - first)
        moves[:], changes[:] = 0.0, 0.0
        for f in range(factors):
            _copy(shocks[f, first : first + count], moves[f])
        _copy(shocks[factors, first : first + count], last)
        for r in range(len(slots)):
            share, variance, own, onward, residual = rows[r, 0], rows[r, 1], rows[r, 2], rows[r, 3], rows[r, 4]
            a, b, c = rows[r, 5], rows[r, 6], rows[r, 7]
            _copy(state[slots[r], first : first + count], level)
            for i in range(LANES):
                early[i], late[i] = residual * last[i] - 0.5 * variance, 0.0
            for f in range(3, width):
                deviation = rows[r, 5 + f]
                for i in range(LANES):
                    early[i] += deviation * moves[f, i]
                    late[i] += deviation * changes[f, i]
            for i in range(LANES):
                before = share * level[i] / (1 - share + share * level[i])
                move = early[i] + a * moves[0, i] + b * moves[1, i] + c * moves[2, i] + own * before
                predicted = level[i] * _exp(move)
                change = share * predicted / (1 - share + share * predicted) - before
                more = 0.5 * (late[i] + a * changes[0, i] + b * changes[1, i] + c * changes[2, i] + own * change)
                corrected = predicted * (1 + more * (1 + 0.5 * more))
                level[i] = HIGHEST if corrected > HIGHEST else corrected
                before, change = onward * before, onward * change
                early[i], late[i] = before, change
                moves[0, i] += a * before
                moves[1, i] += b * before
                moves[2, i] += c * before
                changes[0, i] += a * change
                changes[1, i] += b * change
                changes[2, i] += c * change
            for f in range(3, width):
                deviation = rows[r, 5 + f]
                for i in range(LANES):
                    moves[f, i] += deviation * early[i]
                    changes[f, i] += deviation * late[i]
            _copy(level[:count], state[slots[r], first : first + count])


@kernel
def _aligned(rows: int) -> Floats:
    """Zeros in rows of lanes that start on cache lines, and never a multiple of 4 kB apart, which stalls loads."""
    memory = np.zeros(rows * (LANES + 8) + 8)
    skipped = np.int64(64 - memory.ctypes.data % 64) // 8
    return memory[skipped : skipped + rows * (LANES + 8)].reshape(rows, LANES + 8)


@kernel
def _copy(source: Floats, target: Floats) -> None:
    """Several times as fast as an assignment to a slice."""
    for i in range(len(source)):
        target[i] = source[i]


def bonds(dynamics: Dynamics, state: Floats, time: float, terminal: bool) -> Floats:
    """Each zero bond of the grid over the numeraire, as a multiple of today's price: [forward + 1, path].

    The bond to the start of the running period is that of the twin. Earlier ones are not filled in.
    """
    return _bonds(state, dynamics.share, dynamics.timeline.period(time), terminal)


@kernel
def _bonds(state: Floats, share: Floats, running: int, terminal: bool) -> Floats:
    result, count = np.empty(state.shape), len(share)
    result[count if terminal else 0] = 1.0
    for n in range(count - running if terminal else count):
        k = count - 1 - n if terminal else n
        level, near, far, part = state[k], result[k], result[k + 1], share[k]
        if terminal:
            for i in range(len(level)):
                near[i] = far[i] * (1 - part + part * level[i])
        else:
            for i in range(len(level)):
                far[i] = near[i] / (1 - part + part * level[i])
    for i in range(state.shape[1]):
        result[running, i] = result[running + 1, i] * (1 - share[running] + share[running] * state[count, i])
    return result
