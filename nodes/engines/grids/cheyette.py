"""Calibrates a block of swaptions or callables under Cheyette's model, for whichever engine then values them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ...arrays import Floats, offsets
from ...calibration.skew_report import skew_report
from ...calibration.skews import Targets, has_skew, market_targets
from ...dates.days import years
from ...market import part_name
from ...models.cheyette import Cheyette, Pieces
from ...models.gaussian import decay_integral
from ...products.callables.form import Callables
from ...products.callables.strikes import struck
from ...products.callables.terms import BondTerms
from ...products.options.swaptions import Exercises, Swaptions, Underlying
from ...products.trades import Notes
from ...volatility.swaptions import SwaptionVols
from ..engine import Engine, Request, Valuation
from .engine import centre_of, exponential_rate
from .lattice import resolutions
from .local_fit import Basket, Swap


@dataclass(frozen=True)
class _Swaptions:
    """Those of a block, with the terms of their swaps."""

    exercises: Exercises
    swap: Underlying
    terms: BondTerms
    annuity: Floats
    floating: Floats
    """[term, scenario]"""
    own: list[slice]
    """The terms of each swaption."""


def _swaptions(request: Request) -> tuple[str, _Swaptions]:
    options: Swaptions | Callables = request.trades
    market, wanted = request.market, request.wanted
    if isinstance(options, Swaptions):
        index, exercises, swap = options.index, options.exercises, options.underlying(market, wanted)
        terms = BondTerms.of([options.annuity, options.floating])
        following = np.searchsorted(exercises.trade, exercises.trade, side="right")
    else:
        basket = options.basket
        index, exercises, swap, terms = (
            basket.index,
            basket.exercises,
            struck(options, basket, market, wanted),
            basket.terms,
        )
        following = np.arange(len(exercises.trade)) + 1
    first = offsets(terms.owner, len(following))
    annuity, floating = (terms.value(market, wanted[exercises.trade], source) for source in (0, 1))
    return index, _Swaptions(exercises, swap, terms, annuity, floating, list(map(slice, first, first[following])))


def is_hull_white(request: Request) -> bool:
    """Whether there is no skew: none stated, and none to calibrate to."""
    model: Cheyette = request.model
    if model.skew is not None or model.sigma is not None:
        return not model.skew
    options: Swaptions | Callables = request.trades
    index = options.index if isinstance(options, Swaptions) else options.basket.index
    name = part_name(SwaptionVols, index)
    return name not in request.market.parts or not has_skew(request.market.get(SwaptionVols, index))


def unless_hull_white(engine: Engine, hull_white: Engine) -> Engine:
    """An engine that leaves a model without skew to one of the LGM."""

    def chosen(request: Request) -> tuple[Engine, Request]:
        if is_hull_white(request):
            return hull_white, replace(request, model=request.model.hull_white)
        return engine, request

    def fit(request: Request) -> xr.Dataset:
        own, request = chosen(request)
        return own.calibrate(request) if own.calibrate else xr.Dataset()

    def value(request: Request, cube: xr.Dataset | None) -> Valuation:
        own, request = chosen(request)
        return own.value(request, cube)

    return replace(engine, value=value, calibrate=fit)


def calibrate(request: Request) -> xr.Dataset:
    """`pieces` is [sigma or skew, swaption, scenario]. A piece holds up to its swaption's `expiry`, in years."""
    model: Cheyette = request.model
    if model.sigma is not None:
        return xr.Dataset()
    index, swaptions = _swaptions(request)
    exercises = swaptions.exercises
    time, bounds = years(request.market.as_of, exercises.date), offsets(exercises.trade, len(request.wanted))
    pieces = np.full((2, len(time), request.market.scenarios), np.nan)
    variables = {
        "expiry": ("swaption", time),
        "first_swaption": ("bound", bounds),
        "pieces": (("parameter", "swaption", "scenario"), pieces),
    }
    if not len(time):
        return xr.Dataset(variables)
    vols = request.market.get(SwaptionVols, index)
    targets = market_targets(vols, swaptions.swap, exercises.date, exercises.months, model.skew_offset)
    prices = np.full((len(time), 3), np.nan)
    for trade in np.flatnonzero(np.diff(bounds)).tolist():
        _fit_trade(request, swaptions, targets, trade, slice(bounds[trade], bounds[trade + 1]), pieces, prices)
    if not request.in_full:
        return xr.Dataset(variables)
    found = targets.of(0, slice(None))
    report, notes = skew_report(vols, exercises, swaptions.swap, found, prices, pieces[:, :, 0], model.skew is None)
    return report.assign(variables).assign_attrs(
        failures=sorted(notes.failures.items()), warnings=sorted(notes.warnings.items())
    )


def _fit_trade(
    request: Request, swaptions: _Swaptions, targets: Targets, trade: int, own: slice, pieces: Floats, prices: Floats
) -> None:
    """Fills the trade's rows of `pieces`, and in full those of `prices`."""
    model: Cheyette = request.model
    terms, ranges, as_of = swaptions.terms, swaptions.own[own], request.market.as_of
    every, time = slice(ranges[0].start, ranges[-1].stop), years(as_of, swaptions.exercises.date[own])
    ranges = [slice(each.start - every.start, each.stop - every.start) for each in ranges]
    times = years(as_of, np.stack([terms.start[every], terms.end[every], terms.pay[every]]))
    date_h, (start, end, pay) = (model.hull_white.h(each, times.max()) for each in (time, times))
    centre = centre_of((model.mean_reversion,), time, date_h[:, None])
    h = (start + (pay - end) - centre)[:, None]
    clock, rate = (
        decay_integral(-2 * model.mean_reversion, time),
        exponential_rate(model.mean_reversion, time, times.max()),
    )
    grids, done = resolutions(model.pde, clock, 1, True, rate), dict[bytes, int]()
    for scenario in np.flatnonzero(request.wanted[trade]).tolist():
        annuity, floating = swaptions.annuity[every, scenario], swaptions.floating[every, scenario]
        wanted = targets.of(scenario, own)
        inputs = np.concatenate([annuity, floating, wanted.moneyness.ravel(), wanted.deviation.ravel()])
        if (same := done.setdefault(inputs.tobytes(), scenario)) != scenario:
            pieces[:, own, scenario] = pieces[:, own, same]
        elif np.isfinite(inputs).all():
            basket = Basket(model, [Swap.of(h[each], annuity[each], floating[each]) for each in ranges], wanted, grids)
            vol = basket.fit(time, date_h - centre)
            pieces[:, own, scenario] = Pieces.of(vol).sigma, vol.skew
            if request.in_full:
                prices[own] = basket.prices(vol)


def fitted_pieces(request: Request, cube: xr.Dataset) -> tuple[Callable[[int, int], Pieces], Notes]:
    """From what `calibrate` gave: the model of a trade in a scenario, and what is amiss with any."""
    model: Cheyette = request.model
    if model.sigma is not None:
        stated = Pieces(model.mean_reversion, np.ones(1), np.array([model.sigma]), np.array([model.skew or 0.0]))
        return lambda trade, scenario: stated, Notes()
    expiry, bounds, pieces = (cube[name].to_numpy() for name in ("expiry", "first_swaption", "pieces"))

    def of(trade: int, scenario: int) -> Pieces:
        own = slice(bounds[trade], bounds[trade + 1])
        if own.start == own.stop:
            return Pieces(model.mean_reversion, np.ones(1), np.full(1, np.nan), np.zeros(1))
        return Pieces(model.mean_reversion, expiry[own], *pieces[:, own, scenario])

    return of, Notes(*(dict(cube.attrs.get(kind, ())) for kind in ("failures", "warnings")))
