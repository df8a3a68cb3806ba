"""Empirical semivariograms as plain arrays, and as the Datasets that users see."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags
from xgeostat.data.lag_classes import Cones, angle_attributes, label_cones, label_edges
from xgeostat.data.results import Attributes, Layers, squared_attributes, with_cf_labels
from xgeostat.data.samples import Samples
from xgeostat.errors import DataError, OptionError
from xgeostat.labels.crs import Labelled, axis_attributes
from xgeostat.labels.variables import as_floats
from xgeostat.models.durations import in_days

TIME_LAG, COVARIATE_LAG, VARIABLE_DIMS = "time_lag", "covariate_lag", ("variable_1", "variable_2")
#: The attribute that names the dims along which a variogram has the steps of a series.
STEPS_ATTRIBUTE = "steps"
#: The statistics without units that a semivariance may have been scaled from, and their long names.
STANDARDIZED = {
    "correlation": "correlogram",
    "relative_semivariance": "pairwise relative variogram",
}
_PER_CLASS = ("pairs", "distance", "semivariance", "headings", "spread", "variance", *STANDARDIZED)

LAYER_DIMS = ("threshold", "category")

_COMPONENTS = ("lag_x", "lag_y", "lag_z")
_VARIABLES = ("pairs", "distance", "semivariance")


@dataclass(frozen=True)
class Bins:
    """An empirical semivariogram, with one entry per lag class. Empty classes have 0 pairs."""

    pairs: Array
    distance: Array
    semivariance: Array
    #: How many samples the pairs were made of; infinite if that is not known.
    samples: float
    #: The sides of the samples' bounding box, one per Cartesian dimension, if they are known.
    extent: Array | None = None
    #: A unit vector per column, or None if each class holds all directions.
    headings: Array | None = None
    #: With `headings`, a matrix per last index: the second moments of the pairs' unit vectors at
    #: right angles to the heading. Its trace is the mean squared sine of their angle to it.
    spread: Array | None = None
    #: The estimation variance of each semivariance.
    variance: Array | None = None
    #: Whether every entry is a single pair.
    is_cloud: bool = False
    correlation: Array | None = None
    relative_semivariance: Array | None = None

    def scaled(self, factor: float) -> "Bins":
        """Return the bins with their semivariances multiplied by a factor."""
        return replace(self, semivariance=factor * self.semivariance)

    def take(self, chosen: NDArray[Any]) -> "Bins":
        """Return the chosen lag classes."""
        arrays = {name: getattr(self, name) for name in _PER_CLASS}
        return replace(self, **{k: v[..., chosen] for k, v in arrays.items() if v is not None})


def joined_bins(parts: Sequence[Bins]) -> Bins:
    """Concatenate several sets of bins."""
    arrays = {name: [getattr(bins, name) for bins in parts] for name in _PER_CLASS}
    joined: dict[str, Any] = {
        name: np.concatenate(each, axis=-1) for name, each in arrays.items() if each[0] is not None
    }
    return replace(max(parts, key=lambda bins: bins.samples), **joined)


class Leading(NamedTuple):
    """The dims that a variogram has before those of its lags."""

    sizes: Mapping[Any, int]
    coordinates: Mapping[Any, xr.Variable]


def headings(azimuths: Array, dips: Array | None) -> Array:
    """Return the components east, north and, with dips, up of some directions."""
    sine, cosine = scipy.special.sindg, scipy.special.cosdg
    level = np.array([sine(azimuths), cosine(azimuths)])
    return level if dips is None else np.array([*level * cosine(dips), sine(dips)])


def unit_headings(lags: Array) -> Array:
    """Return the unit vectors of lags, a column each. The lag 0 is given the direction x."""
    lags = np.where(lags.any(axis=0), lags, np.eye(len(lags), 1))
    return np.asarray(lags / np.linalg.norm(lags, axis=0))


def across(headings: Array) -> Array:
    """Return unit vectors at right angles to headings: a level one and, in 3-D, an upward one."""
    if len(headings) == 1:
        return np.empty((0, *headings.shape))
    turn = np.arctan2(headings[0], headings[1])
    level = np.array([np.cos(turn), -np.sin(turn), 0 * turn][: len(headings)])
    return np.array([level, np.cross(level, headings, axis=0)] if len(headings) == 3 else [level])


def cone_spread(headings: Array, sines: Array, upward: Array) -> Array:
    """Return `Bins.spread`, from the mean squared sines and their upward part."""
    axes = across(headings)
    parts = np.array([(sines - upward).clip(0), upward])[: len(axes)]
    return np.einsum("an,ain,ajn->ijn", parts, axes, axes)


def label_variogram(
    estimates: Sequence[Bins],
    layers: Layers | None,
    edges: Array,
    cones: Cones | None,
    samples: Samples,
    leading: Leading | None = None,
) -> xr.Dataset:
    """Return the Dataset that `variogram` gives, from the bins of each layer."""
    coordinates = label_edges(edges, distance_units(samples))
    sizes = {"lag": edges.shape[-1] - 1}
    attrs: Attributes = {}
    if cones:
        sizes = {"direction": len(cones.azimuths)} | sizes
        labels, attrs = label_cones(cones, distance_units(samples))
        coordinates |= labels
    dims, more = leading or Leading({}, {})
    if taken := {*dims, *more} & {*coordinates, *_PER_CLASS, layers and layers.dim}:
        raise DataError(f"A variogram needs the name {taken.pop()!r}: rename the data's.")
    result = _label(estimates, layers, {**dims, **sizes}, {**more, **coordinates}, samples)
    return result.assign_attrs(attrs)


def label_map(
    estimates: Sequence[Bins], layers: Layers | None, centres: Sequence[Array], samples: Samples
) -> xr.Dataset:
    """Return the Dataset that `variogram_map` gives. `centres` has the lags along x first."""
    coordinates = {
        name: (name, values, attrs)
        for (name, attrs), values in zip(_components(samples).items(), centres, strict=True)
    }
    sizes = {name: len(values) for name, values, _ in reversed(coordinates.values())}
    return _label(estimates, layers, sizes, coordinates, samples)


def label_cloud(
    estimates: Sequence[Bins],
    layers: Layers | None,
    lags: Array,
    rows: NDArray[Any],
    samples: Samples,
) -> xr.Dataset:
    """Return the Dataset that `variogram_cloud` gives. `rows` has each pair's two samples."""
    components = zip(_components(samples).items(), lags, strict=False)
    coordinates = {name: ("pair", values, attrs) for (name, attrs), values in components}
    for name, positions in zip(["first", "second"], rows, strict=True):
        coordinates[name] = ("pair", positions, {"long_name": f"position of the {name} sample"})
    cloud = _label(estimates, layers, {"pair": rows.shape[1]}, coordinates, samples)
    cloud.distance.attrs["long_name"] = "distance"
    return cloud.drop_vars("pairs")


def _label(
    estimates: Sequence[Bins],
    layers: Layers | None,
    sizes: dict[Any, int],
    coordinates: dict[Any, Any],
    samples: Samples,
) -> xr.Dataset:
    def gather(name: str, attrs: Attributes, layered: bool) -> xr.Variable:
        values = np.reshape([getattr(bins, name) for bins in estimates], (-1, *sizes.values()))
        if layers and layered:
            return xr.Variable([layers.dim, *sizes], values, attrs)
        return xr.Variable(list(sizes), values[0], attrs)

    first, what = estimates[0], squared_attributes(samples, "semivariance")
    units = distance_units(samples)
    if layers:
        what = {"long_name": f"indicator {what['long_name']}", "units": "1"}
        coordinates = coordinates | {layers.dim: (layers.dim, layers.labels, layers.attrs)}
    variables = {
        "semivariance": gather("semivariance", what, layered=True),
        "pairs": gather("pairs", {"long_name": "number of pairs"}, False).astype(np.int64),
        "distance": gather("distance", {"long_name": "mean distance"} | units, False),
    }
    for name, (what_angle, sines) in _sines(first, in_cones="direction" in sizes).items():
        angles = np.degrees(np.arcsin(np.sqrt(sines.clip(0, 1)))).reshape(*sizes.values())
        variables[name] = xr.Variable(list(sizes), angles, angle_attributes(what_angle))
    for name, long_name in STANDARDIZED.items():
        if getattr(first, name) is not None:
            variables[name] = gather(name, {"long_name": long_name, "units": "1"}, layered=True)
    if first.variance is not None:
        attrs = squared_attributes(
            replace(samples, attrs=dict(what.items())), "estimation variance"
        )
        variables["variance"] = gather("variance", attrs, layered=True)
    attrs = {"variable": samples.name, "samples": int(first.samples), "extent": first.extent}
    labels = with_cf_labels(xr.Coordinates(coordinates).variables)
    return xr.Dataset(variables, labels, attrs)


def _sines(bins: Bins, in_cones: bool) -> dict[str, tuple[str, Array]]:
    if bins.headings is None or bins.spread is None:
        return {}
    found = {"deviation": ("typical angle off the direction", np.trace(bins.spread))}
    if in_cones and len(bins.headings) == 3:
        above = across(bins.headings)[1]
        upward = np.einsum("in,ijn,jn->n", above, bins.spread, above)
        found["vertical_deviation"] = "typical angle above or below the direction", upward
    return found


def _components(samples: Samples) -> dict[str, Attributes]:
    along = {"x": "east", "y": "north", "z": "up"} if samples.axes.in_degrees else {}
    units = distance_units(samples)
    return {
        f"lag_{role}": {"long_name": f"lag {along.get(role, f'in {name}')}"} | units
        for role, name in samples.axes.names.items()
    }


def distance_units(samples: Samples) -> Attributes:
    """Return the units of the distances between some samples, if they are known."""
    if samples.axes.in_degrees:
        return {"units": "m"}
    role, axis = next(iter(samples.axes.variables.items()))
    attrs = axis_attributes(role, samples.axes.crs) | axis.attrs
    return {"units": attrs["units"]} if "units" in attrs else {}


def is_variogram(data: Labelled) -> bool:
    """Tell whether labelled data is a variogram, a variogram map or a cloud."""
    if not isinstance(data, xr.Dataset):
        return False
    return all(name in data for name in _VARIABLES[is_cloud(data) :])


def is_cloud(data: Labelled) -> bool:
    """Tell whether a variogram has an entry per pair."""
    return "pair" in data.dims


def lag_components(data: Labelled) -> list[str]:
    """Return the names of a map's or a cloud's lags along each axis."""
    return [name for name in _COMPONENTS if name in data.coords]


def azimuth_name(data: xr.Dataset) -> str | None:
    """Return the name of the coordinate that has the azimuths of a variogram's directions."""
    if "direction" not in data.coords:
        return None
    if data.direction.dtype.kind in "iuf":
        return "direction"
    return "azimuth" if "azimuth" in data.coords else None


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


def extract_extra_lags(data: xr.Dataset) -> tuple[Array, bool]:
    """Return each bin's lag in time or in a covariate, and whether those are days."""
    dim = TIME_LAG if TIME_LAG in data.dims else COVARIATE_LAG
    name = dim.replace("_lag", "_distance")
    lags = data[name if name in data else dim].variable.to_base_variable()
    spread = lags.set_dims(data.semivariance.sizes).values
    return np.ravel(in_days(spread)).astype(np.float64), data[dim].dtype.kind == "m"


def extract_bins(data: xr.Dataset) -> Bins:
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
    elif azimuth := azimuth_name(data):
        dips = _flat(data, "dip") if "dip" in data else None
        directions = headings(_flat(data, azimuth), dips)
        spread = cone_spread(
            directions,
            _squared_sines(data, "deviation"),
            _squared_sines(data, "vertical_deviation"),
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


def extract_cross_bins(
    variogram: xr.Dataset,
) -> tuple[list[str], list[list[Bins]], Flags]:
    """Return the variables' names, the bins of every two, and which two are heterotopic."""
    rows, columns = VARIABLE_DIMS
    names = variogram[rows].values.tolist()
    if columns not in variogram.dims or variogram[columns].values.tolist() != names:
        raise DataError(f"{rows!r} and {columns!r} must list the same variables. Select from both.")
    bins = [
        [extract_bins(variogram.sel({rows: row, columns: column})) for column in names]
        for row in names
    ]
    apart = variogram["apart"].values if "apart" in variogram else np.zeros((len(names),) * 2)
    return names, bins, apart != 0


def parse_weights(weights: Any, data: xr.Dataset) -> Array:
    """Return a weight for each of the bins that `extract_bins` gives."""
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


def _squared_sines(data: xr.Dataset, name: str) -> Array:
    angles = _flat(data, name) if name in data else np.zeros(data.semivariance.size)
    return np.asarray(np.sin(np.radians(angles)) ** 2)


def _cell_spread(data: xr.Dataset, lags: Array) -> Array:
    """Return `Bins.spread` of a map's cells, by their sides. The middle cell is isotropic."""
    sides = [min(np.diff(np.unique(axis)), default=0) for axis in lags]
    along, axes = unit_headings(lags), len(lags)
    sideways = np.eye(axes)[..., None] - along[:, None] * along
    shape = np.einsum("ikn,k,kjn->ijn", sideways, np.square(sides), sideways)
    sines = np.where(lags.any(axis=0), _squared_sines(data, "deviation"), 1 - 1 / axes)
    return np.asarray(shape * sines / np.where(np.trace(shape) > 0, np.trace(shape), 1))


def _first_of_opposites(lags: Array) -> Flags:
    leading = lags[(lags != 0).argmax(axis=0), np.arange(lags.shape[1])]
    firsts = np.unique(lags * np.sign(leading) + 0, axis=1, return_index=True)[1]
    return np.isin(np.arange(lags.shape[1]), firsts)


def _flat(data: xr.Dataset, name: Hashable) -> Array:
    if not set(data[name].dims) <= set(data.semivariance.dims):
        raise DataError(f"{_VARIABLES} must lie along one dim, not {dict(data.sizes)}.")
    variable = data[name].variable.to_base_variable().set_dims(data.semivariance.sizes)
    return as_floats(variable, name).ravel()
