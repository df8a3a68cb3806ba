"""What describes a kriging besides its variance: sums over its weights, and its neighbours."""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.covariance import LEVEL, SITE, PackedModel
from xgeostat.kernels.kriging.layout import SampleRecords, Tile, Workspace
from xgeostat.kernels.search.nearest import load_lanes
from xgeostat.kernels.search.neighbors import Neighbors
from xgeostat.kernels.search.tree import AXES
from xgeostat.kernels.simd.pointer import Pointer, as_numbers, pointers, vectors
from xgeostat.kernels.simd.vector import LANES, Vector, minimum, multiply_add, splat, sqrt

#: The rows of the diagnostics. The target's variance before kriging, the Lagrange multiplier and
#: the sum of the negative weights come from the solve, and the rest from the neighbours.
PRIOR, MULTIPLIER, NEGATIVE, NEAREST, MEAN_DISTANCE, GROUP_COUNT = range(6)
OF_WEIGHTS, DIAGNOSTICS = NEAREST, GROUP_COUNT + 1


@helper
def sum_weights(
    model: PackedModel, data: SampleRecords, prior: Vector, tile: Tile, work: Workspace
) -> None:
    """Put into `work.sums` the diagnostics of eight targets whose weights are in `work.column`.

    The multiplier is the drift's part in the variance, which no change of its terms alters. An
    unbounded model's levels add to that, and are taken out.
    """
    multiplier = negative = levels = splat(0.0)
    for term in range(0 if data.prior else data.drifts):
        multiplier -= work.column[tile.members + term] * work.target_terms[term]
    for member in range(tile.members):
        weight, level = work.column[member], work.sites[SITE * member + LEVEL]
        levels = multiply_add(weight, level, levels)
        if model.variables == 1 or level == 0:
            negative += minimum(weight, 0.0)
    if model.sill == math.inf:
        multiplier += work.lanes[LEVEL] - levels
    work.sums[PRIOR], work.sums[MULTIPLIER], work.sums[NEGATIVE] = prior, multiplier, negative


class _Locations(NamedTuple):
    #: As in `SampleRecords`.
    records: Pointer
    width: int
    #: The primary samples, which alone count, are the first so many records.
    primary: int
    #: Per primary record, its group; and per group, the last tile or target that has met it.
    groups: Pointer
    marks: Pointer
    grouped: bool


def describe_neighbors(
    records: Array, primary: int, groups: Pointer | None, neighbors: Neighbors, targets: Array
) -> Array:
    """Return rows of the nearest and the mean distance, and of the count of groups, by target."""
    numbers = np.empty(0, np.int32) if groups is None else groups
    marks = np.zeros(numbers.max(initial=0) + 1, np.int64)
    grouped, size = groups is not None, targets.shape[1]
    samples = _Locations(records.ravel(), records.shape[1], primary, numbers, marks, grouped)
    out = np.empty((DIAGNOSTICS - OF_WEIGHTS, size))
    _describe(samples, neighbors, targets.ravel(), size, vectors(AXES + 2), out.ravel())
    return out


@kernel
def _describe(
    samples: _Locations,
    neighbors: Neighbors,
    targets: Pointer,
    size: int,
    lanes: Pointer,
    out: Pointer,
) -> None:
    tiles = len(neighbors.sizes)
    samples, neighbors, targets = pointers(samples), pointers(neighbors), pointers(targets)
    lanes, out = pointers(lanes), pointers(out)
    members, choices, first = neighbors.members, neighbors.choices, 0
    for tile in range(tiles):
        shared, last = neighbors.shared_counts[tile], first + neighbors.sizes[tile]
        of_tile, shared_groups, shared_samples = -1 - tile, 0, 0
        for index in range(shared):
            shared_samples += members[index] < samples.primary
            shared_groups += _meets_group(samples, members[index], of_tile, of_tile)
        for target in range(first, last):
            lane = (target - first) % LANES
            if not lane:
                load_lanes(targets + target, size, min(LANES, last - target), lanes)
                _measure_shared(samples, members, shared, lanes)
            column = as_numbers(lanes) + lane
            nearest, summed = column[LANES * AXES], column[LANES * (AXES + 1)]
            count, groups = shared_samples, shared_groups
            for index in range(neighbors.counts[target] - shared):
                member = members[choices[index]]
                if member < samples.primary:
                    record = samples.records + samples.width * member
                    dx, dy = column[0] - record[0], column[LANES] - record[1]
                    dz = column[2 * LANES] - record[2]
                    distance = math.sqrt(dx * dx + dy * dy + dz * dz)
                    nearest, summed, count = min(nearest, distance), summed + distance, count + 1
                    groups += _meets_group(samples, member, of_tile, 1 + target)
            choices = choices + (neighbors.counts[target] - shared)
            out[target], out[size + target] = nearest if count else math.nan, summed / count
            out[2 * size + target] = groups
        members, first = members + neighbors.member_counts[tile], last


@helper
def _meets_group(samples: _Locations, member: int, of_tile: int, mark: int) -> bool:
    """Tell whether a sample's group is new to its tile and its target, and mark it if so."""
    if not samples.grouped or member >= samples.primary:
        return False
    last = samples.marks + samples.groups[member]
    if last[0] == of_tile or last[0] == mark:
        return False
    last[0] = mark
    return True


@helper
def _measure_shared(samples: _Locations, members: Pointer, shared: int, lanes: Pointer) -> None:
    """Put the least and the summed distance to the shared members after eight targets' x, y, z."""
    nearest, summed = splat(math.inf), splat(0.0)
    for index in range(shared):
        if members[index] < samples.primary:
            record = samples.records + samples.width * members[index]
            dx, dy, dz = lanes[0] - record[0], lanes[1] - record[1], lanes[2] - record[2]
            distance = sqrt(multiply_add(dx, dx, multiply_add(dy, dy, dz * dz)))
            nearest, summed = minimum(nearest, distance), summed + distance
    lanes[AXES], lanes[AXES + 1] = nearest, summed
