"""The kriging system, and what a solver is asked and answers."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.covariance.duplicates import Duplicates, find_duplicates
from xgeostat.covariance.neighborhood import DEFAULT_NEIGHBORS, Neighborhood
from xgeostat.covariance.search import SearchIndex, build_index, index_in
from xgeostat.data.samples import Samples
from xgeostat.kernels.covariance import PackedModel
from xgeostat.kernels.kriging.drift import Terms
from xgeostat.kernels.kriging.layout import COVARIATES, ERROR, POINT, SampleRecords, Status
from xgeostat.kernels.search.tree import AXES
from xgeostat.models import Model
from xgeostat.models.packing import pack, support

#: The key of the group numbers among the samples' columns.
GROUPS = "group"


class Variables(NamedTuple):
    """What is kriged, as rows with an entry per sample."""

    values: Array
    #: Like `values`, if the mean is known.
    means: Array | None
    covariates: Array
    #: As in `SampleRecords`.
    prior: bool = False

    def pick(self, rows: list[int], samples: Indices | slice) -> "Variables":
        """Return some of the variables at some of the samples."""
        means = None if self.means is None else self.means[rows][:, samples]
        return Variables(
            self.values[rows][:, samples], means, self.covariates[:, samples], self.prior
        )

    def less_means(self) -> Array:
        """Return the values, less the means if those are known."""
        return self.values - (0 if self.means is None else self.means)

    def centred(self) -> tuple[Array, Array]:
        """Return the offsets that `System` describes, and the values less those and the means."""
        values, means = self.values, self.means
        offsets = np.clip(0, values.min(axis=1), values.max(axis=1)) * (means is None)
        return offsets, values - (offsets[:, None] if means is None else means)

    def merged(self, duplicates: Duplicates) -> "Variables":
        """Return the variables with one sample per location."""
        means = None if self.means is None else duplicates.average(self.means)
        covariates = duplicates.average(self.covariates)
        return Variables(duplicates.average(self.values), means, covariates, self.prior)


@dataclass(frozen=True)
class System:
    """Samples, drift and model, in the kernels' terms."""

    index: SearchIndex
    #: How many rows of the coordinates are in use.
    dimensions: int
    #: A row per location, in the index's order, as `SampleRecords` describes.
    records: Array
    terms: Terms
    #: In the same order. The records hold the values less the means and the offsets.
    variables: Variables
    #: Per variable of unknown mean, the number in its range nearest to 0. Kriging what is left
    #: returns a constant field, and the zeros of a dry region, without rounding.
    offsets: Array
    model: PackedModel
    #: The distance beyond which the covariance is 0.
    support: float
    #: The sill or, for an unbounded model, the semivariance across a usual neighbourhood.
    sill: float
    min_points: int

    @property
    def coordinates(self) -> Array:
        """The samples' places, of shape (count, 3)."""
        return self.records[:, :AXES]

    @property
    def errors(self) -> Array:
        """The samples' error variances."""
        return self.records[:, ERROR]

    @property
    def kriged(self) -> Array:
        """What the solvers krige, with a column per variable."""
        return self.records[:, COVARIATES + len(self.variables.covariates) :]

    @property
    def data(self) -> SampleRecords:
        """The samples as the solver reads them."""
        drifts = self.terms.size + len(self.variables.covariates)
        width, values = self.records.shape[1], len(self.variables.values)
        return SampleRecords(
            self.records.ravel(), width, self.terms, drifts, values, self.variables.prior
        )

    def with_values(self, values: Array) -> "System":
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
        (duplicates, coordinates, groups), like = locate(samples), self.index
        gauge = like.metric, like.coincidence, like.coincident_reach
        index, order = index_in(gauge, coordinates, groups, samples, neighborhood)
        records, variables, offsets = _make_records(coordinates, variables, duplicates, order)
        return replace(self, index=index, records=records, variables=variables, offsets=offsets)

    def regularized(self, share: float) -> "System":
        """Return the system with a share of the sill added to its nugget."""
        return replace(
            self, model=self.model._replace(nugget=self.model.nugget + share * self.sill)
        )


class Origins(NamedTuple):
    """Per sample: its row in the data, its record in a system, and its share of that record."""

    rows: Indices
    records: Indices
    shares: Array


def assemble(
    samples: Samples, variables: Variables, terms: Terms, model: Model, neighborhood: Neighborhood
) -> tuple[System, Origins]:
    """Set up the kriging of samples in curve order."""
    duplicates, coordinates, groups = locate(samples)
    index, order = build_index(coordinates, groups, samples, model, neighborhood)
    records, variables, offsets = _make_records(coordinates, variables, duplicates, order)
    system = System(
        index=index,
        dimensions=samples.cartesian_dimensions,
        records=records,
        terms=terms,
        variables=variables,
        offsets=offsets,
        model=pack(model, samples.cartesian_dimensions),
        support=support(model),
        sill=local_sill(model, samples.dimensions, coordinates),
        min_points=neighborhood.min_points,
    )
    numbers = (
        duplicates.locations
        if isinstance(order, slice)
        else np.argsort(order)[duplicates.locations]
    )
    return system, Origins(samples.rows, numbers, duplicates.shares)


def locate(samples: Samples) -> tuple[Duplicates, Array, Indices]:
    """Return what merges samples in curve order, and the place and group of each location."""
    duplicates = find_duplicates(samples)
    groups = samples.columns.get(GROUPS, samples.rows)
    groups = np.where(groups < 0, -1 - samples.rows, groups)  # each without a label is its own
    return duplicates, samples.coordinates[:, duplicates.starts], groups[duplicates.starts]


def _make_records(
    coordinates: Array,
    variables: Variables,
    duplicates: Duplicates,
    order: Indices | slice,
) -> tuple[Array, Variables, Array]:
    variables = variables.merged(duplicates).pick([*range(len(variables.values))], order)
    offsets, kriged = variables.centred()
    columns = [*coordinates[:, order], duplicates.errors[order], *variables.covariates, *kriged]
    return np.column_stack(columns), variables, offsets


def usual_reach(coordinates: Array) -> float:
    """Return about how wide a neighbourhood is among places of shape (3, count) in curve order."""
    shift, every = (
        min(DEFAULT_NEIGHBORS, coordinates.shape[1] - 1),
        1 + coordinates.shape[1] // 1000,
    )
    steps = coordinates[:, shift::every] - coordinates[:, : coordinates.shape[1] - shift : every]
    return float(np.median(np.linalg.norm(steps, axis=0))) or 1.0


def local_sill(model: Model, dimensions: int, coordinates: Array) -> float:
    """Return the sill, or what stands for it among places in curve order."""
    if model.total_sill < math.inf:
        return model.total_sill
    lags = np.eye(dimensions) * usual_reach(coordinates)
    # Over several lags, because a generalized covariance changes sign.
    return float(np.abs([model(*lags), model(*lags / 2)]).max())


class Sites(NamedTuple):
    """Some targets. Each array's last axis runs over them."""

    coordinates: Array
    covariates: Array
    #: As `xgeostat.data.blocks` describes; None for points.
    blocks: Array | None = None

    @property
    def size(self) -> int:
        """The number of targets."""
        return int(self.coordinates.shape[1])

    @property
    def offsets(self) -> Array:
        """The blocks, with a point as a block."""
        return POINT if self.blocks is None else self.blocks

    def take(self, chosen: Indices | slice) -> "Sites":
        """Return some of the targets."""
        blocks = self.blocks
        if blocks is not None and blocks.shape[-1] > 1:
            blocks = blocks[..., chosen]
        return Sites(self.coordinates[:, chosen], self.covariates[:, chosen], blocks)


class Query(NamedTuple):
    """Departures from plain kriging."""

    #: Every target is a sample, and may not use it.
    leave_out: bool = False
    drift_only: bool = False
    weighted: bool = False


class Answer(NamedTuple):
    """What a solver found, by target along the last axis. Mind the status."""

    #: A row per variable, without the system's offsets and means.
    estimates: Array
    variances: Array
    status: NDArray[np.uint8]
    counts: NDArray[np.int32]
    #: The sample that a point target lies on and uses, or -1.
    coincident: NDArray[np.int32]
    #: A row per record of the system, if they were asked for, and otherwise none.
    weights: Array

    @property
    def solved(self) -> Flags:
        """Which targets have a solution, be it regularised."""
        return (self.status == Status.SOLVED.value) | (self.status == Status.REGULARIZED.value)

    def view(self, chosen: slice) -> "Answer":
        """Return some of the targets, through which these can be written."""
        return Answer._make(np.asarray(array)[..., chosen] for array in self)

    def put(self, chosen: Indices, other: "Answer") -> None:
        """Overwrite some targets with another answer for them."""
        for ours, theirs in zip(self, other, strict=True):
            np.asarray(ours)[..., chosen] = theirs
