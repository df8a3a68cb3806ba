"""Inverse distance weighting against its formula."""

import numpy as np
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.support.samples import as_points, layout, places_of

SQUARE = xg.InverseDistance()


def by_formula(data, targets, power=2, count=32):
    distances = scipy.spatial.distance.cdist(targets, places_of(data))
    nearest = distances <= np.sort(distances)[:, :count][:, -1:]
    weights = nearest * distances**-power
    return weights @ data.value.values / weights.sum(axis=1)


@pytest.mark.parametrize(("power", "neighbors"), [(2, 32), (0.5, 5), (3, "all"), (30, 12)])
@pytest.mark.parametrize("name", ["uniform", "clustered", "line", "drill holes"])
def test_the_formula(name, power, neighbors, random):
    places = layout(name, random, 180)
    data = as_points(places, random.normal(size=len(places)))
    targets = random.uniform(0, 100, (70, places.shape[1]))
    model = xg.InverseDistance(power)
    result = data.geo.krige(target=as_points(targets), model=model, neighbors=neighbors)
    assert list(result) == ["estimate"]
    assert result.inverse_distance_power == power
    count = None if neighbors == "all" else neighbors
    assert_allclose(result.estimate, by_formula(data, targets, power, count), atol=1e-12)


@pytest.mark.parametrize("neighbors", [8, xg.ContinuousNeighborhood(max_points=32)])
def test_samples_are_honoured_and_bound_the_map(obs, grid, neighbors):
    options = {"model": SQUARE, "neighbors": neighbors}
    assert_allclose(obs.geo.krige(target=obs, **options).estimate, obs.value)
    estimate = obs.geo.krige(target=grid, **options).estimate.compute()
    assert obs.value.min() <= estimate.min() < estimate.max() <= obs.value.max()


def test_blocks_and_their_weights(obs):
    options = {"block": 8, "discretization": 2, "neighbors": "all", "extras": "weights"}
    result = obs.geo.krige(target=as_points([[50, 50], [20, 70]]), model=SQUARE, **options)
    corners = np.array([[-2, -2], [-2, 2], [2, -2], [2, 2]])
    expected = [by_formula(obs, corners + at, count=None).mean() for at in ([50, 50], [20, 70])]
    assert_allclose([result.estimate, obs.value.values @ result.weights.values], [expected] * 2)


def test_series_and_indicators(obs, grid):
    plain = obs.geo.krige(target=grid, model=SQUARE).estimate
    series = xr.concat([obs.value, 2 * obs.value + 1], "time").assign_coords(time=[0, 1])
    assert_allclose(series.geo.krige(target=grid, model=SQUARE).estimate, [plain, 2 * plain + 1])
    chance = obs.geo.krige(target=grid, model=SQUARE, indicator=[0]).probability[0]
    assert_allclose(chance, (1.0 * (obs.value <= 0)).geo.krige(target=grid, model=SQUARE).estimate)


def test_cross_validation_is_that_of_gstat():
    """gstat's krige.cv(zinc ~ 1, meuse, set = list(idp = 2)) has this RMSE."""
    check = xg.datasets.meuse().geo.cross_validate("zinc", model=SQUARE, neighbors="all")
    assert check.rmse == pytest.approx(278.2734, abs=1e-4)
    assert list(check) == ["estimate", "observed", "residual"]
    assert "coverage" not in check.attrs
    assert check.crps == check.mae == pytest.approx(abs(check.residual).mean())


def test_logarithms_are_simply_inverted():
    obs = xg.datasets.meuse()
    logs = obs.geo.boxcox("zinc", lmbda=0).geo.cross_validate("zinc", model=SQUARE)
    check = logs.geo.back_transform()
    assert_allclose([check.estimate, check.observed], [np.exp(logs.estimate), obs.zinc])
    assert check.mae == pytest.approx(abs(obs.zinc - check.estimate).mean())


def test_what_needs_a_variogram_is_refused(obs, grid):
    for call in (
        lambda: obs.geo.simulate(target=grid, model=SQUARE),
        lambda: obs.geo.krige(target=grid, model=SQUARE, drift="linear"),
        lambda: obs.geo.cross_validate(model=SQUARE, error_variance=0.1),
    ):
        with pytest.raises(xg.OptionError, match="has no variogram"):
            call()
    with pytest.raises(xg.OptionError, match="power must be positive"):
        xg.InverseDistance(0)
