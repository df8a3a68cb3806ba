"""Fields whose truth is known everywhere, and the patterns in which surveys sample them."""

import functools

import numpy as np
import scipy
import xarray as xr

import xgeostat as xg


def waves(random, scale):
    """Return a function of places: a Matérn field of order 1.5 with a variance of 1."""
    frequencies = random.normal(size=(300, 2)) / np.sqrt(random.chisquare(3, (300, 1))) / scale
    phases = random.uniform(0, 2 * np.pi, 300)
    return lambda places: np.cos(places @ frequencies.T + phases).sum(axis=1) * np.sqrt(2 / 300)


def survey_lines(between, along):
    """Return places on lines that run north across 0 to 100."""
    x, y = np.meshgrid(np.arange(0, 100.1, between), np.arange(0, 100.1, along))
    return np.c_[x.ravel(), y.ravel()]


@functools.cache
def wells():
    """Return thin and wide beds on a grid, and 30 of its columns as points."""
    grid = xg.grid(bounds=(0, 0, 1000, 1000), resolution=25, z=np.arange(0.5, 20))
    field = grid.geo.simulate(model=xg.Spherical(range=(400, 200, 5), azimuth=30), seed=4)[0]
    field = field.compute().drop_vars("realization")
    collars = xr.DataArray(np.random.default_rng(1).choice(1600, 30, replace=False), dims="well")
    table = field.isel(x=collars % 40, y=collars // 40).to_dataframe("value").reset_index()
    return field, xg.points(table[["x", "y", "z", "value"]], z="z")


def rmse(result, truth):
    return float(np.sqrt(np.mean((result.estimate.values - truth) ** 2)))


def smooth_noise(shape, width, seed):
    noise = scipy.ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=shape), (0, width, width)
    )
    return noise / noise.std()


def clouds_over(cube, seed=1, share=0.3):
    noise = smooth_noise(cube.shape, 4, seed)
    return xr.DataArray(noise > np.quantile(noise, 1 - share), cube.coords, cube.dims)
