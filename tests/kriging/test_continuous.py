"""The continuous neighbourhood: near global kriging, without seams, and honest in its variance."""

import numpy as np
import pytest
import xarray as xr

import xgeostat as xg
from tests.oracles import kriging as oracle
from tests.support.comparisons import both
from tests.support.models import CASES, MODEL, MODELS
from tests.support.samples import as_points, layout
from tests.support.seams import PROBLEMS, ROUGH, SCATTERED

CONTINUOUS = {"model": ROUGH, "neighbors": "continuous"}
#: Under these, near samples do not screen far ones, and only all of them give the least variance.
UNSCREENED = "wave", "flexible", "flexible line", "bessel series", "sine series"


@pytest.fixture
def survey():
    problem = PROBLEMS["clusters, exponential"]
    return as_points(problem.places, problem.values)


@pytest.fixture
def cells():
    return xg.grid(bounds=(-10, 0, 110, 90), resolution=1.5)


@pytest.mark.quick_cases("*Mat*", "drill holes", "globe", "linear drift", "*aniso*", "tight*")
@pytest.mark.parametrize("name", PROBLEMS)
def test_it_is_near_global_kriging_and_has_no_jumps(name):
    (distance, jump, ratio), (_, seam, _) = PROBLEMS[name].measure("continuous", 32)
    # Under a spherical model, samples as far as the range keep some weight.
    assert distance < (0.11 if "spherical" in name else 0.06)
    assert jump < min(0.03, seam / 5)
    assert 1 <= ratio < 1.02


@pytest.mark.quick_cases("tracks, Mat*", "drill holes")
@pytest.mark.parametrize("name", PROBLEMS)
def test_steps_shrink_with_the_spacing_of_the_targets(name):
    problem, steps = PROBLEMS[name], []
    for count in 3000, 30_000:
        targets = problem.targets(count)[SCATTERED:]
        excess = both(problem.krige(targets, "continuous")) - both(problem.krige(targets, "all"))
        steps.append(np.abs(np.diff(excess)).max(axis=1))
    assert (steps[1] < steps[0] / 5).all()


@pytest.mark.quick_cases("clouds, Mat*", "quadratic drift")
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_variance_is_never_below_that_of_the_blended_weights(name):
    problem = PROBLEMS[name]
    result = problem.krige(targets := problem.targets(100), "continuous", extras="weights")
    weights = result.weights.transpose("sample", ...).values
    explained = weights * (2 * problem.towards(targets) - problem.among @ weights)
    true = problem.model.total_sill - explained.sum(axis=0)
    np.testing.assert_allclose(problem.values @ weights, result.estimate, atol=1e-9)
    assert (result.variance >= true - 1e-10).all()
    assert (result.variance / true).mean() < 1.01
    drift = oracle.monomials(np.vstack([problem.places, targets]) / 100, problem.degree)
    np.testing.assert_allclose(weights.T @ drift[: len(weights)], drift[len(weights) :], atol=1e-8)


def test_more_points_come_nearer():
    settings = (xg.ContinuousNeighborhood(max_points=count) for count in (64, 256, 1024))
    few, usual, many = (each[0] for each in PROBLEMS["tracks, exponential"].measure(*settings))
    assert many < 0.6 * usual < 0.36 * few


@pytest.mark.quick_cases("*-2", "tilted-3", "linear-1")
@pytest.mark.parametrize(("name", "axes"), CASES)
def test_every_model(random, name, axes):
    model, places = MODELS[name], random.uniform(0, 100, (700, axes))
    options = {"target": as_points(random.uniform(0, 100, (150, axes))), "model": model}
    obs = as_points(places, random.normal(size=700))
    near, exact = (obs.geo.krige(**options, neighbors=each) for each in ("continuous", "all"))
    # The excess of the variance bounds the mean square of the distance from global kriging.
    assert (near.variance >= exact.variance * (1 - 1e-7)).all()
    assert (near.variance / exact.variance).mean() < (1.5 if name in UNSCREENED else 1.05)
    assert near.variance.mean() < 1.001 * obs.geo.krige(**options).variance.mean()


@pytest.mark.parametrize("terms", [{"linear": 1}, {"cubic": 1}, {"cubic": 0.1, "quintic": 1e-3}])
def test_generalized_covariances_among_samples_far_and_near(random, terms):
    places = np.vstack([random.uniform(0, 100, (500, 2)), random.uniform(1e4, 2e4, (30, 2))])
    model = xg.Nugget(0.01) + xg.GeneralizedCovariance(**terms)
    values, targets = np.sin(places / 20).sum(axis=1), random.uniform(10, 90, (100, 2))
    options = {"target": as_points(targets), "model": model, "diagnostics": True}
    near = as_points(places, values).geo.krige(**options, neighbors="continuous")
    exact = as_points(places[:500], values[:500]).geo.krige(**options, neighbors="all")
    assert not near.status.any()
    assert 0.999 < (near.variance / exact.variance).mean() < 1.01
    np.testing.assert_allclose(near.estimate, exact.estimate, atol=0.02)


@pytest.mark.parametrize("name", ["clustered", "drill holes", "outlier", "line", "cubic lattice"])
def test_the_data_are_honoured_also_a_hair_away(random, name):
    places = layout(name, random, 600 if name != "line" else 400)
    values, model = random.normal(size=len(places)), xg.Exponential(range=30)
    options = {"model": model, "neighbors": "continuous"}
    on, beside = (
        as_points(places, values).geo.krige(target=as_points(targets), **options)
        for targets in (places, places + 1e-10)
    )
    np.testing.assert_array_equal(both(on), [values, 0 * values])
    np.testing.assert_allclose(both(beside), [values, 0 * values], atol=1e-5)


@pytest.mark.parametrize("count", [1, 2, 40, 256])
def test_with_few_samples_it_is_global_kriging(random, count):
    places, values = random.uniform(0, 100, (count, 2)), random.normal(size=count)
    targets = random.uniform(0, 100, (5, 2))
    result = as_points(places, values).geo.krige(target=as_points(targets), **CONTINUOUS)
    expected = oracle.krige(ROUGH, places, values, targets, count)
    np.testing.assert_allclose(both(result), expected, atol=1e-9)


def test_chunks_slices_masks_and_schedulers_change_no_bit(survey, cells):
    whole = survey.geo.krige(target=cells, chunks=None, **CONTINUOUS)
    lazy = survey.geo.krige(target=cells, chunks={"x": 7, "y": 23}, **CONTINUOUS)
    xr.testing.assert_equal(lazy.compute(scheduler="sync"), whole)
    window, mask = {"x": slice(30, 41), "y": slice(None, None, -3)}, cells.y > cells.x
    part = survey.geo.krige(target=cells.isel(window), **CONTINUOUS)
    np.testing.assert_array_equal(both(part), both(whole.isel(window)))
    masked = survey.geo.krige(target=cells, mask=mask, **CONTINUOUS)
    np.testing.assert_array_equal(both(masked), both(whole.where(mask)))


def test_row_order_changes_no_bit(survey, cells, random):
    shuffled = survey.isel(point=random.permutation(survey.sizes["point"]))
    first, second = (data.geo.krige(target=cells, **CONTINUOUS) for data in (survey, shuffled))
    np.testing.assert_array_equal(both(first), both(second))


def test_units_and_origin_move_no_patch_even_on_a_raster():
    problem = PROBLEMS["clouds, exponential"]
    targets, model = problem.targets(50), xg.Nugget(0.1) + xg.Exponential(sill=0.9, scale=4500)
    moved = as_points(300 * problem.places + 5e6, problem.values).geo.krige(
        target=as_points(300 * targets + 5e6), model=model, neighbors="continuous"
    )
    np.testing.assert_allclose(both(moved), both(problem.krige(targets, "continuous")), atol=1e-8)


def test_a_grid_is_lazy(survey, cells, no_compute):
    with no_compute():
        assert survey.geo.krige(target=cells, **CONTINUOUS).estimate.chunks


def test_far_outside_the_samples_it_stays_continuous(survey):
    ray = as_points(50 + np.geomspace(60, 1e5, 5000)[:, None] * [0.8, -0.6])
    result = both(survey.geo.krige(target=ray, **CONTINUOUS))
    exact = both(survey.geo.krige(target=ray, model=ROUGH, neighbors="all"))
    assert np.abs(np.diff(result)).max() < 0.01
    np.testing.assert_allclose(result, exact, atol=0.1)


def test_a_model_that_needs_a_nugget_gets_one_for_all_patches(random):
    places, targets = random.uniform(0, 100, (1500, 2)), random.uniform(5, 95, (500, 2))
    obs = as_points(places, np.sin(places / 20).sum(axis=1))
    with pytest.warns(xg.GeostatWarning, match="regularised"):
        result = obs.geo.krige(
            target=as_points(targets), model=xg.Gaussian(range=60), neighbors="continuous"
        )
    np.testing.assert_allclose(result.estimate, np.sin(targets / 20).sum(axis=1), atol=1e-3)


@pytest.mark.parametrize("count", [31, 0, 64.5, "many", True])
def test_bad_settings_are_refused(count):
    with pytest.raises(xg.OptionError, match="max_points"):
        xg.ContinuousNeighborhood(max_points=count)


def test_a_misspelling_is_corrected(obs, grid):
    with pytest.raises(xg.OptionError, match="Did you mean 'continuous'"):
        obs.geo.krige(target=grid, model=MODEL, neighbors="continous")


@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
def test_a_coordinate_that_blurs_all_others_is_refused_at_the_call(random):
    places = np.vstack([random.uniform(0, 100, (400, 2)), [[1e30, 0]]])
    cells = xg.grid(bounds=(0, 0, 100, 100), resolution=10)
    with pytest.raises(xg.DataError, match="code for a missing value"):
        as_points(places, random.normal(size=401)).geo.krige(target=cells, **CONTINUOUS)


def test_no_patch_suits_two_crossed_anisotropies_and_the_variance_says_so(cells):
    first, second = (xg.Spherical(sill=0.5, range=(100, 5), azimuth=each) for each in (30, 120))
    model = xg.Nugget(0.05) + first + second
    obs = as_points(PROBLEMS["uniform, exponential"].places, np.zeros(1200))
    moving, near, exact = (
        obs.geo.krige(target=cells, model=model, neighbors=each).variance.compute()
        for each in (32, "continuous", "all")
    )
    assert 1 < (near / exact).mean() < min(1.4, (moving / exact).mean())
