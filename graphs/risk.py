"""The jobs `price` and `risk`: which nodes they want, and how the blocks' cubes make the results of a book."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from ..nodes.arrays import Bools, Floats, Ints
from ..nodes.market import Market
from ..nodes.products.trades import Notes
from .blocks import Block, Book, lay_out
from .ladders import Ladders
from .market import MarketData, MarketNodes
from .node import Node
from .running import Receiver, Runner, Slot
from .sparse import Buckets, SparseRows
from .valuation import calibration_node, cash_flow_node, notes_of, valuation_node


@dataclass(frozen=True)
class Wanted:
    node: Node
    receiver: Receiver
    block: Block | None = None


class Valuations:
    """Gathers a book's results as its nodes come in. Arrays and notes go by row of the book."""

    def __init__(
        self, book: Book, market: MarketData, ladders: bool = False, cash_flows: bool = False, scenarios: bool = False
    ) -> None:
        self.market, self.nodes = market, MarketNodes(market)
        self.layout = lay_out(book, market, with_scenarios=ladders or scenarios)
        self.pv: Floats = np.full(len(book.ids), np.nan)
        self.measures: dict[str, Floats] = {}
        self.parts: dict[str, xr.Dataset] = {}
        self.calibrations: dict[Block, xr.Dataset] = {}
        self.cash_flows: dict[Block, xr.Dataset] = {}
        self.valued: Bools = np.zeros(len(book.ids), dtype=np.bool_)
        """The trades that were not taken whole from the store."""
        self._ladders = Ladders(market, self.layout.scenario_blocks) if ladders else None
        self._buckets: dict[str, list[Buckets]] = {"delta": [], "vega": []}
        self._failures, self._warnings = dict(self.layout.failures), dict[int, str]()
        self._ladder_failures: dict[int, str] = {}
        self.wanted = list(self._wanted(cash_flows))

    def run(self, runner: Runner) -> None:
        runner.run((each.node, each.receiver) for each in self.wanted)
        for each in self.wanted:
            if each.block and each.node.kind in ("valuation", "ladder") and each.node.name in runner.computed:
                self.valued[each.block.rows] = True

    @property
    def notes(self) -> Notes:
        return Notes(self._failures, self._warnings) | Notes(self._ladder_failures)

    def built_market(self) -> Market:
        names = sorted(self.parts)
        view = self.nodes.call(names, np.array([-1]))[0]
        return view.open([self.market.parts[name] for name in names], [self.parts[name] for name in names])

    def take_ladders(self, failed: Bools) -> dict[str, SparseRows]:
        """Delta and vega, once; nothing if they were not asked for."""
        if self._ladders is None:
            return {}
        columns = {measure: tuple(self.market.names[i] for i in self._quotes(measure)) for measure in self._buckets}
        return {measure: SparseRows(pieces, columns[measure], failed) for measure, pieces in self._buckets.items()}

    def _wanted(self, cash_flows: bool) -> Iterator[Wanted]:
        for name in sorted(self.market.parts):
            yield Wanted(self.nodes.node(name), Slot(self.parts, name))
        for block in self.layout.blocks:
            yield Wanted(valuation_node(block, self.nodes), partial(self._take_values, block.rows), block)
            if node := calibration_node(block, self.nodes):
                yield Wanted(node, Slot(self.calibrations, block), block)
            if cash_flows and (node := cash_flow_node(block, self.nodes)):
                yield Wanted(node, Slot(self.cash_flows, block), block)
        for block in self.layout.scenario_blocks:
            if self._ladders and (node := self._ladders.node(block)):
                yield Wanted(node, partial(self._take_ladder, block.rows), block)

    def _take_values(self, rows: Ints, cube: xr.Dataset) -> None:
        for name, variable in cube.variables.items():
            if name != "pv" and name not in self.measures:
                self.measures[str(name)] = np.full(len(self.pv), np.nan)
            (self.pv if name == "pv" else self.measures[str(name)])[rows] = variable.values
        notes = notes_of(cube, rows)
        self._failures.update(notes.failures)
        self._warnings.update(notes.warnings)

    def _quotes(self, measure: str) -> Ints:
        assert self._ladders
        bumped = self._ladders.bumped
        return np.compress(self._ladders.is_vega[bumped] == (measure == "vega"), bumped)

    def _take_ladder(self, rows: Ints, cube: xr.Dataset) -> None:
        name, count, position, change = (cube.variables[key].values for key in ("name", "count", "position", "change"))
        quotes = self.market.positions(name.tolist())
        for measure, pieces in self._buckets.items():
            own = self._quotes(measure)
            if (is_own := np.isin(quotes, own)).any():
                column = np.searchsorted(own, quotes).astype(np.int32)
                pieces.append(Buckets(rows, count, column[position], change).where(is_own[position]))
        self._ladder_failures.update(notes_of(cube, rows).failures)
