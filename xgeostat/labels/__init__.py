"""What the coordinates and attrs of xarray objects mean: axes, CRS, cells, times, nodata."""
