"""From a labelled grid or point set to the locations where results are wanted."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.data.points import split_geometry_table
from xgeostat.data.samples import Samples
from xgeostat.data.space import (
    Coordinates,
    Space,
    check_latitudes,
    has_incidental_z,
    in_distance_units,
    is_too_wide_for_z,
    relate_axes,
    thinned,
    warn_if_far,
)
from xgeostat.errors import DataError
from xgeostat.labels.axes import Axes, check_size, find_axes
from xgeostat.labels.cells import CELL_SIZE
from xgeostat.labels.crs import Labelled, Projection, Rotation
from xgeostat.labels.polygons import scaled_geometry
from xgeostat.labels.rotated import in_own_frame
from xgeostat.labels.times import as_texts, label_values


@dataclass(frozen=True)
class Targets:
    """The locations of a result, and the labelled object that they came from."""

    source: Labelled
    #: Those of a rotated grid are its own, which `projection` takes to the map.
    axes: Axes
    dims: tuple[Hashable, ...]
    #: One array per axis. They broadcast to `shape`, so a grid holds no coordinates per cell.
    coordinates: tuple[Array, ...]
    crs: pyproj.CRS | None
    #: The target's own chunks, if it has any.
    chunks: tuple[tuple[int, ...], ...] | None
    #: The projection into the data's CRS, if that is another or the target is rotated.
    projection: Projection | None
    #: If the targets are polygons, their WKB. The coordinates are then their centroids.
    polygons: NDArray[np.object_] | None

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each of `dims`."""
        return tuple(self.source.sizes[dim] for dim in self.dims)

    @property
    def in_degrees(self) -> bool:
        """Whether x and y are a longitude and a latitude."""
        return self.axes.in_degrees

    @property
    def in_other_crs(self) -> bool:
        """Whether the CRS is another than the data's."""
        return self.projection is not None and self.projection.changes_crs

    @property
    def turn(self) -> Rotation | None:
        """The frame of a rotated grid, if nothing else lies between it and the data."""
        return None if self.in_other_crs else self.axes.scaled_rotation

    @property
    def is_points(self) -> bool:
        """Whether the locations form a list rather than a raster."""
        return len(self.dims) == 1 and not self.axes.is_grid


@dataclass(frozen=True)
class Locator:
    """Takes a target's coordinates into the space of the samples."""

    projection: Projection | None
    space: Space

    @property
    def changes_crs(self) -> bool:
        """Whether locations are reprojected, which bends a grid and may fail."""
        return self.projection is not None and self.projection.changes_crs

    def __call__(self, coordinates: Coordinates) -> Array:
        """Return x, y and z, stacked. They are NaN where the projection fails."""
        return self.space.to_cartesian(
            self.projection.apply(coordinates) if self.projection else coordinates
        )


def extract_targets(target: Any, data_axes: Axes) -> Targets:
    """Return the locations of a target, having checked that they can be related to the data."""
    polygons = None
    if is_geometry_table(target):
        target, polygons = split_geometry_table(target, "target")
    axes = find_axes(target, "target")
    axes = in_own_frame(target, axes) if axes.is_curvilinear else axes
    if "z" not in data_axes.names and has_incidental_z(axes):
        axes = axes.horizontal
    if polygons is not None and list(data_axes.names) != ["x", "y"]:
        raise DataError(f"Polygons need data in x and y, not in {list(data_axes.names)}.")
    crs, (axes, projection) = axes.crs, relate_axes(data_axes, axes)
    if polygons is not None and axes.scales:
        polygons = shapely.to_wkb(scaled_geometry(shapely.from_wkb(polygons), axes))
    if axes.in_degrees:
        check_latitudes(axes, "target")
    spanning = [
        variable
        for variable in ([target] if isinstance(target, xr.DataArray) else target.values())
        if set(axes.dims) <= set(variable.dims)
    ]
    dims = tuple(dim for dim in spanning[0].dims if dim in axes.dims) if spanning else axes.dims
    if not spanning and len(dims) == 3 and isinstance(target, xr.Dataset):
        # A flat variable still gives the order within each level or time.
        flat = [array.dims for array in target.values() if set(array.dims) == set(dims[1:])]
        dims = (dims[0], *flat[0]) if flat else dims
    check_size({dim: target.sizes[dim] for dim in dims})
    chunked = [
        variable.chunksizes
        for variable in (*(array.variable for array in spanning), *axes.variables.values())
        if set(dims) <= set(variable.chunksizes)
    ]
    return Targets(
        source=target,
        axes=axes,
        dims=dims,
        coordinates=tuple(axes.spread(role, dims) for role in axes.names),
        crs=crs or (axes.effective_crs if projection else data_axes.crs),
        chunks=tuple(chunked[0][dim] for dim in dims) if chunked else None,
        projection=projection,
        polygons=polygons,
    )


def warn_if_target_far(samples: Samples, targets: Targets) -> None:
    """Warn of a target that is nowhere near the samples."""
    coordinates: Coordinates = targets.coordinates
    if targets.projection or targets.in_degrees:
        coordinates = coordinates if targets.is_points else thinned(coordinates)
        coordinates = list(Locator(targets.projection, samples.space)(coordinates))
    warn_if_far(samples.coordinates, coordinates)


def is_geometry_table(source: object) -> bool:
    """Tell a GeoDataFrame or GeoSeries without importing GeoPandas."""
    return isinstance(source, pd.DataFrame | pd.Series) and hasattr(source, "geom_type")


def choose_axes(data: Labelled, target: Any, per_axis: bool, planar: bool, cells: bool) -> Axes:
    """Return the axes of some data in the units of its distances, to suit a target.

    An incidental z is left out if it cannot be an axis: if the target has none, if the data is too
    wide for one, or if it is one level and a model or a search is `planar`, or the target's
    `cells` are blocks and have no height.
    """
    axes = find_axes(data, "data")
    if has_incidental_z(axes):
        labelled = isinstance(target, xr.Dataset | xr.DataArray)
        wanted = axes if target is None else find_axes(target, "target") if labelled else None
        planar |= cells and wanted is not None and not _has_heights(wanted)
        unfit = is_too_wide_for_z(axes) or (planar and axes.has_one_level)
        if wanted is None or "z" not in wanted.names or (unfit and _on_one_surface(axes, wanted)):
            axes = axes.horizontal
    return in_distance_units(axes, per_axis)


def _has_heights(axes: Axes) -> bool:
    """Tell whether a z axis declares the height of its cells."""
    z = axes.variables.get("z")
    return z is not None and bool({CELL_SIZE, "bounds"} & {*z.attrs, *z.encoding})


def _on_one_surface(data: Axes, target: Axes) -> bool:
    """Tell whether a target's z is the one level of the data, or likewise that of stations."""
    if not (data.has_one_level and target.has_one_level):
        return data.has_altitudes and target.has_altitudes
    return bool(np.allclose(relate_axes(data, target)[0].values("z"), data.values("z")))


def choose_targets(data: Labelled, target: Any, axes: Axes, verb: str) -> Targets:
    """Interpret the ``target`` argument, which only a raster can do without."""
    if target is None and not axes.is_raster:
        raise DataError(f"Say where to {verb}, as in target=data.geo.grid(resolution=...).")
    return extract_targets(data if target is None else at_same_step(target, data), axes)


def at_same_step(target: Any, data: Labelled) -> Any:
    """If the data is one step of a series, take that step of a target that has it among several."""
    if not isinstance(target, xr.Dataset | xr.DataArray):
        return target
    for dim in target.indexes.keys() & data.coords.keys():
        single = data[dim].size == 1 < target.sizes.get(dim, 0)
        if single and dim not in find_axes(target, "target").dims:
            step = as_texts(label_values(data[dim]).ravel())[0]
            steps = as_texts(label_values(target[dim]))
            target = target.isel({dim: steps.index(step)}, drop=True) if step in steps else target
    return target
