"""Every kind of kriging and simulation in a continuous neighbourhood, against all samples."""

import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr

import xgeostat as xg
from tests.support.comparisons import assert_same, both
from tests.support.samples import as_points, height, zone
from tests.support.seams import PROBLEMS, ROUGH

SILLS = {xg.Nugget(): [[0.1, 0], [0, 0.1]], xg.Exponential(scale=15): [[0.9, 0.6], [0.6, 0.9]]}
JOINT = xg.Coregionalization(["value", "other"], SILLS)


def with_covariates(data):
    # The radar is dry but in one corner, and one class is found only in another.
    radar = np.maximum(20 - np.hypot(data.y - 90, data.x - 90), 0)
    rock = (data.y + data.x < 25) * 2 + (data.y > data.x)
    return data.assign(height=height(data), zone=zone(data), radar=radar, rock=rock)


@pytest.fixture
def survey(random):
    problem = PROBLEMS["uniform, exponential"]
    data = with_covariates(as_points(problem.places, problem.values))
    other = 0.7 * data.value + 0.7 * random.normal(size=len(problem.values))
    return data.assign(error=0.05 + data.x / 500, other=other, low=data.value < -1.2)


@pytest.fixture
def cells():
    return with_covariates(xg.grid(bounds=(0, 0, 100, 100), resolution=4))


def near_and_exact(data, var="value", method="krige", **options):
    run = getattr(data.geo, method)
    options = {"model": ROUGH} | options
    return (run(var, **options, neighbors=each).compute() for each in ("continuous", "all"))


def assert_near(near, exact, distance=0.05, ratio=1.01, linear=True):
    assert np.sqrt(((near.estimate - exact.estimate) ** 2 / exact.variance).mean()) < distance
    assert near.estimate.count() == exact.estimate.count() > 0
    assert not linear or (near.variance >= exact.variance * (1 - 1e-8)).all()
    assert (near.variance / exact.variance).mean() < ratio
    assert not np.array_equal(near.estimate, exact.estimate)


KINDS = {
    "mean": {"mean": 0.2},
    "covariate": {"drift": "height"},
    "classes in the drift": {"drift": [xg.Categorical("zone")]},
    "prior": {"drift": "linear", "mean": xg.GaussianPrior(0, 1)},
    "errors": {"error_variance": "error"},
    "small blocks": {"block": 1},
    "cells": {"block": True},
    "blocks with a drift": {"block": True, "drift": "quadratic"},
    "wide blocks": {"block": 25},
}


@pytest.mark.parametrize("kind", KINDS)
def test_kinds(survey, cells, kind):
    # A wide block's own deviation is small, and each class has only a few samples in a patch.
    limits = (0.15, 1.04) if kind in ("classes in the drift", "wide blocks") else (0.06, 1.01)
    assert_near(*near_and_exact(survey, target=cells, **KINDS[kind]), *limits)


def test_blocks_that_overlap_have_no_seams(survey):
    steps = []
    for count in 300, 3000:
        along = as_points(np.linspace([20, 30], [50, 45], count))
        near, exact = near_and_exact(survey, target=along, block=5)
        steps.append(np.abs(np.diff(both(near) - both(exact))).max(axis=1))
    assert (steps[1] < steps[0] / 5).all()


def test_polygons_small_and_large(survey):
    shapes = [shapely.Point(x, 50).buffer(r) for x, r in [(20, 1), (70, 8), (50, 30), (50, 49)]]
    near, exact = near_and_exact(survey, target=geopandas.GeoDataFrame(geometry=shapes))
    assert (abs(near.estimate - exact.estimate) < 0.3 * np.sqrt(exact.variance)).all()
    # The last holds three quarters of the samples, and is known very well.
    assert (near.variance / exact.variance < [1.05, 1.05, 1.05, 1.1]).all()
    assert (near.variance >= exact.variance).all()


def test_a_polygon_with_more_samples_than_a_patch_takes_gets_them_from_all_over_it(random):
    places = random.uniform(0, 100, (20_000, 2))
    obs, shape = as_points(places, places[:, 0] ** 2 / 1e3), shapely.box(10, 20, 50, 60)
    options = {"model": ROUGH, "neighbors": "continuous", "extras": "weights"}
    result = (
        obs.geo.krige(target=geopandas.GeoDataFrame(geometry=[shape]), **options)
        .compute()
        .squeeze()
    )
    inside = shapely.contains_xy(shape, *places.T)
    assert np.count_nonzero(result.weights[inside]) > 500
    assert result.estimate == pytest.approx((50**3 - 10**3) / 3 / 40 / 1e3, rel=0.01)


def test_the_drift_as_an_extra(survey, cells):
    survey["value"] = survey.value + survey.x / 10
    near, exact = near_and_exact(survey, target=cells, drift="linear", extras="drift")
    assert abs(near.drift - exact.drift).mean() < 0.3


@pytest.mark.parametrize("censored", [None, "low"])
def test_indicators(survey, cells, censored):
    survey["value"] = survey.value.clip(-1.2)
    options = {"indicator": [-1.2, 0, 1], "censored": censored}
    near, exact = near_and_exact(survey, target=cells, **options)
    assert 0 < abs(near.probability - exact.probability).mean() < 0.005


def test_a_fit_with_a_transform(survey, cells):
    survey["value"] = np.exp(survey.value)
    fit = survey.isel(point=slice(200)).geo.fit_likelihood("value", transform="log")
    near, exact = near_and_exact(survey, target=cells, model=fit)
    assert_near(near, exact, linear=False)


def test_a_series_is_its_steps(survey, cells, random):
    values = xr.concat([survey.value, survey.other, survey.value.where(survey.x > 30)], "time")
    series = survey[[]].assign(value=values).assign_coords(time=[0, 1, 2])
    options = {"target": cells, "model": ROUGH, "neighbors": "continuous"}
    whole = series.geo.krige("value", **options).compute()
    for step in range(3):
        alone = series.isel(time=step, drop=True).geo.krige("value", **options)
        np.testing.assert_allclose(both(whole.isel(time=step)), both(alone), atol=1e-10)


@pytest.mark.parametrize("kind", ["metric", "product-sum"])
def test_space_and_time(random, kind):
    space = xg.Nugget(0.05) + xg.Exponential(sill=0.45, range=50)
    model = xg.Metric(ROUGH, time_range=6)
    if kind != "metric":
        model = xg.ProductSum(space, xg.Exponential(sill=0.5, range=6), k=0.5)
    stations = as_points(random.uniform(0, 100, (50, 2))).assign_coords(time=np.arange(16.0))
    obs = stations.geo.simulate(model=model, method="cholesky", seed=1)[0].rename("value")
    target = as_points(random.uniform(0, 100, (20, 2)))
    assert_near(*near_and_exact(obs.compute().to_dataset(), target=target, model=model), 0.08)


@pytest.mark.parametrize("collocated", [False, True])
def test_cokriging(survey, cells, collocated):
    survey["value"] = survey.value.where(survey.x % 1 < 0.3)
    target = cells.assign(other=np.sin(cells.y / 9) * np.cos(cells.x / 9))
    options = {"target": target, "model": JOINT, "collocated": collocated}
    assert_near(*near_and_exact(survey, ["value", "other"], **options))


def test_cokriging_of_a_few_samples_far_from_a_dense_secondary(random):
    places = np.vstack([random.uniform(0, 0.1, (600, 2)), random.uniform(50, 100, (5, 2))])
    obs = as_points(places, np.r_[[np.nan] * 600, random.normal(size=5)])
    obs["other"] = "point", random.normal(0, 0.3, 605)
    target = as_points(random.uniform(0, 0.1, (30, 2)))
    assert_near(*near_and_exact(obs, ["value", "other"], target=target, model=JOINT), 0.15)


def test_cokriging_with_a_drift_where_only_the_secondary_is_sampled(survey, cells):
    survey["value"] = survey.value.where(survey.y < 20)
    options = {"target": cells, "model": JOINT, "drift": "linear"}
    assert_near(*near_and_exact(survey, ["value", "other"], **options), distance=0.5, ratio=1.2)


def test_a_drift_of_many_classes_gets_larger_patches(survey, cells, random):
    survey["use"] = "point", np.arange(1200) % 20
    cells["use"] = ("y", "x"), random.integers(20, size=(25, 25))
    assert_near(*near_and_exact(survey, target=cells, drift=xg.Categorical("use")), 0.4, 1.1)


@pytest.mark.parametrize("drift", ["radar", xg.Categorical("rock")])
def test_a_covariate_that_a_patch_does_not_see_vary_leaves_no_holes(survey, cells, drift):
    """The targets have rain, or a class, far from all the samples that do.

    A few of those stand for the rest, which fixes the coefficient less well than all would.
    """
    cells = cells.assign(radar=cells.radar + cells.x / 20, rock=cells.rock.where(cells.x < 60, 2))
    survey["value"] = survey.value + survey.radar / 4 + 3 * (survey.rock == 2) * (drift != "radar")
    options = {"target": cells, "drift": [drift]}
    assert survey.geo.krige("value", model=ROUGH, **options).estimate.isnull().any()
    assert_near(*near_and_exact(survey, **options), distance=1, ratio=1.7)


def test_the_map_is_continuous_where_the_radar_starts(survey):
    steps = []
    for count in 500, 5000:
        along = as_points(np.linspace([10, 10], [30, 20], count))
        along["radar"] = np.maximum(along.x - 20, 0)
        near, exact = near_and_exact(survey, target=along, drift="radar")
        steps.append(np.abs(np.diff(both(near) - both(exact))).max(axis=1))
    assert (steps[1] < steps[0] / 5).all()


def test_a_patch_on_a_lone_straight_track_is_widened_for_a_linear_drift(random):
    places = np.vstack([np.c_[np.arange(400) / 400, np.zeros(400)], [[300, 500], [-200, 400]]])
    obs, targets = as_points(places, places @ [2, 3]), random.normal([0.5, 0], 0.01, (20, 2))
    options = {"model": ROUGH, "drift": "linear", "neighbors": "continuous"}
    result = obs.geo.krige(target=as_points(targets), **options)
    np.testing.assert_allclose(result.estimate, targets @ [2, 3], atol=1e-6)


@pytest.mark.parametrize("wells", [[[50, 52]], [[50, 70]], [[30, 40], [50, 40], [70, 80]]])
def test_wells_off_a_slanting_transect_determine_a_linear_drift(cells, wells):
    places = np.vstack([np.linspace([0, 0], [100, 100], 1500), wells])
    options = {"target": cells, "model": ROUGH, "drift": "linear", "neighbors": "continuous"}
    result = as_points(places, places @ [2, 3]).geo.krige(**options)
    np.testing.assert_allclose(result.estimate, 3 * cells.y + 2 * cells.x, atol=1e-6)


def test_two_covariates_that_differ_only_in_one_spot_leave_no_holes(survey, cells):
    survey["twin"] = survey.height + 0.3 * (np.hypot(survey.x - 80, survey.y - 30) < 6)
    cells["twin"] = cells.height + 0.01
    assert_near(*near_and_exact(survey, target=cells, drift=["height", "twin"]), 0.2, 1.05)


def test_a_class_that_no_sample_has_is_flagged_as_in_global_kriging(survey, cells):
    cells["rock"] = cells.rock.where(cells.x < 90, 7)
    options = {"target": cells, "drift": [xg.Categorical("rock")], "diagnostics": True}
    near, exact = near_and_exact(survey, **options)
    xr.testing.assert_equal(near.status, exact.status)
    assert near.status.any()


@pytest.mark.parametrize(
    "options", [{}, {"folds": 5, "seed": 1}, {"drift": "height"}, {"error_variance": "error"}]
)
def test_cross_validation(survey, options):
    assert_near(*near_and_exact(survey, method="cross_validate", **options))


def test_cross_validation_of_a_cokriging(survey):
    assert_near(*near_and_exact(survey, ["value", "other"], "cross_validate", model=JOINT))


def test_a_sample_that_is_left_out_does_not_enter_its_estimate(survey):
    options = {"model": ROUGH, "neighbors": "continuous"}
    spiked = survey.assign(value=survey.value + 1e3 * (np.arange(1200) == 77))
    first, second = (each.geo.cross_validate("value", **options) for each in (survey, spiked))
    assert second.estimate[77] == pytest.approx(float(first.estimate[77]), abs=1e-9)
    assert abs(second.estimate - first.estimate).max() > 100


@pytest.mark.parametrize("method", ["turning_bands", "cholesky", "sequential_gaussian"])
def test_realizations_meet_the_data_and_are_near_those_of_all_samples(survey, method):
    target = as_points([*PROBLEMS["uniform, exponential"].places[:50], [3.3, 4.4], [50, 50]])
    options = {"target": target, "model": ROUGH, "realizations": 200, "seed": 1, "method": method}
    fields = survey.geo.simulate("value", **options, neighbors="continuous").compute()
    np.testing.assert_array_equal(fields[0, :50], survey.value[:50])
    exact = survey.geo.krige("value", target=target, model=ROUGH, neighbors="all")
    scores = (fields[:, 50:] - exact.estimate[50:]) / np.sqrt(exact.variance[50:])
    np.testing.assert_allclose([scores.mean(), scores.std()], [0, 1], atol=0.15)


def test_realizations_do_not_depend_on_chunks(survey, cells):
    options = {"target": cells, "model": ROUGH, "seed": 1, "neighbors": "continuous"}
    assert_same(*(survey.geo.simulate("value", **options, chunks=size) for size in (7, None)))


def test_realizations_in_a_round_hole_have_the_texture_of_the_model():
    grid, model = xg.grid(bounds=(0, 0, 110, 110), resolution=1), xg.Exponential(range=180)
    hole = np.hypot(grid.y - 55, grid.x - 55) < 30
    raster = grid.geo.simulate(model=model, seed=1)[0].where(~hole).compute()

    def texture(neighbors):
        fields = raster.geo.simulate(model=model, realizations=10, seed=2, neighbors=neighbors)
        inside = fields.compute().where(hole)
        return np.mean([(inside.diff(dim) ** 2).mean() / 2 for dim in "xy"]) / model(1.0)

    assert texture("continuous") == pytest.approx(1, abs=0.05)
    assert texture(32) > 1.2


def test_sequential_indicator_simulation_has_no_patches(survey, cells):
    with pytest.raises(xg.OptionError, match="no patches to blend"):
        survey.geo.simulate(
            "rock", target=cells, model=ROUGH, method="sequential_indicator", neighbors="continuous"
        )
