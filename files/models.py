"""The job's tables `[models.NAME]` and `[simulation]`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ..nodes.errors import suggest
from ..nodes.models.lgm import Lgm
from .settings import Count, Number, Section


class LgmSettings(Section):
    kind: Literal["lgm"] = "lgm"
    mean_reversion: Number = Field(default=Lgm.mean_reversion, ge=-1, le=1)
    sigma: Number | None = Field(default=None, ge=0, le=0.25)

    def model(self) -> Lgm:
        return Lgm(float(self.mean_reversion), None if self.sigma is None else float(self.sigma))


KINDS = {"lgm": LgmSettings}
"""A model of each kind exists under that name, with its defaults, unless the job sets it up."""


def _with_kinds(models: Any) -> Any:
    for name, settings in models.items() if isinstance(models, dict) else ():
        if isinstance(settings, dict) and "kind" not in settings and str(name).lower() not in KINDS:
            raise ValueError(f"the model '{name}' needs a kind; {suggest(str(name), KINDS)}")
    return models


Models = Annotated[dict[str, LgmSettings], BeforeValidator(_with_kinds)]


def define_models(settings: Mapping[str, LgmSettings]) -> dict[str, object]:
    """By name, in lower case."""
    stated = {name: kind() for name, kind in KINDS.items()} | {name.lower(): each for name, each in settings.items()}
    return {name: each.model() for name, each in stated.items()}


class Simulation(Section):
    paths: Count = Field(default=20_000, ge=2, le=10**8)
    seed: Count = Field(default=1, ge=0, lt=2**63)
