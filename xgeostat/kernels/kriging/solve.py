"""Kriging in moving neighbourhoods.

Every kind of kriging is one symmetric matrix::

    neighbours   K
    drift        F'   0
    target       c'   f'   c0
    values       Z'   0    0

Eliminating the neighbours and the drift leaves the variance in place of c0, and the negated
estimates below it; the unknowns beside F are the Lagrange multipliers. Another set of values is
just another row. A prior on the drift puts its negated
precision in place of the 0 beside F'.

The members that a whole tile shares are eliminated once. Each target then eliminates only
its few other neighbours, eight targets at a time, and applies their weights to what is left
of the values. So a further variable costs a target only one product per member.
"""

from typing import NamedTuple

import numpy as np

from xgeostat.kernels.compilation import ZERO, helper, kernel, run_stoppable
from xgeostat.kernels.covariance import LEVEL, PackedModel
from xgeostat.kernels.kriging.assembly import (
    complete_target_column,
    fill_panels,
    fill_systems,
    fill_target_column,
    load_choices,
    load_sites,
)
from xgeostat.kernels.kriging.coefficients import store_coefficients
from xgeostat.kernels.kriging.diagnostics import OF_WEIGHTS, sum_weights
from xgeostat.kernels.kriging.elimination import (
    Weights,
    apply_weights,
    eliminate_panel,
    store_weights,
    substitute,
    update_column,
    weigh_shared,
    weigh_unshared,
)
from xgeostat.kernels.kriging.layout import (
    SampleRecords,
    Status,
    TargetRows,
    Tile,
    Workspace,
    allocate_workspace,
)
from xgeostat.kernels.search.neighbors import Neighbors
from xgeostat.kernels.simd.pointer import Pointer, as_numbers, as_vectors, is_set, pointers
from xgeostat.kernels.simd.vector import ALL_LANES, LANES, bits, maximum, multiply_add, splat, where

_SOLVED = Status.SOLVED.value
_SINGULAR_COVARIANCE = Status.SINGULAR_COVARIANCE.value
_SINGULAR_DRIFT = Status.SINGULAR_DRIFT.value

#: A drift term is redundant if less than this share of it is independent of the earlier terms.
#: It is then left out, which is right only for a target whose own term is as dependent.
REDUNDANT = 1e-6
#: The rounding in a pivot, as a share of the term, where the earlier terms are independent.
_PIVOT_ROUNDING = 3e-14


class KernelSolution(NamedTuple):
    """Results by target; `estimates` has a row per variable. They mean nothing unless solved."""

    estimates: Pointer
    variances: Pointer
    status: Pointer
    weights: Weights
    #: So many rows of `sums`: none, or the diagnostics that come from the weights.
    summed: int
    sums: Pointer
    #: So many rows of `coefficients`: none, or one per term of the drift.
    terms: int = 0
    coefficients: Pointer = np.empty(0)


def solve(
    model: PackedModel,
    data: SampleRecords,
    neighbors: Neighbors,
    batch: TargetRows,
    tolerance: float,
    weighted: bool = False,
    diagnosed: bool = False,
    regressed: bool = False,
) -> KernelSolution:
    """Krige a batch of targets. Keep their weights if `weighted`, and sums of those if `diagnosed`.

    If `regressed`, keep the drift's coefficients too. A system is singular if a pivot falls below
    `tolerance` times the sill. An unbounded model needs a constant among the drift terms, and a
    generalized one the polynomials of its order.
    """
    count, most = batch.size, int(neighbors.counts.max(initial=1))
    width = most if weighted else 0
    weights = Weights(width, np.zeros(count * width, np.int32), np.zeros(count * width))
    results = np.empty(data.values * count), np.empty(count), np.empty(count, np.uint8)
    summed, terms = OF_WEIGHTS * diagnosed, data.drifts * regressed
    sums, coefficients = np.empty(summed * count), np.zeros(terms * count)
    out = KernelSolution(*results, weights, summed, sums, terms, coefficients)
    private = model._replace(polynomial=model.polynomial.copy())  # each tile writes to it
    work, unknowns = allocate_workspace(data, neighbors), most + data.drifts
    operations = count * unknowns * (unknowns**2 / 3 + 10 * batch.blocks.points + data.values)
    run_stoppable(operations, _solve, private, data, neighbors, batch, tolerance, work, out)
    return out._replace(
        estimates=out.estimates.reshape(data.values, count),
        weights=Weights(width, *(array.reshape(count, width) for array in weights[1:])),
        sums=sums.reshape(summed, count),
        coefficients=coefficients.reshape(terms, count),
    )


@kernel
def _solve(
    model: PackedModel,
    data: SampleRecords,
    neighbors: Neighbors,
    batch: TargetRows,
    tolerance: float,
    work: Workspace,
    out: KernelSolution,
    stop: Pointer,
) -> None:
    tiles = len(neighbors.sizes)
    model, data, neighbors = pointers(model), pointers(data), pointers(neighbors)
    batch, work, out, stop = pointers(batch), pointers(work), pointers(out), pointers(stop)
    members, choices, first = neighbors.members, neighbors.choices, 0
    for index in range(tiles):
        size, used = neighbors.sizes[index], neighbors.member_counts[index]
        rows = used + data.drifts + data.values
        height, needed = _in_vectors(rows), _in_vectors(used + data.drifts)
        tile = Tile(used, neighbors.shared_counts[index], height, needed)
        stable, least = False, 0.0
        if used:
            load_sites(model, data, members, tile, work)
            fill_panels(model, data, members, tile, work)
            sill = 2 * work.sites[LEVEL] if model.variables == 1 else _common_sill(model)
            least = tolerance * (sill + model.nugget)
            stable = _eliminate_shared(tile, least, work, stop)
        for start in range(first, first + size, LANES):
            if is_set(stop):
                return
            lanes = min(LANES, first + size - start)
            unshared, length = load_choices(choices, neighbors.counts + start, lanes, tile, work)
            choices = choices + length
            singular, biased = ALL_LANES, 0
            if stable:
                variance = fill_target_column(model, data, batch, start, lanes, tile, work)
                complete_target_column(
                    model.variables,
                    data,
                    batch,
                    start,
                    lanes,
                    members,
                    neighbors.coincident,
                    tile,
                    work,
                )
                for term in range(data.drifts):
                    work.target_terms[term] = work.column[used + term]
                substitute(work.multipliers, tile.needed, tile.shared, work.column, ZERO, rows)
                fill_systems(data, unshared, variance, tile, work)
                singular = _eliminate_neighbors(data, unshared, least, work, stop)
                biased = _eliminate_drift(data, unshared, tile.shared, work)
                if out.terms:
                    found = out.coefficients + start
                    store_coefficients(out.terms, unshared, lanes, tile, work, batch.size, found)
                weigh_unshared(data.drifts, unshared, tile, work)
                apply_weights(data, tile, work)
                if out.weights.width or out.summed:
                    weigh_shared(data.drifts, out.weights.width > 0, tile, work)
                    sum_weights(model, data, variance, tile, work)
                if out.weights.width:
                    store_weights(members, start, lanes, tile, work, out.weights)
            _store(data, unshared, singular, biased, tile, work, start, lanes, batch.size, out)
        members, first = members + used, first + size


@helper
def _common_sill(model: PackedModel) -> float:
    """Return the total sill of a coregionalization's variables, which are scaled to share it."""
    largest, size = 0.0, model.variables
    for variable in range(size):
        sill = 0.0
        for structure in range(model.structures):
            sill += model.crossed[size * (size * structure + variable) + variable]
        largest = max(largest, sill)
    return largest or 1.0


@helper
def _in_vectors(rows: int) -> int:
    return (rows + LANES - 1) // LANES * LANES


@helper
def _eliminate_shared(tile: Tile, least: float, work: Workspace, stop: Pointer) -> bool:
    """Eliminate the members that all targets share, and tell whether that succeeded."""
    for first in range(0, tile.height, LANES):
        if is_set(stop) or not eliminate_panel(
            work.panels, tile.needed, first, tile.shared, least, work.multipliers, work.inverses
        ):
            return False
    return True


@helper
def _eliminate_neighbors(
    data: SampleRecords, unshared: int, least: float, work: Workspace, stop: Pointer
) -> int:
    """Return the bits of the lanes whose covariances are singular."""
    width, singular = unshared + data.drifts + 1, 0
    for column in range(unshared):
        if is_set(stop):
            break
        pivot = update_column(work.system, width, column, work.lane_inverses, work.scaled)
        present = work.unshared[0] > column
        usable = present & (pivot > least)
        singular |= bits(present) ^ bits(usable)
        work.lane_inverses[column] = where(usable, 1.0 / pivot, 0.0)
    return singular


@helper
def _eliminate_drift(data: SampleRecords, unshared: int, shared: int, work: Workspace) -> int:
    """Finish the elimination; return the bits of the lanes that no weights leave unbiased."""
    width, biased = unshared + data.drifts + 1, 0
    free, least = work.unshared[0] + (shared + data.drifts * data.prior), splat(REDUNDANT**2)
    for column in range(unshared, width):
        pivot = update_column(work.system, width, column, work.lane_inverses, work.scaled)
        if column == width - 1:
            break
        whole = pivot
        for earlier in range(unshared, column):
            entry = work.system[column * width + earlier]
            whole = multiply_add(entry * work.lane_inverses[earlier], entry, whole)
        usable = (pivot < whole * least) & (free > 0.0)
        inverse = where(usable, 1.0 / pivot, 0.0)
        work.lane_inverses[column] = inverse
        free, least = (
            where(usable, free - 1.0, free),
            maximum(whole * inverse * _PIVOT_ROUNDING, least),
        )
        bias = work.system[(width - 1) * width + column]
        negligible = (REDUNDANT * work.magnitudes[column - unshared]) ** 2
        biased |= ~(bits(usable) | bits(bias * bias <= negligible))
    return biased


@helper
def _store(
    data: SampleRecords,
    unshared: int,
    singular: int,
    biased: int,
    tile: Tile,
    work: Workspace,
    start: int,
    lanes: int,
    count: int,
    out: KernelSolution,
) -> None:
    width = unshared + data.drifts + 1
    corner = work.system + (width * width - 1)
    corner[0] = maximum(corner[0], 0.0)
    for lane in range(lanes):
        out.variances[start + lane] = as_numbers(corner)[lane]
        status = _SINGULAR_DRIFT if biased >> lane & 1 else _SOLVED
        out.status[start + lane] = _SINGULAR_COVARIANCE if singular >> lane & 1 else status
        for row in range(out.summed):
            out.sums[row * count + start + lane] = as_numbers(work.sums + row)[lane]
    for value in range(data.values):
        negated = work.column + (tile.members + data.drifts + value)
        estimates = out.estimates + (value * count + start)
        if lanes == LANES:
            as_vectors(estimates)[0] = 0.0 - negated[0]
        for lane in range(lanes % LANES):
            estimates[lane] = 0.0 - as_numbers(negated)[lane]
