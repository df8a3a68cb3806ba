"""Moving averages of white noise on lattices, read at the node that each point falls to."""

from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.simd.pointer import Pointer, pointers
from xgeostat.kernels.simulation.noise import STRIDE, add_filtered, clear, fill_noise, scramble


class Lattices(NamedTuple):
    """Lattices with a spacing of 1, and the heights that their noise is averaged with."""

    keys: Pointer
    #: How far each lattice is shifted across its rows, and along them.
    across: Pointer
    along: Pointer
    rows: int
    columns: int
    heights: Pointer


class _AverageWorkspace(NamedTuple):
    nodes: Pointer
    noise: Pointer
    averages: Pointer


def sum_averages(lattices: Lattices, coordinates: Array, ends: Indices) -> Array:
    """Sum the lattices at points of shape (2, count), in groups that share their nodes."""
    starts = np.r_[0, ends[:-1]]
    low = np.minimum.reduceat(coordinates, starts, 1)
    high = np.maximum.reduceat(coordinates, starts, 1)
    rows, columns = (high - low).astype(int) + np.c_[[3, 3 + STRIDE]]
    nodes = np.empty((ends - starts).max(), np.int64)
    work = _AverageWorkspace(
        nodes, np.zeros(columns.max() + lattices.columns), np.empty((rows * columns).max())
    )
    out = np.zeros(coordinates.shape[1])
    _sum(lattices, coordinates.ravel(), np.vstack([low, high]).T.ravel(), ends, work, out)
    return out


@kernel
def _sum(
    lattices: Lattices,
    coordinates: Pointer,
    boxes: Pointer,
    ends: Pointer,
    work: _AverageWorkspace,
    out: Pointer,
) -> None:
    total, count, groups = len(out), len(lattices.keys), len(ends)
    lattices, coordinates, boxes = pointers(lattices), pointers(coordinates), pointers(boxes)
    ends, work, out = pointers(ends), pointers(work), pointers(out)
    for group in range(groups):
        start, box = ends[group - 1] if group else 0, boxes + 4 * group
        size, sums = ends[group] - start, out + start
        x, y = coordinates + start, coordinates + (total + start)
        for lattice in range(count):
            across, along = lattices.across[lattice], lattices.along[lattice]
            top, left = _node(box[0], across), _node(box[1], along)
            height, length = _node(box[2], across) + 1 - top, _node(box[3], along) + 1 - left
            width = _average(lattices, lattices.keys[lattice], top, left, height, length, work)
            for index in range(size):
                row, column = _node(x[index], across) - top, _node(y[index], along) - left
                work.nodes[index] = row * width + column
            for index in range(size):
                sums[index] += work.averages[work.nodes[index]]


@helper
def _node(coordinate: float, shift: float) -> int:
    return int(np.floor(coordinate + shift))


@helper
def _average(
    lattices: Lattices,
    key: int,
    top: int,
    left: int,
    height: int,
    length: int,
    work: _AverageWorkspace,
) -> int:
    """Fill in the averages at a box of nodes; return how far apart its rows are stored."""
    width = (length + STRIDE - 1) // STRIDE * STRIDE
    clear(work.averages, height * width)
    for source in range(height + lattices.rows - 1):
        fill_noise(scramble(key, top + source), left, length + lattices.columns - 1, work.noise)
        for row in range(max(source + 1 - lattices.rows, 0), min(source + 1, height)):
            heights = lattices.heights + (source - row) * lattices.columns
            add_filtered(work.noise, heights, lattices.columns, length, work.averages + row * width)
    return width
