"""Cubes in zarr. Nothing here knows any finance. The names here are the command `store` in Python."""

from .upkeep import entries, prune, verify

__all__ = ["entries", "prune", "verify"]
