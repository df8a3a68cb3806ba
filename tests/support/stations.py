"""Made-up series at stations."""

import numpy as np
import pandas as pd
import xarray as xr

from tests.support.samples import height

EMPTY, DRY = 3, 5


def make_series(random, stations=60, steps=8, missing=0.0):
    """Amounts on (time, station), with a covariate that is constant and one that is not."""
    x, y = random.uniform(0, 100, (2, stations))
    phases, sizes = random.uniform(0, 6, (steps, 1)), random.uniform(0.5, 4, (steps, 1))
    wind = np.cos(x / 30 + phases)
    noise = 0.2 * random.standard_normal((steps, stations))
    rain = sizes * np.exp(0.5 * np.sin(x / 15 + phases) + 0.5 * np.cos(y / 20 - phases) + noise)
    rain[random.random(rain.shape) < missing] = np.nan
    coordinates = {"x": ("station", x), "y": ("station", y)}
    data = xr.Dataset(
        {"rain": (("time", "station"), rain, {"units": "mm"}), "wind": (("time", "station"), wind)},
        coordinates | {"time": pd.date_range("2020-01-01", periods=steps)},
    )
    return data.assign(height=height(data)).rio.write_crs(32631)


def with_odd_days(data):
    data = data.copy(deep=True)
    data.rain[EMPTY], data.rain[DRY] = np.nan, data.rain[DRY] * 0
    return data


def as_table(data, random):
    """A row per valid value, in any order."""
    table = data.stack(row=["time", "station"]).reset_index("row").drop_vars("station")
    return table.isel(row=random.permutation(np.flatnonzero(table.rain.notnull())))
