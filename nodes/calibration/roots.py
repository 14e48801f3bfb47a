"""Root searches for all states of a market at once. They need no bracket, so they serve any level of rates.

A state stops once it has converged, so that its result is the same whichever other states are solved beside it.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..arrays import Floats, Ints

TOLERANCE = 1e-12
"""The largest error with which a quote counts as repriced, as a rate."""

Errors: TypeAlias = Callable[[Floats, Ints], Floats]
"""From trials [unknown, column] and each column's state to errors [equation, column]."""

_STEP = 1e-7


def secant(error: Callable[[Floats], Floats], guess: Floats) -> Floats:
    """The root in each state, or NaN where no trial comes within the tolerance."""
    previous, trial = guess, guess - 1e-4
    previous_error = error(previous)
    best, least = previous, np.abs(previous_error)
    active = np.isfinite(previous_error)
    for _ in range(100):
        trial_error = error(trial)
        better = active & (np.abs(trial_error) < least)
        best, least = np.where(better, trial, best), np.where(better, np.abs(trial_error), least)
        step = np.clip(trial_error * (previous - trial) / (trial_error - previous_error), -1.0, 1.0)
        active &= (trial_error != previous_error) & (np.abs(step) > 2e-16 * (1 + np.abs(trial))) & (least > 2e-17)
        active &= better | (least > 0.1 * TOLERANCE)
        if not active.any():
            break
        previous, previous_error, trial = trial, trial_error, np.where(active, trial + step, trial)
    return np.where(least <= TOLERANCE, best, np.nan)


def newton(errors: Errors, guess: Floats) -> tuple[Floats, Floats]:
    """The roots [unknown, state], NaN where there is none, and the errors left in state 0.

    State 0 is solved by Newton's method. The others start from its root and keep its Jacobian, which serves all but
    the wildest shifts; those get a search of their own.
    """
    root, left, inverse = _one_state(errors, guess[:, 0], 0)
    roots = np.full(guess.shape, np.nan)
    if not np.abs(left).max() <= TOLERANCE:
        return roots, left
    roots[:], least = root[:, None], np.full(guess.shape[1], np.inf)
    states = np.arange(1, guess.shape[1])
    trial = roots[:, states]
    for _ in range(40):
        if not len(states):
            break
        error = errors(trial, states)
        size = np.abs(error).max(axis=0)
        better, going = size < least[states], (size < 0.5 * least[states]) & (size > 2e-17)
        # A state that shifts nothing that these equations read keeps the root of state 0, bit for bit.
        going &= (error != left[:, None]).any(axis=0)
        roots[:, states[better]], least[states[better]] = trial[:, better], size[better]
        for column, each in zip(inverse.T, error, strict=True):  # BLAS would round by the number of states.
            trial = trial - column[:, None] * each
        states, trial = states[going], trial[:, going]
    for state in np.flatnonzero(least > TOLERANCE)[1:].tolist():
        own, error, _ = _one_state(errors, guess[:, state], state)
        roots[:, state] = own if np.abs(error).max() <= TOLERANCE else np.nan
    return roots, left


def _one_state(errors: Errors, trial: Floats, state: int) -> tuple[Floats, Floats, Floats]:
    """The best trial, its errors, and the inverse of the Jacobian there."""
    count = len(trial)
    nudges = np.hstack([np.zeros((count, 1)), _STEP * np.eye(count)])
    best, least = (trial, np.full(count, np.nan), nudges[:, 1:]), np.inf
    for _ in range(60):
        table = errors(trial[:, None] + nudges, np.full(count + 1, state))
        if not np.isfinite(table).all():
            break
        error, size = table[:, 0], np.abs(table[:, 0]).max()
        inverse = np.linalg.pinv((table[:, 1:] - table[:, :1]) / _STEP)
        is_done = size <= TOLERANCE and size >= 0.5 * least
        if size < least:
            best, least = (trial, error, inverse), size
        if is_done:
            break
        step = inverse @ error
        trial = trial - step / max(np.abs(step).max(), 1.0)
    return best
