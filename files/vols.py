"""The job's tables `[swaption_vols.INDEX]`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ..nodes.dates.indices import Index
from ..nodes.market import Part
from ..nodes.volatility.swaptions import flat_matrix, quoted_matrix
from .quotes import Quotes
from .settings import Number, Patterns, Section


class SwaptionVolSettings(Section):
    quotes: Patterns | None = None
    flat_normal: Number | None = Field(default=None, ge=0)
    flat_lognormal: Number | None = Field(default=None, ge=0)
    shift: Number | None = Field(default=None, ge=0, le=1)
    smile: Literal["linear"] = "linear"

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if [self.quotes, self.flat_normal, self.flat_lognormal].count(None) != 2:
            raise ValueError("give exactly one of quotes, flat_normal and flat_lognormal")
        if self.flat_normal is not None and self.shift is not None:
            raise ValueError("shift has no meaning for a normal vol")
        return self

    def define(self, index: Index, quotes: Quotes) -> Part:
        if self.quotes is not None:
            return quoted_matrix(index, quotes.as_of, quotes.select(self.quotes), self.shift)
        if self.flat_normal is not None:
            name = quotes.add(f"SWAPTION/RATE_NVOL/{index.currency}/{index.name}/FLAT", self.flat_normal)
            return flat_matrix(index, quotes.as_of, name, None)
        assert self.flat_lognormal is not None
        name = quotes.add(f"SWAPTION/RATE_LNVOL/{index.currency}/{index.name}/FLAT", self.flat_lognormal)
        return flat_matrix(index, quotes.as_of, name, self.shift or 0.0)
