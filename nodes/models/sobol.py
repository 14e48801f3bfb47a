"""Sobol's sequence, from scipy."""

import threading
from typing import Any

_LOCK = threading.Lock()


def sobol(dimensions: int, scramble: bool) -> Any:
    """A generator of its points. The scrambling is the same on every call."""
    with _LOCK:  # scipy loads its direction numbers on first use, and is slow to import.
        from scipy.stats import qmc

        return qmc.Sobol(dimensions, scramble=scramble, rng=0)
