"""The job's tables `[swaption_vols.INDEX]`."""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import Field, model_validator

from ..nodes.dates.indices import Conventions, Index
from ..nodes.market import Part
from ..nodes.products.trades import Past
from ..nodes.volatility.swaptions import flat_matrix, quoted_matrix
from .conventions import find_indices
from .quotes import Quotes
from .settings import Blame, Number, Patterns, Section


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

    def define(self, index: Index, quotes: Quotes, as_of: int) -> Part:
        if self.quotes is not None:
            return quoted_matrix(index, as_of, quotes.select(self.quotes), self.shift)
        if self.flat_normal is not None:
            name = quotes.add(f"SWAPTION/RATE_NVOL/{index.currency}/{index.name}/FLAT", self.flat_normal)
            return flat_matrix(index, as_of, name, None)
        assert self.flat_lognormal is not None
        name = quotes.add(f"SWAPTION/RATE_LNVOL/{index.currency}/{index.name}/FLAT", self.flat_lognormal)
        return flat_matrix(index, as_of, name, self.shift or 0.0)


class VolKeys(Section):
    swaption_vols: dict[str, SwaptionVolSettings] = Field(default_factory=dict)


def define_vols(
    job: VolKeys, conventions: Conventions, curves: Mapping[str, Part], quotes: Quotes, past: Past, blame: Blame
) -> list[Part]:
    parts = []
    for key, index in find_indices("swaption_vols", job.swaption_vols, conventions, blame).items():
        with blame("swaption_vols", key):
            parts.append(job.swaption_vols[key].define(index, quotes, past.as_of))
    return parts
