"""Declustering by polygons: each location has the ground that is nearest to it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
import shapely

from xgeostat.errors import DataError, OptionError
from xgeostat.spatial.crs import projection
from xgeostat.spatial.polygons import read_polygons
from xgeostat.spatial.samples import Samples, starts_location
from xgeostat.spatial.space import EARTH_RADIUS
from xgeostat.spatial.variograms import Array

#: Data that reaches further than this many degrees from its centre shares out the whole sphere.
_WIDEST = 110


def polygon_weights(samples: Samples, domain: Any) -> Array:
    """Return weights that sum to 1. Samples in curve order share the area of their location."""
    if samples.dimensions == 3:
        raise OptionError(
            f"{samples.name!r} lies in 3-D, where polygons do not. Use method='cells'."
        )
    if samples.dimensions == 1 and domain is not None:
        raise OptionError("domain= needs data with x and y.")
    first = starts_location(samples.coordinates)
    locations, places = first.cumsum() - 1, samples.coordinates[:, first]
    if places.shape[1] == 1:
        areas = np.ones(1)
    elif samples.dimensions == 1:
        areas = _lengths(places[0])
    elif samples.space.spherical:
        areas = _on_sphere(places / EARTH_RADIUS, samples, domain)
    else:
        areas = _areas(places[:2].T, _read_domain(domain, samples, lambda points: points))
    return (areas / np.bincount(locations) / areas.sum())[locations]


def _lengths(places: Array) -> Array:
    order = np.argsort(places)
    gaps = np.diff(places[order])
    gaps, lengths = np.pad(gaps, 1, constant_values=np.median(gaps)), np.empty(len(places))
    lengths[order] = (gaps[:-1] + gaps[1:]) / 2
    return lengths


def _on_sphere(outward: Array, samples: Samples, domain: Any) -> Array:
    """Work in Lambert's equal-area projection, unless the data goes round the globe."""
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
        return flatten(samples.space.place(list(points.T)) / EARTH_RADIUS)

    return _areas(flatten(outward), _read_domain(domain, samples, from_degrees))


def _read_domain(domain: Any, samples: Samples, flatten: Callable[[Array], Array]) -> Any:
    if domain is None:
        return None
    try:
        polygons, crs = read_polygons(domain)
    except DataError as error:
        raise DataError(f"domain must be polygons, as a mask may be. {error}") from None
    area, into = shapely.from_wkb(polygons.wkb), projection(crs, samples.axes.effective_crs)
    if into or samples.space.spherical:  # straight edges bend
        area = shapely.segmentize(area, area.length / 1000)

    def move(points: Array) -> Array:
        return flatten(np.transpose(into.apply(list(points.T))) if into else points)

    return shapely.make_valid(shapely.transform(area, move))


def _areas(places: Array, domain: Any) -> Array:
    centre = places.mean(axis=0)
    places = places - centre
    if domain is None:
        domain = _surroundings(places)
    else:
        domain = shapely.transform(domain, lambda points: points - centre)
    # Four far corners close every polygon, and are nearer to no part of the domain.
    reach = 4 * max(np.abs(domain.bounds).max(), np.abs(places).max())
    corners = reach * np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]])
    diagram = scipy.spatial.Voronoi(np.vstack([places, corners]))
    regions, owners = np.unique(diagram.point_region[: len(places)], return_inverse=True)
    vertices = [diagram.regions[region] for region in regions]
    indices = np.arange(len(regions)).repeat([*map(len, vertices)])
    cells = shapely.multipoints(diagram.vertices[np.concatenate(vertices)], indices=indices)
    cells = shapely.convex_hull(cells)
    shapely.prepare(domain)
    cut = ~shapely.covers(domain, cells)
    cells[cut] = shapely.intersection(cells[cut], domain)
    if not (areas := shapely.area(cells)).any():
        raise DataError("The domain has no area.")
    _check_overlap(domain, places)
    return (areas / np.bincount(owners))[owners]  # places too close to tell apart share a region


def _check_overlap(domain: Any, places: Array) -> None:
    if not shapely.intersects_xy(domain, *places.T).any():
        raise DataError("No sample lies in the domain. Are the two in the same coordinates?")


def _surroundings(places: Array) -> Any:
    """Return the hull with a margin of half the spacing, which gives a lattice equal weights."""
    spacing = np.median(scipy.spatial.KDTree(places).query(places, k=[2])[0])
    hull = shapely.convex_hull(shapely.multipoints(places))
    return hull.buffer(spacing / 2, cap_style="square", join_style="mitre", mitre_limit=2)
