"""Targets with no sample within the search radius."""

import numpy as np
import pytest

import xgeostat as xg
from tests.robustness.methods import (
    ALL,
    GAUSSIAN,
    KRIGING,
    each,
    survey,
)


@each(KRIGING, GAUSSIAN, but=["sequential_gaussian"])
def test_no_sample_within_the_radius_gives_nan(method):
    data = survey()
    near = xg.Neighborhood(radius=4.1, isotropic=True)
    result = method(
        data, neighbors=near, **{"drift": None} if method.name in ("universal", "external") else {}
    )
    distance = np.hypot(result.y - data.y, result.x - data.x).min("point")
    for name in result:
        assert (result[name].isnull() == (distance > 4.1)).all(), name


def test_a_sample_with_none_within_the_radius_is_not_validated():
    data = survey()
    with pytest.warns(xg.GeostatWarning, match="be kriged"):
        result = ALL["cross_validate"](data, neighbors=xg.Neighborhood(radius=6.5))
    x, y = data.x.values, data.y.values
    nearest = np.sort(np.hypot(x - x[:, None], y - y[:, None]))[:, 1]
    assert (result.residual.isnull() == (nearest > 6.5)).all()
