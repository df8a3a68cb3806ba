"""From a chunk of targets to its results, batch by batch."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.covariance.search import SearchMetric
from xgeostat.covariance.system import Origins
from xgeostat.data.blocks import Blocks
from xgeostat.data.covariates import Covariate
from xgeostat.data.results import Output
from xgeostat.data.space import Coordinates
from xgeostat.data.targets import Locator
from xgeostat.kernels.kriging.layout import Status
from xgeostat.kernels.search.tree import AXES
from xgeostat.kriging.outputs.values import blank
from xgeostat.labels.variables import is_missing
from xgeostat.tiling.graph import Arrays, Fields, flattened

#: The most points of blocks, or weights, that a batch holds.
_BATCH_SIZE = 2**18


@dataclass(frozen=True)
class Layout:
    """How targets are laid out, and what is wanted of them."""

    locator: Locator
    blocks: Blocks | None
    outputs: Mapping[str, Output]


class BatchPredictor(Protocol):
    """Kriges batches of targets."""

    @property
    def batch(self) -> int:
        """How many targets to take at once."""

    @property
    def fields(self) -> tuple[Covariate, ...]:
        """What a target must have."""

    @property
    def metric(self) -> SearchMetric:
        """That of the search."""

    @property
    def origins(self) -> Origins | None:
        """Where the samples came from, if their weights are wanted."""

    def estimate(self, coordinates: Array, fields: Fields, blocks: Array | None) -> Arrays:
        """Krige places of shape (3, count)."""


Kind = TypeVar("Kind", bound=BatchPredictor)


@dataclass(frozen=True)
class ChunkPredictor(Generic[Kind]):
    """Kriges chunks."""

    predictor: Kind
    layout: Layout

    def predict(self, coordinates: Coordinates, fields: Fields, wanted: Flags) -> Arrays:
        """Return arrays that end in the shape of `wanted`, over which the inputs broadcast."""
        arrays = {
            name: np.full((*output.leading, wanted.size), blank(name), output.dtype)
            for name, output in self.layout.outputs.items()
        }
        if wanted.any():
            flat = flattened(fields, wanted.shape)
            xyz = self.layout.locator(coordinates).reshape(AXES, -1)
            self._fill(arrays, xyz, flat, self._usable(arrays, xyz, flat, wanted))
        return {
            name: array.reshape(*array.shape[:-1], *wanted.shape) for name, array in arrays.items()
        }

    def _usable(self, arrays: Arrays, coordinates: Array, fields: Fields, wanted: Flags) -> Flags:
        """Leave out the targets that cannot be projected, or that lack a covariate."""
        usable = wanted.ravel()
        if self.layout.locator.projection:
            usable = usable & ~np.isnan(coordinates).any(axis=0)
        for field in self.predictor.fields:
            lacking = usable & is_missing(fields[field])
            usable = usable & ~lacking
            if "status" in arrays:
                arrays["status"][lacking] = Status.MISSING_COVARIATE
        return usable.reshape(wanted.shape)

    def _fill(self, arrays: Arrays, coordinates: Array, fields: Fields, wanted: Flags) -> None:
        blocks, origins = self.layout.blocks, self.predictor.origins
        order = self.predictor.metric.target_order(coordinates, wanted)
        each = max(blocks.points_each if blocks else 1, len(origins.rows) if origins else 1)
        batch = max(min(self.predictor.batch, _BATCH_SIZE >> (each - 1).bit_length()), 1)
        for first in range(0, len(order), batch):
            cells = order[first : first + batch]
            here = coordinates.take(cells, axis=1)
            own = {key: field[cells] for key, field in fields.items()}
            offsets = blocks.offsets(here, own, self.layout.locator) if blocks else None
            found = self.predictor.estimate(here, own, offsets)
            for name, array in arrays.items():
                if name == "weights" and origins:
                    rows, records, shares = origins
                    array[:, cells] = 0 * found["variance"]
                    array[rows[:, None], cells] = shares[:, None] * found[name][records]
                else:
                    _scatter(array, cells, found[name])


def _scatter(array: NDArray[Any], cells: Indices, values: NDArray[Any]) -> None:
    """Go row by row, which NumPy does several times faster than all rows at once.

    An array of one row takes the first of several, which are then all the same.
    """
    for row, found in zip(np.atleast_2d(array), np.atleast_2d(values), strict=array.ndim > 1):
        row[cells] = found
