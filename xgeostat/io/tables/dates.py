"""Parsing dates in their usual spellings."""

import re

import pandas as pd

from xgeostat.data.angles import quoted_rows
from xgeostat.errors import DataError, warn
from xgeostat.io.tables.numbers import means_missing
from xgeostat.io.tables.table import Dialect

_CLOCK = (
    r"(?:(?:T|,? +)(?P<clock>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)?"
    r" ?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?))?"
)
_YEAR, _DAY, _NAME = (
    r"(?P<year>\d{4}|\d\d)",
    r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    r"(?P<month>[a-z]+)",
)
_FORMS = [
    re.compile(form + _CLOCK, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]+)[-/.](?P<day>\d\d?)",
        rf"{_DAY}\.?[- /]?{_NAME}\.?,?[- /]?{_YEAR}",
        rf"{_NAME}\.? {_DAY},? {_YEAR}",
        rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)[-/.]{_YEAR}",
    )
]
#: A date whose first two digits may be the year, as in 24/01/15 or 24-Jan-15.
_SHORT = re.compile(r"\d\d(?=[-/.](?:\d\d?|[a-z]+)[-/.]\d\d?(?!\d))", re.IGNORECASE)
#: The English names of the months; Python's date list follows the locale.
_MONTHS = re.findall(
    r"\w+", "january february march april may june july august september october november december"
)
#: Years of two digits run from 1969 to 2068, as in POSIX.
_PIVOT = 69


def parse_dates(cells: pd.Series, dialect: Dialect) -> pd.Series:
    """Parse a column of text as dates. Dates with a time zone are converted to UTC."""
    cells = cells.dropna().astype(str)
    words = cells.drop_duplicates()
    words = words[~words.map(means_missing).astype(bool)]
    parts = words.map(_parts_year_first if dialect.yearfirst else _parts)
    dayfirst = _find_order(words, parts) if dialect.dayfirst is None else dialect.dayfirst
    dates = _parsed(words, parts, dayfirst)
    if dialect.dayfirst is None and dialect.yearfirst is None:
        _check_year_last(words, parts, dates)
    if len(wrong := words[dates.isna()]):
        raise DataError(
            f"{cells.name!r} must hold dates such as 2024-01-31, 31/01/2024 or 31 Jan 2024, or "
            f"numbers, but has {quoted_rows(wrong)}. Mend that, or list it in missing=."
        )
    return dates.set_axis(words).reindex(cells).set_axis(cells.index).dt.tz_convert(None)


def warn_if_day_counts(times: pd.Series) -> None:
    """Warn of a column called date whose numbers are a spreadsheet's for the years 1927 to 2064."""
    known = times.dropna()
    counts_days = known.dtype.kind in "iuf" and len(known) and known.between(10_000, 60_000).all()
    if counts_days and re.search("dat[eu]", str(times.name), re.IGNORECASE):
        warn(
            f"{times.name!r} is kept as numbers, which may be a spreadsheet's day counts. If so, "
            "convert them with pandas.to_datetime(..., unit='D', origin='1899-12-30')."
        )


def _parts(word: str) -> dict[str, str]:
    return next((found.groupdict() for form in _FORMS if (found := form.fullmatch(word))), {})


def _parts_year_first(word: str) -> dict[str, str]:
    short = _SHORT.match(word)
    return _parts(f"{_full_year(short[0])}{word[2:]}" if short else word)


def _check_year_last(words: pd.Series, parts: pd.Series, dates: pd.Series) -> None:
    """Warn if dates that were read with the year last may as well have it first.

    Refuse them if they cannot be read so, or have hyphens, with which both orders are common.
    """
    numeric = words[[_has_order(date) for date in parts]]
    if numeric.empty or not all(map(_SHORT.match, numeric)):
        return
    others = _parsed(numeric, numeric.map(_parts_year_first), dayfirst=False)
    if others.isna().any() or not len(differing := numeric[others != dates[numeric.index]]):
        return
    doubt = f"In {words.name!r}, {quoted_rows(differing[:1])} may have the year first or last."
    remedy = "Pass yearfirst=True or False."
    if dates[numeric.index].isna().any() or parts[differing.index[0]]["mark"] == "-":
        raise DataError(f"{doubt} {remedy}")
    warn(f"{doubt} It is taken to be last. {remedy}")


def _has_order(parts: dict[str, str]) -> bool:
    return "first" in parts


def _find_order(words: pd.Series, parts: pd.Series) -> bool:
    """Tell whether the day comes first, from the numbers that cannot be months."""
    pairs = {row: date for row, date in parts.items() if _has_order(date)}
    first, second = (
        pd.Series({row: int(date[key]) for row, date in pairs.items()}, dtype=int)
        for key in ("first", "second")
    )
    early, late = words[first.index[first > 12]], words[second.index[second > 12]]
    if len(early) and len(late):
        raise DataError(
            f"In {words.name!r} the day comes first in {quoted_rows(early[:1])}, but second in "
            f"{quoted_rows(late[:1])}. Write all the dates in one way."
        )
    if not len(early) and not len(late) and (first != second).any():
        raise DataError(
            f"In {words.name!r}, {quoted_rows(words[first.index[first != second]][:1])} may have "
            "the day or the month first, and no other date tells. Pass dayfirst=True or False, "
            "or yearfirst=True."
        )
    return bool(len(early))


def _parsed(words: pd.Series, parts: pd.Series, dayfirst: bool) -> pd.Series:
    spelt = [_year_first(date, dayfirst) or word for word, date in zip(words, parts, strict=True)]
    texts = pd.Series(spelt, words.index, dtype=object)
    texts = texts.where(texts.str.match(r"\d"), "")  # pandas would take "now" at its word
    # What no form matched must be ISO 8601: a lenient parser would guess what is left out.
    loose = texts.str.contains(r"\d ?[ap]m|UTC|GMT", case=False) & parts.map(bool)
    dates = [
        pd.to_datetime(texts[chosen], format=form, utc=True, errors="coerce")
        for chosen, form in ((~loose, "ISO8601"), (loose, "mixed"))
        if chosen.any() or form == "ISO8601"
    ]
    return pd.concat(dates).reindex(words.index)


def _year_first(parts: dict[str, str], dayfirst: bool) -> str | None:
    if not parts:
        return None
    keys = ("day", "month") if "day" in parts else ("first", "second")[:: 1 if dayfirst else -1]
    day, month = (parts[key] for key in keys)
    clock = re.sub(r"^(?=\d:)", "0", (parts["clock"] or "").replace(",", "."))
    return f"{_full_year(parts['year']):04}-{_month(month):02}-{int(day):02} {clock}".strip()


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= _PIVOT else 2000)


def _month(word: str) -> int:
    """Return the number of a month from digits, its English name or the start of that; else 0."""
    if word.isdigit():
        return int(word)
    named = (n for n, name in enumerate(_MONTHS, 1) if name.startswith(word.lower()))
    return next(named, 0) if len(word) >= 3 else 0
