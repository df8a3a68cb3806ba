"""The optimally weighted variogram of Emery and Ortiz."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.support.models import MODEL, MODELS
from tests.support.samples import as_points, places_of
from xgeostat.variography.empirical import pair_weights
from xgeostat.variography.empirical.inputs import extract_inputs
from xgeostat.variography.empirical.lags import binned_lags


def weigh(data, edges, model):
    """Return the ends of one bin's pairs, their weights, and the variance."""
    source = extract_inputs(data, None, None, None).source
    points, bins = pair_weights.collect_bins(source, binned_lags(source, np.array(edges, float)))
    places = points.labels.coordinates[:2].T
    return places[bins[0].samples[bins[0].ends.T]], *bins[0].weights(model, places)


def covariances_of_squares(model, first, second):
    """Return the terms of equation (9)."""
    crossed = oracles.semivariances(model, first, second)
    alike = oracles.semivariances(model, first, first) + oracles.semivariances(
        model, second, second
    )
    return (crossed + crossed.T - alike) ** 2 / 2


def solve(model, first, second):
    """Solve system (11), with a row for unbiasedness where the semivariances differ."""
    matrix, values = covariances_of_squares(model, first, second), model(*(first - second).T)
    rows = np.array([values**0, values - values.mean()][: 1 + (np.ptp(values) > 0)])
    system = np.block([[matrix, rows.T], [rows, np.zeros((len(rows),) * 2)]])
    solution = np.linalg.solve(system, np.eye(len(system))[len(matrix)])
    return solution[: len(matrix)], -solution[len(matrix)]


def clustered(random, count):
    places = random.uniform(0, 100, (count, 2))
    centres = random.uniform(10, 90, (4, 2))[np.arange(count * 3 // 5) % 4]
    places[: len(centres)] = centres + random.normal(0, 3, centres.shape)
    return places


def test_weights_on_a_grid_of_five_by_five():
    data = as_points(np.indices((5, 5)).reshape(2, -1).T, np.arange(25))
    ends, weights, _ = weigh(data, [0, 1], xg.Nugget())
    percent, counts = np.unique((100 * weights).round(4), return_counts=True)
    assert percent.tolist() == [2.0361, 2.1088, 2.2542, 2.4433, 2.6614, 3.2723]
    assert counts.tolist() == [8, 4, 8, 4, 8, 8]
    off_centre = np.abs(ends.mean(axis=0) - 2).sum(axis=1)
    assert_allclose(weights[off_centre == 3.5], 0.032723, atol=1e-6)
    assert_allclose(weights[off_centre == 0.5], 0.021088, atol=1e-6)
    result = data.geo.variogram(bins=[0, 1], pair_weights="optimal", model=xg.Nugget())
    assert result.variance.item() == pytest.approx(0.10638, abs=5e-6)
    assert covariances_of_squares(xg.Nugget(), *ends).mean() == pytest.approx(0.10875)


@pytest.mark.parametrize("name", ["spherical", "geometric", "linear", "flexible", "nugget"])
def test_estimates_solve_equation_11(obs, name):
    model, places, edges = MODELS[name], places_of(obs), [8, 10, 12]
    result = obs.geo.variogram(bins=edges, pair_weights="optimal", model=model)
    first, second = np.triu_indices(150, 1)
    lengths = np.linalg.norm(places[first] - places[second], axis=1)
    halves = (obs.value.values[first] - obs.value.values[second]) ** 2 / 2
    for index, lower in enumerate(edges[:-1]):
        own = (lengths > lower) & (lengths <= lower + 2)
        weights, variance = solve(model, places[first[own]], places[second[own]])
        found = result[["distance", "semivariance", "variance"]].isel(lag=index).to_dataarray()
        assert_allclose(found, [lengths[own].mean(), weights @ halves[own], variance], 1e-5)


def test_variance_is_that_of_simulations_and_beats_equal_weights(random):
    places = clustered(random, 120)
    ends, weights, variance = weigh(as_points(places, np.ones(120)), [15, 18], MODEL)
    rows = (ends[:, :, None] == places).all(axis=-1).argmax(axis=-1)
    factor = np.linalg.cholesky(oracles.covariance(MODEL, places, places))
    halves = np.diff((factor @ random.normal(size=(120, 8000)))[rows], axis=0)[0] ** 2 / 2
    assert (weights @ halves).var() == pytest.approx(variance, rel=0.1)
    assert (weights @ halves).mean() == pytest.approx(halves.mean(), rel=0.01)
    assert variance < 0.6 * halves.mean(axis=0).var()


@pytest.mark.slow
def test_grouped_pairs_get_most_of_the_gain_and_a_true_variance(random):
    data = as_points(clustered(random, 300), np.ones(300))
    ends, weights, variance = weigh(data, [20, 24], MODEL)
    matrix = covariances_of_squares(MODEL, *ends)
    best = solve(MODEL, *ends)[1]
    assert len(np.unique(weights)) <= 256 < pair_weights.MOST_EXACT < len(weights)
    assert (weights.sum(), weights @ matrix @ weights) == pytest.approx((1, variance), rel=0.02)
    assert variance - best < 0.25 * (matrix.mean() - best)


def test_a_lag_of_50000_pairs(random):
    data = as_points(random.uniform(0, 100, (2000, 2)), random.normal(size=2000))
    result = data.geo.variogram(bins=[20, 23], pair_weights="optimal", model=xg.Nugget())
    assert result.pairs > 50_000
    # No estimate of a variance from 2,000 independent values can beat 2 / 1999.
    assert 1 <= result.variance.item() / (2 / 1999) < 1.1
    assert result.semivariance.item() == pytest.approx(data.value.var().item(), rel=0.03)


def test_weights_and_model_are_iterated_until_they_agree(log_zinc):
    result = log_zinc.geo.variogram(bins=8, max_lag=600, pair_weights="optimal")
    again = log_zinc.geo.variogram(
        bins=8, max_lag=600, pair_weights="optimal", model=result.geo.model
    )
    assert_allclose(again.semivariance, result.semivariance, rtol=5e-3)
    assert result.rounds > 1
    assert result.geo.fit() == result.geo.fit(weights="1/variance") == result.geo.model


def test_estimates_are_never_negative(random):
    model, places = xg.Gaussian(range=60), random.uniform(0, 100, (40, 2))
    for _ in range(5):
        data = as_points(places, random.lognormal(0, 2, 40))
        result = data.geo.variogram(bins=4, pair_weights="optimal", model=model)
        assert (result.semivariance >= 0).all()


def test_constant_field_and_repeated_places():
    data = xg.points({"x": [0, 0, 1, 2, 3, 4], "value": [2] * 6})
    for model in xg.Linear(), xg.Nugget(0):
        result = data.geo.variogram(bins=[0, 1, 2], pair_weights="optimal", model=model)
        assert result.semivariance.values.tolist() == [0, 0]


def test_too_many_pairs_are_refused_with_a_remedy(random):
    data = as_points(random.uniform(0, 1, (20_000, 2)), np.ones(20_000))
    with pytest.raises(xg.SizeError, match=r"give max_samples=6\d\d\d\."):
        data.geo.variogram(pair_weights="optimal")


def test_a_repeated_place_without_a_nugget_leaves_the_weights_unbiased(random):
    places, model = random.uniform(0, 100, (40, 2))[[0, *range(40)]], xg.Spherical(range=60)
    ends, weights, _ = weigh(as_points(places, np.ones(41)), [0, 20], model)
    expected = model(*(ends[0] - ends[1]).T)
    assert weights @ expected == pytest.approx(expected.mean(), rel=1e-4)


def test_smooth_model_without_a_nugget_gives_sober_estimates(log_zinc):
    weighted = log_zinc.geo.variogram(bins=6, pair_weights="optimal", model=xg.Matern(range=1300))
    assert_allclose(weighted.semivariance, log_zinc.geo.variogram(bins=6).semivariance, rtol=0.4)
