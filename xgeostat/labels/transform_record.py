"""The record by which a transform travels in a variable's attrs."""

import functools
import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.errors import DataError
from xgeostat.labels.crs import Labelled
from xgeostat.labels.times import as_texts, label_values
from xgeostat.labels.variables import band_attributes
from xgeostat.margins import Anamorphosis, Stepwise, Transform
from xgeostat.margins.transform import FORMAT as TRANSFORM_FORMAT
from xgeostat.margins.transform import restore
from xgeostat.models import storage

TRANSFORM_ATTRIBUTE = "xgeostat_transform"
FORMAT = "xgeostat.transformed"

VALUES, REALIZATIONS, ESTIMATES = "values", "realizations", "estimates"
REALIZATION = "realization"
#: The keys of the stored form, which never change, and the field that each one fills.
_STORED_KEYS = {
    "name": "name",
    "attrs": "attrs",
    "holds": "holds",
    "dims": "dims",
    "coordinates": "coordinates",
    "within": "within",
    "listed": "listed",
    "censored": "censored",
    "limits": "limits",
    "checksum": "checksum",
    "convergence": "convergence",
}

#: The attribute that names the simulation method of realizations, whose ``seed`` is then its own.
METHOD_ATTRIBUTE = "simulation"


@dataclass(frozen=True)
class TransformRecord:
    """The transform of a variable, and what the variable holds: values, draws or estimates."""

    transform: Transform
    #: The name of the original variable, and its attrs that the transform set aside.
    name: str
    attrs: dict[str, Any]
    holds: str = VALUES
    #: The variable's dims beside `REALIZATION`, and the coordinates along them.
    dims: list[str] = field(default_factory=list)
    coordinates: list[str] = field(default_factory=list)
    #: The mean semivariance within a block: 0 for points, None if blocks differ.
    within: float | None = 0.0
    #: Whether each score is one of the anamorphosis, lies between two ties, or is censored.
    listed: bool = False
    #: The scores of the censored samples in ascending order, and the scores of their limits.
    censored: list[float] = field(default_factory=list)
    limits: list[float] = field(default_factory=list)
    #: The checksum of the samples that the attached model belongs to.
    checksum: str = ""
    #: The Gibbs sampler's Dataset of convergence, as a dict.
    convergence: dict[str, Any] = field(default_factory=dict)

    @property
    def is_standard(self) -> bool:
        """Whether the variable holds scores with a mean of 0 and a variance of 1."""
        return isinstance(self.transform, Anamorphosis | Stepwise) and self.holds != ESTIMATES

    def attributes(self) -> dict[str, str]:
        """Return the attrs that store the record."""
        document = {"format": FORMAT, "version": storage.VERSION}
        document |= {key: getattr(self, name) for key, name in _STORED_KEYS.items()}
        document["transform"] = self.transform._document()
        return {TRANSFORM_ATTRIBUTE: json.dumps(document)}

    def passed_on(self, holds: str, variable: xr.DataArray, axes: Any) -> "TransformRecord":
        """Return the record for a derived variable, which lies along the coordinates `axes`."""
        dims = [dim for dim in variable.dims if variable.sizes[dim] > 1 and dim != REALIZATION]
        names = [str(name) for name in dict.fromkeys([*axes, *dims]) if name in variable.coords]
        holds = REALIZATIONS if holds == VALUES and REALIZATION in variable.dims else holds
        return TransformRecord(
            self.transform, self.name, self.attrs, holds, [*map(str, dims)], names
        )

    def intervals(self, scores: Array) -> tuple[Array, Array]:
        """Return the lower and upper bound of each score, given its sample's value.

        Both are the score itself unless the sample is tied or censored.
        """
        lower, upper, transform = scores.copy(), scores.copy(), self.transform
        if isinstance(transform, Anamorphosis):
            values = transform._inverse(scores)
            ends = np.array(transform._stretch(values))
            for end, sign in (0, -1), (-1, 1):  # a flat tail is part of the stretch
                ends[end, values == transform._limits[end]] = sign * np.inf
            tied = ends[0] < ends[1]
            lower[tied], upper[tied] = ends[:, tied]
        if self.censored:
            nearest = np.searchsorted(self.censored, scores).clip(max=len(self.censored) - 1)
            found = np.take(self.censored, nearest) == scores
            lower[found], upper[found] = -np.inf, np.take(self.limits, nearest[found])
        return lower, upper


def find_record(attrs: Mapping[Hashable, Any]) -> TransformRecord | None:
    """Return the record in some attrs, if they have one."""
    text = attrs.get(TRANSFORM_ATTRIBUTE)
    return None if text is None else _parse(str(text))


def transform_in(attrs: Mapping[Hashable, Any]) -> Transform | None:
    """Return the transform that some attrs record, if they have one."""
    return record.transform if (record := find_record(attrs)) else None


@functools.lru_cache(maxsize=4)
def _parse(text: str) -> TransformRecord:
    document = storage.parse_document(text, FORMAT, "transform")
    inner = storage.check_document(document.get("transform"), TRANSFORM_FORMAT, "transform")
    usual, stored = TransformRecord(restore(inner), "", {}), {}
    for key, name in _STORED_KEYS.items():
        stored[name] = document.get(key, ...)
        uneven = key == "within" and stored[name] is None
        if not uneven and type(stored[name]) is not type(getattr(usual, name)):
            raise storage.damaged(f"its {key!r} is missing or of the wrong type", "transform")
    if stored["holds"] not in (VALUES, REALIZATIONS, ESTIMATES):
        raise storage.damaged(f"it holds {stored['holds']!r}", "transform")
    return replace(usual, **stored)


def step_attributes(variable: Labelled) -> dict[Hashable, Any]:
    """Return a variable's attrs, with the transform of its step if one step was selected."""
    attrs, coordinates = band_attributes(variable), variable.coords
    if '"stepwise"' not in str(attrs.get(TRANSFORM_ATTRIBUTE)):
        return attrs
    record = find_record(attrs)
    if not (record and isinstance(steps := record.transform, Stepwise)):
        return attrs
    if not all(name in coordinates for name in steps.coordinates):
        return attrs
    labels = [
        set(as_texts(np.unique(label_values(coordinates[name])))) for name in steps.coordinates
    ]
    if any(len(texts) != 1 for texts in labels):
        return attrs
    selected = steps.transforms.get(tuple(texts.pop() for texts in labels))
    return attrs if selected is None else attrs | replace(record, transform=selected).attributes()


def number_steps(array: xr.DataArray, transform: Stepwise) -> xr.Variable:
    """Return the index of each step's transform in a `Stepwise`, or -1 where it has none."""
    if lacking := [name for name in transform.coordinates if name not in array.coords]:
        raise DataError(
            f"Each step of {array.name!r} has a transform of its own, and the coordinate "
            f"{lacking[0]!r} that says which is gone. Back-transform first, and reduce after."
        )
    codes, texts = [], []
    for name in transform.coordinates:
        found, distinct = pd.factorize(label_values(array[name]).ravel(), use_na_sentinel=False)
        codes.append(xr.Variable(array[name].dims, found.reshape(array[name].shape)))
        texts.append(as_texts(np.asarray(distinct)))
    steps = transform.transforms
    positions = {labels: n if steps[labels] else -1 for n, labels in enumerate(steps)}
    table = np.full([*map(len, texts)], -1)
    for index in np.ndindex(table.shape):
        labels = tuple(along[at] for along, at in zip(texts, index, strict=True))
        if labels not in positions and not {"NaT", "nan"} & set(labels):
            raise DataError(
                f"{array.name!r} has a transform for each step, but none for {', '.join(labels)}. "
                "Keep the labels of the steps, or score them all alike with nscore(pooled=True)."
            )
        table[index] = positions.get(labels, -1)
    return xr.Variable(range(table.ndim), table)[tuple(codes)]


def transformed_variables(data: Labelled) -> dict[Hashable, xr.DataArray]:
    """Return the variables that carry a transform."""
    arrays = {data.name: data} if isinstance(data, xr.DataArray) else data.data_vars
    return {name: array for name, array in arrays.items() if TRANSFORM_ATTRIBUTE in array.attrs}


def attached_record(data: Labelled) -> TransformRecord:
    """Return the only transform record of labelled data, or of a variogram."""
    arrays = transformed_variables(data)
    if len(arrays) > 1:
        raise DataError(f"{list(arrays)} each have a transform. Select one of them first.")
    record = find_record(step_attributes(next(iter(arrays.values()), data)))
    if record is None:
        raise DataError(
            "No transform is attached. Results of .geo.nscore and .geo.boxcox carry one, and so "
            "does what is kriged from them, until it is back-transformed."
        )
    return record


def attached_convergence(data: Labelled) -> xr.Dataset:
    """Return the Gibbs sampler's record of convergence."""
    if not (stored := attached_record(data).convergence):
        raise DataError(
            "Only the scores of .geo.nscore(ties='gibbs') have a record of convergence."
        )
    try:
        return xr.Dataset.from_dict(stored)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise storage.damaged(f"its convergence cannot be read ({error})", "transform") from None


def has_unit_sill(attrs: Mapping[Any, Any]) -> bool:
    """Tell whether a variogram with these attrs is of normal scores themselves."""
    record = find_record(attrs)
    return record is not None and record.is_standard and "drift" not in attrs
