"""A rotated grid, and plain trigonometry to compare it with."""

import numpy as np

import xgeostat as xg

AZIMUTH, CORNER = 30, (10, 35)


def block_model(resolution=(4, 5), **options):
    """Return 12 rows of 15 cells, turned about their corner."""
    bounds = (*CORNER, CORNER[0] + 60, CORNER[1] + 60)
    return xg.grid(bounds=bounds, resolution=resolution, **{"azimuth": AZIMUTH} | options)


def on_map(across, along, azimuth=AZIMUTH, corner=CORNER):
    place = complex(*corner) + (across + 1j * along) * np.exp(-1j * np.radians(azimuth))
    return np.real(place), np.imag(place)


def in_frame(x, y):
    place = (x + 1j * y - complex(*CORNER)) * np.exp(1j * np.radians(AZIMUTH))
    return np.real(place), np.imag(place)


def as_points(cells):
    """Return the centres of a grid's cells as points, in the order z, along, across."""
    cells = cells.compute()
    sizes = {dim: cells.sizes[dim] for dim in ("z", "along", "across") if dim in cells.dims}
    table = {
        k: cells[k].variable.set_dims(sizes).values.ravel() for k in "xyz" if k in cells.coords
    }
    return xg.points(table, z="z" if "z" in table else None, crs=cells.rio.crs)


def plane(cells):
    """Return a field that is linear on the map, so that interpolation and means keep it."""
    return (2 * cells.x - 3 * cells.y + cells.coords.get("z", 0)).drop_attrs(deep=False).rename("v")
