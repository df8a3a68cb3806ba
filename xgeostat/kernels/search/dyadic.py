"""A binary tree of points in the unit cube, whose nodes are dyadic cells.

Each level halves one axis, and the axes take turns. The cells do not depend on the points, so a
part of the points gives a part of the same tree. Levels that part no points are skipped, and every
node has two children.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import ZERO, helper, kernel
from xgeostat.kernels.search.tree import AXES, Position
from xgeostat.kernels.simd.pointer import Pointer, pointers

#: How often an axis can be halved before rounding blurs the cells.
HALVINGS = 48
#: A node's numbers: its level, its first point, its count of points, and its two children.
LEVEL, FIRST, COUNT, LOWER, UPPER, NODE = range(6)
#: A point's numbers: its coordinates, and then its position among the points as they were given.
POINT = AXES + 1


class Cells(NamedTuple):
    """The shapes of the cells at each level."""

    dimensions: int
    #: The level of the smallest cells.
    deepest: int
    #: The length of the cube along each axis. These make the cells of all levels similar.
    lengths: Pointer
    #: Per level, half the sides of a cell as shares of the cube's, and the length of the longest.
    halves: Pointer
    sizes: Pointer


@functools.cache
def dyadic_cells(dimensions: int) -> Cells:
    """Return the cells of a space with so many axes. The others have no length."""
    levels, axes = np.arange(HALVINGS * dimensions + 2), np.arange(AXES)
    used = axes < dimensions
    halvings = (levels[:, None] + dimensions - 1 - axes) // dimensions * used
    lengths, sizes = 2.0 ** (-axes / dimensions) * used, 2.0 ** (-levels / dimensions)
    return Cells(dimensions, HALVINGS * dimensions, lengths, 0.5 ** (1.0 + halvings).ravel(), sizes)


class DyadicTree(NamedTuple):
    """A tree for each of some sets of points.

    Node i parts the points before i from the others, and so has no number at the start of a set.
    A child or a root that is negative is the point of that number's complement.
    """

    cells: Cells
    sets: int
    roots: Pointer
    nodes: Pointer
    centres: Pointer
    #: In the order of the leaves.
    points: Pointer

    @property
    def levels(self) -> NDArray[np.int32]:
        """The level at which each point parts from the one before it. The first of a set has -1."""
        return self.nodes[LEVEL::NODE]

    @property
    def order(self) -> NDArray[np.intp]:
        """The position of each leaf among the points as they were given."""
        return self.points[AXES::POINT].astype(np.intp)


def build_dyadic_tree(coordinates: Array, dimensions: int, counts: list[int]) -> DyadicTree:
    """Index points of shape (3, count) in the unit cube, which are sets of these sizes in a row."""
    cells, count = dyadic_cells(dimensions), coordinates.shape[1]
    points = np.column_stack([*coordinates, np.arange(count)]).ravel()
    nodes, roots = np.full(NODE * count, -1, np.int32), np.empty(len(counts), np.int32)
    tree = DyadicTree(cells, len(counts), roots, nodes, np.empty(AXES * count), points)
    _build(tree, np.cumsum([0, *counts], dtype=np.int64), np.empty(_PENDING * (cells.deepest + 64)))
    return tree


#: A range of points that is yet to be parted: its ends, its level, its centre, and the position
#: among the nodes' numbers that is to point at it.
_PENDING = 7


@kernel
def _build(tree: DyadicTree, ends: Pointer, stack: Pointer) -> None:
    tree, ends, stack = pointers(tree), pointers(ends), pointers(stack)
    for number in range(tree.sets):
        _postpone(stack, ends[number], ends[number + 1], ZERO, (0.5, 0.5, 0.5), -number)
        pending = 1
        while pending:
            pending -= 1
            top = stack + _PENDING * pending
            first, last, link = int(top[0]), int(top[1]), int(top[6])
            child = ~first
            if last - first > 1:
                child, level, centre = _part(
                    tree, first, last, int(top[2]), (top[3], top[4], top[5])
                )
                node, deeper = tree.nodes + NODE * child, min(level + 1, tree.cells.deepest)
                node[LEVEL], node[FIRST], node[COUNT] = level, first, last - first
                stored = tree.centres + AXES * child
                stored[0], stored[1], stored[2] = centre
                lower, upper = halve(tree.cells, centre, level)
                _postpone(top, child, last, deeper, upper, NODE * child + UPPER)
                _postpone(top + _PENDING, first, child, deeper, lower, NODE * child + LOWER)
                pending += 2
            if link > 0:
                tree.nodes[link] = child
            else:
                tree.roots[-link] = child


@helper
def _postpone(top: Pointer, first: int, last: int, level: int, centre: Position, link: int) -> None:
    top[0], top[1], top[2], top[6] = first, last, level, link
    top[3], top[4], top[5] = centre


@helper
def _part(
    tree: DyadicTree, first: int, last: int, level: int, centre: Position
) -> tuple[int, int, Position]:
    """Sort some points into the halves of the least cell around them; return the cut and cell."""
    while level < tree.cells.deepest:
        axis, cut = level % tree.cells.dimensions, first
        middle = centre[axis]
        for index in range(first, last):  # without a branch, which could not be predicted
            point, other = tree.points + POINT * index, tree.points + POINT * cut
            cut += point[axis] < middle
            for part in range(POINT):
                point[part], other[part] = other[part], point[part]
        if first < cut < last:
            return cut, level, centre
        lower, upper = halve(tree.cells, centre, level)
        centre, level = lower if cut == last else upper, level + 1
    return (first + last) // 2, level, centre


@helper
def halve(cells: Cells, centre: Position, level: int) -> tuple[Position, Position]:
    """Return the centres of the lower and the upper half of a cell."""
    outer, inner = cells.halves + AXES * level, cells.halves + AXES * (level + 1)
    dx, dy, dz = outer[0] - inner[0], outer[1] - inner[1], outer[2] - inner[2]
    x, y, z = centre
    return (x - dx, y - dy, z - dz), (x + dx, y + dy, z + dz)


@helper
def count_within(
    tree: DyadicTree, root: int, centre: Position, half: Position, most: int, stack: Pointer
) -> int:
    """Count the points in a box, but stop once they are more than `most`."""
    stack[0], pending, count = root, 1, 0
    while pending and count <= most:
        pending -= 1
        child = stack[pending]
        if child < 0:
            point = tree.points + POINT * ~child
            count += (
                (-half[0] <= point[0] - centre[0] < half[0])
                & (-half[1] <= point[1] - centre[1] < half[1])
                & (-half[2] <= point[2] - centre[2] < half[2])
            )
            continue
        node = tree.nodes + NODE * child
        (dx, dy, dz), sides = offsets(tree, child, centre), tree.cells.halves + AXES * node[LEVEL]
        if dx + sides[0] <= half[0] and dy + sides[1] <= half[1] and dz + sides[2] <= half[2]:
            count += node[COUNT]
        elif dx - sides[0] < half[0] and dy - sides[1] < half[1] and dz - sides[2] < half[2]:
            stack[pending], stack[pending + 1] = node[LOWER], node[UPPER]
            pending += 2
    return min(count, most + 1)


@helper
def offsets(tree: DyadicTree, node: int, point: Position) -> Position:
    """Return how far a node's centre is from a point along each axis."""
    centre = tree.centres + AXES * node
    return abs(centre[0] - point[0]), abs(centre[1] - point[1]), abs(centre[2] - point[2])
