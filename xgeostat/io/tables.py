"""Reading points from a CSV file."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.errors import DataError
from xgeostat.spatial.points import points

Missing = float | str | Sequence[float | str]


def read_points(
    path: str | os.PathLike[str],
    *,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    time: str | None = None,
    crs: Any = None,
    missing: Missing | None = None,
) -> xr.Dataset:
    r"""Read points from a CSV file: UTF-8, commas between columns, and one header row.

    Parameters
    ----------
    path : str or path-like
        The file.
    x, y, z, time : str, optional
        The coordinate columns, as for `points`.
    crs : str, int or pyproj.CRS, optional
        Anything that pyproj reads. Without it, x and y are planar.
    missing : number, str or list of them, optional
        What marks a missing value in any column, besides an empty field and the usual NA and NaN.

    Returns
    -------
    xarray.Dataset
        A variable per column on the dim ``point``.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("wells.csv").write_text("x,y,head\n0,0,12.5\n40,10,-9999\n")
    >>> xg.read_points("wells.csv", crs="EPSG:28992", missing=-9999)["head"].values
    array([12.5,  nan])
    """
    markers = [] if missing is None else np.ravel(np.array(missing, object)).tolist()
    return points(_read_table(path, markers), x=x, y=y, z=z, time=time, crs=crs)


def _read_table(path: str | os.PathLike[str], markers: list[Any]) -> pd.DataFrame:
    options: dict[str, Any] = {"index_col": False, "skipinitialspace": True}
    try:
        with warnings.catch_warnings():
            # Of rows longer than the header pandas only warns, and drops their last fields.
            warnings.simplefilter("error", pd.errors.ParserWarning)
            header = pd.read_csv(path, header=None, nrows=1, dtype=str, **options).iloc[0]
            table = pd.read_csv(path, na_values=markers, low_memory=False, **options)
    except (ValueError, pd.errors.ParserWarning) as error:
        raise DataError(
            f"{os.fspath(path)} is not UTF-8 text with a header row and as many comma-separated "
            f"fields in each row ({str(error).strip()}). Read it with pandas and use xg.points."
        ) from error
    names = header.dropna().str.strip()
    if names.duplicated().any():
        raise DataError(f"The column {names[names.duplicated()].iloc[0]!r} occurs twice.")
    if len(header) == 1 and any(mark in str(header.iloc[0]).strip() for mark in ";\t|"):
        raise DataError(
            f"The columns of {os.fspath(path)} are not separated by commas: {header.iloc[0]!r}. "
            "Read it with pandas and use xg.points."
        )
    return table.rename(columns=str.strip)
