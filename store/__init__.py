"""Cubes in zarr. Nothing here knows any finance."""
