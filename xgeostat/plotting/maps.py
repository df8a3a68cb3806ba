"""Maps of samples, kriging results and realizations."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.data.samples import choose_variable
from xgeostat.errors import DataError
from xgeostat.labels.axes import Axes
from xgeostat.labels.cells import cell_centres, is_longitude
from xgeostat.labels.crs import Labelled, axis_attributes
from xgeostat.labels.variables import as_floats, band_attributes, flag_meanings, is_text, only_on
from xgeostat.plotting.panels import as_text, describe, layer_title, make_panels
from xgeostat.plotting.sections import distance_along, drawn_axes, is_section

Data = TypeVar("Data", bound=Labelled)

_MOST_CELLS = 1500
_INDICATOR_DIMS = ("threshold", "category", "quantile")
_MOST_STEPS = 6


@dataclass(frozen=True)
class MapLayer:
    """One variable, and how to colour it."""

    values: xr.DataArray
    title: str
    colors: str = "viridis"
    limits: tuple[float | None, float | None] = (None, None)


def plot_maps(data: Labelled, name: Hashable | None, ax: Any) -> list[Any]:
    """Draw a kriging result, or one variable, with a panel for each of its layers."""
    data, axes = thinned(_first_steps(data, name))
    result = isinstance(data, xr.Dataset) and name is None
    if result and "probability" in data:
        layers = _layers(data["probability"].compute(), axes, (0, 1))
    elif result and "estimate" in data and "variance" in data:
        both = xr.Dataset({key: data[key] for key in ("estimate", "variance")}).compute()
        if set(both.estimate.squeeze().dims) - set(axes.dims):
            layers = _layers(
                both.estimate, axes, (float(both.estimate.min()), float(both.estimate.max()))
            )
        elif len(axes.names) == 1:
            return [_profile(make_panels(1, ax)[0], both, axes)]
        else:
            deviation = MapLayer(_deviation(both), "standard deviation", "magma")
            layers = [MapLayer(both.estimate, "estimate"), deviation]
    else:
        layers = _layers(choose_variable(data, name, axes, categorical=False).compute(), axes)
    panels = make_panels(len(layers), ax, (5.6, 5))
    for panel, layer in zip(panels, layers, strict=True):
        draw_map(panel, layer, axes)
    return panels


def _first_steps(data: Labelled, name: Hashable | None) -> Labelled:
    """Keep the first few realizations or steps."""
    dims = drawn_axes(data).dims
    shown = data[name] if isinstance(data, xr.Dataset) and name in data else data
    steps = [dim for dim in shown.dims if dim not in (*dims, *_INDICATOR_DIMS)]
    return data.isel(dict.fromkeys(steps, slice(_MOST_STEPS)))


def thinned(data: Data) -> tuple[Data, Axes]:
    """Drop a grid's axes of one cell, and keep no more cells than a screen can show."""
    axes = drawn_axes(data)
    if axes.is_grid or len(axes.dims) > 1:
        single = [dim for dim in axes.dims if data.sizes[dim] == 1][: len(axes.dims) - 1]
        steps = {dim: slice(None, None, -(-data.sizes[dim] // _MOST_CELLS)) for dim in axes.dims}
        data = cast(Data, data.isel(steps).squeeze(single))
        axes = drawn_axes(data)
    if len(axes.dims) > 2:
        raise DataError(f"Select one level to draw, for example with .isel({axes.dims[0]}=0).")
    return data, axes


def _layers(array: xr.DataArray, axes: Axes, limits: Any = (None, None)) -> list[MapLayer]:
    others = [dim for dim in array.dims if dim not in axes.dims]
    dim = max(others, key=array.sizes.__getitem__, default=None)
    slices = [array.isel({dim: index}) for index in range(array.sizes[dim])] if dim else [array]
    step = dim if len(slices) > 1 else None
    return [MapLayer(values, layer_title(values, step), limits=limits) for values in slices]


def _deviation(result: xr.Dataset) -> xr.DataArray:
    name = str(result.variance.attrs.get("long_name", "variance"))
    attrs = result.estimate.attrs | {"long_name": name.replace("variance", "standard deviation", 1)}
    return (result.variance**0.5).drop_attrs(deep=False).assign_attrs(attrs)


def draw_map(panel: Any, layer: MapLayer, axes: Axes) -> None:
    """Draw points or cells in plan, in a vertical section, or along their one axis."""
    roles, array = list(axes.names)[:2], layer.values.assign_attrs(band_attributes(layer.values))
    values, classes = _numbers(only_on(axes.dims, array.variable, str(array.name)), array.name)
    panel.set_title(layer.title)
    if len(roles) == 1:
        order = np.argsort(along := _axis(axes, roles[0]))
        panel.plot(along[order], values[order], "-" if axes.is_grid else ".")
        panel.set(xlabel=_axis_label(axes, roles[0]), ylabel=describe(array))
        if classes:
            panel.set_yticks(range(len(classes)), classes)
        return
    style: dict[str, Any] = {"cmap": layer.colors, "vmin": layer.limits[0], "vmax": layer.limits[1]}
    if classes:
        from matplotlib import colormaps

        colors = colormaps["turbo"].resampled(len(classes))
        style = {"cmap": colors, "vmin": -0.5, "vmax": len(classes) - 0.5}
    image = (_draw_section if is_section(axes) else _draw_on_axes)(panel, values, axes, style)
    bar = panel.figure.colorbar(image, ax=panel, label=describe(array))
    if classes:
        bar.set_ticks(range(len(classes)), labels=classes)
    panel.ticklabel_format(style="plain", useOffset=False)
    panel.locator_params(axis="x", nbins=4)


def _draw_on_axes(panel: Any, values: Any, axes: Axes, style: dict[str, Any]) -> Any:
    """Draw values against the first two axes, and return what the colour bar explains."""
    roles = list(axes.names)[:2]
    x, y = (_axis(axes, role) for role in roles)
    labels = [_axis_label(axes, role) for role in roles]
    panel.set(xlabel=labels[0], ylabel=labels[1], aspect=_aspect(axes, roles, y))
    image = _draw_values(panel, x, y, values, style)
    if roles[1] == "z":
        _turn_depths_down(panel, axes)
    return image


def _draw_section(panel: Any, values: Any, axes: Axes, style: dict[str, Any]) -> Any:
    """Draw values against the distance along a section and z, with the levels as rows."""
    distance, label = distance_along(axes)
    z = np.broadcast_to(axes.spread("z", axes.dims), values.shape)
    if axes.dims[0] in axes.horizontal.dims:
        z, values = z.T, values.T
    known = ~np.isnan(distance)
    panel.set(xlabel=label, ylabel=_axis_label(axes, "z"))
    image = _draw_values(panel, distance[known], z[:, known], values[:, known], style)
    _turn_depths_down(panel, axes)
    return image


def _draw_values(panel: Any, x: Any, y: Any, values: Any, style: dict[str, Any]) -> Any:
    """Draw a 2-D array as cells. Points become dots, and so do cells if any lacks a coordinate."""
    if values.ndim == 2 and not (np.isnan(x).any() or np.isnan(y).any()):
        if np.ndim(x) != np.ndim(y):
            x, y = np.broadcast_arrays(x, y)
        return panel.pcolormesh(x, y, values, rasterized=True, **style)
    if values.ndim == np.ndim(y) + 1:
        y = y[:, None]
    x, y, values = map(np.ravel, np.broadcast_arrays(x, y, values))
    few = len(values) < 2000
    edges = {"edgecolors": "0.3", "linewidths": 0.3 * few}
    return panel.scatter(x, y, 28 if few else 4, values, rasterized=not few, **edges, **style)


def _turn_depths_down(panel: Any, axes: Axes) -> None:
    if str(axes.variables["z"].attrs.get("positive")).lower() == "down":
        panel.yaxis.set_inverted(True)


def _numbers(variable: xr.Variable, name: Hashable) -> tuple[Any, list[str]]:
    """Return the values or, for classes, their positions and their names to draw."""
    if variable.dtype.kind in "OSU" and is_text(variable):
        codes, labels = pd.factorize(variable.values.ravel(), sort=True)
    elif {"flag_values", "flag_meanings"} <= variable.attrs.keys():
        labels = flag_meanings(variable.attrs)
        codes = pd.Index(np.ravel(variable.attrs["flag_values"])).get_indexer(
            variable.values.ravel()
        )
    else:
        return as_floats(variable, name), []
    return np.where(codes < 0, np.nan, codes).reshape(variable.shape), [*map(as_text, labels)]


def _axis(axes: Axes, role: str) -> Any:
    if axes.is_grid:
        return cell_centres(axes, role)
    values = axes.spread(role, axes.dims)
    if not is_longitude(axes, role):
        return values
    # Points on both sides of a seam are drawn together.
    turns = [values, values % 360, (values + 180) % 360 - 180]
    return min(turns, key=lambda turned: round(np.nanmax(turned) - np.nanmin(turned), 6))


def _axis_label(axes: Axes, role: str) -> str:
    attrs = axis_attributes(role, axes.crs) | axes.variables[role].attrs
    return describe(xr.DataArray(attrs=attrs), str(axes.names[role]))


def _aspect(axes: Axes, roles: list[str], y: Any) -> float | str:
    if "z" in roles:
        return "auto"
    return 1 / max(np.cos(np.radians(np.nanmean(y))), 0.2) if axes.in_degrees else "equal"


def _profile(panel: Any, result: xr.Dataset, axes: Axes) -> Any:
    role = next(iter(axes.names))
    order = np.argsort(x := _axis(axes, role))
    estimate, spread = (
        only_on(axes.dims, array.variable, "estimate").values[order]
        for array in (result.estimate, _deviation(result))
    )
    band = estimate - spread, estimate + spread
    panel.fill_between(x[order], *band, alpha=0.25, label="± 1 standard deviation")
    panel.plot(x[order], estimate, label="estimate")
    panel.set(xlabel=_axis_label(axes, role), ylabel=describe(result.estimate))
    panel.legend(fontsize="small")
    return panel
