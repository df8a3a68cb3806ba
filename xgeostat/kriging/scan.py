"""Dask-backed data that is too large to hold: one pass finds a pilot that stands for it.

The pilot is enough to check the arguments, to fit a model, and to bound how far any target must
look, since a part of the samples can only lie farther from it than all of them do.
"""

import functools
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.duplicates import ERRORS, errors_of
from xgeostat.data.covariates import Covariate, over_data
from xgeostat.data.samples import (
    Samples,
    choose_variable,
    concatenate,
    in_curve_order,
    no_samples,
    require_samples,
    sample_coordinates,
    starts_location,
    without_labels,
)
from xgeostat.data.space import Space, choose_space
from xgeostat.errors import DataError, warn
from xgeostat.kriging import tiled
from xgeostat.kriging.chunks import Layout
from xgeostat.kriging.fitted import with_fitted_process
from xgeostat.kriging.inputs import check_errors, needs_north
from xgeostat.kriging.plan import Plan
from xgeostat.kriging.spec import KrigingSpec, Method, parse_method
from xgeostat.kriging.tiled import (
    HaloKriging,
    HaloReach,
    gap_margin,
    is_local,
)
from xgeostat.labels.axes import Axes, find_axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import find_record
from xgeostat.labels.variables import named_variables, on_dims, only_on
from xgeostat.tiling.chunks import Chunks
from xgeostat.tiling.graph import Job
from xgeostat.tiling.halos import HaloSource, box_around
from xgeostat.tiling.lazy_samples import (
    GapMargin,
    PieceLoader,
    choose_pieces,
    cut_pieces,
    load_pieces,
    summarize_pieces,
)

#: The pilot has about so many scattered samples, but one for so many cells at least.
_SCATTERED, _THINNEST = 2**18, 4096
#: It has about so many more in patches, which show the short distances.
_IN_PATCHES, _SMALLEST_PATCH = 2**16, 64

_CENSUS = 2**13


@dataclass(frozen=True)
class LazySamples:
    """The data, unread."""

    reader: PieceLoader
    arrays: list[Any]
    chunks: Chunks
    #: With all their labels.
    labels: Samples

    def pieces(self, margin: GapMargin | None = None) -> Any:
        """Return a Dask array whose blocks are samples."""
        return load_pieces(replace(self.reader, margin=margin), self.arrays, self.chunks)

    def scan(self, space: Space) -> "Scan":
        """Read all of it once."""
        reader = replace(self.reader, labels=replace(self.reader.labels, space=space))
        lazy_samples, cells = replace(self, reader=reader), math.prod(reader.shape)
        every = min(max(cells / _SCATTERED, 1), _THINNEST)
        patch = max(_IN_PATCHES // math.prod(map(len, self.chunks)), _SMALLEST_PATCH)
        found = summarize_pieces(functools.partial(_summarize, every, patch), lazy_samples.pieces())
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
    """What one pass found."""

    lazy_samples: LazySamples
    #: They lie at different places, and include the extremes and every class.
    pilot: Samples
    count: int
    boxes: Array
    #: The places of a random part of the samples.
    scattered: Array
    #: The exact samples that lie where another of their piece does.
    repeated: int


class _PieceSummary(NamedTuple):
    pilot: Samples
    count: int  # type: ignore[assignment]
    box: Array
    scattered: Array
    repeated: int


def _summarize(every: float, patch: int, piece: Samples) -> _PieceSummary:
    count, repeated, middle = len(piece), 0, len(piece) // 2
    if not count:
        return _PieceSummary(piece, 0, box_around(piece.coordinates), piece.coordinates, 0)
    if not piece.axes.is_grid:
        piece = in_curve_order(piece)
        first = starts_location(piece.coordinates)
        repeated = int((~first & (errors_of(piece) == 0)).sum())
        gaps = np.linalg.norm(np.diff(piece.coordinates), axis=0)
        middle = int(np.append(np.where(first[1:], gaps, np.inf), np.inf).argmin())
    random = np.random.default_rng(piece.rows[0])
    scattered = random.integers(count, size=math.ceil(count / every))
    away = sum((axis - axis[middle]) ** 2 for axis in piece.coordinates)
    chosen = [scattered, np.argpartition(away, min(patch, count) - 1)[:patch], _notable(piece)]
    pilot, coordinates = piece.take(np.unique(np.concatenate(chosen))), piece.coordinates
    return _PieceSummary(pilot, count, box_around(coordinates), coordinates[:, scattered], repeated)


def _notable(piece: Samples) -> Indices:
    """Return the samples at the extremes, and one of each class."""
    numbers, classes = [*piece.coordinates, piece.values], []
    for key, column in piece.columns.items():
        if isinstance(key, Covariate) and key.categorical:
            classes += np.unique(column, return_index=True)[1].tolist()
        else:
            numbers.append(column)
    return np.array(
        [*(row.argmin() for row in numbers), *(row.argmax() for row in numbers), *classes]
    )


def scan_data(data: Labelled, name: Hashable | None, request: KrigingSpec) -> Scan | None:
    """Return None if the data is best read whole, or has to be."""
    axes = find_axes(data, "data")
    variable = choose_variable(data, name, axes, request.categorical)
    if not (
        variable.chunks and variable.size > tiled.MANY_SAMPLES and variable.dtype.kind in "biuf"
    ):
        return None
    labels = no_samples(variable, axes, Space())
    if (method := _method_without_samples(data, labels, request)) is None:
        return None
    lazy_samples = _lazy_samples(data, variable, labels, method, request)
    scan = lazy_samples.scan(choose_space(axes.horizontal, [], oriented=False))
    if axes.in_degrees and ((oriented := needs_north(request)) or "z" in axes.names):
        scan = lazy_samples.scan(choose_space(axes, sample_coordinates(scan.pilot), oriented))
    if scan.count <= tiled.MANY_SAMPLES and variable.size <= 16 * tiled.MANY_SAMPLES:
        return None
    check_errors(errors_of(scan.pilot))
    if scan.repeated:
        warn(
            f"At least {scan.repeated} samples of {labels.name!r} lie where another does, and "
            "were averaged with it."
        )
    return scan


def _method_without_samples(data: Labelled, labels: Samples, request: KrigingSpec) -> Method | None:
    """Return None for a kind of kriging that rests on statistics of all the samples."""
    record = find_record(labels.attrs)
    if request.indicator is not None or request.classes is not None or (record and record.checksum):
        return None
    if request.process and request.process.latent:
        return None
    try:
        method = with_fitted_process(
            parse_method(request, labels, named_variables(data)), request, labels
        )
    except DataError:  # a variable that only the target has; any other error comes again
        return None
    if any(field.name not in named_variables(data) for field in method.fields):
        return None
    return method if is_local(method) and method.neighborhood.group is None else None


def _lazy_samples(
    data: Labelled, variable: xr.DataArray, labels: Samples, method: Method, request: KrigingSpec
) -> LazySamples:
    axes: Axes = labels.axes
    values = only_on(axes.dims, variable.variable.to_base_variable(), labels.name)
    columns: dict[Hashable, xr.Variable] = {
        field: over_data(data, labels, field.name, str(field.name)) for field in method.fields
    }
    if request.error_variance is not None:
        columns[ERRORS] = over_data(data, labels, request.error_variance, ERRORS)
    coordinates = [
        (Covariate(name), on_dims(axes.variables[role], axes.dims, name))
        for role, name in axes.names.items()
    ]
    sources = [(Covariate(labels.name), values), *coordinates]
    sources += [
        (key if isinstance(key, Covariate) else Covariate(key), own) for key, own in columns.items()
    ]
    reader = PieceLoader(
        without_labels(labels),
        values.shape,
        tuple((f, v.attrs) for f, v in sources),
        tuple(columns),
    )
    chunks = choose_pieces(values.data, axes.is_grid)
    return LazySamples(reader, [own.data for _, own in sources], chunks, labels)


def tiled_job(
    plan: Plan,
    samples: Samples,
    scan: Scan | None,
    fills_gaps: bool,
    layout: Layout,
    fields: Mapping[Hashable, Any],
) -> Job:
    """Take the plan of some samples in curve order: all that there are, or a survey's pilot."""
    if scan is None:
        (pieces, boxes), coordinates, count = cut_pieces(samples), samples.coordinates, len(samples)
    else:
        if scan.pilot.space != samples.space:  # for a fitted anisotropy
            scan = scan.lazy_samples.scan(samples.space)
        margin = gap_margin(plan, samples.cartesian_dimensions) if fills_gaps else None
        pieces, boxes, coordinates = scan.lazy_samples.pieces(margin), scan.boxes, scan.scattered
        count = 0 if margin else scan.count
    coordinates = coordinates[:, :: 1 + coordinates.shape[1] // _CENSUS].copy()
    halos = HaloSource(
        pieces, boxes, HaloReach(plan), layout.locator, (coordinates, count / coordinates.shape[1])
    )
    kriging = HaloKriging(plan.among(_one_per_variable(plan, samples)), layout, scan is None)
    return Job("krige", kriging.prepare, [], fields, layout.outputs, halos)


def _one_per_variable(plan: Plan, samples: Samples) -> Samples:
    """Return samples that leave no system empty, for the chunks that have none within reach."""
    usable = ~np.isnan(plan.method.coding.encode(samples))
    return samples.take(np.unique(usable.argmax(axis=1)))
