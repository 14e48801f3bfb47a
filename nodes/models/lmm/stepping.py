"""Steps of the market model in time, and its zero bonds on the states that they reach.

A state is [forward + 1, path]: each forward's `level`, and last that of the running forward's twin.
"""

import math
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...jit import kernel, summing_kernel
from .dynamics import Dynamics

LANES = 256
"""So many paths are stepped together, so that their sums stay in the fastest cache."""
HIGHEST = 1e8
"""Under the spot measure a lognormal rate can explode. Such a path's bonds are worth nothing long before this level."""
MOST_FACTORS = 30

_WORK = np.dtype(
    [(name, float, LANES + 8) for name in ("early", "late", "predicted", "term")]
    + [(name, float, (MOST_FACTORS, LANES + 8)) for name in ("moves", "changes")]
)
"""By factor, `moves` holds the shocks with the drift at the start, and `changes` what the predicted end adds to that
drift. `early` and `late` are what factors past the third bring to one forward from each, and `term` is that forward's
part in the drift. In a record the compiler knows their distances. None is a multiple of 4 kB, which stalls loads."""
_WORK_BYTES = _WORK.itemsize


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
    """A polynomial, so that the loop around it is vectorised. Its relative error is below 2e-9 for |x| < 2."""
    y = 1 / 16**4 / 24 + x * (1 / 16**5 / 120 + x * (1 / 16**6 / 720))
    y = 1 + x * (1 / 16 + x * (1 / 16**2 / 2 + x * (1 / 16**3 / 6 + x * y)))
    y *= y
    y *= y
    y *= y
    return y * y


@kernel
def _step(state: Floats, slots: Ints, rows: Floats, shocks: Floats) -> None:
    """The last paths are filled up to whole lanes, so that a path's rounding does not depend on its place."""
    _step_lanes(state, slots, rows, shocks)
    rest = state.shape[1] % LANES
    if rest:
        last, own = np.ones((len(state), LANES)), np.zeros((len(shocks), LANES))
        for factor in range(len(shocks)):
            _copy(shocks[factor, -rest:], own[factor])
        for slot in slots:
            _copy(state[slot, -rest:], last[slot])
        _step_lanes(last, slots, rows, own)
        for slot in slots:
            _copy(last[slot, :rest], state[slot, -rest:])


@summing_kernel
def _step_lanes(state: Floats, slots: Ints, rows: Floats, shocks: Floats) -> None:
    """The drift of a forward is a sum over the forwards before it, which is carried along factor by factor."""
    factors, memory = len(shocks) - 1, np.zeros(_WORK_BYTES + 64, dtype=np.uint8)
    work: Any = memory[np.int64(64 - memory.ctypes.data % 64) :][:_WORK_BYTES].view(_WORK)[0]
    for chunk in range(state.shape[1] // LANES):
        first = chunk * LANES
        for f in range(max(factors, 3)):
            for i in range(LANES):
                work.moves[f, i], work.changes[f, i] = shocks[f, first + i] if f < factors else 0.0, 0.0
        for r in range(len(slots)):
            row, levels, excess = rows[r], state[slots[r], first : first + LANES], 1 / rows[r, 0] - 1
            variance, own, onward, residual = row[1], row[2], row[3], row[4]
            if factors > 3 or residual != rows[r - 1, 4]:  # Otherwise both are still zero.
                for i in range(LANES):
                    work.early[i], work.late[i] = residual * shocks[factors, first + i], 0.0
            for f in range(3, factors):
                deviation = row[5 + f]
                for i in range(LANES):
                    work.early[i] += deviation * work.moves[f, i]
                    work.late[i] += deviation * work.changes[f, i]
            _predict(work, levels, excess, variance, own, onward, row[5], row[6], row[7])
            _correct(work, levels, excess, own, onward, row[5], row[6], row[7])
            if factors > 3:
                for i in range(LANES):
                    work.late[i] = work.predicted[i] / (work.predicted[i] + excess) - work.term[i]
            for f in range(3, factors):
                deviation = onward * row[5 + f]
                for i in range(LANES):
                    work.moves[f, i] += deviation * work.term[i]
                    work.changes[f, i] += deviation * work.late[i]


@summing_kernel
def _predict(
    work: Any, levels: Floats, excess: float, variance: float, own: float, onward: float, a: float, b: float, c: float
) -> None:
    """One loop with the corrector would be a chain too long for the processor to overlap with the next."""
    moves, da, db, dc = work.moves, onward * a, onward * b, onward * c
    for i in range(len(levels)):
        level, x, y, z = levels[i], moves[0, i], moves[1, i], moves[2, i]
        work.term[i] = term = level / (level + excess)
        work.predicted[i] = level * _exp(work.early[i] - 0.5 * variance + a * x + b * y + c * z + own * term)
        moves[0, i], moves[1, i], moves[2, i] = x + da * term, y + db * term, z + dc * term


@summing_kernel
def _correct(work: Any, levels: Floats, excess: float, own: float, onward: float, a: float, b: float, c: float) -> None:
    changes, da, db, dc = work.changes, onward * a, onward * b, onward * c
    for i in range(len(levels)):
        level, x, y, z = work.predicted[i], changes[0, i], changes[1, i], changes[2, i]
        change = level / (level + excess) - work.term[i]
        more = work.late[i] + a * x + b * y + c * z + own * change
        level *= 1 + more * (0.5 + 0.125 * more)
        levels[i] = HIGHEST if level > HIGHEST else level
        changes[0, i], changes[1, i], changes[2, i] = x + da * change, y + db * change, z + dc * change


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
