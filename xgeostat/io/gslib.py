"""Streaming a grid or points into a GSLIB file.

All rows have one length, so tasks can format their chunks, and each goes straight to its place.
"""

import contextlib
import functools
import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.data.samples import with_plain_inputs
from xgeostat.errors import DataError, OptionError, as_flag, as_number
from xgeostat.io.drafts import replacing
from xgeostat.io.writing import ArraySink, progress, storable, updating
from xgeostat.labels.axes import ROLES, Axes, find_axes
from xgeostat.labels.cell_layers import CellLayer, CellLayers, extract_layers
from xgeostat.labels.cells import even_centres, even_step
from xgeostat.labels.crs import Labelled, Rotation
from xgeostat.labels.rotated import in_own_frame
from xgeostat.labels.transform_record import REALIZATION
from xgeostat.tiling.streaming import as_records, stream

#: By its bytes, the most characters of a float in the fewest digits that give it back.
_FLOAT_WIDTHS = {4: 19, 8: 24}


@with_plain_inputs
def to_gslib(
    data: Labelled,
    path: str | os.PathLike[str],
    *,
    missing: float = -999.0,
    coordinates: bool = False,
) -> None:
    """Write a grid or points as a GSLIB file, chunk by chunk and without loss of digits.

    A grid has a row per cell, with x fastest, then y, then z, all rising. Its definition follows
    the count of columns: ``nx ny nz xmn ymn zmn xsiz ysiz zsiz``, and the number of realizations.
    Those follow each other, and other dims give a column per step. GSLIB's grids are not rotated,
    so one that is, is defined in its own frame, and the title has its origin and azimuth. The file
    appears only when it is complete.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        An evenly spaced grid, or points, whose first columns are their coordinates. The cells of
        a curvilinear raster are written as points.
    path : str or path-like
        The file to write, or an fsspec URL.
    missing : float, default -999
        What stands for a missing value. Data that holds this number is refused.
    coordinates : bool, default False
        Write a grid as points, in the same order: with the cells' coordinates on the map, and
        without a definition. It need not be evenly spaced then.

    Examples
    --------
    >>> cells = xg.grid(bounds=(0, 0, 20, 20), resolution=10)
    >>> cells.assign(grade=(("y", "x"), [[3, np.nan], [1, 2]])).geo.to_gslib("grade.out")
    >>> from pathlib import Path
    >>> [line.strip() for line in Path("grade.out").read_text().splitlines()[1:]]
    ['1 2 2 1 5.0 5.0 0.0 10.0 10.0 1.0 1', 'grade', '1.0', '2.0', '3.0', '-999.0']
    """
    if math.isinf(missing := as_number("missing", missing)):
        raise OptionError(f"missing must be a finite number, not {missing}.")
    axes = in_own_frame(data, find_axes(data, "data"))
    as_points = as_flag("coordinates", coordinates) or not axes.is_grid
    cells = extract_layers(data, axes, kept=(REALIZATION,))
    columns = [*(_coordinate_columns(axes, cells) if as_points else ()), *cells.layers]
    header = _header(data, axes, columns, None if as_points else _definition(data, axes, cells))
    widths = [_width(column.values.dtype, missing) for column in columns]
    placed = len(columns) - len(cells.layers)
    names = [layer.name for layer in cells.layers]
    format_rows = functools.partial(
        _rows, names, widths, missing, axes.rotation if placed else None
    )
    rows = as_records(format_rows, [column.values for column in columns], sum(widths) + 1)
    with replacing(path) as draft, updating(draft) as file, progress(rows.size) as bar:
        with draft.writing():
            file.write(header)
        stream([rows], [ArraySink(draft, file, len(header), cells.shape, bar)])


def _coordinate_columns(axes: Axes, cells: CellLayers) -> list[CellLayer]:
    """Return x, y and any z. Those of a rotated grid are still in its frame."""
    count = 3 if "z" in axes.names or cells.coordinates[2].any() else 2
    units = {role: axes.attributes(role).get("units", "") for role in axes.names}
    pairs = zip(ROLES[:count], cells.coordinates, strict=False)
    return [CellLayer(role, units.get(role, ""), values) for role, values in pairs]


def _definition(data: Labelled, axes: Axes, cells: CellLayers) -> list[float]:
    """Return the counts, the first centre and the sides of the cells, and the realizations."""
    pairs = zip(ROLES, cells.coordinates, strict=True)
    sides = [_side(data, axes, role, centres.ravel()) for role, centres in pairs]
    counts = [axis.size for axis in cells.coordinates]
    first = [float(axis.flat[0]) for axis in cells.coordinates]
    return [*counts, *first, *sides, math.prod(cells.shape[:-3])]


def _side(data: Labelled, axes: Axes, role: str, centres: Array) -> float:
    """Return the step between rising centres. A lone cell of unknown size has 1, as in GSLIB."""
    if len(centres) == 1:
        with contextlib.suppress(DataError):
            return even_step(data, axes, role) if role in axes.names else 1.0
        return 1.0
    if even_centres(centres, axes.variables[role].dtype) is None:
        raise DataError(
            f"A GSLIB grid needs even steps, which {axes.names[role]!r} does not have. Write the "
            "cells as points, with coordinates=True."
        )
    return float(centres[-1] - centres[0]) / (len(centres) - 1)


def _header(
    data: Labelled, axes: Axes, columns: Sequence[CellLayer], definition: list[float] | None
) -> bytes:
    title = _one_line(data.attrs.get("title", data.attrs.get("long_name", ""))) or "xgeostat"
    if definition and (rotation := axes.rotation):
        x, y = rotation.origin
        title += f"; y along azimuth {rotation.azimuth!r} from the origin {x!r} {y!r}"
    counts = " ".join(map(str, [len(columns), *(definition or ())]))
    labels = [
        _one_line(name) + (f"  [{_one_line(units)}]" if units else "") for name, units, _ in columns
    ]
    return "\n".join([title, counts, *labels, ""]).encode()


def _one_line(text: object) -> str:
    return " ".join(str(text).split())


def _width(dtype: np.dtype[Any], missing: float) -> int:
    """Return the characters that a column takes, with the blank before it."""
    if (dtype := storable(dtype)).kind == "f":
        return 1 + max(_FLOAT_WIDTHS[dtype.itemsize], len(str(missing)))
    return 1 + max(len(str(end)) for end in (np.iinfo(dtype).min, np.iinfo(dtype).max))


def _rows(
    names: Sequence[str],
    widths: Sequence[int],
    missing: float,
    rotation: Rotation | None,
    *blocks: NDArray[Any],
) -> NDArray[np.bytes_]:
    """Format a chunk of any coordinates, and then of the named layers, as a line per cell."""
    for name, values in zip(names, blocks[-len(names) :], strict=True):
        if (values == missing).any():
            raise DataError(
                f"{name!r} holds {missing:g}, which stands for a missing value. Give another "
                "missing=, or set those values to NaN."
            )
    shape = np.broadcast_shapes(*(block.shape for block in blocks))
    rows = np.empty(shape, [*(("", f"S{width}") for width in widths), ("end", "S1")])
    rows["end"] = b"\n"
    for number, values in enumerate(rotation.apply(blocks) if rotation else blocks):
        text = values.astype(storable(values.dtype)).astype(f"S{widths[number]}")
        text[np.isnan(values)] = str(missing)
        rows[f"f{number}"] = np.strings.rjust(text, widths[number])
    return rows.view(f"S{rows.itemsize}")
