"""Closed forms for payments on a ratio of lognormal levels (Xiong, Introduction to Interest Rate Models, 9.2.4)."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..curves.curve import Curve
from ..market import Market
from ..products.hybrid.ratios import Levels, Payoffs, Ratios
from ..volatility.formulas import black
from .joint import Forms, Joint


@dataclass(frozen=True)
class Lognormals:
    """[row, scenario]: a payment is worth `weight` times the expected payoff of a lognormal ratio."""

    weight: Floats
    mean: Floats
    variance: Floats
    """Of the ratio's logarithm."""

    def value(self, payoffs: Payoffs) -> Floats:
        return self.weight * expected_payoff(payoffs, self.mean, self.variance)


def expected_payoff(payoffs: Payoffs, mean: Floats, variance: Floats) -> Floats:
    """`mean` and `variance` are [row, column]. An option far from the money loses no digits to the forward."""
    floor, cap, strike = (each[:, None] for each in (payoffs.floor, payoffs.cap, payoffs.strike))
    mean, deviation = np.broadcast_arrays(mean, np.sqrt(np.maximum(variance, 0.0)))
    has_floor, has_cap = payoffs.floor > 0, np.isfinite(payoffs.cap)
    result: Floats = mean - strike

    def option(sign: float, rows: np.ndarray, level: Floats) -> Floats:
        return black(sign, mean[rows], np.maximum(level[rows], 1e-300), deviation[rows])

    result[has_floor] = (floor - strike)[has_floor] + option(1.0, has_floor, floor)
    result[has_floor & has_cap] -= option(1.0, has_floor & has_cap, cap)
    only_cap = has_cap & ~has_floor
    result[only_cap] = (cap - strike)[only_cap] - option(-1.0, only_cap, cap)
    return payoffs.size[:, None] * result


def level_forms(ratios: Ratios, levels: Levels, joint: Joint, as_of: int) -> Forms:
    return joint.price(ratios.asset, ratios.universe.domestic, levels.day - as_of)


def lognormals(ratios: Ratios, market: Market, joint: Joint | None) -> Lognormals:
    """Without a joint law, the levels are their forwards."""
    discount = market.get(Curve, ratios.discount).discount(ratios.pay)
    top, bottom = (ratios.forwards(levels, market) for levels in (ratios.top, ratios.bottom))
    variance, convexity = np.zeros(top.shape), np.zeros(top.shape)
    if joint is not None:
        as_of, currency, modelled = market.as_of, ratios.universe.domestic, ratios.modelled[ratios.trade]
        upper, lower = (level_forms(ratios, each, joint, as_of) * modelled for each in (ratios.top, ratios.bottom))
        for mean, forms, levels in ((top, upper, ratios.top), (bottom, lower, ratios.bottom)):
            delay = joint.paid(currency, ratios.pay - as_of) - joint.paid(currency, levels.delivery - as_of)
            mean *= np.exp(joint.covariance(forms, delay))
        variance += joint.variance(upper - lower)
        convexity += joint.covariance(lower, lower - upper)
    if ratios.scaled:
        return Lognormals(discount * bottom, top / bottom, variance)
    return Lognormals(discount, top / bottom * np.exp(convexity), variance)
