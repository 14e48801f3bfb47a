"""Delta and vega ladders: every quote bumped up and down, and each trade valued under the quotes that it reads."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from ..nodes.arrays import Floats, Texts
from ..nodes.engines.engine import Engine, Request
from .blocks import Block
from .market import MarketData, MarketNodes, Scenarios
from .node import Call, Node, content_key
from .valuation import block_call, revalue

NOISE = 2e-14
"""A difference below this share of the notional is rounding, and counts as zero."""


class Ladders:
    """Every curve quote is bumped, so that the bumped curves are the same nodes for any book.

    Of the far more numerous vol quotes, only those are bumped that some block reads.
    """

    def __init__(self, market: MarketData, blocks: Sequence[Block]) -> None:
        self.size, self.is_vega = np.zeros(len(market.names)), np.zeros(len(market.names), dtype=np.bool_)
        for part in market.parts.values():
            own = market.positions(list(part.bumps))
            self.size[own], self.is_vega[own] = list(part.bumps.values()), part.kind == "volatility"
        chosen = ~self.is_vega
        for block in blocks:
            chosen[block.quotes] = True
        self.bumped = np.flatnonzero(chosen & (self.size != 0))
        quote = np.repeat(self.bumped, 2)
        values = market.values[quote] + self.size[quote] * np.tile([1, -1], len(self.bumped))
        self.market = MarketNodes(market, Scenarios(len(quote), np.arange(len(quote)), quote, values))

    def node(self, block: Block) -> Node | None:
        has_bump = self.size[block.quotes] != 0
        quotes = block.quotes[has_bump]

        def call() -> Call:
            scenarios = (2 * np.searchsorted(self.bumped, quotes)[:, None] + np.arange(2)).ravel()
            wanted = partial(np.repeat, block.reads[:, has_bump], 2, axis=1)
            names = np.array([self.market.market.names[quote] for quote in quotes], dtype=object)
            noise = NOISE * np.abs(block.trades["notional"])
            return block_call(_ladder, block, self.market, scenarios, wanted, names, noise)

        return Node("ladder", content_key(block.key, self.size[quotes]), call) if len(quotes) else None


def _ladder(engine: Engine, request: Request, quotes: Texts, noise: Floats) -> xr.Dataset:
    """The buckets that are not zero, trade after trade: `count[trade]` of them for each."""
    pv = revalue(engine, request)
    change = np.where(request.wanted[:, ::2], 0.5 * (pv[:, ::2] - pv[:, 1::2]), 0.0)
    broken = ~np.isfinite(change)
    failures = [
        (trade, f"it has no value when {quotes[broken[trade].argmax()]} is bumped")
        for trade in np.flatnonzero(broken.any(axis=1)).tolist()
    ]
    kept = (np.abs(change) > noise[:, None]) & ~broken
    variables = {
        "name": ("quote", quotes),
        "count": ("trade", kept.sum(axis=1, dtype=np.int32)),
        "position": ("bucket", np.nonzero(kept)[1].astype(np.int32)),
        "change": ("bucket", change[kept]),
    }
    return xr.Dataset(variables, attrs={"failures": failures})
