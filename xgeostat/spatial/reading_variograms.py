"""From a variogram, a map or a cloud, as users hold it, back to plain arrays."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError, OptionError
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.values import as_floats
from xgeostat.spatial.variograms import Array, Bins, headings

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
        raise DataError(
            f"fit needs an empirical variogram: a Dataset with {_VARIABLES}. "
            "Call .geo.variogram() first."
        )
    for dim in LAYER_DIMS:
        if dim in data.dims:
            return {key: data.isel({dim: at}) for at, key in enumerate(data[dim].values.tolist())}
    return {None: data}


def read_variogram(data: xr.Dataset) -> Bins:
    """Return the bins of one layer. Of a lag and its opposite in a map, one has no pairs."""
    known = {"direction", *_COMPONENTS}
    if len(set(data.semivariance.dims) - known) > 1:
        raise DataError(f"{_VARIABLES} must lie along one dim, not {dict(data.sizes)}.")
    arrays = {name: _flat(data, name) for name in (*_VARIABLES, "variance") if name in data}
    for name, values in arrays.items():
        if (values < 0).any():
            raise DataError(f"The variogram's {name!r} cannot be negative: {np.nanmin(values):g}.")
    pairs = np.nan_to_num(arrays.get("pairs", np.ones(len(arrays["distance"]))))
    spread = np.sin(np.radians(_flat(data, "deviation"))) ** 2 if "deviation" in data else 0 * pairs
    directions = None
    if names := lag_components(data):
        lags = np.array([_flat(data, name) for name in names])
        pairs = pairs if is_cloud(data) else pairs * _first_of_opposites(lags)
        directions, spread = unit_headings(lags, spread)
    elif "direction" in data.coords:
        directions = headings(
            _flat(data, "direction"), _flat(data, "dip") if "dip" in data else None
        )
    extent = data.attrs.get("extent")
    return Bins(
        pairs=pairs,
        distance=arrays["distance"],
        semivariance=arrays["semivariance"],
        samples=data.attrs.get("samples", np.inf),
        extent=None if extent is None else np.atleast_1d(np.asarray(extent, np.float64)),
        headings=directions,
        spread=None if directions is None else spread,
        variance=arrays.get("variance"),
        is_cloud=is_cloud(data),
    )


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


def unit_headings(lags: Array, spread: Array) -> tuple[Array, Array]:
    """Return the directions of lags. A map's middle cell has none, so its pairs lie every way."""
    lengths = np.linalg.norm(lags, axis=0)
    units = np.where(lengths > 0, lags, np.eye(len(lags), 1)) / np.where(lengths > 0, lengths, 1)
    return units, np.where(lengths > 0, spread, 1 - 1 / len(lags))


def _first_of_opposites(lags: Array) -> NDArray[np.bool_]:
    leading = lags[(lags != 0).argmax(axis=0), np.arange(lags.shape[1])]
    firsts = np.unique(lags * np.sign(leading) + 0, axis=1, return_index=True)[1]
    return np.isin(np.arange(lags.shape[1]), firsts)


def _flat(data: xr.Dataset, name: Hashable) -> Array:
    if not set(data[name].dims) <= set(data.semivariance.dims):
        raise DataError(f"{_VARIABLES} must lie along one dim, not {dict(data.sizes)}.")
    variable = data[name].variable.to_base_variable().set_dims(data.semivariance.sizes)
    return as_floats(variable, name).ravel()
