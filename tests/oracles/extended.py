"""Covariances and kriging in an extended space, from the formulas of the families."""

import numpy as np
import xarray as xr


def lags(one, other, name):
    return one[name].values[:, None] - other[name].values


def distance(one, other, lengths):
    """Return the distances in scales, given a length for each axis and covariate by name."""
    return np.sqrt(sum((lags(one, other, name) / each) ** 2 for name, each in lengths.items()))


def exponential(lengths, sill=1.0, nugget=0.0):
    """Return the semivariances of two sets of points, as a function of those."""

    def gamma(one, other):
        apart = distance(one, other, {"x": 1, "y": 1}) > 0
        return nugget * apart + sill * (1 - np.exp(-distance(one, other, lengths)))

    return gamma


def krige(gamma, obs, targets, count, terms=(), errors=0.0):
    """Return estimates and variances from the nearest samples in space, with a constant drift."""
    found = []
    for number, row in enumerate(distance(targets, obs, {"x": 1, "y": 1}).argsort(axis=1)):
        near, target = obs.isel(point=row[:count]), targets.isel(point=[number])
        design, wanted = (
            np.column_stack([np.ones(each.sizes["point"]), *(each[name] for name in terms)])
            for each in (near, target)
        )
        among = gamma(near, near) - errors * np.eye(len(design))
        matrix = np.block([[among, design], [design.T, np.zeros((design.shape[1],) * 2)]])
        weights = np.linalg.solve(matrix, right := np.r_[gamma(near, target)[:, 0], wanted[0]])
        found.append([weights[: len(design)] @ near.value.values, weights @ right])
    return np.transpose(found)


def terrain(count, seed, lengths=None, nugget=0.05):
    """Return points with rough covariates, and a field with a sill of 1 in the extended space."""
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, 100, (2, count))
    columns = {
        "height": 800 + 200 * np.sin(x / 9) * np.cos(y / 7) + random.normal(0, 80, count),
        "slope": random.uniform(0, 30, count),
        "noise": random.normal(size=count),
    }
    located = {"x": ("point", x), "y": ("point", y)}
    data = xr.Dataset({name: ("point", each) for name, each in columns.items()}, located)
    if lengths is None:
        return data
    matrix = 1 + nugget - exponential(lengths, 1, nugget)(data, data)
    return data.assign(value=("point", np.linalg.cholesky(matrix) @ random.normal(size=count)))
