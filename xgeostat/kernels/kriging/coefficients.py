"""The coefficients of the drift in each target's neighbourhood, from its eliminated system."""

import math

from xgeostat.kernels.compilation import helper
from xgeostat.kernels.kriging.elimination import column_start
from xgeostat.kernels.kriging.layout import Tile, Workspace
from xgeostat.kernels.simd.pointer import Pointer, as_numbers, gather
from xgeostat.kernels.simd.vector import LANES, multiply_subtract, splat


@helper
def store_coefficients(
    drifts: int, unshared: int, lanes: int, tile: Tile, work: Workspace, count: int, out: Pointer
) -> None:
    """Write the first values' coefficients for eight targets, into rows of length `count`.

    With the values in place of the target's column, the unknowns beside F are the generalized
    least-squares coefficients. They are of the tile's own terms, and NaN for one that was dropped.
    """
    unknowns, solved = unshared + drifts, work.scaled
    values = as_numbers(work.panels) + column_start(tile.members + drifts, tile.needed)
    for unknown in range(unknowns):
        if unknown < unshared:
            rest = gather(values, work.zeros, work.rows + LANES * unknown)
        else:
            rest = splat(values[LANES * (tile.members + unknown - unshared)])
        row = work.system + unknown * (unknowns + 1)
        for earlier in range(unknown):
            rest = multiply_subtract(row[earlier], solved[earlier], rest)
        solved[unknown] = rest * work.lane_inverses[unknown]
    for unknown in range(unknowns - 1, unshared - 1, -1):
        row = work.system + unknown * (unknowns + 1)
        for earlier in range(unshared, unknown):
            factor = row[earlier] * work.lane_inverses[earlier]
            solved[earlier] = multiply_subtract(factor, solved[unknown], solved[earlier])
        for lane in range(lanes):
            kept = as_numbers(work.lane_inverses + unknown)[lane] != 0
            found = as_numbers(solved + unknown)[lane] if kept else math.nan
            out[(unknown - unshared) * count + lane] = found
