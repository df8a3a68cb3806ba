"""Filling in the matrices of one tile, whose layout `xgeostat.kernels.solve` describes."""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.kernels.compilation import helper
from xgeostat.kernels.covariance import LEVEL, SITE, PackedModel, covariances
from xgeostat.kernels.elimination import column_start, substitute
from xgeostat.kernels.neighbors import Neighbors
from xgeostat.kernels.pointer import Pointer, as_numbers, gather, vectors
from xgeostat.kernels.search import load_lanes
from xgeostat.kernels.tree import AXES
from xgeostat.kernels.vector import LANES, multiply_subtract


class Data(NamedTuple):
    """The samples, one record each: x, y, z, the drift terms, then the values."""

    records: Pointer
    drifts: int
    values: int


class Tile(NamedTuple):
    """The counts of a tile's members."""

    members: int
    shared: int
    #: Rows in a panel: members, drift terms and values, rounded up to whole vectors.
    height: int


class Workspace(NamedTuple):
    """Room for one tile and, from `column` on, for eight of its targets."""

    sites: Pointer
    lanes: Pointer
    panels: Pointer
    multipliers: Pointer
    inverses: Pointer
    column: Pointer
    #: For each of a lane's own neighbours, where its row and its column lie in the panels.
    rows: Pointer
    columns: Pointer
    #: Constant offsets for `gather`: of consecutive numbers, of one number, of consecutive sites.
    steps: Pointer
    zeros: Pointer
    site_steps: Pointer
    #: Per lane, how many own neighbours it has.
    own: Pointer
    system: Pointer
    lane_inverses: Pointer
    scaled: Pointer


def allocate_workspace(data: Data, neighbors: Neighbors) -> Workspace:
    """Make room for the largest tile."""
    extra = data.drifts + data.values
    height = (int(neighbors.member_counts.max(initial=0)) + extra + LANES) // LANES * LANES
    own = int(neighbors.counts.max(initial=0))
    width = own + data.drifts + 1
    return Workspace(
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


@helper
def load_sites(
    model: PackedModel, data: Data, members: Pointer, tile: Tile, work: Workspace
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
def fill_panels(
    model: PackedModel, data: Data, members: Pointer, tile: Tile, work: Workspace
) -> None:
    """Assemble the matrix of the members, the drift and the values."""
    for first in range(0, tile.height, LANES):
        for part in range(SITE):
            work.lanes[part] = gather(
                work.sites + (SITE * first + part), work.zeros, work.site_steps
            )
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
def load_choices(
    choices: Pointer, counts: Pointer, lanes: int, tile: Tile, work: Workspace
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
            work.columns[LANES * slot + lane] = column_start(member, tile.height)
        length += own
    return most, length


@helper
def fill_target_column(
    model: PackedModel,
    data: Data,
    targets: Pointer,
    stride: int,
    lanes: int,
    tile: Tile,
    work: Workspace,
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
def fill_systems(model: PackedModel, data: Data, own: int, tile: Tile, work: Workspace) -> None:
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
