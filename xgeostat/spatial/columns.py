"""Finding the coordinates among the columns of a table."""

import re
from collections.abc import Hashable, Sequence

from xgeostat.errors import DataError, unknown
from xgeostat.spatial.axes import by_usual_name

_LIKE_Y = re.compile(r"y[\W_]|ycoord|.*[\W_]y$|north|lat([\W_]|$)", re.IGNORECASE)

#: What may stand around a coordinate's name, as in POINT_X, Xlocation or decimalLatitude.
_AROUND = (
    r"(?:coord(?:inate)?s?|loc(?:ation)?|pos(?:ition)?|point|utm(?:\d\d[ns]?)?|gps|wgs(?:84)?"
    r"|decimal|dd|deg(?:rees?)?|k?m|met(?:er|re)s?|f(?:ee)?t)*"
)
_DEGREES = ("lon|longitude|long|lng", "lat|latitude")
#: In order of preference. E and N alone are not here, since N may be nitrogen.
_PAIRS = [
    [re.compile(rf"{_AROUND}(?:{name}){_AROUND}") for name in pair]
    for pair in (("x", "y"), ("easting|east|utme", "northing|north|utmn"), ("ew", "ns"), _DEGREES)
]


def choose_columns(
    names: Sequence[Hashable], given: dict[str, Hashable | None]
) -> dict[str, Hashable]:
    """Return the column of each role that was given, and of x and y in any case."""
    roles = {role: named_column(names, own, role) for role, own in given.items() if own is not None}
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
    """Return the columns of x and any y, as given or by their usual names. Empty if in doubt."""
    given = {role: own for role, own in (("x", x), ("y", y)) if own is not None}
    roles = {role: _matching(names, own) for role, own in given.items()}
    if None in roles.values():
        return {}
    for role in "xy":
        usual = [name for name in by_usual_name(names, role) if name not in roles.values()]
        if role not in roles and usual:
            roles[role] = usual[0]
    if len(roles) == 2 or (x is not None and "y" not in roles):
        return roles
    # A lone x is a line, unless the table's other names suggest that y was not recognised.
    doubtful = roles.get("x") not in ("x", "X") or any(_LIKE_Y.match(str(name)) for name in names)
    pair = _looser_pair(names) if y is None else {}
    return pair if doubtful or pair.get("x") == roles["x"] else roles


def names_an_angle(name: Hashable) -> bool:
    """Tell whether a column is called longitude or latitude, with or without additions."""
    projected = re.search(r"(^|[\W_])(k?m|ft|feet|met(er|re)s?)([\W_]|$)|utm", str(name).lower())
    return not projected and any(pattern.fullmatch(_bare(name)) for pattern in _PAIRS[-1])


def _matching(names: Sequence[Hashable], wanted: Hashable) -> Hashable | None:
    if wanted in names:
        return wanted
    alike = [name for name in names if same_name(name, wanted)]
    return alike[0] if len(alike) == 1 else None


def _looser_pair(names: Sequence[Hashable]) -> dict[str, Hashable]:
    bare = {name: _bare(name) for name in names}
    for patterns in _PAIRS:
        x, y = ([name for name in names if own.fullmatch(bare[name])] for own in patterns)
        if x and y:
            return {"x": x[0], "y": y[0]} if len(x) == len(y) == 1 else {}
    return {}


def _bare(name: Hashable) -> str:
    """Leave out units in brackets or after "in", and all punctuation."""
    return re.sub(r"[\[(].*| in .*|°.*|[\W_]", "", str(name).lower())
