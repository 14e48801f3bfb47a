"""What the settings of every kind of model have in common."""

from collections.abc import Mapping
from typing import Self

from .settings import Section


class ModelSettings(Section):
    """A table `[models.NAME]`. A kind subclasses this in a module of its own, and joins `KINDS` in `models.py`."""

    def model(self) -> object:
        """A frozen, hashable dataclass of parameters."""
        raise NotImplementedError

    def among(self, models: Mapping[str, "ModelSettings"]) -> Self:
        """With the defaults that come from the job's other models."""
        return self
