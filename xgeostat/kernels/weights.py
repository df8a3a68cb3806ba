"""Kriging weights, by back-substitution through what the solver has eliminated."""

from typing import NamedTuple

from xgeostat.kernels.compilation import helper
from xgeostat.kernels.elimination import column_start
from xgeostat.kernels.pointer import Pointer, as_numbers
from xgeostat.kernels.vector import LANES, multiply_subtract
from xgeostat.kernels.workspace import Tile, Workspace


class Weights(NamedTuple):
    """Per target, a row of its neighbours and one of their weights. Spare entries stay 0."""

    #: The length of a row; 0 if no weights are wanted.
    width: int
    samples: Pointer
    values: Pointer


@helper
def back_substitute(drifts: int, own: int, tile: Tile, work: Workspace) -> None:
    """Leave the weight of each member, for eight targets, in `work.column`."""
    width, solved, column = own + drifts + 1, work.scaled, work.column
    for unknown in range(width - 2, -1, -1):
        rest = work.system[(width - 1) * width + unknown]
        for later in range(unknown + 1, width - 1):
            rest = multiply_subtract(work.system[later * width + unknown], solved[later], rest)
        solved[unknown] = rest * work.lane_inverses[unknown]
    for row in range(tile.shared, tile.members + drifts):
        column[row] = 0.0
    for term in range(drifts):
        column[tile.members + term] = solved[own + term]
    for index in range(LANES * own):
        as_numbers(column)[work.rows[index] + index % LANES] += as_numbers(solved)[index]
    for row in range(tile.shared - 1, -1, -1):
        rest, factors = column[row] * work.inverses[row], as_numbers(work.multipliers + row)
        for later in range(row + 1, tile.members + drifts):
            rest = multiply_subtract(factors[column_start(later, tile.height)], column[later], rest)
        column[row] = rest


@helper
def store_weights(
    members: Pointer, start: int, lanes: int, tile: Tile, work: Workspace, out: Weights
) -> None:
    """Copy out what `back_substitute` left."""
    for lane in range(lanes):
        first = (start + lane) * out.width
        for slot in range(tile.shared + int(as_numbers(work.own)[lane])):
            own = slot - tile.shared
            member = slot if own < 0 else work.rows[LANES * own + lane] // LANES
            out.samples[first + slot] = members[member]
            out.values[first + slot] = as_numbers(work.column + member)[lane]
