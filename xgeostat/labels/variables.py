"""Finding the variables of labelled data, and decoding them to floats with NaN for nodata."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags
from xgeostat.errors import DataError, unknown, warn
from xgeostat.labels.crs import Labelled, all_variables

#: The largest magnitude that is accepted, so that squares do not overflow.
_LARGEST = 1e100


def as_floats(variable: xr.Variable, name: Hashable) -> Array:
    """Return numbers as float64, unpacked, with NaN for any nodata that attrs declare."""
    if variable.dtype.kind in "OU":
        numbers = _parsed(variable)
        if len(words := variable.values[np.isnan(numbers) & pd.notna(variable.values)]):
            raise DataError(
                f"{name!r} has {len(words)} value(s) that are not numbers, such as "
                f"{str(words[0])!r}. Mend them, or set them to NaN to leave them out."
            )
        variable = xr.Variable(variable.dims, numbers, variable.attrs)
    if variable.dtype.kind not in "biuf":
        raise DataError(f"{name!r} holds values of type {variable.dtype}, not numbers.")
    values = np.asarray(decoded(variable).values, np.float64)
    if count := np.count_nonzero(np.abs(values) > _LARGEST):
        raise DataError(
            f"{name!r} has {count} infinite or absurdly large value(s), as the logarithm of 0 "
            "gives. Mend them, or set them to NaN to leave them out."
        )
    return values


def as_labels(variable: xr.Variable, name: Hashable) -> NDArray[Any]:
    """Return classes as floats if they are numbers, and otherwise as text, with NaN for none."""
    if variable.dtype.kind in "biuf":
        return as_floats(variable, name)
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


def decoded(variable: xr.Variable) -> xr.Variable:
    """Apply the nodata and packing that are still in attrs. Dask arrays stay lazy."""
    attrs: dict[Hashable, Any] = variable.attrs
    values = variable.to_base_variable()
    for key in "_FillValue", "missing_value", "nodata", "nodatavals":
        for nodata in np.ravel(attrs.get(key, ())):
            if isinstance(nodata, np.number) and not np.isnan(nodata):
                # A plain number is compared in the values' own precision, as it was stored.
                values = values.where(values != nodata.item())
    factor, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
    _warn_if_mispacked(variable, (factor, offset) != (1, 0))
    return values if (factor, offset) == (1, 0) else values.astype(np.float64) * factor + offset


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


def holds_classes(variable: xr.Variable) -> bool:
    """Tell whether a variable is text, or numbers that CF flags mark as codes."""
    if variable.dtype.kind in "OSU":
        return bool(variable.chunks) or (is_text(variable) and not _has_stray_words(variable))
    return "flag_values" in variable.attrs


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
