"""Extracting north-up bands from a labelled raster, for a GeoTIFF."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from xgeostat.errors import DataError, warn
from xgeostat.labels.axes import Axes, find_axes
from xgeostat.labels.cells import even_step
from xgeostat.labels.crs import GRID_MAPPING, Labelled
from xgeostat.labels.rotated import in_own_frame
from xgeostat.labels.variables import band_label, decoded


@dataclass(frozen=True)
class RasterBands:
    """The layers of a raster, with rows from north to south and columns from west to east.

    Those of a rotated grid are so in its own frame.
    """

    #: Per variable, an array of shape (bands, rows, columns). Missing values are NaN.
    arrays: list[Any]
    names: list[str]
    units: list[str]
    #: Per band, the CF flags that explain it if it holds codes.
    legends: list[dict[str, str]]
    #: Per band, whether it holds codes, which have no mean.
    codes: list[bool]
    #: The first corner's x, its steps per column and per row, and the same of y: GDAL's order.
    transform: tuple[float, ...]
    crs: pyproj.CRS | None


def extract_bands(data: Labelled) -> RasterBands:
    """Make a band of each variable at each step of its other dims, ``estimate`` first."""
    on_map = find_axes(data, "raster").horizontal
    plane = in_own_frame(data, on_map)
    if plane.is_curvilinear:
        raise DataError(
            "A GeoTIFF needs straight rows, and this raster is curvilinear. Use .to_netcdf, or "
            "krige onto its .geo.grid(resolution=...)."
        )
    if len(plane.names) != 2 or not plane.is_grid:
        raise DataError(
            f"A GeoTIFF needs a grid with an x and a y axis, not {dict(data.sizes)}. "
            "Write points and profiles with .to_netcdf."
        )
    if lost := plane.crs is None and _had_a_crs(data, on_map):
        warn(
            "The raster has lost its CRS, as xr.where and .quantile can cause, so the file has "
            "none. Set it again with .rio.write_crs()."
        )
    y, x = plane.dims
    plane = replace(plane, scales=dict(zip("xy", plane.crs_scales(), strict=True)))
    width, height = even_step(data, plane, "x"), even_step(data, plane, "y")
    west = float(plane.values("x").min()) - abs(width) / 2
    north = float(plane.values("y").max()) + abs(height) / 2
    flips = {
        x: slice(None, None, -1 if width < 0 else 1),
        y: slice(None, None, -1 if height > 0 else 1),
    }
    transform = _transform(plane, (west, north), (abs(width), -abs(height)))
    bands = RasterBands(
        [], [], [], [], [], transform, None if lost else plane.crs or plane.effective_crs
    )
    for layer in _layers(data, {x, y}):
        values = decoded(layer.variable).isel(flips).transpose(..., y, x)
        names = band_names(layer, values.dims[:-2])
        bands.arrays.append(values.data.reshape(len(names), *values.shape[-2:]))
        bands.names.extend(names)
        bands.units.extend([band_label(layer, layer.attrs.get("units", ""))] * len(names))
        flags = (key for key in ("flag_values", "flag_meanings") if key in layer.attrs)
        legend = {key: " ".join(map(_short, np.ravel(layer.attrs[key]))) for key in flags}
        bands.legends.extend([legend] * len(names))
        bands.codes.extend([bool(legend) or _holds_integers(layer)] * len(names))
    return bands


def _transform(
    plane: Axes, corner: tuple[float, float], steps: tuple[float, float]
) -> tuple[float, ...]:
    """Return GDAL's transform, given a corner and the steps from it in a grid's own frame."""
    if (rotation := plane.scaled_rotation) is None:
        return corner[0], steps[0], 0, corner[1], 0, steps[1]
    rows = np.column_stack([rotation.apply(corner), rotation.matrix[:2, :2] * steps])
    return tuple(rows.ravel().tolist())


def _holds_integers(layer: xr.DataArray) -> bool:
    """Tell whether a variable is of integers, or was before it was masked, and is not packed."""
    labels = layer.encoding | layer.attrs
    packed = (labels.get("scale_factor", 1), labels.get("add_offset", 0)) != (1, 0)
    kinds = {layer.dtype.kind, np.dtype(layer.encoding.get("dtype", layer.dtype)).kind}
    return bool(kinds & {"b", "i", "u"}) and not packed


def _had_a_crs(data: Labelled, plane: Axes) -> bool:
    projected = plane.variables["x"].attrs.get("standard_name") == "projection_x_coordinate"
    return projected or "grid_mapping" in data.attrs or GRID_MAPPING in data.coords


def _layers(data: Labelled, plane: set[Any]) -> list[xr.DataArray]:
    every = [data] if isinstance(data, xr.DataArray) else list(data.data_vars.values())
    layers = [layer for layer in every if plane <= set(layer.dims) and layer.size]
    if not layers:
        raise DataError("There is no variable on the grid to write.")
    for layer in layers:
        if layer.dtype.kind not in "biuf":
            raise DataError(f"{layer.name!r} is of type {layer.dtype}; a GeoTIFF holds numbers.")
    return sorted(layers, key=lambda layer: layer.name != "estimate")


def band_names(layer: xr.DataArray, dims: tuple[Any, ...]) -> list[str]:
    """Name a variable at each step of some dims, as in "estimate z=5"."""
    steps = [[f"{dim}={_short(value)}" for value in layer[dim].values] for dim in dims]
    name = "values" if layer.name is None else str(layer.name)
    return [" ".join([name, *labels]) for labels in itertools.product(*steps)]


def _short(value: Any) -> str:
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    return f"{value:.10g}" if isinstance(value, np.floating) else str(value)
