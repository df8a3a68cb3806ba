"""Kriging from limits and intervals, against rejection sampling and simulated truths."""

import numpy as np
import pytest
import scipy
import xarray as xr

import xgeostat as xg
from tests import oracles
from tests.oracles import latent
from xgeostat.covariance.truncation import truncated_normal
from xgeostat.kriging import censoring

MODEL = xg.Nugget(0.2) + xg.Exponential(0.8, range=60)
NAN, INF = np.nan, np.inf
#: Exact values, two below a limit, one above, and one between two.
PLACES = np.array(
    [[0, 0], [9, 4], [14, 15], [3, 12], [25, 8], [20, 22], [30, 25], [6, 7], [22, 16]]
)
LOWER = np.array([0.4, -INF, -INF, -0.3, 0.5, -0.5, 1.1])
UPPER = np.array([0.4, -0.2, 0.3, -0.3, INF, 0.6, 1.1])


def at(places, **columns):
    return xg.points({"x": 1.0 * places[:, 0], "y": 1.0 * places[:, 1]} | columns)


FEW, EVERYWHERE = at(PLACES[:7], v=np.full(7, NAN), low=LOWER, high=UPPER), at(PLACES)
BETWEEN, BELOW = xg.Interval(lower="low", upper="high"), xg.Interval(upper=0.3)


def field(count=200, seed=0):
    random = np.random.default_rng(seed)
    places = random.uniform(0, 150, (count, 2))
    root = np.linalg.cholesky(oracles.covariance(MODEL, places, places))
    return at(places, v=root @ random.standard_normal(count))


def test_truncated_normals_however_narrow_or_far_out():
    lower, upper = np.array([[-INF, -1, 3, -40, 1e-3, -INF], [0, 2, INF, -39, 8e-3, 8]])
    found = truncated_normal(lower, upper)
    expected = scipy.stats.truncnorm.stats(lower, upper)
    np.testing.assert_allclose([found.mean, found.variance], expected, 1e-5, 1e-12)
    far = truncated_normal(np.array([1e4, 2]), np.array([INF, 2 + 1e-9]))
    assert far.mean == pytest.approx([1e4 + 1e-4, 2], 1e-9)
    assert far.log_probability[1] == pytest.approx(np.log(1e-9 * scipy.stats.norm.pdf(2)))


@pytest.mark.parametrize(
    ("options", "mean", "spread", "error"),
    [
        ({"mean": 0.2}, 0.2, 0, 0),
        ({}, 0, 1e4, 0),
        ({"mean": xg.GaussianPrior(1, 0.5)}, 1, 0.5, 0),
        ({"mean": 0.2, "error_variance": 0.3}, 0.2, 0, 0.3),
    ],
    ids=["simple", "ordinary", "prior", "errors"],
)
@pytest.mark.quick_cases("ordinary", "errors")
def test_moments_are_those_of_rejection_sampling(options, mean, spread, error):
    """The samples are among the targets, where the nugget too must lie in the interval."""
    twice = np.vstack([PLACES[:7], PLACES])
    matrix = oracles.covariance(MODEL, twice, twice) + spread + error * np.diag(np.arange(16) < 7)
    drawn = latent.within(matrix, np.full(16, mean), LOWER, UPPER)[:, 7:]
    found = FEW.geo.krige("v", target=EVERYWHERE, model=MODEL, censored=BETWEEN, **options)
    np.testing.assert_allclose(found.estimate, drawn.mean(axis=0), atol=0.02)
    np.testing.assert_allclose(found.variance, drawn.var(axis=0), atol=0.02)


def test_all_ways_to_say_below_a_limit_agree():
    data, options = field(60), {"target": EVERYWHERE, "model": MODEL}
    below = data.v <= 0.3
    expected = data.v.clip(min=0.3).geo.krige(censored=below, **options)
    blank = data.assign(v=data.v.where(~below), limit=xr.full_like(data.v, 0.3))
    for found in (
        data.geo.krige(censored=BELOW, **options),
        data.v.astype("float32").clip(min=0.3).geo.krige(censored=BELOW, **options),
        blank.geo.krige(censored=xg.Interval(upper="limit"), **options),
        blank.v.geo.krige(censored=xg.Interval(upper=np.where(below, 0.3, NAN)), **options),
        -(-data.v).geo.krige(censored=xg.Interval(lower=-0.3), **options),
    ):
        np.testing.assert_allclose(found.estimate, expected.estimate, atol=1e-4)
    with pytest.warns(xg.GeostatWarning, match=f"{int(below.sum())} sample.* have no value"):
        blank.v.geo.krige(censored=BELOW, **options)


@pytest.mark.parametrize("neighbors", [16, "continuous", "all"])
def test_a_truth_is_met_better_than_by_any_substitute(neighbors):
    data = field(400)
    known, hidden = data.isel(point=slice(200)), data.isel(point=slice(200, None))
    options = {"target": hidden, "model": MODEL, "neighbors": neighbors}
    found = known.geo.krige(censored=BELOW, **options)
    errors = found.estimate - hidden.v
    assert float((errors**2 / found.variance).mean()) == pytest.approx(1, abs=0.2)
    for substitute in 0.3, 0.15:
        plain = known.v.where(known.v > 0.3, substitute).geo.krige(**options)
        assert (errors**2).mean() < 0.7 * ((plain.estimate - hidden.v) ** 2).mean()


def test_cavities_from_neighbours_are_close_to_exact_ones(monkeypatch):
    data, options = field(), {"model": MODEL, "censored": BELOW, "drift": "linear"}
    exact = data.geo.krige(target=data, **options)
    monkeypatch.setattr(censoring, "_MOST_EXACT", 10)
    local = data.geo.krige(target=data, **options)
    assert 0 < np.abs(local.estimate - exact.estimate).max() < 0.1
    np.testing.assert_allclose(local.variance, exact.variance, atol=0.05)


def test_a_grid_is_lazy_and_independent_of_chunks(no_compute):
    data = field(60)
    options = {"target": data.geo.grid(resolution=10), "model": MODEL, "censored": BELOW}
    with no_compute():
        whole, parts = (data.geo.krige(chunks=size, **options) for size in (100, 4))
    assert parts.estimate.chunks
    xr.testing.assert_allclose(whole.compute(), parts.compute())


def test_a_model_that_is_too_smooth_is_regularised_before_it_meets_the_intervals():
    values = np.random.default_rng(0).standard_normal(30)
    data = at(np.c_[0.01 * np.arange(30), np.zeros(30)], v=values)
    with pytest.warns(xg.GeostatWarning, match="regularised") as caught:
        found = data.geo.krige(target=EVERYWHERE, model=xg.Gaussian(range=10), censored=BELOW)
    assert len(caught) == 1
    assert found.added_nugget > 0
    assert np.abs(found.estimate).max() < 1.2 * np.ptp(values)


def test_a_raster_does_not_pass_its_limits_through():
    grid = xg.grid(bounds=(0, 0, 40, 30), resolution=10)
    values = np.array([[0.3, 0.3, 1, 2], [0.3, NAN, 1, 1], [0.5, 1, 2, 2]])
    found = grid.assign(v=(("y", "x"), values)).geo.krige(model=MODEL, censored=BELOW).estimate
    assert (found.values[values == 0.3] < 0.2).all()
    np.testing.assert_allclose(found.values[values > 0.3], values[values > 0.3])


def test_at_one_location_the_ends_are_averaged():
    options = {"target": EVERYWHERE, "model": MODEL, "censored": BETWEEN}
    repeated = FEW.isel(point=[0, 1, 2, 3, 4, 5, 6, 1]).copy(deep=True)
    repeated["low"][7], repeated["high"][[1, 7]] = -0.4, [0, -0.4]
    with pytest.warns(xg.GeostatWarning, match="were averaged"):
        xr.testing.assert_allclose(
            repeated.geo.krige("v", **options), FEW.geo.krige("v", **options)
        )
    repeated["high"][7] = INF  # which leaves their mean free
    with pytest.warns(xg.GeostatWarning, match="were averaged"):
        found = repeated.geo.krige("v", **options)
    without = FEW.drop_isel(point=1).geo.krige("v", **options)
    np.testing.assert_allclose(found.estimate, without.estimate, atol=1e-3)


def test_each_step_is_kriged_alone_and_one_of_only_limits_is_blank():
    first, options = field(40).v, {"target": EVERYWHERE, "model": MODEL, "censored": BELOW}
    steps = xr.concat([first, -first, 0 * first], "time").assign_coords(time=[0, 1, 2])
    found = steps.geo.krige(**options).estimate.compute()
    for time in 0, 1:
        np.testing.assert_allclose(found[time], steps[time].geo.krige(**options).estimate)
    assert found[2].isnull().all()
    timed = steps[:2].geo.krige(
        **options | {"model": xg.Metric(MODEL, time_range=1e-3), "mean": 0, "neighbors": "all"}
    )
    np.testing.assert_allclose(
        timed.estimate[0], first.geo.krige(mean=0, neighbors="all", **options).estimate, atol=1e-3
    )


def test_each_domain_is_kriged_alone():
    data = field(80).pipe(lambda data: data.assign(zone=1 * (data.x > 75)))
    options, east = {"model": MODEL, "censored": BELOW}, data.zone.values == 1
    found = data.geo.krige("v", target=data, domains="zone", **options)
    alone = data.v[east].geo.krige(target=data.v[east], **options)
    np.testing.assert_allclose(found.estimate[east], alone.estimate)


def test_leaving_out_is_close_to_starting_again_without_the_sample():
    data, options = field(50), {"model": MODEL, "censored": BELOW, "neighbors": "all"}
    quick = data.geo.cross_validate(**options)
    again = data.geo.cross_validate(folds=np.arange(50), **options)
    direct = data.isel(point=slice(1, None)).geo.krige(target=data.isel(point=[0]), **options)
    assert again.estimate[0] == pytest.approx(direct.estimate.item(), abs=1e-4)
    np.testing.assert_allclose(quick.estimate, again.estimate, atol=0.08)


def test_censored_samples_count_in_the_calibration():
    data = field(400)
    check = data.geo.cross_validate(model=MODEL, censored=BELOW)
    assert check.samples == (data.v > 0.3).sum() == check.observed.count()
    assert scipy.stats.kstest(check.pit, "uniform").pvalue > 0.01
    assert abs(check.z_score_mean) < 0.12 < 0.5 < check.z_score.where(data.v > 0.3).mean()
    assert check.coverage == pytest.approx(0.9, abs=0.04)


@pytest.mark.quick_cases("cholesky")
@pytest.mark.parametrize("method", ["turning_bands", "cholesky", "sequential_gaussian"])
def test_realizations_have_the_moments_of_the_kriging(method):
    options = {"target": EVERYWHERE, "model": MODEL, "censored": BETWEEN, "mean": 0.2}
    fields = FEW.geo.simulate("v", method=method, realizations=1500, seed=1, **options).compute()
    kriged = FEW.geo.krige("v", **options)
    np.testing.assert_allclose(fields.mean("realization"), kriged.estimate, atol=0.08)
    np.testing.assert_allclose(fields.var("realization"), kriged.variance, atol=0.08)


def test_an_indicator_leaves_out_the_intervals_across_its_threshold():
    """At 0 and at 0.55 as many samples are left out, but not the same."""
    thresholds, options = [0.0, 0.5, 0.55, 0.8], {"target": EVERYWHERE, "model": MODEL}
    found = FEW.geo.krige("v", indicator=thresholds, censored=BETWEEN, **options)
    coded = [np.where(t >= UPPER, 1, np.where(t <= LOWER, 0, NAN)) for t in thresholds]
    for number in range(4):
        one = FEW.geo.krige(
            "v",
            indicator=thresholds[number : number + 1],
            censored=BETWEEN,
            extras="indicator_variance",
            **options,
        )
        plain = at(PLACES[:7], v=coded[number]).geo.krige(**options)
        np.testing.assert_allclose(one.probability[0], plain.estimate.clip(0, 1), atol=1e-9)
    every = FEW.geo.krige(
        "v", indicator=thresholds, censored=BETWEEN, extras="indicator_variance", **options
    )
    variances = [at(PLACES[:7], v=row).geo.krige(**options).variance for row in coded]
    np.testing.assert_allclose(every.indicator_variance, variances, atol=1e-9)
    assert found.estimate[4] >= 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censored": xg.Interval(lower=2, upper=1)}, "is empty: it runs from 2 up to 1"),
        ({"censored": xg.Interval(upper=-INF)}, "is empty"),
        ({"censored": xg.Interval(upper="limt")}, "limt"),
        ({"censored": xg.Interval(upper=[1, 2])}, "has shape"),
        ({"censored": xg.Interval(upper=99)}, "mean of 'v' cannot be estimated"),
        ({"model": None}, "automatic fit would take the limits for values"),
        ({"model": "spherical"}, "automatic fit would take the limits for values"),
        ({"model": xg.Linear(1)}, "does not go with an unbounded model"),
        ({"model": xg.InverseDistance()}, "does not go with inverse distance"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        field(20).geo.krige(**{"target": EVERYWHERE, "model": MODEL, "censored": BELOW} | options)


def test_an_interval_needs_an_end():
    with pytest.raises(xg.OptionError, match="needs lower=, upper= or both"):
        xg.Interval()
