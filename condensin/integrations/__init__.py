"""Arrow, Dask and xarray. These are optional, and use the public API alone."""
