"""Turning bands: sums of processes on lines, each read where a place projects onto its line.

A projection is rounded down twice: to a notch, and from there to a node of the process. A grid
makes each line's notches a whole fraction of a cell. A row of cells then reads evenly spaced
notches, which are stored side by side, so the sum takes whole vectors and looks nothing up.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.noise import STRIDE
from xgeostat.kernels.pointer import Pointer, as_vectors, pointers
from xgeostat.kernels.pyramid import Pyramid, Stretch, allocate_stretch, synthesize

#: Lines whose rows are summed in registers before the result is stored.
_TOGETHER = 32

Array = NDArray[np.float64]


class Lines(NamedTuple):
    """Some lines. Each array has an entry per line."""

    keys: Pointer
    #: Notches per unit of x, y and z, and the notch at the origin.
    east: Pointer
    north: Pointer
    up: Pointer
    origins: Pointer
    #: Nodes per notch, which is at most 1, and the node at notch 0.
    ratios: Pointer
    phases: Pointer
    #: Notches per cell, along the axis of the grid that the line is tied to.
    strides: Pointer

    def take(self, chosen: NDArray[np.intp]) -> "Lines":
        """Return some of the lines."""
        return Lines._make(array[chosen] for array in self)

    def notches_across(self, sides: Array) -> Array:
        """Bound the notches that each line has within a box."""
        return sides @ np.abs([self.east, self.north, self.up]) + 2


def sum_at_places(pyramid: Pyramid, lines: Lines, places: Array, ends: NDArray[np.intp]) -> Array:
    """Sum the lines at places of shape (3, count), in groups that share their stretches."""
    starts = np.r_[0, ends[:-1]]
    sides = np.maximum.reduceat(places, starts, 1) - np.minimum.reduceat(places, starts, 1)
    room = allocate_stretch((lines.notches_across(sides.max(axis=1)) * lines.ratios).max())
    out, nodes = np.zeros(places.shape[1]), np.empty((ends - starts).max(), np.int64)
    _sum_at_places(pyramid, lines, places.ravel(), ends, room, nodes, out)
    return out


@kernel
def _sum_at_places(
    pyramid: Pyramid,
    lines: Lines,
    places: Pointer,
    ends: Pointer,
    room: Stretch,
    nodes: Pointer,
    out: Pointer,
) -> None:
    total, count, groups = len(out), len(lines.keys), len(ends)
    pyramid, lines, places = pointers(pyramid), pointers(lines), pointers(places)
    ends, room, nodes, out = pointers(ends), pointers(room), pointers(nodes), pointers(out)
    for group in range(groups):
        start = ends[group - 1] if group else 0
        size, sums = ends[group] - start, out + start
        for line in range(count):
            low, high = _project(lines, line, places + start, total, size, nodes)
            ratio, phase = lines.ratios[line], lines.phases[line]
            first, last = _node(low, ratio, phase), _node(high, ratio, phase)
            for index in range(size):
                nodes[index] = _node(nodes[index], ratio, phase) - first
            values = synthesize(pyramid, lines.keys[line], first, last, room)
            for index in range(size):
                sums[index] += values[nodes[index]]


@helper
def _project(
    lines: Lines, line: int, places: Pointer, stride: int, count: int, notches: Pointer
) -> tuple[int, int]:
    """Find the notches of some places; return the lowest and the highest."""
    east, north, up = lines.east[line], lines.north[line], lines.up[line]
    x, y, z, origin = places, places + stride, places + 2 * stride, lines.origins[line]
    low, high = 2**62, -(2**62)
    for index in range(count):
        notch = int(np.floor(east * x[index] + north * y[index] + up * z[index] + origin))
        notches[index], low, high = notch, min(low, notch), max(high, notch)
    return low, high


@helper
def _node(notch: int, ratio: float, phase: float) -> int:
    return int(np.floor(notch * ratio + phase))


class Rows(NamedTuple):
    """Rows of cells along one axis of a grid."""

    size: int
    #: x, y and z of each row's cell number 0, which may lie outside it.
    places: Pointer
    first: int
    #: A multiple of `STRIDE`.
    length: int


class _Tables(NamedTuple):
    """For the lines that are summed together: their notches, and where each row starts in them."""

    values: Pointer
    #: Per row, an entry for each line.
    starts: Pointer
    scratch: Pointer


def sum_over_rows(pyramid: Pyramid, lines: Lines, places: Array, first: int, count: int) -> Array:
    """Sum lines that are tied to one axis, over `count` cells along it from number `first`."""
    rows = Rows(places.shape[1], places.ravel(), first, -(-count // STRIDE) * STRIDE)
    longest = int(
        (lines.notches_across(np.ptp(places, 1)) + lines.strides * (rows.length + 3)).max()
    )
    starts, scratch = np.empty(_TOGETHER * rows.size, np.int32), np.empty(rows.size, np.int64)
    tables = _Tables(np.empty(_TOGETHER * longest), starts, scratch)
    strips = np.zeros((rows.length // STRIDE, rows.size, STRIDE))
    _sum_over_rows(pyramid, lines, rows, allocate_stretch(longest), tables, strips.ravel())
    return strips.swapaxes(0, 1).reshape(rows.size, -1)[:, :count]


@kernel
def _sum_over_rows(
    pyramid: Pyramid, lines: Lines, rows: Rows, room: Stretch, tables: _Tables, out: Pointer
) -> None:
    count = len(lines.keys)
    pyramid, lines, rows = pointers(pyramid), pointers(lines), pointers(rows)
    room, tables, out = pointers(room), pointers(tables), pointers(out)
    for first in range(0, count, _TOGETHER):
        together, used = min(_TOGETHER, count - first), 0
        for slot in range(together):
            used = _tabulate(pyramid, lines, first + slot, rows, room, tables, used)
        # A narrow strip reads nearly the same notches in one row as in the last, from the cache.
        for cell in range(0, rows.length, STRIDE):
            _add_strip(tables.values + cell, tables.starts, rows, together, out + cell * rows.size)


@helper
def _tabulate(
    pyramid: Pyramid,
    lines: Lines,
    line: int,
    rows: Rows,
    room: Stretch,
    tables: _Tables,
    used: int,
) -> int:
    """Append a line's notches, sorted by their place within a cell; return the table's length."""
    notches, starts = tables.scratch, tables.starts + line % _TOGETHER
    low, high = _project(lines, line, rows.places, rows.size, rows.size, notches)
    stride, ratio, phase = lines.strides[line], lines.ratios[line], lines.phases[line]
    width, lowest = (high - low) // stride + rows.length, low + stride * rows.first
    first, last = _node(lowest, ratio, phase), _node(lowest + stride * width, ratio, phase)
    values = synthesize(pyramid, lines.keys[line], first, last, room)
    for rest in range(stride):
        own = tables.values + (used + rest * width)
        for cell in range(width):
            own[cell] = values[_node(lowest + rest + stride * cell, ratio, phase) - first]
    for row in range(rows.size):
        cell = int((notches[row] - low + 0.5) / stride)
        starts[row * _TOGETHER] = used + (notches[row] - low - stride * cell) * width + cell
    return used + stride * width


@helper
def _add_strip(table: Pointer, starts: Pointer, rows: Rows, together: int, out: Pointer) -> None:
    for row in range(rows.size):
        sums = as_vectors(out + row * STRIDE)
        a, b, c, d = sums[0], sums[1], sums[2], sums[3]
        for slot in range(together):
            terms = as_vectors(table + starts[row * _TOGETHER + slot])
            a, b, c, d = a + terms[0], b + terms[1], c + terms[2], d + terms[3]
        sums[0], sums[1], sums[2], sums[3] = a, b, c, d
