"""The package's exceptions and its warning, and the checks that word them alike everywhere."""

import contextlib
import contextvars
import difflib
import inspect
import math
import numbers
import re
import reprlib
import secrets
import warnings
from collections.abc import Collection, Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import psutil

from xgeostat.arrays import Array
from xgeostat.cgroups import memory_limit


class GeostatError(ValueError):
    """The base of every error that xgeostat raises for input it cannot use."""


class DataError(GeostatError):
    """Samples, a target, a mask or a file cannot be used as they are."""


class ModelError(GeostatError):
    """A variogram model is invalid, damaged, or unsuited to the data."""


class OptionError(GeostatError):
    """An argument has a value that it cannot take."""


class SizeError(GeostatError):
    """A request is too large to be carried out."""


class GeostatWarning(UserWarning):
    """The input was usable, but the result needs a second look."""


_causes: contextvars.ContextVar[set[str]] = contextvars.ContextVar("causes")
_prefix = contextvars.ContextVar("prefix", default="")


@contextlib.contextmanager
def warned_once(earlier: Iterable[str] = ()) -> Iterator[set[str]]:
    """Within this context, drop a warning that differs from an earlier one only in its numbers.

    It yields the causes warned of so far, which a Dask task can pass on as `earlier`.
    """
    token = _causes.set(causes := _causes.get(set()))
    causes.update(earlier)
    try:
        yield causes
    finally:
        _causes.reset(token)


@contextlib.contextmanager
def prefixed(subject: str) -> Iterator[None]:
    """Within this context, start each warning and each error with what it concerns."""
    token = _prefix.set(f"{subject}: ")
    try:
        yield
    except GeostatError as error:
        raise type(error)(f"{subject}: {error}") from None
    finally:
        _prefix.reset(token)


def warn(message: str) -> None:
    """Issue a `GeostatWarning` that points at the caller's own line."""
    causes, cause = _causes.get(set()), re.sub(r"\d[\d.,e+-]*", "", message)
    if cause in causes:
        return
    causes.add(cause)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "xgeostat":
        frame, level = frame.f_back, level + 1
    warnings.warn(_prefix.get() + message, GeostatWarning, stacklevel=level)


def unknown(kind: str, name: object, known: Iterable[Hashable]) -> str:
    """Word the error for a misspelt name, with the nearest valid one."""
    names = [str(option) for option in known]
    by_lower_case = {option.lower(): option for option in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    choices = f" Choose from {', '.join(map(repr, names))}." if names else " There are none."
    return f"Unknown {kind} {name!r}.{hint}{choices}"


def as_number(name: str, value: object, error: type[GeostatError] = OptionError) -> float:
    """Return a real number, or an array that holds just one, as a float."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
        raise error(f"{name} must be a number, not {value!r}.")
    return float(value)


def as_positive(name: str, value: object, error: type[GeostatError] = OptionError) -> float:
    """Return a finite number above 0."""
    number = as_number(name, value, error)
    if not 0 < number < math.inf:
        raise error(f"{name} must be positive and finite, not {number:g}.")
    return number


def as_count(name: str, value: object, least: int = 1) -> int:
    """Return a whole number, and refuse one that is too small."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def as_repeats(name: str, value: object) -> int:
    """Return a count of realizations, draws or sweeps, and refuse one that is absurdly large."""
    if (count := as_count(name, value)) > 10**7:
        raise SizeError(f"{name}={count:,} is too many: the limit is 10,000,000. Give fewer.")
    return count


def as_flag(name: str, value: object) -> bool:
    """Return a boolean argument, and refuse any other type."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_choice(kind: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise OptionError(unknown(kind, value, choices))


def per_axis(name: str, value: Any, dimensions: int) -> list[Any]:
    """Return an argument's item for each axis. A scalar stands for all axes."""
    values = [value] * dimensions if np.ndim(value) == 0 else list(value)
    if len(values) != dimensions:
        raise OptionError(f"{name} must be one number, or {dimensions} with x first: {value!r}.")
    return values


def as_lengths(name: str, value: object, dimensions: int) -> Array:
    """Return a positive length for each axis. A scalar stands for all axes."""
    return np.array([as_positive(name, item) for item in per_axis(name, value, dimensions)])


def as_seed(seed: object) -> int:
    """Return the seed that was given, or draw one."""
    if seed is None:
        return secrets.randbits(31)
    if (
        isinstance(seed, bool)
        or not isinstance(seed, numbers.Integral)
        or not 0 <= int(seed) < 2**63
    ):
        raise OptionError(f"seed must be a whole number from 0 to 2**63, not {seed!r}.")
    return int(seed)


def require_memory(size: float, purpose: str, remedy: str) -> None:
    """Refuse at once to allocate `size` bytes, if that is over half of the memory that there is."""
    memory, owner = psutil.virtual_memory().total, "machine's"
    # Reading the limit takes a dozen files, and no process that got here has one below 32 MB.
    if size > 2**24 and (limit := memory_limit()) < memory:
        memory, owner = limit, "container's (cgroup) limit of"
    if size > memory / 2:
        raise SizeError(
            f"{purpose} needs {size / 1e9:,.1f} GB of memory, which is over half of this "
            f"{owner} {memory / 1e9:,.1f} GB. {remedy}"
        )


def as_weight(name: str, value: object) -> float:
    """Return a partial sill or a slope as a number. Refuse a negative or infinite one."""
    weight = as_number(name, value, ModelError)
    if not 0 <= weight < math.inf:
        raise ModelError(f"{name} must be finite and not negative, not {weight:g}.")
    return weight


def as_array(name: str, value: object, most_dimensions: int, most: int) -> Array:
    """Return a read-only copy of some finite numbers."""
    try:
        given = np.asarray(value)
    except ValueError:  # rows of different lengths
        given = np.empty(0)
    usable = given.dtype.kind in "iuf" and (np.abs(given) < 1e100).all()
    if not (usable and 1 <= given.ndim <= most_dimensions and 1 <= given.size <= most):
        kind = "list or a matrix" if most_dimensions > 1 else "list"
        raise ModelError(
            f"{name} must be a {kind} of 1 to {most:,} finite numbers, not {reprlib.repr(value)}."
        )
    numbers = given.astype(np.float64) + 0  # without -0, which is equal to 0 but not in its bytes
    numbers.flags.writeable = False
    return numbers
