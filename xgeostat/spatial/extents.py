"""Boxes in the samples' space that hold parts of a target, found without placing every cell."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.tree import AXES
from xgeostat.spatial.space import Coordinates
from xgeostat.spatial.targets import Locator, Targets

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

#: Where a part's sides are curved, it is placed at so many nodes along each, and then widened by
#: this share of its diagonal. That covers the bulge between nodes even of a whole parallel.
_NODES, _BULGE = 5, 0.15


def box_around(places: Array) -> Array:
    """Return the lower and the upper corner of places of shape (3, ...), leaving out NaN."""
    flat = places.reshape(AXES, -1)
    return np.array(
        [extreme.reduce(flat, axis=1, initial=np.nan) for extreme in (np.fmin, np.fmax)]
    )


def boxes_of_parts(targets: Targets, locate: Locator, starts: Sequence[Indices]) -> Array:
    """Return boxes of shape (*parts, 2, 3) for a target that is cut at `starts` along each dim.

    A part without any place has NaN.
    """
    if targets.axes.is_grid:
        return _boxes_on_grid(targets.coordinates, locate, starts)
    places = locate(targets.coordinates)
    corners = [_reduce(extreme.reduceat, places, starts) for extreme in (np.fmin, np.fmax)]
    return np.moveaxis(np.array(corners), (0, 1), (-2, -1))


def _reduce(reduce: Callable[..., Array], places: Array, starts: Sequence[Indices]) -> Array:
    return functools.reduce(lambda a, d: reduce(a, starts[d], 1 + d), range(len(starts)), places)


def _boxes_on_grid(coordinates: Coordinates, locate: Locator, starts: Sequence[Indices]) -> Array:
    curved, dims = bool(locate.projection or locate.space.degrees), len(starts)
    shares, nodes = np.linspace(0, 1, _NODES if curved else 2), []
    for axis in coordinates:
        dim = int(np.argmax(axis.shape))
        own = starts[dim] if axis.size > 1 else [0]
        low, high = (extreme.reduceat(axis.ravel(), own) for extreme in (np.fmin, np.fmax))
        shape = [1] * 2 * dims
        shape[dim], shape[dims + dim] = (len(own), len(shares)) if axis.size > 1 else (1, 1)
        nodes.append(
            (low[:, None] + np.outer(high - low, shares[: shape[dims + dim]])).reshape(shape)
        )
    places = locate(nodes).reshape(AXES, *map(len, starts), -1)
    low, high = np.fmin.reduce(places, axis=-1), np.fmax.reduce(places, axis=-1)
    margin = np.linalg.norm(high - low, axis=0) * (_BULGE if curved else 1e-9)
    boxes = np.moveaxis(np.array([low - margin, high + margin]), (0, 1), (-2, -1))
    # At the edge of a projection's domain, the nodes that are left say too little.
    for part in np.argwhere(np.isnan(places[0]).any(axis=-1) & ~np.isnan(low[0])):
        cuts = [slice(*[*own, None][at : at + 2]) for own, at in zip(starts, part, strict=True)]
        cells = [
            a[*(c if n > 1 else slice(None) for c, n in zip(cuts, a.shape, strict=True))]
            for a in coordinates
        ]
        boxes[*part] = box_around(locate(cells))
    return boxes
