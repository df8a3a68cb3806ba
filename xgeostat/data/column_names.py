"""What the names of a table's columns say: which hold the coordinates, and in what units."""

import functools
import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from xgeostat.errors import DataError, unknown
from xgeostat.labels.axes import by_usual_name
from xgeostat.labels.units import degrees_per, metres_per

_LIKE_Y = re.compile(r"y[\W_]|ycoord|.*[\W_]y$|north|lat([\W_]|$)", re.IGNORECASE)

#: What may stand around a coordinate's name, as in POINT_X, Xlocation or decimalLatitude.
_AROUND = (
    r"(?:coord(?:inate)?s?|loc(?:ation)?|pos(?:ition)?|point|utm(?:\d\d[ns]?)?|gps|wgs(?:84)?"
    r"|decimal|dd|deg(?:rees?)?|k?m|met(?:er|re)s?|f(?:ee)?t)*"
)
_DEGREES = {"x": "longitude|long|lon|lng", "y": "latitude|lat"}
_PLANAR = ("x", "y"), ("easting|east|utme", "northing|north|utmn"), ("ew", "ns")
#: The names of x and y in order of preference. E and N are left out, since N may be nitrogen.
_PAIRS = [
    [re.compile(rf"{_AROUND}(?:{name}){_AROUND}") for name in pair]
    for pair in (*_PLANAR, _DEGREES.values())
]

#: The words for the parts of an angle that has a column for each.
_PARTS = {
    "degrees": r"d{1,3}|dg|deg(?:s|re\w*)?|grad(?:os|i)?|graus",
    "minutes": r"mm?|mn|(?:arc)?min(?:s|ut\w*)?",
    "seconds": r"ss?|(?:arc)?se[ckg](?:s|[ou]nd\w*)?",
    "hemisphere": r"h|hem(?:i\w*)?|dir(?:ection)?|ref|ns|ew",
}
_PART = "|".join(_PARTS.values())
#: The words that say how an angle is written, and not which angle it is.
_NOTATION = r"dec(?:imal)?|in|[nsew]|north|south|east|west|dms|d?dm|d+mm\w*|mmss\w*|m+|s+|nmea"
_ANGLE = "|".join(_DEGREES.values())
_GLUED = re.compile(
    rf"\b(?:({_ANGLE})(dec)?({_PART}|[nw]|max|dms|rad|\d+)|(deg|min|sec|max)({_ANGLE})"
    r"|([xyz]|east(?:ing)?|north(?:ing)?|depth|elev)(km|ft)|(deg(?:rees?)?)([new]))\b"
)
_SYMBOLS = str.maketrans(
    {"_": " "}
    | dict.fromkeys("°º˚", " deg ")
    | dict.fromkeys("'′’", " min ")  # noqa: RUF001
    | dict.fromkeys('"″”', " sec ")
)


class AngleName(NamedTuple):
    """A column's name, read as that of an angle or of one of its parts."""

    #: "x" for a longitude, "y" for a latitude, and otherwise None.
    role: str | None
    #: The words that the parts of one angle share.
    stem: tuple[str, ...]
    #: "degrees", "minutes", "seconds", "hemisphere", or None if the name does not say.
    part: str | None

    @property
    def may_be_degrees(self) -> bool:
        """Whether the column can hold the degrees to which other parts are added."""
        return self.part == "degrees" or bool(self.role and not self.part)


def choose_columns(
    names: Sequence[Hashable], given: dict[str, Hashable | None]
) -> dict[str, Hashable]:
    """Return the column of each role that was given, and of x and y in any case."""
    roles = {role: named_column(names, key, role) for role, key in given.items() if key is not None}
    if len(set(roles.values())) < len(roles):
        raise DataError(f"One column cannot be two coordinates: {roles}.")
    free = [name for name in names if name not in (roles.get("z"), roles.get("time"))]
    if not (found := find_columns(free, roles.get("x"), roles.get("y"))):
        raise DataError(
            f"The coordinates were not recognised among the columns {list(names)}. "
            "Name them with x= and y=, or with x= alone for data along a line."
        )
    return roles | found


def named_column(names: Sequence[Hashable], wanted: Hashable, option: str) -> Hashable:
    """Return the column that an option names."""
    if (name := _matching(names, wanted)) is None:
        raise DataError(unknown(f"{option}= column", wanted, names))
    return name


def same_name(first: Hashable, second: Hashable) -> bool:
    """Tell whether two names differ in no more than letter case and blanks."""
    return str(first).casefold().split() == str(second).casefold().split()


def find_columns(
    names: Sequence[Hashable], x: Hashable | None, y: Hashable | None
) -> dict[str, Hashable]:
    """Return the columns of x and any y, as given or by their usual names. Empty if ambiguous."""
    given = {role: name for role, name in (("x", x), ("y", y)) if name is not None}
    roles = {role: _matching(names, name) for role, name in given.items()}
    if None in roles.values():
        return {}
    for role in "xy":
        usual = [name for name in by_usual_name(names, role) if name not in roles.values()]
        if role not in roles and usual:
            roles[role] = usual[0]
    if len(roles) == 2 or (x is not None and "y" not in roles):
        return roles
    # A lone x is a line, unless the table's other names suggest that y was not recognised.
    ambiguous = roles.get("x") not in ("x", "X") or any(_LIKE_Y.match(str(name)) for name in names)
    pair = _looser_pair(_without_lesser_parts(names)) if y is None else {}
    return pair if ambiguous or pair.get("x") == roles["x"] else roles


def names_an_angle(name: Hashable) -> bool:
    """Tell whether a column is called longitude or latitude, with no more than usual additions."""
    projected = "utm" in str(name).lower() or metres_per(stated_unit(name))
    return not projected and any(pattern.fullmatch(_bare(name)) for pattern in _PAIRS[-1])


def _matching(names: Sequence[Hashable], wanted: Hashable) -> Hashable | None:
    if wanted in names:
        return wanted
    alike = [name for name in names if same_name(name, wanted)]
    return alike[0] if len(alike) == 1 else None


def _without_lesser_parts(names: Sequence[Hashable]) -> list[Hashable]:
    """Leave out the columns of minutes, seconds and hemispheres that belong to one of degrees."""
    angles = [parse_angle_name(str(name)) for name in names]
    stems = {angle.stem for angle in angles if angle.may_be_degrees}
    beside = [{angle.role for angle in angles[max(at - 1, 0) : at + 2]} for at in range(len(names))]
    return [
        name
        for name, angle, roles in zip(names, angles, beside, strict=True)
        if angle.part in (None, "degrees") or angle.stem not in stems
        if {"ew": "x", "ns": "y"}.get(_bare(name), "") not in roles
    ]


def _looser_pair(names: Sequence[Hashable]) -> dict[str, Hashable]:
    bare = {name: _bare(name) for name in names}
    pairs = [
        [[name for name in names if pattern.fullmatch(bare[name])] for pattern in patterns]
        for patterns in _PAIRS
    ]
    angles = [[name for name in names if parse_angle_name(str(name)).role == role] for role in "xy"]
    firsts = {name: split_words(name)[0] for name in names if _ends_in_a_length(str(name))}
    lengths = [
        [name for name, first in firsts.items() if re.fullmatch(form, first)]
        for form in ("x|east(ing)?", "y|north(ing)?")
    ]
    x, y = next((pair for pair in (*pairs, angles, lengths) if all(pair)), ([], []))
    return {"x": x[0], "y": y[0]} if len(x) == len(y) == 1 else {}


@functools.lru_cache(maxsize=4096)
def _ends_in_a_length(name: str) -> bool:
    return bool(metres_per(" ".join(split_words(name)[1:])))


def _bare(name: Hashable) -> str:
    """Return a name in lower case, without punctuation and units in brackets or after "in"."""
    return re.sub(r"[\[(].*| in .*|°.*|[\W_]", "", str(name).lower())


def split_words(name: Hashable) -> list[str]:
    """Return the words of a name in lower case: LatDeg, LATDEG and "lat °" give lat and deg."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower().replace("''", '"')
    text = re.sub(r"\b(n)\W+(s)\b|\b(e)\W+(w)\b", r"\1\2\3\4", text.translate(_SYMBOLS))
    return re.findall(r"\w+", _GLUED.sub(lambda glued: " ".join(glued.groups("")), text))


@functools.lru_cache(maxsize=4096)
def parse_angle_name(name: str) -> AngleName:
    """Tell which angle a name such as "site_latitude" or "LonMin" stands for, and which part."""
    words = split_words(name)
    parts = (part for part, form in _PARTS.items() if any(re.fullmatch(form, w) for w in words))
    named = [word for word in words if not re.fullmatch(_PART, word)]
    stem = [word for word in named if not re.fullmatch(_NOTATION, word)] or named
    role = None
    for at, word in enumerate(stem):
        if found := next((key for key, form in _DEGREES.items() if re.fullmatch(form, word)), None):
            # What goes on as "long_axis" or "lat_offset" does is longitudinal or lateral.
            ends = all(re.search(r"\d|^(wgs|gps)", w) or degrees_per(w) for w in stem[at + 1 :])
            role, stem[at] = found if ends or word.endswith("itude") else role, _DEGREES[found]
    return AngleName(role, tuple(sorted(stem)), next(parts, None))


def stated_unit(name: Hashable) -> str | None:
    """Return the unit of length or of angle in a name such as "X (km)" or "depth_ft_bgs"."""
    text = re.sub(r"(?:10\^|1e)(\d)", lambda power: str(10 ** int(power[1])), str(name))
    text = re.sub(r"[x\xd7] ?(?=100)", "", text.replace("10³", "1000"))
    # Other numbers give a resolution, as in "elevation (30 m)".
    bracketed = re.findall(r"[\[(] *((?:100+)?[^\d()[\]]+)[])]", text)
    # "in" is an inch only in brackets.
    words = [w for w in split_words(re.sub(r"[\[(] *\d.*", "", str(name)))[1:] if w != "in"]
    words = [word for word in words if not word[0].isdigit()]
    runs = (" ".join(words[at : at + size]) for size in (3, 2, 1) for at in range(len(words)))
    spelt = [*bracketed, *sorted(runs, key=lambda run: -run.count(" "))]
    lengths = not re.search(rf"(?i)dd[\W_]?mm|\bd\W+m\b|({_ANGLE}).*dm", str(name))  # minutes
    return next((u for u in spelt if degrees_per(u) or (lengths and metres_per(u))), None)
