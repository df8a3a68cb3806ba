"""The targets of a chunk: as the points that stand for them, or as a grid with ascending axes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.data.blocks import EqualBlocks
from xgeostat.data.samples import take_columns
from xgeostat.data.space import Coordinates
from xgeostat.kernels.kriging.layout import SHARE
from xgeostat.kernels.search.tree import AXES
from xgeostat.kriging.predictor import Layout
from xgeostat.tiling.graph import Chunk

#: The most points of blocks that are laid out at once.
_ROOM = 2**20


class Points(NamedTuple):
    """The points of some targets."""

    #: Of shape (3, count).
    coordinates: Array
    #: Each point's target, as a flat position in the chunk.
    owners: Indices
    #: Each point's share of its block, or None if it is the target itself.
    shares: Array | None

    def add_to(self, out: Array, values: Array) -> None:
        """Turn rows of values at the points into those of flat targets, which hold 0 so far."""
        for row, at_points in zip(out, values, strict=True):
            if self.shares is None:
                row[self.owners] = at_points
            else:
                row += np.bincount(self.owners, at_points * self.shares, len(row))


def points_each(layout: Layout) -> int:
    """Return about how many points stand for a target."""
    blocks = layout.blocks
    if isinstance(blocks, EqualBlocks):
        return len(blocks.pattern)
    return blocks.points_each if blocks else 1


def lay_out(chunk: Chunk, layout: Layout) -> Iterator[Points]:
    """Place the wanted targets, a part at a time, without points that cannot be projected."""
    coordinates = layout.locator(chunk.coordinates).reshape(AXES, -1)
    cells = np.flatnonzero(chunk.wanted.ravel() & ~np.isnan(coordinates).any(axis=0))
    if not layout.blocks:
        yield Points(coordinates.take(cells, axis=1), cells, None)
        return
    geometry, step = chunk.flat(chunk.geometry), max(_ROOM // points_each(layout), 1)
    for some in np.split(cells, range(step, len(cells), step)) if len(cells) else ():
        here = coordinates.take(some, axis=1)
        offsets = layout.blocks.offsets(here, take_columns(geometry, some), layout.locator)
        points = np.moveaxis(here + np.nan_to_num(offsets[:, :AXES]), 1, 0)
        owners, shares = np.broadcast_arrays(some, offsets[:, SHARE])
        yield Points(points[:, shares > 0], owners[shares > 0], shares[shares > 0])


def located(chunk: Chunk, layout: Layout) -> Chunk:
    """Leave out the targets that cannot be projected into the samples' space."""
    if not layout.locator.projection:
        return chunk
    placed = ~np.isnan(layout.locator(chunk.coordinates)).any(axis=0)
    return replace(chunk, wanted=chunk.wanted & placed)


def with_ascending_axes(
    coordinates: Coordinates, grids: NDArray[Any]
) -> tuple[list[Array], NDArray[Any]]:
    """Return x, y and z in rising order, and a view of some grids that is laid out like them."""
    axes = [*(axis.ravel() for axis in coordinates), np.zeros(1), np.zeros(1)][:AXES]
    long = [role for role, axis in enumerate(axes) if len(axis) > 1]
    dims = [1 + int(np.argmax(coordinates[role].shape)) for role in long]
    view = np.expand_dims(grids, tuple(range(grids.ndim, 1 + AXES)))
    view = np.moveaxis(view, dims, [1 + role for role in long])
    senses = [slice(None, None, -1 if axis[0] > axis[-1] else 1) for axis in axes]
    return [axis[sense] for axis, sense in zip(axes, senses, strict=True)], view[:, *senses]
