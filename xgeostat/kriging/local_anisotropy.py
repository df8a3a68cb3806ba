"""The public `LocalAnisotropy`, and reading its rasters and variables into orientations."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.covariance.orientations import Orientations
from xgeostat.data.masks import is_aligned
from xgeostat.data.samples import Samples
from xgeostat.data.space import thinned
from xgeostat.data.targets import Locator, Targets, extract_targets
from xgeostat.errors import DataError, OptionError, as_number, unknown
from xgeostat.kernels.search.tree import AXES
from xgeostat.labels.axes import axes_if_any, find_axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import as_floats, named_variables, on_dims, plain_argument

#: A number, a raster, or the name of a variable.
Local = float | str | xr.DataArray
#: A raster is read at no more than about so many cells.
_MOST_NODES = 2**18
#: The share of the nodes' extent by which data may lie beyond them, and take the maps of the edge.
_SLACK = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class LocalAnisotropy:
    """Axes of anisotropy that vary in space, as those of folded beds or of a channel do.

    They take the place of the model's own axes, and the model keeps its range along the major one.
    Each argument is a number, a raster on any grid and in any CRS, or the name of a variable of
    the data or the target. A place without a value takes the nearest, and a map serves all levels.
    What is not given is the model's. An axis has no sense, so 179° and 1° are 2° apart.

    Parameters
    ----------
    azimuth : float, str or xarray.DataArray, optional
        The major axis's direction, in degrees clockwise from north.
    dip, rake : float, str or xarray.DataArray, optional
        In 3-D, the degrees by which the major axis rises, and by which the others turn about it.
    ratio : float, str, xarray.DataArray or a pair of those, optional
        The minor axis over the major one; in 3-D (minor, third).

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> grid = obs.geo.grid(resolution=40)
    >>> river = xg.LocalAnisotropy(azimuth=55 - (grid.y - 329_700) / 100, ratio=0.4)
    >>> model = xg.Nugget(0.05) + xg.Spherical(sill=0.59, range=1400)
    >>> np.log(obs.zinc).geo.krige(target=grid, model=model, anisotropy=river).estimate.dims
    ('y', 'x')
    """

    azimuth: Local | None = None
    dip: Local | None = None
    rake: Local | None = None
    ratio: Local | tuple[Local, Local] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.ratio, list | tuple) and len(self.ratio) != 2:
            raise OptionError("ratio must be minor over major, or in 3-D a pair: (minor, third).")
        if not (given := {name: part for name, part in self._parts().items() if part is not None}):
            raise OptionError("LocalAnisotropy needs an azimuth, a dip, a rake or a ratio.")
        for name, part in given.items():
            if not isinstance(part, str) and not _is_array(part):
                _check_values(name, np.array([as_number(name, part)]))

    def _parts(self) -> dict[str, Local | None]:
        """Name the arguments, in the order of the rows of `Orientations`."""
        minor, third = self.ratio if isinstance(self.ratio, list | tuple) else (self.ratio, None)
        angles = {"azimuth": self.azimuth, "dip": self.dip, "rake": self.rake}
        return angles | {"ratio": minor, "the third axis's ratio": third}

    @property
    def _names(self) -> list[str]:
        return [part for part in self._parts().values() if isinstance(part, str)]


class _Scattered(NamedTuple):
    """One angle or ratio, at points with a column for each axis that it varies along."""

    points: Array
    values: Array


def read_orientations(
    anisotropy: LocalAnisotropy, data: Labelled, samples: Samples, targets: Targets
) -> Orientations:
    """Read the axes around the samples or, if there are none, around the targets."""
    _check_dimensions(anisotropy, samples.dimensions)
    places = samples.coordinates if len(samples) else _some_places(targets, samples)
    box = np.array([places.min(axis=1), places.max(axis=1)])
    parts = anisotropy._parts()
    varying = {
        name: _read_part(name, _arrays_of(name, part, data, targets), samples, box)
        for name, part in parts.items()
        if isinstance(part, str) or (part is not None and _is_array(part))
    }
    shapes = [_Scattered(box[:1, : samples.dimensions], box[0]), *varying.values()]
    nodes = max(shapes[1:] or shapes, key=lambda each: each.points.shape[::-1]).points
    values = np.empty((len(parts), len(nodes)))
    for row, (name, part) in zip(values, parts.items(), strict=True):
        row[:] = _at_nodes(varying[name], nodes) if name in varying else np.array(part, float)
    box[:, : nodes.shape[1]] = _box_around(nodes, box[:, : nodes.shape[1]])
    tree = scipy.spatial.KDTree(nodes, balanced_tree=False, compact_nodes=False)
    return Orientations(tree, values, box, samples.dimensions)


def _box_around(nodes: Array, of_data: Array) -> Array:
    """Return the box of the nodes, which lays the patches. Data widens it only if it lies well out.

    So a part of the samples, such as a step's or a domain's, is unfolded as all of them are.
    """
    low, high = nodes.min(axis=0), nodes.max(axis=0)
    slack = _SLACK * (high - low)
    low = np.where(of_data[0] < low - slack, of_data[0], low)
    return np.array([low, np.where(of_data[1] > high + slack, of_data[1], high)])


def _is_array(part: object) -> bool:
    return isinstance(part, xr.DataArray) and part.ndim > 0


def _check_values(name: str, values: Array) -> None:
    if np.isinf(values).any():
        raise OptionError(f"{name} must be finite.")
    if "ratio" in name and (values <= 0).any():
        raise OptionError(f"{name} must be above 0, not {values.min():g}.")


def _check_dimensions(anisotropy: LocalAnisotropy, dimensions: int) -> None:
    paired = isinstance(anisotropy.ratio, list | tuple)
    if dimensions == 1:
        raise OptionError("Data along a line has no anisotropy.")
    if dimensions == 2 and (paired or anisotropy.dip is not None or anisotropy.rake is not None):
        raise OptionError(
            "A dip, a rake and a pair of ratios need data in 3-D, and this is in 2-D."
        )
    if dimensions == 3 and not (paired or anisotropy.ratio is None):
        raise OptionError("In 3-D, give ratio=(minor, third), each over the major axis.")


def _some_places(targets: Targets, samples: Samples) -> Array:
    """Return points of shape (3, count) that span the targets."""
    some = targets.coordinates if targets.is_points else thinned(targets.coordinates)
    places = Locator(targets.projection, samples.space)(some).reshape(AXES, -1)
    places = places[:, ~np.isnan(places).any(axis=0)]
    return places if places.size else np.zeros((AXES, 1))


def _arrays_of(name: str, part: Local, data: Labelled, targets: Targets) -> list[xr.DataArray]:
    """Return a raster, or the variable of some name in the target and in the data."""
    if isinstance(part, xr.DataArray):
        placed = {"x", "y"} <= axes_if_any(part).names.keys()
        if placed or not is_aligned(part, targets):
            return [plain_argument(part).rename(name)]
        return [_spread(part.variable, targets.source)]  # such as a function of the grid's x alone
    sides = [targets.source] if targets.source is data else [targets.source, data]
    found = [side for side in sides if part in named_variables(side)]
    if not found:
        known = [key for side in sides for key, each in named_variables(side).items() if each.ndim]
        raise DataError(unknown(f"variable in {name}", part, dict.fromkeys(known)))
    return [_spread(named_variables(side)[part], side) for side in found]


def _spread(variable: xr.Variable, side: Labelled) -> xr.DataArray:
    """Return a variable of some points or some grid along all of x and y, and with their labels."""
    axes = find_axes(side, "target")
    labels = side.set_coords([*axes.names.values()]) if isinstance(side, xr.Dataset) else side
    sizes = {dim: side.sizes[dim] for dim in (*variable.dims, *axes.horizontal.dims)}
    spread = variable.to_base_variable().set_dims(sizes)
    return labels.coords.to_dataset().assign(orientation=spread)["orientation"]


def _read_part(name: str, arrays: list[xr.DataArray], samples: Samples, box: Array) -> _Scattered:
    """Return the valid values of some arrays near a box, in the space of the samples."""
    found = [_read_array(name, array, samples, box) for array in arrays]
    found = [each for each in found if len(each.values)]
    if not found:
        raise DataError(
            f"The {name} of the anisotropy has no value near the data. Do both have the right CRS?"
        )
    width = max(each.points.shape[1] for each in found)
    found = [each for each in found if each.points.shape[1] == width]
    points, values = (np.concatenate(each) for each in zip(*found, strict=True))
    _check_values(name, values)
    order = np.lexsort((values, *points.T))  # which no order of rows or dims changes
    return _Scattered(points[order], values[order])


def _read_array(name: str, array: xr.DataArray, samples: Samples, box: Array) -> _Scattered:
    """Read an array within one diagonal of a box, and of a large one only every so many cells."""
    if (axes := find_axes(array, name)).is_raster and axes.has_one_level:  # which serves all
        array = array.squeeze(axes.variables["z"].dims, drop=True)
    margin = np.linalg.norm(box[1] - box[0]) or math.inf
    for again in True, False:  # a first look finds the window, which may need less thinning
        stride = math.ceil((array.size / _MOST_NODES) ** (1 / array.ndim))
        some = array.isel(dict.fromkeys(array.dims, slice(None, None, stride)))
        places, points = _locate(some, samples)
        low, high = box[:, : points.shape[-1]]
        near = ((points >= low - margin) & (points <= high + margin)).all(axis=-1)
        if again and stride > 1 and near.any():
            cells = zip(places.dims, np.nonzero(near), strict=True)
            ends = {dim: (max(at.min() - 1, 0), at.max() + 2) for dim, at in cells}
            array = array.isel({dim: slice(a * stride, b * stride) for dim, (a, b) in ends.items()})
        else:
            break
    values = np.broadcast_to(as_floats(on_dims(some.variable, places.dims, name), name), near.shape)
    near &= ~np.isnan(values)
    return _Scattered(points[near], values[near])


def _locate(array: xr.DataArray, samples: Samples) -> tuple[Targets, Array]:
    """Return an array's locations, and their coordinates in space along a last dim."""
    layered = "z" in axes_if_any(array).names or "z" not in samples.axes.names
    places = extract_targets(array, samples.axes if layered else samples.axes.horizontal)
    points = Locator(places.projection, samples.space)(places.coordinates)
    return places, np.moveaxis(points[: len(places.coordinates)], 0, -1)


def _at_nodes(part: _Scattered, nodes: Array) -> Array:
    if np.array_equal(part.points, nodes):
        return part.values
    tree = scipy.spatial.KDTree(part.points, balanced_tree=False)
    return np.asarray(part.values[tree.query(nodes[:, : tree.m])[1]])
