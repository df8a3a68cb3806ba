"""Compiled numerics: arrays in, arrays out. Knows nothing of xarray, Dask or model classes."""
