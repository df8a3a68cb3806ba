"""The public `decluster`: cell declustering, and polygons of influence."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy
import shapely
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.samples import (
    Samples,
    choose_variable,
    extract_samples,
    in_curve_order,
    starts_location,
    with_plain_inputs,
)
from xgeostat.data.space import Space, body_radius, in_units_of, sample_axes
from xgeostat.errors import DataError, OptionError, as_lengths, check_choice, warn
from xgeostat.labels.axes import axes_of_crs
from xgeostat.labels.crs import Labelled
from xgeostat.labels.polygons import parse_polygons
from xgeostat.transforms.variable import InputVariable, replaced
from xgeostat.variography.quasirandom import even_points

_METHODS = ("cells", "polygons")

_ORIGINS, _SIZES = 16, 24
#: The most cell look-ups in the search for a size, which takes as few as 2 origins to keep to it.
_MOST_WORK = 2 * 10**7
#: The fewest cells across the data. With less, the weights would follow its outline.
_ACROSS = 5

#: Data that reaches further than this many degrees from its centre shares out the whole sphere.
_WIDEST = 110


@with_plain_inputs
def decluster(
    data: Labelled,
    var: Hashable | None = None,
    *,
    method: Literal["cells", "polygons"] = "cells",
    size: float | Sequence[float] | None = None,
    domain: Any = None,
) -> xr.DataArray:
    """Weight samples by the ground that they stand for, so that clusters count for less.

    The result is computed at the call.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster. Longitude and latitude are taken on the sphere.
    var : str, optional
        The variable, whose valid samples are weighted. Not needed if there is only one.
    method : {"cells", "polygons"}, default "cells"
        The samples in a cell share its weight, on average over shifted lattices. Or, in 1-D and
        2-D, each has the area that is nearer to it than to any other.
    size : float or tuple of float, optional
        The sides of the cells. By default those that correct the mean most.
    domain : polygons, optional
        What the polygons are cut to, from shapely, GeoPandas or GeoJSON. By default the samples'
        convex hull, widened by half their usual spacing.

    Returns
    -------
    xarray.DataArray
        Weights that sum to 1, with 0 for missing samples, for `nscore` or for xarray's
        ``weighted``. The attrs hold the ``declustered_mean``, and any ``cell_size``.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> weights = obs.geo.decluster("zinc")
    >>> round(float(obs.zinc.mean())), round(float(obs.zinc.weighted(weights).mean()))
    (470, 449)
    """
    check_choice("method", method, _METHODS)
    if method == "cells" and domain is not None:
        raise OptionError("domain= needs method='polygons'.")
    if method == "polygons" and size is not None:
        raise OptionError("size= needs method='cells'.")
    samples = in_curve_order(
        extract_samples(data, var, at_least=1, axes=sample_axes(data, flat=True))
    )
    attrs: dict[str, Any] = {"long_name": f"declustering weight of {samples.name}", "units": "1"}
    if method == "cells":
        weights, sides = _cell_weights(samples, size)
        attrs["cell_size"] = sides if np.ptp(sides) else float(sides[0])
    else:
        weights = _polygon_weights(samples, domain)
    attrs |= {"method": method, "declustered_mean": float(weights @ samples.values)}
    variable = choose_variable(data, var, samples.axes, categorical=False)
    if mapping := variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping")):
        attrs["grid_mapping"] = mapping
    spread = InputVariable(variable, samples.axes).at_rows(samples.rows, weights, (), fill=0.0)
    return replaced(variable, None, spread, attrs).rename("weights")


def _cell_weights(samples: Samples, size: Any) -> tuple[Array, Array]:
    """Return the cell declustering weights, which sum to 1, and the sides of the cells."""
    if size is None:
        sides = _best_sides(samples)
    else:
        sides = as_lengths("size", size, samples.dimensions)
        width, extent = sides[:2].max(), np.ptp(samples.coordinates, axis=1).max()
        if samples.axes.in_degrees and width <= 360 and extent > 1000 * width:
            warn(
                f"Cells of {sides[0]:g} are tiny beside the data. In longitude and latitude, size "
                "is in metres, not degrees."
            )
    return _weights(samples, sides, _ORIGINS), sides


def _best_sides(samples: Samples) -> Array:
    """Return the cell size that moves the mean furthest from the most densely sampled values."""
    coordinates = samples.coordinates[:, starts_location(samples.coordinates)]
    if coordinates.shape[1] == 1:
        return np.ones(samples.dimensions)
    extents, shape = np.ptp(coordinates, axis=1), np.ones(samples.dimensions)
    if samples.dimensions == 3 and extents[2] and extents[:2].any():
        shape[2] = min(extents[2] / extents[:2].max(), 1)  # flat cells for a flat body
    scaled = coordinates.T / np.pad(shape, (0, 3 - len(shape)), constant_values=1)
    gaps = scipy.spatial.KDTree(scaled).query(scaled[:: 1 + len(scaled) // 10**4], k=[2])[0]
    least, most = np.median(gaps), np.ptp(scaled, axis=0).max() / _ACROSS
    sizes = np.geomspace(least, max(least, most), _SIZES)
    origins = int(np.clip(_MOST_WORK / (_SIZES * len(samples)), 2, _ORIGINS))
    means = [_weights(samples, size * shape, origins) @ samples.values for size in sizes]
    shifts = np.array(means) - samples.values.mean()
    # Small cells see clusters. Large ones also see the outline, whose edges they favour.
    direction = np.sign(shifts[sizes <= 3 * np.quantile(gaps, 0.9)].sum()) or np.sign(shifts.sum())
    return sizes[np.argmax(direction * shifts)] * shape


def _weights(samples: Samples, sides: Array, origins: int) -> Array:
    weights = np.zeros(len(samples))
    for origin in even_points(origins, len(sides)):
        cells = np.zeros(len(samples), np.int64)
        for index in _indices(samples, sides, origin):
            numbers, labels = pd.factorize(index)
            cells = pd.factorize(cells * len(labels) + numbers)[0]
        counts = np.bincount(cells)
        weights += 1 / (counts[cells] * len(counts))
    return weights / weights.sum()


def _indices(samples: Samples, sides: Array, origin: Array) -> Array:
    """Return each sample's cell along each axis. On the sphere, bands are cut into equal areas."""
    if not samples.space.spherical:
        coordinates = samples.coordinates[: len(sides)]
        return np.floor(
            (coordinates - coordinates.min(axis=1)[:, None]) / sides[:, None] + origin[:, None]
        )
    x, y, z = samples.coordinates
    width, height = sides / body_radius(samples.axes.crs)
    band = np.floor(np.arctan2(z, np.hypot(x, y)) / height + origin[1])
    edges = np.clip((band - origin[1] + np.c_[0, 1].T) * height, -math.pi / 2, math.pi / 2)
    count = np.rint(math.tau * (np.sin(edges[1]) - np.sin(edges[0])) / (width * height)).clip(1)
    return np.array([band, np.floor(np.arctan2(y, x) / math.tau * count + origin[0]) % count])


def _polygon_weights(samples: Samples, domain: Any) -> Array:
    """Return the polygonal weights of samples in curve order. Duplicates share their area."""
    if samples.dimensions == 3:
        raise OptionError(
            f"{samples.name!r} lies in 3-D, where polygons do not. Use method='cells'."
        )
    if samples.dimensions == 1 and domain is not None:
        raise OptionError("domain= needs data with x and y.")
    first = starts_location(samples.coordinates)
    locations, coordinates = first.cumsum() - 1, samples.coordinates[:, first]
    if coordinates.shape[1] == 1:
        areas = np.ones(1)
    elif samples.dimensions == 1:
        areas = _lengths(coordinates[0])
    elif samples.space.spherical:
        areas = _on_sphere(coordinates / body_radius(samples.axes.crs), samples, domain)
    else:
        areas = _areas(coordinates[:2].T, _parse_domain(domain, samples, lambda points: points))
    return (areas / np.bincount(locations) / areas.sum())[locations]


def _lengths(coordinates: Array) -> Array:
    order = np.argsort(coordinates)
    gaps = np.diff(coordinates[order])
    gaps, lengths = np.pad(gaps, 1, constant_values=np.median(gaps)), np.empty(len(coordinates))
    lengths[order] = (gaps[:-1] + gaps[1:]) / 2
    return lengths


def _on_sphere(outward: Array, samples: Samples, domain: Any) -> Array:
    """Return Voronoi areas in Lambert's equal-area projection; for global data, on the sphere."""
    centre = outward.min(axis=1) + outward.max(axis=1)
    if (centre @ outward).min() <= math.cos(math.radians(_WIDEST)) * np.linalg.norm(centre):
        if domain is not None:
            raise OptionError(
                f"domain= is for data within {_WIDEST} degrees of its centre. Use method='cells'."
            )
        try:
            return scipy.spatial.SphericalVoronoi(outward.T, threshold=1e-12).calculate_areas()
        except (ValueError, scipy.spatial.QhullError):
            raise DataError("The samples do not span the sphere. Use method='cells'.") from None
    frame = np.vstack([centre / np.linalg.norm(centre), scipy.linalg.null_space(centre[None]).T])

    def flatten(vectors: Array) -> Array:
        up, *across = frame @ vectors
        return np.transpose(across * np.sqrt(2 / (1 + np.maximum(up, -0.999))))

    def from_degrees(points: Array) -> Array:
        return flatten(Space(radius=1.0).to_cartesian(list(points.T)))

    return _areas(flatten(outward), _parse_domain(domain, samples, from_degrees))


def _parse_domain(domain: Any, samples: Samples, flatten: Callable[[Array], Array]) -> Any:
    if domain is None:
        return None
    try:
        polygons, crs = parse_polygons(domain)
    except DataError as error:
        raise DataError(f"domain must be polygons, as a mask may be. {error}") from None
    corners, into = in_units_of(samples.axes, axes_of_crs(crs), ("data", "domain"))
    area = shapely.from_wkb(polygons.scaled(corners).wkb)
    if into or samples.space.spherical:  # straight edges bend
        area = shapely.segmentize(area, area.length / 1000)

    def move(points: Array) -> Array:
        return flatten(np.transpose(into.apply(list(points.T))) if into else points)

    return shapely.make_valid(shapely.transform(area, move))


def _areas(coordinates: Array, domain: Any) -> Array:
    centre = coordinates.mean(axis=0)
    coordinates = coordinates - centre
    if domain is None:
        domain = _surroundings(coordinates)
    else:
        domain = shapely.transform(domain, lambda points: points - centre)
    # Four far corners close every polygon, and are nearer to no part of the domain.
    reach = 4 * max(np.abs(domain.bounds).max(), np.abs(coordinates).max())
    corners = reach * np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]])
    diagram = scipy.spatial.Voronoi(np.vstack([coordinates, corners]))
    regions, owners = np.unique(diagram.point_region[: len(coordinates)], return_inverse=True)
    vertices = [diagram.regions[region] for region in regions]
    indices = np.arange(len(regions)).repeat([*map(len, vertices)])
    cells = shapely.multipoints(diagram.vertices[np.concatenate(vertices)], indices=indices)
    cells = shapely.convex_hull(cells)
    shapely.prepare(domain)
    cut = ~shapely.covers(domain, cells)
    cells[cut] = shapely.intersection(cells[cut], domain)
    if not (areas := shapely.area(cells)).any():
        raise DataError("The domain has no area.")
    if not shapely.intersects_xy(domain, *coordinates.T).any():
        raise DataError("No sample lies in the domain. Are the two in the same coordinates?")
    return (areas / np.bincount(owners))[owners]  # points too close to tell apart share a region


def _surroundings(coordinates: Array) -> Any:
    """Return the hull with a margin of half the spacing, which gives a lattice equal weights."""
    spacing = np.median(scipy.spatial.KDTree(coordinates).query(coordinates, k=[2])[0])
    hull = shapely.convex_hull(shapely.multipoints(coordinates))
    return hull.buffer(spacing / 2, cap_style="square", join_style="mitre", mitre_limit=2)
