"""The kriging system, and the protocol of its solvers.

One variable is a cokriging of one: the records hold the primary samples and then those of each
secondary variable, and every variable has drift coefficients of its own. One step is a series of
one: each record has a value per row, and the rows are steps, indicators or realizations.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.covariance.duplicates import find_duplicates
from xgeostat.covariance.extension import further_coordinates
from xgeostat.covariance.neighborhood import Neighborhood
from xgeostat.covariance.search import SearchIndex, build_index, local_sill
from xgeostat.covariance.unfolding import Unfolding
from xgeostat.data.samples import GROUPS, Samples
from xgeostat.kernels.covariance import PackedModel
from xgeostat.kernels.kriging.drift import Terms
from xgeostat.kernels.kriging.layout import COVARIATES, ERROR, POINT, SampleRecords, Status
from xgeostat.kernels.search.tree import AXES
from xgeostat.models import Coregionalization, Model
from xgeostat.models.packing import pack, pack_coregionalization, shape_of, support


class SampleRows(NamedTuple):
    """The values to krige, with their means and covariates, as rows with an entry per sample."""

    values: Array
    #: In the shape of `values`, if the mean is known.
    means: Array | None
    #: The covariates' rows of the design matrix.
    covariates: Array
    #: Whether the covariates' coefficients are independent standard normals.
    prior: bool = False

    def apply(self, function: Callable[[Array], Array]) -> "SampleRows":
        """Select or merge the samples of every array alike."""
        means = None if self.means is None else function(self.means)
        return SampleRows(function(self.values), means, function(self.covariates), self.prior)

    def pick(self, rows: list[int]) -> "SampleRows":
        """Return some of the rows of values."""
        means = None if self.means is None else self.means[rows]
        return self._replace(values=self.values[rows], means=means)

    def less_means(self) -> Array:
        """Return the values, less the means if those are known."""
        return self.values - (0 if self.means is None else self.means)


@dataclass(frozen=True, kw_only=True)
class System:
    """The samples, the drift and the model of a kriging, packed for the kernels."""

    #: Per variable, its search and the number of its records. One without any has no search.
    searches: dict[int, SearchIndex]
    counts: tuple[int, ...]
    #: The secondary variables that are known at each target.
    collocated: tuple[int, ...]
    #: How many rows of the coordinates are in use.
    dimensions: int
    #: A row per location, in the order of its search, as `SampleRecords` describes.
    records: Array
    #: For each primary record, the row in the data of a sample there.
    rows: Indices
    terms: Terms
    #: In the order of the records, which hold the values less the means and offsets, scaled.
    data: SampleRows
    #: By row and variable, if the mean is unknown: the number in the values' range nearest to 0.
    #: Kriging what is left returns a constant field, and the zeros of a dry region, exactly.
    offsets: Array
    #: Per variable, the factor that gives it the sill of the primary one.
    scales: Array
    model: PackedModel
    #: Of a coregionalization, the model of the primary variable alone.
    direct_model: PackedModel | None
    #: The distance beyond which the covariance is 0.
    zero_beyond: float
    #: The sill or, for an unbounded model, the semivariance across a usual neighbourhood.
    sill: float
    min_points: int
    min_groups: int
    #: For each primary record, the number of its group, if the samples have any.
    groups: NDArray[np.int32] | None
    #: If set, the anisotropy varies, and each neighbourhood is unfolded before it is solved.
    unfolding: Unfolding | None
    #: If set, neighbours are weighted by their distance to its negative, and not by the model.
    power: float | None = None
    #: By name, the scales of any covariates that are axes of the model. The search ignores them.
    further_axes: Mapping[str, float] = field(default_factory=dict)

    @property
    def index(self) -> SearchIndex:
        """The search for primary samples."""
        return self.searches[0]

    @property
    def most(self) -> int:
        """The most samples that a target uses."""
        return sum(search.most for search in self.searches.values())

    @property
    def drifts(self) -> int:
        """The number of the drift's terms, over all variables."""
        return (self.terms.size + len(self.data.covariates)) * len(self.counts)

    @property
    def primary_model(self) -> PackedModel:
        """The model of the variable that is estimated."""
        return self.direct_model or self.model

    @property
    def coordinates(self) -> Array:
        """The records' coordinates, of shape (count, 3)."""
        return self.records[:, :AXES]

    @property
    def errors(self) -> Array:
        """The records' error variances."""
        return self.records[:, ERROR]

    @property
    def further(self) -> Array:
        """The records' coordinates along any further axes, with a row per axis."""
        return self.records.T[self.records.shape[1] - len(self.further_axes) :]

    @property
    def variables(self) -> Indices:
        """The variable of each record."""
        return np.arange(len(self.counts)).repeat(self.counts)

    @property
    def centered_values(self) -> Array:
        """The values less their means and offsets, with a column per row of values."""
        first = COVARIATES + len(self.data.covariates)
        return self.records[:, first : first + len(self.data.values)]

    def packed_records(self) -> SampleRecords:
        """Return the records as the kernel reads them."""
        width, rows = self.records.shape[1], len(self.data.values)
        layout = self.terms, self.drifts, rows, self.data.prior, len(self.further_axes)
        return SampleRecords(self.records.ravel(), width, *layout)

    def collocated_values(self, values: Array) -> Array:
        """Return the targets' secondary values as the records would hold them, by variable."""
        variables = list(self.collocated)
        centred = values[:, None] - self.offsets.T[variables, :, None]
        return centred * self.scales[variables, None, None]

    def with_values(self, values: Array) -> "System":
        """Return the system with other rows of values. All get the first row's known mean."""
        means = None if self.data.means is None else self.data.means[:1]
        data = self.data._replace(values=values, means=means)
        sites = self.records[:, :COVARIATES].T
        sites = np.vstack([sites, self.further]) if self.further_axes else sites
        records, offsets = _make_records(sites, data, self.counts, self.scales)
        return replace(self, records=records, data=data, offsets=offsets)

    def among(self, samples: Samples, data: SampleRows, neighborhood: Neighborhood) -> "System":
        """Return the system of other samples in curve order, which searches and solves alike."""
        found = _index_samples(samples, data, neighborhood, self.index, self.further_axes)
        counts = (found.sites.shape[1],)
        records, offsets = _make_records(found.sites, found.data, counts, self.scales)
        system = replace(self, searches={0: found.search}, counts=counts, rows=found.rows)
        return replace(
            system, records=records, data=found.data, offsets=offsets, groups=found.groups
        )

    def regularized(self, share: float) -> "System":
        """Return the system with a share of the sill added to its nugget."""
        nugget = self.model.nugget + share * self.sill
        return replace(self, model=self.model._replace(nugget=nugget))


class Sites(NamedTuple):
    """A batch of targets, as solvers take it. The last axis of each array runs over the targets."""

    coordinates: Array
    #: The covariates' rows of the design matrix.
    covariates: Array
    #: As `xgeostat.data.blocks` describes; None for points.
    blocks: Array | None = None
    #: A row per collocated variable, less any known mean.
    collocated: Array = np.empty((0, 0))
    #: A row per further axis of the system.
    further: Array = np.empty((0, 0))

    @property
    def size(self) -> int:
        """The number of targets."""
        return int(self.coordinates.shape[1])

    @property
    def block_points(self) -> Array:
        """The discretization of the blocks, in which a point counts as a block of one."""
        return POINT if self.blocks is None else self.blocks

    def take(self, chosen: Indices | slice) -> "Sites":
        """Return some of the targets."""
        blocks = self.blocks
        if blocks is not None and blocks.shape[-1] > 1:
            blocks = blocks[..., chosen]
        rows = (each[:, chosen] if len(each) else each for each in (self.collocated, self.further))
        return Sites(self.coordinates[:, chosen], self.covariates[:, chosen], blocks, *rows)


class Query(NamedTuple):
    """What a solver is asked for besides, or in place of, the estimates and their variances."""

    #: Every target is a primary sample, and may not use it.
    leave_out: bool = False
    drift_only: bool = False
    return_weights: bool = False
    #: The blocks are polygons, whose centre may lie anywhere.
    polygons: bool = False
    #: No target may use a primary sample within this distance, if it is above 0.
    buffer: float = 0.0
    diagnose: bool = False
    #: With `drift_only`, its coefficients are wanted too.
    coefficients: bool = False


class Solution(NamedTuple):
    """What a solver found, by target along the last axis. It holds only where `solved`."""

    #: A row per row of values, without the system's offsets and means.
    estimates: Array
    variances: Array
    status: NDArray[np.uint8]
    counts: NDArray[np.int32]
    #: The primary sample that a point target lies on and uses, or -1.
    coincident: NDArray[np.int32]
    #: A row per record of the system, if they were asked for, and otherwise none.
    weights: Array
    #: The rows that `xgeostat.kernels.kriging.diagnostics` names, likewise.
    diagnostics: Array
    #: A row per term of the drift, likewise, as `xgeostat.drift.coefficients` describes.
    coefficients: Array

    @property
    def solved(self) -> Flags:
        """Which targets have a solution, be it regularised."""
        return (self.status == Status.SOLVED.value) | (self.status == Status.REGULARIZED.value)

    def view(self, chosen: slice) -> "Solution":
        """Return a writable view of the solution at some of the targets."""
        return Solution._make(np.asarray(array)[..., chosen] for array in self)

    def put(self, chosen: Indices | slice, other: "Solution") -> None:
        """Overwrite some targets with another solution for them."""
        for array, replacement in zip(self, other, strict=True):
            np.asarray(array)[..., chosen] = replacement


class Solver(Protocol):
    """Solves one system for any targets. It is never changed, so threads can share it."""

    @property
    def system(self) -> System:
        """The system, with any nugget that the solver had to add."""

    @property
    def batch(self) -> int:
        """How many targets to solve for at once."""

    def solve(self, sites: Sites, query: Query) -> Solution:
        """Krige a batch of targets."""

    def with_values(self, values: Array) -> "Solver":
        """Return the solver of other rows of values, which keeps all that it has factored."""


class Origins(NamedTuple):
    """Per sample: its row in the data, its record in a system, and its share of that record."""

    rows: Indices
    records: Indices
    shares: Array


class _Indexed(NamedTuple):
    """One variable's samples, one per location, in the order of their search."""

    search: SearchIndex
    #: In curve order, of shape (3, count).
    locations: Array
    rows: Indices
    #: Rows of x, y, z, the error variance and any further coordinates.
    sites: Array
    data: SampleRows
    origins: Origins
    groups: NDArray[np.int32] | None


def assemble(
    variables: Sequence[tuple[Samples, SampleRows]],
    terms: Terms,
    model: Model,
    neighborhood: Neighborhood,
    collocated: tuple[int, ...] = (),
    unfolding: Unfolding | None = None,
) -> tuple[System, Origins]:
    """Set up the kriging of the first of some variables, whose samples are in curve order."""
    samples = variables[0][0]
    shape, further_axes = shape_of(model), model._further_axes
    like = unfolding.mean_scaling if unfolding else shape
    of_others = replace(neighborhood, high_grade=None, high_grade_radius=None)
    indexed = {
        number: _index_samples(*variable, of_others if number else neighborhood, like, further_axes)
        for number, variable in enumerate(variables)
        if len(variable[0])
    }
    counts = tuple(indexed[n].sites.shape[1] if n in indexed else 0 for n in range(len(variables)))
    if isinstance(model, Coregionalization):
        reach = max(each.search.coincident_reach for each in indexed.values())
        packed, direct, scales, sill = pack_coregionalization(model, reach)
    else:
        packed, direct = pack(shape, samples.cartesian_dimensions), None
        scales = np.ones(len(variables))
        sill = local_sill(shape, samples.dimensions, indexed[0].locations)
    sites, data = _join(list(indexed.values()))
    sites[ERROR] *= (scales**2).repeat(counts)
    records, offsets = _make_records(sites, data, counts, scales)
    system = System(
        searches={number: each.search for number, each in indexed.items()},
        counts=counts,
        collocated=collocated,
        dimensions=samples.cartesian_dimensions,
        records=records,
        rows=indexed[0].rows,
        terms=terms,
        data=data,
        offsets=offsets,
        scales=scales,
        model=packed,
        direct_model=direct,
        zero_beyond=support(shape),
        sill=sill,
        min_points=neighborhood.min_points,
        min_groups=neighborhood.min_groups,
        groups=indexed[0].groups,
        unfolding=unfolding,
        further_axes=further_axes,
    )
    return system, indexed[0].origins


def _index_samples(
    samples: Samples,
    data: SampleRows,
    neighborhood: Neighborhood,
    like: Model | Array | SearchIndex,
    further_axes: Mapping[str, float],
) -> _Indexed:
    """Merge duplicates, and index the locations in the metric of a model or of another search."""
    duplicates = find_duplicates(samples)
    locations = samples.coordinates[:, duplicates.starts]
    groups = np.arange(locations.shape[1], dtype=np.int32)
    if grouped := GROUPS in samples.columns:
        labels = samples.columns[GROUPS][duplicates.starts]
        labels = np.where(labels < 0, -1 - groups, labels)  # one without a label is alone
        groups = np.unique(labels, return_inverse=True)[1].astype(np.int32)
    values = duplicates.average(samples.values)
    index, order = build_index(locations, groups, values, samples, like, neighborhood)
    records = duplicates.locations
    records = records if isinstance(order, slice) else np.argsort(order)[records]
    sites = [locations[:, order], duplicates.errors[order]]
    if further_axes:
        further = further_coordinates(further_axes, samples.columns, len(samples))
        sites.append(duplicates.average(further)[:, order])
    return _Indexed(
        index,
        locations,
        samples.rows[duplicates.starts][order],
        np.vstack(sites),
        data.apply(lambda rows: duplicates.average(rows)[:, order]),
        Origins(samples.rows, records, duplicates.shares),
        groups[order] if grouped else None,
    )


def _join(variables: list[_Indexed]) -> tuple[Array, SampleRows]:
    first = variables[0]
    if len(variables) == 1:
        return first.sites, first.data
    values, means, covariates, _ = zip(*(each.data for each in variables), strict=True)
    known = None if first.data.means is None else np.hstack(means)
    data = SampleRows(np.hstack(values), known, np.hstack(covariates))
    return np.hstack([each.sites for each in variables]), data


def _make_records(
    sites: Array, data: SampleRows, counts: tuple[int, ...], scales: Array
) -> tuple[Array, Array]:
    """Return the records, and the offsets that were taken from their values."""
    kriged, offsets = data.less_means(), np.zeros((len(data.values), len(counts)))
    for variable, values in enumerate(np.split(kriged, np.cumsum(counts)[:-1], axis=1)):
        if data.means is None and values.size:
            offsets[:, variable] = np.clip(0, values.min(axis=1), values.max(axis=1))
            values -= offsets[:, [variable]]
        if variable:
            values *= scales[variable]
    variables = [np.arange(len(counts)).repeat(counts)] if len(counts) > 1 else []
    located, further = sites[:COVARIATES].T, sites[COVARIATES:].T
    return np.column_stack([located, data.covariates.T, kriged.T, further, *variables]), offsets
