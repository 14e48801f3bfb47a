"""The job's tables `[models.NAME]` and `[simulation]`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationError

from ..nodes.errors import suggest
from ..nodes.models.lgm import Lgm
from .settings import Count, Number, Section, faults


class LgmSettings(Section):
    kind: Literal["lgm"] = "lgm"
    mean_reversion: Number = Field(default=Lgm.mean_reversion, ge=-1, le=1)
    sigma: Number | None = Field(default=None, ge=0, le=0.25)
    history: Path | None = None
    """A history job whose fit gives the mean reversion."""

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
    return {name: each.model() for name, each in with_changes(settings, {}).items()}


def with_changes(
    settings: Mapping[str, LgmSettings], changes: Mapping[str, Mapping[str, Any]]
) -> dict[str, LgmSettings]:
    """The settings of every model, those of the defaults included, with some keys replaced."""
    stated = {name: kind() for name, kind in KINDS.items()} | {name.lower(): each for name, each in settings.items()}
    for name, changed in changes.items():
        own = stated[name.lower()]
        try:
            stated[name.lower()] = type(own)(**{key: getattr(own, key) for key in own.model_fields_set} | dict(changed))
        except ValidationError as error:
            keys, cause = next(faults(error))
            raise ValueError(f"{'.'.join(map(str, ['models', name, *keys]))}: {cause}") from None
    return stated


class Simulation(Section):
    paths: Count = Field(default=20_000, ge=2, le=10**8)
    seed: Count = Field(default=1, ge=0, lt=2**63)


class ModelKeys(Section):
    models: Models = Field(default_factory=dict)
    simulation: Simulation = Simulation()
