"""Convexity adjustments of futures and FRAs. Each is the logarithm of a factor on a growth 1 + a F."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Floats


def _between(low: float, high: float, text: str) -> float:
    number, scale = (text[:-1], 100) if text.endswith("%") else (text[:-2], 1e4) if text.endswith("bp") else (text, 1)
    try:
        value = float(number.replace(",", ".")) / scale
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise ValueError(f"'{text}' is not a decimal number from {low:g} to {high:g}")
    return value


FUTURE_OPTIONS: dict[str, Callable[[str], object]] = {
    "futures_sigma": partial(_between, 0, 0.25),
    "futures_mean_reversion": partial(_between, -0.5, 5),
}
FRA_OPTIONS: dict[str, Callable[[str], object]] = {
    "fra_index_vol": partial(_between, 0, 0.25),
    "fra_discount_vol": partial(_between, 0, 0.25),
    "fra_correlation": partial(_between, -1, 1),
}


def option_fault(options: Mapping[str, Any]) -> tuple[str, str] | None:
    """An option that means nothing without another, and the cause."""
    stated = [name for name in FRA_OPTIONS if name in options]
    if 0 < len(stated) < len(FRA_OPTIONS):
        return stated[0], f"the convexity of a FRA needs all of {', '.join(FRA_OPTIONS)}"
    if "futures_mean_reversion" in options and "futures_sigma" not in options:
        return "futures_mean_reversion", "it needs futures_sigma"
    return None


def fra_convexity(options: Mapping[str, Any], accrual: Floats, expiry: Floats) -> Floats:
    """ln((1 + a F) / (1 + a K)) at the fair rate K, where 1 + a F and its like on the discount curve are lognormal.

    Xiong, Introduction to Interest Rate Models, 3.4. His vols are those of the options times the accrual.
    """
    own, discount, correlation = (options.get(name, 0.0) for name in FRA_OPTIONS)
    return np.asarray(accrual**2 * own * (own - correlation * discount) * np.maximum(expiry, 0))


def futures_convexity(options: Mapping[str, Any], rate: str, start: Floats, end: Floats) -> Floats:
    """Under Hull-White, or Ho-Lee without mean reversion, for the period between two times. Xiong 8.7.

    With I the integral of the short rate over the period, an `averaged` rate gains the drift of I, and a `compounded`
    one half of its variance as well. A `term` rate is fixed at the start, so it loses what varies after that.
    """
    sigma, kappa = (options.get(name, 0.0) for name in FUTURE_OPTIONS)
    if not sigma:
        return np.zeros(len(start))
    start, end = np.maximum(start, 0), np.maximum(end, 0)
    nodes, weights = np.polynomial.legendre.leggauss(48)

    def decay(speed: float, time: Floats) -> Floats:
        return np.asarray(-np.expm1(-speed * time) / speed) if speed else time

    def variance(time: Floats) -> Floats:
        """Of the integral of the short rate from 0. Quadrature stays exact where the closed form cancels."""
        return np.asarray(time / 2 * (weights * decay(kappa, time[:, None] * (nodes + 1) / 2) ** 2).sum(axis=1))

    total = variance(end) - variance(start)
    if rate != "averaged":
        total += decay(kappa, end - start) ** 2 * decay(2 * kappa, start)
        total += variance(end - start) * (1 if rate == "compounded" else -1)
    return np.asarray(sigma**2 / 2 * total)
