"""The spellings of numbers: decimal marks, detection limits, and markers of missing values."""

import re
from collections.abc import Container, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from xgeostat.arrays import Array
from xgeostat.errors import warn

_MARKS = (".", ",")

_BLANKS = " '’"  # noqa: RUF001
_MINUS = "−–"  # noqa: RUF001
_LIMIT = "<≤"

#: The words that are missing in any column, as they are for pandas.
ALWAYS_MISSING = frozenset(
    "|#N/A|#N/A N/A|#NA|-1.#IND|-1.#QNAN|-NaN|-nan|1.#IND|1.#QNAN|<NA>|N/A|NA|NULL|NaN|None|n/a|"  # noqa: SIM905
    "nan|null".split("|")
)
#: Words that are missing only among numbers or dates, since "-" or "Na" may be a class. "n.d." is
#: not here: it may mean "not detected", which is a low value.
_AMONG_NUMBERS = re.compile(
    r"n[./]? ?a\.?|nan|nat|null|none|missing|no ?data|#n/?[av]|\\n|[-\u2013\u2014.?*]+",
    re.IGNORECASE,
)
_HUGE = 1e20
_CUSTOMARY = re.compile(r"-9+\.(0|9+)|-999\.25|-[67]999\.0|-3276[78]\.0|9999+\.0|999+\.9+")


def _other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def _pattern(mark: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{_other_mark(mark)}{_BLANKS}]\d{{3}})+|\d+"
    digits = rf"(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+"
    # Fortran writes D for a double's exponent. Its sign tells it from a name such as 12D3.
    exponent = rf"e[-+{_MINUS}]?\d+|d[-+]\d+"
    number = rf"[-+{_MINUS}]?(?:(?:{digits})(?:{exponent})?|inf|infinity)"
    return re.compile(rf"(?:[{_LIMIT}]=? *)?{number}", re.IGNORECASE | re.ASCII)


_PATTERNS = {mark: _pattern(mark) for mark in _MARKS}
_TO_PLAIN = {
    mark: str.maketrans(f"{mark}dD{_MINUS}≤", ".ee--<", f"{_other_mark(mark)}{_BLANKS}=")
    for mark in _MARKS
}


def is_number(word: str) -> bool:
    """Tell whether a word is a number or a detection limit, with either decimal mark."""
    return bool(_PATTERNS["."].fullmatch(word) or _PATTERNS[","].fullmatch(word))


def normalize_number(word: str, mark: str) -> str | None:
    """Spell a number as Python does, after "<" if it is a detection limit. Else return None."""
    return word.translate(_TO_PLAIN[mark]) if _PATTERNS[mark].fullmatch(word) else None


@dataclass(frozen=True)
class MarkEvidence:
    """What the numbers of a column show of its decimal mark."""

    #: For each mark, how many words are a number with that one only.
    votes: dict[str, int]
    #: The marks that surely stand between thousands.
    grouping: set[str]
    #: For each mark, a word in which it could be either, as in 1,234.
    ambiguous: dict[str, str]

    @property
    def mark(self) -> str | None:
        """The mark that most words call for, if any does."""
        return max(_MARKS, key=self.votes.__getitem__) if any(self.votes.values()) else None

    def choose(self, decimal: Container[str], grouping: Container[str]) -> str | None:
        """Return the decimal mark, given how the whole table uses each, or None if ambiguous."""
        if self.mark or not self.ambiguous:
            return self.mark or "."
        readings = {
            seen if seen in decimal else _other_mark(seen) if seen in grouping else None
            for seen in self.ambiguous
        }
        return readings.pop() if len(readings) == 1 else None


def count_marks(words: Iterable[str]) -> MarkEvidence:
    """Count how the words of a column use the point and the comma."""
    found = MarkEvidence(dict.fromkeys(_MARKS, 0), set(), {})
    with_point, with_comma = (_PATTERNS[mark].fullmatch for mark in _MARKS)
    for word in words:
        if "." not in word and "," not in word:
            continue
        point, comma = with_point(word), with_comma(word)
        if point and comma:
            found.ambiguous.setdefault("." if "." in word else ",", word)
        elif point or comma:
            found.votes[mark := "." if point else ","] += 1
            if _other_mark(mark) in word:
                found.grouping.add(_other_mark(mark))
    return found


def means_missing(word: str) -> bool:
    """Tell whether a word among numbers or dates is a usual way to say that there is none."""
    return bool(_AMONG_NUMBERS.fullmatch(word))


def without_markers(values: pd.Series, markers: list[Any]) -> pd.Series:
    """Set to NaN the numbers that were declared as markers of missing values."""
    for marker in pd.to_numeric(pd.Series(markers, dtype=object), errors="coerce").dropna():
        # The largest float32 is printed with any number of digits.
        marked = np.isclose(values, marker, rtol=1e-5 if abs(marker) >= _HUGE else 0, atol=0)
        values = values.mask(marked) if marked.any() else values
    return values


def warn_if_sentinels(table: pd.DataFrame, markers: list[Any], coordinates: Container[Any]) -> None:
    """Warn of undeclared numbers that look like markers of missing values, such as -9999."""
    numbers = table.select_dtypes("number").items()
    found = {
        name: _sentinels(column.to_numpy(float), name in coordinates) for name, column in numbers
    }
    if not (found := {name: values for name, values in found.items() if len(values)}):
        return
    counts = (f"{table[name].isin(values).sum():,} in {name!r}" for name, values in found.items())
    suspects = [repr(float(n)).removesuffix(".0") for n in np.unique(np.r_[*found.values()])]
    declared = [*map(repr, markers), *suspects]
    remedy = declared[0] if len(declared) == 1 else f"[{', '.join(declared)}]"
    warn(
        f"{' and '.join(suspects)} may stand for missing values ({', '.join(counts)}). If so, pass "
        f"missing={remedy}; if the file has no such markers, missing=[]."
    )


def _sentinels(values: Array, is_coordinate: bool) -> Array:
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
    # -9 is an ordinary number wherever others are negative, and as a coordinate.
    clear &= (np.abs(customary) > 10) | (low == 0 and not is_coordinate)
    # Very many different huge values are a measurement in small units.
    return np.r_[customary[clear], distinct[huge] if huge.sum() <= 3 else []]
