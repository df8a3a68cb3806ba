"""Empirical variograms as plain arrays, and as the Datasets that users see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.spatial.crs import axis_attributes
from xgeostat.spatial.results import Attributes, Layers, squared_attributes
from xgeostat.spatial.samples import Samples

Array = NDArray[np.float64]

TIME_LAG, COVARIATE_LAG, VARIABLE_DIMS = "time_lag", "covariate_lag", ("variable_1", "variable_2")
#: It names the dims along which a variogram has the steps of a series.
STEPS_ATTRIBUTE = "steps"
_PER_CLASS = ("pairs", "distance", "semivariance", "headings", "spread", "variance")


@dataclass(frozen=True)
class Bins:
    """One entry per class of lag. Empty classes have 0 pairs."""

    pairs: Array
    distance: Array
    semivariance: Array
    #: How many samples the pairs were made of; infinite if that is not known.
    samples: float
    #: The sides of the samples' bounding box, one per Cartesian dimension, if they are known.
    extent: Array | None = None
    #: A unit vector per column, or None if each class holds all directions.
    headings: Array | None = None
    #: With `headings`, a matrix per last index: the mean products of what lies across them of the
    #: pairs' unit vectors. Its trace is the mean squared sine of the angle between the two.
    spread: Array | None = None
    #: Of the semivariance as an estimate.
    variance: Array | None = None
    #: Whether every entry is a single pair.
    is_cloud: bool = False

    def scaled(self, factor: float) -> "Bins":
        """Multiply the semivariances."""
        return replace(self, semivariance=factor * self.semivariance)

    def take(self, chosen: NDArray[Any]) -> "Bins":
        """Return some of the classes."""
        arrays = {name: getattr(self, name) for name in _PER_CLASS}
        return replace(self, **{k: v[..., chosen] for k, v in arrays.items() if v is not None})


def joined_bins(parts: Sequence[Bins]) -> Bins:
    """Put several sets of bins end to end."""
    arrays = {name: [getattr(bins, name) for bins in parts] for name in _PER_CLASS}
    joined: dict[str, Any] = {
        name: np.concatenate(own, axis=-1) for name, own in arrays.items() if own[0] is not None
    }
    return replace(max(parts, key=lambda bins: bins.samples), **joined)


class Leading(NamedTuple):
    """The dims that a variogram has before those of its lags."""

    sizes: Mapping[Any, int]
    coordinates: Mapping[Any, xr.Variable]


@dataclass(frozen=True)
class Cones:
    """The directions of a variogram. Angles are in degrees."""

    azimuths: Array
    #: None in two dimensions.
    dips: Array | None
    tolerance: float
    bandwidth: float


def headings(azimuths: Array, dips: Array | None) -> Array:
    """Return the components east, north and, with dips, up of some directions."""
    sine, cosine = scipy.special.sindg, scipy.special.cosdg
    level = np.array([sine(azimuths), cosine(azimuths)])
    return level if dips is None else np.array([*level * cosine(dips), sine(dips)])


def unit_headings(lags: Array) -> Array:
    """Return the directions of lags. That of 0 is taken to be x."""
    lags = np.where(lags.any(axis=0), lags, np.eye(len(lags), 1))
    return np.asarray(lags / np.linalg.norm(lags, axis=0))


def across(headings: Array) -> Array:
    """Return the unit vectors at right angles: a level one and, in 3-D, one that rises."""
    if len(headings) == 1:
        return np.empty((0, *headings.shape))
    turn = np.arctan2(headings[0], headings[1])
    level = np.array([np.cos(turn), -np.sin(turn), 0 * turn][: len(headings)])
    return np.array([level, np.cross(level, headings, axis=0)] if len(headings) == 3 else [level])


def cone_spread(headings: Array, sines: Array, upward: Array) -> Array:
    """Return the spread of `Bins`, from mean squared sines and the part of them that is upward."""
    axes = across(headings)
    parts = np.array([(sines - upward).clip(0), upward])[: len(axes)]
    return np.einsum("an,ain,ajn->ijn", parts, axes, axes)


def label_variogram(
    estimates: Sequence[Bins],
    layers: Layers | None,
    edges: Array,
    cones: Cones | None,
    of: Samples,
    leading: Leading | None = None,
) -> xr.Dataset:
    """Return the Dataset that `variogram` gives, from the bins of each layer."""
    units = distance_units(of)
    coordinates = {
        "lag": ("lag", (edges[:-1] + edges[1:]) / 2, {"long_name": "lag"} | units),
        "lag_lower": ("lag", edges[:-1], {"long_name": "lower edge of the bin"} | units),
        "lag_upper": ("lag", edges[1:], {"long_name": "upper edge of the bin"} | units),
    }
    sizes, attrs = {"lag": len(edges) - 1}, {}
    if cones:
        sizes, attrs = {"direction": len(cones.azimuths)} | sizes, {"tolerance": cones.tolerance}
        attrs |= {"bandwidth": cones.bandwidth} if cones.bandwidth < np.inf else {}
        coordinates["direction"] = ("direction", cones.azimuths, _angle("azimuth"))
        if cones.dips is not None:
            coordinates["dip"] = ("direction", cones.dips, _angle("dip"))
    dims, more = leading or Leading({}, {})
    if taken := {*dims, *more} & {*coordinates, *_PER_CLASS, layers and layers.dim}:
        raise DataError(f"A variogram needs the name {taken.pop()!r}: rename the data's.")
    result = _label(estimates, layers, {**dims, **sizes}, {**more, **coordinates}, of)
    return result.assign_attrs(attrs)


def label_map(
    estimates: Sequence[Bins], layers: Layers | None, centres: Sequence[Array], of: Samples
) -> xr.Dataset:
    """Return the Dataset that `variogram_map` gives. `centres` has those along x first."""
    coordinates = {
        name: (name, values, attrs)
        for (name, attrs), values in zip(_components(of).items(), centres, strict=True)
    }
    sizes = {name: len(values) for name, values, _ in reversed(coordinates.values())}
    return _label(estimates, layers, sizes, coordinates, of)


def label_cloud(
    estimates: Sequence[Bins], layers: Layers | None, lags: Array, rows: NDArray[Any], of: Samples
) -> xr.Dataset:
    """Return the Dataset that `variogram_cloud` gives. `rows` has those of each pair's ends."""
    components = zip(_components(of).items(), lags, strict=False)
    coordinates = {name: ("pair", values, attrs) for (name, attrs), values in components}
    for name, own in zip(["first", "second"], rows, strict=True):
        coordinates[name] = ("pair", own, {"long_name": f"position of the {name} sample"})
    cloud = _label(estimates, layers, {"pair": rows.shape[1]}, coordinates, of)
    cloud.distance.attrs["long_name"] = "distance"
    return cloud.drop_vars("pairs")


def _label(
    estimates: Sequence[Bins],
    layers: Layers | None,
    sizes: dict[Any, int],
    coordinates: dict[Any, Any],
    of: Samples,
) -> xr.Dataset:
    def gather(name: str, attrs: Attributes, layered: bool) -> xr.Variable:
        values = np.reshape([getattr(bins, name) for bins in estimates], (-1, *sizes.values()))
        if layers and layered:
            return xr.Variable([layers.dim, *sizes], values, attrs)
        return xr.Variable(list(sizes), values[0], attrs)

    first, what = estimates[0], squared_attributes(of, "semivariance")
    if layers:
        what = {"long_name": f"indicator {what['long_name']}", "units": "1"}
        coordinates = coordinates | {layers.dim: (layers.dim, layers.labels, layers.attrs)}
    variables = {
        "semivariance": gather("semivariance", what, layered=True),
        "pairs": gather("pairs", {"long_name": "number of pairs"}, False).astype(np.int64),
        "distance": gather("distance", {"long_name": "mean distance"} | distance_units(of), False),
    }
    for name, (what_angle, sines) in _sines(first, in_cones="direction" in sizes).items():
        angles = np.degrees(np.arcsin(np.sqrt(sines.clip(0, 1)))).reshape(*sizes.values())
        variables[name] = xr.Variable(list(sizes), angles, _angle(what_angle))
    if first.variance is not None:
        attrs = squared_attributes(replace(of, attrs=dict(what.items())), "estimation variance")
        variables["variance"] = gather("variance", attrs, layered=True)
    attrs = {"variable": of.name, "samples": int(first.samples), "extent": first.extent}
    return xr.Dataset(variables, coordinates, attrs)


def _sines(bins: Bins, in_cones: bool) -> dict[str, tuple[str, Array]]:
    if bins.headings is None or bins.spread is None:
        return {}
    found = {"deviation": ("typical angle off the direction", np.trace(bins.spread))}
    if in_cones and len(bins.headings) == 3:
        above = across(bins.headings)[1]
        upward = np.einsum("in,ijn,jn->n", above, bins.spread, above)
        found["vertical_deviation"] = "typical angle above or below the direction", upward
    return found


def _components(of: Samples) -> dict[str, Attributes]:
    along = {"x": "east", "y": "north", "z": "up"} if of.axes.in_degrees else {}
    return {
        f"lag_{role}": {"long_name": f"lag {along.get(role, f'in {name}')}"} | distance_units(of)
        for role, name in of.axes.names.items()
    }


def _angle(long_name: str) -> Attributes:
    return {"long_name": long_name, "units": "degree"}


def distance_units(of: Samples) -> Attributes:
    """Return the units of the distances between some samples, if they are known."""
    if of.axes.in_degrees:
        return {"units": "m"}
    role, axis = next(iter(of.axes.variables.items()))
    attrs = axis_attributes(role, of.axes.crs) | axis.attrs
    return {"units": attrs["units"]} if "units" in attrs else {}
