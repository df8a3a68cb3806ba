"""Filling in the matrices of one tile, whose layout `xgeostat.kernels.kriging.solve` describes."""

import math

from xgeostat.kernels.compilation import helper
from xgeostat.kernels.covariance import (
    LEVEL,
    SITE,
    PackedModel,
    add_cross_covariances,
    close_tile_within,
    extended_covariances,
    subtract_extended,
    subtract_semivariances,
)
from xgeostat.kernels.kriging.drift import ROUNDING, add_polynomials, centred, set_tile_frame
from xgeostat.kernels.kriging.elimination import column_start
from xgeostat.kernels.kriging.layout import (
    COVARIATES,
    ERROR,
    SHARE,
    SampleRecords,
    TargetRows,
    Tile,
    Workspace,
)
from xgeostat.kernels.search.nearest import load_lanes
from xgeostat.kernels.search.tree import AXES
from xgeostat.kernels.simd.pointer import Pointer, as_numbers, as_vectors, gather
from xgeostat.kernels.simd.vector import LANES, Vector, multiply_subtract, splat

#: A generalized covariance is closed over this much more than the members' extent.
SPAN_MARGIN = 1.1


@helper
def load_sites(
    model: PackedModel, data: SampleRecords, members: Pointer, tile: Tile, work: Workspace
) -> None:
    """Copy the members' coordinates, and give them levels with the first member as anchor."""
    bounded, further = model.sill < math.inf, work.further
    for index in range(tile.height):
        record = data.records + members[min(index, tile.members - 1)] * data.width
        site = work.sites + SITE * index
        site[0], site[1], site[2] = record[0], record[1], record[2]
        site[LEVEL] = model.sill / 2 if bounded else 0.0
        if model.variables > 1:
            site[LEVEL] = record[data.width - 1]
        for axis in range(further.size):
            further.sites[further.size * index + axis] = record[data.width - further.size + axis]
    set_tile_frame(data.terms.spherical, work.sites, work.frame)
    if bounded:
        return
    if model.generalized:
        close_tile_within(model.polynomial, SPAN_MARGIN * _diagonal(work.sites, tile.members))
    for part in range(SITE):
        work.lanes[part] = work.sites[part]
    for axis in range(further.size):
        further.lanes[axis] = further.sites[axis]
    extended_covariances(model, further, work.sites, tile.height, work.lanes, work.column)
    negated, largest = as_numbers(work.column), 0.0
    for index in range(tile.height):
        largest = max(largest, -negated[LANES * index])
    for index in range(tile.height):
        work.sites[SITE * index + LEVEL] = (largest or 1.0) / 2 - negated[LANES * index]


@helper
def _diagonal(sites: Pointer, count: int) -> float:
    squared = 0.0
    for axis in range(AXES):
        low = high = sites[axis]
        for index in range(count):
            low, high = min(low, sites[SITE * index + axis]), max(high, sites[SITE * index + axis])
        squared += (high - low) * (high - low)
    return math.sqrt(squared)


@helper
def fill_panels(
    model: PackedModel, data: SampleRecords, members: Pointer, tile: Tile, work: Workspace
) -> None:
    """Assemble the matrix of the members, the drift and the values."""
    numbers, polynomials, further = as_numbers(work.panels), data.terms.size, work.further
    for first in range(tile.height - LANES, -1, -LANES):  # the drift's columns are cleared first
        for part in range(SITE):
            work.lanes[part] = gather(
                work.sites + (SITE * first + part), work.zeros, work.site_steps
            )
        for axis in range(further.size):
            along = further.sites + (further.size * first + axis)
            for lane in range(LANES):
                as_numbers(further.lanes + axis)[lane] = along[further.size * lane]
        panel = work.panels + first // LANES * tile.needed
        rows = min(first + LANES, tile.members) if first < tile.members else 0
        for row in range(rows if model.variables == 1 else 0, min(first + LANES, tile.needed)):
            panel[row] = 0.0
        if not rows:
            continue
        point, one = (work.lanes[0], work.lanes[1], work.lanes[2]), splat(1.0)
        if model.variables == 1:
            extended_covariances(model, further, work.sites, rows, work.lanes, panel)
        else:
            used, variable = model.structures, work.lanes[LEVEL]
            add_cross_covariances(model, used, work.sites, rows, point, variable, one, panel)
        for term in range(polynomials):
            work.column[term] = 0.0
        add_polynomials(data.terms, work.frame, point, one, work.factors, work.column)
        for term in range(polynomials):
            column = numbers + column_start(tile.members + term, tile.needed)
            for index in range(first, rows):
                column[LANES * index] = as_numbers(work.column + term)[index - first]
    for index in range(tile.members):
        error = data.records[members[index] * data.width + ERROR]
        numbers[column_start(index, tile.needed) + LANES * index] += model.nugget + error
    _fill_recorded_columns(model.variables, data, members, tile, work)


@helper
def _fill_recorded_columns(
    variables: int, data: SampleRecords, members: Pointer, tile: Tile, work: Workspace
) -> None:
    """Copy in the covariates, centred, and the values; and measure each drift term.

    The first set of drift terms holds for all variables, and each later one for one of them.
    """
    each = data.drifts // variables
    for term in range(data.drifts + data.values):
        column = as_numbers(work.panels) + column_start(tile.members + term, tile.needed)
        if each <= term < data.drifts:
            shared = as_numbers(work.panels) + column_start(tile.members + term % each, tile.needed)
            for index in range(tile.members):
                applies = work.sites[SITE * index + LEVEL] == term // each
                column[LANES * index] = shared[LANES * index] if applies else 0.0
        elif term >= data.terms.size:
            position = term if term < each else term - data.drifts + each
            recorded = data.records + (COVARIATES + position - data.terms.size)
            origin = recorded[members[0] * data.width] if term < each and not data.prior else 0.0
            for index in range(tile.members):
                entry = recorded[members[index] * data.width] - origin
                column[LANES * index] = entry if abs(entry) > ROUNDING * abs(origin) else 0.0
        if term < data.drifts:
            largest = 0.0
            for index in range(tile.members):
                largest = max(largest, abs(column[LANES * index]))
            work.magnitudes[term] = largest
            column[LANES * (tile.members + term)] = -1.0 if data.prior else 0.0


@helper
def load_choices(
    choices: Pointer, counts: Pointer, lanes: int, tile: Tile, work: Workspace
) -> tuple[int, int]:
    """Locate each lane's own neighbours; return the most that a lane has, and their total."""
    most = length = 0
    for lane in range(lanes):
        most = max(most, counts[lane] - tile.shared)
    for lane in range(LANES):
        unshared = counts[lane] - tile.shared if lane < lanes else 0
        as_numbers(work.unshared)[lane] = unshared
        for slot in range(most):
            member = choices[length + slot] if slot < unshared else tile.members - 1
            work.rows[LANES * slot + lane] = LANES * member
            work.columns[LANES * slot + lane] = column_start(member, tile.needed)
        length += unshared
    return most, length


@helper
def fill_target_column(
    model: PackedModel,
    data: SampleRecords,
    batch: TargetRows,
    start: int,
    lanes: int,
    tile: Tile,
    work: Workspace,
) -> Vector:
    """Assemble the covariances and polynomials of eight targets; return their own variances."""
    load_lanes(batch.rows + start, batch.size, lanes, work.lanes)
    further = work.further
    for axis in range(further.size):
        along = batch.rows + ((AXES + data.drifts - data.terms.size + axis) * batch.size + start)
        for lane in range(LANES):
            as_numbers(further.lanes + axis)[lane] = along[min(lane, lanes - 1)]
    # With a constant in the drift any level will do, so a block takes that of its centre.
    work.lanes[LEVEL] = work.sites[LEVEL] if model.variables == 1 else model.sill / 2
    if model.sill == math.inf:
        anchors = min(tile.members, 1)
        extended_covariances(model, further, work.sites, anchors, work.lanes, work.column)
        work.lanes[LEVEL] = 3 * work.sites[LEVEL] - work.column[0]
    correlated = tile.members if batch.correlated else 0
    levelled = correlated if model.variables == 1 else 0
    for row in range(levelled):
        work.column[row] = work.lanes[LEVEL] + work.sites[SITE * row + LEVEL]
    for row in range(levelled, tile.height):
        work.column[row] = 0.0
    blocks, drift = batch.blocks, work.column + tile.members
    for node in range(blocks.points):
        offsets = blocks.offsets + (SITE * node * blocks.stride + start * blocks.step)
        point = (
            work.lanes[0] + as_vectors(offsets)[0],
            work.lanes[1] + as_vectors(offsets + blocks.stride)[0],
            work.lanes[2] + as_vectors(offsets + 2 * blocks.stride)[0],
        )
        share = as_vectors(offsets + SHARE * blocks.stride)[0]
        if further.size:  # all points of a block have its covariates
            subtract_extended(model, further, work.sites, correlated, point, share, work.column)
        elif model.variables == 1:
            subtract_semivariances(model, work.sites, correlated, point, share, work.column)
        else:  # the target is of the first variable, and as a block shares no nugget
            used, first = model.structures - (batch.nugget == 0), splat(0.0)
            add_cross_covariances(
                model, used, work.sites, correlated, point, first, share, work.column
            )
        add_polynomials(data.terms, work.frame, point, share, work.factors, drift)
    inner = blocks.inner + start * blocks.step
    even = model.polynomial[1] * as_vectors(inner + blocks.stride)[0]
    even += model.polynomial[3] * as_vectors(inner + 2 * blocks.stride)[0]
    return work.lanes[LEVEL] * 2.0 + batch.nugget - (as_vectors(inner)[0] + even)


@helper
def complete_target_column(
    variables: int,
    data: SampleRecords,
    batch: TargetRows,
    start: int,
    lanes: int,
    members: Pointer,
    coincident: Pointer,
    tile: Tile,
    work: Workspace,
) -> None:
    """Add the covariates of eight targets, and the nugget of those that lie on a sample."""
    for covariate in range(data.drifts // variables - data.terms.size):
        entry = work.column + (tile.members + data.terms.size + covariate)
        for lane in range(lanes):
            as_numbers(entry)[lane] = batch.rows[(AXES + covariate) * batch.size + start + lane]
        origin = data.records[members[0] * data.width + COVARIATES + covariate]
        entry[0] = centred(entry[0], 0.0 if data.prior else origin)
    for lane in range(lanes if batch.correlated else 0):
        for index in range(tile.members if coincident[start + lane] >= 0 else 0):
            if members[index] == coincident[start + lane]:
                as_numbers(work.column + index)[lane] += batch.nugget


@helper
def fill_systems(
    data: SampleRecords, unshared: int, variance: Vector, tile: Tile, work: Workspace
) -> None:
    """Gather what is left of eight targets' matrices once the shared members are eliminated."""
    panels, target = as_numbers(work.panels), unshared + data.drifts
    width = target + 1
    target_row = work.system + target * width
    for slot in range(unshared):
        row, columns = work.system + slot * width, work.columns + LANES * slot
        row[slot + 1] = 0.0  # read, though never used, with the diagonal
        for earlier in range(slot + 1):
            row[earlier] = gather(panels, columns, work.rows + LANES * earlier)
        target_row[slot] = gather(as_numbers(work.column), work.steps, work.rows + LANES * slot)
    for term in range(data.drifts):
        row = work.system + (unshared + term) * width
        column = panels + column_start(tile.members + term, tile.needed)
        for slot in range(unshared):
            row[slot] = gather(column, work.zeros, work.rows + LANES * slot)
        for earlier in range(term + 1):
            row[unshared + earlier] = column[LANES * (tile.members + earlier)]
        target_row[unshared + term] = work.column[tile.members + term]
    for index in range(tile.shared):
        entry = work.column[index]
        variance = multiply_subtract(entry * work.inverses[index], entry, variance)
    target_row[target] = variance
