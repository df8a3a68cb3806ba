"""The public `back_transform`."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.errors import DataError, OptionError, unknown
from xgeostat.margins import Transform
from xgeostat.spatial.axes import Axes
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.replacing import (
    METHOD_ATTRIBUTE,
    SCORING_ATTRIBUTES,
    Data,
    lasting_attributes,
    lazy_floats,
    replaced,
)
from xgeostat.spatial.samples import choose_variable
from xgeostat.spatial.staleness import check_unreduced
from xgeostat.spatial.transformed import (
    ESTIMATES,
    Record,
    attached_record,
    read_record,
    transformed_variables,
)
from xgeostat.transforms.conditional import back_transform_estimates, in_precision_of, of_blocks
from xgeostat.transforms.stepwise import transforms_for


def back_transform(
    data: Data,
    var: Hashable | None = None,
    *,
    quantiles: ArrayLike | None = None,
    thresholds: ArrayLike | None = None,
    transform: Transform | None = None,
) -> Data:
    """Return scores, or what was kriged from them, to the data's units. Dask arrays stay lazy.

    Scores and realizations are inverted. A kriging result is a Gaussian distribution at each
    target, over which the inverse is integrated. Blocks of either kind go through the discrete
    Gaussian change of support.
    Means or spreads of scores have no inverse, and are refused.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        A result of `nscore` or `boxcox`, or of `simulate`, `krige` or `cross_validate` on one.
    var : str, optional
        One variable of scores. By default all that carry a transform.
    quantiles : array_like, optional
        For a kriging result, the probabilities whose quantiles are wanted.
    thresholds : array_like, optional
        For a kriging result, the values whose probability of being exceeded is wanted.
    transform : Transform, optional
        For scores that carry none, or instead of their own.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The data without its transform. A kriging result has the mean as its ``estimate``, the
        ``variance`` and the ``median``, and on request ``quantiles`` on ``quantile`` and
        ``exceedance`` on ``threshold``.

    Examples
    --------
    >>> scores = xg.datasets.meuse().geo.nscore("zinc")
    >>> model = xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=900)
    >>> kriged = scores.geo.krige("zinc", target=scores.geo.grid(resolution=40), model=model)
    >>> result = kriged.geo.back_transform(thresholds=[500]).sel(x=180100, y=331740)
    >>> round(float(result.estimate)), round(float(result["median"]))
    (259, 214)
    """
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise DataError(f"back_transform needs a Dataset or DataArray, not {type(data).__name__}.")
    if not isinstance(transform, Transform | None):
        raise OptionError(f"transform must be a .geo.transform, not {type(transform).__name__}.")
    for name, (array, record) in _chosen(data, var, transform).items():
        if array.dtype.kind == "b":
            raise DataError(f"{name!r} holds true and false, not scores. Back-transform first.")
        if record.holds == ESTIMATES:
            data = back_transform_estimates(_whole(data, name), record, quantiles, thresholds)  # type: ignore[assignment]
        elif quantiles is not None or thresholds is not None:
            raise OptionError(
                "quantiles= and thresholds= are for kriging results. Of realizations, take them "
                "after the back-transform, as in (fields > 500).mean('realization')."
            )
        else:
            data = _invert(data, array, record)
    return data


def _chosen(
    data: Labelled, name: Hashable | None, transform: Transform | None
) -> dict[Hashable, tuple[xr.DataArray, Record]]:
    arrays = transformed_variables(data)
    if transform is not None and (name is not None or not arrays):
        _refuse_plain_estimates(data, name)
        array = choose_variable(data, name, Axes({}, {}, None), categorical=False)
        arrays = {array.name: array}
    elif not arrays:
        attached_record(data)  # says so, unless this is a variogram
        raise DataError("A variogram has no back-transform. Take that of the values instead.")
    elif name is not None:
        if not isinstance(name, Hashable) or name not in arrays:
            raise DataError(unknown("transformed variable", name, arrays))
        arrays = {name: arrays[name]}
    return {key: (array, _record(data, array, transform)) for key, array in arrays.items()}


def _refuse_plain_estimates(data: Labelled, name: Hashable | None) -> None:
    """Only the record says whether a kriging result is of points or of blocks."""
    bands = np.ravel(data.attrs.get("long_name", ())).tolist()  # as rioxarray names them
    kriged = {"estimate", "variance"} <= set(data if isinstance(data, xr.Dataset) else bands)
    if kriged and name in (None, "estimate", "variance") and not transformed_variables(data):
        raise DataError(
            "This kriging result has no record of a transform: it is back-transformed already, was "
            "not made from scores, or comes from a GeoTIFF. Back-transform before such an export."
        )


def _record(data: Labelled, array: xr.DataArray, transform: Transform | None) -> Record:
    record = read_record(array.attrs)
    if transform is not None:
        return replace(record, transform=transform) if record else Record(transform, "", {})
    assert record is not None
    if array.dtype.kind != "b":
        check_unreduced(data, array, record)
    return record


def _whole(data: Labelled, name: Hashable) -> xr.Dataset:
    if not isinstance(data, xr.Dataset) or name != "estimate" or "variance" not in data:
        raise DataError(
            "A kriged score cannot be back-transformed alone: its inverse is not the mean. Pass "
            "the whole result, with its 'estimate' and 'variance'."
        )
    return data


def _invert(data: Data, array: xr.DataArray, record: Record) -> Data:
    scores = lazy_floats(array.variable, array.name)
    transforms = transforms_for(array, record.transform)
    values = (
        transforms.inverse(scores) if record.within == 0 else of_blocks(scores, transforms, record)
    )
    own = {"seed"} if METHOD_ATTRIBUTE in array.attrs else set()
    attrs: dict[Hashable, Any] = lasting_attributes(array)
    attrs = {
        key: value for key, value in attrs.items() if key in own or key not in SCORING_ATTRIBUTES
    }
    return replaced(data, array.name, in_precision_of(array, values), attrs | record.attrs)
