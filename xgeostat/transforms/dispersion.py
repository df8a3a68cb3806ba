"""The public `dispersion_variance`: how much one support varies within another."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.blocks import sized_blocks
from xgeostat.data.samples import check_model_axes, extract_samples, in_curve_order
from xgeostat.errors import ModelError, OptionError, as_number, per_axis
from xgeostat.margins import Anamorphosis
from xgeostat.margins.anamorphosis import check_unit_sill, covariance_of_values
from xgeostat.margins.change_of_support import lags_within
from xgeostat.models import Model
from xgeostat.models.model import check_dimensions, drift_order, is_oriented, suits_dimensions

Size = float | Sequence[float]
#: The semivariance of two distinct points, by the components of their lag along the first axis.
Semivariance = Callable[[Array], Array]

#: Up to so many pairs of points are all taken. Otherwise this many are, quasi-randomly.
_PAIRS = 2**20
#: The correlations at which the covariance of the values is tabulated, densest at the ends.
_CORRELATIONS = np.cos(np.linspace(np.pi, 0, 8193))


def dispersion_variance(
    model: Model,
    support: Size | None = None,
    *,
    within: Size | xr.Dataset | xr.DataArray | None = None,
    transform: Anamorphosis | None = None,
) -> float:
    """Return the expected variance of the means over a support, about the mean of a domain.

    It is the mean semivariance within the domain, less that within the support. So Krige's
    relation holds: points in a domain vary by as much as points in a block, plus blocks in the
    domain. The nugget counts fully for points, and averages out in any larger support.

    Parameters
    ----------
    model : Model
        The variogram model of points.
    support : float or tuple of float, optional
        A block's side along each axis, x first. A side may be 0, as across a drill core. One
        number is a square, or a cube if the domain or the model has three axes. By default points.
    within : float, tuple of float, xarray.Dataset or xarray.DataArray, optional
        The domain: a block that is no smaller along any axis; or one support at each location
        where a variable has a value, or a mask is true. By default all of space.
    transform : Anamorphosis, optional
        With this, `model` is that of normal scores, and the variance that of the data's values.

    Returns
    -------
    float
        The dispersion variance.

    Examples
    --------
    >>> model = xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=900)
    >>> parts = xg.dispersion_variance(model, within=200), xg.dispersion_variance(model, 200)
    >>> np.round(parts, 3), round(sum(parts), 9)
    (array([0.255, 0.745]), 1.0)
    """
    if not isinstance(model, Model) or drift_order(model):
        raise ModelError(f"A dispersion variance needs a variogram model, not {model!r}.")
    semivariance, sill = _semivariance_of(model, transform)
    if isinstance(within, xr.Dataset | xr.DataArray):
        return _among_locations(model, semivariance, support, within)
    lengths = [np.size(size) for size in (support, within) if np.ndim(size)]  # type: ignore[arg-type]
    dimensions = lengths[0] if lengths else 2 if suits_dimensions(model, 2) else 3
    small = _parse_sides("support", 0 if support is None else support, dimensions)
    check_dimensions(model, dimensions, "the support")
    if within is None:
        if math.isinf(sill):
            raise ModelError(f"{model} is unbounded, and varies without limit. Give within=.")
        return sill - _mean_within(semivariance, small)
    large = _parse_sides("within", within, dimensions)
    if np.greater(small, large).any():
        raise OptionError(f"A support with the sides {small} does not fit within {large}.")
    return _mean_within(semivariance, large) - _mean_within(semivariance, small)


def _semivariance_of(model: Model, transform: Any) -> tuple[Semivariance, float]:
    """Return the semivariance and the sill of the model, or of the values behind its scores."""

    def plain(lags: Array) -> Array:
        return np.asarray(np.maximum(model(*lags), model.nugget))

    if transform is None:
        return plain, model.total_sill
    if not isinstance(transform, Anamorphosis) or transform.support_coefficient != 1:
        raise OptionError(f"transform must be the anamorphosis of points, not {transform!r}.")
    check_unit_sill(model)
    sill = transform.variance
    table = sill - covariance_of_values(transform)(_CORRELATIONS)
    return lambda lags: np.interp(1 - plain(lags), _CORRELATIONS, table), sill


def _parse_sides(name: str, size: Any, dimensions: int) -> list[float]:
    sides = [as_number(name, side) for side in per_axis(name, size, dimensions)]
    if not (1 <= len(sides) <= 3 and all(0 <= side < math.inf for side in sides)):
        raise OptionError(f"{name} must be 1 to 3 sides, finite and not negative, not {size!r}.")
    return sides


def _mean_within(semivariance: Semivariance, sides: list[float]) -> float:
    if not any(sides):
        return 0.0
    lags, weights = lags_within(sides)
    return float(weights @ semivariance(lags))


def _among_locations(
    model: Model, semivariance: Semivariance, support: Any, data: xr.Dataset | xr.DataArray
) -> float:
    """Return the expected variance of the supports that are centred on the data's locations."""
    if isinstance(data, xr.DataArray) and data.dtype == bool:
        data = data.where(data)
    samples = in_curve_order(extract_samples(data, None, 1, oriented=is_oriented(model)))
    check_model_axes(model, samples)
    locations, count = samples.coordinates[: samples.cartesian_dimensions], len(samples)
    sides = _parse_sides("support", 0 if support is None else support, samples.dimensions)
    if not any(sides) and count**2 <= _PAIRS:
        first, second = np.triu_indices(count, 1)
        return 2 * float(semivariance(locations[:, first] - locations[:, second]).sum()) / count**2
    sobol = scipy.stats.qmc.Sobol(2 + 2 * len(locations), seed=0).random(_PAIRS).T
    first, second = (sobol[:2] * count).astype(np.intp)
    between = locations[:, first] - locations[:, second]
    if not any(sides):
        return float(np.mean(semivariance(between) * (first != second)))
    # In the units of x, as a block of kriging is, and refused in degrees.
    unit = sized_blocks(1, None, samples.axes)
    assert unit is not None
    inside = sobol[2::2] - sobol[3::2]
    inside *= np.multiply(sides, unit.sides)[:, None]
    return float(np.mean(semivariance(between + inside) - semivariance(inside)))
