"""Adds to a market the calibrations that a book's market models share."""

from collections.abc import Mapping
from dataclasses import replace

from ..graphs.blocks import Book
from ..graphs.market import MarketData
from ..nodes.calibration.lmm.shared import SharedCalibration
from ..nodes.dates.indices import Conventions
from ..nodes.models.lmm.parameters import SHARED, Lmm


def with_shared_calibrations(
    market: MarketData, book: Book, models: Mapping[str, object], conventions: Conventions
) -> MarketData:
    """Just those that some trade uses. Where one lacks a curve or a surface, its trades fail and say so."""
    parts = {name: part for name, part in market.parts.items() if not name.startswith(SHARED)}
    for trades, _ in book.groups:
        model, index = trades.model, trades.index.name
        if isinstance(model, Lmm) and model.basket and {*model.sources(index, trades.discount)} <= parts.keys():
            name = model.part(index, trades.discount)
            alike = (
                key
                for key, each in models.items()
                if isinstance(each, Lmm) and each.part(index, trades.discount) == name
            )
            own = conventions.index(index), trades.discount, market.past.as_of
            parts[name] = parts.get(name) or SharedCalibration.of(min(alike), model, *own, parts)
    return market if parts.keys() == market.parts.keys() else replace(market, parts=parts)
