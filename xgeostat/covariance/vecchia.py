"""Vecchia's approximation: each location is conditioned on the nearest of those before it.

They are taken from coarse to fine, so that the long distances are not lost. The neighbours are
found once, and each likelihood is then one run of the kriging solver.
"""

import functools
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.regularization import JITTER, TOLERANCE
from xgeostat.kernels.covariance import PackedModel
from xgeostat.kernels.kriging.drift import polynomial_terms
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
from xgeostat.kernels.search.tree import build_tree, curve_order
from xgeostat.models import Model
from xgeostat.models.packing import pack
from xgeostat.tiling.chunks import cores

_AT_ONCE = 2**14

Numbers = NDArray[np.int32]


def coarse_to_fine(count: int) -> Indices:
    """Order positions along the curve by their reversed bits: every prefix is spread evenly."""
    positions, reversed_bits = np.arange(count), np.zeros(count, np.int64)
    for bit in range(count.bit_length()):
        reversed_bits = reversed_bits << 1 | positions >> bit & 1
    return np.argsort(reversed_bits)


def ordered_neighbors(
    coordinates: Array, first: int, width: int, radius: float
) -> Iterator[tuple[Indices, Indices, Neighbors]]:
    """Yield some places in curve order, some targets among them, and their neighbours.

    The targets are the places from number `first` on. They go in stages, so that most of the places
    in a tree are earlier than its targets.
    """
    order, start = curve_order(coordinates), first
    while start < len(order):
        stop = max(start + start // 2, start + 4 * width)
        members = order[order < stop]
        tree, targets = (
            build_tree(coordinates.take(members, axis=1)),
            np.flatnonzero(members >= start),
        )
        for some in np.split(targets, range(_AT_ONCE, len(targets), _AT_ONCE)):
            lists = find_ordered_neighbors(tree, members, some, width, radius)
            yield members, some, share_lists(lists, len(members))
        start = stop


@dataclass(frozen=True)
class SparseFactor:
    """A row per location: its standardized error when it is kriged from its neighbours."""

    matrix: "scipy.sparse.csr_array"
    log_determinant: float

    def whiten(self, columns: Array) -> Array:
        """Multiply by the matrix."""
        return np.asarray(self.matrix @ columns)

    def solve(self, values: Array) -> Array:
        """Multiply by the inverse of the covariance."""
        return np.asarray(self.matrix.T @ (self.matrix @ values))


class _Piece(NamedTuple):
    #: Both number the locations in their own order.
    targets: Indices
    neighbors: Neighbors
    #: Its rows of the matrix.
    rows: slice


class Vecchia:
    """Works on each location's neighbours."""

    def __init__(
        self, coordinates: Array, dimensions: int, width: int, scaling: Array | None
    ) -> None:
        """Take places of shape (3, count) in curve order, and the matrix of the search's metric."""
        coordinates = coordinates - coordinates.mean(axis=1, keepdims=True)
        self._coordinates, self._dimensions, self._width = coordinates, dimensions, width
        order, self._pieces, first = coarse_to_fine(coordinates.shape[1]), list[_Piece](), 0
        scaled = (coordinates if scaling is None else scaling @ coordinates).take(order, axis=1)
        for members, targets, found in ordered_neighbors(scaled, 0, width, math.inf):
            numbers = order[members].astype(np.int32)
            used = numbers[found.members[: found.member_counts.sum()]]
            rows = slice(first, first := first + len(targets))
            found = found._replace(members=np.append(used, np.int32(0)))
            self._pieces.append(_Piece(order[members[targets]], found, rows))

    def factor(self, model: Model, errors: Array | float = 0.0) -> SparseFactor | None:
        """Add error variances to the model's. Return None if that is singular."""
        packed = pack(model, self._dimensions)
        packed = packed._replace(nugget=model.nugget + JITTER * model.total_sill)
        count, width = self._coordinates.shape[1], self._width + 1
        records = np.zeros((count, COVARIATES + 1))
        records[:, :ERROR], records[:, ERROR] = self._coordinates.T, errors
        entries, columns = np.zeros((count, width)), np.zeros((count, width), np.int32)
        fill = functools.partial(self._fill, packed, records, entries, columns)
        with ThreadPoolExecutor(cores()) as pool:
            if not all(pool.map(fill, reversed(self._pieces))):
                return None
        starts = np.arange(0, count * width + 1, width)
        matrix = scipy.sparse.csr_array((entries.ravel(), columns.ravel(), starts), (count, count))
        return SparseFactor(matrix, -2 * float(np.log(entries[:, 0]).sum()))

    def _fill(
        self, model: PackedModel, records: Array, entries: Array, columns: Numbers, piece: _Piece
    ) -> bool:
        data = SampleRecords(
            records.ravel(), records.shape[1], polynomial_terms(None, 3, False), 0, 1
        )
        coordinates, alone = (
            self._coordinates.take(piece.targets, axis=1),
            piece.neighbors.counts == 0,
        )
        batch = TargetRows(
            len(alone), coordinates.ravel(), pack_blocks(model, POINT), model.nugget, True
        )
        found = solve(model, data, piece.neighbors, batch, TOLERANCE, True)
        variances = np.where(alone, model.sill + model.nugget, found.variances)
        variances += records[piece.targets, ERROR]
        if not ((alone | (found.status == Status.SOLVED.value)) & (variances > 0)).all():
            return False
        used, own = slice(1, 1 + found.weights.width), variances**-0.5
        entries[piece.rows, 0], columns[piece.rows, 0] = own, piece.targets
        entries[piece.rows, used] = -own[:, None] * found.weights.values
        columns[piece.rows, used] = found.weights.samples
        return True
