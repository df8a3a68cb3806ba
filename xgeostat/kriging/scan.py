"""Dask-backed data that is too large to hold: one pass finds a pilot that stands for it.

The pilot is enough to check the arguments, to fit a model, and to bound how far any target must
look, since a part of the samples can only lie farther from it than all of them do.
"""

import functools
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.neighborhood import parse_neighborhood
from xgeostat.data.covariates import Covariate, over_data
from xgeostat.data.results import Output
from xgeostat.data.samples import (
    Samples,
    Statistic,
    concatenate,
    in_curve_order,
    no_samples,
    numbered,
    require_samples,
    sample_coordinates,
    starts_location,
    without_labels,
)
from xgeostat.data.series import Decoder
from xgeostat.data.space import Space, choose_space
from xgeostat.errors import DataError, warn
from xgeostat.kriging import tiled
from xgeostat.kriging.columns import ColumnSource, column_sources
from xgeostat.kriging.method import named_covariates
from xgeostat.kriging.plan import Plan
from xgeostat.kriging.predictor import Layout
from xgeostat.kriging.spec import KrigingSpec
from xgeostat.kriging.tiled import (
    HaloKriging,
    HaloReach,
    gap_margin,
    is_local,
)
from xgeostat.labels.axes import Axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import find_record
from xgeostat.labels.variables import named_variables, on_dims, only_on
from xgeostat.tiling.chunks import Chunks
from xgeostat.tiling.halos import HaloSource, box_around
from xgeostat.tiling.lazy_samples import (
    GapMargin,
    PieceLoader,
    choose_pieces,
    cut_pieces,
    load_pieces,
    summarize_pieces,
)
from xgeostat.tiling.reductions import fold_blocks
from xgeostat.variography.indicators import MOST_CATEGORIES

#: The pilot has about so many scattered samples, but one for so many cells at least.
_SCATTERED, _THINNEST = 2**18, 4096
#: It has about so many more in patches, which show the short distances.
_IN_PATCHES, _SMALLEST_PATCH = 2**16, 64

_CENSUS = 2**13


@dataclass(frozen=True)
class LazySamples:
    """Dask-backed data, as the arrays that pieces of samples are loaded from."""

    loader: PieceLoader
    arrays: list[Any]
    chunks: Chunks
    #: No sample, but all their labels.
    labels: Samples
    categorical: bool

    def pieces(self, margin: GapMargin | None = None) -> Any:
        """Return a Dask array whose blocks are samples."""
        return load_pieces(replace(self.loader, margin=margin), self.arrays, self.chunks)

    def scan(self, space: Space) -> "Scan":
        """Read all the data once, into some space."""
        loader = replace(self.loader, labels=replace(self.loader.labels, space=space))
        lazy_samples, cells = replace(self, loader=loader), math.prod(loader.shape)
        every = min(max(cells / _SCATTERED, 1), _THINNEST)
        patch = max(_IN_PATCHES // math.prod(map(len, self.chunks)), _SMALLEST_PATCH)
        found = summarize_pieces(
            functools.partial(_summarize, every, patch, self.categorical), lazy_samples.pieces()
        )
        count = sum(each.count for each in found)
        require_samples(self.labels.name, count, cells, at_least=1)
        pilot = concatenate([each.pilot for each in found])
        return Scan(
            lazy_samples=lazy_samples,
            pilot=replace(pilot, axes=self.labels.axes, attrs=self.labels.attrs),
            count=count,
            boxes=np.array([each.box for each in found]),
            scattered=np.hstack([each.scattered for each in found]),
            repeated=sum(each.repeated for each in found),
        )


@dataclass(frozen=True)
class Scan:
    """What one pass over Dask-backed data found. It can summarize the data in further passes."""

    lazy_samples: LazySamples
    #: Samples at distinct locations that stand for all. They include the extremes and every class.
    pilot: Samples
    count: int
    boxes: Array
    #: The coordinates of a random part of the samples.
    scattered: Array
    #: The exact samples that lie where another of their piece does.
    repeated: int

    def reduce(
        self, summarize: Callable[[Samples], Statistic], merge: Callable[..., Statistic] = np.add
    ) -> Statistic:
        """Summarize each piece, and merge the summaries two at a time."""
        pieces = self.lazy_samples.pieces()
        return fold_blocks(summarize, functools.partial(functools.reduce, merge), [pieces])

    def numbered(self, stored: np.dtype) -> "Scan":
        """Replace labels by their positions among the categories, all of which the pilot has."""
        pilot, loader = numbered(self.pilot, stored), self.lazy_samples.loader
        loader = replace(loader, labels=replace(loader.labels, categories=pilot.categories))
        return replace(self, pilot=pilot, lazy_samples=replace(self.lazy_samples, loader=loader))


class _PieceSummary(NamedTuple):
    pilot: Samples
    count: int  # type: ignore[assignment]
    box: Array
    scattered: Array
    repeated: int


def _summarize(every: float, patch: int, categorical: bool, piece: Samples) -> _PieceSummary:
    count, repeated, middle = len(piece), 0, len(piece) // 2
    if not count:
        return _PieceSummary(piece, 0, box_around(piece.coordinates), piece.coordinates, 0)
    if not piece.axes.is_grid:
        piece = in_curve_order(piece)
        first = starts_location(piece.coordinates)
        repeated = int((~first & (piece.errors == 0)).sum())
        gaps = np.linalg.norm(np.diff(piece.coordinates), axis=0)
        middle = int(np.append(np.where(first[1:], gaps, np.inf), np.inf).argmin())
    random = np.random.default_rng(piece.rows[0])
    scattered = random.integers(count, size=math.ceil(count / every))
    away = sum((axis - axis[middle]) ** 2 for axis in piece.coordinates)
    chosen = [
        scattered,
        np.argpartition(away, min(patch, count) - 1)[:patch],
        _notable(piece, categorical),
    ]
    pilot, coordinates = piece.take(np.unique(np.concatenate(chosen))), piece.coordinates
    return _PieceSummary(pilot, count, box_around(coordinates), coordinates[:, scattered], repeated)


def _notable(piece: Samples, categorical: bool) -> Indices:
    """Return the samples at the extremes, the lowest censored one, and one of each class."""
    numbers, classes = [*piece.coordinates], []
    if categorical:  # one more than the limit is enough to refuse a measurement
        classes += np.unique(piece.values, return_index=True)[1][: MOST_CATEGORIES + 1].tolist()
    else:
        numbers += [piece.values, np.where(piece.censored, piece.values, piece.values.max())]
    for key, column in piece.columns.items():
        if isinstance(key, Covariate) and key.categorical:
            classes += np.unique(column, return_index=True)[1].tolist()
        else:
            numbers.append(column)
    extremes = [*(row.argmin() for row in numbers), *(row.argmax() for row in numbers)]
    return np.array(extremes + classes)


def scan_data(data: Labelled, variable: xr.DataArray, axes: Axes, spec: KrigingSpec) -> Scan | None:
    """Scan a Dask-backed variable, or return None if it is best read whole or has to be."""
    if variable.size <= tiled.MANY_SAMPLES or not (
        spec.categorical or variable.dtype.kind in "biuf"
    ):
        return None
    labels = no_samples(variable, axes, Space())
    if (sources := _lazy_columns(data, labels, spec)) is None:
        return None
    lazy = _lazy_samples(data, variable, labels, sources, spec.categorical)
    scan = lazy.scan(choose_space(axes.horizontal, [], oriented=False))
    if axes.in_degrees and (spec.oriented or "z" in axes.names):
        scan = lazy.scan(choose_space(axes, sample_coordinates(scan.pilot), spec.oriented))
    if scan.count <= tiled.MANY_SAMPLES and variable.size <= 16 * tiled.MANY_SAMPLES:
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
    record, neighborhood = find_record(labels.attrs), parse_neighborhood(spec.neighbors)
    if (record and record.checksum) or (spec.process and spec.process.latent):
        return None
    if neighborhood.group is not None or not is_local(neighborhood, spec.extra_names):
        return None
    try:
        return column_sources(data, spec, named_covariates(spec, named_variables(data)), None)
    except DataError:  # a variable that only the target has; any other error comes again
        return None


def _lazy_samples(
    data: Labelled,
    variable: xr.DataArray,
    labels: Samples,
    columns: dict[Hashable, ColumnSource],
    categorical: bool,
) -> LazySamples:
    axes = labels.axes
    values = only_on(axes.dims, variable.variable.to_base_variable(), labels.name)
    sources: list[tuple[Decoder, xr.Variable]] = [
        (Covariate(labels.name, categorical).read, values)
    ]
    for role, name in axes.names.items():
        sources.append((Covariate(name).read, on_dims(axes.variables[role], axes.dims, name)))
    for source, option, decode in columns.values():
        sources.append((decode, over_data(data, labels, source, option)))
    decoders = tuple((decode, array.attrs) for decode, array in sources)
    loader = PieceLoader(without_labels(labels), values.shape, decoders, tuple(columns))
    chunks = choose_pieces(values.data, axes.is_grid)
    return LazySamples(loader, [array.data for _, array in sources], chunks, labels, categorical)


def plan_halos(
    plan: Plan,
    samples: Samples,
    scan: Scan | None,
    fills_gaps: bool,
    layout: Layout,
    outputs: Mapping[str, Output],
) -> tuple[HaloSource, HaloKriging]:
    """Cut samples into pieces, given the plan of them all or of a scan's pilot."""
    if scan is None:
        (pieces, boxes), census, count = cut_pieces(samples), samples.coordinates, len(samples)
    else:
        if scan.pilot.space != samples.space:  # for a fitted anisotropy
            scan = scan.lazy_samples.scan(samples.space)
        margin = gap_margin(plan, samples.cartesian_dimensions) if fills_gaps else None
        pieces, boxes, census = scan.lazy_samples.pieces(margin), scan.boxes, scan.scattered
        count = 0 if margin else scan.count
    census = census[:, :: 1 + census.shape[1] // _CENSUS].copy()
    each = count / census.shape[1]
    halos = HaloSource(pieces, boxes, HaloReach(plan), layout.locator, (census, each))
    bare = plan.among(_one_per_row(plan, samples))
    return halos, HaloKriging(bare, layout, outputs, ordered=scan is None)


def _one_per_row(plan: Plan, samples: Samples) -> Samples:
    """Return samples that leave no system empty, for the chunks that have none within reach."""
    usable = ~np.isnan(plan.method.coding.encode(samples))
    return samples.take(np.unique(usable.argmax(axis=1)))
