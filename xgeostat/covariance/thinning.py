"""Thinning many samples by distance, so that no patch of a chunk misses one that it would take.

A patch looks into a node of the dyadic tree only if that is large for its distance, and of any
other it needs just the first and the last sample. To be split it needs proof that its guard is
crowded. So each sample has a reach, beyond which no target needs it. A sample's reach among a
part of the samples is at least that among all, so pieces can be thinned apart.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.patches import PatchLayout
from xgeostat.data.samples import Samples
from xgeostat.kernels.search.dyadic import dyadic_cells
from xgeostat.kernels.search.patches import GUARD, NARROW, cover_targets
from xgeostat.kernels.search.tree import AXES

#: The key of the samples' reach among their columns, in lengths of the cube's longest side.
REACH = ("reach",)
#: No cell has a longer diagonal than this, over its longest side.
_DIAGONAL = 1.43
#: So far from a target lies the last of its patch's guard, over that patch's longest side.
_ACROSS_GUARD = GUARD * _DIAGONAL
#: So many radii from a patch's centre lie the farthest of its targets.
_BEYOND_RADIUS = GUARD / NARROW


def sample_reach(layout: PatchLayout, coordinates: Array, blocks: bool) -> NDArray[np.float32]:
    """Return for each sample the distance up to which points, or blocks, can need it."""
    reach = np.empty(coordinates.shape[1], np.float32)
    if len(reach):
        tree = layout.tree(coordinates)
        distinct = tree.levels < tree.cells.deepest
        # The size of the least cell that holds a location and the one before it.
        parting = np.r_[math.inf, tree.cells.sizes[tree.levels[distinct][1:]]]
        as_end = _reach_of_node(layout, blocks) * np.maximum(parting, np.r_[parting[1:], math.inf])
        # A guard is made of cells of half its patch's size, whose first few prove it crowded.
        few = layout.budget.guarded + 1
        among_first = scipy.ndimage.maximum_filter1d(parting, few, origin=(few - 1) // 2)
        as_proof = 2 * _ACROSS_GUARD * among_first
        reach[tree.order] = np.maximum(as_end, as_proof)[distinct.cumsum() - 1]
    return reach


def _reach_of_node(layout: PatchLayout, blocks: bool) -> float:
    """Return how far away a target's patch can look into a node, over the node's size.

    The largest patch that does so sees farthest. The node lies outside its guard, for one inside
    is reached as proof of crowding, unless blocks have kept a crowded patch from being split.
    """
    sides = dyadic_cells(layout.dimensions).lengths[: layout.dimensions]
    least_gap = 0.0 if blocks else _BEYOND_RADIUS * sides.min() / np.linalg.norm(sides)
    radius = layout.budget.resolution / (1 + least_gap) ** 2
    return float((least_gap + _BEYOND_RADIUS) * radius + _DIAGONAL)


def within_reach(layout: PatchLayout, samples: Samples, box: Array) -> Samples:
    """Return those of some samples with a reach that targets in a box can need."""
    centres, halves = _in_cube(layout, box[None])
    lags = np.abs(layout.in_cube(samples.coordinates) - centres.clip(0, 1)) - halves
    gaps = lags.clip(0) * np.c_[dyadic_cells(layout.dimensions).lengths]
    return samples.take(np.flatnonzero(np.linalg.norm(gaps, axis=0) <= samples.columns[REACH]))


def _in_cube(layout: PatchLayout, boxes: Array) -> tuple[Array, Array]:
    """Return the centres and half the sides of the boxes in the cube around some others."""
    sides = (boxes[:, 1] - boxes[:, 0]).T
    return layout.in_cube(boxes.mean(axis=1).T), np.abs(
        layout.lags_in_cube(np.eye(AXES))
    ) @ sides / 2


def finest_level(layout: PatchLayout, coordinates: Array, cells: int) -> int:
    """Return the deepest level at which some points fill at most so many cells."""
    tree = layout.tree(coordinates)
    return int(np.sort(np.append(tree.levels, tree.cells.deepest))[min(cells, len(tree.levels))])


def ends_of_cells(layout: PatchLayout, coordinates: Array, level: int) -> Indices:
    """List the samples at the first and the last location in each cell of a level."""
    tree = layout.tree(coordinates)
    distinct = tree.levels < tree.cells.deepest
    first = tree.levels[distinct] < level
    return tree.order[(first | np.r_[first[1:], True])[distinct.cumsum() - 1]]


@dataclass(frozen=True)
class PatchReach:
    """Bounds how far targets look for the samples that a summary lacks.

    The summary's own patches are at least as large as those of all the samples.
    """

    layout: PatchLayout
    #: The summary's coordinates, and the level of the cells whose ends it has.
    summary: Array
    level: int
    #: No point of a block is farther than this from its target.
    block_reach: float

    def __call__(self, boxes: Array) -> Array:
        """Return the reach in the search's metric of the targets in each box."""
        layout, cells = self.layout, dyadic_cells(self.layout.dimensions)
        (centres, halves), tree = _in_cube(layout, boxes), layout.tree(self.summary)
        cover = cover_targets(tree, layout.budget, centres.clip(0, 1), halves, True)
        # A block stops at a patch whose halves could not hold it in their guards.
        stretch = np.linalg.norm(layout.lags_in_cube(np.eye(AXES)) * np.c_[cells.lengths], 2)
        sides = np.full(len(boxes), 4 / (GUARD - NARROW) * self.block_reach * stretch)
        longest = 2 * (cover.boxes[:, 1] * cells.lengths).max(axis=1)
        np.maximum.at(sides, cover.targets, longest.repeat(cover.sizes))
        unseen, radii = cells.sizes[self.level], NARROW / 2 * _DIAGONAL * sides
        resolved = np.sqrt(layout.budget.resolution * radii * unseen) + (_BEYOND_RADIUS - 1) * radii
        resolved += _DIAGONAL * unseen
        # A target outside the cube has the patches of the nearest point in it.
        outside = (np.abs(centres - 0.5) + halves - 0.5).clip(0) * np.c_[cells.lengths]
        reach = np.maximum(resolved, _ACROSS_GUARD * sides) + np.linalg.norm(outside, axis=0)
        return reach * layout.side
