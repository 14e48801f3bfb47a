"""Swap rates and index rates in the market model, and the approximate law of each at its expiry.

A rate is a ratio of two sums of the model's `bonds`, so it need not lie on the grid. It is taken as shifted lognormal
under its annuity's measure, which is exact for a forward of the grid. Its `skew` is 1 / (rate + shift), and zero for a
normal rate. Its `variance` is that of the logarithm, times (rate + shift) squared.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import erf

from ...arrays import Bools, Floats, Ints
from ...jit import summing_kernel
from .dynamics import Dynamics, Timeline

Approximation: TypeAlias = Literal["second-order", "hull-white", "rebonato"]

_MOST = 0.04
"""That the skews may add to the logarithm of a scale. An expansion that asks for more has ceased to hold."""


@dataclass(frozen=True)
class Sensitivities:
    """Rates as fixed mixes of the forwards."""

    weight: Floats
    """[rate, forward]: the derivative by `bonds[k] / bonds[k + 1]`."""
    years: Floats
    """[rate, span]: those before its expiry."""

    def variance(self, dynamics: Dynamics) -> Floats:
        return _variances(self.weight, self.years, self.bounds, dynamics.exposure)

    @cached_property
    def bounds(self) -> Ints:
        """[rate, 3]: the count of its spans, and the range of its forwards."""
        read = self.weight != 0
        last = read.shape[1] - read[:, ::-1].argmax(axis=1)
        return np.column_stack([np.count_nonzero(self.years, axis=1), read.argmax(axis=1), last])

    def with_spreads(self, first: Ints, second: Ints) -> "Sensitivities":
        """With a further row for each difference of two rates that share their expiry."""
        weight = np.vstack([self.weight, self.weight[first] - self.weight[second]])
        return Sensitivities(weight, np.vstack([self.years, self.years[first]]))


@dataclass(frozen=True)
class Laws:
    """Arrays are [rate]."""

    first_order: Floats
    """The deviation with every weight frozen at today's curve."""
    scale: Floats
    """What the next order multiplies it by: 0.997 for 10Y into 10Y at 100 bp, and 0.95 for 30Y into 30Y.

    Given the rate's own Brownian motion, the bonds of the Gaussian model are lognormal, which makes the swaption at the
    money a sum of normal distribution functions. To that comes the first order in `1 / share - 1`. Both are divided by
    what Black's formula has of them already, so the scale is one for a forward of the grid. Its logarithm then grows
    by a third of the lognormal variance, a term of the next order, which is not derived but found on paths.
    """
    pull: Floats
    """[rate, forward]: the skew's derivative by `1 / share`. Paths show it damped by the Gaussian scale, squared."""
    gaussian_skew: Floats
    """With every share at one."""
    skew: Floats
    slope: Floats
    """Of the logarithm of the bond to the expiry over the annuity, against the rate."""

    @property
    def deviation(self) -> Floats:
        return self.first_order * self.scale


@dataclass(frozen=True)
class ModelRates:
    timeline: Timeline
    annuity: Floats
    floating: Floats
    """[rate, forward + 1]: today's value of the part of each leg that moves with each of the `bonds`."""
    expiry: Floats
    """[rate]. A compounded rate is read a third into its period, when the twin has the variance that it ends with."""
    start: Floats
    end: Floats
    """[rate]: of its swap or its period."""
    discount: Floats
    """[forward + 1]: today's discount factors on the grid."""
    approximation: Approximation = "second-order"
    """Rebonato's freezes the weights of the forwards in the rate (Xiong 606), and Hull and White's lets them move
    (613). Both go with DLIB's formula for spreads. The second order is described in `Laws.scale` and `spreads.py`."""

    @cached_property
    def forward(self) -> Floats:
        return np.asarray(self.floating.sum(axis=1) / self.annuity.sum(axis=1))

    @cached_property
    def _annuity(self) -> Floats:
        return np.asarray(self.annuity / self.annuity.sum(axis=1, keepdims=True))

    @cached_property
    def _swap(self) -> Floats:
        """The swap at the money, over its annuity."""
        return np.asarray(self.floating / self.annuity.sum(axis=1)[:, None] - self.forward[:, None] * self._annuity)

    @cached_property
    def _alive(self) -> Bools:
        """[rate, forward]: whether it lies between the rate's first bond and its last."""
        read = (self.floating != 0) | (self.annuity != 0)
        return np.asarray((np.cumsum(read, axis=1)[:, :-1] > 0) & (np.cumsum(read[:, :0:-1], axis=1)[:, ::-1] > 0))

    @cached_property
    def sensitivities(self) -> Sensitivities:
        timeline, weight = self.timeline, np.cumsum(self._swap, axis=1)[:, :-1]
        if self.approximation == "rebonato":
            running = timeline.locate(self.expiry)[0][:, None]
            bounds = np.where(np.arange(len(timeline.grid)) <= running, 0.0, timeline.grid)
            covered = np.diff(np.clip(bounds, self.start[:, None], self.end[:, None]), axis=1)
            weight = covered / timeline.lengths * self.discount[:-1] / self.annuity.sum(axis=1, keepdims=True)
        return Sensitivities(weight * self._alive, timeline.until(self.expiry))

    def laws(self, dynamics: Dynamics) -> Laws:
        """The skew matches the rate's third moment to leading order."""
        own, count = self.sensitivities, len(self.expiry)
        weight, years, excess = own.weight, own.years, 1 / dynamics.share - 1
        exposure = dynamics.exposure.transpose(1, 0, 2).reshape(self.timeline.forwards, -1)
        covariance = ((weight @ exposure) * np.repeat(years, dynamics.factors, axis=1)) @ exposure.T * self._alive
        variance = (weight * covariance).sum(axis=1)
        move = covariance / variance[:, None]
        fall, squares = (np.cumsum(np.column_stack([np.zeros(count), each]), axis=1) for each in (move, move**2))
        pull, slope = weight * move**2, (self._annuity * fall).sum(axis=1)
        gaussian, scale = pull.sum(axis=1), np.ones(count)
        if self.approximation == "second-order":
            gaussian = gaussian + (self._swap * (fall**2 + squares)).sum(axis=1) + 2 * slope
            centred = fall - ((self._swap * fall**2).sum(axis=1) / (2 * (self._swap * fall).sum(axis=1)))[:, None]
            root = np.sqrt(variance / 2)
            scale = -(self._swap * erf(centred * root[:, None])).sum(axis=1) * gaussian / (2 * erf(gaussian * root / 2))
            skewed = np.cumsum(np.column_stack([np.zeros(count), excess * move**2]), axis=1)
            cross = (pull * excess * move).sum(axis=1) / 6 + (pull @ excess) * gaussian / 12
            cross -= (self._swap * centred * skewed).sum(axis=1) / 2
            drift = _drifts(weight, excess * move, years, own.bounds, dynamics.exposure)
            more = variance * cross - drift / 2 + np.log(scale) * variance * (pull @ excess) ** 2 / 3
            pull, scale = pull * scale[:, None] ** 2, scale * np.exp(_MOST * np.tanh(more / _MOST))
        return Laws(np.sqrt(variance), scale, pull, gaussian, pull @ excess + gaussian, slope)

    def correlation(self, dynamics: Dynamics, first: Ints, second: Ints) -> Floats:
        """The terminal correlation of pairs of rates that share their expiry (DLIB A.18, Xiong 11.4)."""
        variance = self.sensitivities.with_spreads(first, second).variance(dynamics)
        one, other = variance[first], variance[second]
        return np.asarray((one + other - variance[len(self.expiry) :]) / (2 * np.sqrt(one * other)))


@summing_kernel
def _drifts(weight: Floats, tilt: Floats, years: Floats, bounds: Ints, exposure: Floats) -> Floats:
    """For each rate, the sum over pairs j <= k of `tilt[j] * weight[k]` and the covariance of the two forwards."""
    total = np.zeros(len(weight))
    for row in range(len(weight)):
        for span in range(bounds[row, 0]):
            for factor in range(exposure.shape[2]):
                earlier, own = 0.0, 0.0
                for k in range(bounds[row, 1], bounds[row, 2]):
                    earlier += tilt[row, k] * exposure[span, k, factor]
                    own += weight[row, k] * exposure[span, k, factor] * earlier
                total[row] += years[row, span] * own
    return total


@summing_kernel
def _variances(weight: Floats, years: Floats, bounds: Ints, exposure: Floats) -> Floats:
    variance = np.zeros(len(weight))
    for row in range(len(weight)):
        for span in range(bounds[row, 0]):
            for factor in range(exposure.shape[2]):
                vol = 0.0
                for k in range(bounds[row, 1], bounds[row, 2]):
                    vol += weight[row, k] * exposure[span, k, factor]
                variance[row] += years[row, span] * vol * vol
    return variance
