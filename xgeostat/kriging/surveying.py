"""Dask-backed data that is too large to hold: one pass finds a pilot that stands for it.

The pilot is enough to check the arguments, to fit a model, and to bound how far any target must
look, since a part of the samples can only lie farther from it than all of them do.
"""

import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError, warn
from xgeostat.kriging import tiled
from xgeostat.kriging.columns import check_errors
from xgeostat.kriging.fitted import under_law
from xgeostat.kriging.merging import ERRORS, errors_of
from xgeostat.kriging.method import Method, read_method
from xgeostat.kriging.reading import needs_north
from xgeostat.kriging.request import Request
from xgeostat.spatial.axes import Axes, find_axes
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.extents import box_around
from xgeostat.spatial.fields import Field, named_variables, on_dims, over_data
from xgeostat.spatial.pieces import Reader, Shore, slim
from xgeostat.spatial.samples import (
    Samples,
    choose_variable,
    concatenate,
    in_curve_order,
    no_samples,
    only_on,
    require_samples,
    sample_coordinates,
    starts_location,
)
from xgeostat.spatial.space import Space, choose_space
from xgeostat.spatial.transformed import read_record
from xgeostat.tiling.chunking import Chunks
from xgeostat.tiling.pieces import choose_pieces, read_pieces, summarize_pieces

Array = NDArray[np.float64]

#: The pilot has about so many scattered samples, but one for so many cells at least.
_SCATTERED, _THINNEST = 2**18, 4096
#: It has about so many more in patches, which show the short distances.
_IN_PATCHES, _SMALLEST_PATCH = 2**16, 64


@dataclass(frozen=True)
class Stock:
    """The data, unread."""

    reader: Reader
    arrays: list[Any]
    chunks: Chunks
    #: With all their labels.
    labels: Samples

    def pieces(self, shore: Shore | None = None) -> Any:
        """Return a Dask array whose blocks are samples."""
        return read_pieces(replace(self.reader, shore=shore), self.arrays, self.chunks)

    def survey(self, space: Space) -> "Survey":
        """Read all of it once."""
        reader = replace(self.reader, labels=replace(self.reader.labels, space=space))
        stock, cells = replace(self, reader=reader), math.prod(reader.shape)
        every = min(max(cells / _SCATTERED, 1), _THINNEST)
        patch = max(_IN_PATCHES // math.prod(map(len, self.chunks)), _SMALLEST_PATCH)
        found = summarize_pieces(functools.partial(_summarize, every, patch), stock.pieces())
        count = sum(each.count for each in found)
        require_samples(self.labels.name, count, cells, at_least=1)
        pilot = concatenate([each.pilot for each in found])
        return Survey(
            stock=stock,
            pilot=replace(pilot, axes=self.labels.axes, attrs=self.labels.attrs),
            count=count,
            boxes=np.array([each.box for each in found]),
            scattered=np.hstack([each.scattered for each in found]),
            repeated=sum(each.repeated for each in found),
        )


@dataclass(frozen=True)
class Survey:
    """What one pass found."""

    stock: Stock
    #: They lie at different places, and include the extremes and every class.
    pilot: Samples
    count: int
    boxes: Array
    #: The places of a random part of the samples.
    scattered: Array
    #: The exact samples that lie where another of their piece does.
    repeated: int


class _Summary(NamedTuple):
    pilot: Samples
    count: int  # type: ignore[assignment]
    box: Array
    scattered: Array
    repeated: int


def _summarize(every: float, patch: int, piece: Samples) -> _Summary:
    count, repeated, middle = len(piece), 0, len(piece) // 2
    if not count:
        return _Summary(piece, 0, box_around(piece.coordinates), piece.coordinates, 0)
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
    pilot, places = piece.take(np.unique(np.concatenate(chosen))), piece.coordinates
    return _Summary(pilot, count, box_around(places), places[:, scattered], repeated)


def _notable(piece: Samples) -> NDArray[np.intp]:
    """Return the samples at the extremes, and one of each class."""
    numbers, classes = [*piece.coordinates, piece.values], []
    for key, column in piece.columns.items():
        if isinstance(key, Field) and key.categorical:
            classes += np.unique(column, return_index=True)[1].tolist()
        else:
            numbers.append(column)
    return np.array(
        [*(row.argmin() for row in numbers), *(row.argmax() for row in numbers), *classes]
    )


def survey_data(data: Labelled, name: Hashable | None, request: Request) -> Survey | None:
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
    stock = _take_stock(data, variable, labels, method, request)
    survey = stock.survey(choose_space(axes.horizontal, [], oriented=False))
    if axes.in_degrees and ((oriented := needs_north(request)) or "z" in axes.names):
        survey = stock.survey(choose_space(axes, sample_coordinates(survey.pilot), oriented))
    if survey.count <= tiled.MANY_SAMPLES and variable.size <= 16 * tiled.MANY_SAMPLES:
        return None
    check_errors(errors_of(survey.pilot))
    if survey.repeated:
        warn(
            f"At least {survey.repeated} samples of {labels.name!r} lie where another does, and "
            "were averaged with it."
        )
    return survey


def _method_without_samples(data: Labelled, labels: Samples, request: Request) -> Method | None:
    """Return None for a kind of kriging that rests on statistics of all the samples."""
    record = read_record(labels.attrs)
    if request.indicator is not None or request.classes is not None or (record and record.checksum):
        return None
    if request.law and request.law.latent:
        return None
    try:
        method = under_law(read_method(request, labels, named_variables(data)), request, labels)
    except DataError:  # a variable that only the target has; any other error comes again
        return None
    if any(field.name not in named_variables(data) for field in method.fields):
        return None
    return method if tiled.is_local(method) and method.neighborhood.group is None else None


def _take_stock(
    data: Labelled, variable: xr.DataArray, labels: Samples, method: Method, request: Request
) -> Stock:
    axes: Axes = labels.axes
    values = only_on(axes.dims, variable.variable.to_base_variable(), labels.name)
    columns: dict[Hashable, xr.Variable] = {
        field: over_data(data, labels, field.name, str(field.name)) for field in method.fields
    }
    if request.error_variance is not None:
        columns[ERRORS] = over_data(data, labels, request.error_variance, ERRORS)
    places = [
        (Field(name), on_dims(axes.variables[role], axes.dims, name))
        for role, name in axes.names.items()
    ]
    sources = [(Field(labels.name), values), *places]
    sources += [
        (key if isinstance(key, Field) else Field(key), own) for key, own in columns.items()
    ]
    reader = Reader(
        slim(labels), values.shape, tuple((f, v.attrs) for f, v in sources), tuple(columns)
    )
    chunks = choose_pieces(values.data, axes.is_grid)
    return Stock(reader, [own.data for _, own in sources], chunks, labels)
