"""Lengths of time, which are held in days."""

import datetime
import math
import re
from typing import Any

import numpy as np
import pandas as pd

from xgeostat.errors import GeostatError

_DAYS = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0}
_DAYS |= {"month": 365.2425 / 12, "year": 365.2425}
_SPELT_OUT = re.compile(rf"\s*(\d[\d.]*(?:e[+-]?\d+)?)\s*({'|'.join(_DAYS)})s?\s*", re.IGNORECASE)


def is_duration(value: object) -> bool:
    """Tell whether something can only be meant as one duration or several."""
    if isinstance(value, str):
        return bool(re.search(r"\d\s*[a-zA-Z:]", value))
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    return isinstance(value, datetime.timedelta) or kind == "m"


def as_days(name: str, value: Any, error: type[GeostatError]) -> float:
    """Return a duration in days. Refuse a negative one, and anything that is no duration."""
    try:
        days = _from_text(value) if isinstance(value, str) else float(in_days(value))
    except (TypeError, ValueError):
        days = math.nan
    if not 0 <= days < math.inf:
        raise error(f"{name} must be a duration such as '3 days' or '6h', not {value!r}.")
    return days


def in_days(durations: Any) -> Any:
    """Convert a duration or an array of durations to days, and leave numbers as they are."""
    if isinstance(durations, datetime.timedelta):
        return durations / datetime.timedelta(days=1)
    array = np.asarray(durations)
    if array.dtype.kind in "OU":
        days = [_from_text(item) if isinstance(item, str) else in_days(item) for item in array.flat]
        return np.reshape(days, array.shape)
    if array.dtype.kind != "m":
        return durations
    if np.datetime_data(array.dtype)[0] in "YM":  # NumPy divides no month by a day
        array = array.astype("m8[s]")
    return array / np.timedelta64(1, "D")


def _from_text(text: str) -> float:
    if found := _SPELT_OUT.fullmatch(text):
        return float(found[1]) * _DAYS[found[2].lower()]
    if not is_duration(text):
        raise ValueError(f"{text!r} names no unit of time.")
    return float(pd.Timedelta(re.sub(r"d$", "D", text)) / pd.Timedelta(days=1))


def describe_days(days: float) -> str:
    """Word a duration in the unit that suits it."""
    unit = next(
        (name for name in ("day", "hour", "minute") if not 0 < days < _DAYS[name]), "second"
    )
    number = f"{days / _DAYS[unit]:.6g}"
    return f"{number} {unit}{'s' * (number != '1')}"


def store_days(days: float) -> str:
    """Return text from which `as_days` gets every bit back."""
    return f"{days!r} days"
