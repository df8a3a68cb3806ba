"""Reading a GSLIB grid, whose file holds no geometry."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.data.grids import grid, on_grid
from xgeostat.errors import DataError, OptionError, as_count, as_number, as_positive, per_axis
from xgeostat.io.tables.columns import interpret
from xgeostat.io.tables.decoding import decode, read_bytes
from xgeostat.io.tables.gslib import is_gslib, read_gslib
from xgeostat.io.tables.table import Dialect, Missing


def read_gslib_grid(
    path: str | os.PathLike[str],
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
    path : str or path-like
        The file.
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
    lines = decode(read_bytes(path), encoding).split("\n")
    if not is_gslib(lines):
        raise DataError(
            "The file is not in GSLIB's format: a title, the number of variables, a line with the "
            "name of each, and then their values."
        )
    table = read_gslib(lines, dialect)
    _check_rows(len(table.cells), math.prod(cells), count)
    table = interpret(table, dialect, {})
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
    start = np.array([as_number("first", own) for own in per_axis("first", first, len(cells))])
    sizes = per_axis("resolution", resolution, len(cells))
    steps = np.array([as_positive("resolution", size) for size in sizes])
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
