"""The settings of the one-factor LGM."""

from pathlib import Path
from typing import ClassVar, Literal

from pydantic import Field

from ..nodes.models.lgm import Lgm
from .model_pde import PdeModelSettings
from .settings import Number


class LgmSettings(PdeModelSettings):
    engines: ClassVar[tuple[str, ...]] = ("grid", "pde", "monte-carlo")
    grid_axes: ClassVar[int] = 1

    kind: Literal["lgm"] = "lgm"
    mean_reversion: Number = Field(default=Lgm.mean_reversion, ge=-1, le=1)
    sigma: Number | None = Field(default=None, ge=0, le=0.25)
    history: Path | None = None
    """A history job whose fit gives the mean reversion."""

    def model(self) -> Lgm:
        return Lgm(float(self.mean_reversion), None if self.sigma is None else float(self.sigma))
