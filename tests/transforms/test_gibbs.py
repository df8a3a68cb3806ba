"""The Gibbs sampler, against rejection sampling, order statistics and hidden fields."""

import dataclasses
import functools

import dask
import numpy as np
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm

import xgeostat as xg
from tests import oracles
from tests.support.processes import run_example
from tests.support.public_data import needs_data, public_data
from xgeostat.data.samples import extract_samples, in_curve_order
from xgeostat.fitting.composite_likelihood import Groups, TrialModel
from xgeostat.transforms.gibbs import inference
from xgeostat.transforms.gibbs.anisotropy import groups_of_draws
from xgeostat.transforms.gibbs.variogram import DrawVariogram
from xgeostat.transforms.gibbs.whitening import whiten

MODEL = xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=35)
QUICK = xg.Gibbs(draws=50)
SIX = xg.points({"x": [0, 1, 2, 4, 5, 7], "v": [0, 0, 3, 0, 1, 8]})
#: By rejection sampling, with 1.1 million draws.
SIX_SCORES = [-0.918, -0.666, 0.395, -0.650, 0.008, 1.106]


def field(random, count=200, model=MODEL, zeros=0.4):
    """Return samples of a clipped lognormal field, and its hidden scores."""
    places = random.uniform(0, 100, (count, 2))
    hidden = oracles.gaussian_field(model, places, random)
    values = np.maximum(np.exp(hidden) - np.quantile(np.exp(hidden), zeros), 0)
    return xg.points({"x": places[:, 0], "y": places[:, 1], "v": values}), hidden


def accepted(model, x, below, random):
    """Draw Gaussian vectors, and keep those in which each (i, j) has i below j."""
    factor = np.linalg.cholesky(oracles.covariance(model, np.c_[x], np.c_[x]))
    draws = factor @ random.normal(size=(len(x), 2 * 10**6))
    return draws[:, np.all([draws[i] < draws[j] for i, j in below], axis=0)]


@pytest.mark.quick_cases("gibbs-*")
@pytest.mark.parametrize(("ties", "tolerance"), [("gibbs", 0.1), (xg.Gibbs(draws=2000), 0.03)])
def test_six_points(ties, tolerance):
    model = xg.Spherical(sill=1, range=3)
    scores = SIX.geo.nscore(ties=ties, model=model, seed=1)
    assert_allclose(scores.v, SIX_SCORES, atol=tolerance)
    assert scores.v.effective_draws >= 500
    assert scores.geo.model == model
    assert (scores.geo.convergence.rounds, scores.v.converged) == (0, 1)


def test_several_detection_limits_against_rejection_sampling(random):
    x, values, flags = np.arange(6), np.array([1, 2, 5, 4, 9, 4]), np.array([1, 0, 1, 0, 0, 0])
    model = xg.Nugget(0.1) + xg.Exponential(sill=0.9, range=6)
    below = [(0, 1), (1, 3), (1, 5), (3, 4), (5, 4), (2, 4)]
    obs = xg.points({"x": x, "v": values})
    scores = obs.geo.nscore(ties=xg.Gibbs(draws=1000), censored=flags, model=model, seed=2)
    assert_allclose(scores.v, accepted(model, x, below, random).mean(axis=1), atol=0.03)
    back = scores.geo.back_transform().v.values
    assert_allclose(back[flags == 0], values[flags == 0], atol=1e-9)
    assert (back[flags == 1] < values[flags == 1]).all()
    assert back.min() > 0


@pytest.mark.slow
def test_untied_noise_reaches_the_order_statistics_from_a_wrong_start(random):
    ranks = random.permutation(1000)
    obs = xg.points({"x": np.arange(1000), "v": ranks})
    # Weights only set the start: these squeeze it, skew it, and tear it apart in the middle.
    weights = np.where(np.isin(ranks, [0, 600, 999]), 700, np.exp(-ranks / 200))
    y, k = np.linspace(-7, 7, 5001)[:, None], np.arange(1000)
    density = scipy.stats.beta.pdf(norm.cdf(y), k + 1, 1000 - k) * norm.pdf(y)
    expected = ((y * density).sum(axis=0) / density.sum(axis=0))[ranks]
    assert np.std(obs.geo.nscore(weights=weights).v - expected) > 0.4
    scores = obs.geo.nscore(ties="gibbs", model=xg.Nugget(1), weights=weights, seed=0).v
    assert_allclose(scores, expected, atol=0.03)
    assert np.std(scores - expected) < 0.003


def test_tied_noise_gets_equal_scores():
    obs = xg.points({"x": np.arange(5), "v": [1, 1, 2, 1, 2]})
    scores = obs.geo.nscore(ties="gibbs", model=xg.Nugget(1), seed=0).v.values
    assert np.ptp(scores[[0, 1, 3]]) < 1e-12
    assert np.ptp(scores[[2, 4]]) < 1e-12
    # The expected order statistics of five are 0, ±0.4950 and ±1.1630.
    assert_allclose(scores[1:3], [-1.658 / 3, 1.658 / 2], atol=0.03)


@pytest.mark.slow
def test_ties_correlate_better_with_the_hidden_field_than_by_other_despiking(random):
    found = {"gibbs": [], "local": [], "random": []}
    for seed in range(20):
        obs, hidden = field(random, 150, xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=40))
        tied = obs.v.values == 0
        for name, correlations in found.items():
            scores = obs.geo.nscore(ties=QUICK if name == "gibbs" else name, seed=seed).v.values
            correlations.append(np.corrcoef(scores[tied], hidden[tied])[0, 1])
    gibbs, local, chance = np.mean(list(found.values()), axis=1)
    assert gibbs > local + 0.03 > chance + 0.2


@pytest.mark.slow
def test_the_model_is_recovered_where_ties_would_hide_it(random):
    truth, lags = xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=15), np.array([2, 5, 10])
    obs, hidden = field(random, 1200, truth, zeros=0.6)
    # The family is named, for three of them fit these scores so alike that rounding picks one.
    scores = obs.geo.nscore(ties=QUICK, model="spherical", seed=0)
    assert scores.geo.model.total_sill == pytest.approx(1)
    seen = obs.v.copy(data=hidden / hidden.std()).geo.variogram(max_lag=20).geo.fit()
    assert_allclose(scores.geo.model(lags), seen(lags), atol=0.08)
    by_chance = obs.geo.nscore(ties="random", seed=0).geo.variogram(max_lag=20).geo.fit()
    assert by_chance(2) > truth(2) + 0.15


@pytest.mark.slow
def test_the_record_of_convergence_ends_at_the_model(random):
    obs, _ = field(random, 1200, xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=15), zeros=0.6)
    scores = obs.geo.nscore(ties=QUICK, model="exponential", seed=0)
    record = scores.geo.convergence
    assert record.converged
    assert record.change[-1] <= record.limit[-1] < record.change[0]
    assert record.nugget[-1] == scores.geo.model.nugget
    assert_allclose(record.semivariance[1:8], scores.geo.model(record.distance[1:8]), atol=0.06)
    assert_allclose(scores.geo.back_transform().v, obs.v, atol=1e-9)


def test_anisotropy_is_inferred(random):
    truth = xg.Nugget(0.05) + xg.Spherical(sill=0.95, range=(40, 8), azimuth=30)
    scores = field(random, 800, truth)[0].geo.nscore(ties=QUICK, seed=0)
    structure = scores.geo.model.structures[1]
    assert structure.azimuth == pytest.approx(30, abs=10)
    assert structure.range[0] > 2.5 * structure.range[1]


@pytest.mark.quick_cases("exponential", "nugget")
@pytest.mark.parametrize("family", ["exponential", "gaussian", "shapiro_botha", "nugget"])
def test_a_family_may_be_named(family, random):
    model = field(random)[0].geo.nscore(ties=QUICK, model=family, seed=0).geo.model
    assert model.structures[-1].family == family
    assert model.total_sill == pytest.approx(1)


def test_the_expected_variogram_is_that_of_the_draws_and_may_be_weighted(random):
    x, model = np.array([0, 1, 2, 3, 4.0]), xg.Nugget(0.3) + xg.Spherical(sill=0.7, range=3)
    draws = accepted(model, x, [(0, 1), (2, 1), (1, 3), (3, 4)], random)
    obs = xg.points({"x": x, "v": [0, 1, 0, 2, 7]})
    halves = (np.diff(draws, axis=0) ** 2).mean(axis=1) / 2
    lags = np.subtract.outer(x[:4], x[:4])
    among = (model(lags - 1) + model(lags + 1) - 2 * model(lags)) ** 2
    optimal = np.linalg.solve(among, np.ones(4))
    for name, weights in ("equal", np.ones(4)), ("optimal", optimal):
        ties = xg.Gibbs(bins=[0, 1.5], pair_weights=name)
        record = obs.geo.nscore(ties=ties, model=model, seed=0).geo.convergence
        expected = np.average(halves, weights=weights)
        assert record.semivariance.item() == pytest.approx(expected, rel=0.12)
        assert ("variance" in record) == (name == "optimal")
    assert record.variance.item() == pytest.approx(0.5 / optimal.sum())


def test_the_sparse_law_is_close_to_the_dense_one(random):
    model = xg.Nugget(0.1) + xg.Exponential(sill=0.9, range=(60, 20), azimuth=70)
    for count, tolerance in (100, 1e-9), (900, 0.03):
        samples = in_curve_order(extract_samples(field(random, count)[0], "v", 2))
        matrix = whiten(samples.coordinates, model).matrix.toarray()
        places = samples.coordinates[:2].T
        found = np.linalg.inv(matrix.T @ matrix)
        assert_allclose(found, oracles.covariance(model, places, places), atol=tolerance)
    assert np.count_nonzero(matrix) < 40 * 900


def test_single_draws_have_the_conditional_law(random):
    x, model = np.arange(5.0), xg.Nugget(0.1) + xg.Exponential(sill=0.9, range=6)
    obs = xg.points({"x": x, "v": [0, 0, 2, 3, 5]})
    options = {"ties": QUICK, "model": model, "seed": 3, "censored": x == 3}
    draws = obs.geo.nscore(realizations=400, **options)
    scores, transform = obs.geo.nscore(**options).v.values, draws.geo.transform
    assert draws.v.dims == ("realization", "point")
    assert (draws.v[:, [2, 4]] == scores[[2, 4]]).all()
    free, fixed, matrix = [0, 1, 3], [2, 4], oracles.covariance(model, np.c_[x], np.c_[x])
    weights = np.linalg.solve(matrix[np.ix_(fixed, fixed)], matrix[fixed][:, free]).T
    rest = matrix[np.ix_(free, free)] - weights @ matrix[fixed][:, free]
    plain = random.multivariate_normal(weights @ scores[fixed], rest, 10**5)
    plain = plain[(transform.inverse(plain) <= [0, 0, 3]).all(axis=1)]
    assert_allclose(draws.v[:, free].mean("realization"), plain.mean(axis=0), atol=0.08)
    assert_allclose(np.cov(draws.v[:, free].T), np.cov(plain.T), atol=0.06)


@pytest.mark.slow
def test_single_draws_honour_the_data_and_are_as_rough_as_the_field(random):
    obs, hidden = field(random, 400, zeros=0.6)
    obs["v"], tied = obs.v.round(1), obs.v.values == 0
    options = {"ties": QUICK, "model": MODEL, "seed": 1}
    draws, expected = obs.geo.nscore(realizations=5, **options), obs.geo.nscore(**options)
    assert abs(draws.geo.back_transform().v - obs.v).max() < 1e-9
    assert (obs.geo.nscore(realizations=2, **options).v == draws.v[:2]).all()
    assert obs.geo.nscore(realizations=1, **options).sizes["realization"] == 1

    def roughness(values):
        own = obs.v.copy(data=values).where(tied)
        return own.geo.variogram(bins=[0, 5]).semivariance.item()

    rough = np.mean([roughness(draw) for draw in draws.v.values])
    assert roughness(expected.v.values) < 0.4 * rough
    assert rough == pytest.approx(roughness(hidden), rel=0.3)


def test_rows_and_schedulers_change_nothing(random, threaded_blas):
    obs, order = field(random, 140)[0], random.permutation(140)
    expected = obs.geo.nscore(ties=QUICK, seed=4).v.values
    with dask.config.set(scheduler="synchronous"):
        found = obs.isel(point=order).geo.nscore(ties=QUICK, seed=4).v.values
    assert (found == expected[order]).all()


@pytest.mark.slow
def test_other_spaces(random):
    obs = field(random)[0]
    expected = obs.geo.nscore(ties="gibbs", model=MODEL, seed=0).v.values
    metres = 6_371_008.8 * np.pi / 180e3
    degrees = xg.points({"lon": (obs.x / 1e3 + 359.95) % 360, "lat": obs.y / 1e3, "v": obs.v})
    model = xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=35 * metres)
    assert_allclose(degrees.geo.nscore(ties="gibbs", model=model, seed=0).v, expected, atol=0.1)
    solid = obs.assign_coords(z=("point", random.uniform(0, 0.1, 200)))
    assert_allclose(solid.geo.nscore(ties="gibbs", model=MODEL, seed=0).v, expected, atol=0.1)
    for data in degrees, solid:
        assert np.corrcoef(data.geo.nscore(ties=QUICK, seed=0).v, expected)[0, 1] > 0.99


def test_samples_at_one_location_need_a_nugget(random):
    obs = field(random, 100, xg.Spherical(range=50), zeros=0)[0]
    twice = xr.concat([obs, obs.isel(point=slice(20)).map(lambda v: v * 1.5)], "point")
    scores = twice.geo.nscore(ties=QUICK, seed=0)
    assert scores.geo.model.nugget > 0.02
    assert 0.7 < scores.v.std() < 1.3
    with pytest.raises(xg.ModelError, match="differ from another at the same location"):
        twice.geo.nscore(ties=QUICK, model=xg.Spherical(range=50))


def test_it_warns_when_it_has_not_converged(random):
    obs = field(random, 500, zeros=0.7)[0]
    with pytest.warns(xg.GeostatWarning, match="did not converge in 1 round"):
        scores = obs.geo.nscore(ties=xg.Gibbs(draws=50, rounds=1), seed=0)
    assert not scores.v.converged
    smooth = xg.Nugget(1e-4) + xg.Matern(sill=1 - 1e-4, range=50, nu=1.5)
    obs = field(random, 1000, smooth, zeros=0.8)[0]
    with pytest.warns(xg.GeostatWarning, match="did not converge: 1024 draws count for only"):
        scores = obs.geo.nscore(ties=xg.Gibbs(draws=64), model=smooth, seed=0)
    assert not scores.geo.convergence.converged


def test_it_warns_of_a_model_too_smooth_for_the_ranks(random):
    with pytest.warns(xg.GeostatWarning, match="does not suit the ranks.*more nugget"):
        field(random, zeros=0)[0].geo.nscore(ties=QUICK, model=xg.Gaussian(range=60), seed=0)


@pytest.mark.slow
def test_the_papers_experiment_runs_as_an_example():
    lines = run_example("gibbs_scores.py", "2").splitlines()
    errors = {
        tuple(cells[:2]): float(cells[3].split()[0])
        for cells in (line[2:].split(" | ") for line in lines[2:])
    }
    assert len(errors) == 8
    assert errors["40%", "gibbs"] < errors["40%", "random"]


def test_long_runs_show_progress(monkeypatch, capsys):
    SIX.geo.nscore(ties=QUICK, model=xg.Nugget(1))
    capsys.readouterr()
    monkeypatch.setattr(inference, "_QUIET_SECONDS", 0)
    SIX.geo.nscore(ties=QUICK, model=xg.Nugget(1))
    assert "Despiking v: 100%" in capsys.readouterr().err


def test_a_model_of_another_sill_is_rescaled():
    call = functools.partial(SIX.geo.nscore, ties=QUICK, seed=0)
    with pytest.warns(xg.GeostatWarning, match="total sill of 4, and was rescaled"):
        scores = call(model=xg.Nugget(1) + xg.Spherical(sill=3, range=3))
    assert scores.identical(call(model=xg.Nugget(0.25) + xg.Spherical(sill=0.75, range=3)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": xg.Linear()}, "total sill of 1"),
        ({"model": "power"}, "which 'power' lacks"),
        ({"model": xg.Spherical(range=(2, 1))}, "2-D model"),
        ({"censored": True}, "All 6 samples"),
        ({"censored": [2, 0, 0, 0, 0, 0]}, "censored must be true or 1"),
        ({"censored": [np.nan, 0, 0, 0, 0, 0]}, "censored is missing at 1"),
        ({"censored": [1, 1, 0, 1, 0, 0]}, "must be the detection limit"),
        ({"weights": -1}, "not negative"),
        ({"bounds": (1, 9)}, "beyond the bounds"),
        ({"ties": xg.Gibbs(rounds=3), "model": xg.Nugget(1)}, "model= is held"),
        ({"realizations": 0}, "at least 1"),
        ({"ties": xg.Gibbs(bins=1)}, "No model could be fitted to the 6 samples"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        SIX.geo.nscore(**{"ties": "gibbs"} | options)


@needs_data
def test_missouri_dioxin():
    obs = public_data("missouri_tcdd")
    flags, model = obs.censored.values == 1, xg.Nugget(0.2) + xg.Exponential(sill=0.8, range=60)
    options = {"ties": QUICK, "censored": "censored", "model": model, "seed": 0}
    back = obs.geo.nscore("tcdd", realizations=20, **options).geo.back_transform().tcdd
    assert abs(back - obs.tcdd)[:, ~flags].max() < 1e-9
    assert ((back > 0) & (back <= obs.tcdd))[:, flags].all()
    assert (back.std("realization")[flags] > 0).all()


ALONG_TRANSECTS = xg.Nugget(0.1) + xg.Exponential(sill=0.9, range=(900, 30), azimuth=90)


def transects(random):
    places = np.c_[random.uniform(0, 3000, 200), random.choice([0, 10, 20, 40, 60], 200)]
    values = np.maximum(oracles.gaussian_field(ALONG_TRANSECTS, places, random), -0.3)
    return xg.points({"x": places[:, 0], "y": places[:, 1], "v": values})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model of .* did not converge")  # counted below
def test_anisotropy_is_inferred_along_transects(random):
    """One fit errs by over a degree, and rounding sends its chains elsewhere, so judge several."""
    runs = [transects(random).geo.nscore(ties=QUICK, seed=0).geo for _ in range(11)]
    last_rounds = [run.convergence.isel(round=-1) for run in runs]
    assert sum(bool(last.change > last.limit) for last in last_rounds) <= 2  # about 1 in 50 does
    models = [run.model for run in runs]
    errors = np.array([model.structures[1].azimuth - 90 for model in models])
    ratios = np.array([np.divide(*model.structures[1].range) for model in models])
    assert np.median(np.abs(errors)) < 2
    assert 15 < np.median(ratios) < 60
    assert np.abs(errors).max() < 6
    assert ratios.min() > 4


@pytest.mark.slow
def test_the_variogram_along_transects_follows_a_held_anisotropy(random):
    held = transects(random).geo.nscore(ties=QUICK, model=ALONG_TRANSECTS, seed=0).geo.convergence
    assert_allclose(held.semivariance[3:9], ALONG_TRANSECTS(held.distance[3:9]), rtol=0.25)


@pytest.mark.slow
def test_directions_may_be_given(random):
    truth = xg.Nugget(0.05) + xg.Spherical(sill=0.95, range=(40, 10), azimuth=120)
    ties = xg.Gibbs(draws=50, directions=[0, 45, 90, 135])
    scores = field(random, 500, truth)[0].geo.nscore(ties=ties, model="spherical", seed=0)
    assert scores.geo.model.structures[1].azimuth == pytest.approx(120, abs=15)
    assert scores.geo.convergence.sizes["direction"] == 4


def along_a_road(random):
    """Return samples on a lattice 60 times as long as wide, half of them under a limit."""
    places = np.array([(x, y) for x in range(0, 3600, 200) for y in (0, 10, 20, 40, 50, 60)])
    model = xg.Nugget(0.05) + xg.Exponential(sill=0.95, range=(2500, 60), azimuth=90)
    values = np.exp(oracles.gaussian_field(model, places, random))
    limit = np.median(values)
    return xg.points(
        {"x": places[:, 0], "y": places[:, 1], "v": values.clip(limit)}
    ), values < limit


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model of .* did not converge")
def test_the_anisotropy_along_a_road_does_not_follow_the_seed(random):
    obs, limited = along_a_road(random)
    runs = [obs.geo.nscore(ties="gibbs", censored=limited, seed=seed) for seed in range(5)]
    ratios = [np.divide(*run.geo.model.structures[1].range) for run in runs]
    assert min(ratios) > 10
    assert max(ratios) < 1.2 * min(ratios)


def test_the_deviance_of_draws_is_the_mean_of_their_deviances(random):
    groups = groups_of_draws(random.uniform(0, 100, (40, 2)), random.normal(size=(3, 40)))
    trial = TrialModel(xg.Exponential(scale=1), 0.3, 0.8, np.array([[0.5, 0.1], [0.1, 0.2]]))
    shared = {each.name: getattr(groups, each.name) for each in dataclasses.fields(Groups)}
    singles = [
        Groups(**shared | {"values": groups.values + away}).gradient(trial)
        for away in np.moveaxis(groups.deviations, -1, 0)
    ]
    for found, *each in zip(groups.gradient(trial), *singles, strict=True):
        assert_allclose(found, np.mean(each, axis=0), rtol=1e-6)


def test_the_variogram_of_draws_is_the_mean_of_their_variograms(random):
    samples = in_curve_order(extract_samples(field(random, 90)[0], "v", 2))
    draws, edges = random.normal(size=(11, 90)), np.array([0, 10, 25, 60])
    bins = DrawVariogram(samples, xg.Gibbs(bins=edges), None).average(draws, None)[0]
    classes = edges.searchsorted(scipy.spatial.distance.pdist(samples.coordinates.T))
    halves = scipy.spatial.distance.pdist(draws.T, "sqeuclidean") / (2 * len(draws))
    assert_allclose(bins.semivariance, [halves[classes == each].mean() for each in (1, 2, 3)])


def test_a_limit_under_all_the_other_limits_is_not_the_samples_value():
    obs = xg.points({"x": np.arange(20), "v": np.r_[0.1, np.ones(9), 2:12]})
    options = {"ties": QUICK, "censored": obs.x < 10, "model": xg.Nugget(1), "seed": 1}
    scores = obs.geo.nscore(**options)
    limit = scores.geo.transform.forward(0.1)
    assert scores.v[0] == pytest.approx(-norm.pdf(limit) / norm.cdf(limit), abs=0.2)
    assert scores.v[0] < limit - 0.25
