"""Numbers and words that stand for a missing value."""

import re
from typing import Any

import numpy as np
import pandas as pd

from xgeostat.arrays import Array
from xgeostat.errors import warn

#: Missing in any column, as they are for pandas.
EVERYWHERE = frozenset(
    "|#N/A|#N/A N/A|#NA|-1.#IND|-1.#QNAN|-NaN|-nan|1.#IND|1.#QNAN|<NA>|N/A|NA|NULL|NaN|None|n/a|"  # noqa: SIM905
    "nan|null".split("|")
)
#: Missing only among numbers or dates, since "-" or "Na" may be a class. "n.d." is not here: it
#: may mean "not detected", which is a low value.
_AMONG_NUMBERS = re.compile(
    r"n[./]? ?a\.?|nan|nat|null|none|missing|no ?data|#n/?[av]|\\n|[-\u2013\u2014.?*]+",
    re.IGNORECASE,
)
_HUGE = 1e20
_CUSTOMARY = re.compile(r"-99+\.(0|9+)|-999\.25|-[67]999\.0|-3276[78]\.0|9999+\.0|999+\.9+")


def means_missing(word: str) -> bool:
    """Tell whether a word among numbers or dates is a usual way to say that there is none."""
    return bool(_AMONG_NUMBERS.fullmatch(word))


def without_markers(values: pd.Series, markers: list[Any]) -> pd.Series:
    """Set the declared numbers to NaN."""
    for marker in pd.to_numeric(pd.Series(markers, dtype=object), errors="coerce").dropna():
        # The largest float32 is printed with any number of digits.
        marked = np.isclose(values, marker, rtol=1e-5 if abs(marker) >= _HUGE else 0, atol=0)
        values = values.mask(marked) if marked.any() else values
    return values


def warn_if_sentinels(table: pd.DataFrame, markers: list[Any]) -> None:
    """Warn of numbers that look like markers, and were not declared."""
    numbers = table.select_dtypes("number").items()
    found = {name: _sentinels(column.to_numpy(np.float64)) for name, column in numbers}
    if not (found := {name: own for name, own in found.items() if len(own)}):
        return
    counts = (f"{table[name].isin(own).sum():,} in {name!r}" for name, own in found.items())
    suspects = [repr(float(own)).removesuffix(".0") for own in np.unique(np.r_[*found.values()])]
    declared = [*map(repr, markers), *suspects]
    remedy = declared[0] if len(declared) == 1 else f"[{', '.join(declared)}]"
    warn(
        f"{' and '.join(suspects)} may stand for missing values ({', '.join(counts)}). If so, pass "
        f"missing={remedy}; if the file has no such markers, missing=[]."
    )


def _sentinels(values: Array) -> Array:
    """Return huge values, and customary markers that lie clear of all the other values."""
    distinct = np.unique(values[np.isfinite(values)])
    huge = np.abs(distinct) >= _HUGE
    ordinary = distinct[~huge]
    ends = np.unique(np.r_[ordinary[:3], ordinary[-3:]])
    customary = ends[[bool(_CUSTOMARY.fullmatch(repr(end))) for end in ends.tolist()]]
    others = ordinary[~np.isin(ordinary, customary)]
    low, high = others.min(initial=0), others.max(initial=0)
    # -99 has to stand out further, since it is also a longitude.
    clear = (np.where(customary > -100, 0.5, 0.9) * customary < low) | (customary > 2 * high)
    # Very many different huge values are a measurement in small units.
    return np.r_[customary[clear], distinct[huge] if huge.sum() <= 3 else []]
