"""The points that stand for the targets of a chunk: themselves, or those of their blocks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.blocks import SHARE
from xgeostat.kernels.tree import AXES
from xgeostat.kriging.chunks import Layout
from xgeostat.spatial.blocks import EqualBlocks
from xgeostat.spatial.space import Coordinates
from xgeostat.tiling.mapping import Fields, flattened

Array = NDArray[np.float64]

#: The most points of blocks that are laid out at once.
_ROOM = 2**20


class Chunk(NamedTuple):
    """Some targets, as a task is given them."""

    coordinates: Coordinates
    fields: Fields
    wanted: NDArray[np.bool_]


class Points(NamedTuple):
    """The points of some targets."""

    #: Of shape (3, count).
    places: Array
    #: Each point's target, as a flat position in the chunk.
    owners: NDArray[np.intp]
    #: Each point's share of its block, or None if it is the target itself.
    shares: Array | None

    def add_to(self, out: Array, values: Array) -> None:
        """Turn rows of values at the points into those of flat targets, which hold 0 so far."""
        for row, own in zip(out, values, strict=True):
            if self.shares is None:
                row[self.owners] = own
            else:
                row += np.bincount(self.owners, own * self.shares, len(row))


def points_each(layout: Layout) -> int:
    """Return about how many points stand for a target."""
    blocks = layout.blocks
    if isinstance(blocks, EqualBlocks):
        return len(blocks.pattern)
    return blocks.points_each if blocks else 1


def lay_out(chunk: Chunk, layout: Layout) -> Iterator[Points]:
    """Place the wanted targets, a part at a time, without points that cannot be projected."""
    places = layout.locator(chunk.coordinates).reshape(AXES, -1)
    cells = np.flatnonzero(chunk.wanted.ravel() & ~np.isnan(places).any(axis=0))
    if not layout.blocks:
        yield Points(places.take(cells, axis=1), cells, None)
        return
    shape, step = chunk.wanted.shape, max(_ROOM // points_each(layout), 1)
    flat = flattened(chunk.fields, shape)
    for some in np.split(cells, range(step, len(cells), step)) if len(cells) else ():
        here = places.take(some, axis=1)
        offsets = layout.blocks.offsets(
            here, {key: flat[key][some] for key in flat}, layout.locator
        )
        points = np.moveaxis(here + np.nan_to_num(offsets[:, :AXES]), 1, 0)
        owners, shares = np.broadcast_arrays(some, offsets[:, SHARE])
        yield Points(points[:, shares > 0], owners[shares > 0], shares[shares > 0])


def located(chunk: Chunk, layout: Layout) -> NDArray[np.bool_]:
    """Tell which targets are wanted, and have a place in the samples' space."""
    if not layout.locator.projection:
        return chunk.wanted
    return chunk.wanted & ~np.isnan(layout.locator(chunk.coordinates)).any(axis=0)
