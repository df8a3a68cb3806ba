"""From a table's coordinate columns to axes, in the units that their labels state."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data import angles
from xgeostat.data.column_names import names_an_angle, parse_angle_name, split_words, stated_unit
from xgeostat.errors import DataError, warn
from xgeostat.labels.axes import is_angle
from xgeostat.labels.coding import CODING
from xgeostat.labels.crs import DEGREES, axis_attributes, parse_crs
from xgeostat.labels.units import degrees_per, metres_per, rounded_ratio
from xgeostat.labels.variables import as_floats

#: Units of length as UDUNITS spells them. Any other is written as a multiple of the metre.
_SPELLINGS = (
    "mm",
    "cm",
    "m",
    "km",
    "inch",
    "ft",
    "US_survey_foot",
    "yard",
    "mile",
    "nautical_mile",
)


@dataclass(frozen=True)
class CoordinateColumn:
    """A column of x, y or z, with its text parsed and nothing else converted yet."""

    role: str
    cells: pd.Series
    values: Array
    attrs: dict[Hashable, Any]
    #: For a column of text, the flags of the cells that have a degree sign or minutes.
    sexagesimal: Any = None

    @property
    def label(self) -> str:
        """The column's name, followed by any units from its attrs."""
        return _label(self.cells.name, self.attrs)

    @property
    def unit(self) -> str | None:
        """The known unit that the attrs state or, failing that, the name."""
        units = str(self.attrs.get("units", ""))
        if metres_per(units) or degrees_per(units):
            return units
        return stated_unit(f"{self.role} {units}") or stated_unit(self.cells.name)

    @property
    def fits_degrees(self) -> bool:
        """Whether the numbers can be angles, in the unit or the notation that the label gives."""
        largest = np.abs(np.nan_to_num(self.values)).max(initial=0) * (degrees_per(self.unit) or 1)
        return bool(largest <= 360 or angles.find_packing(self.label, self.values))

    @property
    def suggests_degrees(self) -> bool:
        """Whether the label or the text speaks of an angle, which counts if both x's and y's do."""
        named = parse_angle_name(self.label).role == self.role or "dd" in split_words(self.label)
        packed = angles.find_packing(self.label, self.values)
        return bool(named or degrees_per(self.unit) or packed or np.any(self.sexagesimal))


def make_axes(
    table: pd.DataFrame, data: xr.Dataset, roles: Mapping[str, Hashable], crs: pyproj.CRS | None
) -> tuple[dict[str, xr.Variable], list[Hashable]]:
    """Return the axes by role, and the other columns that went into them, such as minutes.

    `data` holds the table's columns as variables with their attrs.
    """
    columns = {
        role: _parse_column(role, table[name], data.variables[name]) for role, name in roles.items()
    }
    labels = {name: _label(name, data.variables[name].attrs) for name in table}
    horizontal = [column for role, column in columns.items() if role != "z"]
    angular = [column for column in horizontal if _is_angular(column, horizontal, crs)]
    values, used = _to_degrees(table, labels, angular, crs) if angular else ({}, [])
    # The attrs must say degrees, since lon is renamed to x.
    attrs = {role: axis_attributes(role, crs or parse_crs(DEGREES)) for role in values}
    for group in "xy", "z":
        if lengths := [columns[role] for role in group if role in columns.keys() - values.keys()]:
            for role, converted in _to_one_length(lengths, crs).items():
                values[role], attrs[role] = converted
    dims = data.variables[roles["x"]].dims
    return {
        role: xr.Variable(dims, values[role], _lasting(column.attrs) | attrs[role])
        for role, column in columns.items()
    }, used


def _label(name: Hashable, attrs: Mapping[Hashable, Any]) -> str:
    return f"{name} ({attrs['units']})" if attrs.get("units") else str(name)


def _lasting(attrs: dict[Hashable, Any]) -> dict[Hashable, Any]:
    """Drop the attrs that describe numbers as they were stored, and not once converted."""
    return {
        key: item for key, item in attrs.items() if key not in {*CODING, "actual_range", "bounds"}
    }


def _parse_column(role: str, cells: pd.Series, variable: xr.Variable) -> CoordinateColumn:
    if role == "z" or not angles.holds_angle_text(cells):
        return CoordinateColumn(role, cells, as_floats(variable, cells.name), variable.attrs)
    values, sexagesimal = angles.parse_angles(cells, role)
    return CoordinateColumn(role, cells, values, variable.attrs, sexagesimal)


def _is_angular(
    column: CoordinateColumn, pair: list[CoordinateColumn], crs: pyproj.CRS | None
) -> bool:
    """Tell whether x or y is a longitude or a latitude. Refuse one under a projected CRS."""
    name, typed = column.cells.name, column.sexagesimal is not None
    paired = len(pair) == 2 and all(
        each.suggests_degrees and (each.fits_degrees or typed) for each in pair
    )
    certain = is_angle(name, xr.Variable((), 0, column.attrs))
    # Arithmetic keeps attrs, so their length overrules the name only if the numbers do too.
    length = metres_per(stated_unit(name) if column.fits_degrees else column.unit)
    named = (certain or paired or names_an_angle(name)) and not length
    if crs and crs.is_projected:
        if named and column.fits_degrees and np.nan_to_num(column.values).any():
            raise DataError(
                f"{name!r} looks like degrees, but crs= is {crs.name!r}. It must name the CRS "
                "that the table is in; it does not project. Or name other columns with x= and y=."
            )
    elif (crs and crs.is_geographic) or (named and (certain or typed or column.fits_degrees)):
        return True
    rule = "That is an angle, but the other coordinates are not. Mend it, or give their crs=."
    angles.refuse_rows(column.cells, column.sexagesimal, rule)
    if typed and crs is None and not column.unit and all(each.fits_degrees for each in pair):
        warn(f"{name!r} has compass letters, but is taken as planar. For degrees, give their crs=.")
    return False


def _to_degrees(
    table: pd.DataFrame,
    labels: dict[Hashable, str],
    columns: list[CoordinateColumn],
    crs: pyproj.CRS | None,
) -> tuple[dict[str, Array], list[Hashable]]:
    """Return signed decimal angles by role, and the other columns that went into them."""
    pair = {column.role: column.cells.name for column in columns}
    parts = angles.find_parts(labels, list(pair.values()))
    names = {
        column.role: [column.cells.name, *(found if _takes_parts(column, table[found]) else [])]
        for column, found in zip(columns, parts, strict=True)
    }
    signed = any((column.values < 0).any() for column in columns)
    hemispheres, values = angles.find_hemispheres(table, names, signed), {}
    # A few French CRSs count in grads.
    radians = crs.axis_info[0].unit_conversion_factor if crs and crs.is_geographic else None
    crs_unit = rounded_ratio(math.degrees(radians), 1) if radians else 1.0
    for column in columns:
        role, cells = column.role, column.cells
        if len(names[role]) > 1:
            decimal = angles.add_parts(table[names[role]], role, column.values) / crs_unit
        else:
            decimal = _in_unit(column, crs_unit)
        if role in hemispheres:
            decimal = angles.with_hemisphere(table[hemispheres[role]], role, decimal)
        elif column.sexagesimal is None or not cells.astype(str).str.contains("[NSEW]").any():
            # If none is positive, the minus signs and the label say the same thing twice.
            backwards = angles.counts_backwards(labels, pair, role) and (decimal > 0).any()
            decimal = -decimal if backwards else decimal
        if role in hemispheres or len(names[role]) > 1 or column.sexagesimal is not None:
            limit = 360 if role == "x" else 90
            rule = f"That is over {limit}°. Give any notation in the name, as in 'lat (DDMM.mm)'."
            angles.refuse_rows(cells, np.abs(decimal) * crs_unit > limit + 1e-9, rule)
        values[role] = decimal
    if all(np.array_equal(values[each.role], each.values, equal_nan=True) for each in columns):
        hemispheres = {}  # they changed nothing, and may be wanted to group the samples
    return values, [
        *(name for group in names.values() for name in group[1:]),
        *hemispheres.values(),
    ]


def _takes_parts(column: CoordinateColumn, parts: pd.DataFrame) -> bool:
    """Tell minutes from a repeat of what decimal degrees hold already, and from metres."""
    if parts.empty:
        return False
    minutes = pd.to_numeric(parts.iloc[:, 0], errors="coerce").abs()
    fractions = np.abs(column.values) % 1
    may_be_metres = "m" in split_words(minutes.name) and parts.shape[1] == 1
    if may_be_metres and ((minutes >= 1000).any() or (fractions > 0).all()):
        return False
    if not (fractions > 0).any():
        return True
    if (np.abs(60 * fractions - minutes) > 1).any():
        warn(
            f"{column.cells.name!r} has fractions, so it is taken for decimal degrees, and "
            f"{minutes.name!r} is not added. If those are its minutes, mend the fractions."
        )
    return False


def _in_unit(column: CoordinateColumn, size: float) -> Array:
    """Convert one column of angles to the unit of `size` degrees."""
    name, unit = column.cells.name, column.unit
    if np.any(column.sexagesimal):
        return column.values / size
    values = angles.unpack(column.cells, column.label, column.values)
    if values is not column.values:
        return values / size
    if metres_per(unit) and not (names_an_angle(name) and "axis" in column.attrs):
        warn(f"{name!r} is in {unit}, but is taken in degrees, as crs= is. Give the table's CRS.")
    if str(unit).lower() == "grad" and size == 1:
        warn(f"{name!r} is taken in degrees, which is Grad in German. For grads, write 'gon'.")
        return values
    return values * rounded_ratio(degrees_per(unit) or size, size)


def _to_one_length(
    columns: list[CoordinateColumn], crs: pyproj.CRS | None
) -> dict[str, tuple[Array, dict[str, str]]]:
    """Return the values and the attrs of x and y, or of z, by role and in one unit of length."""
    of_crs = _crs_unit(crs, columns[0].role)
    sizes = {each.role: size for each in columns if (size := _metres(each.unit, of_crs))}
    common = of_crs if of_crs in sizes.values() else min(sizes.values(), default=None)
    converted = {}
    for column in columns:
        role, declared = column.role, column.attrs.get("units")
        attrs = axis_attributes(role, crs)
        if common and rounded_ratio(metres_per(attrs.get("units")) or math.inf, common) != 1:
            attrs["units"] = _spelling(common)
        assumed = common != of_crs if common and of_crs else False
        if role not in sizes and "units" in attrs and (declared or assumed):
            warn(
                f"{column.label!r} states no known unit of length, and is taken in "
                f"{attrs['units']}. If that is wrong, give the unit in its name, as in 'y (m)'."
            )
        if "positive" in column.attrs:
            attrs["positive"] = column.attrs["positive"]
        ratio = rounded_ratio(sizes[role], common) if common and role in sizes else 1
        converted[role] = column.values * ratio, attrs
    return converted


def _crs_unit(crs: pyproj.CRS | None, role: str) -> float | None:
    """Return the metres in a CRS's unit of length. Without a vertical axis z shares that of x."""
    axes = [] if crs is None else crs.axis_info[2:] if crs.is_geographic else crs.axis_info
    return axes[-1 if role == "z" else 0].unit_conversion_factor if axes else None


def _metres(unit: str | None, of_crs: float | None) -> float | None:
    """Return the metres in a unit. A plain foot is the CRS's own, if that counts in feet."""
    size = metres_per(unit)
    tolerance = 1e-4 if str(unit).strip(" .").lower() in ("ft", "foot", "feet") else 1e-9
    return of_crs if size and of_crs and math.isclose(size, of_crs, rel_tol=tolerance) else size


def _spelling(size: float) -> str:
    known = (unit for unit in _SPELLINGS if rounded_ratio(metres_per(unit) or 0, size) == 1)
    return next(known, f"{size:.15g} m")
