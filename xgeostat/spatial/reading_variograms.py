"""From a variogram, a map or a cloud, as users hold it, back to plain arrays."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError, OptionError
from xgeostat.models.durations import in_days
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.values import as_floats
from xgeostat.spatial.variograms import (
    COVARIATE_LAG,
    STEPS_ATTRIBUTE,
    TIME_LAG,
    VARIABLE_DIMS,
    Array,
    Bins,
    cone_spread,
    headings,
    unit_headings,
)

LAYER_DIMS = ("threshold", "category")

_COMPONENTS = ("lag_x", "lag_y", "lag_z")
_VARIABLES = ("pairs", "distance", "semivariance")


def is_variogram(data: Labelled) -> bool:
    """Tell whether something is a variogram, a map or a cloud."""
    if not isinstance(data, xr.Dataset):
        return False
    return all(name in data for name in _VARIABLES[is_cloud(data) :])


def is_cloud(data: Labelled) -> bool:
    """Tell whether a variogram has an entry per pair."""
    return "pair" in data.dims


def lag_components(data: Labelled) -> list[str]:
    """Return the names of a map's or a cloud's lags along each axis."""
    return [name for name in _COMPONENTS if name in data.coords]


def split_layers(data: Labelled) -> dict[Any, xr.Dataset]:
    """Return the variogram of each indicator by its label, or the only one under None."""
    if not isinstance(data, xr.Dataset) or not is_variogram(data):
        lacking = [name for name in _VARIABLES if name not in getattr(data, "variables", ())]
        remedy = f"It lacks {lacking}." if 0 < len(lacking) < 3 else "Call .geo.variogram() first."
        raise DataError(f"fit needs an empirical variogram: a Dataset with {_VARIABLES}. {remedy}")
    data = pool_steps(data)
    for dim in LAYER_DIMS:
        if dim in data.dims:
            return {key: data.isel({dim: at}) for at, key in enumerate(data[dim].values.tolist())}
    return {None: data}


def pool_steps(data: xr.Dataset) -> xr.Dataset:
    """Average the steps of a series' variogram, if it has any, by their pairs."""
    named = f" {data.attrs.get(STEPS_ATTRIBUTE)} "
    dims = [dim for dim in data.pairs.dims if f" {dim} " in named] if "pairs" in data else []
    if not dims:
        return data
    pairs = data.pairs.sum(dims, keep_attrs=True)
    means = data.drop_vars("pairs").weighted(data.pairs).mean(dims, keep_attrs=True)
    return means.assign(pairs=pairs)


def read_further_lags(data: xr.Dataset) -> tuple[Array, bool]:
    """Return each bin's lag in time or in a covariate, and whether those are days."""
    dim = TIME_LAG if TIME_LAG in data.dims else COVARIATE_LAG
    name = dim.replace("_lag", "_distance")
    lags = data[name if name in data else dim].variable.to_base_variable()
    spread = lags.set_dims(data.semivariance.sizes).values
    return np.ravel(in_days(spread)).astype(np.float64), data[dim].dtype.kind == "m"


def read_variogram(data: xr.Dataset) -> Bins:
    """Return the bins of one layer. Of a lag and its opposite in a map, one has no pairs."""
    known = {"direction", TIME_LAG, COVARIATE_LAG, *_COMPONENTS}
    if len(set(data.semivariance.dims) - known) > 1:
        raise DataError(f"{_VARIABLES} must lie along one dim, not {dict(data.sizes)}.")
    arrays = {name: _flat(data, name) for name in (*_VARIABLES, "variance") if name in data}
    for name, values in arrays.items():
        if (values < 0).any() and not (name == "semivariance" and VARIABLE_DIMS[0] in data.coords):
            raise DataError(f"The variogram's {name!r} cannot be negative: {np.nanmin(values):g}.")
    pairs = np.nan_to_num(arrays.get("pairs", np.ones(len(arrays["distance"]))))
    directions = spread = None
    if names := lag_components(data):
        lags = np.array([_flat(data, name) for name in names])
        directions, spread = unit_headings(lags), np.zeros((len(lags), *lags.shape))
        if not is_cloud(data):
            pairs, spread = pairs * _first_of_opposites(lags), _cell_spread(data, lags)
    elif "direction" in data.coords and data.direction.dtype.kind in "iuf":
        dips = _flat(data, "dip") if "dip" in data else None
        directions = headings(_flat(data, "direction"), dips)
        spread = cone_spread(
            directions, _sines(data, "deviation"), _sines(data, "vertical_deviation")
        )
    extent = data.attrs.get("extent")
    return Bins(
        pairs=pairs,
        distance=arrays["distance"],
        semivariance=arrays["semivariance"],
        samples=data.attrs.get("samples", np.inf),
        extent=None if extent is None else np.atleast_1d(np.asarray(extent, np.float64)),
        headings=directions,
        spread=spread,
        variance=arrays.get("variance"),
        is_cloud=is_cloud(data),
    )


def read_cross(variogram: xr.Dataset) -> tuple[list[str], list[list[Bins]], NDArray[np.bool_]]:
    """Return the variables, the bins of each two, and whether those were sampled apart."""
    rows, columns = VARIABLE_DIMS
    names = variogram[rows].values.tolist()
    if columns not in variogram.dims or variogram[columns].values.tolist() != names:
        raise DataError(f"{rows!r} and {columns!r} must list the same variables. Select from both.")
    bins = [
        [read_variogram(variogram.sel({rows: row, columns: column})) for column in names]
        for row in names
    ]
    apart = variogram["apart"].values if "apart" in variogram else np.zeros((len(names),) * 2)
    return names, bins, apart != 0


def read_weights(weights: Any, data: xr.Dataset) -> Array:
    """Return a weight for each of the bins that `read_variogram` gives."""
    like = data.semivariance
    if isinstance(weights, xr.DataArray) and set(weights.dims) <= set(like.dims):
        weights = weights.reindex_like(like) if weights.indexes else weights
        if all(like.sizes[dim] == size for dim, size in weights.sizes.items()):
            weights = weights.variable.set_dims(like.sizes)
    given = np.asarray(weights)
    if given.shape not in (like.shape, like.shape[-1:]) or given.dtype.kind not in "biuf":
        count = " x ".join(map(str, like.shape))
        raise OptionError(f"weights must be a name, or {count} finite numbers: one for each bin.")
    return np.broadcast_to(given, like.shape).astype(np.float64).ravel()


def _sines(data: xr.Dataset, name: str) -> Array:
    angles = _flat(data, name) if name in data else np.zeros(data.semivariance.size)
    return np.asarray(np.sin(np.radians(angles)) ** 2)


def _cell_spread(data: xr.Dataset, lags: Array) -> Array:
    """Share each cell's deviation out by its sides. The middle one's pairs lie every way."""
    sides = [min(np.diff(np.unique(axis)), default=0) for axis in lags]
    along, axes = unit_headings(lags), len(lags)
    sideways = np.eye(axes)[..., None] - along[:, None] * along
    shape = np.einsum("ikn,k,kjn->ijn", sideways, np.square(sides), sideways)
    sines = np.where(lags.any(axis=0), _sines(data, "deviation"), 1 - 1 / axes)
    return np.asarray(shape * sines / np.where(np.trace(shape) > 0, np.trace(shape), 1))


def _first_of_opposites(lags: Array) -> NDArray[np.bool_]:
    leading = lags[(lags != 0).argmax(axis=0), np.arange(lags.shape[1])]
    firsts = np.unique(lags * np.sign(leading) + 0, axis=1, return_index=True)[1]
    return np.isin(np.arange(lags.shape[1]), firsts)


def _flat(data: xr.Dataset, name: Hashable) -> Array:
    if not set(data[name].dims) <= set(data.semivariance.dims):
        raise DataError(f"{_VARIABLES} must lie along one dim, not {dict(data.sizes)}.")
    variable = data[name].variable.to_base_variable().set_dims(data.semivariance.sizes)
    return as_floats(variable, name).ravel()
