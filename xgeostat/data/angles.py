"""Longitudes and latitudes as people write them: in sexagesimal parts, and with hemispheres."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from xgeostat.arrays import Array
from xgeostat.data.column_names import parse_angle_name, split_words
from xgeostat.errors import DataError, warn

#: By role, the letters of the positive and of the negative direction.
_LETTERS = {"x": "EW", "y": "NS"}
_LETTER = r"north|south|east|west|[nsew]"
_FRACTION = r"(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"""(?P<before>{_LETTER})?\ ?(?P<sign>[-+])?\ ?
    (?P<degrees>\d+{_FRACTION})\ ?(?P<mark>°|deg(?:rees?)?|d)?
    (?:(?<!\d)\ ?|(?<!d)\ ?[:-]\ ?|(?=\D*$))  # 1d-5 is Fortran's 0.00001
    (?:(?P<minutes>\d\d?{_FRACTION})\ ?(?:'|min|m)?
        (?:(?:(?<!\d)\ ?|\ ?[:-]\ ?)(?P<seconds>\d\d?{_FRACTION})\ ?(?:"|sec)?)?
    )?
    \ ?(?(before)|(?P<after>{_LETTER})?)""",
    re.IGNORECASE | re.VERBOSE,
)
_PLAIN = re.compile(r"[-+]?\d*[.,]?\d*")
_TYPOGRAPHY = str.maketrans("º˚*′’‘´`ʹʼ″”“ʺ−–", "°°°'''''''\"\"\"\"--")  # noqa: RUF001
#: The s of 10m30s means seconds, but one in another letter case than the m means south.
_SECONDS = re.compile(r"(m ?[\d.,]+ ?)s(?!ec|outh)|(M ?[\d.,]+ ?)S(?!(?i:ec|outh))")
_DOTTED = re.compile(r"(?<![\d.])(\d{1,3})\.(\d\d)\.(?=\d\d(?!\d))")
_HEMISPHERE = re.compile(r"(ns |ew )?hem(i\w*)?( ns| ew| \d)?")
_EITHER_WAY = re.compile(r"(ns|ew|n(orth)? (or )?s(outh)?|e(ast)? (or )?w(est)?)( indicator)?")
#: By the notation that a label gives, the factor that turns a packed angle into DDMMSS or DDMM.
_PACKINGS = {
    r"d[._,]mmss|dd\.mm(?![.:]s)": (1e4, 3),
    r"dmm[._]?ss": (1, 3),
    r"ddmm|nmea": (1, 2),
}


def match_angle(text: str) -> re.Match[str] | None:
    """Match a coordinate such as 42°10'30"N, "N 42 10.5", "-42:10:30", "42.175S" or "42"."""
    text = " ".join(text.translate(_TYPOGRAPHY).replace("''", '"').split())
    return _ANGLE.fullmatch(_DOTTED.sub(r"\1 \2 ", _SECONDS.sub(r'\1\2"', text)))


def quoted_rows(cells: pd.Series) -> str:
    """Quote the first few cells with their row numbers, for a message."""
    quotes = [f"{cell!r} in row {row}" for row, cell in cells.iloc[:3].items()]
    return ", ".join(quotes) + (f" and {len(cells) - 3:,} more" if len(cells) > 3 else "")


def refuse_rows(cells: pd.Series, wrong: Any, rule: str) -> None:
    """Raise a `DataError` that quotes the cells which break a rule, if there are any."""
    if np.any(wrong):
        raise DataError(f"{cells.name!r} has {quoted_rows(cells[np.asarray(wrong)])}. {rule}")


def holds_angle_text(cells: pd.Series) -> bool:
    """Tell whether any cell is a coordinate that is more than a plain number."""
    texts = cells.tolist() if cells.dtype.kind == "O" else []
    worded = (text for text in texts if isinstance(text, str) and not _PLAIN.fullmatch(text))
    found = filter(None, map(match_angle, worded))
    return any(any(angle.group("before", "after", "mark", "minutes")) for angle in found)


def parse_angles(cells: pd.Series, role: str) -> tuple[Array, Any]:
    """Return text as signed decimal numbers, and flags of the cells that can only be angles."""
    values = pd.to_numeric(cells.astype(object), errors="coerce").to_numpy(float, copy=True)
    worded = np.isnan(values) & (cells.notna() & (cells != "")).to_numpy(bool)
    texts, sexagesimal = cells[worded], np.zeros(len(cells), bool)
    found = [match_angle(str(text)) for text in texts]
    rule = "Write a coordinate as a number or as in 42°10'30\"N, or leave it empty."
    refuse_rows(texts, [angle is None for angle in found], rule)
    fields = pd.DataFrame([angle.groupdict("") for angle in found if angle], texts.index)
    letters = (fields.before + fields.after).str[:1].str.upper()
    rule = f"{role} takes only {' and '.join(_LETTERS[role])}. Are x= and y= the right way round?"
    refuse_rows(texts, ~letters.isin(["", *_LETTERS[role]]), rule)
    parts = [
        fields[part].replace("", "0").str.replace(",", ".").to_numpy(float)
        for part in ("degrees", "minutes", "seconds")
    ]
    south = (fields.sign == "-") | (letters == _LETTERS[role][1])
    values[worded] = np.where(south, -1, 1) * _add_up(texts, *parts)
    sexagesimal[worded] = (fields.mark + fields.minutes) != ""
    return values, sexagesimal


def _add_up(cells: pd.Series, degrees: Array, minutes: Array, seconds: Any = 0.0) -> Array:
    """Return the decimal degrees of unsigned parts. `cells` are quoted where they make none."""
    fractional = ((degrees % 1 > 0) & (minutes + seconds > 0)) | ((minutes % 1 > 0) & (seconds > 0))
    rule = "Minutes and seconds must be below 60, and only the last part may have a fraction."
    refuse_rows(cells, (minutes >= 60) | (seconds >= 60) | fractional, f"{rule} Mend that.")
    return degrees + minutes / 60 + seconds / 3600


def find_packing(label: str, values: Array) -> tuple[float, int] | None:
    """Return the factor and the number of parts of a notation such as DDMM.mm in a label."""
    stated = (packing for form, packing in _PACKINGS.items() if re.search(form, label.lower()))
    # DMS and DDM name the parts but not where the point is, which only large numbers show.
    count = _count_parts(label)
    return next(stated, (1, count) if count and (np.abs(values) > 360).any() else None)


def _count_parts(label: str) -> int:
    words = split_words(label)
    return 3 if "dms" in words else 2 if "ddm" in words else 0


def unpack(cells: pd.Series, label: str, values: Array) -> Array:
    """Return decimal degrees of numbers whose label gives a notation such as DD.MMSS."""
    if not (packing := find_packing(label, values)):
        if _count_parts(label) and (values % 1 > 0).any():
            warn(
                f"{cells.name!r} speaks of minutes, but its numbers are taken for decimal degrees. "
                "If they are not, give their notation in the name, as in 'lat (DD.MMSS)'."
            )
        return values
    factor, count = packing
    parts = [np.round(np.abs(values) * factor, 7)]  # 52.3 is stored as 52.2999...
    for _ in range(count - 1):
        parts[:1] = np.divmod(parts[0], 100)
    return np.copysign(_add_up(cells, *parts), values)


def find_parts(labels: Mapping[Hashable, str], pair: list[Hashable]) -> list[list[Hashable]]:
    """Return for each column of degrees those of its minutes and any seconds, going by labels."""
    names = list(labels)
    angles = {name: parse_angle_name(label) for name, label in labels.items()}

    def run(candidates: list[Hashable]) -> list[Hashable]:
        minutes, seconds = (
            [name for name in candidates if angles[name].part == part and name not in pair][:1]
            for part in ("minutes", "seconds")
        )
        return minutes and minutes + seconds

    def by_name(degrees: Hashable) -> list[Hashable]:
        stem = angles[degrees].stem
        kin = [name for name in names if angles[name].stem == stem]
        rival = any(angles[name].part == "degrees" for name in kin) and not angles[degrees].part
        bounded = any({*angle.stem} == {*stem, "max"} for angle in angles.values())
        return [] if rival or bounded or not angles[degrees].may_be_degrees else run(kin)

    def by_position(degrees: Hashable) -> list[Hashable]:
        following = names[names.index(degrees) + 1 :][:2]
        bare = [name for name in following if _is_nameless(angles[name].stem)]
        return run(bare) if bare[:1] == following[:1] else []

    # A column that is just called "min" may be anything, unless both angles are followed by one.
    placed = [by_position(name) for name in pair]
    both = len(pair) == 2 and all(placed)
    return [by_name(name) or parts * both for name, parts in zip(pair, placed, strict=True)]


def _is_nameless(stem: tuple[str, ...]) -> bool:
    return all(word.isdigit() or word == "unnamed" for word in stem)


def add_parts(table: pd.DataFrame, role: str, degrees: Array) -> Array:
    """Add minutes and seconds, the table's further columns, to the degrees in its first."""
    parts = [degrees, *(_parse_part(table[name], role) for name in table.columns[1:])]
    quotes = pd.Series(table.to_numpy(object).tolist(), table.index, name=table.columns[0])
    for at, name in enumerate(table.columns[1:], 1):
        if table[name].dtype.kind != "O":  # a letter may stand at the end, but not a minus sign
            late = (parts[at] < 0) & (np.array(parts[:at]) > 0).any(axis=0)
            refuse_rows(quotes, late, "A minus sign belongs before the degrees. Mend that.")
    total = _add_up(quotes, *np.abs(parts))
    if (lacking := np.isnan(total) & ~np.isnan(degrees)).any():
        warn(
            f"{quotes.name!r} lacks a part of {quoted_rows(quotes[lacking])}, so that position is "
            "missing. Write 0 where that is meant."
        )
    return np.where(np.signbit(parts).any(axis=0), -total, total)


def _parse_part(cells: pd.Series, role: str) -> Array:
    if cells.dtype.kind != "O":
        return cells.to_numpy(float, na_value=np.nan)
    marked = cells.map(lambda cell: str(cell).translate(_TYPOGRAPHY), na_action="ignore")
    # As degrees, any number is text that can be parsed, with or without a letter.
    return parse_angles(marked.replace(r"(?<=\d) ?['\"]*(?=\D*$)", "°", regex=True), role)[0]


def find_hemispheres(
    table: pd.DataFrame, columns: dict[str, list[Hashable]], signed: bool
) -> dict[str, Hashable]:
    """Return the columns of hemisphere letters for x and y, given the columns of their parts.

    If the coordinates are `signed` already, an NS elsewhere in the table is of something else.
    """
    named: dict[str, Hashable] = {}
    adjacent: dict[str, Hashable] = {}
    for role, parts in columns.items():
        stem, places = parse_angle_name(str(parts[0])).stem, table.columns.get_indexer(parts)
        for at, (name, cells) in enumerate(table.items()):
            words, beside = " ".join(split_words(name)), at in (min(places) - 1, max(places) + 1)
            said = bool(
                parse_angle_name(str(name)).stem == stem
                or _HEMISPHERE.fullmatch(words)
                or ((beside or not signed) and _EITHER_WAY.fullmatch(words))
            )
            if (
                (said or beside)
                and name not in parts
                and _holds_letters(cells, role, only=not said)
            ):
                (named if said else adjacent).setdefault(role, name)
    # Beside one angle alone, N and S may as well be an aspect or the direction of the wind.
    if len(both := adjacent | named) == 2:
        return both
    for role in adjacent.keys() - named.keys():
        if (_initials(table[adjacent[role]]) == _LETTERS[role][1]).any():
            warn(
                f"{adjacent[role]!r} may give the hemisphere of {columns[role][0]!r}, which is "
                "taken without it. If it does, name it 'hemisphere'."
            )
    return named


def _initials(cells: pd.Series) -> pd.Series:
    """Return N, S, E or W for each cell that names a hemisphere, and otherwise an empty text."""
    words = cells.astype(object).fillna("").astype(str).str.strip().str.upper()
    return words.str.extract(r"^([NSEW])(?:ORTH|OUTH|AST|EST)?(?:ERN)?$")[0].fillna("")


def _holds_letters(cells: pd.Series, role: str, only: bool) -> bool:
    if cells.dtype.kind != "O":
        return False
    first = cells.dropna().iloc[:1000]
    # O is east in German and west in French, so it is found only to be warned of.
    fitting = _initials(first).isin([*_LETTERS[role]]) | ((first.map(str) == "O") & (role == "x"))
    return bool(fitting.any() and (fitting.all() or not only))


def with_hemisphere(cells: pd.Series, role: str, values: Array) -> Array:
    """Make the values negative whose cell says south or west."""
    letters = _initials(cells).to_numpy()
    south = letters == _LETTERS[role][1]
    unknown = ~south & (letters != _LETTERS[role][0]) & (values > 0)
    if unknown.any() and (south.any() or cells[unknown].notna().any()):
        warn(
            f"{cells.name!r} has {quoted_rows(cells[unknown])}, which is taken for "
            f"{_LETTERS[role][0]}. Write {' or '.join(_LETTERS[role])} there."
        )
    return np.where(south, -np.abs(values), values)


def counts_backwards(labels: Mapping[Hashable, str], pair: dict[str, Hashable], role: str) -> bool:
    """Tell whether a label such as "Longitude (°W)" or "Lat_S" says that it counts that way."""
    ahead, back = (
        ({"e", "east"}, {"w", "west"}) if role == "x" else ({"n", "north"}, {"s", "south"})
    )
    label = labels[pair[role]]
    words = set(split_words(label))
    # The s of "lats" and of "D M S" is no south, and "west is negative" explains the sign.
    otherwise = re.search(r"(lat|itude)s\b|(?i:(?<![a-z])m[\W_]*s\b|neg|minus)", label)
    if otherwise or not words & back or words & {*ahead, "ns", "ew"}:
        return False
    # Beside "lon_s" the s is a start or a source, and beside "lat_n" it is the southern bound.
    shared = (back & set(split_words(labels[name])) for key, name in pair.items() if key != role)
    others = (set(split_words(other)) for other in labels.values())
    return not any(shared) and not any(
        other & ahead and other - ahead == words - back for other in others
    )
