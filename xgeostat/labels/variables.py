"""Finding the variables of labelled data, and decoding them to floats with NaN for nodata."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags
from xgeostat.errors import DataError, unknown
from xgeostat.labels.coding import CODING, DEFAULT_FILL, NODATA, unpacked, with_coding
from xgeostat.labels.crs import Labelled, all_variables

#: The largest magnitude that is accepted, so that squares do not overflow.
_LARGEST = 1e100
#: The attr that keeps ``flag_meanings`` with the signs that CF forbids there.
ORIGINAL_MEANINGS = "original_flag_meanings"
#: The attr that marks a coordinate which the package gave the data, and results do not get.
INTERNAL = "xgeostat_internal"
#: The attrs by which a coordinate names its cell bounds.
_BOUNDS = ("bounds", "climatology")


def as_floats(variable: xr.Variable, name: Hashable) -> Array:
    """Return numbers as float64, unpacked, with NaN for any nodata that attrs declare."""
    variable = plain_variable(variable)
    if variable.dtype.kind in "OU":
        variable = _without_missing_text(variable)
        numbers = _parsed(variable)
        if len(words := variable.values[np.isnan(numbers) & pd.notna(variable.values)]):
            raise DataError(
                f"{name!r} has {len(words)} value(s) that are not numbers, such as "
                f"{str(words[0])!r}. Mend them, or set them to NaN to leave them out."
            )
        variable = xr.Variable(variable.dims, numbers, variable.attrs)
    if variable.dtype.kind not in "biuf":
        raise DataError(f"{name!r} holds values of type {variable.dtype}, not numbers.")
    whole = variable.to_base_variable().copy(deep=False, data=variable.values)
    values = np.asarray(decoded(whole).values, np.float64)
    if not (np.abs(values) >= DEFAULT_FILL).any():
        return values
    if count := np.count_nonzero(np.abs(values) > _LARGEST):
        raise DataError(
            f"{name!r} has {count} infinite or absurdly large value(s), as the logarithm of 0 "
            "gives. Mend them, or set them to NaN to leave them out."
        )
    return np.where(values == DEFAULT_FILL, np.nan, values)


def decoded(variable: xr.Variable) -> xr.Variable:
    """Apply the nodata, valid range and packing that are still in attrs. Dask arrays stay lazy."""
    variable = plain_variable(variable).to_base_variable()
    return unpacked(with_coding(variable)) if _is_coded(variable) else variable


def _is_coded(variable: xr.Variable) -> bool:
    """Tell whether a variable's attrs or its file may say what its numbers mean."""
    return bool(variable.attrs.keys() & CODING or variable.encoding.keys() & {"source", *NODATA})


def plain_argument(value: Any) -> Any:
    """Return an array, a DataArray or a Dataset without pint quantities and masked arrays."""
    if not isinstance(value, xr.Dataset | xr.DataArray):
        masked = isinstance(getattr(value, "_meta", value), np.ma.MaskedArray)
        return _unmasked(value) if masked else value
    for name, variable in all_variables(value).items():
        if (plain := plain_variable(variable)) is not variable:
            value = (value.assign_coords if name in value.coords else value.assign)({name: plain})
    if isinstance(value, xr.Dataset) or (plain := plain_variable(value.variable)) is value.variable:
        return value
    return value.copy(deep=False, data=plain.data).assign_attrs(plain.attrs)


def plain_variable(variable: xr.Variable) -> xr.Variable:
    """Return a variable without a pint quantity or masked chunks in it. Others stay as they are."""
    data: Any = variable._data  # .data would read a whole variable from its file
    if hasattr(data, "magnitude") and hasattr(data, "units"):
        attrs = variable.attrs | {"units": str(data.units)}
        return plain_variable(xr.Variable(variable.dims, data.magnitude, attrs, variable.encoding))
    if isinstance(getattr(data, "_meta", None), np.ma.MaskedArray):
        return variable.to_base_variable().copy(data=_unmasked(data))
    return variable


def _unmasked(array: Any) -> Any:
    """Return a masked array, or a Dask array of them, with NaN or None where it is masked."""
    if not isinstance(array, np.ma.MaskedArray):
        return array.map_blocks(_filled, meta=_filled(array._meta))
    return _filled(array) if np.ma.is_masked(array) else np.ma.getdata(array)


def _filled(block: NDArray[Any]) -> NDArray[Any]:
    blanks: dict[str, Any] = {"f": np.nan, "M": np.datetime64("NaT"), "m": np.timedelta64("NaT")}
    blank: Any = blanks.get(block.dtype.kind, np.nan if block.dtype.kind in "biu" else None)
    return np.where(np.ma.getmaskarray(block), blank, np.ma.getdata(block))


def _without_missing_text(variable: xr.Variable) -> xr.Variable:
    """Put None where text is what attrs declare as missing."""
    declared = [item for key in NODATA for item in np.ravel(variable.attrs.get(key, ()))]
    if not (words := [item for item in declared if isinstance(item, str | bytes)]):
        return variable
    values = variable.values
    if values.dtype.kind == "S":
        values = np.strings.decode(values, errors="replace")
    words = [word.decode() if isinstance(word, bytes) else word for word in words]
    values = values.astype(object)
    missing = pd.Series(values.ravel()).isin(words).to_numpy().reshape(values.shape)
    return variable.to_base_variable().copy(data=np.where(missing, np.array(None), values))


def scaled_floats(variable: xr.Variable, name: Hashable, scale: float) -> Array:
    """Return what `as_floats` does, in other units."""
    values = as_floats(variable, name)
    return values if scale == 1 else values * scale


def as_labels(variable: xr.Variable, name: Hashable) -> NDArray[Any]:
    """Return classes as floats if they are numbers, and otherwise as text, with NaN for none."""
    if variable.dtype.kind in "biuf":
        return as_floats(variable, name)
    variable = _without_missing_text(plain_variable(variable))
    values = variable.values
    if not is_text(variable):
        return np.where(pd.isna(values), np.nan, values).astype(np.float64)
    if values.dtype.kind == "S":
        values = np.strings.decode(values, errors="replace")
    text = values.astype(str)
    return np.where(pd.isna(values) | (text == ""), np.nan, text.astype(object))


def is_text(variable: xr.Variable) -> bool:
    """Tell whether a variable that is not of a number type holds anything but numbers."""
    numeric = "integer", "floating", "mixed-integer-float", "boolean", "empty"
    return pd.api.types.infer_dtype(variable.values.ravel()) not in numeric


def _has_stray_words(variable: xr.Variable) -> bool:
    """Tell whether text is numbers only in part, as a measurement with "<0.5" in it is."""
    words = np.isnan(_parsed(variable))[pd.notna(variable.values)]
    return bool(words.any() and not words.all())


def holds_numbers(variable: xr.Variable) -> bool:
    """Tell a measurement, even one with a stray word such as "<0.5" in it, from a label."""
    if variable.dtype.kind in "OU":
        return not np.isnan(_parsed(variable)).all()
    return variable.dtype.kind in "biuf"


def _parsed(variable: xr.Variable) -> Array:
    numbers = pd.to_numeric(variable.values.ravel().astype(object), errors="coerce")
    return np.asarray(numbers, np.float64).reshape(variable.shape)


def holds_classes(variable: xr.Variable) -> bool:
    """Tell whether a variable is text, or numbers that CF flags mark as codes."""
    if variable.dtype.kind in "OSU":
        return bool(variable.chunks) or (is_text(variable) and not _has_stray_words(variable))
    return "flag_values" in variable.attrs


def flag_meanings(attrs: Mapping[Any, Any]) -> list[str]:
    """List the words for a variable's codes, as they were before a file made them CF's."""
    return str(attrs.get(ORIGINAL_MEANINGS, attrs.get("flag_meanings", ""))).split()


def find_variable(data: Labelled, name: Hashable, what: str) -> xr.Variable:
    """Return a variable or coordinate; `what` says in an error which was meant."""
    variables = named_variables(data)
    if not isinstance(name, Hashable) or name not in variables:
        raise DataError(unknown(what, name, [key for key in variables if variables[key].ndim]))
    return variables[name]


def named_variables(data: Labelled) -> dict[Hashable, xr.Variable]:
    """Return every variable and coordinate by name, a named DataArray's values included."""
    itself = {data.name: data.variable} if isinstance(data, xr.DataArray) and data.name else {}
    return itself | all_variables(data)


def bounds_name(labels: xr.Variable, variables: Mapping[Hashable, xr.Variable]) -> str | None:
    """Name the variable that holds a coordinate's cell bounds, if that is among some variables."""
    name = next(filter(None, map((labels.encoding | labels.attrs).get, _BOUNDS)), None)
    bounds = variables.get(name) if isinstance(name, str) else None
    fits = bounds is not None and bounds.ndim == labels.ndim + 1 and {*labels.dims} < {*bounds.dims}
    return name if fits else None


def for_result(labels: xr.Variable) -> xr.Variable:
    """Copy a coordinate for a result: with its calendar, without its storage and bounds."""
    attrs = {key: value for key, value in labels.attrs.items() if key not in _BOUNDS}
    encoding = {key: item for key, item in labels.encoding.items() if key in ("units", "calendar")}
    if encoding and labels.chunks:  # xarray writes lazy times in given units only in a given type
        encoding["dtype"] = np.float64
    return xr.Variable(labels.dims, labels.data, attrs, encoding)


def with_bounds(
    name: Hashable, variables: Mapping[Hashable, xr.Variable], rows: Mapping[Hashable, Any]
) -> dict[Hashable, xr.Variable]:
    """Copy some `rows` of a coordinate for a result, and of its cell bounds if it has any."""
    given = variables[name]
    labels = for_result(given.isel(rows) if rows else given)
    if (key := bounds_name(given, variables)) is None:
        return {name: labels}
    bounds = for_result(variables[key].isel(rows))
    link = next(
        link for link in _BOUNDS if key in (given.attrs.get(link), given.encoding.get(link))
    )
    (labels.attrs if link in given.attrs else labels.encoding)[link] = key
    if labels.dtype.kind in "MO":  # CF wants one unit for both
        labels.encoding.setdefault("units", "seconds since 1970-01-01")
        bounds.encoding |= {"units": labels.encoding["units"], "dtype": np.float64}
        labels.encoding["dtype"] = np.float64
    bounds.encoding["_FillValue"] = None
    return {name: labels, key: bounds}


def without_bounds(array: xr.DataArray) -> xr.DataArray:
    """Unlink the coordinates of a DataArray from their bounds, which it cannot hold."""
    array = array.copy(deep=False)
    for labels in array.coords.variables.values():
        for link in _BOUNDS:
            labels.attrs.pop(link, None)
            labels.encoding.pop(link, None)
    return array


def on_dims(variable: xr.Variable, dims: tuple[Hashable, ...], name: Hashable) -> xr.Variable:
    """Give a variable these dims, with length 1 where it does not vary."""
    spanned = tuple(dim for dim in dims if dim in variable.dims)
    return only_on(spanned, variable.to_base_variable(), str(name)).set_dims(dims)


def is_missing(values: NDArray[Any]) -> Flags:
    """Tell which floats or labels are absent."""
    return ~np.isfinite(values) if values.dtype.kind == "f" else np.asarray(pd.isna(values))


def only_on(dims: tuple[Hashable, ...], variable: xr.Variable, label: str) -> xr.Variable:
    """Put a variable on exactly these dims. Others, such as a raster's band, must have length 1."""
    if lacking := [dim for dim in dims if dim not in variable.dims]:
        raise DataError(f"{label!r} does not lie along {lacking}, as the space coordinates do.")
    others = [dim for dim in variable.dims if dim not in dims]
    if long := [dim for dim in others if variable.sizes[dim] != 1]:
        raise DataError(
            f"{label!r} has the dim {long[0]!r} besides its space axes. Select one step, "
            f"for example with .isel({long[0]}=0)."
        )
    # Its blocks will be decoded from the attrs alone.
    variable = with_coding(variable) if _is_coded(variable) else variable
    return variable.squeeze(others).transpose(*dims)


def lazy_floats(variable: xr.Variable, name: Hashable) -> xr.Variable:
    """Decode a variable to float64 with NaN for nodata. Dask-backed numbers stay lazy."""
    if variable.chunks and variable.dtype.kind in "biuf":
        return decoded(variable).astype(np.float64)
    return xr.Variable(variable.dims, as_floats(variable, name))


def band_attributes(variable: Labelled) -> dict[Hashable, Any]:
    """Return a variable's attrs, with the long name and units of its band if it has only one."""
    attrs = dict(variable.attrs)
    for key in "long_name", "units":
        if isinstance(attrs.get(key), tuple):
            attrs[key] = band_label(variable, attrs[key])
    return attrs


def band_label(variable: Labelled, labels: Any) -> str:
    """Return a band's label, where rioxarray lists the labels of all the bands of its file."""
    if not isinstance(labels, tuple):
        return str(labels)
    bands = variable.coords["band"].values.ravel().tolist() if "band" in variable.coords else []
    label = dict(enumerate(labels, 1)).get(bands[0]) if len(bands) == 1 else None
    return str(label or "")
