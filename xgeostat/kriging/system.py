"""The kriging problem, assembled once for both kinds of neighbourhood."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.covariance import PackedModel
from xgeostat.kernels.drift import Terms
from xgeostat.kernels.tree import AXES
from xgeostat.kernels.workspace import COVARIATES, ERROR, Data
from xgeostat.kriging.index import Index, build_index, index_in
from xgeostat.kriging.merging import Merger, merger_of
from xgeostat.kriging.neighborhood import DEFAULT_NEIGHBORS, Neighborhood
from xgeostat.models import Model
from xgeostat.models.packing import pack, support
from xgeostat.spatial.samples import Samples

#: A pivot below this share of the sill is mostly rounding error.
TOLERANCE = 1e-11
#: The key of the group numbers among the samples' columns.
GROUPS = "group"


class Variables(NamedTuple):
    """What is kriged, as rows with an entry per sample."""

    values: NDArray[np.float64]
    #: Like `values`, if the mean is known.
    means: NDArray[np.float64] | None
    covariates: NDArray[np.float64]
    #: As in `Data`.
    prior: bool = False

    def pick(self, rows: list[int], samples: NDArray[np.intp] | slice) -> "Variables":
        """Return some of the variables at some of the samples."""
        means = None if self.means is None else self.means[rows][:, samples]
        return Variables(
            self.values[rows][:, samples], means, self.covariates[:, samples], self.prior
        )

    def less_means(self) -> NDArray[np.float64]:
        """Return the values, less the means if those are known."""
        return self.values - (0 if self.means is None else self.means)

    def centred(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the offsets that `System` describes, and the values less those and the means."""
        values, means = self.values, self.means
        offsets = np.clip(0, values.min(axis=1), values.max(axis=1)) * (means is None)
        return offsets, values - (offsets[:, None] if means is None else means)

    def merged(self, merger: Merger) -> "Variables":
        """Return the variables with one sample per location."""
        means = None if self.means is None else merger.average(self.means)
        covariates = merger.average(self.covariates)
        return Variables(merger.average(self.values), means, covariates, self.prior)


@dataclass(frozen=True)
class System:
    """Samples, drift and model, in the kernels' terms."""

    index: Index
    #: How many rows of the coordinates are in use.
    dimensions: int
    #: A row per location, in the index's order, as `Data` describes.
    records: NDArray[np.float64]
    terms: Terms
    #: In the same order. The records hold the values less the means and the offsets.
    variables: Variables
    #: Per variable of unknown mean, the number in its range nearest to 0. Kriging what is left
    #: returns a constant field, and the zeros of a dry region, without rounding.
    offsets: NDArray[np.float64]
    model: PackedModel
    #: The distance beyond which the covariance is 0.
    support: float
    #: The sill or, for an unbounded model, the semivariance across a usual neighbourhood.
    sill: float
    min_points: int

    @property
    def coordinates(self) -> NDArray[np.float64]:
        """The samples' places, of shape (count, 3)."""
        return self.records[:, :AXES]

    @property
    def errors(self) -> NDArray[np.float64]:
        """The samples' error variances."""
        return self.records[:, ERROR]

    @property
    def kriged(self) -> NDArray[np.float64]:
        """What the solvers krige, with a column per variable."""
        return self.records[:, COVARIATES + len(self.variables.covariates) :]

    @property
    def data(self) -> Data:
        """The samples as the solver reads them."""
        drifts = self.terms.size + len(self.variables.covariates)
        width, values = self.records.shape[1], len(self.variables.values)
        return Data(self.records.ravel(), width, self.terms, drifts, values, self.variables.prior)

    def with_values(self, values: NDArray[np.float64]) -> "System":
        """Return the system for other rows of values, which share its one mean if it has one."""
        means = self.variables.means
        variables = self.variables._replace(
            values=values, means=None if means is None else means[:1]
        )
        offsets, kriged = variables.centred()
        records = np.hstack([self.records[:, : -self.kriged.shape[1]], kriged.T])
        return replace(self, records=records, variables=variables, offsets=offsets)

    def among(self, samples: Samples, variables: Variables, neighborhood: Neighborhood) -> "System":
        """Return the system of other samples in curve order, which searches and solves alike."""
        (merger, places, groups), like = locate(samples), self.index
        gauge = like.metric, like.coincidence, like.coincident_reach
        index, order = index_in(gauge, places, groups, samples, neighborhood)
        records, variables, offsets = _make_records(places, variables, merger, order)
        return replace(self, index=index, records=records, variables=variables, offsets=offsets)

    def regularized(self, share: float) -> "System":
        """Return the system with a share of the sill added to its nugget."""
        return replace(
            self, model=self.model._replace(nugget=self.model.nugget + share * self.sill)
        )


class Origins(NamedTuple):
    """Per sample: its row in the data, its record in a system, and its share of that record."""

    rows: NDArray[np.intp]
    records: NDArray[np.intp]
    shares: NDArray[np.float64]


def assemble(
    samples: Samples, variables: Variables, terms: Terms, model: Model, neighborhood: Neighborhood
) -> tuple[System, Origins]:
    """Set up the kriging of samples in curve order."""
    merger, places, groups = locate(samples)
    index, order = build_index(places, groups, samples, model, neighborhood)
    records, variables, offsets = _make_records(places, variables, merger, order)
    system = System(
        index=index,
        dimensions=samples.cartesian_dimensions,
        records=records,
        terms=terms,
        variables=variables,
        offsets=offsets,
        model=pack(model, samples.cartesian_dimensions),
        support=support(model),
        sill=local_sill(model, samples.dimensions, places),
        min_points=neighborhood.min_points,
    )
    numbers = merger.locations if isinstance(order, slice) else np.argsort(order)[merger.locations]
    return system, Origins(samples.rows, numbers, merger.shares)


def locate(samples: Samples) -> tuple[Merger, NDArray[np.float64], NDArray[np.intp]]:
    """Return what merges samples in curve order, and the place and group of each location."""
    merger = merger_of(samples)
    groups = samples.columns.get(GROUPS, samples.rows)
    groups = np.where(groups < 0, -1 - samples.rows, groups)  # each without a label is its own
    return merger, samples.coordinates[:, merger.starts], groups[merger.starts]


def _make_records(
    places: NDArray[np.float64],
    variables: Variables,
    merger: Merger,
    order: NDArray[np.intp] | slice,
) -> tuple[NDArray[np.float64], Variables, NDArray[np.float64]]:
    variables = variables.merged(merger).pick([*range(len(variables.values))], order)
    offsets, kriged = variables.centred()
    columns = [*places[:, order], merger.errors[order], *variables.covariates, *kriged]
    return np.column_stack(columns), variables, offsets


def usual_reach(places: NDArray[np.float64]) -> float:
    """Return about how wide a neighbourhood is among places of shape (3, count) in curve order."""
    shift, every = min(DEFAULT_NEIGHBORS, places.shape[1] - 1), 1 + places.shape[1] // 1000
    steps = places[:, shift::every] - places[:, : places.shape[1] - shift : every]
    return float(np.median(np.linalg.norm(steps, axis=0))) or 1.0


def local_sill(model: Model, dimensions: int, places: NDArray[np.float64]) -> float:
    """Return the sill, or what stands for it among places in curve order."""
    if model.total_sill < math.inf:
        return model.total_sill
    lags = np.eye(dimensions) * usual_reach(places)
    # Over several lags, because a generalized covariance changes sign.
    return float(np.abs([model(*lags), model(*lags / 2)]).max())
