"""The mathematics. Nothing here reads an input file or knows dask or zarr."""
