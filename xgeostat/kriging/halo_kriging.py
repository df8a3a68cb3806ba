"""Kriging from many samples, of which each chunk indexes only those in its halo.

Samples in memory are planned whole. Dask-backed ones are scanned, and planned from their pilot.
"""

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.neighborhood import (
    Neighborhood,
    group_of,
    has_quotas,
    reach,
)
from xgeostat.covariance.patches import PatchLayout
from xgeostat.covariance.search import SearchIndex, SearchMetric
from xgeostat.covariance.thinning import (
    REACH,
    PatchReach,
    ends_of_cells,
    finest_level,
    sample_reach,
    within_reach,
)
from xgeostat.data.covariates import Covariate, over_data
from xgeostat.data.results import Output
from xgeostat.data.samples import (
    Samples,
    concatenate,
    in_curve_order,
    no_samples,
    sample_coordinates,
)
from xgeostat.data.series import Decoder
from xgeostat.data.space import Space, choose_space
from xgeostat.data.targets import Locator
from xgeostat.errors import DataError, warn
from xgeostat.kernels.search.tree import AXES
from xgeostat.kriging.columns import ColumnSource, column_sources
from xgeostat.kriging.method import named_covariates
from xgeostat.kriging.plan import Plan, Trend
from xgeostat.kriging.predictor import ChunkPredictor, Layout, fill_gaps
from xgeostat.kriging.spec import KrigingSpec, is_list
from xgeostat.labels.axes import Axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import find_record
from xgeostat.labels.variables import named_variables, on_dims, only_on, scaled_floats
from xgeostat.tiling.graph import Arrays, Chunk
from xgeostat.tiling.halos import HaloSource, Piece, box_around, unpack, with_piece
from xgeostat.tiling.lazy_samples import GapMargin, LazySamples, Scan, cut_pieces
from xgeostat.tiling.reductions import fold_blocks
from xgeostat.variography.indicators import MOST_CATEGORIES

#: Up to so many samples, all tasks share one index.
MANY_SAMPLES = 2**18
#: Beyond so many neighbours only a radius bounds a search.
_MOST_NEIGHBORS = 1024
#: About so many samples bound the width of the halos, and so many estimate their load.
_MOST_WITNESSES, _CENSUS = 2**17, 2**13
#: The summary for a continuous neighbourhood has the ends of about so many cells.
_SUMMARY_CELLS = 2**17

#: Returns the reach of the samples at some coordinates.
_Reach = Callable[[Array], NDArray[np.float32]]


def is_local(spec: KrigingSpec) -> bool:
    """Tell whether there is a bound on what a target needs, and nothing is wanted per sample."""
    bounded = all(_takes_nearest(search) or reach(search) < math.inf for search in spec.searches)
    if "a continuous neighbourhood" in spec.features():
        # A halo is thinned for one set of patches, which follow from the samples alone.
        bounded = spec.censored is None and not (is_list(spec.neighbors) or spec.anisotropy)
    beside_areas = spec.support == "polygons" or spec.secondary is not None
    # The pseudo-measurement of an interval depends on all the samples.
    whole = "weights" in spec.extra_names or spec.has_intervals
    return bounded and not (whole or beside_areas or spec.soft)


def _takes_nearest(neighborhood: Neighborhood) -> bool:
    return neighborhood.max_points <= _MOST_NEIGHBORS and not has_quotas(neighborhood)


def scan_data(data: Labelled, variable: xr.DataArray, axes: Axes, spec: KrigingSpec) -> Scan | None:
    """Scan a Dask-backed variable, or return None if it is best read whole or has to be."""
    if variable.size <= MANY_SAMPLES or not (spec.categorical or variable.dtype.kind in "biuf"):
        return None
    labels = no_samples(variable, axes, Space())
    if (columns := _lazy_columns(data, labels, spec)) is None:
        return None
    values = only_on(axes.dims, variable.variable.to_base_variable(), labels.name)
    sources: list[tuple[Decoder, xr.Variable]]
    sources = [(Covariate(labels.name, spec.categorical).read, values)]
    for role, name in axes.names.items():
        read = functools.partial(scaled_floats, name=name, scale=axes.scale(role))
        sources.append((read, on_dims(axes.variables[role], axes.dims, name)))
    for source, option, decode in columns.values():
        sources.append((decode, over_data(data, labels, source, option)))
    lazy = LazySamples(
        labels=labels,
        arrays=[array.data for _, array in sources],
        decoders=[(decode, array.attrs) for decode, array in sources],
        columns=tuple(columns),
        shape=values.shape,
        # One more than the limit is enough to refuse a measurement.
        most_categories=MOST_CATEGORIES + 1 if spec.categorical else 0,
    )
    scan = lazy.scan(choose_space(axes.horizontal, [], oriented=False))
    if axes.in_degrees and (spec.oriented or "z" in axes.names):
        scan = lazy.scan(choose_space(axes, sample_coordinates(scan.pilot), spec.oriented))
    if scan.count <= MANY_SAMPLES and variable.size <= 16 * MANY_SAMPLES:
        return None
    if scan.repeated:
        warn(
            f"At least {scan.repeated} samples of {labels.name!r} lie where another does, and "
            "were averaged with it."
        )
    return scan.numbered(variable.dtype) if spec.categorical else scan


def _lazy_columns(
    data: Labelled, labels: Samples, spec: KrigingSpec
) -> dict[Hashable, ColumnSource] | None:
    """List the columns of the samples, or return None if a task cannot do with a part of those."""
    record = find_record(labels.attrs)
    if (record and record.checksum) or (spec.process and spec.process.latent):
        return None
    if group_of(spec.searches) is not None or spec.anisotropy or not is_local(spec):
        return None
    try:
        return column_sources(data, spec, named_covariates(spec, named_variables(data)), None)
    except DataError:  # a variable that only the target has; any other error comes again
        return None


def plan_halos(
    plan: Plan,
    samples: Samples,
    scan: Scan | None,
    fills_gaps: bool,
    locator: Locator,
    block_reach: float,
) -> HaloSource:
    """Cut samples into pieces, given the plan of them all or of a scan's pilot.

    No point of a block is farther than `block_reach` from its target.
    """
    layout = plan.parts[0].patches
    if scan is None:
        (pieces, boxes), census, count = cut_pieces(samples), samples.coordinates, len(samples)
    else:
        if scan.pilot.space != samples.space:  # for a fitted anisotropy
            scan = scan.source.scan(samples.space)
        margin = _gap_margin(plan) if fills_gaps and not layout else None
        pieces = scan.source.pieces(margin, packed=bool(layout) and samples.axes.is_grid)
        boxes, census, count = scan.boxes, scan.scattered, 0 if margin else scan.count
    census = census[:, :: 1 + census.shape[1] // _CENSUS].copy()
    source = functools.partial(
        HaloSource, locator=locator, census=(census, count / census.shape[1])
    )
    if not layout:
        return source(pieces, boxes, HaloReach(plan, block_reach))
    some = samples.coordinates[:, :: 1 + len(samples) // (4 * _SUMMARY_CELLS)]
    level = finest_level(layout, some, min(_SUMMARY_CELLS, some.shape[1] // 2))
    reach_of = functools.partial(sample_reach, layout, blocks=block_reach > 0)
    summary = _summarize(plan, layout, level, reach_of, pieces)
    beyond = functools.partial(_beyond_summary, reach_of, np.sort(summary.rows))
    pieces = pieces.map_blocks(beyond, token="thin", meta=pieces._meta)
    bound = PatchReach(layout, summary.coordinates, level, block_reach)
    return source(
        with_piece(pieces, summary),
        np.concatenate([boxes, [box_around(summary.coordinates)]]),
        functools.partial(_along_axes, layout.metric, bound),
        thin=functools.partial(within_reach, layout),
        summaries=1,
    )


def _summarize(
    plan: Plan, layout: PatchLayout, level: int, reach_of: _Reach, pieces: Any
) -> Samples:
    """Return the ends of all cells at a level, and the extremes, which any target can need."""
    thin = functools.partial(_summary_of, plan.trend, layout, level)
    summary = fold_blocks(thin, functools.partial(_merged, thin), [pieces])
    reach = reach_of(summary.coordinates)
    reach[_at_extremes(plan.trend, layout, summary)] = math.inf
    return replace(summary, columns=summary.columns | {REACH: reach})


def _summary_of(trend: Trend, layout: PatchLayout, level: int, piece: Piece) -> Samples:
    if not len(samples := unpack(piece)):
        return samples
    ends = ends_of_cells(layout, samples.coordinates, level)
    return samples.take(np.union1d(ends, _at_extremes(trend, layout, samples)))


def _merged(thin: Callable[[Samples], Samples], summaries: Sequence[Samples]) -> Samples:
    return thin(concatenate(summaries))


def _at_extremes(trend: Trend, layout: PatchLayout, samples: Samples) -> Indices:
    """List the samples at the locations that can widen a patch."""
    if not layout.principal_axes:
        return np.empty(0, np.intp)
    x, y, z = coordinates = samples.coordinates
    covariates = trend.at(coordinates, samples.columns, None)[0]
    chosen = layout.extremes(coordinates, covariates).all
    return np.flatnonzero(np.isin(x, x[chosen]) & np.isin(y, y[chosen]) & np.isin(z, z[chosen]))


def _beyond_summary(reach_of: _Reach, summarized: Indices, piece: Piece) -> Piece:
    """Return a piece with the reach of its samples. Those at some sorted rows reach no target."""
    samples = unpack(piece)
    nearest = np.searchsorted(summarized, samples.rows).clip(max=len(summarized) - 1)
    reach = reach_of(samples.coordinates)
    reach[summarized[nearest] == samples.rows] = -1
    return replace(piece, columns=piece.columns | {REACH: reach})


def _along_axes(metric: SearchMetric, reach: Callable[[Array], Array], boxes: Array) -> Array:
    return np.outer(reach(boxes), metric.stretches())


def _gap_margin(plan: Plan) -> GapMargin | None:
    """Return the rule for the cells that gaps can need, if the search takes the nearest."""
    neighborhood, system = plan.method.neighborhood, plan.parts[0].system
    if has_quotas(neighborhood) or plan.method.later_passes:
        return None
    scaling = system.index.metric.scaling
    sizes = np.ones(1) if scaling is None else np.linalg.svd(scaling[:, : system.dimensions]).S
    return GapMargin(neighborhood.max_points, (float(sizes.min()), float(sizes.max())))


class HaloReach:
    """Bounds how far targets look, by their distance from enough of a part of the samples."""

    def __init__(self, plan: Plan, block_reach: float = 0.0) -> None:
        self._margin = block_reach
        self._searches = []
        for part in plan.parts:
            for each, search in zip(part.passes, plan.method.searches, strict=True):
                system, count = each.system, search.max_points if _takes_nearest(search) else 0
                some = system.coordinates[:: 1 + len(system.records) // _MOST_WITNESSES]
                tree = scipy.spatial.KDTree(
                    system.index.metric.apply(some.T).T, balanced_tree=False
                )
                self._searches.append((system.index, tree, count))

    def __call__(self, boxes: Array) -> Array:
        """Return for each box the reach along x, y and z, and in any direction."""
        boxes = boxes + self._margin * np.array([[-1], [1]])
        reaches = np.stack([self._within(*search, boxes) for search in self._searches]).max(axis=0)
        return reaches + self._margin * np.sqrt([1, 1, 1, AXES])

    def _within(
        self, index: SearchIndex, tree: "scipy.spatial.KDTree", count: int, boxes: Array
    ) -> Array:
        scaling, distances = index.metric.matrix, np.full(len(boxes), index.radius)
        if count and len(boxes):
            centres = index.metric.apply(boxes.mean(axis=1).T).T
            radii = np.linalg.norm((boxes[:, 1] - boxes[:, 0]) / 2 @ np.abs(scaling).T, axis=1)
            found = tree.query(centres, [count], workers=-1)[0][:, 0]
            distances = np.minimum(distances, found + radii)
        return np.outer(distances * (1 + 1e-9) + 4 * index.coincidence, index.metric.stretches())


def bare_plan(plan: Plan, samples: Samples) -> Plan:
    """Keep just enough samples to leave no system empty, for chunks that have none within reach."""
    usable = ~np.isnan(plan.method.coding.encode(samples))
    return plan.among(samples.take(np.unique(usable.argmax(axis=1))))


@dataclass(frozen=True)
class HaloKriging:
    """Kriges each chunk from the samples that come with it."""

    #: As `bare_plan` gives it.
    plan: Plan
    layout: Layout
    outputs: Mapping[str, Output]
    #: Whether the samples of a chunk come in curve order.
    ordered: bool

    def around(self, chunk: Chunk) -> ChunkPredictor:
        """Return the predictor that has indexed the samples of a chunk."""
        plan, samples = self.plan, chunk.samples
        if samples is not None and len(samples):
            plan = plan.among(samples if self.ordered else in_curve_order(samples))
        return ChunkPredictor.of(plan, self.layout, self.outputs)

    def predict(self, chunk: Chunk) -> Arrays:
        """Krige a chunk from the samples in its halo."""
        return fill_gaps(self._krige, chunk)

    def _krige(self, chunk: Chunk) -> Arrays:
        chunk = chunk if chunk.wanted.any() else replace(chunk, samples=None)
        return self.around(chunk).predict(chunk)
