"""`autokrige` beside `krige` and gstat: on real problems, on Gaussian fields, and by the clock."""

import functools
import os
import time
import warnings
from pathlib import Path

import numpy as np
import scipy
import xarray as xr

import xgeostat as xg
from tests.benchmarks.accuracy import Case, simulated
from tests.support.fields import waves
from tests.support.samples import as_points

#: The second is 0.05, and the last but one 0.95.
LEVELS = (np.arange(30) + 0.5) / 30
NEAREST = {"model": xg.InverseDistance(), "neighbors": 12}
GAUSSIAN = [
    xg.Nugget(0.1) + xg.Exponential(0.9, range=30),
    xg.Nugget(0.4) + xg.Spherical(0.6, range=25),
    xg.Nugget(0.01) + xg.Matern(range=35, nu=2.5),
    xg.Nugget(0.05) + xg.Spherical(range=(50, 15), azimuth=30),
]

quietly = functools.partial(warnings.catch_warnings, action="ignore", category=xg.GeostatWarning)


def real_problems():
    """Yield the name and the file of each problem in the folder `maps` beside the test data."""
    if "XGEOSTAT_TEST_DATA" in os.environ:
        for path in sorted(Path(os.environ["XGEOSTAT_TEST_DATA"]).parent.glob("maps/*.nc")):
            yield path.stem, xr.load_dataset(path)


def as_case(problem):
    """Split a problem by its flag `train`. Its other variables beside `value` are covariates."""
    table = problem.to_dataframe().reset_index().dropna()
    given, hidden = table[table.train], table[~table.train]
    axes, names = [axis for axis in "xyz" if axis in table], set(problem) - {"value", "train"}
    columns = (part[key].to_numpy(float) for part in (given, hidden) for key in (axes, "value"))
    return Case(*columns, {name: (given[name].values, hidden[name].values) for name in names})


def by_default(case):
    """Return the estimates and the quantiles of `krige` with its defaults."""
    data, target = case.as_data()
    with quietly():
        result = data.geo.krige("value", target=target, drift=[*case.covariates] or None)
    spreads = np.sqrt(result.variance.values) * scipy.special.ndtri(LEVELS)[:, None]
    return result.estimate.values, result.estimate.values + spreads


def automatically(case):
    data, target = case.as_data()
    options = {"covariates": [*case.covariates] or None, "quantiles": LEVELS}
    with quietly():
        result = data.geo.autokrige("value", target=target, **options)
    return result.estimate.values, result["quantiles"].values


def by_inverse_distance(case):
    data, target = case.as_data()
    with quietly():
        return data.geo.krige("value", target=target, **NEAREST).estimate.values


def crps(case, quantiles):
    excess = quantiles - case.truth
    return 2 * np.mean(((excess > 0) - LEVELS[:, None]) * excess)


def covered(case, quantiles):
    return (quantiles[1] <= case.truth) & (case.truth <= quantiles[-2])


def by_roughness(case, flags):
    """Return the mean of some flags over all targets, the calmest fifth, and the roughest."""
    with quietly():
        check = as_points(case.places, case.values).geo.cross_validate(**NEAREST)
    nearest = scipy.spatial.KDTree(case.places).query(case.targets, 12)[1]
    order = np.argsort((check.residual.values[nearest] ** 2).mean(axis=1), kind="stable")
    calm, *_, rough = np.array_split(flags[order], 5)
    return flags.mean(), calm.mean(), rough.mean()


def on_gaussian_fields(count, draws):
    """Return the CRPS of `autokrige` over that of `krige`, and the coverage of its intervals."""
    found = []
    for draw in range(draws):
        for number, model in enumerate(GAUSSIAN):
            # Every other field is positive, so that transforms are tried on it.
            field = simulated(model, count, transform=lambda z, _, mean=5 * (draw % 2): z + mean)
            case = field(np.random.default_rng([count, draw, number]))
            plain, automatic = by_default(case)[1], automatically(case)[1]
            found.append(
                (crps(case, automatic) / crps(case, plain), covered(case, automatic).mean())
            )
    return np.mean(found, axis=0)


def time_fit(count):
    """Return the seconds of one fit to a skewed field, after a small one has loaded the kernels."""
    random = np.random.default_rng(0)
    field, coarse = waves(random, 5), np.indices((201, 201)).reshape(2, -1).T / 2
    surface, places = field(coarse).reshape(201, 201), random.uniform(0, 100, (count, 2))
    values = scipy.ndimage.map_coordinates(surface, 2 * places.T) + random.normal(0, 0.1, count)
    data = as_points(places, np.exp(values))
    with quietly():
        data.isel(point=slice(50)).geo.autofit()
    start = time.perf_counter()
    data.geo.autofit()
    return time.perf_counter() - start


def time_raster(problem):
    """Return the seconds from the call to the map with its gaps filled."""
    start = time.perf_counter()
    problem.value.where(problem.train).geo.autokrige().compute()
    return time.perf_counter() - start
