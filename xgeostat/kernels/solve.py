"""Kriging in moving neighbourhoods.

Every kind of kriging is one symmetric matrix::

    neighbours   K
    drift        F'   0
    target       c'   f'   c0
    values       Z'   0    0

Eliminating the neighbours and the drift leaves the variance in place of c0, and the negated
estimates below it. Weights are never formed, and another variable is just another row.

The members that a whole tile shares are eliminated once. Each target then eliminates only
its few other neighbours, eight targets at a time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.assembly import (
    Data,
    Tile,
    Workspace,
    allocate_workspace,
    fill_panels,
    fill_systems,
    fill_target_column,
    load_choices,
    load_sites,
)
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.covariance import LEVEL, PackedModel
from xgeostat.kernels.elimination import eliminate_panels, update_column
from xgeostat.kernels.neighbors import Neighbors
from xgeostat.kernels.pointer import Pointer, as_numbers, pointers
from xgeostat.kernels.status import Status
from xgeostat.kernels.vector import ALL_LANES, LANES, bits, maximum, multiply_add, where

_SOLVED = Status.SOLVED.value
_SINGULAR_COVARIANCE = Status.SINGULAR_COVARIANCE.value
_SINGULAR_DRIFT = Status.SINGULAR_DRIFT.value

#: A drift term with less than this share independent of the earlier terms is redundant.
_DRIFT_TOLERANCE = 1e-12


class Solution(NamedTuple):
    """Results by target; `estimates` has a row per variable. They mean nothing unless solved."""

    estimates: Pointer
    variances: Pointer
    status: Pointer


def solve(
    model: PackedModel,
    data: Data,
    neighbors: Neighbors,
    targets: NDArray[np.float64],
    tolerance: float,
) -> Solution:
    """Krige targets given as rows of x, y, z and drift terms.

    A system is singular if a pivot falls below `tolerance` times the sill. An unbounded model
    needs a constant among the drift terms.
    """
    count = targets.shape[1]
    out = Solution(np.empty(data.values * count), np.empty(count), np.empty(count, np.uint8))
    scratch = allocate_workspace(data, neighbors)
    _solve(model, data, neighbors, targets.ravel(), count, tolerance, scratch, out)
    return out._replace(estimates=out.estimates.reshape(data.values, count))


@kernel
def _solve(
    model: PackedModel,
    data: Data,
    neighbors: Neighbors,
    targets: Pointer,
    count: int,
    tolerance: float,
    work: Workspace,
    out: Solution,
) -> None:
    tiles = len(neighbors.sizes)
    model, data, neighbors = pointers(model), pointers(data), pointers(neighbors)
    targets, work, out = pointers(targets), pointers(work), pointers(out)
    members, choices, first = neighbors.members, neighbors.choices, 0
    for index in range(tiles):
        size, used = neighbors.sizes[index], neighbors.member_counts[index]
        height = (used + data.drifts + data.values + LANES - 1) // LANES * LANES
        tile = Tile(used, neighbors.shared_counts[index], height)
        load_sites(model, data, members, tile, work)
        fill_panels(model, data, members, tile, work)
        least = tolerance * (2 * work.sites[LEVEL] + model.nugget)
        stable = eliminate_panels(
            work.panels, height, tile.shared, least, work.multipliers, work.inverses
        )
        for start in range(first, first + size, LANES):
            lanes = min(LANES, first + size - start)
            own, length = load_choices(choices, neighbors.counts + start, lanes, tile, work)
            choices = choices + length
            singular, redundant = ALL_LANES, 0
            if stable:
                fill_target_column(model, data, targets + start, count, lanes, tile, work)
                fill_systems(model, data, own, tile, work)
                singular, redundant = _eliminate_systems(data, own, least, work)
            _store(data, own, singular, redundant, work.system, start, lanes, count, out)
        members, first = members + used, first + size


@helper
def _eliminate_systems(data: Data, own: int, least: float, work: Workspace) -> tuple[int, int]:
    """Return the bits of the lanes whose covariances, and whose drift terms, are singular."""
    width = own + data.drifts + 1
    singular = redundant = 0
    for column in range(width):
        pivot = update_column(
            work.system, width + data.values, width, column, work.lane_inverses, work.scaled
        )
        if column < own:
            present = work.own[0] > column
            usable = present & (pivot > least)
            singular |= bits(present) ^ bits(usable)
        elif column < width - 1:
            whole = pivot
            for earlier in range(own, column):
                entry = work.system[column * width + earlier]
                whole = multiply_add(entry * work.lane_inverses[earlier], entry, whole)
            usable = pivot < whole * _DRIFT_TOLERANCE
            redundant |= ~bits(usable)
        else:
            break
        work.lane_inverses[column] = where(usable, 1.0 / pivot, 0.0)
    return singular, redundant


@helper
def _store(
    data: Data,
    own: int,
    singular: int,
    redundant: int,
    system: Pointer,
    start: int,
    lanes: int,
    count: int,
    out: Solution,
) -> None:
    width = own + data.drifts + 1
    corner = system + (width * width - 1)
    corner[0] = maximum(corner[0], 0.0)
    for lane in range(lanes):
        out.variances[start + lane] = as_numbers(corner)[lane]
        status = _SINGULAR_DRIFT if redundant >> lane & 1 else _SOLVED
        out.status[start + lane] = _SINGULAR_COVARIANCE if singular >> lane & 1 else status
    for value in range(data.values):
        negated = as_numbers(corner + (value + 1) * width)
        for lane in range(lanes):
            out.estimates[value * count + start + lane] = -negated[lane]
