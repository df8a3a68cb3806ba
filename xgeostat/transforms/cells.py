"""Declustering by cells: the samples in one share its weight."""

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy

from xgeostat.errors import as_positive, per_axis, warn
from xgeostat.spatial.samples import Samples, starts_location
from xgeostat.spatial.space import EARTH_RADIUS
from xgeostat.spatial.variograms import Array
from xgeostat.variography.quasirandom import even_points

_ORIGINS, _SIZES = 16, 24
#: The search for a size takes fewer origins, down to 2, to stay within so many cell look-ups.
_MOST_WORK = 2 * 10**7
#: The fewest cells across the data. With less, the weights would follow its outline.
_ACROSS = 5


def cell_weights(samples: Samples, size: Any) -> tuple[Array, Array]:
    """Return weights that sum to 1, and the sides of the cells."""
    if size is None:
        sides = _best_sides(samples)
    else:
        given = per_axis("size", size, samples.dimensions)
        sides = np.array([as_positive("size", side) for side in given])
        if samples.axes.in_degrees and sides[:2].max() <= 360:
            _doubt_degrees(samples, sides)
    return _weights(samples, sides, _ORIGINS), sides


def _doubt_degrees(samples: Samples, sides: Array) -> None:
    if np.ptp(samples.coordinates, axis=1).max() > 1000 * sides[:2].max():
        warn(
            f"Cells of {sides[0]:g} are tiny beside the data. In longitude and latitude, size is "
            "in metres, not degrees."
        )


def _best_sides(samples: Samples) -> Array:
    """Take the size that moves the mean furthest from the values that were sampled most densely."""
    places = samples.coordinates[:, starts_location(samples.coordinates)]
    if places.shape[1] == 1:
        return np.ones(samples.dimensions)
    extents, shape = np.ptp(places, axis=1), np.ones(samples.dimensions)
    if samples.dimensions == 3 and extents[2] and extents[:2].any():
        shape[2] = min(extents[2] / extents[:2].max(), 1)  # flat cells for a flat body
    scaled = places.T / np.pad(shape, (0, 3 - len(shape)), constant_values=1)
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
        places = samples.coordinates[: len(sides)]
        return np.floor((places - places.min(axis=1)[:, None]) / sides[:, None] + origin[:, None])
    x, y, z = samples.coordinates
    width, height = sides / EARTH_RADIUS
    band = np.floor(np.arctan2(z, np.hypot(x, y)) / height + origin[1])
    edges = np.clip((band - origin[1] + np.c_[0, 1].T) * height, -math.pi / 2, math.pi / 2)
    count = np.rint(math.tau * (np.sin(edges[1]) - np.sin(edges[0])) / (width * height)).clip(1)
    return np.array([band, np.floor(np.arctan2(y, x) / math.tau * count + origin[0]) % count])
