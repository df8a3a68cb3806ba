"""Prior probabilities of simulated fields."""

import numpy as np
import scipy
import xarray as xr

import xgeostat as xg

THRESHOLDS = [-0.4, 0.5]


def belief(values, random, noise=1.0):
    """Return the probabilities of the thresholds that noisy measurements of the values give."""
    measured = (values + noise * random.normal(size=values.shape)) / (1 + noise**2)
    spread = noise / np.hypot(1, noise)
    return scipy.special.ndtr(np.subtract.outer(THRESHOLDS, measured) / spread)


def mapped(seed, smooth):
    """Return samples, a raster of probabilities with smooth or white errors, and the truth."""
    random, cells = np.random.default_rng(seed), xg.grid(bounds=(0, 0, 48, 48), resolution=1)
    waves = scipy.ndimage.gaussian_filter(random.normal(size=(2, 48, 48)), (0, 3, 3), mode="wrap")
    seen, unseen = waves / waves.std(axis=(1, 2), keepdims=True)
    values = 0.7 * seen + 0.6 * unseen + 0.35 * random.normal(size=seen.shape)
    probability = (
        scipy.special.ndtr((0.5 - 0.7 * seen) / 0.7) if smooth else belief(values, random)[1]
    )
    cells = cells.assign(value=(("y", "x"), values), soft=(("y", "x"), probability))
    rows, columns = (
        xr.DataArray(at, dims="point") for at in np.divmod(random.permutation(48**2)[:70], 48)
    )
    return cells[["value"]].isel(y=rows, x=columns), cells.soft, cells.value <= 0.5
