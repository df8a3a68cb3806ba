"""Statistics of realizations in plain NumPy, and the grids that they are taken on."""

import math

import numpy as np
import scipy
import xarray as xr

#: By the number of axes: the cells, and lags in cells along at least four directions.
SHAPES = {1: (1200,), 2: (48, 40), 3: (15, 14, 13)}
STEPS = (3, 3.5, 2.5)
_DIRECTIONS = {
    1: [(1,), (3,)],
    2: [(1, 0), (0, 1), (1, 1), (1, -1), (2, 1)],
    3: [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, -1, 1)],
}
LAGS = {axes: np.vstack([np.multiply(d, k) for k in (1, 2, 4)]) for axes, d in _DIRECTIONS.items()}


def lattice(axes, shape=None):
    """Return a grid whose arrays are indexed by x, y and z in that order."""
    sizes = dict(zip("xyz", shape or SHAPES[axes], strict=False))
    cells = {name: np.arange(sizes[name]) * step for name, step in zip(sizes, STEPS, strict=False)}
    return xr.Dataset(coords=cells)


def by_xyz(fields):
    return fields.transpose("realization", *(name for name in "xyz" if name in fields.dims)).values


def mean_squares(fields, lag, order=1):
    """Return half of each field's mean squared difference of some order at a lag in cells."""
    ahead = [slice(max(step, 0), min(step, 0) or None) for step in lag]
    behind = [slice(max(-step, 0), min(-step, 0) or None) for step in lag]
    for _ in range(order):
        fields = fields[:, *ahead].astype(float) - fields[:, *behind]
    return np.nanmean((fields**2).reshape(len(fields), -1), axis=1) / 2


def expected_square(model, vector, order=1):
    weights = np.array([(-1) ** k * math.comb(order, k) for k in range(order + 1)])
    apart = np.subtract.outer(range(order + 1), range(order + 1))
    return -weights @ model(*(apart * component for component in vector)) @ weights / 2


def misfit(fields, model, *, bias, stretch=1.0, order=1, lags=None):
    """Return the largest error of the mean variogram, over what is allowed at its lag.

    That is 4 standard errors of the mean, plus the share `bias`. To `stretch` the model multiplies
    its ranges.
    """
    axes, errors = fields.ndim - 1, []
    for lag in LAGS[axes] if lags is None else lags:
        found = mean_squares(fields, lag, order)
        expected = expected_square(model, np.multiply(lag, STEPS[:axes]) / stretch, order)
        allowed = 4 * found.std() / math.sqrt(len(found)) + bias * expected
        errors.append(abs(found.mean() - expected) / allowed)
    return max(errors)


def assert_variogram(fields, model, **options):
    """Hold fields to a model, by a check that the same model with ranges 20 % off would fail."""
    true, *wrong = (misfit(fields, model, stretch=factor, **options) for factor in (1, 0.8, 1.2))
    assert true <= 1 < min(wrong), (true, wrong)


def assert_mean(draws, expected, bias=0.0):
    """Hold the mean over the first axis to 4.5 standard errors, plus `bias`."""
    allowed = 4.5 * np.std(draws, axis=0) / math.sqrt(len(draws)) + bias + 1e-9
    assert (np.abs(np.mean(draws, axis=0) - expected) <= allowed).all()


def texture_score(field):
    """Return the largest correlation of cell-to-cell differences from 30 to 100 cells apart."""
    lags = np.arange(-100, 101)
    distant, scores = np.hypot(lags, lags[:, None]) >= 30, []
    for steps in np.diff(field, axis=0), np.diff(field, axis=1):
        steps = steps - steps.mean()
        products = scipy.signal.correlate(steps, steps)[
            np.ix_(*(lags + n - 1 for n in steps.shape))
        ]
        scores.append(np.abs(products[distant]).max() / products[100, 100])
    return max(scores)
