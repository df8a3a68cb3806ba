"""The space in which distances are measured, and how coordinates in any units get into it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyproj
import rioxarray  # noqa: F401  (registers .rio)
import scipy

from xgeostat.arrays import Array
from xgeostat.errors import DataError, warn
from xgeostat.kernels.search.tree import AXES
from xgeostat.labels.axes import Axes, AxisUnit, find_axes
from xgeostat.labels.crs import (
    Labelled,
    Projection,
    projection,
    vertical_datum,
)
from xgeostat.labels.units import is_known_unit, metres_per

#: A target this many times the samples' extent away from them is taken for a mistake.
_FAR = 10

EARTH_RADIUS = 6_371_008.8

#: A local projection stretches distances by under 1 % within this many radians of its centre.
_WIDEST_REGION = 1.5e6 / EARTH_RADIUS
#: The degrees by which true north at a sample may differ from the projection's.
_MOST_CONVERGENCE = 10.0
#: Half the most cells along each dim of a coarse copy.
_COARSE = 33

_DEGREE, _METRE = AxisUnit("1.0 degree", 1), AxisUnit("m")

Coordinates = Sequence[Array]


@dataclass(frozen=True)
class Space:
    """A plane, a sphere, or a local projection of the sphere."""

    #: The sphere's radius in metres if x and y are degrees, or None if they are planar.
    radius: float | None = None
    #: The longitude and latitude at the centre of a local projection.
    center: tuple[float, float] | None = None

    @property
    def spherical(self) -> bool:
        """Whether locations lie on the sphere, with the origin at its centre."""
        return self.radius is not None and self.center is None

    def to_cartesian(self, coordinates: Coordinates) -> Array:
        """Return stacked Cartesian x, y and z of coordinates that broadcast. Absent axes are 0."""
        xyz = np.zeros((AXES, *np.broadcast_shapes(*(axis.shape for axis in coordinates))))
        if self.radius is not None:
            outward = _outward(*coordinates[:2])
            surface = outward if self.center is None else _project(outward, self.center)
            coordinates = [*(self.radius * axis for axis in surface), *coordinates[2:]]
        for row, axis in zip(xyz, coordinates, strict=False):
            row[...] = axis
        return xyz


def thinned(coordinates: Coordinates) -> Coordinates:
    """Return a coarse copy of a raster, which has the same cells whichever way its axes run."""
    for dim, length in enumerate(np.broadcast_shapes(*(axis.shape for axis in coordinates))):
        kept = np.linspace(0, length - 1, _COARSE).astype(int)
        kept = np.union1d(kept, length - 1 - kept)
        coordinates = [
            axis.take(kept, dim) if axis.shape[dim] > 1 else axis for axis in coordinates
        ]
    return coordinates


def sample_axes(data: Labelled, *, per_axis: bool = False, flat: bool = False) -> Axes:
    """Return the axes of some data in the units of its distances; see `in_distance_units`.

    A z that is a single level is left out if the data is wanted `flat`. Both that and the altitude
    of stations are left out of data that is too wide for a z axis.
    """
    axes = find_axes(data, "data")
    dropped = (flat and axes.has_one_level) or is_too_wide_for_z(axes)
    return in_distance_units(axes.horizontal if dropped else axes, per_axis)


def has_incidental_z(axes: Axes) -> bool:
    """Tell whether z only says where a surface lies: at one level, or at stations' altitudes."""
    return axes.has_one_level or axes.has_altitudes


def is_too_wide_for_z(axes: Axes) -> bool:
    """Tell whether data has an incidental z, and covers too much of the sphere to have a z axis."""
    if len(axes.names) < 3 or not axes.in_degrees or not has_incidental_z(axes):
        return False
    plane = in_distance_units(axes.horizontal)
    spread = [plane.spread(role, plane.dims) for role in "xy"]
    x, y = np.broadcast_arrays(*(thinned(spread) if plane.is_raster else spread))
    located = ~np.isnan(x + y)
    return bool(located.any()) and _centre_and_reach(x[located], y[located])[1] > _WIDEST_REGION


def in_distance_units(axes: Axes, per_axis: bool = False) -> Axes:
    """Scale angles to degrees east and north, and their z to metres; other axes to the unit of x.

    Beside a planar x, z keeps its own unit where lengths are given `per_axis`.
    """
    if len(axes.names) == 1:
        return axes
    units = {role: axes.unit(role) for role in axes.names}
    wanted = dict.fromkeys(units, next(iter(units.values())))
    if axes.in_degrees:
        wanted = {"x": _DEGREE, "y": _DEGREE, "z": _METRE}
    scales = {role: unit.per(wanted[role]) or 1.0 for role, unit in units.items()}
    if per_axis and not axes.in_degrees and scales.get("z", 1) != 1:
        warn(
            f"{axes.names['z']!r} is in {units['z'].name}, and x in {wanted['z'].name}. Ranges, "
            "radii and lags along each axis are taken in its own unit, and a dip is distorted. "
            "Give all axes one unit."
        )
        del scales["z"]
    return replace(axes, scales={role: scale for role, scale in scales.items() if scale != 1})


def warn_if_mirrored(axes: Axes) -> None:
    """Warn that a dip or a rake has the opposite sense, if z is positive down."""
    if "z" in axes.names and axes.unit("z").sign == -1:
        warn(
            f"{axes.names['z']!r} is positive down, and angles follow its numbers: a positive dip "
            "or rake leads down, not up. Negate z and make it positive up for the usual sense."
        )


def relate_axes(data: Axes, target: Axes) -> tuple[Axes, Projection | None]:
    """Return a target's axes in the units of the data's, and any projection into the data's CRS."""
    if target.names.keys() != data.names.keys():
        raise DataError(
            f"The data has the axes {list(data.names)} but the target has {list(target.names)}. "
            "A scalar coordinate is no axis (use .expand_dims), and xg.points may need y= or z= "
            "to name a table's columns."
        )
    if target.in_degrees and data.effective_crs is None:
        raise DataError(
            "The target is in longitude and latitude, but the data has no CRS to relate it to "
            "them. Give the data its CRS."
        )
    return in_units_of(data, target, ("data", "target"))


def relate_region(
    axes: Axes, reference: Axes, what: tuple[str, str]
) -> tuple[Axes, Projection | None]:
    """Return a mask's or a raster's axes in a reference's units, and any projection from its CRS.

    `what` names the reference and the other in messages.
    """
    if not axes.names.keys() <= reference.names.keys():
        raise DataError(
            f"The {what[1]} has the axes {list(axes.names)} but the {what[0]} has "
            f"{list(reference.names)}."
        )
    if axes.in_degrees and reference.effective_crs is None:
        raise DataError(
            f"The {what[1]} is in degrees, and the {what[0]} has no CRS to relate it to them."
        )
    if reference.in_degrees and not axes.crs and axes.in_degrees:
        axes = replace(axes, crs=reference.effective_crs)
    axes, projection = in_units_of(reference, axes, what)
    return axes, projection and projection.inverse


def in_units_of(
    reference: Axes, axes: Axes, what: tuple[str, str]
) -> tuple[Axes, Projection | None]:
    """Scale axes to the units of a reference; return also any projection into its CRS.

    What the axes do not declare is taken from the reference. `what` names the two in messages.
    """
    if reference.in_degrees and not axes.effective_crs and metres_per(axes.unit("x").name):
        raise DataError(
            f"The {what[0]} is in degrees, and the {what[1]} is in {axes.unit('x').name} without a "
            "CRS. Give it its CRS."
        )
    axes = _completed(axes, reference)
    natural = in_distance_units(axes.horizontal) if axes.in_degrees else axes.as_stored
    projection = projection_between(natural, reference)
    shared = [role for role in axes.names if role in reference.names]
    scales = {
        role: _ratio(axes, reference, role, what) * reference.scale(role)
        for role in shared
        if role == "z" or not projection
    }
    if "z" in shared:
        _warn_if_datums_differ(reference.crs, axes.crs, what)
    axes = replace(axes, scales=natural.scales | scales)
    return axes, with_rotations(projection, axes, reference) if "x" in shared else projection


def _completed(axes: Axes, reference: Axes) -> Axes:
    """Give axes the CRS, the units and the directions that only the reference declares."""
    placeless = axes.crs is None and not axes.in_degrees
    variables = dict(axes.variables)
    for role in variables.keys() & reference.names.keys():
        if placeless or role == "z":
            offered, declared = reference.attributes(role), axes.attributes(role)
            variables[role] = variables[role].copy(deep=False)
            for key in {"units", "positive"} & offered.keys() - declared.keys():
                variables[role].attrs[key] = offered[key]
    crs = reference.effective_crs if placeless else axes.crs
    if crs is None and reference.crs and body_radius(reference.crs) != EARTH_RADIUS:
        crs = reference.crs.geodetic_crs  # rather than WGS 84
    return replace(axes, variables=variables, crs=crs, scales={})


def _ratio(axes: Axes, reference: Axes, role: str, what: tuple[str, str]) -> float:
    """Return how many of the reference's units make up one of an axis."""
    unit, wanted = axes.unit(role), reference.unit(role)
    if ratio := unit.per(wanted):
        return ratio
    problem = f"The {what[0]}'s {role} is in {wanted.name} but the {what[1]}'s in {unit.name}"
    if is_known_unit(unit.name) and is_known_unit(wanted.name):
        raise DataError(
            f"{problem}, which is another quantity. Convert one of them, and its attrs."
        )
    warn(f"{problem}. They are taken as the same, since no conversion is known.")
    return unit._replace(name=None).per(wanted) or 1.0


def _warn_if_datums_differ(
    first: pyproj.CRS | None, second: pyproj.CRS | None, what: tuple[str, str]
) -> None:
    datums = vertical_datum(first), vertical_datum(second)
    if all(datums) and datums[0] != datums[1]:
        warn(
            f"The {what[0]}'s z is measured from {datums[0]}, and the {what[1]}'s from "
            f"{datums[1]}. The gap between the two is ignored."
        )


def body_radius(crs: pyproj.CRS | None) -> float:
    """Return the mean radius of a CRS's body. All figures of the Earth get the same."""
    if crs is None or (ellipsoid := crs.ellipsoid) is None:
        return EARTH_RADIUS
    radius = (2 * ellipsoid.semi_major_metre + ellipsoid.semi_minor_metre) / 3
    return EARTH_RADIUS if math.isclose(radius, EARTH_RADIUS, rel_tol=0.01) else radius


def choose_space(axes: Axes, coordinates: Coordinates, oriented: bool) -> Space:
    """Return the space of some samples. An `oriented` model or search needs to know north."""
    if not axes.in_degrees:
        return Space()
    check_latitudes(axes, "data")
    radius = body_radius(axes.crs)
    if not oriented and "z" not in axes.names:
        return Space(radius)
    longitude, latitude = coordinates[:2]
    center, reach = _centre_and_reach(longitude, latitude)
    turn = np.abs(((longitude - center[0] + 180) % 360 - 180) * np.sin(np.radians(latitude))).max()
    if reach > _WIDEST_REGION or (oriented and turn > _MOST_CONVERGENCE):
        raise DataError(
            f"The data is too wide for {'anisotropy' if oriented else 'a z axis'} in longitude and "
            f"latitude: it reaches {reach * radius / 1e3:,.0f} km from its centre (the limit is "
            f"{_WIDEST_REGION * radius / 1e3:,.0f}), and north turns by {turn:.0f} degrees across "
            f"that (the limit for anisotropy is {_MOST_CONVERGENCE:.0f}). Project it, or split it "
            "up."
        )
    return Space(radius, center)


def _centre_and_reach(longitude: Array, latitude: Array) -> tuple[tuple[float, float], float]:
    """Return the middle of some locations, and the radians from there to the farthest."""
    outward = _outward(longitude, latitude)
    x, y, z = (axis.min() + axis.max() for axis in outward)
    center = math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y)))
    return center, math.acos(np.clip(_along_local_axes(outward, center)[2].min(), -1, 1))


def check_latitudes(axes: Axes, what: str) -> None:
    """Refuse angles that cannot be a longitude and a latitude."""
    if not {"x", "y"} <= axes.names.keys():
        raise DataError(
            f"The {what} is in degrees, which needs both longitude and latitude, but has only "
            f"{list(axes.names.values())}."
        )
    latitudes = np.abs(np.nan_to_num(axes.values("y")))
    if (largest := latitudes.max(initial=0)) > 90.001:
        raise DataError(
            f"The {what}'s latitude {axes.names['y']!r} reaches {largest:g}, beyond 90. Either "
            "x and y are swapped, or they are projected and need their own CRS."
        )


def horizontal_axes(coordinates: Array) -> Array:
    """Return the directions east and north at points on the sphere, of shape (2, 3, count)."""
    x, y, z = coordinates / np.linalg.norm(coordinates, axis=0)
    across = np.hypot(x, y)
    angle = np.arctan2(y, x)
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.array([[-sine, cosine, 0 * x], [-z * cosine, -z * sine, across]])


def _outward(longitude: Array, latitude: Array) -> Coordinates:
    # In degrees the sines are exact at right angles, so a pole is one point, and so is the seam.
    sine, cosine = scipy.special.sindg, scipy.special.cosdg
    longitude = np.where(longitude < 0, longitude + 360, longitude)
    across = cosine(latitude)
    return across * cosine(longitude), across * sine(longitude), sine(latitude)


def _along_local_axes(outward: Coordinates, center: tuple[float, float]) -> Coordinates:
    """Return the components east, north and up at `center`."""
    (x, y, z), (longitude, latitude) = outward, np.radians(center)
    level = math.cos(longitude) * x + math.sin(longitude) * y
    return (
        math.cos(longitude) * y - math.sin(longitude) * x,
        math.cos(latitude) * z - math.sin(latitude) * level,
        math.sin(latitude) * z + math.cos(latitude) * level,
    )


def _project(outward: Coordinates, center: tuple[float, float]) -> Coordinates:
    """Return the azimuthal equidistant projection of the unit sphere."""
    east, north, up = _along_local_axes(outward, center)
    stretch = 1 / np.sinc(np.arctan2(np.hypot(east, north), up) / np.pi)
    return stretch * east, stretch * north


def projection_between(source: Axes, destination: Axes) -> Projection | None:
    """Return the projection from the `values` of some axes to those of others in another CRS."""
    found = projection(source.effective_crs, destination.effective_crs)
    return found and Projection(
        found.source, found.destination, source.crs_scales(), destination.crs_scales()
    )


def with_rotations(found: Projection | None, source: Axes, destination: Axes) -> Projection | None:
    """Add the frames of rotated grids to any projection between two sets of axes."""
    rotations = source.scaled_rotation, destination.scaled_rotation
    if found is None and rotations[0] == rotations[1]:
        return None
    return replace(found or Projection(), rotations=rotations)


def warn_if_far(samples: Array, targets: Sequence[Array], subject: str = "target") -> None:
    """Warn of a target that is nowhere near samples of shape (3, count)."""
    if any(np.isnan(axis).all() for axis in targets):
        return
    low, high = samples[: len(targets)].min(axis=1), samples[: len(targets)].max(axis=1)
    start, end = np.array([(np.nanmin(axis), np.nanmax(axis)) for axis in targets]).T
    gap = np.linalg.norm(np.maximum(np.maximum(start - high, low - end), 0))
    extent = np.linalg.norm(high - low)
    if gap > _FAR * extent > 0:
        warn(
            f"Every {subject} is at least {gap:g} from the {samples.shape[1]} samples, which span "
            f"only {extent:g}. Are both in the same CRS and units, with x and y in the same order?"
        )
