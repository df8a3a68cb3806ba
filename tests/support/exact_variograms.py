"""Empirical variograms that are exactly a model's."""

import numpy as np
import xarray as xr

DISTANCES = np.linspace(2, 100, 25)


def exact_variogram(model, distance=DISTANCES, **attrs):
    columns = {"distance": distance, "semivariance": model(distance), "pairs": 0 * distance + 5000}
    return xr.Dataset({name: ("lag", values) for name, values in columns.items()}, attrs=attrs)


def exact_directions(model, azimuths, dips=None):
    coordinates = {"direction": azimuths} | ({} if dips is None else {"dip": ("direction", dips)})
    data = xr.Dataset({"distance": ("lag", DISTANCES)}, coordinates).assign(pairs=5000)
    turn, rise = np.radians(data.direction), np.radians(data.get("dip", 0))
    axis = [np.sin(turn) * np.cos(rise), np.cos(turn) * np.cos(rise), np.sin(rise)]
    lags = [part * data.distance for part in axis[: 2 + (dips is not None)]]
    return data.assign(semivariance=model(*lags))


def exact_map(model, step=5, half=12):
    lags = step * np.arange(-half, half + 1.0)
    data = xr.Dataset(coords={"lag_y": lags, "lag_x": lags})
    distance = np.hypot(data.lag_y, data.lag_x)
    return data.assign(semivariance=model(data.lag_x, data.lag_y), distance=distance, pairs=5000)


def assert_same_model(fitted, truth, axes, tolerance=1e-5):
    lags = np.random.default_rng(0).uniform(-60, 60, (axes, 300)) * np.geomspace(0.01, 1, 300)
    np.testing.assert_allclose(fitted(*lags), truth(*lags), rtol=tolerance)
