"""What CF and GDAL say that stored numbers mean: nodata, the valid range, signs and packing."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.errors import DataError, warn

NODATA = ("_FillValue", "missing_value", "nodata", "nodatavals")
VALID_RANGE = ("valid_range", "valid_min", "valid_max")
_PACKING = ("scale_factor", "add_offset")
#: The attr in which `with_coding` keeps the `ValidRange`.
_LIMITS = "xgeostat_valid_limits"
#: All the attrs that describe the storage of a variable, and not its quantity.
CODING = frozenset({*NODATA, *VALID_RANGE, *_PACKING, "_Unsigned", "scales", _LIMITS})

#: What netCDF leaves in floats that were never written, if they have no ``_FillValue``.
DEFAULT_FILL = 9.969209968386869e36
_DEFAULT_FILLS = {
    "f4": DEFAULT_FILL,
    "f8": DEFAULT_FILL,
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
}
#: A product has at most about so many codes for cloud, water and the like outside its valid range.
_MOST_CODES = 10


class ValidRange(NamedTuple):
    """The lowest and the highest valid value once unpacked, with room for their rounding."""

    low: float
    high: float
    #: Whether the values are not straight from a file, so that arithmetic may have changed them.
    edited: bool


def with_coding(variable: xr.Variable) -> xr.Variable:
    """Return a variable whose attrs alone tell `unpacked` how to decode any part of it."""
    if variable.dtype.kind not in "iuf":
        return variable
    attrs = {key: value for key, value in variable.attrs.items() if key not in VALID_RANGE}
    if overlooked := _overlooked_nodata(variable):
        attrs["missing_value"] = [*_numbers(attrs.get("missing_value", ())), *overlooked]
    if limits := _valid_limits(variable):
        attrs[_LIMITS] = ValidRange(*limits, edited="dtype" not in variable.encoding)
    variable = variable.to_base_variable().copy(deep=False)
    variable.attrs, variable.encoding = attrs, {}
    return variable


def unpacked(variable: xr.Variable) -> xr.Variable:
    """Return the values that `with_coding` gives, unpacked and with NaN where they are missing."""
    attrs, stored = variable.attrs, variable.dtype
    kind = _true_type(stored, attrs)
    values = variable.astype(kind) if kind != stored else variable
    declared = [number for key in NODATA for number in _numbers(attrs.get(key, ()))]
    for nodata in {_as_type(number, stored, kind) for number in declared if not np.isnan(number)}:
        # A plain number is compared in the values' own precision, as it was stored.
        values = values.where(values != nodata)
        if stored == np.float64 and _as_single(nodata) != nodata:  # converted from float32
            values = values.where(values != _as_single(nodata))
    factor, offset = _packing(attrs)
    _warn_if_mispacked(variable, (factor, offset) != (1, 0))
    values = values if (factor, offset) == (1, 0) else values.astype(np.float64) * factor + offset
    if valid := attrs.get(_LIMITS):
        floats = values.astype(np.float64)
        return xr.apply_ufunc(
            _within,
            floats,
            kwargs={"valid": valid},
            dask="parallelized",
            output_dtypes=[np.float64],
        )
    return values


def _numbers(value: Any) -> list[Any]:
    """List the numbers in an attribute, which some files write as text."""
    value = value.decode() if isinstance(value, bytes) else value
    items = value.replace(",", " ").split() if isinstance(value, str) else np.ravel(value).tolist()
    parsed = (pd.to_numeric(item, errors="coerce") for item in items if item is not None)
    return [np.asarray(number).item() for number in parsed]


def _packing(attrs: Mapping[Hashable, Any]) -> tuple[float, float]:
    """Return the factor and the offset."""
    found = [_numbers(attrs.get(key, plain)) for key, plain in zip(_PACKING, (1, 0), strict=True)]
    for key, numbers in zip(_PACKING, found, strict=True):
        if len(numbers) != 1 or not np.isfinite(numbers[0]):
            raise DataError(f"The attribute {key} must be one number, not {attrs[key]!r}.")
    return found[0][0], found[1][0]


def _true_type(stored: np.dtype, attrs: Mapping[Hashable, Any]) -> np.dtype:
    """Return the type that ``_Unsigned`` says some integers really have."""
    kind = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")).lower())
    return np.dtype(f"{kind}{stored.itemsize}") if kind and stored.kind in "iu" else stored


def _as_type(number: Any, stored: np.dtype, kind: np.dtype) -> Any:
    """Return a number in attrs with the sign that the values' true type gives its bits."""
    if kind == stored or not np.iinfo(stored).min <= number <= np.iinfo(stored).max:
        return number
    return np.array(number, stored).astype(kind).item()


def _as_single(number: float) -> float:
    return float(np.float32(number)) if abs(number) <= np.finfo(np.float32).max.item() else number


def _overlooked_nodata(variable: xr.Variable) -> list[float]:
    """List the nodata of a file that xarray does not mask: that in text, and netCDF's default."""
    encoding = variable.encoding
    factor, offset = _packing(encoding)
    spelt = (encoding[key] for key in NODATA if isinstance(encoding.get(key), str | bytes))
    found = [number * factor + offset for text in spelt for number in _numbers(text)]
    declared = {*encoding, *variable.attrs} & {*NODATA, *_PACKING, "_Unsigned"}
    if "original_shape" in encoding and not declared:
        default = _DEFAULT_FILLS.get(variable.dtype.str[1:])
        found += [default] if default else []
    return found


def _valid_limits(variable: xr.Variable) -> tuple[float, float] | None:
    """Return the valid range in unpacked values, with room for their rounding."""
    attrs, coding = variable.attrs, variable.encoding | variable.attrs
    if not (given := [attrs[key] for key in VALID_RANGE if key in attrs]):
        return None
    ends = _numbers(attrs.get("valid_range", (-np.inf, np.inf)))
    if len(ends) == 2:
        ends = [
            *_numbers(attrs.get("valid_min", ends[0])),
            *_numbers(attrs.get("valid_max", ends[1])),
        ]
    if len(ends) != 2 or np.isnan(ends).any():
        warn(f"The valid range {given} is not two numbers, and is not applied.")
        return None
    stored, (factor, offset) = np.dtype(coding.get("dtype", variable.dtype)), _packing(coding)
    kind, packed = _true_type(stored, coding), (factor, offset) != (1, 0)
    if stored.kind == "i" and ends[0] > ends[1]:  # as for bytes from 0 to -56
        kind = np.dtype(f"u{stored.itemsize}")
    # CF gives the range as it is stored. In floats beside packed integers, it is the unpacked one.
    in_floats = all(np.asarray(end).dtype.kind == "f" for end in given)
    if not (packed and in_floats and stored.kind != "f"):
        ends = sorted(_as_type(end, stored, kind) * factor + offset for end in ends)
    rounding = float(np.finfo(np.float32).eps)
    low, high = (
        rounding * abs(end) if stored.kind == "f" else abs(factor) / 2 * packed for end in ends
    )
    return ends[0] - low, ends[1] + high


def _within(values: Array, valid: ValidRange) -> Array:
    """Blank the values outside a valid range, unless they show that it is for other units."""
    invalid = (values < valid.low) | (values > valid.high)
    outside = np.unique(values[invalid])
    many = len(outside) > _MOST_CODES
    if many or (valid.edited and len(outside) > 1 and (outside % 1).any()):
        inside = np.unique(values[~invalid & ~np.isnan(values)])
        stale = len(outside) > len(inside) if many else not len(inside)
        if stale or (many and valid.edited):
            outcome = "As that is most of them, it is not applied" if stale else "They are left out"
            warn(
                f"{len(outside)} different values, from {outside[0]:g} to {outside[-1]:g}, lie "
                f"outside the valid range in attrs, {valid.low:g} to {valid.high:g}. {outcome}. If "
                "the values were converted, drop valid_range, valid_min and valid_max."
            )
        if stale:
            return values
    return np.where(invalid, np.nan, values)


def _warn_if_mispacked(variable: xr.Variable, applied: bool) -> None:
    """Warn of packing that arithmetic has outdated, or that rioxarray gives band by band."""
    if (
        not applied
        and variable.dtype.kind in "iu"
        and len({*np.ravel(variable.attrs.get("scales", ()))}) > 1
    ):
        warn(
            "A raster's bands are packed with different scales, which are not applied. Multiply "
            "each band by its own entry of the attribute 'scales'."
        )
    if applied and variable.dtype.kind == "f" and not variable.chunks:
        known = variable.values[np.isfinite(variable.values)]
        if (known != np.rint(known)).any():
            warn(
                "scale_factor and add_offset are applied to values that are not whole numbers. If "
                "those are unpacked already, drop the attributes or open with mask_and_scale=True."
            )
