"""Bringing results into the shapes that the oracles give, and comparing them."""

import numpy as np
import xarray as xr


def both(result):
    """Return a result in the shape that `oracles.krige` gives."""
    result = result[["estimate", "variance"]].compute()
    return np.array([result.estimate.values.ravel(), result.variance.values.ravel()])


def rows_of(result):
    """Return a variogram in the shape that `oracles.binned_variogram` gives."""
    return np.array([result.pairs, result.distance, result.semivariance])


def assert_same(first, second, tolerance=1e-10):
    # Left lazy, a result would be computed again for each of its variables.
    xr.testing.assert_allclose(first.compute(), second.compute(), rtol=0, atol=tolerance)


def assert_like_steps(result, expected, tolerance=1e-9):
    expected = expected.compute()
    found = result.sel(time=expected.time).compute()
    for name in expected.data_vars:
        own = found[name].transpose(*expected[name].dims)
        np.testing.assert_allclose(
            own, expected[name], rtol=tolerance, atol=tolerance, err_msg=name
        )
