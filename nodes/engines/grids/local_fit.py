"""Calibrates Cheyette's model to one trade's swaptions. One pass of the forward equation prices them all."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...calibration.skews import LEVEL, Targets, improved
from ...models.cheyette import Cheyette, LocalVol
from ...volatility.formulas import implied_bachelier
from .dynamics import QuasiGaussian
from .lattice import Lattice, Resolution, extrapolated

PASSES = (4, 6)
"""On the coarse grid, before and after its error is measured. A fixed count keeps the result smooth in the market."""


@dataclass(frozen=True)
class Swap:
    """As a sum of zero bonds."""

    h: Floats
    """[term, 1]"""
    at_the_money: Floats
    """[term]: today's values for the payer, over today's annuity."""
    annuity: Floats
    """[term]: today's values, which add up to one."""

    @classmethod
    def of(cls, h: Floats, annuity: Floats, floating: Floats) -> "Swap":
        level = annuity.sum()
        return cls(h, (floating - floating.sum() / level * annuity) / level, annuity / level)


class Basket:
    """One swaption for each date, in one scenario."""

    def __init__(self, model: Cheyette, swaps: Sequence[Swap], targets: Targets, grids: Sequence[Resolution]) -> None:
        self.model, self.swaps, self.targets, self.grids = model, swaps, targets, grids
        self._side = np.where(targets.moneyness >= 0, 1.0, -1.0)
        self._payoffs = [
            side[:, None] * (swap.at_the_money - away[:, None] * swap.annuity)
            for swap, side, away in zip(swaps, self._side, targets.moneyness, strict=True)
        ]

    def fit(self, time: Floats, h: Floats) -> LocalVol:
        """`time` and `h` are those of the expiries."""
        model, targets = self.model, self.targets
        # The start is a Gaussian model whose swap rates have the market's deviations, to first order.
        level = targets.deviation[:, LEVEL]
        slope = np.array([(swap.at_the_money * swap.h[:, 0]).sum() for swap in self.swaps])
        variance = np.maximum.accumulate((level / slope) ** 2)
        vol = LocalVol(model.mean_reversion, time, h, variance, np.full(len(time), model.skew or 0.0))
        vol = improved(
            vol, np.repeat(np.abs(slope * np.sqrt(variance))[:, None], 3, axis=1), targets, model.skew is None
        )
        error = np.zeros(targets.deviation.shape)
        for count in range(sum(PASSES)):
            prices = self._prices(vol, self.grids[1])
            found = self._deviations(prices)
            if count == PASSES[0]:
                error = np.nan_to_num(self._deviations(self.prices(vol, prices)) - found)
            vol = improved(vol, found + error, targets, model.skew is None)
        return vol

    def prices(self, vol: LocalVol, coarse: Floats | None = None) -> Floats:
        """[swaption, strike]: the time values for a unit of annuity."""
        coarse = self._prices(vol, self.grids[1]) if coarse is None else coarse
        return extrapolated(self.model.pde, self._prices(vol, self.grids[0]), coarse)

    def _deviations(self, prices: Floats) -> Floats:
        return implied_bachelier(self._side, 0.0, self.targets.moneyness, prices)

    def _prices(self, vol: LocalVol, grid: Resolution) -> Floats:
        lattice = Lattice(QuasiGaussian(vol), grid)
        masses, nothing = grid.mesh.origin.copy(), np.zeros(lattice.nodes)
        prices = np.empty(self._side.shape)
        for date, (swap, payoffs) in enumerate(zip(self.swaps, self._payoffs, strict=True)):
            lattice.roll_forward(date, masses)
            prices[date] = [
                (masses * lattice.better(date, nothing, row)).sum() for row in lattice.bonds(date, swap.h, payoffs)
            ]
        return prices
