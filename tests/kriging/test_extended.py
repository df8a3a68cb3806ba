"""Kriging and simulation in a space that covariates extend, against dense solves."""

import numpy as np
import pytest
import xarray as xr

import xgeostat as xg
from tests.oracles import extended as oracle
from xgeostat.kriging import halo_kriging

SCALES = {"height": 300, "slope": 40}
LENGTHS = {"x": 30, "y": 30} | SCALES
MODEL = xg.Extended(xg.Nugget(0.05) + xg.Exponential(scale=30), SCALES)
UNIT = xg.Extended(xg.Exponential(scale=30), SCALES)
GAMMA = oracle.exponential(LENGTHS, nugget=0.05)
OBS, TARGETS = oracle.terrain(120, 0, LENGTHS), oracle.terrain(21, 1)


def krige(obs=OBS, target=TARGETS, **options):
    return obs.geo.krige("value", target=target, **{"model": MODEL} | options)


def assert_matches(result, expected):
    np.testing.assert_allclose([result.estimate, result.variance], expected, atol=1e-8)


def cells():
    grid = OBS.geo.grid(resolution=5)
    height = 800 + 200 * np.sin(grid.x / 9) * np.cos(grid.y / 7)
    return grid.assign(height=height, slope=(grid.x + 2 * grid.y) % 30)


@pytest.mark.parametrize("count", [20, 120])
@pytest.mark.parametrize("terms", [(), ("x", "y", "height", "noise")])
def test_it_is_the_dense_solve(count, terms):
    drift = ["linear", *terms[2:]] if terms else None
    result = krige(neighbors=count, drift=drift, error_variance=0.1)
    assert_matches(result, oracle.krige(GAMMA, OBS, TARGETS, count, terms, 0.1))
    plain = krige(neighbors=count, drift=drift, error_variance=0.1, model=MODEL.spatial)
    assert abs(plain.estimate - result.estimate).max() > 0.3


def nested(one, other):
    short = oracle.distance(one, other, {"x": 10, "y": 5} | SCALES)
    return 0.5 * (1 - np.exp(-(short**2))) + GAMMA(one, other)


def power(one, other):
    return 0.1 * oracle.distance(one, other, {"x": 1, "y": 1, "height": 9, "slope": 2}) ** 1.3


def spherical(one, other):
    h = oracle.distance(one, other, {"x": 25, "y": 25, "height": 400}).clip(max=1)
    return 1.5 * h - 0.5 * h**3


@pytest.mark.parametrize("count", [20, 120])
@pytest.mark.parametrize(
    ("spatial", "scales", "gamma"),
    [
        (MODEL.spatial + xg.Gaussian(0.5, scale=(10, 5), azimuth=90), SCALES, nested),
        (xg.Power(0.1, exponent=1.3), {"height": 9, "slope": 2}, power),
        (xg.Spherical(range=25), {"height": 400, "unread": np.inf}, spherical),
    ],
)
def test_other_families(spatial, scales, gamma, count):
    result = krige(model=xg.Extended(spatial, scales), neighbors=count)
    assert_matches(result, oracle.krige(gamma, OBS, TARGETS, count))


def test_a_continuous_neighbourhood_is_close_to_all_samples():
    obs = oracle.terrain(500, 2, LENGTHS)
    found, whole = (krige(obs, neighbors=each).estimate for each in ("continuous", "all"))
    plain = krige(obs, neighbors="all", model=MODEL.spatial).estimate
    assert 0 < (found - whole).std() < (plain - whole).std() / 8


@pytest.mark.parametrize("count", [20, 120])
def test_a_target_at_a_sample_is_that_sample_only_with_its_covariates(count):
    target = OBS.isel(point=slice(9))
    assert (krige(target=target, neighbors=count).estimate == target.value).all()
    above = target.assign(height=target.height + 100)
    result = krige(target=above, neighbors=count)
    assert_matches(result, oracle.krige(GAMMA, OBS, above, count))
    assert (result.variance > 0.1).all()


@pytest.mark.parametrize("neighbors", [60, "all"])
def test_a_block_is_the_mean_of_points_with_its_covariates(neighbors):
    obs = OBS.isel(point=slice(60)) if neighbors == 60 else OBS
    found = krige(obs, neighbors=neighbors, block=8, discretization=2).estimate
    corners = [(dx, dy) for dx in (-2, 2) for dy in (-2, 2)]
    moved = (TARGETS.assign_coords(x=TARGETS.x + dx, y=TARGETS.y + dy) for dx, dy in corners)
    expected = np.mean([oracle.krige(GAMMA, obs, each, 120)[0] for each in moved], axis=0)
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("count", [20, 120])
def test_cross_validation(count):
    found = OBS.geo.cross_validate("value", model=MODEL, neighbors=count)
    for row in range(4):
        others, target = OBS.drop_isel(point=row), OBS.isel(point=[row])
        assert_matches(found.isel(point=[row]), oracle.krige(GAMMA, others, target, count))
    plain = OBS.geo.cross_validate("value", model=MODEL.spatial, neighbors=count)
    assert found.rmse < 0.9 * plain.rmse


def test_each_indicator_may_have_its_own_axes():
    models = [MODEL, xg.Extended(MODEL.spatial, {"noise": 2})]
    found = krige(indicator=[-1, 1], model=models, extras="indicator_variance", neighbors=20)
    gammas = GAMMA, oracle.exponential({"x": 30, "y": 30, "noise": 2}, nugget=0.05)
    expected = [oracle.krige(gamma, OBS, TARGETS, 20)[1] for gamma in gammas]
    np.testing.assert_allclose(found.indicator_variance, expected, atol=1e-8)
    assert list(found.geo.model.values()) == models


def test_a_series_whose_covariate_changes():
    def by_step(data, **steps):
        later = {name: xr.concat([data[name], step], "time") for name, step in steps.items()}
        return data.assign(later).assign_coords(time=[0, 1])

    series = by_step(OBS, value=-OBS.value, slope=30 * OBS.noise)
    target = by_step(TARGETS, slope=30 * TARGETS.noise)
    found = krige(series, target, neighbors=20).compute()
    for step in 0, 1:
        expected = oracle.krige(GAMMA, series.isel(time=step), target.isel(time=step), 20)
        assert_matches(found.isel(time=step), expected)


def test_a_local_anisotropy_that_is_constant_is_the_models_own():
    spatial = xg.Nugget(0.05) + xg.Exponential(scale=(30, 10), azimuth=40)
    model, local = xg.Extended(spatial, SCALES), xg.LocalAnisotropy(azimuth=40)
    options = {"model": model, "neighbors": 20, "drift": "linear"}
    xr.testing.assert_allclose(krige(anisotropy=local, **options), krige(**options), atol=1e-7)


def test_a_grid_is_lazy(no_compute):
    result = krige(target=cells().chunk(8))
    assert result.estimate.chunks is not None
    assert result.geo.model == MODEL


def test_chunks_and_halos_change_nothing(monkeypatch):
    grid = cells()
    grid["height"] = grid.height.where(grid.x > 10)
    whole = krige(target=grid, chunks=None, diagnostics=True)
    assert (whole.estimate.isnull() == grid.height.isnull()).all()
    points = grid.stack(point=["y", "x"]).reset_index("point").dropna("point")
    some = points.isel(point=slice(None, None, 30))
    found = whole.sel(x=some.x, y=some.y)
    assert_matches(found, oracle.krige(GAMMA, OBS, some, 32))
    monkeypatch.setattr(halo_kriging, "MANY_SAMPLES", 10)
    xr.testing.assert_allclose(krige(target=grid, chunks=6, diagnostics=True).compute(), whole)


def test_a_covariate_that_the_data_lacks_is_read_from_the_target():
    grid = cells()
    read = OBS.assign(height=grid.height.sel(x=OBS.x, y=OBS.y, method="nearest").variable)
    centred = read.assign_coords(grid.height.sel(x=OBS.x, y=OBS.y, method="nearest").coords)
    centred = centred.isel(point=np.unique(centred.x * 1000 + centred.y, return_index=True)[1])
    found, expected = (krige(obs, grid) for obs in (centred.drop_vars("height"), centred))
    xr.testing.assert_allclose(found, expected)


def test_samples_that_covariates_set_apart_need_no_regularization():
    close = xr.concat([OBS, OBS.assign_coords(x=OBS.x + 1e-9)], "point")
    smooth = xg.Extended(xg.Gaussian(scale=3), SCALES)
    with pytest.warns(xg.GeostatWarning, match="too smooth"):
        krige(close, model=smooth)
    apart = close.assign(slope=close.slope + 100 * (np.arange(240) >= 120))
    assert "added_nugget" not in krige(apart, model=smooth).attrs


@pytest.mark.parametrize("method", ["cholesky", "sequential_gaussian"])
def test_unconditional_fields_have_the_covariances(method):
    target = TARGETS.assign(height=TARGETS.height.where(np.arange(21) > 0))
    options = {"model": MODEL, "method": method, "realizations": 1500, "seed": 1}
    fields = target[["height", "slope"]].geo.simulate(**options).values
    assert np.isnan(fields[:, 0]).all()
    rest = target.isel(point=slice(1, None))
    expected = 1.05 - GAMMA(rest, rest)
    ignored = 1.05 - oracle.exponential({"x": 30, "y": 30}, nugget=0.05)(rest, rest)
    assert abs(np.cov(fields[:, 1:].T) - expected).max() < 0.15 < abs(ignored - expected).max() / 2


@pytest.mark.parametrize("method", ["cholesky", "sequential_gaussian"])
def test_conditional_fields_scatter_as_kriging_says(method):
    on_samples = OBS.drop_vars("value").isel(point=slice(6))
    above = on_samples.assign(height=on_samples.height + np.repeat([0, 200], 3))
    target = xr.concat([above, TARGETS], "point")
    options = {"model": MODEL, "neighbors": "all", "realizations": 600, "seed": 1}
    fields = OBS.geo.simulate("value", target=target, method=method, **options).values
    estimates, variances = oracle.krige(GAMMA, OBS, target, 120)
    assert (fields[:, :3] == OBS.value.values[:3]).all()
    assert fields.mean(axis=0) == pytest.approx(estimates, abs=0.13)
    assert fields.var(axis=0)[3:] == pytest.approx(variances[3:], rel=0.25)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: krige(model=xg.Extended(xg.Spherical(range=30), SCALES)), "up to 3 axes"),
        (lambda: krige(model=xg.Extended(MODEL.spatial, {"hight": 1})), "'height'"),
        (lambda: krige(target=TARGETS.drop_vars("slope")), "'slope'"),
        (lambda: krige(OBS.assign(slope=OBS.slope.astype(int).astype(str) + "a")), "classes"),
        (lambda: krige(cells().rename(slope="value").assign(slope=1), support="cells"), "support"),
        (lambda: OBS.geo.krige(["value", "noise"], target=TARGETS, model=MODEL), "Coregion"),
        (lambda: OBS.geo.simulate("value", target=TARGETS, model=MODEL), "sequential_gaussian"),
        (lambda: OBS.geo.variogram("value").geo.fit(MODEL), "further axes"),
        (lambda: OBS.geo.fit_bayes("value", model=MODEL), "further axes"),
        (lambda: OBS.value.geo.nscore(ties="gibbs", model=UNIT), "as an axis"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(xg.GeostatError, match=message):
        call()
