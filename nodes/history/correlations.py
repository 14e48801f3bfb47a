"""The correlations of forward rates in a history of yields."""

import numpy as np
import xarray as xr

from .yields import Yields

FEWEST_CHANGES = 20


def forward_correlations(yields: Yields) -> xr.Dataset:
    """Of the changes, from date to date, in the forwards between neighbouring tenors. It is empty if too few are known.

    Tenors that are missing on over a tenth of the dates are left out, and then the dates that still have a gap.
    """
    kept = np.isnan(yields.rates).mean(axis=0) <= 0.1
    tenors, rates = yields.tenors[kept], yields.rates[:, kept]
    bounds, rates = np.append(0.0, tenors), rates[~np.isnan(rates).any(axis=1)]
    changes = np.diff(np.diff(rates * tenors, axis=1, prepend=0.0), axis=0)
    moves = (np.abs(changes - changes[:1]) > 1e-12).any(axis=0)
    moves &= len(changes) >= FEWEST_CHANGES and moves.sum() > 1
    matrix = np.corrcoef(changes[:, moves], rowvar=False) if moves.any() else np.empty((0, 0))
    return xr.Dataset(
        {"correlation": (("maturity", "other"), matrix)}, {"maturity": (bounds[1:] - np.diff(bounds) / 2)[moves]}
    )
