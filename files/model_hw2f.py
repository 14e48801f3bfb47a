"""The settings of the two-factor Hull-White model."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..nodes.models.hw2f import Hw2f
from .model_pde import PdeModelSettings
from .settings import Number


def _as_rows(value: Any) -> Any:
    return [value] if isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple) else value


def _two(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("it must be a list of two numbers, one for each factor")
    return value


_Reversion = Annotated[Number, Field(ge=-1, le=5)]
_Sigma = Annotated[Number, Field(ge=0, le=0.25)]
_Sigmas = Annotated[tuple[_Sigma, _Sigma], BeforeValidator(_two)]


class Hw2fSettings(PdeModelSettings):
    engines: ClassVar[tuple[str, ...]] = ("grid", "pde", "monte-carlo")

    kind: Literal["hw2f"] = "hw2f"
    mean_reversions: Annotated[tuple[_Reversion, _Reversion], BeforeValidator(_two)] = Hw2f.mean_reversions
    correlation: Number = Field(default=Hw2f.correlation, ge=-1, le=1)
    history: Path | None = None
    """A history job of two factors, whose fit gives the mean reversions and the correlation."""
    sigmas: Annotated[tuple[_Sigmas, ...], BeforeValidator(_as_rows)] = ()
    sigma_steps: tuple[Annotated[Number, Field(gt=0, le=100)], ...] = ()
    sigma_ratio: Number = Field(default=Hw2f.sigma_ratio, ge=0, le=100)

    @model_validator(mode="after")
    def _each_key_has_a_meaning(self) -> Self:
        if len(self.sigma_steps) != max(len(self.sigmas) - 1, 0):
            raise ValueError("sigma_steps must hold one time fewer than sigmas holds pairs")
        if any(later <= earlier for earlier, later in pairwise(self.sigma_steps)):
            raise ValueError("sigma_steps must rise")
        if self.sigmas and "sigma_ratio" in self.model_fields_set:
            raise ValueError("sigma_ratio has no meaning beside sigmas, which leave nothing to calibrate")
        return self

    def model(self) -> Hw2f:
        first, second = self.mean_reversions
        return Hw2f(
            (float(first), float(second)),
            float(self.correlation),
            tuple((float(one), float(two)) for one, two in self.sigmas),
            tuple(map(float, self.sigma_steps)),
            float(self.sigma_ratio),
        )
