"""The settings of the models with FX, inflation and equity."""

from .model_kind import ModelSettings

HYBRID_KINDS: dict[str, type[ModelSettings]] = {}
