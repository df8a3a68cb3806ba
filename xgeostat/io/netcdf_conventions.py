"""What CF asks of a file and a result in memory cannot hold, or is better without."""

import re

import pandas as pd
import xarray as xr

from xgeostat.data.results import CONVENTIONS, MODEL_ATTRIBUTE, provenance
from xgeostat.labels.times import label_values
from xgeostat.labels.transform_record import METHOD_ATTRIBUTE
from xgeostat.labels.variables import ORIGINAL_MEANINGS, without_bounds

_NOT_IN_A_MEANING = re.compile(r"_*[^A-Za-z0-9_.+@-]+_*")


def as_dataset(array: xr.DataArray) -> xr.Dataset:
    """Return a DataArray as a Dataset, with CF's global attrs if it is a map or a simulation."""
    data = without_bounds(array).to_dataset(name="values" if array.name is None else array.name)
    if not array.attrs.keys() & {METHOD_ATTRIBUTE, MODEL_ATTRIBUTE}:
        return data
    described = provenance(
        "simulation" if METHOD_ATTRIBUTE in array.attrs else "kriging", str(array.name)
    )
    title = {"title": str(array.attrs["long_name"])} if "long_name" in array.attrs else {}
    return data.assign_attrs({"Conventions": CONVENTIONS} | described | title)


def with_utc_times(data: xr.Dataset) -> xr.Dataset:
    """Put coordinates of times with a zone in UTC, as CF has them."""
    for name, labels in data.coords.variables.items():
        zoned = isinstance(labels.dtype, pd.DatetimeTZDtype) or (
            labels.dtype == object and not labels.chunks
        )
        if zoned and (times := label_values(labels)).dtype.kind == "M":
            data = data.assign_coords(
                {name: xr.Variable(labels.dims, times, labels.attrs, labels.encoding)}
            )
    return data


def with_cf_text(data: xr.Dataset) -> xr.Dataset:
    """Return a copy whose labels of dims and meanings of flags are stored as CF wants them."""
    data = data.copy()
    for name, variable in data.variables.items():
        # A variable that is named after its only dim must be numbers, but characters have two.
        if (
            variable.dims == (name,)
            and variable.size
            and all(isinstance(label, str) for label in variable.values)
        ):
            variable.encoding.setdefault("dtype", "S1")
        words = str(variable.attrs.get("flag_meanings", "")).split()
        if any(map(_NOT_IN_A_MEANING.search, words)):
            plain = (
                _NOT_IN_A_MEANING.sub("_", word).strip("_") or f"class_{at}"
                for at, word in enumerate(words)
            )
            variable.attrs |= {"flag_meanings": " ".join(plain), ORIGINAL_MEANINGS: " ".join(words)}
    return data
