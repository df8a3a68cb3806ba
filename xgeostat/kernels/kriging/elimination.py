"""Symmetric elimination (LDL' without pivoting), and back-substitution for the weights.

One matrix in panels: panel p holds columns 8p to 8p + 7, one vector per row, and only the
rows down to the diagonal are used. Eight matrices at once: each has one lane of every vector.
"""

from typing import NamedTuple

from xgeostat.kernels.compilation import ZERO, helper
from xgeostat.kernels.kriging.layout import SampleRecords, Tile, Workspace
from xgeostat.kernels.simd.pointer import Pointer, as_numbers
from xgeostat.kernels.simd.vector import LANES, Vector, multiply_subtract

#: Rows updated together, which hides the latency of the multiply-adds.
ROWS = 4


@helper
def column_start(column: int, height: int) -> int:
    """Return where a column starts among the numbers of the panels. Its rows lie 8 apart."""
    return (column >> 3) * height * LANES + (column & 7)


@helper
def substitute(
    multipliers: Pointer, height: int, pivots: int, column: Pointer, start: int, stop: int
) -> None:
    """Apply the first `pivots` eliminations to rows `start` to `stop` of eight columns."""
    for row in range(start, stop, ROWS):
        factors = as_numbers(multipliers) + column_start(row, height)
        a, b, c, d = column[row], column[row + 1], column[row + 2], column[row + 3]
        for pivot in range(min(row, pivots)):
            above, factor = column[pivot], factors + LANES * pivot
            a = multiply_subtract(factor[0], above, a)
            b = multiply_subtract(factor[1], above, b)
            c = multiply_subtract(factor[2], above, c)
            d = multiply_subtract(factor[3], above, d)
        factor = factors + LANES * row
        if row < pivots:
            b = multiply_subtract(factor[1], a, b)
            c = multiply_subtract(factor[2], a, c)
            d = multiply_subtract(factor[3], a, d)
        if row + 1 < pivots:
            c = multiply_subtract(factor[LANES + 2], b, c)
            d = multiply_subtract(factor[LANES + 3], b, d)
        if row + 2 < pivots:
            d = multiply_subtract(factor[2 * LANES + 3], c, d)
        column[row], column[row + 1], column[row + 2], column[row + 3] = a, b, c, d


@helper
def eliminate_panel(
    panels: Pointer,
    height: int,
    first: int,
    pivots: int,
    least: float,
    multipliers: Pointer,
    inverses: Pointer,
) -> bool:
    """Eliminate a matrix's first `pivots` unknowns from the panel that starts at column `first`.

    Take the panels in order. Each has `height` rows, which must be whole vectors. It fails on a
    pivot below `least`.
    """
    panel, scaled = panels + first // LANES * height, multipliers + first // LANES * height
    done = min(first, pivots)
    substitute(multipliers, height, done, panel, ZERO, min(first, height))
    for row in range(done):
        scaled[row] = panel[row] * inverses[row]
    substitute(multipliers, height, done, panel, first, min(first + LANES, height))
    for row in range(first, min(first + LANES, pivots)):
        above = panel[row]
        pivot = as_numbers(panel + row)[row - first]
        if not pivot > least:
            return False
        inverses[row] = 1 / pivot
        scaled[row] = above * inverses[row]
        for below in range(row + 1, first + LANES):
            factor = as_numbers(scaled + row)[below - first]
            panel[below] = multiply_subtract(factor, above, panel[below])
    return True


@helper
def update_column(
    system: Pointer, width: int, column: int, inverses: Pointer, scaled: Pointer
) -> Vector:
    """Apply all earlier eliminations to one column of eight matrices; return its pivot.

    Take the columns in order. An even column does most of the next one's work in the same pass,
    which halves the loads.
    """
    diagonal = system + (column * width + column)
    if column & 1:
        factor = diagonal[-1] * inverses[column - 1]
        for row in range(width - column):
            entry = diagonal + row * width
            entry[0] = multiply_subtract(factor, entry[-1], entry[0])
    elif column:
        following = min(column + 1, width - 1)
        for earlier in range(column):
            scaled[2 * earlier] = system[column * width + earlier] * inverses[earlier]
            scaled[2 * earlier + 1] = system[following * width + earlier] * inverses[earlier]
        for row in range(column, width, ROWS):
            _update_block(system + row * width, width - row - 1, width, column, following, scaled)
    return diagonal[0]


@helper
def _update_block(
    first: Pointer, below: int, width: int, left: int, right: int, scaled: Pointer
) -> None:
    """Update four rows of two columns. Past the edge the last one repeats, with the same result."""
    second, third = first + min(1, below) * width, first + min(2, below) * width
    fourth = first + min(3, below) * width
    a, b, c, d = first[left], second[left], third[left], fourth[left]
    e, f, g, h = first[right], second[right], third[right], fourth[right]
    for earlier in range(left):
        one, other = scaled[2 * earlier], scaled[2 * earlier + 1]
        p, q, r, s = first[earlier], second[earlier], third[earlier], fourth[earlier]
        a, e = multiply_subtract(one, p, a), multiply_subtract(other, p, e)
        b, f = multiply_subtract(one, q, b), multiply_subtract(other, q, f)
        c, g = multiply_subtract(one, r, c), multiply_subtract(other, r, g)
        d, h = multiply_subtract(one, s, d), multiply_subtract(other, s, h)
    first[left], second[left], third[left], fourth[left] = a, b, c, d
    first[right], second[right], third[right], fourth[right] = e, f, g, h


class Weights(NamedTuple):
    """Per target, a row of its neighbours and one of their weights. Spare entries stay 0."""

    #: The length of a row; 0 if no weights are wanted.
    width: int
    samples: Pointer
    values: Pointer


@helper
def weigh_unshared(drifts: int, unshared: int, tile: Tile, work: Workspace) -> None:
    """Put eight targets' weights of the unshared members, and their multipliers, in `column`."""
    width, column = unshared + drifts + 1, work.column
    solved = work.system + (width - 1) * width
    for unknown in range(width - 2, -1, -1):
        weight, row = solved[unknown] * work.lane_inverses[unknown], work.system + unknown * width
        solved[unknown] = weight
        for earlier in range(unknown):
            solved[earlier] = multiply_subtract(row[earlier], weight, solved[earlier])
    for member in range(tile.shared, tile.members):
        column[member] = 0.0
    for term in range(drifts):
        column[tile.members + term] = solved[unshared + term]
    for slot in range(unshared - 1, -1, -1):  # spare slots come last, and must be overwritten
        rows, weights = work.rows + LANES * slot, as_numbers(solved + slot)
        for lane in range(LANES):
            as_numbers(column)[rows[lane] + lane] = weights[lane]


@helper
def apply_weights(data: SampleRecords, tile: Tile, work: Workspace) -> None:
    """Complete the negated estimates at the end of `column`, which the shared members began."""
    unknowns = tile.members + data.drifts
    for row in range(unknowns, unknowns + data.values):
        values, negated = as_numbers(work.panels) + column_start(row, tile.needed), work.column[row]
        for unknown in range(tile.shared, unknowns):
            negated = multiply_subtract(values[LANES * unknown], work.column[unknown], negated)
        work.column[row] = negated


@helper
def weigh_shared(drifts: int, singly: bool, tile: Tile, work: Workspace) -> None:
    """Add the weights of the shared members to what `weigh_unshared` left. Estimates need none.

    Four rows at once are quicker, but round otherwise than rows that are taken `singly`. The Gibbs
    sampler would turn that last bit into other draws for the same seed.
    """
    column, unknowns = work.column, tile.members + drifts
    whole = 0 if singly else tile.shared // ROWS * ROWS
    _weigh_rows(whole, tile.shared, unknowns, tile, work)
    for row in range(whole - ROWS, -1, -ROWS):
        factors, inverses = as_numbers(work.multipliers + row), work.inverses + row
        a, b = column[row] * inverses[0], column[row + 1] * inverses[1]
        c, d = column[row + 2] * inverses[2], column[row + 3] * inverses[3]
        for later in range(row + ROWS, unknowns):
            weight, factor = column[later], factors + column_start(later, tile.needed)
            a = multiply_subtract(factor[0], weight, a)
            b = multiply_subtract(factor[LANES], weight, b)
            c = multiply_subtract(factor[2 * LANES], weight, c)
            d = multiply_subtract(factor[3 * LANES], weight, d)
        factor = factors + column_start(row, tile.needed)
        c = multiply_subtract(factor[2 * LANES + 3], d, c)
        b = multiply_subtract(factor[LANES + 2], c, multiply_subtract(factor[LANES + 3], d, b))
        a = multiply_subtract(factor[2], c, multiply_subtract(factor[3], d, a))
        a = multiply_subtract(factor[1], b, a)
        column[row], column[row + 1], column[row + 2], column[row + 3] = a, b, c, d


@helper
def _weigh_rows(first: int, last: int, unknowns: int, tile: Tile, work: Workspace) -> None:
    """Do what `weigh_shared` does for a few rows, one at a time."""
    column = work.column
    for row in range(last - 1, first - 1, -1):
        rest, factors = column[row] * work.inverses[row], as_numbers(work.multipliers + row)
        for later in range(row + 1, unknowns):
            rest = multiply_subtract(factors[column_start(later, tile.needed)], column[later], rest)
        column[row] = rest


@helper
def store_weights(
    members: Pointer, start: int, lanes: int, tile: Tile, work: Workspace, out: Weights
) -> None:
    """Copy out the weights in `column`."""
    for lane in range(lanes):
        first = (start + lane) * out.width
        for slot in range(tile.shared + int(as_numbers(work.unshared)[lane])):
            unshared = slot - tile.shared
            member = slot if unshared < 0 else work.rows[LANES * unshared + lane] // LANES
            out.samples[first + slot] = members[member]
            out.values[first + slot] = as_numbers(work.column + member)[lane]
