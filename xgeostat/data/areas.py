"""From labelled data that are means over cells or polygons to their support."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from xgeostat.arrays import Array, Indices
from xgeostat.data.blocks import DEFAULT_POINTS, Blocks, parse_blocks, point_counts
from xgeostat.data.points import POLYGONS
from xgeostat.data.space import Space
from xgeostat.data.supports import MOST_CELLS_ACROSS, EvenCells, ListedAreas, Support, list_nodes
from xgeostat.data.targets import Targets, extract_targets
from xgeostat.errors import DataError, OptionError
from xgeostat.labels.axes import Axes
from xgeostat.labels.cells import cell_bounds, cell_centres, cell_edges, even_centres
from xgeostat.labels.crs import Labelled
from xgeostat.labels.polygons import scaled_geometry

#: By the number of axes, the nodes along each side of a cell that the target does not divide.
_USUAL_NODES = {1: 16, 2: 8, 3: 4}
#: Polygons have about so many nodes in all, and from so many to so many across each.
_POLYGON_NODES, _ACROSS = 10**5, (6, 20)
#: The nodes across a listed area in a fit, whose time grows with their fourth power.
_COARSE_NODES = 4
#: A target is a part of a cell if it is within this share of its size from one.
_ON_NODE = 0.02
_MOST_NODES = 2**18


@dataclass(frozen=True)
class Areas:
    """The cells or polygons of some data as blocks, and how a target divides them."""

    places: Targets
    #: Per axis: the parts of an area, and the nodes of a part.
    parts: tuple[int, ...]
    depths: tuple[int, ...]
    #: The target, if each of its cells is one of the parts.
    nested: Targets | None = None

    @property
    def counts(self) -> tuple[int, ...]:
        """The nodes along each axis of an area."""
        return tuple(np.multiply(self.parts, self.depths).tolist())

    def as_blocks(self, counts: Any = 1) -> tuple[Blocks, dict[Hashable, Any]]:
        """Return the areas as blocks of so many points along each axis, and their geometry."""
        blocks, geometry = parse_blocks(True, counts, self.places, self.places.axes)
        assert blocks is not None
        return blocks, geometry

    def support(self, space: Space) -> Support:
        """Return the support in the space of the samples."""
        edges = _even_edges(self.places)
        if edges is None or space.center:
            return self._listed(space)
        corner = tuple(float(axis[0]) for axis in edges)
        sides = tuple(float(np.ptp(axis)) / (len(axis) - 1) for axis in edges)
        middle = tuple(float(axis.mean()) for axis in edges)
        cells = EvenCells(space, corner, sides, middle, self.parts, self.depths, bool(self.nested))
        if not self.nested or math.prod(self.depths) > 1:
            return cells
        found = []
        for axis, role in enumerate(self.places.axes.names):
            numbers = np.rint(_in_parts(self.nested, role, edges[axis], self.parts[axis]))
            found.append((int(numbers.min()), self.nested.axes.values(role)[np.argsort(numbers)]))
        return replace(cells, targets=tuple(found))

    def _listed(self, space: Space) -> ListedAreas:
        axes = self.places.axes
        located = ~np.isnan(sum(axes.spread(role, axes.dims) for role in axes.names)).ravel()
        labels: Any = (
            np.arange(len(located)) if self.places.polygons is None else self.places.polygons
        )
        of_rows = pd.factorize(np.where(located, labels, np.nan))[0]
        rows = np.unique(of_rows, return_index=True)[1][int(not located.all()) :]
        fine, coarse = (
            list_nodes(self.places, *self.as_blocks(counts), space, rows)
            for counts in (self.counts, np.minimum(self.counts, _COARSE_NODES).tolist())
        )
        return ListedAreas(fine, of_rows, coarse)


def find_areas(
    data: Labelled,
    axes: Axes,
    support: str,
    targets: Targets | None,
    block: Any,
    discretization: Any,
) -> Areas:
    """Interpret ``support``. The ``discretization`` is of any blocks, or else of the data."""
    places, ones = extract_targets(data, axes), (1,) * len(axes.names)
    flagged = isinstance(block, bool | np.bool_ | None)
    given = discretization if flagged and not block else None
    if support == "polygons":
        shapes = scaled_geometry(data[POLYGONS].values, axes)
        places = replace(places, polygons=shapely.to_wkb(shapes))
        across = round(math.sqrt(_POLYGON_NODES / len(pd.unique(places.polygons))))
        return Areas(places, point_counts(given or int(np.clip(across, *_ACROSS)), 2), ones)
    given = None if targets and targets.polygons is not None else given
    bounded = all(cell_bounds(data, axes, role) is not None for role in axes.names)
    if not (axes.is_raster or bounded):
        raise OptionError(
            "support='cells' needs a raster, or points whose coordinates all have CF bounds."
        )
    depths = (
        point_counts(discretization or DEFAULT_POINTS, len(ones)) if flagged and block else ones
    )
    parts = _parts_of_cells(places, targets) if targets and flagged else None
    agreed = given is None or point_counts(given, len(ones)) == parts
    if parts and agreed and 1 < math.prod((*parts, *depths)) <= _MOST_NODES:
        return Areas(places, parts, depths, targets)
    return Areas(places, point_counts(given or _USUAL_NODES[len(ones)], len(ones)), ones)


def _even_edges(places: Targets) -> list[Array] | None:
    """Return the edges along each axis, if the places are the cells of an even grid."""
    if places.projection or not places.axes.is_grid or max(places.shape) >= MOST_CELLS_ACROSS:
        return None
    found = []
    for role, axis in places.axes.variables.items():
        edges = even_centres(cell_edges(places.source, places.axes, role), axis.dtype)
        bounds = cell_bounds(places.source, places.axes, role)
        if edges is None or (role == "y" and places.in_degrees and np.abs(edges).max() > 90.001):
            return None
        side, centres = edges[1] - edges[0], np.sort(cell_centres(places.axes, role))
        widths = side if bounds is None else np.ptp(bounds, axis=1)
        if (
            not np.allclose(widths, side, 1e-2, 0)
            or np.abs(centres - edges[:-1] - side / 2).max() > side / 4
        ):
            return None
        found.append(edges)
    return found


def _parts_of_cells(places: Targets, targets: Targets) -> tuple[int, ...] | None:
    """Count the target's cells along each side of the data's, if they divide those evenly."""
    one_frame = not targets.in_other_crs and targets.turn == places.turn
    if not (one_frame and targets.axes.is_grid and places.axes.is_grid and all(targets.shape)):
        return None
    parts = []
    for role in places.axes.names:
        try:
            edges, fine = (cell_edges(each.source, each.axes, role) for each in (places, targets))
        except DataError:
            return None
        parts.append(max(round(np.diff(edges).mean() / np.diff(fine).mean()), 1))
        numbers = np.sort(_in_parts(targets, role, edges, parts[-1]))
        if np.abs(numbers - np.rint(numbers[0]) - np.arange(len(numbers))).max() > _ON_NODE:
            return None
    return tuple(parts)


def _in_parts(targets: Targets, role: str, edges: Array, parts: int) -> Array | Indices:
    """Count the targets along an axis in parts of cells, from the centre of the first part."""
    values = targets.axes.values(role)
    if role == "x" and targets.in_degrees:
        values = values - 360 * np.rint((values - edges.mean()) / 360)
    return (values - edges[0]) / np.ptp(edges) * (len(edges) - 1) * parts - 0.5
