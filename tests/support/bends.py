"""Fields whose direction turns, made without any of the package's methods."""

import numpy as np
import xarray as xr

import xgeostat as xg


def square(cells):
    return xg.grid(bounds=(0, 0, 100, 100), resolution=100 / cells)


def rough_waves(coordinates, random, count=1500):
    """Return a field with the Matérn 3/2 covariance of unit scale, at rows of coordinates."""
    rates = random.normal(size=(len(coordinates), count)) / np.sqrt(random.chisquare(3, count))
    phases = random.uniform(0, 2 * np.pi, count)
    parts = np.array_split(np.transpose(coordinates), 16)
    return (
        np.hstack([np.cos(part @ rates + phases).sum(axis=1) for part in parts])
        / (count / 2) ** 0.5
    )


def rings(random, cells=80):
    """Return a field that varies five times faster across circles than along the usual one."""
    grid = square(cells)
    east, north = xr.broadcast(grid.x - 50, grid.y - 50)
    radius, bearing = np.hypot(east, north), np.arctan2(east, north)
    places = [radius / 2, 3.5 * np.cos(bearing), 3.5 * np.sin(bearing)]
    values = rough_waves([each.values.ravel() for each in places], random)
    field = radius.copy(data=values.reshape(radius.shape))
    return grid.assign(value=field, azimuth=(np.degrees(bearing) + 90) % 180).transpose("y", "x")


def turning(random, cells=80):
    """Return moving averages of noise, whose window turns through 180° from west to east."""
    grid = square(cells)
    azimuth = xr.broadcast(1.8 * grid.x, grid.y)[0].transpose("y", "x")
    east, north = np.meshgrid(np.arange(-25, 125.0), np.arange(-25, 125.0))
    noise, columns = random.normal(size=east.shape), []
    for x, angle in zip(grid.x.values, np.radians(azimuth[0].values), strict=True):
        near = abs(east[0] - x) < 25
        dx, dy = east[:, near] - x, north[:, near] - grid.y.values[:, None, None]
        along, across = (
            dx * np.sin(angle) + dy * np.cos(angle),
            dx * np.cos(angle) - dy * np.sin(angle),
        )
        window = np.exp(-np.hypot(along / 7, across / 1.4))
        columns.append((window * noise[:, near]).sum((1, 2)) / np.sqrt((window**2).sum((1, 2))))
    return grid.assign(value=azimuth.copy(data=np.transpose(columns)), azimuth=azimuth)


def sample(field, random, count):
    cells = field.stack(point=["y", "x"]).reset_index("point")
    return cells.isel(point=random.choice(cells.sizes["point"], count, replace=False))
