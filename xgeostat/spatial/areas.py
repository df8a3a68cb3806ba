"""Polygons as targets: their labels, and the points that stand for their areas."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.kernels.tree import AXES
from xgeostat.spatial.points import DIM, points
from xgeostat.spatial.space import Coordinates

DEFAULT_AREA_POINTS = 20
#: The key of the polygons, as WKB, among the fields of a chunk.
GEOMETRY = "geometry"

_DIM = "polygon"
_MOST_REFINEMENTS = 30


def is_geometry_table(source: object) -> bool:
    """Tell a GeoDataFrame or GeoSeries without importing GeoPandas."""
    return isinstance(source, pd.DataFrame | pd.Series) and hasattr(source, "geom_type")


def read_geometry_table(source: Any) -> tuple[xr.Dataset, NDArray[np.object_] | None]:
    """Return a point per row, at the centroid of a polygon; and the polygons, if they are that."""
    frame = source.to_frame("geometry") if isinstance(source, pd.Series) else source
    shapes = np.array(frame.geometry, object)
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if present.any() and not (shapely.get_dimensions(shapes[present]) > 0).any():
        return points(frame), None
    shapes = shapely.make_valid(shapely.force_2d(shapes))
    if flat := np.count_nonzero(~(shapely.area(shapes[present]) > 0)):
        raise DataError(
            f"{flat} of the target's geometries have no area. It must be all polygons or all "
            "points; give lines a .buffer()."
        )
    if frame.crs and frame.crs.is_geographic:
        for row in np.flatnonzero(np.ptp(shapely.bounds(shapes)[:, ::2], axis=1) > 180):
            shapes[row] = _across_seam(shapes[row])
    centroids = shapely.centroid(np.where(present, shapes, None))
    columns = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    columns = columns.assign(x=shapely.get_x(centroids), y=shapely.get_y(centroids))
    table = points(columns, x="x", y="y", crs=frame.crs)
    named = frame.index.name is not None and frame.index.name not in table.variables
    return table.rename({DIM: frame.index.name if named else _DIM}), shapely.to_wkb(shapes)


def _across_seam(shape: Any) -> Any:
    """Rejoin a polygon that was split where the longitudes start again, if that narrows it."""
    parts = shapely.get_parts(shape)
    west, _, east, _ = shape.bounds
    western = shapely.bounds(parts)[:, 2] < (west + east) / 2
    parts[western] = shapely.transform(parts[western], lambda corners: corners + np.array([360, 0]))
    joined = shapely.union_all(parts)
    return joined if joined.bounds[2] - joined.bounds[0] < east - west else shape


@dataclass(frozen=True)
class Areas:
    """Cuts polygons into pieces, each of which is a point with the piece's share of the area."""

    #: The pieces across a polygon's bounding box, in x and in y.
    counts: tuple[int, ...]
    in_degrees: bool

    @property
    def points_each(self) -> int:
        """The most pieces of one polygon."""
        return 2 * self.counts[0] * self.counts[1]

    def offsets(
        self,
        places: NDArray[np.float64],
        fields: Mapping[Hashable, Any],
        locate: Callable[[Coordinates], NDArray[np.float64]],
    ) -> NDArray[np.float64]:
        """Return the points of each polygon, padded with points of no share."""
        pieces = [self._cut(polygon) for polygon in shapely.from_wkb(fields[GEOMETRY])]
        offsets = np.zeros((max(len(areas) for *_, areas in pieces), AXES + 1, len(pieces)))
        for target, (x, y, areas) in enumerate(pieces):
            offsets[: len(areas), :AXES, target] = locate((x, y)).T - places[:, target]
            offsets[: len(areas), AXES, target] = areas / areas.sum()
        return offsets

    def _cut(self, polygon: Any) -> tuple[NDArray[np.float64], ...]:
        """Return the centroids and areas of the pieces, which are refined for a thin polygon."""
        shapely.prepare(polygon)
        pieces, boxes, counts = np.array([polygon]), np.array([polygon.bounds]), self.counts
        for _ in range(_MOST_REFINEMENTS):
            for axis, count in enumerate(counts):
                pieces, boxes = _slice(polygon, pieces, boxes, axis, count)
            if 2 * len(pieces) >= self.counts[0] * self.counts[1]:
                break
            counts = 2, 2
        x, y = shapely.get_coordinates(shapely.centroid(pieces)).T
        return x, y, shapely.area(pieces) * (np.cos(np.radians(y)) if self.in_degrees else 1)


def _slice(
    polygon: Any, pieces: NDArray[np.object_], boxes: NDArray[np.float64], axis: int, count: int
) -> tuple[NDArray[np.object_], NDArray[np.float64]]:
    """Cut each piece's box into strips along an axis, and keep those that hold some of it."""
    edges = np.linspace(boxes[:, axis], boxes[:, axis + 2], count + 1).T
    strips = boxes.repeat(count, axis=0)
    strips[:, axis], strips[:, axis + 2] = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    parts = shapely.box(*strips.T)
    cut = ~shapely.covers(polygon, parts)  # several times quicker than cutting all
    parts[cut] = shapely.intersection(pieces.repeat(count)[cut], parts[cut])
    kept = shapely.area(parts) > 0
    return parts[kept], strips[kept]


def outer_corners(polygons: NDArray[np.object_]) -> tuple[Coordinates, NDArray[np.intp]]:
    """Return x and y of the corners of the polygons' convex hulls, and whose each is."""
    hulls = shapely.convex_hull(shapely.from_wkb(polygons))
    corners, owners = shapely.get_coordinates(hulls, return_index=True)
    return list(corners.T), owners
