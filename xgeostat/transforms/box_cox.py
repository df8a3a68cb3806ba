"""The public `boxcox`."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy

from xgeostat.data.samples import require_samples, with_checked_samples
from xgeostat.errors import DataError, OptionError, warn
from xgeostat.margins import BoxCox
from xgeostat.margins.box_cox import as_finite
from xgeostat.transforms.histogram import ValueCounts, count_values
from xgeostat.transforms.variable import Data, InputVariable, extract_input

_WIDEST = 3.0
#: A power of the values that is less than this loses its digits when 1 is subtracted.
_LEAST_POWER = 1e-5


@with_checked_samples
def boxcox(
    data: Data,
    var: Hashable | None = None,
    *,
    lmbda: float | None = None,
    shift: float | None = None,
    transform: BoxCox | None = None,
) -> Data:
    """Replace a variable by its Box-Cox transform, ``((z + shift)**lmbda - 1) / lmbda``.

    The transform travels with the result, and `back_transform` undoes it. A Dask-backed variable
    stays lazy. It is read at the call, chunk by chunk, only if `lmbda` is estimated or negative.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Data of any shape.
    var : str, optional
        The variable. Not needed if there is only one.
    lmbda : float, optional
        The power, with 0 for the logarithm. By default the one from -3 to 3 that is likeliest if
        the samples are independent.
    shift : float, default 0
        Added first. The sums must be positive, or at least 0 for a positive `lmbda`.
    transform : BoxCox, optional
        Apply this one, the ``.geo.transform`` of other data.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The data with `var` transformed. Its ``.geo.transform`` is the `BoxCox`.

    Examples
    --------
    >>> round(xg.datasets.meuse().geo.boxcox("zinc").geo.transform.lmbda, 3)
    -0.273
    """
    source = extract_input(data, var, need_axes=False)
    values = source.floats()
    if transform is None:
        power = None if lmbda is None else as_finite("lmbda", lmbda)
        transform = _choose(source, values.data, power, as_finite("shift", shift or 0))
    elif not isinstance(transform, BoxCox) or lmbda is not None or shift is not None:
        raise OptionError("transform must be a BoxCox, and then has its own lmbda and shift.")
    if not values.chunks and len(valid := values.values[~np.isnan(values.values)]):
        _check_domain(source.name, valid.min(), transform.lmbda, transform.shift)
        _warn_if_digits_lost(
            source.name, float(np.median(valid)) + transform.shift, transform.lmbda
        )
    attrs = source.record(transform).attributes()
    return source.scored(data, transform.forward(values), "Box-Cox transform", attrs)


def _choose(source: InputVariable, values: Any, lmbda: float | None, shift: float) -> BoxCox:
    if lmbda is not None and lmbda >= 0:
        return BoxCox(lmbda, shift=shift)
    found = count_values(values, np.float64(1), source.name)
    require_samples(source.name, found.samples, values.size, at_least=1)
    _check_domain(source.name, found.values[0], lmbda or 0, shift)
    lmbda = _likeliest(found, shift, source.name) if lmbda is None else lmbda
    return BoxCox(lmbda, shift=shift, largest=found.values[-1] if lmbda < 0 else None)


def _check_domain(name: str, least: float, lmbda: float, shift: float) -> None:
    if least + shift < 0 or (least + shift == 0 and lmbda <= 0):
        raise DataError(
            f"{name!r} goes down to {least:g}, and this Box-Cox transform needs values above "
            f"{0 - shift:g}. Give a larger shift=, or use .geo.nscore."
        )


def _warn_if_digits_lost(name: str, usual: float, lmbda: float) -> None:
    if usual > 0 and lmbda * math.log(usual) < math.log(_LEAST_POWER) - 1:
        warn(
            f"With lmbda={lmbda:g}, values of {name!r} near {usual:g} lose most of their digits. "
            "Use units in which they are nearer to 1."
        )


def _likeliest(found: ValueCounts, shift: float, name: str) -> float:
    """Estimate lmbda by maximum likelihood: the least variance in units of the geometric mean."""
    if len(found.values) < 2:
        raise DataError(f"{name!r} is constant, so it shows no lmbda. Give one.")
    weights = found.equal + (found.between + np.append(found.between[1:], 0)) / 2
    logarithms = np.log(found.values + shift)
    usual = float(np.average(logarithms, weights=weights))
    logarithms -= usual

    def spread(lmbda: float) -> float:
        scores = logarithms * scipy.special.exprel((lmbda * logarithms).clip(max=300))
        return float(np.log(np.cov(scores, aweights=weights, ddof=0)))

    reach = min(-math.log(_LEAST_POWER) / (abs(usual) or 1), _WIDEST)
    bounds = (-reach, _WIDEST) if usual > 0 else (-_WIDEST, reach)
    best = scipy.optimize.minimize_scalar(spread, bounds=bounds, options={"xatol": 1e-9}).x
    if min(abs(best - end) for end in bounds) < 1e-4:
        warn(
            f"The search for lmbda ended on its bound of {best:.3g}: no power makes {name!r} near "
            "to Gaussian. Try a shift=, or .geo.nscore."
        )
    return float(best)
