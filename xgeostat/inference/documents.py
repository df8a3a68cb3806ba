"""Strict JSON documents of numbers and arrays, whose entries are checked as they are read."""

import contextlib
import json
import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xgeostat.arrays import Array
from xgeostat.errors import ModelError
from xgeostat.models import storage

Document = dict[str, Any]

_WORDS = {"nan": math.nan, "inf": math.inf, "-inf": -math.inf}

_TYPES = {"f": "float", "i": "integer", "u": "integer"}


def encode(kind: str, document: Document) -> str:
    """Return the text of a document of some format."""
    return json.dumps({"format": kind, "version": storage.VERSION} | document, allow_nan=False)


def plain_numbers(given: ArrayLike) -> Any:
    """Return a number or nested lists, with words for what JSON has no number for."""
    numbers = np.asarray(given, np.float64)
    if not (odd := ~np.isfinite(numbers)).any():
        return numbers.tolist()
    items = numbers.astype(object)
    items[odd] = numbers[odd].astype(str).tolist()
    return items.tolist()


def plain_names(named: dict[str, float]) -> Document:
    """Return numbers by name, with words for what JSON has no number for."""
    return {name: plain_numbers(number) for name, number in named.items()}


@dataclass(frozen=True)
class Entries:
    """A stored JSON object, whose entries are checked as they are read."""

    document: Document
    #: What error messages call the whole, such as "fit".
    subject: str

    @classmethod
    def parse(cls, text: str | bytes, kind: str, subject: str) -> "Entries":
        """Read JSON text, and refuse another format or a newer version."""
        return cls(storage.parse_document(text, kind, subject), subject)

    def damaged(self, reason: str) -> ModelError:
        """Return the error for something that no release can have written."""
        return storage.damaged(reason, self.subject)

    @contextlib.contextmanager
    def checking(self, key: str) -> Iterator[None]:
        """Return a context in which a value that a constructor refuses counts as damage."""
        try:
            yield
        except ModelError:
            raise
        except (IndexError, OverflowError, TypeError, ValueError) as error:
            raise self.damaged(f"its {key!r} cannot be read ({str(error).rstrip('.')})") from None

    def get(self, key: str, *types: type) -> Any:
        """Return an entry that has exactly one of some types, if any are named."""
        if key not in self.document:
            raise self.damaged(f"it lacks {key!r}")
        if types and type(self.document[key]) not in types:
            raise self.damaged(f"its {key!r} is of the wrong type")
        return self.document[key]

    def has(self, key: str) -> bool:
        """Tell whether an entry is other than null."""
        return self.get(key) is not None

    def choice(self, key: str, *known: Any) -> Any:
        """Return an entry that is one of some values."""
        if (value := self.get(key, *map(type, known))) not in known:
            raise self.damaged(f"its {key!r} is {value!r}")
        return value

    def child(self, key: str) -> "Entries":
        """Return an entry that is a JSON object."""
        return Entries(self.get(key, dict), self.subject)

    def children(self, key: str) -> list["Entries"]:
        """Return an entry that is a list of JSON objects."""
        return [Entries(item, self.subject) for item in self.items(key, dict)]

    def items(self, key: str, kind: type) -> list[Any]:
        """Return an entry that is a list of items of one type."""
        if any(type(item) is not kind for item in self.get(key, list)):
            raise self.damaged(f"its {key!r} holds something of the wrong type")
        return self.document[key]

    def numbers(self, key: str, shape: tuple[int, ...] | None = None, finite: bool = True) -> Array:
        """Return an entry that `plain_numbers` wrote, as an array."""
        with self.checking(key):
            items = np.array(self.get(key), object)
            for word, number in () if finite else _WORDS.items():
                items[items == word] = number
            if not set(map(type, items.flat)) <= {int, float}:
                raise self.damaged(f"its {key!r} holds more than numbers")
            numbers = items.astype(np.float64)
        if finite and not np.isfinite(numbers).all():
            raise self.damaged(f"its {key!r} is not finite")
        if shape is not None and numbers.shape != shape:
            raise self.damaged(f"its {key!r} has the shape {numbers.shape}, and not {shape}")
        return numbers

    def number(self, key: str, finite: bool = True) -> float:
        """Return an entry that is a single number."""
        return float(self.numbers(key, (), finite))

    def named_numbers(self, key: str) -> dict[str, float]:
        """Return an entry that `plain_names` wrote, as numbers by name."""
        named = self.child(key)
        return {name: named.number(name, finite=False) for name in named.document}


def encode_values(values: NDArray[Any]) -> Document:
    """Encode an array with its type, since the text "inf" could also be a label."""
    kind = _TYPES.get(values.dtype.kind, "text")
    if kind == "float":
        return {"type": kind, "data": plain_numbers(values)}
    return {"type": kind, "data": (values.astype(str) if kind == "text" else values).tolist()}


def decode_values(stored: Entries, finite: bool = True) -> NDArray[Any]:
    """Read the array that `encode_values` wrote. Text is read along one dim."""
    kind = stored.choice("type", "float", "integer", "text")
    if kind == "text":
        return np.array(stored.items("data", str), str)
    numbers = stored.numbers("data", finite=finite or kind == "integer")
    return numbers.astype(np.int64) if kind == "integer" else numbers


def plain_attributes(attrs: Mapping[Any, Any]) -> Document:
    """Return attrs with Python's types in place of NumPy's, which NetCDF gives back."""
    return {
        str(name): value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        for name, value in attrs.items()
    }


def encode_variable(variable: xr.Variable) -> Document:
    """Encode a variable's dims, attrs and values."""
    labels = {"dims": [*map(str, variable.dims)], "attrs": plain_attributes(variable.attrs)}
    return labels | encode_values(variable.values)


def decode_variable(stored: Entries) -> xr.Variable:
    """Read the variable that `encode_variable` wrote."""
    dims, values = stored.items("dims", str), decode_values(stored, finite=False)
    with stored.checking("dims"):
        return xr.Variable(dims, values, stored.get("attrs", dict))


def encode_dataset(data: xr.Dataset) -> Document:
    """Encode a Dataset's variables, coordinates and attrs."""

    def each(names: Any) -> Document:
        return {str(name): encode_variable(data.variables[name]) for name in names}

    attrs = plain_attributes(data.attrs)
    return {"variables": each(data.data_vars), "coordinates": each(data.coords), "attrs": attrs}


def decode_dataset(stored: Entries) -> xr.Dataset:
    """Read the Dataset that `encode_dataset` wrote."""

    def each(group: Entries) -> dict[Hashable, xr.Variable]:
        return {name: decode_variable(group.child(name)) for name in group.document}

    variables, coordinates = each(stored.child("variables")), each(stored.child("coordinates"))
    with stored.checking("variables"):
        return xr.Dataset(variables, coordinates, stored.get("attrs", dict))
