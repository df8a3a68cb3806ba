"""The cells along one axis of a raster."""

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.spatial.axes import Axes
from xgeostat.spatial.crs import Labelled, read_transform

#: The attribute of an axis that still knows the cell size when only one cell is left.
CELL_SIZE = "cell_size"


def is_longitude(axes: Axes, role: str) -> bool:
    """Tell whether an axis goes round the Earth."""
    return role == "x" and axes.in_degrees


def cell_centres(axes: Axes, role: str) -> NDArray[np.float64]:
    """Return one axis of a grid. Longitudes carry on where they cross the seam."""
    centres = axes.values(role)
    return np.unwrap(centres, period=360) if is_longitude(axes, role) else centres


def cell_edges(data: Labelled, axes: Axes, role: str) -> NDArray[np.float64]:
    """Return the edges of the cells in rising order, midway between their centres."""
    centres = np.sort(cell_centres(axes, role))
    if not len(centres) or np.isnan(centres).any() or (np.diff(centres) == 0).any():
        raise DataError(
            f"The axis {axes.names[role]!r} is empty, or has missing or repeated values."
        )
    steps = np.diff(centres) if len(centres) > 1 else [_single_cell_size(data, axes, role)]
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[centres[0] - steps[0] / 2, middles, centres[-1] + steps[-1] / 2]


def even_step(data: Labelled, axes: Axes, role: str) -> float:
    """Return the distance from each centre to the next, negative along a falling axis."""
    centres = axes.values(role)
    if len(centres) < 2:
        return float(np.diff(cell_edges(data, axes, role))[0])
    if even_centres(centres, axes.variables[role].dtype) is None:
        gaps = np.diff(centres)
        raise DataError(
            f"The axis {axes.names[role]!r} is unevenly spaced, with steps from {gaps.min():g} to "
            f"{gaps.max():g}. A GeoTIFF needs even steps: use xg.grid, or write NetCDF."
        )
    return float(centres[-1] - centres[0]) / (len(centres) - 1)


def even_centres(centres: NDArray[np.float64], stored: np.dtype) -> NDArray[np.float64] | None:
    """Return the even axis that some centres stand for, if there is one."""
    if len(centres) < 2:
        return centres
    even, step = np.linspace(centres[0], centres[-1], len(centres), retstep=True)
    # Coordinates stored as float32, or rounded for print, are uneven by their rounding alone.
    precision = np.finfo(stored if stored.kind == "f" else np.float64).eps
    allowed = min(max(1e-3 * abs(step), precision * np.abs(centres).max()), 0.25 * abs(step))
    return even if np.abs(centres - even).max() < allowed else None


def _single_cell_size(data: Labelled, axes: Axes, role: str) -> float:
    """Trust a recorded size unless another axis shows that the grid was resampled since."""
    recorded = {other: _recorded_size(data, axes, other) for other in axes.names}
    size = recorded[role]
    stale = any(
        step
        and len(centres := axes.values(other)) > 1
        and abs(abs(centres[1] - centres[0]) / step - 1) > 0.25
        for other, step in recorded.items()
    )
    if size is None or stale:
        raise DataError(
            f"The axis {axes.names[role]!r} has a single cell, of unknown size. Make the grid with "
            f"xg.grid, or give each axis the attribute {CELL_SIZE!r}."
        )
    return size


def _recorded_size(data: Labelled, axes: Axes, role: str) -> float | None:
    if CELL_SIZE in axes.variables[role].attrs:
        return float(axes.variables[role].attrs[CELL_SIZE])
    if role != "z" and (transform := read_transform(data)):
        return abs(transform[1 if role == "x" else 5])
    return None
