"""Swath plots: the means of a map and of the samples in slices along an axis."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.arrays import Array, Indices
from xgeostat.data.covariates import at_samples
from xgeostat.data.samples import WEIGHTS, Samples, candidates, sample_coordinates, samples_in
from xgeostat.data.space import has_incidental_z, in_units_of, sample_axes
from xgeostat.data.volumes import cell_sizes
from xgeostat.errors import DataError, OptionError, as_positive, unknown
from xgeostat.labels.axes import Axes, find_axes
from xgeostat.labels.cells import cell_centres, find_cells
from xgeostat.labels.crs import Labelled, axis_attributes
from xgeostat.labels.rotated import in_own_frame
from xgeostat.labels.transform_record import REALIZATION, transformed_variables
from xgeostat.labels.variables import as_floats, lazy_floats, only_on
from xgeostat.plotting.curves import draw_bundle, mean_of
from xgeostat.plotting.panels import as_legend_entry, describe, make_panels
from xgeostat.tiling.sums import sum_over_cells
from xgeostat.tiling.workers import load
from xgeostat.transforms.back_transform import back_transform
from xgeostat.transforms.recoverable import choose_grades

_USUAL_SLICES, _MOST_SLICES = 20, 10_000


@dataclass(frozen=True)
class Slices:
    """Slices of one width along a coordinate of the cells."""

    #: The coordinate, with the name and the units to draw.
    coordinate: xr.DataArray
    start: float
    width: float
    count: int

    def number(self, coordinates: Any) -> Any:
        """Return the slice at some coordinates, as a float that is NaN where they are."""
        return np.floor((coordinates - self.start) / self.width)

    def sums(self, weights: Array, values: Array, numbers: Array) -> Array:
        """Return by slice the count, the weight and the weighted sum of some values."""
        terms = None, weights, weights * values
        return np.array([np.bincount(numbers.astype(np.intp), term, self.count) for term in terms])


@dataclass(frozen=True)
class PlacedSamples:
    """The samples that lie in a map."""

    values: Array
    weights: Array
    #: In a raster, the cell of each sample along each dim.
    cells: dict[Hashable, Indices]
    #: Among points, the samples' coordinates by the map's names for them.
    coordinates: dict[Hashable, Array]

    def sums(self, slices: Slices) -> Array:
        """Return the `Slices.sums`. In a raster, a sample is in the slice of its cell."""
        coordinate = slices.coordinate
        if self.cells:
            along = coordinate.values[tuple(self.cells[dim] for dim in coordinate.dims)]
        else:
            along = self.coordinates[coordinate.name]
        numbers = slices.number(along)
        inside = (numbers >= 0) & (numbers < slices.count)
        return slices.sums(self.weights[inside], self.values[inside], numbers[inside])


def plot_swaths(
    data: Labelled, name: Hashable | None, swath: Any, samples: Any, weights: Any, ax: Any
) -> list[Any]:
    """Draw a panel for each axis in `swath`, from one pass over the map."""
    data, axes = _in_own_units(data), find_axes(data, "data")
    kriged = name is None and isinstance(data, xr.Dataset) and "estimate" in data
    array = choose_grades(data, "estimate" if kriged else name, axes)
    dims = (*[REALIZATION] * (REALIZATION in array.dims), *axes.dims)
    values = lazy_floats(only_on(dims, array.variable, str(array.name)), array.name)
    cuts = [_cut(data, axes, along, width) for along, width in _parse_swath(swath).items()]
    frame = in_own_frame(data, axes) if axes.is_raster else axes
    placed = None if samples is None else _place(samples, array.name, weights, data, frame)
    sums = _sums_by_slice(
        values, cell_sizes(data, in_own_frame(data, sample_axes(data))), axes, cuts
    )
    panels = make_panels(len(cuts), ax, (5.6, 4.2))
    for panel, cut, found in zip(panels, cuts, sums, strict=True):
        _draw(panel, cut, found, str(array.name or "values"))
        if placed:
            _draw_samples(panel, cut, placed.sums(cut), weights is not None)
        panel.set(xlabel=describe(cut.coordinate, str(cut.coordinate.name)), ylabel=describe(array))
        panel.ticklabel_format(axis="x", style="plain", useOffset=False)
        panel.locator_params(axis="x", nbins=5)
    panels[0].legend(fontsize="small")
    return panels


def _sums_by_slice(
    values: xr.Variable, volumes: list[xr.Variable], axes: Axes, cuts: list[Slices]
) -> list[Array]:
    """Return for each way to cut the map its `Slices.sums`, with a row per realization."""
    lazy = []
    for cut in cuts:
        variables = [values, cut.number(cut.coordinate.variable)]
        sizes: dict[Hashable, int] = {"sum": 3, "slice": cut.count}
        lazy.append(sum_over_cells(cut.sums, variables, volumes, axes.dims, sizes).data)
    return [sums.reshape(-1, *sums.shape[-2:]) for sums in load(lazy)]


def _in_own_units(data: Labelled) -> Labelled:
    return back_transform(data) if transformed_variables(data) else data  # type: ignore[type-var]


def _parse_swath(swath: Any) -> dict[Hashable, float | None]:
    """Return the names to slice along, each with its width if that is given."""
    if isinstance(swath, Mapping) and swath:
        return {name: as_positive("A swath's width", width) for name, width in swath.items()}
    names = list(swath) if isinstance(swath, list | tuple) else [swath]
    if not names or not all(isinstance(name, str) for name in names):
        raise OptionError(f"swath must name an axis, or be a list or a dict of them: {swath!r}.")
    return dict.fromkeys(names)


def _cut(data: Labelled, axes: Axes, along: Hashable, width: float | None) -> Slices:
    """Return slices that, along a dim of a raster, hold whole cells unless `width` is given."""
    coordinate, step = _coordinate(data, axes, along), 0.0
    low, high = float(coordinate.min()), float(coordinate.max())
    usual = (high - low) / _USUAL_SLICES * (1 + 1e-9) or 1.0
    if axes.is_raster and coordinate.ndim == 1 and coordinate.size > 1:
        step = (high - low) / (coordinate.size - 1)
        usual = step * math.ceil(coordinate.size / _USUAL_SLICES)
    start, width = low - step / 2, width or usual
    if (count := int((high - start) / width) + 1) > _MOST_SLICES:
        raise OptionError(f"A width of {width:g} cuts {along!r} into {count:,} slices. Raise it.")
    return Slices(coordinate, start, width, count)


def _coordinate(data: Labelled, axes: Axes, along: Hashable) -> xr.DataArray:
    """Return an axis by its name or role, or a dim by its labels or else by position."""
    roles = {role: role for role in axes.names} | {name: role for role, name in axes.names.items()}
    dims = axes.dims if axes.is_raster else ()
    if along in roles and (along not in dims or along in axes.names.values()):
        role = roles[along]
        variable, attrs = axes.variables[role], axis_attributes(role, axes.crs)
        values = cell_centres(axes, role) if axes.is_grid else axes.values(role)
        return xr.DataArray(values, None, variable.dims, axes.names[role], attrs | variable.attrs)
    if along not in dims:
        raise OptionError(unknown("axis in swath", along, {*roles, *dims}))
    labels = data[along]
    numbers = labels.values if labels.dtype.kind in "iuf" else np.arange(labels.size)
    return xr.DataArray(numbers.astype(np.float64), None, [along], along, labels.attrs)


def _place(given: Any, name: Hashable, weights: Any, data: Labelled, axes: Axes) -> PlacedSamples:
    """Read the samples, bring them into the map's coordinates, and find their cells."""
    of_samples = find_axes(given, "argument samples")
    of_samples = (
        of_samples.horizontal
        if "z" not in axes.names and has_incidental_z(of_samples)
        else of_samples
    )
    if of_samples.names.keys() != axes.names.keys():
        raise DataError(
            f"The map has the axes {list(axes.names)}, and the samples {list(of_samples.names)}."
        )
    of_samples, projection = in_units_of(axes, of_samples, ("map", "samples"))
    given = _in_own_units(given)
    variable = _sampled_variable(given, name, of_samples)
    samples = samples_in(variable, of_samples, 1, oriented=False, categorical=False)
    places = sample_coordinates(samples)
    places = projection.apply(places) if projection else places
    shares = np.ones(len(samples)) if weights is None else _parse_weights(given, samples, weights)
    if not axes.is_raster:
        coordinates = dict(zip(axes.names.values(), places, strict=True))
        return PlacedSamples(samples.values, shares, {}, coordinates)
    by_role = dict(zip(axes.names, places, strict=True))
    cells, inside = find_cells(data, axes, axes.dims).locate(by_role)
    if not inside.any():
        raise DataError(f"None of the {len(samples)} samples of {samples.name!r} lies in the map.")
    cells = {dim: index[inside] for dim, index in cells.items()}
    return PlacedSamples(samples.values[inside], shares[inside], cells, {})


def _sampled_variable(samples: Labelled, name: Hashable, axes: Axes) -> xr.DataArray:
    if isinstance(samples, xr.DataArray):
        return samples
    names = [name] if name in samples else candidates(samples, axes, categorical=False)
    if len(names) != 1:
        raise DataError(f"Give samples= as one of its variables {names}, such as obs[name].")
    return samples[names[0]]


def _parse_weights(data: Labelled, samples: Samples, given: Any) -> Array:
    weights = as_floats(at_samples(data, samples, given, WEIGHTS), WEIGHTS)
    if not ((weights >= 0).all() and weights.any()):
        raise DataError("weights must be known and not negative at each sample, and not all 0.")
    return weights


def _centres(slices: Slices) -> Array:
    """Return the middle of each slice, of the last one up to the last cell."""
    edges = slices.start + slices.width * np.arange(slices.count + 1)
    end = float(slices.coordinate.max() + slices.coordinate.min()) - slices.start
    return (edges[:-1] + edges[1:].clip(max=end)) / 2


def _draw(panel: Any, slices: Slices, sums: Array, label: str) -> None:
    counts, volumes, totals = sums.swapaxes(0, 1)
    means, used = totals / np.where(volumes > 0, volumes, np.nan), counts.any(axis=0)
    label = f"mean of {len(means)} realizations" if len(means) > 1 else as_legend_entry(label)
    draw_bundle(panel, _centres(slices)[used], means[:, used], mean_of(means)[used], label)


def _draw_samples(panel: Any, slices: Slices, sums: Array, declustered: bool) -> None:
    """Draw a dot per slice, whose area shows its number of samples."""
    used = sums[1] > 0
    (counts, weights, totals), x = sums[:, used], _centres(slices)[used]
    label = "declustered samples" if declustered else "samples"
    panel.plot(x, totals / weights, color="black", linewidth=0.6, zorder=4)
    areas = 4 + 70 * counts / counts.max(initial=1)
    panel.scatter(x, totals / weights, areas, "black", label=label, zorder=4)
