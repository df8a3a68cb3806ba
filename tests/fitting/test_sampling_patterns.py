"""Automatic fits under the sampling patterns that mislead a likelihood or a variogram."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.support.fields import rmse, survey_lines, waves, wells
from tests.support.samples import as_points
from xgeostat.fitting.buffered_search import BufferedSearch
from xgeostat.fitting.holdouts import hold_out_at_gaps
from xgeostat.fitting.model_selection import fullest_steps, warning_if_beaten
from xgeostat.fitting.population import Population
from xgeostat.kernels.search.tree import curve_order

NEAREST = {"model": xg.InverseDistance(), "neighbors": 12}


def population(places, values, degree=0):
    order = curve_order(np.pad(places.T, [(0, 3 - places.shape[1]), (0, 0)]))
    places, values = places[order], values[order]
    return Population(places, values, 0 * values, oracles.monomials(places, degree))


def chosen(data, var="value"):
    return data.geo.krige(var, target=data.isel(point=[0])).geo.model


@pytest.mark.parametrize("degree", [None, 0])
def test_held_out_samples_are_kriged_as_a_dense_solve_would(degree, random):
    model, places = xg.Nugget(0.1) + xg.Exponential(range=(40, 15)), random.uniform(0, 99, (90, 2))
    samples = population(places, oracles.gaussian_field(model, places, random), degree)
    holdouts = hold_out_at_gaps(samples, None, 30).scored
    found = holdouts.krige(model)
    for number, (held, rows) in enumerate(zip(holdouts.held, holdouts.neighbors, strict=True)):
        assert held not in rows
        assert rows.min() >= 0
        known, target = samples.coordinates[rows], samples.coordinates[held]
        weights, variance = oracles.solve(model, known, target, degree=degree)[:2]
        error = samples.values[held] - weights @ samples.values[rows]
        assert_allclose([found.errors[number], found.variances[number]], [error, variance])


def test_very_many_samples_are_thinned_evenly(monkeypatch, random):
    monkeypatch.setattr("xgeostat.fitting.model_selection._MOST_SAMPLES", 500)
    kept = fullest_steps(population(random.uniform(0, 9, (4000, 2)), random.random(4000)))
    assert 400 < len(kept) <= 500
    assert np.histogram2d(*kept.coordinates.T, bins=3)[0].min() > 40


def test_a_buffer_runs_along_a_track():
    places = population(survey_lines(10, 1), np.zeros(11 * 101)).coordinates
    search, held = BufferedSearch(places, slice(0, len(places))), np.arange(0, len(places), 7)
    for tracks in True, False:
        lags = places[search.beyond(held, np.full(len(held), 6.0), 8, tracks)] - places[held, None]
        assert np.linalg.norm(lags, axis=2).min() > 6
        assert (lags[..., 0] == 0).any() != tracks


def test_tie_lines_that_read_higher_do_not_stripe_the_map(random):
    field, lines = waves(random, 15), survey_lines(10, 1)
    ties = np.c_[np.tile(np.arange(0.5, 100), 2), np.repeat([25.3, 75.3], 100)]
    data = as_points(np.r_[lines, ties], np.r_[field(lines), field(ties) + 0.15])
    target = as_points(places := random.uniform(0, 100, (800, 2)))
    kriged, weighted = (data.geo.krige(target=target, **options) for options in ({}, NEAREST))
    assert rmse(kriged, field(places)) < rmse(weighted, field(places))


@pytest.mark.parametrize("apart", [1e-7, 1e-4])
def test_stations_listed_twice_change_little(apart, random):
    places, targets = random.uniform(0, 100, (2, 80, 2))
    truth = np.sin(targets[:, 0] / 20) + targets[:, 1] / 50
    values = np.sin(places[:, 0] / 20) + places[:, 1] / 50 + random.normal(0, 0.1, 80)
    twice = as_points(np.r_[places, places[:5] + apart], np.r_[values, values[:5]])
    first, second = (
        rmse(data.geo.krige(target=as_points(targets)), truth)
        for data in (as_points(places, values), twice)
    )
    assert second < 1.2 * first


def test_the_sill_stays_near_the_variance():
    obs = xg.datasets.meuse()
    logs = obs.geo.boxcox("zinc", lmbda=0).geo.krige("zinc", target=obs.geo.grid(resolution=80))
    assert logs.geo.model.total_sill < 2 * np.log(obs.zinc).var()
    assert logs.geo.back_transform().estimate.max() < 2 * obs.zinc.max()


def test_holes_get_a_level_range_that_reaches_the_next_ones():
    structure = chosen(wells()[1]).structures[-1]
    assert min(structure.range[:2]) > 100
    assert 3 < structure.range[2] < 9


def test_facies_from_wells_have_the_beds_of_the_ground():
    field, data = wells()
    facies = ((data.value > 0) * 1).geo.simulate(target=field, method="truncated_gaussian", seed=1)
    for dim in "xz":
        changes = [float((each.diff(dim) != 0).mean()) for each in (facies, (field > 0) * 1)]
        assert changes[0] == pytest.approx(changes[1], abs=0.07)


def test_a_stack_of_one_image_is_fitted_as_the_image(random):
    truth = xg.Nugget(0.02) + xg.Exponential(range=(12, 4), azimuth=60)
    image = xg.grid(bounds=(0, 0, 60, 60), resolution=1).geo.simulate(model=truth, seed=1)[0]
    image = image.drop_vars("realization").compute().where(random.random((60, 60)) > 0.2)
    lags = [1, 0, 3], [0, 1, 3]
    for data in image, image.expand_dims(time=[0, 1]):
        assert_allclose(data.geo.krige().geo.model(*lags), truth(*lags), rtol=0.2)


def test_a_cokriging_keeps_the_fit_that_its_variable_gets_alone(random):
    truth, places = xg.Matern(range=(40, 6), azimuth=50, nu=1.5), random.uniform(0, 100, (700, 2))
    first, second = (oracles.gaussian_field(truth, places, random) for _ in range(2))
    data = as_points(places, first).assign(other=("point", 0.8 * first + 0.6 * second))
    model, lags = chosen(data, ["value", "other"]), ([1, 5, 9], [2, -5, 9])
    assert_allclose(model["value"](*lags), chosen(data)(*lags), rtol=1e-4)
    sills = model.total_sill
    assert sills[0, 1] / np.sqrt(sills[0, 0] * sills[1, 1]) == pytest.approx(0.8, abs=0.12)


@pytest.mark.filterwarnings("ignore:The fit ended on a bound")
@pytest.mark.parametrize("kind", ["sum", "product_sum"])
def test_seasons_do_not_swamp_the_structure_in_space(kind):
    grid, months = xg.grid(bounds=(0, 0, 30, 30), resolution=1), np.arange(12)
    ground = grid.geo.simulate(model=xg.Spherical(range=12), seed=2).compute()[0]
    seasons = xr.DataArray(25 * np.cos(months * np.pi / 6), {"time": months})
    cube = (seasons + ground.drop_vars("realization") * (1 + seasons / 200)).rename("value")
    empirical = cube.geo.variogram(time_lags=4, max_lag=12)
    distance, semivariance = empirical.distance.values[0, 7], empirical.semivariance.values[0, 7]
    assert empirical.geo.fit(kind)(distance, 0) == pytest.approx(semivariance, rel=0.3)


def test_variances_of_a_very_smooth_surface_are_not_overstated():
    places = np.indices((15, 15)).reshape(2, -1).T * 1.0
    data = as_points(places, np.sin(places[:, 0] / 9) + np.cos(places[:, 1] / 12))
    assert data.geo.cross_validate().z_score_variance > 0.33


def test_a_model_that_a_baseline_beats_is_called_out(random):
    places = random.uniform(0, 100, (400, 2))
    smooth, noise = waves(random, 15)(places), random.normal(size=400)
    for values, bad, good, baseline in (
        (smooth, xg.Nugget(1), xg.Exponential(range=60), "inverse distance"),
        (noise, xg.Matern(range=60, nu=1.5), xg.Nugget(1), "the mean"),
    ):
        holdouts = hold_out_at_gaps(population(places, values), None, 400).scored
        assert f"worse than {baseline}" in warning_if_beaten(holdouts, bad)
        assert warning_if_beaten(holdouts, good) is None


@pytest.mark.parametrize("seed", [7, 8, 9])
def test_an_anisotropy_along_a_road_is_found_where_an_isotropic_model_sees_only_noise(seed):
    random = np.random.default_rng(seed)
    places = np.array([(x, y) for x in range(0, 3600, 200) for y in (0.0, 10, 20, 40, 50, 60)])
    targets = random.uniform(0, [3400, 60], (200, 2))
    model = xg.Nugget(0.05) + xg.Exponential(sill=0.95, range=(1500, 20), azimuth=90)
    values, truth = np.split(
        oracles.gaussian_field(model, np.vstack([places, targets]), random), [108]
    )
    found = as_points(places, values).geo.krige(target=as_points(targets))
    along, across = found.geo.model.structures[1].range
    assert along > 20 * across
    assert np.std(found.estimate - truth) < 0.9 * np.std(truth)
