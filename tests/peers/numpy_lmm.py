"""The market model in plain NumPy, from the textbook's equations in the forwards themselves (DLIB A.6 and A.8)."""

import numpy as np


def compounded_forwards(forward, shift, sigma, loadings, period, shocks, block=1024):
    """Steps a regular grid to its end under the spot measure, one period at a time, by predictor and corrector.

    `sigma` is [step, forward], lognormal; `shocks` is [step, factor + 1, path]. The result is [forward, path].
    Paths go in blocks that fit the cache, and the drift is one product with a triangular matrix.
    """
    steps = []
    for step in range(len(forward)):
        own = sigma[step, step:, None] * loadings[: len(forward) - step] * np.sqrt(period)
        root = np.column_stack([own, np.zeros(len(own))])
        root[0] = *(own[0] / 2), np.linalg.norm(own[0]) / np.sqrt(12)  # The running forward's vol falls to zero.
        covariance = root @ root.T
        steps.append(
            (root, np.tril(covariance), np.diag(covariance)[:, None] / 2, (1 / period - shift[step:])[:, None])
        )
    result = np.empty((len(forward), shocks.shape[2]))
    for first in range(0, shocks.shape[2], block):
        draws = shocks[:, :, first : first + block]
        shifted = np.repeat((forward + shift)[:, None], draws.shape[2], axis=1)
        for step, (root, lower, half, rest) in enumerate(steps):
            live = shifted[step:]
            weight = live / (live + rest)
            move = lower @ weight
            move += root @ draws[step]
            move -= half
            live *= np.exp(move, out=move)
            np.subtract(live / (live + rest), weight, out=weight)
            move = (lower / 2) @ weight
            live *= np.exp(move, out=move)
        result[:, first : first + block] = shifted - shift[:, None]
    return result
