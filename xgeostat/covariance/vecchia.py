"""Vecchia's approximation: each location is conditioned on its nearest earlier neighbours.

`ordered_neighbors` finds those along a path, and `condition` kriges each location from them. The
weights and the conditional variances are the steps of a sequential simulation, and the rows of a
sparse factor of the precision matrix, which serves likelihoods and the Gibbs sampler.
"""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.covariance.cholesky import cholesky, structured_covariances
from xgeostat.covariance.extension import further_coordinates
from xgeostat.covariance.regularization import JITTER, TOLERANCE
from xgeostat.data.samples import Columns
from xgeostat.drift.terms import polynomial_terms
from xgeostat.kernels.covariance import PackedModel
from xgeostat.kernels.kriging.drift import Terms
from xgeostat.kernels.kriging.layout import (
    COVARIATES,
    ERROR,
    POINT,
    SampleRecords,
    Status,
    TargetRows,
    pack_blocks,
)
from xgeostat.kernels.kriging.solve import solve
from xgeostat.kernels.search.neighbors import Neighbors, share_lists
from xgeostat.kernels.search.ordered_neighbors import find_ordered_neighbors
from xgeostat.kernels.search.tree import AXES, build_tree, curve_order
from xgeostat.models import Model
from xgeostat.models.packing import pack
from xgeostat.tiling.chunks import cores

_AT_ONCE = 2**14


def coarse_to_fine(count: int) -> Indices:
    """Order positions along the curve by their reversed bits: every prefix is spread evenly."""
    positions, reversed_bits = np.arange(count), np.zeros(count, np.int64)
    for bit in range(count.bit_length()):
        reversed_bits = reversed_bits << 1 | positions >> bit & 1
    return np.argsort(reversed_bits)


class OrderedBatch(NamedTuple):
    """Some locations of a path, with their nearest earlier neighbours."""

    targets: Indices
    neighbors: Neighbors
    #: All the locations that were searched, in curve order.
    searched: NDArray[np.int32]


def ordered_neighbors(
    coordinates: Array, path: Indices, first: int, width: int, radius: float = math.inf
) -> Iterator[OrderedBatch]:
    """Find up to `width` earlier neighbours for the locations of a path from step `first` on.

    The path is taken in stages, so that most locations in a tree are earlier than its targets.
    """
    if first >= len(path):
        return
    coordinates = coordinates.take(path, axis=1)
    curve, start = curve_order(coordinates), first
    while start < len(path):
        stop = max(start + start // 2, start + 4 * width)
        steps = curve[curve < stop]
        tree, searched = build_tree(coordinates.take(steps, axis=1)), path[steps].astype(np.int32)
        new = np.flatnonzero(steps >= start)
        for targets in np.split(new, range(_AT_ONCE, len(new), _AT_ONCE)):
            lists = find_ordered_neighbors(tree, steps, targets, width, radius)
            found = share_lists(lists, len(steps))
            members = np.append(searched[found.members[: found.member_counts.sum()]], np.int32(0))
            yield OrderedBatch(path[steps[targets]], found._replace(members=members), searched)
        start = stop


def location_records(
    coordinates: Array, terms: Terms, errors: Array | float = 0.0
) -> SampleRecords:
    """Lay out rows of x, y, z and any further axes, and error variances, for `condition`."""
    further = len(coordinates) - AXES
    records = np.zeros((coordinates.shape[1], width := COVARIATES + 1 + further))
    records[:, :ERROR], records[:, ERROR] = coordinates[:AXES].T, errors
    records[:, width - further :] = coordinates[AXES:].T
    return SampleRecords(records.ravel(), width, terms, terms.size, 1, further_axes=further)


class Conditionals(NamedTuple):
    """A row per target: its neighbours, their kriging weights, and its conditional variance."""

    neighbors: NDArray[np.int32]
    weights: Array
    variances: Array
    #: False, with weights of 0, for a target that has no neighbours or a singular system.
    solved: Flags


def condition(
    model: PackedModel, nuggets: Iterable[float], data: SampleRecords, batch: OrderedBatch
) -> Conditionals:
    """Krige each target from its neighbours, with the first nugget that its system can take."""
    counts, records = batch.neighbors.counts, data.records.reshape(-1, data.width)[batch.targets]
    axes = np.r_[:AXES, data.width - data.further_axes : data.width]
    rows, blocks = records.T[axes].ravel(), pack_blocks(model, POINT)
    shape = len(counts), int(counts.max(initial=1))
    neighbors, weights, variances = np.zeros(shape, np.int32), np.zeros(shape), np.zeros(shape[0])
    pending = counts > 0
    for nugget in nuggets:
        model = model._replace(nugget=nugget)
        targets = TargetRows(len(counts), rows, blocks, nugget, True)
        found = solve(model, data, batch.neighbors, targets, TOLERANCE, True)
        solved = pending & (found.status == Status.SOLVED.value)
        if solved.all():  # the usual case, which needs no copies
            return Conditionals(*found.weights[1:], found.variances, solved)
        neighbors[solved], weights[solved] = (array[solved] for array in found.weights[1:])
        variances[solved], pending = found.variances[solved], pending & ~solved
        if not pending.any():
            break
    return Conditionals(neighbors, weights, variances, (counts > 0) & ~pending)


@dataclass(frozen=True)
class SparseFactor:
    """A sparse `Factor`, with a row per location: its standardized error given its neighbours."""

    matrix: "scipy.sparse.csr_array"
    log_determinant: float

    def whiten(self, columns: Array) -> Array:
        """Turn columns with this covariance into independent standard normals."""
        return np.asarray(self.matrix @ columns)

    def solve(self, values: Array) -> Array:
        """Multiply by the inverse of the covariance matrix."""
        return np.asarray(self.matrix.T @ (self.matrix @ values))


class Vecchia:
    """Factors the covariance matrices of fixed locations, whose neighbours are found once.

    The path runs from coarse to fine, so that the long distances are not lost.
    """

    def __init__(
        self,
        coordinates: Array,
        width: int,
        scaling: Array | None,
        exact: int = 0,
        columns: Columns | None = None,
    ) -> None:
        """Take coordinates of shape (3, count) in curve order, and the search's anisotropy.

        The first `exact` locations of the path are conditioned on all earlier ones. The `columns`
        hold any covariates that are axes of the models, which the search ignores.
        """
        self._columns = columns or {}
        coordinates = coordinates - coordinates.mean(axis=1, keepdims=True)
        path = coarse_to_fine(coordinates.shape[1])
        scaled = coordinates if scaling is None else scaling @ coordinates
        self._coordinates, self._width, self._exact = coordinates, width, path[:exact]
        self._batches = list(ordered_neighbors(scaled, path, exact, width))

    def factor(self, model: Model, errors: Array | float = 0.0) -> SparseFactor | None:
        """Factor a model's covariances plus error variances, or return None if singular."""
        return self.factor_with_nugget(model, model.nugget + JITTER * model.total_sill, errors)

    def factor_with_nugget(
        self, model: Model, nugget: float, errors: Array | float = 0.0
    ) -> SparseFactor | None:
        """Factor a model's covariances with exactly this nugget in place of the model's."""
        packed = pack(model._spatial)._replace(nugget=nugget)
        errors = np.broadcast_to(errors, self._coordinates.shape[1])
        further = further_coordinates(model._further_axes, self._columns, len(errors))
        coordinates = np.vstack([self._coordinates, further])
        rows = self._approximate_rows(packed, coordinates, errors)
        if not (rows and len(self._exact)):
            return rows
        if (first := self._exact_rows(packed, coordinates, errors)) is None:
            return None
        matrix = scipy.sparse.vstack([first.matrix, rows.matrix])
        return SparseFactor(matrix, first.log_determinant + rows.log_determinant)

    def _exact_rows(
        self, model: PackedModel, coordinates: Array, errors: Array
    ) -> SparseFactor | None:
        """Condition the first locations on all earlier ones: one inversion is the fastest way."""
        matrix = structured_covariances(model, coordinates[:, self._exact])
        np.einsum("ii->i", matrix)[:] += model.nugget + errors[self._exact]
        if (factor := cholesky(matrix)) is None:
            return None
        entries = factor.whiten(np.eye(len(matrix)))
        columns = np.broadcast_to(self._exact, entries.shape)
        return SparseFactor(self._sparse(entries, columns), factor.log_determinant)

    def _approximate_rows(
        self, model: PackedModel, coordinates: Array, errors: Array
    ) -> SparseFactor | None:
        data = location_records(coordinates, polynomial_terms(None, 3, False), errors)
        starts = np.cumsum([0, *(len(batch.targets) for batch in self._batches)])
        shape = starts[-1], 1 + self._width
        entries, columns = np.zeros(shape), np.zeros(shape, np.int32)

        def fill(number: int) -> bool:
            """Write a batch's rows, and tell whether its systems were regular."""
            batch, rows = self._batches[number], slice(starts[number], starts[number + 1])
            found = condition(model, [model.nugget], data, batch)
            alone = batch.neighbors.counts == 0
            variances = np.where(alone, model.sill + model.nugget, found.variances)
            variances += errors[batch.targets]
            if not ((alone | found.solved) & (variances > 0)).all():
                return False
            used = slice(1, 1 + found.weights.shape[1])
            entries[rows, 0], columns[rows, 0] = variances**-0.5, batch.targets
            entries[rows, used] = -entries[rows, :1] * found.weights
            columns[rows, used] = found.neighbors
            return True

        with ThreadPoolExecutor(cores()) as pool:
            if not all(pool.map(fill, reversed(range(len(self._batches))))):  # the largest first
                return None
        return SparseFactor(self._sparse(entries, columns), -2 * float(np.log(entries[:, 0]).sum()))

    def _sparse(self, entries: Array, columns: NDArray[np.integer]) -> "scipy.sparse.csr_array":
        starts = np.arange(0, entries.size + 1, entries.shape[1])
        shape = len(entries), self._coordinates.shape[1]
        return scipy.sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape)
