"""Kriging weights and estimates, by back-substitution through what the solver has eliminated."""

from typing import NamedTuple

from xgeostat.kernels.compilation import helper
from xgeostat.kernels.elimination import column_start
from xgeostat.kernels.pointer import Pointer, as_numbers
from xgeostat.kernels.vector import LANES, multiply_subtract
from xgeostat.kernels.workspace import Data, Tile, Workspace


class Weights(NamedTuple):
    """Per target, a row of its neighbours and one of their weights. Spare entries stay 0."""

    #: The length of a row; 0 if no weights are wanted.
    width: int
    samples: Pointer
    values: Pointer


@helper
def weigh_own(drifts: int, own: int, tile: Tile, work: Workspace) -> None:
    """Put eight targets' weights of the unshared members, and their multipliers, in `column`."""
    width, column = own + drifts + 1, work.column
    solved = work.system + (width - 1) * width
    for unknown in range(width - 2, -1, -1):
        weight, row = solved[unknown] * work.lane_inverses[unknown], work.system + unknown * width
        solved[unknown] = weight
        for earlier in range(unknown):
            solved[earlier] = multiply_subtract(row[earlier], weight, solved[earlier])
    for member in range(tile.shared, tile.members):
        column[member] = 0.0
    for term in range(drifts):
        column[tile.members + term] = solved[own + term]
    for slot in range(own - 1, -1, -1):  # a lane's spare slots come last, and must be overwritten
        rows, weights = work.rows + LANES * slot, as_numbers(solved + slot)
        for lane in range(LANES):
            as_numbers(column)[rows[lane] + lane] = weights[lane]


@helper
def apply_weights(data: Data, tile: Tile, work: Workspace) -> None:
    """Complete the negated estimates at the end of `column`, which the shared members began."""
    unknowns = tile.members + data.drifts
    for row in range(unknowns, unknowns + data.values):
        values, negated = as_numbers(work.panels) + column_start(row, tile.height), work.column[row]
        for unknown in range(tile.shared, unknowns):
            negated = multiply_subtract(values[LANES * unknown], work.column[unknown], negated)
        work.column[row] = negated


@helper
def weigh_shared(drifts: int, tile: Tile, work: Workspace) -> None:
    """Add the weights of the shared members to what `weigh_own` left. Estimates need none."""
    column = work.column
    for row in range(tile.shared - 1, -1, -1):
        rest, factors = column[row] * work.inverses[row], as_numbers(work.multipliers + row)
        for later in range(row + 1, tile.members + drifts):
            rest = multiply_subtract(factors[column_start(later, tile.height)], column[later], rest)
        column[row] = rest


@helper
def store_weights(
    members: Pointer, start: int, lanes: int, tile: Tile, work: Workspace, out: Weights
) -> None:
    """Copy out the weights in `column`."""
    for lane in range(lanes):
        first = (start + lane) * out.width
        for slot in range(tile.shared + int(as_numbers(work.own)[lane])):
            own = slot - tile.shared
            member = slot if own < 0 else work.rows[LANES * own + lane] // LANES
            out.samples[first + slot] = members[member]
            out.values[first + slot] = as_numbers(work.column + member)[lane]
