"""The flexible and the Shapiro-Botha models, and their fits."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import both
from tests.support.exact_variograms import (
    assert_same_model,
    exact_directions,
    exact_map,
    exact_variogram,
)
from tests.support.models import MODEL, MODELS
from tests.support.processes import run_example
from tests.support.public_data import needs_data, public_path
from tests.support.samples import as_points, layout, places_of


@pytest.mark.parametrize("shape", [(7,), (1,), (3, 4), (2, 1)])
def test_flexible_is_the_integral_of_its_moving_average(shape, random):
    heights, widths = random.normal(size=shape), np.array([2.0, 3.0][: len(shape)])
    model, fine = (
        xg.Flexible(heights, support=widths * shape),
        np.kron(heights, np.ones([4] * len(shape))),
    )
    padded = np.pad(fine, 40)
    for shift in random.integers(-35, 36, (60, len(shape))):
        differences = padded - np.roll(padded, shift, range(len(shape)))
        integral = (differences**2).sum() * np.prod(widths / 4)  # equation (2.1)
        assert model(*shift * widths / 4) == pytest.approx(integral / 2, abs=1e-12)
    assert model.total_sill == pytest.approx(widths.prod() * (heights**2).sum())


def test_tied_heights_of_the_paper_give_nine_joints():
    model = xg.Flexible([10, -10, 20, -20] + [4] * 21, support=25)
    assert (np.flatnonzero(np.abs(np.diff(model(np.arange(28)), 2)) > 1e-9) + 1).tolist() == [
        1,
        2,
        3,
        4,
        21,
        22,
        23,
        24,
        25,
    ]


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_series_is_the_mean_of_cosines_over_directions(dimensions):
    model, distance = xg.ShapiroBotha([2, 0.5], [0.3, 1.1], dimensions=dimensions), 4.2
    angles = (np.arange(20_000) + 0.5) * np.pi / 20_000
    along = np.cos(angles) if dimensions > 1 else np.ones(20_000)
    weights = np.sin(angles) if dimensions == 3 else None
    waves = [np.average(np.cos(f * distance * along), weights=weights) for f in (0.3, 1.1)]
    assert model(distance) == pytest.approx(2.5 - np.dot([2, 0.5], waves))


def test_series_of_very_different_terms_far_out():
    model = xg.Nugget(0.1) + xg.ShapiroBotha([1, 1, 1], [1e-3, 0.15, 40])
    places = layout("uniform", np.random.default_rng(1), 80) * 4
    obs, targets = as_points(places, np.sin(places[:, 0])), places[:9] + 0.5
    result = obs.geo.krige(target=as_points(targets), model=model)
    assert_allclose(
        both(result),
        oracles.krige_ordinary(model, places, obs.value.values, targets, 32),
        atol=1e-10,
    )


def test_stored_form():
    model = xg.Flexible([[1, 2], [3, -4]], support=(5, 6)) + xg.ShapiroBotha([1], [2], dimensions=3)
    stored = {
        "format": "xgeostat.model",
        "version": 1,
        "structures": [
            {"family": "flexible", "heights": [[1, 2], [3, -4]], "support": [5, 6]},
            {"family": "shapiro_botha", "sills": [1], "frequencies": [2], "dimensions": 3},
        ],
    }
    assert json.loads(model.to_json()) == stored
    assert xg.Model.from_json(json.dumps(stored)) == model
    assert repr(model.structures[0]) == "Flexible(heights=<2 x 2>, support=(5, 6), sill=225)"


def test_heights_are_copied_and_cannot_be_changed():
    heights = np.ones(3)
    model = xg.Flexible(heights, support=3)
    heights[0] = 5
    assert model == xg.Flexible([1, 1, 1], 3) != xg.Flexible([[1, 1, 1]], 3)
    with pytest.raises(ValueError, match="read-only"):
        model.heights[0] = 5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: xg.Flexible([], 1), "1 to 10,000 finite"),
        (lambda: xg.Flexible([[1], [1, 2]], 1), "finite numbers"),
        (lambda: xg.Flexible([1, np.nan], 1), "finite numbers"),
        (lambda: xg.Flexible(np.ones((2, 2, 2)), 1), "list or a matrix"),
        (lambda: xg.Flexible([1], (1, 2)), "1 finite length"),
        (lambda: xg.Flexible([1], np.inf), "finite length"),
        (lambda: xg.Flexible([1], 1)(1, 2), "is a 1-D model"),
        (lambda: xg.ShapiroBotha([1, 2], [1]), "2 sills for 1"),
        (lambda: xg.ShapiroBotha([-1], [1]), "negative"),
        (lambda: xg.ShapiroBotha([1], [1], dimensions=4), "1, 2 or 3"),
        (lambda: xg.ShapiroBotha([1], [1])(1, 2, 3), "not valid"),
    ],
)
def test_invalid_models(make, message):
    with pytest.raises(xg.ModelError, match=message):
        make()


def test_series_on_the_sphere_needs_three_dimensions(obs):
    data = xg.points({"lon": obs.x / 10, "lat": obs.y / 10, "value": obs.value})
    with pytest.raises(xg.ModelError, match="lies on the sphere"):
        data.geo.cross_validate(model=xg.ShapiroBotha([1], [1e-5]))
    assert data.geo.cross_validate(model="shapiro_botha").geo.model.structures[1].dimensions == 3


def test_flexible_fit_recovers_a_line():
    truth = xg.Nugget(0.3) + xg.Flexible(np.array([1, 3, 4, 2, -1, 1]) / 20, support=72)
    exact = exact_variogram(truth, np.arange(1, 90.0))
    for model in (
        exact.geo.fit("flexible", pieces=6, support=72),
        exact.geo.fit(xg.Nugget() + xg.Flexible(np.ones(6), 72)),
    ):
        assert_same_model(model, truth, 1, 1e-4)


def test_flexible_fit_recovers_a_diagonal_anisotropy(random):
    truth = xg.Nugget(0.1) + xg.Flexible(np.array([[3, 1, 0], [1, 4, 1], [0, 2, 3]]) / 90, (60, 45))
    cloud = as_points(random.uniform(0, 100, (130, 2)), np.zeros(130)).geo.variogram_cloud()
    cloud["semivariance"] = truth(cloud.lag_x, cloud.lag_y)
    for exact in exact_map(truth), exact_directions(truth, np.arange(0, 180, 20)), cloud:
        model = exact.geo.fit("flexible", pieces=3, support=(60, 45), fixed={"nugget": 0.1})
        assert_same_model(model, truth, 2, 0.01)


def test_nugget_is_estimated_first_even_below_a_parabola():
    truth = xg.Nugget(0.2) + xg.Wave(15, scale=2) + xg.Wave(25, scale=3)
    exact = exact_variogram(truth, np.arange(1, 101.0))
    nuggets = {exact.geo.fit("flexible", pieces=count, support=50).nugget for count in (5, 15)}
    assert list(nuggets) == [pytest.approx(0.2, abs=0.04)]
    with pytest.warns(xg.GeostatWarning, match="bound of its search: nugget=0.5"):
        assert exact.geo.fit("flexible", bounds={"nugget": (0.5, None)}).nugget == 0.5


def test_tied_heights_give_detail_near_the_origin():
    truth = xg.Flexible([10, -10, 20, -20] + [4] * 21, support=25)
    exact, options = (
        exact_variogram(truth, np.arange(0.5, 30, 0.5)),
        {"support": 25, "fixed": {"nugget": 0}},
    )
    tied = exact.geo.fit("flexible", pieces=25, free_pieces=4, **options)
    assert len(set(tied.structures[1].heights[4:])) == 1
    assert_same_model(tied, truth, 1, 1e-3)
    plane = exact_map(xg.Spherical(range=40)).geo.fit("flexible", pieces=(6, 5), free_pieces=2)
    assert len(np.unique(plane.structures[1].heights)) == 9


@pytest.mark.parametrize("name", ["flexible", "shapiro_botha"])
def test_black_boxes_krige_meuse_about_as_well_as_a_spherical_model(log_zinc, name):
    black_box, spherical = (log_zinc.geo.cross_validate(model=m) for m in (name, "spherical"))
    assert black_box.geo.model.structures[1].family == name
    assert black_box.rmse < 1.05 * spherical.rmse
    assert 0.6 < black_box.z_score_variance < 1.5


@pytest.mark.parametrize("name", ["flexible", "shapiro_botha"])
def test_black_box_fits_do_not_depend_on_units(log_zinc, name):
    scaled = (log_zinc * 1e-6).assign_coords(x=log_zinc.x * 1e6, y=log_zinc.y * 1e6)
    model, rescaled = (
        data.geo.variogram(directions=[0, 60, 120]).geo.fit(name) for data in (log_zinc, scaled)
    )
    lags = np.linspace([1, 5], [900, -400], 30).T
    assert_allclose(rescaled(*lags * 1e6) * 1e12, model(*lags), rtol=1e-3)


@pytest.mark.parametrize("name", ["flexible", "shapiro_botha"])
def test_black_boxes_warn_of_noise_and_take_a_constant(name, random):
    for values in random.normal(size=200), np.ones(200):
        with pytest.warns(xg.GeostatWarning, match="no spatial structure"):
            model = as_points(random.uniform(0, 9, (200, 1)), values).geo.variogram().geo.fit(name)
        assert model(2) == pytest.approx(values.var(), rel=0.3)


HOLE = xg.Nugget(0.4) + xg.Wave(range=25)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_series_follows_a_hole_effect_unless_it_must_rise(dimensions):
    exact, fine = exact_variogram(HOLE, extent=[300] * dimensions), np.linspace(1e-9, 100, 20_001)
    free = exact.geo.fit("shapiro_botha", monotone=False)
    assert_allclose(free(exact.distance), exact.semivariance, rtol=0.02)
    assert free.structures[1].dimensions == dimensions
    assert np.diff(exact.geo.fit("shapiro_botha")(fine)).min() >= -1e-10


def test_convex_and_slope_constraints_hold():
    exact, fine = (
        exact_variogram(HOLE, extent=[300, 300]).isel(lag=slice(0, None, 3)),
        np.linspace(3, 100, 971),
    )
    rises = np.diff(exact.geo.fit("shapiro_botha", convex=True)(fine))
    assert np.diff(rises).max() < 1e-4 * rises.max() < 1e-4 * np.diff(HOLE(fine)).max()
    slopes = np.diff(exact.geo.fit("shapiro_botha", monotone=False, max_slope=0.02)(fine)) / 0.1
    assert 0.019 < np.abs(slopes).max() <= 0.02


def test_series_with_given_frequencies_is_nonnegative_least_squares(random):
    frequencies = np.array([0.02, 0.05, 0.11, 0.2])
    exact = exact_variogram(xg.Nugget(0.3) + xg.ShapiroBotha([1, 0, 0.5, 0.2], frequencies))
    exact["semivariance"] += 1e-4 * random.normal(size=25)
    start = xg.Nugget() + xg.ShapiroBotha(np.ones(4), frequencies)
    model = exact.geo.fit(start, weights="equal", monotone=False)
    design = np.column_stack(
        [np.ones(25), 1 - scipy.special.j0(np.outer(exact.distance, frequencies))]
    )
    expected = scipy.optimize.nnls(design, exact.semivariance.values)[0]
    assert_allclose([model.nugget, *model.structures[1].sills], expected, atol=1e-5)
    assert exact.geo.fit(start, fixed={"nugget": 0.25}).nugget == 0.25


def test_flexible_blocks_and_drift_match_numpy(obs):
    model, places = MODELS["flexible"], places_of(obs)
    targets = places[:12] + 1.5
    result = obs.geo.krige(target=as_points(targets), model=model, block=6, drift="linear")
    expected = oracles.krige(
        model, places, obs.value.values, targets, 32, degree=1, offsets=oracles.subcells([6, 6])
    )
    assert_allclose(both(result), expected, atol=1e-9)


@pytest.mark.slow
def test_default_fit_beats_the_error_of_table_2(random):
    truth = xg.Nugget(0.2) + xg.Wave(15, scale=2) + xg.Wave(25, scale=3)
    places, errors = np.arange(1.0, 102)[:, None], []
    known, covariance = np.delete(places, 50, axis=0), oracles.covariance(truth, places, places)
    for _ in range(12):
        values = np.delete(oracles.gaussian_field(truth, places, random), 50)
        bins = as_points(known, values).geo.variogram(bins=np.arange(101) + 0.5)
        with warnings.catch_warnings(action="ignore", category=xg.GeostatWarning):
            model = bins.geo.fit("flexible", pieces=15, support=50)
        # The expected error of these weights varies far less than one error does.
        weights = np.insert(oracles.solve(model, known, places[50])[0], 50, -1)
        errors.append(weights @ covariance @ weights)
    assert np.mean(errors) < 0.541


def example_rows(*arguments):
    printed = run_example("blackbox_kriging.py", *arguments)
    return [line.strip("| ").split(" | ") for line in printed.splitlines()]


@pytest.mark.slow
def test_example_has_the_papers_true_variances():
    rows = [row for row in example_rows("--runs", "2", "--paper") if row[0] == "Kriging variance"]
    assert [row[1] for row in rows] == ["23.2 ± 0", "0.241 ± 0", "0.247 ± 0"]


@pytest.mark.slow
@needs_data
def test_example_fits_wolfcamp_closer_than_the_printed_heights():
    data = public_path("wolfcamp.csv")
    printed, ours = example_rows("--runs", "0", "--wolfcamp", data)[3:5]
    assert float(ours[1].replace(",", "")) < float(printed[1].replace(",", ""))
    assert float(ours[2]) > float(printed[2]) == 1
    assert Path("output/wolfcamp.png").stat().st_size > 10_000


def test_flexible_is_anisotropic_in_two_dimensions_only():
    line, plane = exact_variogram(MODEL), exact_map(MODEL)
    assert line.geo.fit("flexible", anisotropy=False) == line.geo.fit("flexible")
    for exact, anisotropy in (line, True), (plane, False):
        with pytest.raises(xg.OptionError, match="cannot be had"):
            exact.geo.fit("flexible", anisotropy=anisotropy)
