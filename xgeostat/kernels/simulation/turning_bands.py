"""Turning bands: sums of processes on lines, each read where a point projects onto its line.

A process is a pyramid of levels. Each holds one octave of the spectrum, as filtered noise on nodes
twice as far apart as the level below. From the top down, each is interpolated and the next added.

A projection is rounded down twice: to a notch, and from there to a node of the process. A grid
makes each line's notches a whole fraction of a cell. A row of cells then reads evenly spaced
notches, which are stored side by side, so the sum takes whole vectors and looks nothing up.
"""

from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.simd.pointer import Pointer, as_vectors, pointers
from xgeostat.kernels.simulation.noise import STRIDE, add_filtered, clear, fill_noise, scramble

#: The nodes on each side that a level's filter reads, and that the interpolation does.
REACH, HALFWAY = 24, 6
TAPS = 2 * REACH + 1

#: Lines whose rows are summed in registers before the result is stored.
_LINES_AT_ONCE = 32


class Pyramid(NamedTuple):
    """The filters that make a process on a line, one per octave."""

    levels: int
    #: The lowest level's nodes are 2 to this power apart. An octave's noise depends on no more.
    finest: int
    #: `TAPS` weights per level, from the lowest up.
    filters: Pointer
    halfway: Pointer


class Stretch(NamedTuple):
    """The workspace for the process on one stretch of a line."""

    values: Pointer
    coarser: Pointer
    scratch: Pointer


def allocate_stretch(nodes: float) -> Stretch:
    """Allocate the workspace for a stretch of this many nodes."""
    return Stretch(*np.zeros((3, int(nodes) + TAPS + 4 * HALFWAY + 2 * STRIDE)))


@helper
def synthesize(pyramid: Pyramid, key: int, first: int, last: int, work: Stretch) -> Pointer:
    """Return the process at the nodes from `first` to `last`."""
    values, coarser, above = work.values, work.coarser, 0
    for level in range(pyramid.levels - 1, -1, -1):
        margin = 2 * HALFWAY if level else 0
        low = (first >> level) - margin
        count = (last >> level) + margin + 1 - low
        clear(values, count)
        if level < pyramid.levels - 1:
            _refine(pyramid, coarser + ((low >> 1) - above), low & 1, count, work.scratch, values)
        noise = scramble(key, pyramid.finest + level)
        fill_noise(noise, low - REACH, count + 2 * REACH, work.scratch)
        add_filtered(work.scratch, pyramid.filters + TAPS * level, TAPS, count, values)
        values, coarser, above = coarser, values, low
    return coarser


@helper
def _refine(
    pyramid: Pyramid, coarser: Pointer, odd: int, count: int, between: Pointer, out: Pointer
) -> None:
    """Interleave nodes with the values between them. If `odd`, skip the first node."""
    pairs = (count + 1) // 2
    clear(between, pairs)
    add_filtered(coarser + (1 - HALFWAY), pyramid.halfway, 2 * HALFWAY, pairs, between)
    even, uneven = (between, coarser + 1) if odd else (coarser, between)
    for pair in range(pairs):
        out[2 * pair], out[2 * pair + 1] = even[pair], uneven[pair]


class Lines(NamedTuple):
    """The directions and random keys of some lines. Each array has an entry per line."""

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

    def take(self, chosen: Indices) -> "Lines":
        """Return some of the lines."""
        return Lines._make(array[chosen] for array in self)

    def notches_across(self, sides: Array) -> Array:
        """Bound the notches that each line has within a box."""
        return sides @ np.abs([self.east, self.north, self.up]) + 2


def sum_at_points(pyramid: Pyramid, lines: Lines, coordinates: Array, ends: Indices) -> Array:
    """Sum the lines at points of shape (3, count), in groups that share their stretches."""
    starts = np.r_[0, ends[:-1]]
    lowest = np.minimum.reduceat(coordinates, starts, 1)
    sides = np.maximum.reduceat(coordinates, starts, 1) - lowest
    work = allocate_stretch((lines.notches_across(sides.max(axis=1)) * lines.ratios).max())
    out, nodes = np.zeros(coordinates.shape[1]), np.empty((ends - starts).max(), np.int64)
    _sum_at_points(pyramid, lines, coordinates.ravel(), ends, work, nodes, out)
    return out


@kernel
def _sum_at_points(
    pyramid: Pyramid,
    lines: Lines,
    coordinates: Pointer,
    ends: Pointer,
    work: Stretch,
    nodes: Pointer,
    out: Pointer,
) -> None:
    total, count, groups = len(out), len(lines.keys), len(ends)
    pyramid, lines, coordinates = pointers(pyramid), pointers(lines), pointers(coordinates)
    ends, work, nodes, out = pointers(ends), pointers(work), pointers(nodes), pointers(out)
    for group in range(groups):
        start = ends[group - 1] if group else 0
        size, sums = ends[group] - start, out + start
        for line in range(count):
            low, high = _project(lines, line, coordinates + start, total, size, nodes)
            ratio, phase = lines.ratios[line], lines.phases[line]
            first, last = _node(low, ratio, phase), _node(high, ratio, phase)
            for index in range(size):
                nodes[index] = _node(nodes[index], ratio, phase) - first
            values = synthesize(pyramid, lines.keys[line], first, last, work)
            for index in range(size):
                sums[index] += values[nodes[index]]


@helper
def _project(
    lines: Lines, line: int, coordinates: Pointer, stride: int, count: int, notches: Pointer
) -> tuple[int, int]:
    """Find the notches of some points; return the lowest and the highest."""
    east, north, up = lines.east[line], lines.north[line], lines.up[line]
    x, y, z = coordinates, coordinates + stride, coordinates + 2 * stride
    origin = lines.origins[line]
    low, high = 2**62, -(2**62)
    for index in range(count):
        notch = int(np.floor(east * x[index] + north * y[index] + up * z[index] + origin))
        notches[index], low, high = notch, min(low, notch), max(high, notch)
    return low, high


@helper
def _node(notch: int, ratio: float, phase: float) -> int:
    return int(np.floor(notch * ratio + phase))


class GridRows(NamedTuple):
    """Rows of cells along one axis of a grid."""

    size: int
    #: x, y and z of each row's cell number 0, which may lie outside it.
    coordinates: Pointer
    first: int
    #: The cells per row, a multiple of `STRIDE`.
    length: int


class _Tables(NamedTuple):
    """For the lines that are summed together: their notches, and where each row starts in them."""

    values: Pointer
    #: Per row, an entry for each line.
    starts: Pointer
    scratch: Pointer


def sum_over_rows(
    pyramid: Pyramid, lines: Lines, coordinates: Array, first: int, count: int
) -> Array:
    """Sum lines that are tied to one axis, over `count` cells along it from number `first`."""
    rows = GridRows(coordinates.shape[1], coordinates.ravel(), first, -(-count // STRIDE) * STRIDE)
    longest = int(
        (lines.notches_across(np.ptp(coordinates, 1)) + lines.strides * (rows.length + 3)).max()
    )
    starts, scratch = np.empty(_LINES_AT_ONCE * rows.size, np.int32), np.empty(rows.size, np.int64)
    tables = _Tables(np.empty(_LINES_AT_ONCE * longest), starts, scratch)
    strips = np.zeros((rows.length // STRIDE, rows.size, STRIDE))
    _sum_over_rows(pyramid, lines, rows, allocate_stretch(longest), tables, strips.ravel())
    return strips.swapaxes(0, 1).reshape(rows.size, -1)[:, :count]


@kernel
def _sum_over_rows(
    pyramid: Pyramid, lines: Lines, rows: GridRows, work: Stretch, tables: _Tables, out: Pointer
) -> None:
    count = len(lines.keys)
    pyramid, lines, rows = pointers(pyramid), pointers(lines), pointers(rows)
    work, tables, out = pointers(work), pointers(tables), pointers(out)
    for first in range(0, count, _LINES_AT_ONCE):
        together, used = min(_LINES_AT_ONCE, count - first), 0
        for slot in range(together):
            used = _tabulate(pyramid, lines, first + slot, rows, work, tables, used)
        # A narrow strip reads nearly the same notches in one row as in the last, from the cache.
        for cell in range(0, rows.length, STRIDE):
            _add_strip(tables.values + cell, tables.starts, rows, together, out + cell * rows.size)


@helper
def _tabulate(
    pyramid: Pyramid,
    lines: Lines,
    line: int,
    rows: GridRows,
    work: Stretch,
    tables: _Tables,
    used: int,
) -> int:
    """Append a line's notches, sorted by position within a cell; return the table's length."""
    notches, starts = tables.scratch, tables.starts + line % _LINES_AT_ONCE
    low, high = _project(lines, line, rows.coordinates, rows.size, rows.size, notches)
    stride, ratio, phase = lines.strides[line], lines.ratios[line], lines.phases[line]
    width, lowest = (high - low) // stride + rows.length, low + stride * rows.first
    first, last = _node(lowest, ratio, phase), _node(lowest + stride * width, ratio, phase)
    values = synthesize(pyramid, lines.keys[line], first, last, work)
    for rest in range(stride):
        entries = tables.values + (used + rest * width)
        for cell in range(width):
            entries[cell] = values[_node(lowest + rest + stride * cell, ratio, phase) - first]
    for row in range(rows.size):
        cell = int((notches[row] - low + 0.5) / stride)
        starts[row * _LINES_AT_ONCE] = used + (notches[row] - low - stride * cell) * width + cell
    return used + stride * width


@helper
def _add_strip(
    table: Pointer, starts: Pointer, rows: GridRows, together: int, out: Pointer
) -> None:
    for row in range(rows.size):
        sums = as_vectors(out + row * STRIDE)
        a, b, c, d = sums[0], sums[1], sums[2], sums[3]
        for slot in range(together):
            terms = as_vectors(table + starts[row * _LINES_AT_ONCE + slot])
            a, b, c, d = a + terms[0], b + terms[1], c + terms[2], d + terms[3]
        sums[0], sums[1], sums[2], sums[3] = a, b, c, d
