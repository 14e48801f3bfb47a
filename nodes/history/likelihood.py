"""The Hull-White model in state-space form (Xiong 8.6.3): its likelihood, the gradient of that, and its states."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..models.gaussian import bond_convexity, cross_covariance, decay_convolution, decay_integral, factor_covariance
from .kalman import Noise, Observed, System, Trail, run_filter, run_smoother
from .parameters import Parameters, pairs
from .yields import Yields


@dataclass(frozen=True)
class States:
    """Xiong's omega and its standard deviation as [date, factor], and the smoothed yields as [date, tenor]."""

    filtered: Floats
    filtered_std_error: Floats
    smoothed: Floats
    smoothed_std_error: Floats
    fitted: Floats


class Likelihood:
    """Of every date after the first, which gives the initial curve. It reuses its arrays, so it serves one thread.

    The noise of a tenor has the variance nu^2 noise_growth^tenor.
    """

    def __init__(self, yields: Yields, noise_growth: float = 1.0) -> None:
        self.yields, self._forwards = yields, yields.forwards()
        present = ~np.isnan(yields.rates)
        packed = np.ascontiguousarray(np.packbits(present, axis=1))
        _, examples, pattern = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], True, True)
        lengths, step = np.unique(np.diff(yields.days), return_inverse=True)
        excess = np.ascontiguousarray(np.where(present, yields.rates - self._forwards, 0.0))
        self._observed = Observed(excess, np.array(yields.tenors), pattern, np.append(0, step))
        self._steps = lengths / 365.0
        self._weight = np.ascontiguousarray(present[examples] * noise_growth**-yields.tenors)
        self.observations = int(present[1:].sum())
        growth = float((present[1:] * yields.tenors).sum()) * math.log(noise_growth)
        self._constant = self.observations * math.log(2 * math.pi) + growth
        vector, matrix = (len(excess), 3), (len(excess), 3, 3)
        self._trail = Trail(*map(np.empty, (vector, matrix, matrix, vector, vector, matrix)))

    def __call__(self, model: Parameters) -> float:
        """Xiong (428), with its constant."""
        return self._filter(model, *self._system(model))

    def with_gradient(self, model: Parameters) -> tuple[float, Floats]:
        """The derivatives are exact, and in the order of `model.values`."""
        system, noise = self._system(model)
        value = self._filter(model, system, noise)
        by, spread = System(*map(np.zeros_like, system)), np.zeros_like(noise.precision)
        squares = run_smoother(self._observed, system, noise, self._trail, by, spread)
        by_nu = (squares + np.vdot(spread, noise.precision) - self.observations) / model.nu
        spread_by_tenor = (spread.reshape(-1, 9).T @ noise.weight).reshape(3, 3, -1)
        by_loading = by.loading - (spread_by_tenor * system.loading).sum(axis=1)

        n, tenors, steps = len(model.kappa), self.yields.tenors, self._steps[:, None]
        kappa, own, both, time = model.kappa, model.kappa[:, None], model.kappa[:, None] + model.kappa, steps[..., None]
        by_drift, by_shock = by.drift[:, :n], by.shock[:, :n, :n]
        by_bond = by.bond[:, :n] + by_drift * model.sigma * model.risk_price
        by_mean = (by_drift * system.bond[:, :n]).sum(axis=0)
        by_chi = by_drift[..., None]
        by_covariance = by_shock * decay_integral(both, time) + by_chi * decay_convolution(time, 0.0, own, both)
        by_covariance = (by_covariance + by_covariance.swapaxes(1, 2)).sum(axis=0)
        by_both = by_shock * decay_convolution(time, 0.0, both, both)
        by_both = (by_both + by_chi * decay_convolution(time, 0.0, own, both, both)) * model.covariance
        by_own = by_chi * decay_convolution(time, 0.0, own, own, both) * model.covariance
        by_kappa = -(
            (by_loading[:n] * decay_convolution(tenors, 0.0, own, own) / tenors).sum(axis=1)
            + (by.decay * system.decay * steps).sum(axis=0)[:n]
            + (by_bond * decay_convolution(steps, 0.0, kappa, kappa)).sum(axis=0)
            + (by_own + by_both + by_both.swapaxes(1, 2)).sum(axis=(0, 2))
        )
        by_sigma = (by_covariance * model.correlation) @ model.sigma + by_mean * model.risk_price
        by_rho = [by_covariance[i, j] * model.sigma[i] * model.sigma[j] for i, j in pairs(n)]
        by_factor = np.column_stack([by_kappa, by_sigma, by_mean * model.sigma]).ravel()
        return value, np.concatenate([by_factor, by_rho, [by_nu]])

    def states(self, model: Parameters) -> States:
        self.with_gradient(model)
        n, trail, times, tenors = len(model.kappa), self._trail, self.yields.times, self.yields.tenors
        shift = cross_covariance(model.kappa, model.covariance, times).sum(axis=-1)
        filtered, smoothed = trail.mean[:, :n] - shift, trail.smoothed_mean[:, :n] - shift
        filtered_error, smoothed_error = (
            np.sqrt(np.maximum(each.diagonal(axis1=1, axis2=2)[:, :n], 0))
            for each in (trail.variance, trail.smoothed_variance)
        )
        convexity = bond_convexity(model.kappa, model.covariance, times[:, None], tenors)
        fitted = self._forwards + (convexity + smoothed @ decay_integral(model.kappa[:, None], tenors)) / tenors
        return States(filtered, filtered_error, smoothed, smoothed_error, fitted)

    def _filter(self, model: Parameters, system: System, noise: Noise) -> float:
        total = run_filter(self._observed, system, noise, self._trail)
        return -(total + self._constant) / 2 - self.observations * math.log(model.nu)

    def _system(self, model: Parameters) -> tuple[System, Noise]:
        """A model of fewer than three factors is filled up with factors on which nothing loads."""
        n, tenors, steps = len(model.kappa), self.yields.tenors, self._steps
        loading, shock = np.zeros((3, len(tenors))), np.zeros((len(steps), 3, 3)) + np.eye(3)
        decay, bond, drift = np.zeros((3, len(steps), 3))
        loading[:n] = decay_integral(model.kappa[:, None], tenors) / tenors
        decay[:, :n], bond[:, :n] = np.exp(-model.kappa * steps[:, None]), decay_integral(model.kappa, steps[:, None])
        drift[:, :n] = bond[:, :n] * model.sigma * model.risk_price
        drift[:, :n] += cross_covariance(model.kappa, model.covariance, steps).sum(axis=-1)
        shock[:, :n, :n] = factor_covariance(model.kappa, model.covariance, steps)
        weight = self._weight / model.nu**2
        precision = (weight @ (loading[:, None] * loading).reshape(9, -1).T).reshape(-1, 3, 3)
        return System(loading, decay, bond, drift, shock), Noise(weight, precision)
