"""Replacing the names that NetCDF forbids by CF names, and the references to them."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from xgeostat.labels.transform_record import find_record
from xgeostat.margins import Stepwise

ORIGINAL_NAME = "original_name"

#: No slash, no control character, no sign at the start and no space at the end.
_LEGAL = re.compile(r"[\w\x80-\U0010ffff][^/\x00-\x1f\x7f]*(?<! )", re.ASCII)
_MOST_BYTES, _MOST_LETTERS = 255, 200
#: Signs that a name would mislead without, as "µg/l" would as "g_l".
_SPELLED = str.maketrans({"%": " percent ", "‰": " permille ", "\N{GREEK SMALL LETTER MU}": "u"})
#: The attributes that HDF5 and netCDF keep for themselves.
_RESERVED = re.compile(
    "NAME|CLASS|(DIMENSION|REFERENCE)_LIST|_(ARRAY_DIMENSIONS|Codecs|Format|IsNetcdf4|NCProperties"
    "|Netcdf4Coordinates|Netcdf4Dimid|SuperblockVersion|nc3_strict|nczarr_.*)"
)
#: The attributes in which CF names variables and dims.
_REFERENCES = (
    *("ancillary_variables", "bounds", "cell_measures", "cell_methods", "climatology", "compress"),
    *("coordinates", "formula_terms", "geometry", "grid_mapping", "instance_dimension"),
    *("interior_ring", "node_coordinates", "node_count", "part_node_count", "sample_dimension"),
)


def with_legal_names(data: xr.Dataset) -> xr.Dataset:
    """Return a copy in which NetCDF allows the name of each variable, dim and attribute.

    Names that it allows already are kept, even if CF advises against them.
    """
    names = _choose_names([*dict.fromkeys([*data.variables, *data.dims])], _is_legal)
    changed = {old: new for old, new in names.items() if old != new}
    data = data.rename(changed).copy()
    holders: list[xr.Dataset | xr.Variable] = [data, *data.variables.values()]
    for holder in holders:
        if changed:
            holder.attrs = _with_references(holder.attrs, names) | _record(holder.attrs, changed)
            holder.encoding = _with_references(holder.encoding, names)
        keys = _choose_names(holder.attrs, _is_legal_attribute)
        holder.attrs = {keys[key]: value for key, value in holder.attrs.items()}
    for old, new in changed.items():
        if new in data.variables:
            data.variables[new].attrs |= _naming(str(old), data.variables[new].attrs)
    if unlimited := data.encoding.get("unlimited_dims"):
        dims = [unlimited] if isinstance(unlimited, str) else unlimited
        data.encoding["unlimited_dims"] = {names.get(dim, dim) for dim in dims}
    return data


def _is_legal(name: str) -> bool:
    return bool(_LEGAL.fullmatch(name)) and len(name.encode()) <= _MOST_BYTES


def _is_legal_attribute(name: str) -> bool:
    return _is_legal(name) and not _RESERVED.fullmatch(name)


def _choose_names(
    names: Collection[Hashable], is_legal: Callable[[str], bool]
) -> dict[Hashable, str]:
    """Return the name to store for each: itself if it is legal, or else a CF name that is free."""
    # NetCDF composes accents, which can make two names one. The one that is composed keeps it.
    kept: dict[str, str] = {}
    for name in (name for name in names if isinstance(name, str) and is_legal(name)):
        if (composed := unicodedata.normalize("NFC", name)) not in kept or composed == name:
            kept[composed] = name
    chosen: dict[Hashable, str] = {name: name for name in kept.values()}
    taken = {name.lower() for name in kept}  # CF advises against names that differ only in case
    for other in (other for other in names if other not in chosen):
        stem = _cf_name(str(other))
        options = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
        chosen[other] = next(new for new in options if new.lower() not in taken and is_legal(new))
        taken.add(chosen[other].lower())
    return chosen


def _cf_name(name: str) -> str:
    """Return a name of letters, digits and underscores, which starts with a letter."""
    letters = unicodedata.normalize("NFKD", name).translate(_SPELLED)
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    joined = "_".join(re.findall("[A-Za-z0-9]+", plain))[:_MOST_LETTERS]
    return joined if joined[:1].isalpha() else f"variable_{joined}".rstrip("_")


def _naming(original: str, attrs: Mapping[Hashable, Any]) -> dict[Hashable, str]:
    """Return the attrs that keep a variable's original name, beside any long name of its own."""
    long_name = str(attrs.get("long_name") or original)
    if original not in long_name:
        long_name = f"{original}: {long_name}"
    return {"long_name": long_name, ORIGINAL_NAME: original}


def _with_references(labels: Mapping[Any, Any], names: Mapping[Hashable, str]) -> dict[Any, Any]:
    """Return attrs or an encoding in which CF's lists of names hold the new ones."""
    texts = {str(old): new for old, new in names.items() if old != ""}
    # Spaces both part the names and occur in them, so the longest name that fits is meant.
    longest_first = "|".join(map(re.escape, sorted(texts, key=len, reverse=True)))
    pattern = re.compile(rf"(?<!\S)({longest_first})(?=:?(\s|$))")

    def renamed(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [*map(renamed, value)]
        if not isinstance(value, str):
            return value
        return pattern.sub(lambda found: texts.get(found[0], found[0]), value)

    return {key: renamed(value) if key in _REFERENCES else value for key, value in labels.items()}


def _record(attrs: Mapping[Hashable, Any], changed: Mapping[Hashable, str]) -> dict[Any, str]:
    """Return the attrs of any transform, with the new names of its dims and coordinates."""
    if (record := find_record(attrs)) is None:
        return {}
    texts = {str(old): new for old, new in changed.items()}

    def renamed(names: Collection[str]) -> list[str]:
        return [texts.get(name, name) for name in names]

    transform = record.transform
    if isinstance(transform, Stepwise):
        transform = Stepwise(renamed(transform.coordinates), transform.transforms)
    dims, coordinates = renamed(record.dims), renamed(record.coordinates)
    return replace(record, transform=transform, dims=dims, coordinates=coordinates).attributes()
