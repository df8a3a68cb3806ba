"""Checks that a variable still holds the scores that its transform record describes.

xarray keeps attrs through arithmetic and reductions, and keeps the first piece's when it joins.
"""

import hashlib
from dataclasses import replace

import numpy as np
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.samples import Samples, sample_coordinates
from xgeostat.errors import DataError, warn
from xgeostat.labels.axes import axes_if_any
from xgeostat.labels.crs import Labelled, all_variables
from xgeostat.labels.transform_record import (
    ESTIMATES,
    METHOD_ATTRIBUTE,
    REALIZATION,
    REALIZATIONS,
    TransformRecord,
    find_record,
)
from xgeostat.margins import Stepwise

#: The share of the scores that may be off their transform without a warning.
_FEW = 0.1
#: Normal scores have a root mean square within this factor of 1.
_PLAUSIBLE = 1.5
_MOST_CHECKED = 2000


def checksum(samples: Samples) -> str:
    """Hash the samples' coordinates and values, in any order, with the values as float32."""
    stored = replace(samples, axes=samples.axes.as_stored)
    rows = np.array([*sample_coordinates(stored), samples.values.astype(np.float32)]) + 0
    return hashlib.sha256(rows[:, np.lexsort(rows)].astype("<f8").tobytes()).hexdigest()[:32]


def record_of(samples: Samples) -> TransformRecord | None:
    """Return the record of samples that are scores, unless they have plainly been changed."""
    record, scores = find_record(samples.attrs), samples.values
    if record is None or record.holds == ESTIMATES or samples.categories is not None:
        return None
    if not record.is_standard or not len(scores) or isinstance(record.transform, Stepwise):
        return record
    unlisted, size = _share_unlisted(record, scores), np.sqrt(np.mean(scores**2))
    if unlisted > _FEW and not 1 / _PLAUSIBLE < size < _PLAUSIBLE:
        warn(
            f"The values of {samples.name!r} are no longer the normal scores that its attrs "
            "describe, so they are taken as plain values, and the result has no transform."
        )
        return None
    _warn_if_joined(samples.name, unlisted)
    if 0.5 < (share := np.mean(scores == np.median(scores))) < 1:
        warn(
            f"{share:.0%} of the samples of {samples.name!r} share one normal score, which leaves "
            f"a variance of {scores.var():.2f} where 1 is assumed, and biases the back-transform. "
            "Use ties='gibbs' or 'local'."
        )
    return record


def _share_unlisted(record: TransformRecord, scores: Array) -> float:
    """Return the share of the scores that their transform did not give, as far as it can tell."""
    some = scores[:: 1 + len(scores) // _MOST_CHECKED]
    some = some[~np.isnan(some)]
    if not record.listed or not len(some):
        return 0.0
    lower, upper = record.intervals(some)
    known = np.r_[record.transform._kinks, record.censored]
    listed = np.isin(some.clip(-99, 99).astype(np.float32), known.astype(np.float32))
    return float(np.mean(~listed & (lower == upper)))


def _warn_if_joined(name: object, unlisted: float) -> None:
    if _FEW < unlisted < 1 - _FEW:
        warn(
            f"{unlisted:.0%} of the scores of {name!r} are not those that its transform was made "
            "from. If they were joined from pieces, as by concat or groupby, only the first "
            "piece's transform is left, and is used for all."
        )


def check_unreduced(data: Labelled, array: xr.DataArray, record: TransformRecord) -> None:
    """Refuse scores that were reduced, and warn of some that were joined to others."""
    if dim := _reduced_dim(data, array, record):
        raise DataError(
            f"{array.name!r} was reduced along {dim!r}, and a mean or a spread of scores has no "
            "inverse. Back-transform first, and reduce after. If it was only selected from, keep "
            "that coordinate."
        )
    long = [dim for dim in array.dims if array.sizes[dim] > 1 and dim != REALIZATION]
    if len(long) > len(record.dims) > 0 and set(record.dims) <= set(long):
        warn(
            f"{array.name!r} has gained the dim {min(map(str, set(long) - set(record.dims)))!r}. "
            "If it was joined from pieces, only the first one's transform is left, and is used for "
            "all. Back-transform each piece or, if they share one, give it as transform=."
        )
    elif not array.chunks and array.size > 1 / _FEW:
        _warn_if_joined(array.name, _share_unlisted(record, array.values.ravel().astype(float)))


def _reduced_dim(data: Labelled, array: xr.DataArray, record: TransformRecord) -> str | None:
    """Return a dim that was reduced, not selected from (which leaves a scalar) or renamed."""
    if record.holds == REALIZATIONS and REALIZATION not in (*array.dims, *array.coords):
        return REALIZATION
    if METHOD_ATTRIBUTE in array.attrs and REALIZATION in array.dims:
        kept_as_one = REALIZATION not in array.coords and array.sizes[REALIZATION] == 1
        if kept_as_one or array[REALIZATION].dtype.kind == "f":  # as keepdims and coarsen leave it
            return REALIZATION
    variables = all_variables(data)
    gone = [dim for dim in record.dims if dim not in array.dims]
    lost = [name for name in record.coordinates if name not in variables]
    if not gone or (record.coordinates and not lost):
        return None
    selected = sum(not variables[name].ndim for name in record.coordinates if name not in lost)
    fewer = array.ndim - (REALIZATION in array.dims) + selected < len(record.dims)
    grouped = lost and lost == record.coordinates and not axes_if_any(array).names
    return gone[0] if fewer or grouped else None
