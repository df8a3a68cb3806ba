"""Kriging in moving neighbourhoods. Every kind of kriging is one symmetric matrix::

    neighbours   K
    drift        F'   0
    target       c'   f'   c0
    values       Z'   0    0

Eliminating the neighbours and the drift leaves the variance in place of c0, and the negated
estimates below it. Weights are never formed, and another variable is just another row.

The members that a whole tile shares are eliminated once. Each target then eliminates only
its few other neighbours, eight targets at a time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.covariance import LEVEL, SITE, PackedModel, covariances
from xgeostat.kernels.elimination import column_start, eliminate_panels, substitute, update_column
from xgeostat.kernels.pointer import Pointer, as_numbers, gather, pointers, vectors
from xgeostat.kernels.search import Neighbors, load_lanes
from xgeostat.kernels.status import Status
from xgeostat.kernels.tree import AXES
from xgeostat.kernels.vector import LANES, bits, maximum, multiply_add, multiply_subtract, where

_SOLVED = Status.SOLVED.value
_SINGULAR_COVARIANCE = Status.SINGULAR_COVARIANCE.value
_SINGULAR_DRIFT = Status.SINGULAR_DRIFT.value

#: A drift term with less than this share independent of the earlier terms is redundant.
_DRIFT_TOLERANCE = 1e-12


class Data(NamedTuple):
    """The samples, one record each: x, y, z, the drift terms, then the values."""

    records: Pointer
    drifts: int
    values: int


class Solution(NamedTuple):
    """Results by target; `estimates` has a row per variable. They mean nothing unless solved."""

    estimates: Pointer
    variances: Pointer
    status: Pointer


class _Tile(NamedTuple):
    members: int
    shared: int
    #: Rows in a panel: members, drift terms and values, rounded up to whole vectors.
    height: int


class _Scratch(NamedTuple):
    sites: Pointer
    lanes: Pointer
    panels: Pointer
    multipliers: Pointer
    inverses: Pointer
    column: Pointer
    #: For each of a lane's own neighbours, where its row and its column lie in the panels.
    rows: Pointer
    columns: Pointer
    #: The columns 0 to 7, and eight times column 0.
    steps: Pointer
    zeros: Pointer
    site_steps: Pointer
    #: Per lane, how many own neighbours it has.
    own: Pointer
    system: Pointer
    lane_inverses: Pointer
    scaled: Pointer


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
    scratch = _allocate(data, neighbors)
    _solve(model, data, neighbors, targets.ravel(), count, tolerance, scratch, out)
    return out._replace(estimates=out.estimates.reshape(data.values, count))


def _allocate(data: Data, neighbors: Neighbors) -> _Scratch:
    extra = data.drifts + data.values
    height = (int(neighbors.member_counts.max(initial=0)) + extra + LANES) // LANES * LANES
    own = int(neighbors.counts.max(initial=0))
    width = own + data.drifts + 1
    return _Scratch(
        sites=np.empty(SITE * height),
        lanes=vectors(SITE),
        panels=vectors(height * height // LANES),
        multipliers=vectors(height * height // LANES),
        inverses=np.empty(height),
        column=vectors(height),
        rows=np.empty(LANES * own, np.int32),
        columns=np.empty(LANES * own, np.int32),
        steps=np.arange(LANES, dtype=np.int32),
        zeros=np.zeros(LANES, np.int32),
        site_steps=SITE * np.arange(LANES, dtype=np.int32),
        own=vectors(1),
        system=vectors((width + data.values) * width),
        lane_inverses=vectors(width),
        scaled=vectors(2 * width),
    )


@kernel
def _solve(
    model: PackedModel,
    data: Data,
    neighbors: Neighbors,
    targets: Pointer,
    count: int,
    tolerance: float,
    work: _Scratch,
    out: Solution,
) -> None:
    tiles = len(neighbors.sizes)
    model, data, neighbors = pointers(model), pointers(data), pointers(neighbors)
    targets, work, out = pointers(targets), pointers(work), pointers(out)
    members, choices, first = neighbors.members, neighbors.choices, 0
    for index in range(tiles):
        size, used = neighbors.sizes[index], np.int64(neighbors.member_counts[index])
        height = (used + data.drifts + data.values + LANES - 1) // LANES * LANES
        tile = _Tile(used, np.int64(neighbors.shared_counts[index]), height)
        _load_sites(model, data, members, tile, work)
        _fill_panels(model, data, members, tile, work)
        least = tolerance * (2 * work.sites[LEVEL] + model.nugget)
        stable = eliminate_panels(
            work.panels, height, tile.shared, least, work.multipliers, work.inverses
        )
        for start in range(first, first + size, LANES):
            lanes = min(LANES, first + size - start)
            own, length = _load_choices(choices, neighbors.counts + start, lanes, tile, work)
            choices = choices + length
            singular, redundant = 2**LANES - 1, 0
            if stable:
                _fill_target_column(model, data, targets + start, count, lanes, tile, work)
                _fill_systems(model, data, own, tile, work)
                singular, redundant = _eliminate_systems(data, own, least, work)
            _store(data, own, singular, redundant, work.system, start, lanes, count, out)
        members, first = members + used, first + size


@helper
def _load_sites(
    model: PackedModel, data: Data, members: Pointer, tile: _Tile, work: _Scratch
) -> None:
    """Copy the members' coordinates, and give them levels with the first member as anchor."""
    bounded = model.sill < math.inf
    for index in range(tile.height):
        sample = members[min(index, tile.members - 1)] if tile.members else 0
        record = data.records + sample * (AXES + data.drifts + data.values)
        site = work.sites + SITE * index
        site[0], site[1], site[2] = record[0], record[1], record[2]
        site[LEVEL] = model.sill / 2 if bounded else 0.0
    if bounded:
        return
    for part in range(SITE):
        work.lanes[part] = work.sites[part]
    covariances(model, work.sites, tile.height, work.lanes, work.column)
    negated, largest = as_numbers(work.column), 0.0
    for index in range(tile.height):
        largest = max(largest, -negated[LANES * index])
    for index in range(tile.height):
        work.sites[SITE * index + LEVEL] = (largest or 1.0) / 2 - negated[LANES * index]


@helper
def _fill_panels(
    model: PackedModel, data: Data, members: Pointer, tile: _Tile, work: _Scratch
) -> None:
    """Assemble the matrix of the members, the drift and the values."""
    for first in range(0, tile.height, LANES):
        for part in range(SITE):
            work.lanes[part] = gather(work.sites + (SITE * first + part), work.zeros, work.site_steps)
        panel = work.panels + first // LANES * tile.height
        rows = min(first + LANES, tile.members) if first < tile.members else 0
        covariances(model, work.sites, rows, work.lanes, panel)
        for row in range(rows, first + LANES):
            panel[row] = 0.0
    numbers, extra = as_numbers(work.panels), data.drifts + data.values
    for index in range(tile.members):
        numbers[column_start(index, tile.height) + LANES * index] += model.nugget
    for term in range(extra):
        column = numbers + column_start(tile.members + term, tile.height)
        for index in range(tile.members):
            column[LANES * index] = data.records[members[index] * (AXES + extra) + AXES + term]


@helper
def _load_choices(
    choices: Pointer, counts: Pointer, lanes: int, tile: _Tile, work: _Scratch
) -> tuple[int, int]:
    """Locate each lane's own neighbours; return the most that a lane has, and their total."""
    most = length = 0
    for lane in range(lanes):
        most = max(most, counts[lane] - tile.shared)
    for lane in range(LANES):
        own = counts[lane] - tile.shared if lane < lanes else 0
        as_numbers(work.own)[lane] = own
        for slot in range(most):
            member = choices[length + slot] if slot < own else tile.members - 1
            work.rows[LANES * slot + lane] = LANES * member
            work.columns[LANES * slot + lane] = column_start(np.int64(member), tile.height)
        length += own
    return most, length


@helper
def _fill_target_column(
    model: PackedModel,
    data: Data,
    targets: Pointer,
    stride: int,
    lanes: int,
    tile: _Tile,
    work: _Scratch,
) -> None:
    """Assemble the right-hand sides of eight targets, and eliminate the shared members."""
    load_lanes(targets, stride, lanes, work.lanes)
    work.lanes[LEVEL] = work.sites[LEVEL]
    if model.sill == math.inf:
        covariances(model, work.sites, 1, work.lanes, work.column)
        work.lanes[LEVEL] = 3 * work.sites[LEVEL] - work.column[0]
    covariances(model, work.sites, tile.members, work.lanes, work.column)
    for row in range(tile.members, tile.height):
        work.column[row] = 0.0
    for term in range(data.drifts):
        for lane in range(lanes):
            drift = targets[(AXES + term) * stride + lane]
            as_numbers(work.column + (tile.members + term))[lane] = drift
    used = tile.members + data.drifts + data.values
    substitute(work.multipliers, tile.height, tile.shared, work.column, 0, used)


@helper
def _fill_systems(model: PackedModel, data: Data, own: int, tile: _Tile, work: _Scratch) -> None:
    """Gather what is left of eight targets' matrices once the shared members are eliminated."""
    panels, target = as_numbers(work.panels), own + data.drifts
    width = target + 1
    target_row = work.system + target * width
    for slot in range(own):
        row, columns = work.system + slot * width, work.columns + LANES * slot
        row[slot + 1] = 0.0  # read, though never used, with the diagonal
        for earlier in range(slot + 1):
            row[earlier] = gather(panels, columns, work.rows + LANES * earlier)
        target_row[slot] = gather(as_numbers(work.column), work.steps, work.rows + LANES * slot)
    for term in range(data.drifts + data.values):
        row = work.system + (own + term + (term >= data.drifts)) * width
        column = panels + column_start(tile.members + term, tile.height)
        for slot in range(own):
            row[slot] = gather(column, work.zeros, work.rows + LANES * slot)
        for drift in range(min(term + 1, data.drifts)):
            row[own + drift] = column[LANES * (tile.members + drift)]
        crossing = target_row + (own + term) if term < data.drifts else row + target
        crossing[0] = work.column[tile.members + term]
    variance = work.lanes[LEVEL] * 2.0 + model.nugget
    for index in range(tile.shared):
        entry = work.column[index]
        variance = multiply_subtract(entry * work.inverses[index], entry, variance)
    target_row[target] = variance


@helper
def _eliminate_systems(data: Data, own: int, least: float, work: _Scratch) -> tuple[int, int]:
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
