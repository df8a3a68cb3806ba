"""The format of GSLIB and Geo-EAS: a title, a count, a line per name, and numbers.

The file of a grid holds no geometry, so `read_gslib_grid` takes that as arguments.
"""

import math
import re
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.data.grids import grid, on_grid
from xgeostat.errors import DataError, OptionError, as_count, as_lengths, as_number, per_axis
from xgeostat.io.tables.columns import parse_columns
from xgeostat.io.tables.delimited import BLANKS, filled_rows, parse_fields, split
from xgeostat.io.tables.layout import column_names
from xgeostat.io.tables.numbers import is_number
from xgeostat.io.tables.sources import Source, only_file, read_files
from xgeostat.io.tables.table import Dialect, Missing, Table, decode

#: The line with the number of columns, which may be followed by a grid's geometry or by a remark.
_COUNT = re.compile(r"\s*([1-9]\d{0,4})(\s.*|,*)")
_UNIT = re.compile(
    r"[kcm]?m[23]?|met(er|re)s?|f(ee)?t|pp[mbt]|m?d|percent|deg(rees)?|\S*%|-|\w+/\w+|[\[(].+[])]",
    re.IGNORECASE,
)


def read_gslib_grid(
    path: Source,
    *,
    cells: Sequence[int],
    first: float | Sequence[float],
    resolution: float | Sequence[float],
    realizations: int | None = None,
    crs: Any = None,
    missing: Missing | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    r"""Read a GSLIB grid: a row per cell, from the south-west, with x fastest, then y, then z.

    Parameters
    ----------
    path : str, path-like or file object
        The file, which may be compressed.
    cells : tuple of int
        GSLIB's (nx, ny) or (nx, ny, nz).
    first : float or tuple of float
        The centre of the first cell: (xmn, ymn) or (xmn, ymn, zmn).
    resolution : float or tuple of float
        The size of a cell: (xsiz, ysiz) or (xsiz, ysiz, zsiz).
    realizations : int, optional
        The number of grids that follow each other in the file, as after a simulation.
    crs, missing, decimal, encoding : optional
        As for `read_points`.

    Returns
    -------
    xarray.Dataset
        A variable per column on a north-up grid, with a leading ``realization`` dim if asked for.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("grid.out").write_text("Title\n1\ngrade\n1\n2\n3\n4\n5\n6\n")
    >>> xg.read_gslib_grid("grid.out", cells=(3, 2), first=(5, 5), resolution=10).grade.values
    array([[4, 5, 6],
           [1, 2, 3]])
    """
    target = _make_grid(cells, first, resolution, crs)
    count = None if realizations is None else as_count("realizations", realizations)
    dialect = Dialect(missing=missing, decimal=decimal, encoding=encoding)
    lines = decode(only_file(read_files(path, encoding)), encoding).split("\n")
    if not is_gslib(lines):
        raise DataError(
            "The file is not in GSLIB's format: a title, the number of variables, a line with the "
            "name of each, and then their values."
        )
    table = parse_gslib(lines, dialect)
    _check_rows(len(table.cells), math.prod(cells), count)
    table = parse_columns(table, dialect, {})
    shape = *([count] if count else []), *reversed(cells)
    arrays = {
        name: (np.flip(column.to_numpy().reshape(shape), -2).copy(), table.attrs.get(name, {}))
        for name, column in table.cells.items()
    }
    return on_grid(target, arrays)


def _make_grid(cells: Any, first: Any, resolution: Any, crs: Any) -> xr.Dataset:
    if np.shape(cells) not in ((2,), (3,)):
        raise OptionError(f"cells must be (nx, ny) or (nx, ny, nz), not {cells!r}.")
    counts = np.array([as_count("Each of cells", count) for count in cells])
    start = np.array([as_number("first", at) for at in per_axis("first", first, len(cells))])
    steps = as_lengths("resolution", resolution, len(cells))
    low, high = start - steps / 2, start + steps * (counts - 0.5)
    levels = start[2] + steps[2] * np.arange(counts[2]) if len(cells) == 3 else None
    return grid(bounds=(*low[:2], *high[:2]), resolution=tuple(steps[:2]), z=levels, crs=crs)


def _check_rows(rows: int, cells: int, realizations: int | None) -> None:
    if rows != cells * (realizations or 1):
        hint = f" If it holds several grids, pass realizations={rows // cells}."
        raise DataError(
            f"The file has {rows:,} rows, but {realizations or 1} grid(s) of {cells:,} cells have "
            f"{cells * (realizations or 1):,}. Check cells=.{'' if rows % cells else hint}"
        )


def is_gslib(lines: list[str]) -> bool:
    """Tell GSLIB's format by its structure, since .dat, .out and .txt are used for anything."""
    if len(lines) < 3 or not (found := _COUNT.fullmatch(lines[1])):
        return False
    count = int(found[1])
    labels, rest = lines[2 : 2 + count], filled_rows(lines[2 + count : 12 + count], ",").texts
    named = all(line.strip() and not all(map(is_number, line.split()[:2])) for line in labels)
    if not (named and len(labels) == count and rest):
        return False
    return len(split(rest[0], _delimiter(rest[0], count))) == count or not found[2].strip()


def parse_gslib(lines: list[str], dialect: Dialect, text: Collection[Hashable] = ()) -> Table:
    """Return the table in the lines of a GSLIB file."""
    count = int(lines[1].split()[0].rstrip(","))
    labels = [line.strip().rstrip(",") for line in lines[2 : 2 + count]]
    described = [_describe(label) for label in labels]
    short = [name for name, _ in described]
    unique = [name if short.count(name) == 1 else labels[at] for at, name in enumerate(short)]
    if dialect.names is not None and len(dialect.names) != count:
        raise OptionError(f"names= lists {len(dialect.names)} columns, but the file has {count}.")
    names = column_names(unique if dialect.names is None else list(map(str, dialect.names)))
    first = next(line for line in lines[2 + count :] if line.strip())
    delimiter = dialect.delimiter or _delimiter(first, count)
    rows = filled_rows(lines[2 + count :], delimiter, first=3 + count)
    attrs = {name: attrs for name, (_, attrs) in zip(names, described, strict=True)}
    return replace(parse_fields(rows, names, delimiter, dialect, text), attrs=attrs)


def _delimiter(row: str, count: int) -> str:
    return "," if count > 1 and row.count(",") == count - 1 else BLANKS


def _describe(label: str) -> tuple[str, dict[str, str]]:
    """Return a column's name and attrs, from a line that may add units and a description."""
    head, *remark = re.split(r"\s{2,}|\t", label, maxsplit=1)
    words, attrs = head.split(), {}
    if remark and _UNIT.fullmatch(unit := remark[0].split()[0]):
        attrs["units"] = unit
    if remark and remark[0] != attrs.get("units"):
        attrs["long_name"] = remark[0]
    if len(words) > 1 and _UNIT.fullmatch(words[-1]):
        attrs["units"] = words.pop()
        words = words[:-1] if len(words) > 1 and words[-1] == "in" else words
    if "," in head:
        words, attrs["long_name"] = [words[0].rstrip(",")], label
    if (unit := attrs.pop("units", "-").strip("[]()")) != "-":
        attrs["units"] = unit
    return " ".join(words), attrs
