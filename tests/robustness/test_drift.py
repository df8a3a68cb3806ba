"""Drifts that the samples do not determine, and drifts that explain nearly everything."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.robustness.methods import (
    GAUSSIAN,
    KRIGING,
    LIKELIHOODS,
    VALIDATION,
    any_fit,
    cells,
    each,
    elevation,
    survey,
)
from tests.support.models import MODEL


def on_a_line():
    """Return samples along y = 40, whose covariate is that of the cells there."""
    data = survey().isel(point=slice(16))
    return data.assign_coords(x=("point", 5.0 * np.arange(1, 17)), y=0 * data.y + 40)


@each("global", "block", "indicator", "series", GAUSSIAN)
@pytest.mark.parametrize("drift", ["linear", "north"])
def test_a_drift_that_the_samples_do_not_span_gives_nan(method, drift):
    data, target = (own.assign(north=own.y + 0 * own.x) for own in (on_a_line(), cells()))
    options = {"diagnostics": True} if method.name in KRIGING else {}
    result = method(data, target=target, drift=drift, **options)
    assert (result.estimate.notnull() == (result.y == 40)).all()
    if options:
        assert (result.status == 5 * (result.y != 40)).all()


@each("moving", "block", "indicator", "series", GAUSSIAN)
def test_two_neighbors_do_not_determine_a_linear_drift(method):
    target = cells().assign_coords(x=cells().x + np.pi / 10, y=cells().y + np.e / 10)
    with pytest.warns(xg.GeostatWarning, match="drift"):
        result = method(survey(), target=target, drift="linear", neighbors=2)
    assert result.estimate.isnull().all()


@each(LIKELIHOODS)
def test_a_likelihood_names_the_drift_that_samples_on_a_line_lack(method):
    with pytest.raises(xg.DataError, match="follows from"):
        method(on_a_line(), drift="linear")


@each("moving", "global", "block", "series", "space_time", VALIDATION)
@pytest.mark.parametrize("model", [MODEL, None])
def test_values_of_twice_the_elevation_give_twice_the_elevation(method, model):
    data = survey()
    result = method(data.assign(value=2 * data.height), drift="height", model=model)
    assert_allclose(result.estimate, 2 * elevation(result), rtol=1e-9)


@each(GAUSSIAN)
def test_values_of_twice_the_elevation_leave_nothing_to_simulate(method):
    data = survey()
    result = method(data.assign(value=2 * data.height), drift="height", model=None)
    assert abs(result.estimate - 2 * elevation(result)).values.max() < 1e-6


@pytest.mark.quick_cases("None-*")
@any_fit
@each("block", "series", GAUSSIAN, "cross_validate")
@pytest.mark.parametrize("model", [None, "spherical"])
def test_a_model_for_a_drift_is_fitted_to_the_residuals(method, model):
    data = survey()
    steep = data.assign(value=data.value + 3 * data.x)
    found, expected = (method(own, drift="linear", model=model) for own in (steep, data))
    assert abs(found.estimate - 3 * found.x - expected.estimate).values.max() < 0.01
    assert_allclose(found.get("variance", 0), expected.get("variance", 0), atol=0.01)
