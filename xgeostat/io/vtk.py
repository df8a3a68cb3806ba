"""Streaming a grid or points into one of VTK's XML files, for ParaView, PyVista and the like.

pyevtk writes the XML and sets out the binary arrays after it. It would need each array whole, and
packs numbers one by one, so the chunks are put in their places from here.
"""

import contextlib
import itertools
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from xgeostat.arrays import Array
from xgeostat.data.rasters import split
from xgeostat.data.samples import with_plain_inputs
from xgeostat.data.space import in_distance_units
from xgeostat.errors import DataError, OptionError
from xgeostat.io.drafts import Draft, replacing
from xgeostat.io.writing import ArraySink, progress, storable, updating
from xgeostat.labels.axes import ROLES, Axes, find_axes
from xgeostat.labels.cell_layers import CellLayer, CellLayers, extract_layers
from xgeostat.labels.cells import cell_edges
from xgeostat.labels.crs import Labelled
from xgeostat.labels.rotated import in_own_frame
from xgeostat.tiling.streaming import in_parts, stream

#: The corners of cells that are laid out at once.
_CORNERS = 2**20


@with_plain_inputs
def to_vtk(data: Labelled, path: str | os.PathLike[str]) -> None:
    """Write a grid as the cells of a VTK structured grid, or points as vertices, chunk by chunk.

    Each variable becomes an array, and other dims such as ``realization`` give one per step.
    Missing values are NaN. z is in the unit of x, and depths are negated so that up is up. The
    file appears only when it is complete. This needs the extra ``vtk``.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        A grid in 2-D or 3-D, rotated or not and evenly spaced or not; a section of one; or points.
        The cells of a curvilinear raster are written as points.
    path : str or path-like
        The file to write, or an fsspec URL. VTK's readers go by its ending, which must be
        ``.vts`` for a grid and ``.vtp`` for points.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> cells = obs.geo.grid(resolution=40, azimuth=30)
    >>> obs.geo.krige("zinc", target=cells).geo.to_vtk("zinc.vts")
    >>> obs.zinc.geo.to_vtk("samples.vtp")
    """
    try:
        from pyevtk import vtk
    except ImportError as error:
        raise ImportError("VTK files need pyevtk: pip install 'xgeostat[vtk]'.") from error

    axes = _upright(in_own_frame(data, find_axes(data, "data")))
    kind = vtk.VtkStructuredGrid if axes.is_grid else vtk.VtkPolyData
    if not os.fspath(path).lower().endswith(kind.ext):
        raise OptionError(
            f"VTK's readers know {'a grid' if axes.is_grid else 'points'} by the ending "
            f"{kind.ext}, which {os.fspath(path)!r} lacks."
        )
    cells = extract_layers(data, axes)
    layers = [_for_vtk(layer) for layer in cells.layers]
    corners = _corners(data, axes, cells) if axes.is_grid else cells.coordinates
    shape = np.broadcast_shapes(*(axis.shape for axis in corners))
    with replacing(path) as draft:
        # Without an ending, which pyevtk would add to the draft's name.
        with _laying_out(draft, vtk.VtkFile, vtk.VtkFileType(kind.name, "")) as file:
            starts = _lay_out(file, layers, shape, axes.is_grid)
        with updating(draft) as opened, progress(len(layers) * math.prod(cells.shape)) as bar:
            _write_corners(
                ArraySink(draft, opened, starts[len(layers)], (*shape, 3)), corners, axes
            )
            for start, first in zip(starts[len(layers) + 1 :], (0, 1), strict=False):
                vertices = np.arange(first, first + shape[0], dtype=np.int64)
                ArraySink(draft, opened, start, shape)[(slice(0, shape[0]),)] = vertices
            sinks = [ArraySink(draft, opened, at, cells.shape, bar) for at in starts[: len(layers)]]
            stream([in_parts(layer.values) for layer in layers], sinks)


def _upright(axes: Axes) -> Axes:
    """Scale the axes to one unit of length, with z positive up."""
    axes = axes if axes.in_degrees else in_distance_units(axes)
    if "z" not in axes.names or axes.unit("z").sign != -1:
        return axes
    return replace(axes, scales=axes.scales | {"z": -abs(axes.scale("z"))})


def _for_vtk(layer: CellLayer) -> CellLayer:
    name = escape(" ".join(layer.name.split()), {'"': "&quot;"})
    values = layer.values.astype(storable(layer.values.dtype), copy=False)
    return layer._replace(name=name, values=values)


def _corners(data: Labelled, axes: Axes, cells: CellLayers) -> list[Array]:
    """Return the edges along x, y and z, which broadcast. A lone cell of unknown size is flat."""
    edges = [centres.ravel() for centres in cells.coordinates]
    for role in axes.names:
        try:
            edges[ROLES.index(role)] = cell_edges(data, axes, role)
        except DataError:
            if axes.variables[role].size > 1:
                raise
    return list(np.ix_(*edges[::-1]))[::-1]


@contextlib.contextmanager
def _laying_out(draft: Draft, open_file: Any, kind: Any) -> Iterator[Any]:
    """Yield pyevtk's file, and close it whatever happens."""
    with draft.writing():
        file = open_file(str(draft.path), kind)
        with file.xml.stream:
            yield file
            file.save()


def _lay_out(
    file: Any, layers: Sequence[CellLayer], shape: tuple[int, ...], is_grid: bool
) -> list[int]:
    """Write the XML, and leave room for the layers, the points and any vertices. Say where."""
    count = math.prod(shape)
    arrays = [(layer.name, layer.values.dtype.name, layer.values.size, 1) for layer in layers]
    sections = {"CellData" if is_grid else "PointData": arrays}
    sections["Points"] = [("points", "float64", count, 3)]
    if is_grid:
        extent = {"start": (0, 0, 0), "end": tuple(length - 1 for length in shape[::-1])}
        file.openGrid(**extent).openPiece(**extent)
    else:
        sections["Verts"] = [(name, "int64", count, 1) for name in ("connectivity", "offsets")]
        file.openGrid().openPiece(npoints=count, nverts=count)
    for tag, section in sections.items():
        file.openElement(tag)
        file.xml.addAttributes(**{"Scalars": layers[0].name} if section is arrays else {})
        for header in section:
            file.addHeader(*header)
        file.closeElement(tag)
    file.closePiece()
    file.closeGrid()
    starts = []
    for _, dtype, size, components in itertools.chain(*sections.values()):
        file.appendHeader(dtype, size, components)
        starts.append(file.xml.stream.tell())
        file.xml.stream.seek(np.dtype(dtype).itemsize * size * components, os.SEEK_CUR)
    return starts


def _write_corners(sink: ArraySink, corners: Sequence[Array], axes: Axes) -> None:
    spread, rotation = np.broadcast_arrays(*corners), axes.scaled_rotation
    for window in itertools.product(*split(sink.shape[:-1], _CORNERS)):
        part = [axis[window] for axis in spread]
        sink[*window, slice(0, 3)] = np.stack(rotation.apply(part) if rotation else part, axis=-1)
