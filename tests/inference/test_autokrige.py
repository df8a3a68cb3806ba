"""What `autofit` chooses, and how its maps fare against a known truth."""

import functools
import json
import pickle

import geopandas
import numpy as np
import pytest
import scipy
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.benchmarks import automatic
from tests.support.comparisons import assert_same
from tests.support.fields import rmse, survey_lines, waves
from tests.support.samples import as_points, places_of

ENDS = [0.05, 0.95]
GRID = xg.grid(bounds=(0, 0, 100, 100), resolution=5)
ROUGH = xg.Nugget(0.1) + xg.Exponential(0.9, range=35)


def problem(change=lambda values, places: values, count=300, seed=0, model=ROUGH):
    """Return samples of a changed Gaussian field, 700 targets, and the truth at those."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, 100, (count + 700, 2))
    values = change(oracles.gaussian_field(model, places, random), places)
    return as_points(places[:count], values[:count]), as_points(places[count:]), values[count:]


def covered(result, truth):
    low, high = result["quantiles"].values
    return (low <= truth) & (truth <= high)


def choices(fit):
    return dict(list(fit.scores.index[fit.scores.chosen]))


@functools.cache
def meuse():
    obs, cells = xg.datasets.meuse(), xg.datasets.meuse_grid()
    return obs, cells, obs.geo.autofit("zinc", covariates="dist", target=cells)


@functools.cache
def uneven():
    """Return a problem whose east is five times as rough as its west, and its fit."""
    data, target, truth = problem(lambda z, at: z * (3 + 2 * np.tanh(at[:, 0] / 9 - 5.5)), 600)
    return data, target, truth, data.geo.autofit(target=target)


@pytest.mark.slow
def test_gaussian_fields_cost_next_to_nothing():
    ratio, coverage = automatic.on_gaussian_fields(200, draws=4)
    assert ratio < 1.02
    assert coverage == pytest.approx(0.9, abs=0.02)


def test_intervals_hold_on_calm_and_on_rough_ground():
    data, target, truth, fit = uneven()
    hits = covered(data.geo.krige(target=target, model=fit, quantiles=ENDS), truth)
    plain = data.geo.krige(target=target)
    plain_hits = np.abs(plain.estimate - truth) < 1.645 * plain.variance**0.5
    calm, rough = target.x.values < 35, target.x.values > 65
    assert plain_hits[calm].mean() > 0.99
    assert plain_hits[rough].mean() < 0.8
    assert 0.84 < hits[calm].mean() < 0.97
    assert 0.84 < hits[rough].mean() < 0.97


def test_orientation_follows_the_ground(random):
    places, fields = random.uniform(0, 100, (2500, 2)), [waves(random, 5) for _ in range(2)]
    share = scipy.special.expit((places[:, 0] - 50) / 2)
    values = share * fields[0](places * [1.5, 0.3]) + (1 - share) * fields[1](places * [0.3, 1.5])
    data, target = as_points(places[:1500], values[:1500]), as_points(places[1500:])
    result = data.geo.autokrige(target=target)
    assert choices(xg.AutoFit.from_json(result.autofit))["orientation and nugget"] == "local"
    assert rmse(result, values[1500:]) < 0.85 * rmse(data.geo.krige(target=target), values[1500:])


def test_skewed_values_get_a_transform_and_positive_intervals():
    data, target, truth = problem(lambda z, _: np.exp(1.2 * z))
    result = data.geo.autokrige(target=target, quantiles=ENDS)
    assert xg.AutoFit.from_json(result.autofit).transform.lmbda <= 0.25
    assert result["quantiles"].min() > 0
    assert covered(result, truth).mean() == pytest.approx(0.9, abs=0.045)
    assert result.estimate.mean() == pytest.approx(truth.mean(), rel=0.15)


def test_rain_has_a_chance_of_being_zero():
    showers = xg.Nugget(0.02) + xg.Matern(range=30, nu=1)
    data, target, truth = problem(lambda z, _: (z - 0.2).clip(0) ** 1.5, 400, model=showers)
    result = data.geo.autokrige(target=target, quantiles=ENDS, thresholds=0)
    assert result.estimate.min() >= 0
    assert result["quantiles"].min() == 0
    chances = result.exceedance.values[0]
    for low, high in (0, 0.1), (0.1, 0.9), (0.9, 1):
        alike = (low <= chances) & (chances <= high)
        assert alike.sum() > 40
        assert (truth[alike] > 0).mean() == pytest.approx(chances[alike].mean(), abs=0.09)


def test_tracks_are_mapped_about_as_under_the_true_model(random):
    field, lines, places = waves(random, 8), survey_lines(10, 0.5), random.uniform(0, 100, (900, 2))
    data, target = as_points(lines, field(lines)), as_points(places)
    result = data.geo.autokrige(target=target, quantiles=ENDS)
    truth = xg.Nugget(1e-6) + xg.Matern(scale=8, nu=1.5)
    best = data.geo.krige(target=target, model=truth, neighbors="continuous")
    assert rmse(result, field(places)) < 1.1 * rmse(best, field(places))
    # No sample shows the ground between the tracks. The likeliest model's intervals cover a third.
    assert 0.75 < covered(result, field(places)).mean() < 0.97


@pytest.mark.quick_cases("True")
@pytest.mark.parametrize("biased", [False, True])
def test_gaps_that_favour_high_values_are_filled_higher(biased):
    grid = xg.grid(bounds=(0, 0, 110, 110), resolution=1)
    fields = grid.geo.simulate(model=xg.Exponential(range=12), seed=1, realizations=2).compute()
    field, other = (fields[number].drop_vars("realization") for number in range(2))
    clouds = scipy.ndimage.gaussian_filter((field if biased else other).values, 1)
    hidden = clouds > np.quantile(clouds, 0.75)
    automatic, plain = (
        (method(field.where(~hidden)).estimate - field).values[hidden].mean()
        for method in (xg.autokrige, xg.krige)
    )
    assert plain < automatic < 0 if biased else automatic == pytest.approx(plain, abs=0.05)


def test_only_covariates_that_help_are_kept():
    def described(data):
        return data.assign(
            height=np.sin(data.x * data.y),
            noise=np.cos(7 * data.x * data.y),
            flat=0 * data.x,
            zone=data.y // 0.1 % 3,
        )

    data, target, _ = problem(lambda z, at: z + np.sin(at.prod(1)) + (at[:, 1] // 0.1 % 3 == 1))
    fit = described(data).geo.autofit(
        "value", covariates=["noise", "height", "flat", xg.Categorical("zone")]
    )
    assert fit.covariates == ("height", "zone")
    assert fit.scores.chosen["drift", "without noise"]
    target = described(target)[["height", "zone"]]
    assert described(data).geo.krige("value", target=target, model=fit).estimate.notnull().all()


@pytest.mark.parametrize("known", [10, 40])
def test_a_useless_covariate_with_gaps_costs_no_samples(known):
    data = problem(count=100)[0]
    patchy = data.assign(flat=(0 * data.x).where(np.arange(100) < known))
    fit = patchy.geo.autofit("value", covariates="flat")
    assert fit.to_json() == data.geo.autofit().to_json()


def test_one_wet_gauge_is_not_overshot():
    data = problem(lambda z, _: 5.0 * (np.arange(len(z)) == 3), 100)[0]
    with pytest.warns(xg.GeostatWarning, match="All but 1 of the samples"):
        estimate = data.geo.autokrige(target=GRID).estimate.compute()
    assert 0 <= estimate.min() < estimate.max() <= 5


def test_the_report_sets_the_fit_beside_the_baselines():
    obs, _, fit = meuse()
    overall = fit.scores.loc["overall"]
    assert overall.rmse["the mean"] == pytest.approx(float(obs.zinc.std()), rel=0.02)
    weighted = obs.geo.cross_validate("zinc", model=xg.InverseDistance(), neighbors=12)
    assert overall.rmse["inverse distance"] == pytest.approx(weighted.rmse, rel=0.1)
    check = obs.geo.cross_validate("zinc", model=fit)
    assert overall.crps["this fit"] == pytest.approx(check.crps, rel=0.1)
    for line in "* transform: logarithm", "  transform: none", "  drift: without dist", "the mean":
        assert line in repr(fit)


def test_the_same_samples_give_the_same_fit(random):
    obs, cells, fit = meuse()
    shuffled = obs.isel(point=random.permutation(155)).chunk(50)
    again = shuffled.geo.autofit("zinc", covariates="dist", target=cells.chunk(30))
    assert again.to_json() == fit.to_json() == pickle.loads(pickle.dumps(fit)).to_json()


def test_units_do_not_matter():
    data, target, _ = problem(count=120)
    moved = (each.assign_coords(x=1e3 * each.x + 5e5, y=1e3 * each.y) for each in (data, target))
    scaled = xg.autokrige(next(moved) * 1e-6, target=next(moved))
    assert_allclose(1e6 * scaled.estimate, data.geo.autokrige(target=target).estimate, atol=0.02)


def test_a_map_is_lazy_and_is_that_of_its_stored_fit():
    obs, cells, fit = meuse()
    options = {"target": cells, "quantiles": ENDS, "thresholds": [500]}
    result = obs.geo.autokrige("zinc", covariates="dist", chunks=25, **options)
    assert list(result) == ["estimate", "variance", "quantiles", "exceedance"]
    assert result.estimate.chunks
    assert result.autofit == fit.to_json()
    stored = xg.AutoFit.from_json(result.autofit)
    expected = obs.geo.krige("zinc", model=stored, neighbors="continuous", **options)
    assert_same(result, expected[list(result)], 1e-6)


def test_a_map_honours_the_samples_and_has_no_steps():
    data, *_, fit = uneven()
    options = {"model": fit, "neighbors": xg.ContinuousNeighborhood(max_points=48)}
    at_samples = data.geo.krige(target=data, **options)
    assert_allclose([at_samples.estimate, at_samples.variance], [data.value, 0 * data.x], atol=1e-9)
    coarse, fine = (
        abs(data.geo.krige(target=as_points(line), **options).diff("point")).max()
        for line in (np.linspace([5, 3], [95, 91], count) for count in (4000, 40_000))
    )
    assert fine.estimate < coarse.estimate / 6
    assert fine.variance < coarse.variance / 6


def test_realizations_have_the_kriged_distribution():
    data, target, _, fit = uneven()
    target = as_points(np.r_[places_of(target)[:150], places_of(data)[:1]])
    fields = data.geo.simulate(target=target, model=fit, realizations=400, seed=1).compute()
    kriged = data.geo.krige(target=target, model=fit)
    assert_allclose(fields[:, -1], data.value[0].item())
    z_scores = ((fields - kriged.estimate) / kriged.variance**0.5)[:, :-1]
    assert abs(z_scores.mean("realization")).max() < 0.25
    for side in target.x[:-1] < 35, target.x[:-1] > 65:
        assert z_scores.where(side).std() == pytest.approx(1, abs=0.07)


def test_realizations_without_samples_are_in_the_units_of_the_data():
    data = problem(lambda z, _: np.exp(z))[0]
    fields = GRID.geo.simulate(model=data.geo.autofit(), realizations=50, seed=1).compute()
    assert fields.min() >= 0
    assert fields.median() == pytest.approx(float(data.value.median()), rel=0.25)


@pytest.mark.parametrize("options", [{}, {"folds": 5, "seed": 1}, {"buffer": 4}])
def test_a_sample_has_no_say_in_its_own_error_bar(options):
    data, *_, fit = uneven()
    changed = data.copy(deep=True)
    changed.value[7] += 100
    first, second = (each.geo.cross_validate(model=fit, **options) for each in (data, changed))
    assert_same(
        first[["estimate", "variance"]].isel(point=7),
        second[["estimate", "variance"]].isel(point=7),
    )
    assert (second.variance > 1.5 * first.variance).any()
    assert first.coverage == pytest.approx(0.9, abs=0.035)


def test_each_step_of_a_series_gets_its_own_variance():
    steps = [problem(count=120, seed=0)[0].value for _ in range(2)]
    series = xr.concat([steps[0], 3 * steps[1]], "time").assign_coords(time=[0, 1])
    spread = series.chunk(time=1).geo.autokrige(target=GRID).variance.mean(["x", "y"]) ** 0.5
    assert spread[1] / spread[0] == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize("space", ["line", "solid", "region", "globe", "pole"])
def test_any_space(space, random):
    places = random.uniform(0, 100, (1500, {"line": 1, "solid": 3}.get(space, 2)))
    truth = np.sin(places[:, 0] * np.pi / 25) * np.sin(places[:, -1] * np.pi / 100)
    data = as_points(places, truth + random.normal(0, 0.05, 1500))
    if space in ("region", "globe", "pole"):
        east, north = ((places - 50) * ([3.6, 1.7] if space == "globe" else 0.1)).T
        if space == "pole":
            east, north = np.degrees(np.arctan2(east, north)), 90 - np.hypot(east, north)
        data = xg.points({"lon": east, "lat": north, "value": data.value.values}, crs="EPSG:4326")
    known, target = data.isel(point=slice(300)), data.isel(point=slice(300, None))
    result = known.geo.autokrige(target=target, quantiles=ENDS)
    assert rmse(result, truth[300:]) < 0.08
    assert covered(result, target.value.values).mean() == pytest.approx(0.9, abs=0.07)


def test_gaps_of_a_dask_raster_are_filled_as_in_memory(random):
    image = waves(random, 6)(np.indices((40, 40)).reshape(2, -1).T).reshape(40, 40)
    image = xr.DataArray(image, {"y": np.arange(40.0), "x": np.arange(40.0)}, name="value")
    gappy = image.where(np.hypot(image.x - 15, image.y - 20) > 6)
    result = gappy.chunk(16).geo.autokrige(dtype="float32")
    assert result.estimate.dtype == np.float32
    assert_same(result, gappy.geo.autokrige(), 1e-5)
    assert_allclose(result.estimate.where(gappy.notnull()), gappy, atol=1e-6)


def test_blocks_and_polygons_average_the_points():
    data, box = problem(lambda z, _: np.exp(z / 2))[0], (40, 40, 60, 60)
    points = data.geo.autokrige(target=xg.grid(bounds=box, resolution=1)).compute()
    blocks = data.geo.autokrige(target=xg.grid(bounds=box, resolution=10), block=True)
    polygon = data.geo.autokrige(target=geopandas.GeoDataFrame(geometry=[shapely.box(*box)]))
    for result in blocks, polygon:
        assert float(result.estimate.mean()) == pytest.approx(
            points.estimate.values.mean(), rel=0.05
        )
        assert result.variance.max() < points.variance.mean() / 2


def test_a_mask_says_how_far_the_targets_lie():
    data = problem(count=200)[0]
    wide = xg.grid(bounds=(0, 0, 300, 100), resolution=5)
    near, everywhere = (
        json.loads(data.geo.autokrige(target=wide, mask=mask).autofit)["adaptation"]["gap"]
        for mask in (shapely.box(0, 0, 100, 100), None)
    )
    assert near < 5
    assert everywhere > 30


@pytest.mark.parametrize(
    ("change", "count", "message", "spread"),
    [
        (lambda z, _: 0 * z + 3, 50, "is constant", 0),
        (lambda z, _: 0 * z, 50, "is constant", 0),
        (lambda z, at: np.sin(1e4 * at.prod(1)), 300, "no spatial structure", 0.25),
        (lambda z, _: z, 9, "too few samples", 1),
    ],
)
def test_plain_answers(change, count, message, spread):
    data = problem(change, count)[0]
    with pytest.warns(xg.GeostatWarning, match=message) as caught:
        result = data.geo.autokrige(target=GRID, quantiles=ENDS).compute()
    assert len(caught) == 1
    assert result["quantiles"].notnull().all()
    assert ((result.estimate - data.value.mean()) ** 2).mean() <= spread**2
    assert "Automatic fit" in repr(xg.AutoFit.from_json(result.autofit))


@pytest.mark.parametrize(
    ("rows", "options", "error", "message"),
    [
        (3, {}, xg.DataError, "only 3 location"),
        (50, {"target": None}, xg.DataError, "Say where"),
        (50, {"covariates": "depth"}, xg.DataError, "depth"),
        (50, {"var": ["value", "other"]}, xg.OptionError, "one variable"),
        (50, {"quantiles": [2]}, xg.OptionError, "quantiles"),
    ],
)
def test_bad_input(obs, rows, options, error, message):
    with pytest.raises(error, match=message):
        obs.isel(point=slice(rows)).geo.autokrige(**{"target": GRID} | options)


@pytest.mark.parametrize(("key", "value"), [("gap", -1), ("scale", "x"), ("variants", [3])])
def test_a_damaged_fit_is_refused(key, value):
    document = json.loads(meuse()[2].to_json())
    document["adaptation"][key] = value
    with pytest.raises(xg.ModelError, match="damaged"):
        xg.AutoFit.from_json(json.dumps(document))
