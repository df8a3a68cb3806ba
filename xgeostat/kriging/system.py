"""The kriging problem, assembled once for both kinds of neighbourhood."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.assembly import Data
from xgeostat.kernels.covariance import PackedModel
from xgeostat.kernels.tree import AXES
from xgeostat.kriging.index import Index, build_index
from xgeostat.kriging.neighborhood import DEFAULT_NEIGHBORS, Neighborhood
from xgeostat.models import Model
from xgeostat.models.packing import pack, search_scaling, support
from xgeostat.spatial.samples import Samples

#: A pivot below this share of the sill is mostly rounding error.
TOLERANCE = 1e-11


@dataclass(frozen=True)
class System:
    """Samples, drift and model, in the kernels' terms."""

    index: Index
    dimensions: int
    #: A row per sample, in the index's order: x, y, z, the drift terms, then values - offsets.
    records: NDArray[np.float64]
    drifts: int
    #: A column per variable, in the same order.
    values: NDArray[np.float64]
    #: Per variable, the number in its range nearest to 0. Kriging what is left returns a constant
    #: field, and the zeros of a dry region, without rounding.
    offsets: NDArray[np.float64]
    model: PackedModel
    #: The distance beyond which the covariance is 0.
    support: float
    #: The sill or, for an unbounded model, the semivariance across a usual neighbourhood.
    sill: float
    neighborhood: Neighborhood

    @property
    def coordinates(self) -> NDArray[np.float64]:
        """The samples' places, of shape (count, 3)."""
        return self.records[:, :AXES]

    @property
    def data(self) -> Data:
        """The samples as the solver reads them."""
        return Data(self.records.ravel(), self.drifts, self.values.shape[1])

    def target_rows(self, places: NDArray[np.float64]) -> NDArray[np.float64]:
        """Append the drift terms to places of shape (3, count)."""
        return np.concatenate([places, _drift(places)])

    def regularized(self, share: float) -> "System":
        """Return the system with a share of the sill added to its nugget."""
        return replace(
            self, model=self.model._replace(nugget=self.model.nugget + share * self.sill)
        )


def assemble(samples: Samples, model: Model, neighborhood: Neighborhood) -> System:
    """Set up ordinary kriging of what `distinct_samples` returned."""
    scaling = None if neighborhood.isotropic else search_scaling(model)
    index, order = build_index(samples.coordinates, scaling)
    drift = _drift(samples.coordinates)
    values = samples.values[:, None]
    offsets = np.clip(0, values.min(axis=0), values.max(axis=0))
    records = np.column_stack([*samples.coordinates, *drift, values - offsets])
    return System(
        index=index,
        dimensions=samples.dimensions,
        records=np.ascontiguousarray(records[order]),
        drifts=len(drift),
        values=values[order],
        offsets=offsets,
        model=pack(model),
        support=support(model),
        sill=_local_sill(model, samples, index.tree.diagonal),
        neighborhood=neighborhood,
    )


def _drift(places: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return a row per drift term. Ordinary kriging has one: the unknown constant mean."""
    return np.ones((1, places.shape[1]))


def _local_sill(model: Model, samples: Samples, diagonal: float) -> float:
    if model.total_sill < math.inf:
        return model.total_sill
    share = min(DEFAULT_NEIGHBORS / len(samples), 1) ** (1 / samples.dimensions)
    return float(np.max(model(*np.eye(samples.dimensions) * (share * diagonal or 1))))
