"""How well a Cheyette model fits its swaptions: the rows of `calibration.csv`, and what deserves a word."""

import numpy as np
import xarray as xr

from ..arrays import Bools, Floats
from ..dates.days import to_date
from ..products.options.swaptions import Exercises, Underlying
from ..products.trades import Notes
from ..volatility.formulas import bachelier, implied_bachelier
from ..volatility.swaptions import SwaptionVols
from .skews import HIGH, LEVEL, LOW, Targets

LEVEL_MISS = 1e-5
"""Of a price, for a unit of notional."""
SKEW_MISS = 0.02
"""Of the gap between the two outer vols, as a share of their mean."""


def skew_report(
    vols: SwaptionVols,
    exercises: Exercises,
    swap: Underlying,
    targets: Targets,
    prices: Floats,
    pieces: Floats,
    fits_skew: bool,
) -> tuple[xr.Dataset, Notes]:
    """In a market of one scenario. `prices[swaption, strike]` are the model's, and `pieces` holds sigma and skew."""
    side = np.where(targets.moneyness >= 0, 1.0, -1.0)
    market = bachelier(side, 0.0, targets.moneyness, targets.deviation)
    strike, strikes = swap.forward + targets.moneyness, 3 if fits_skew else 1
    columns = {
        "trade": exercises.trade[:, None],
        "market": swap.annuity * market,
        "model_value": swap.annuity * prices,
        "market_vol": vols.implied(side, swap.forward, strike, exercises.date, exercises.months, market),
        "model_vol": vols.implied(side, swap.forward, strike, exercises.date, exercises.months, prices),
        "sigma": pieces[0, :, None],
        "skew": pieces[1, :, None],
    }
    rows = {name: np.broadcast_to(column, side.shape)[:, :strikes].ravel() for name, column in columns.items()}
    rows["label"] = np.array(
        [
            f"{'payer' if side[i, k] > 0 else 'receiver'} swaption {to_date(date)} into {months}M at {strike[i, k]:.4%}"
            for i, (date, months) in enumerate(zip(exercises.date, exercises.months, strict=True))
            for k in range(strikes)
        ],
        dtype=object,
    )

    def describe(chosen: Bools, text: str) -> Notes:
        dates: dict[int, list[str]] = {}
        for trade, day in zip(exercises.trade[chosen].tolist(), exercises.date[chosen], strict=True):
            dates.setdefault(trade, []).append(str(to_date(day)))
        return Notes(warnings={trade: text.format(", ".join(each)) for trade, each in dates.items()})

    missed = np.abs(columns["model_value"] - columns["market"])[:, LEVEL] > LEVEL_MISS
    floored = missed & (pieces[0] == 0)
    slope = targets.slope(implied_bachelier(side, 0.0, targets.moneyness, prices)) - targets.slope(targets.deviation)
    off = fits_skew & (np.abs(slope) * (targets.moneyness[:, HIGH] - targets.moneyness[:, LOW]) > SKEW_MISS)
    failures = {
        int(exercises.trade[i]): vols.fault(
            swap.forward[i, 0], swap.strike[i, 0], exercises.date[i], int(exercises.months[i])
        )
        for i in np.flatnonzero(np.isnan(market).any(axis=1) & ~np.isnan(swap.forward[:, 0]))[::-1]
    }
    notes = (
        Notes(failures)
        | describe(floored, "variance floored at {}: the model overprices the co-terminal there")
        | describe(missed & ~floored, "the model misses the co-terminal of {} by more than 0.1 bp")
        | describe(off, "the model misses the slope of the smile at {}; see calibration.csv")
    )
    return xr.Dataset({name: ("instrument", column) for name, column in rows.items()}), notes
