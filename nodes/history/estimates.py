"""From the searches of one window to its estimates, with whatever makes them doubtful, and to its states."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..dates.days import to_datetimes
from ..models.gaussian import decay_integral
from .likelihood import Likelihood
from .parameters import Parameters, from_point, pairs, parameter_names, rising_order
from .search import climb, starting_point
from .yields import Yields, tenor_label

SAME_OPTIMUM = 0.01
"""Starts agree if their log-likelihoods differ by less than this."""
_LOCKSTEP = 0.99
"""A correlation beyond this leaves two factors as good as one."""
_INFLATED = 1.5
"""A model's volatility is reported if it is so many times that of the yields."""


@dataclass(frozen=True)
class Specification:
    factors: int
    noise_growth: float = 1.0


def search_from(yields: Yields, specification: Specification, start: int) -> xr.Dataset:
    """One search, with its factors in rising order of kappa."""
    factors, likelihood = specification.factors, Likelihood(yields, specification.noise_growth)
    summit = climb(likelihood, factors, starting_point(yields, factors, start))
    values, jacobian = from_point(summit.point)
    order = rising_order(values)
    covariance = jacobian @ summit.covariance @ jacobian.T
    variables = {
        "value": ("parameter", values[order]),
        "at_bound": ("parameter", summit.at_bound[order]),
        "covariance": (("parameter", "other_parameter"), covariance[np.ix_(order, order)]),
    }
    facts = {"log_likelihood": float(summit.log_likelihood), "converged": summit.converged}
    return xr.Dataset(variables, attrs=facts | {"observations": likelihood.observations})


def best_fit(yields: Yields, specification: Specification, searches: Sequence[xr.Dataset]) -> xr.Dataset:
    """The highest search; among those that agree with it, one that converged."""
    heights = np.array([search.attrs["log_likelihood"] for search in searches])
    agreeing = np.flatnonzero(heights >= heights.max() - SAME_OPTIMUM).tolist()
    best = searches[max(agreeing, key=lambda i: (searches[i].attrs["converged"], heights[i]))]
    variance = np.where(best["at_bound"].to_numpy(), np.nan, best["covariance"].to_numpy().diagonal())
    doubts = [*_doubts(best, specification.factors), *_doubts_of_data(yields, Parameters.of(best["value"].to_numpy()))]
    if len(agreeing) < len(searches):
        lower = heights.max() - np.delete(heights, agreeing).max()
        doubts.append(
            f"the starts did not reach one optimum: {len(agreeing)} of {len(searches)} reached the best, "
            f"and the next is lower by {lower:,.2f} in log-likelihood"
        )
    count, observations, height = len(variance), best.attrs["observations"], best.attrs["log_likelihood"]
    return best.assign(
        std_error=("parameter", np.sqrt(variance)),
        start_log_likelihood=("start", heights),
        start_converged=("start", np.array([search.attrs["converged"] for search in searches])),
    ).assign_attrs(
        first_day=int(yields.days[0]),
        last_day=int(yields.days[-1]),
        dates=len(yields.days),
        aic=2 * count - 2 * height,
        bic=count * math.log(max(observations, 1)) - 2 * height,
        starts_agreeing=len(agreeing),
        doubts=doubts,
    )


def smooth(yields: Yields, specification: Specification, fit: xr.Dataset) -> xr.Dataset:
    """The states, and the yields that the smoothed states give. The first date has no residual: it is the curve."""
    states = Likelihood(yields, specification.noise_growth).states(Parameters.of(fit["value"].to_numpy()))
    residual = yields.rates - states.fitted
    residual[0] = np.nan
    by_factor = {
        "filtered_state": states.filtered,
        "filtered_std_error": states.filtered_std_error,
        "smoothed_state": states.smoothed,
        "smoothed_std_error": states.smoothed_std_error,
    }
    by_tenor = {"observed_yield": yields.rates, "fitted_yield": states.fitted, "residual": residual}
    variables = {name: (("date", "factor"), values) for name, values in by_factor.items()}
    variables |= {name: (("date", "tenor"), values) for name, values in by_tenor.items()}
    labels = {
        "date": to_datetimes(yields.days),
        "factor": np.arange(1, specification.factors + 1),
        "tenor": np.array([tenor_label(tenor) for tenor in yields.tenors], dtype=object),
        "tenor_years": ("tenor", yields.tenors),
    }
    return xr.Dataset(variables, labels)


def _doubts(search: xr.Dataset, factors: int) -> Iterator[str]:
    values, covariance = search["value"].to_numpy(), search["covariance"].to_numpy()
    if not search.attrs["converged"]:
        yield "the fit did not converge"
    for i in np.flatnonzero(search["at_bound"].to_numpy()).tolist():
        name = parameter_names(factors)[i]
        given = ", given the other two" if name.startswith("rho") and abs(values[i]) < _LOCKSTEP else ""
        yield f"{name} is at its bound ({values[i]:.6g}{given})"
    if np.isnan(covariance).any():
        what = "the factors cannot be told apart" if factors > 1 else "the parameters cannot be told apart"
        yield f"{what}: the likelihood is flat along some mix of the parameters, so there are no standard errors"
    model = Parameters.of(values)
    for i, j in pairs(factors):
        a, b, rho = 3 * i, 3 * j, model.correlation[i, j]
        if abs(rho) > _LOCKSTEP:
            yield f"factors {i + 1} and {j + 1} cannot be told apart: their correlation is {rho:.4f}"
        elif (values[a] - values[b]) ** 2 < 4 * (covariance[a, a] + covariance[b, b] - 2 * covariance[a, b]):
            yield f"factors {i + 1} and {j + 1} cannot be told apart: their kappas are within two standard errors"
    if np.abs(model.correlation - np.eye(factors)).max() <= _LOCKSTEP < 1 - np.linalg.eigvalsh(model.correlation)[0]:
        yield "the factors cannot be told apart: one of them moves as a mix of the other two"


def _doubts_of_data(yields: Yields, model: Parameters) -> Iterator[str]:
    reach, longest = yields.tenors[~np.isnan(yields.rates[0])][-1], yields.tenors[-1]
    if reach < longest:
        yield (
            f"the first date's curve ends at {tenor_label(reach)}, and is extrapolated for the tenors up to "
            f"{tenor_label(longest)}"
        )
    if (ratio := _volatility_ratio(yields, model)) > _INFLATED:
        yield (
            f"the model's yields are {ratio:.1f} times as volatile as the data: its sigmas serve to fit the "
            "curve's drift from the first date; try a shorter history"
        )


def _volatility_ratio(yields: Yields, model: Parameters) -> float:
    """Of the model's moves of yields from date to date, without noise, to the observed ones."""
    moves: Floats = np.diff(yields.rates, axis=0)
    loading = decay_integral(model.kappa[:, None], yields.tenors) / yields.tenors
    variance = np.outer(np.diff(yields.times), (loading * (model.covariance @ loading)).sum(axis=0))
    observed = float(np.nansum(moves**2))
    return math.sqrt(variance[~np.isnan(moves)].sum() / observed) if observed else 0.0
