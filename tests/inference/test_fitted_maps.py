"""Kriging and simulating with a prior, a fit or a posterior, against dense algebra."""

import numpy as np
import pytest
import scipy
import xarray as xr

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_same, both
from tests.support.inference import counted, exponential, short_chains, simulated, sizes
from tests.support.models import MODEL
from tests.support.samples import as_points, places_of

SHORT = {"chains": 2, "draws": 20, "warmup": 50, "seed": 1}
METHODS = ["turning_bands", "sequential_gaussian", "cholesky"]


@pytest.fixture
def spots(random):
    return as_points(random.uniform(0, 100, (12, 2))).assign(wet=("point", random.normal(size=12)))


@pytest.fixture
def skewed(random):
    return np.exp(simulated(random, count=60, mean=0) / 2)


def ordinary(model, obs, values, target):
    return oracles.krige(model, places_of(obs), values, places_of(target), len(values))


def moments(inverse, means, variances):
    """Integrate a function of a Gaussian for each target."""
    normals = scipy.special.ndtri((np.arange(200_000) + 0.5) / 200_000)[:, None]
    values = inverse(means + normals * np.sqrt(variances))
    return values.mean(axis=0), values.var(axis=0)


@pytest.mark.parametrize("neighbors", [10, 150])
def test_bayesian_kriging_is_simple_kriging_with_the_priors_covariance(known, patch, neighbors):
    mean, spread = np.array([-40, 0.08]), np.array([[9, -0.01], [-0.01, 1e-4]])
    options = {"mean": xg.GaussianPrior(mean, spread), "drift": "height", "neighbors": neighbors}
    result = known.geo.krige("value", target=patch, model=MODEL, **options)
    heights = patch.height.transpose(*result.estimate.dims).values.ravel()
    for target, height, found in zip(places_of(result), heights, both(result).T, strict=True):
        rows = oracles.nearest(places_of(known), target, neighbors)
        places = np.vstack([places_of(known)[rows], target])
        terms = np.column_stack([np.ones(len(places)), np.append(known.height[rows], height)])
        matrix = oracles.covariance(MODEL, places, places) + terms @ spread @ terms.T
        weights = np.linalg.solve(matrix[:-1, :-1], matrix[-1, :-1])
        estimate = terms[-1] @ mean + weights @ (known.value.values[rows] - terms[:-1] @ mean)
        assert found == pytest.approx(
            [estimate, matrix[-1, -1] - weights @ matrix[-1, :-1]], abs=1e-8
        )


@pytest.mark.parametrize("block", [None, True])
def test_bayesian_kriging_runs_from_simple_to_universal(obs, patch, block):
    def gaps(limit, priors, **drift):
        options = {"target": patch, "model": MODEL, "block": block}
        found = [obs.geo.krige(mean=prior, **drift, **options) for prior in priors]
        return np.array(
            [np.abs(both(own) - both(obs.geo.krige(**limit, **options))).max() for own in found]
        )

    narrow = gaps({"mean": 2}, [xg.GaussianPrior(2, 10.0**-power) for power in (2, 5, 8)])
    priors = [xg.GaussianPrior([2, 0.1, 0], 10.0**power) for power in (1, 4, 7)]
    wide = gaps({"drift": "linear"}, priors, drift="linear")
    for found in narrow, wide:
        assert found[0] > 1e-4 > 1e-6 > found[2]
        assert (found[1:] < found[:-1] / 100).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_realizations_under_a_prior_spread_as_its_kriging_does(random, method):
    obs, far = simulated(random, count=8), as_points(np.array([[300.0, 50], [50, 50]]))
    options = {
        "model": MODEL,
        "mean": xg.GaussianPrior([1, 0, 0], [1, 1e-4, 1e-4]),
        "drift": "linear",
    }
    kriged = obs.geo.krige(target=far, **options)
    fields = obs.geo.simulate(target=far, realizations=600, seed=1, method=method, **options)
    errors = ((fields - kriged.estimate) / kriged.variance**0.5).values
    assert np.abs(errors.mean(axis=0)).max() < 0.15
    assert errors.var(axis=0) == pytest.approx(1, abs=0.2)


def test_a_plain_fit_is_its_model_and_its_drift(known, patch, no_compute):
    fit = known.geo.fit_likelihood("value", drift="height")
    with no_compute():
        result = known.geo.krige("value", target=patch, model=fit)
    assert_same(result, known.geo.krige("value", target=patch, model=fit.model, drift="height"))
    assert result.geo.model == fit.model
    check = known.geo.cross_validate("value", model=fit)
    assert_same(check, known.geo.cross_validate("value", model=fit.model, drift="height"))


@pytest.mark.parametrize("transform", ["log", xg.BoxCox(0.3), scipy.stats.gamma])
def test_transformed_kriging_is_in_the_datas_units(skewed, spots, transform):
    fit = skewed.geo.fit_likelihood(transform=transform)
    result = skewed.geo.krige(
        target=spots, model=fit, neighbors="all", quantiles=0.9, thresholds=1.2
    )
    if transform is scipy.stats.gamma:
        margin, normal = fit.transform.distribution, scipy.stats.norm
        forward, inverse = lambda v: normal.ppf(margin.cdf(v)), lambda s: margin.ppf(normal.cdf(s))
        means, variances = oracles.simple_kriging(
            fit.model, skewed, spots, forward(skewed.value.values), (0, 0)
        )
    else:
        lmbda, special = fit.transform.lmbda, scipy.special
        forward, inverse = (
            lambda v: special.boxcox(v, lmbda),
            lambda s: special.inv_boxcox(s, lmbda),
        )
        means, variances = ordinary(fit.model, skewed, forward(skewed.value.values), spots)
    scores = scipy.stats.norm(means, variances**0.5)
    np.testing.assert_allclose(both(result), moments(inverse, means, variances), rtol=2e-3)
    np.testing.assert_allclose(result["median"], inverse(means), rtol=1e-6)
    np.testing.assert_allclose(result.quantiles[0], inverse(scores.ppf(0.9)), rtol=1e-6)
    np.testing.assert_allclose(result.exceedance[0], scores.sf(forward(1.2)), atol=1e-6)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_counts_map_their_rate(random, spots, family):
    obs = counted(random, family)
    fit = obs.geo.fit_likelihood("value", drift="wet", **sizes(family))
    result = obs.geo.krige("value", target=spots, model=fit, neighbors="all", thresholds=0.6)
    drifts = [fit.coefficients.values @ [np.ones(own.wet.size), own.wet] for own in (obs, spots)]
    _, mode, bends = oracles.laplace(family, obs, fit.model, drifts[0])
    means = oracles.simple_kriging(fit.model, obs, spots, mode, drifts)[0]
    variances = oracles.simple_kriging(fit.model, obs, spots, mode, drifts, 1 / bends)[1]
    link, inverse = (
        (np.log, np.exp) if family == "poisson" else (scipy.special.logit, scipy.special.expit)
    )
    np.testing.assert_allclose(both(result), moments(inverse, means, variances), rtol=2e-3)
    expected = scipy.stats.norm.sf(link(0.6), means, variances**0.5)
    np.testing.assert_allclose(result.exceedance[0], expected, atol=1e-6)
    assert ("rate" if family == "poisson" else "prevalence") in result.estimate.long_name


def drawn_models(posterior):
    rows = posterior.draws.stack(row=["chain", "draw"])
    for row in (rows.isel(row=number) for number in range(rows.row.size)):
        yield (
            exponential(*(row[name].item() for name in ("nugget", "sill", "range"))),
            row,
        )


@short_chains
def test_a_posterior_is_the_mixture_of_its_draws(skewed, spots):
    posterior, values = skewed.geo.fit_bayes(**SHORT), skewed.value.values
    result = skewed.geo.krige(
        target=spots, model=posterior, neighbors="all", quantiles=0.2, thresholds=1
    )
    each = [ordinary(model, skewed, values, spots) for model, _ in drawn_models(posterior)]
    means, variances = np.transpose(each, (1, 0, 2))
    expected = means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)
    np.testing.assert_allclose(both(result), expected, atol=1e-9)
    scores = scipy.stats.norm(means, variances**0.5)
    np.testing.assert_allclose(result.exceedance[0], scores.sf(1).mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(scores.cdf(result.quantiles[0]).mean(axis=0), 0.2, atol=1e-8)


@short_chains
def test_each_draw_has_its_own_power(skewed, spots):
    posterior = skewed.geo.fit_bayes(transform="boxcox", bounds={"lmbda": (0, 0.4)}, **SHORT)
    result = skewed.geo.krige(target=spots, model=posterior, neighbors="all", thresholds=1.5)
    below, above, box = [], [], scipy.special.boxcox
    for model, row in drawn_models(posterior):
        means, variances = ordinary(
            model, skewed, box(skewed.value.values, row.lmbda.item()), spots
        )
        scores = scipy.stats.norm(means, variances**0.5)
        below.append(scores.cdf(box(result["median"].values, row.lmbda.item())))
        above.append(scores.sf(box(1.5, row.lmbda.item())))
    np.testing.assert_allclose(np.mean(below, axis=0), 0.5, atol=1e-7)
    np.testing.assert_allclose(np.mean(above, axis=0), result.exceedance[0], atol=1e-9)


@short_chains
def test_a_posterior_of_counts_kriges_each_hidden_field(random, spots):
    obs = counted(random, "poisson", 40)
    posterior = obs.geo.fit_bayes("value", drift="wet", **sizes("poisson"), **SHORT)
    result, rates = obs.geo.krige("value", target=spots, model=posterior, neighbors="all"), []
    for model, row in drawn_models(posterior):
        drift = 0, row.coefficients.values @ [np.ones(12), spots.wet]
        means, variances = oracles.simple_kriging(
            model, row.latent, spots, row.latent.values, drift
        )
        rates.append(np.exp(means + variances / 2))
    np.testing.assert_allclose(result.estimate, np.mean(rates, axis=0), rtol=1e-6)
    quick = obs.geo.krige("value", target=spots, model=posterior.plug_in())
    np.testing.assert_allclose(quick.estimate, result.estimate, rtol=0.25)


@short_chains
def test_plugging_in_is_kriging_with_the_mean_variogram(skewed, spots):
    posterior = skewed.geo.fit_bayes(transform="log", drift="linear", **SHORT)
    result = skewed.geo.krige(target=spots, model=posterior.plug_in())
    scores = np.log(skewed).geo.krige(target=spots, model=posterior.model, drift="linear")
    np.testing.assert_allclose(result.estimate, np.exp(scores.estimate + scores.variance / 2))


def fitted(random, kind):
    if kind.endswith("counts"):
        obs, options = (
            counted(random, "binomial", 30),
            {"drift": "wet", **sizes("binomial")},
        )
    else:
        obs, options = np.exp(simulated(random, count=30, mean=0) / 3), {"transform": "log"}
    if kind.startswith("posterior"):
        return obs, obs.geo.fit_bayes("value", **options, **SHORT).mixture(4)
    return obs, obs.geo.fit_likelihood("value", fixed={"range": 50, "nugget": 0.02}, **options)


KINDS = ["fit", "fit to counts", "posterior", "posterior of counts"]


@pytest.mark.quick_cases("fit*-cholesky", "fit-sequential_gaussian", "posterior-cholesky")
@short_chains
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
def test_realizations_have_the_kriged_distribution(random, spots, kind, method):
    obs, model = fitted(random, kind)
    kriged = obs.geo.krige("value", target=spots, model=model, quantiles=[0.15, 0.5, 0.85])
    fields = obs.geo.simulate(
        "value", target=spots, model=model, method=method, realizations=240, seed=2
    )
    below = (fields.compute() < kriged.quantiles).mean(["realization", "point"])
    np.testing.assert_allclose(below, [0.15, 0.5, 0.85], atol=0.04)


@pytest.mark.quick_cases("fit*", "posterior")
@short_chains
@pytest.mark.parametrize("kind", KINDS)
def test_maps_are_lazy_and_do_not_depend_on_chunks(random, grid, no_compute, kind):
    obs, model = fitted(random, kind)
    grid = grid.drop_vars("spatial_ref").assign(
        wet=np.sin(grid.x / 9 + grid.y / 20).drop_vars("spatial_ref")
    )
    for verb, extra in (obs.geo.krige, {}), (obs.geo.simulate, {"seed": 1, "realizations": 5}):
        with no_compute():
            lazy = verb("value", target=grid, model=model, chunks=17, **extra)
        assert_same(lazy, verb("value", target=grid, model=model, chunks=None, **extra), 1e-6)


def test_folds_of_one_sample_are_leaving_one_out(skewed):
    fit = skewed.geo.fit_likelihood("value", transform="log")
    folded, plain = (
        skewed.geo.cross_validate("value", model=fit, **options)
        for options in ({"folds": skewed.sizes["point"], "seed": 1}, {})
    )
    np.testing.assert_allclose(folded.estimate, plain.estimate)


def test_moments_that_a_heavy_tail_lacks_are_nan(random):
    obs = simulated(random, mean=0)
    margin, held = scipy.stats.invgamma(0.8), {"margin_a": 0.8, "margin_scale": 1, "nugget": 0}
    heavy = obs.assign(value=("point", margin.ppf(scipy.special.ndtr(obs.value.values))))
    fit, cells = (
        heavy.geo.fit_likelihood(transform="invgamma", fixed=held),
        xg.grid(bounds=(0, 48, 160, 52), resolution=4),
    )
    with pytest.warns(xg.GeostatWarning, match="heavy a tail"):
        found = heavy.geo.krige(target=cells, model=fit).isel(y=0).compute()
    assert found["median"].notnull().all()
    assert found.estimate[-1].isnull()
    kept = found.estimate.notnull().values
    assert kept.sum() > 10
    scores = obs.geo.krige(target=cells, model=fit.model, mean=0).isel(y=0, x=kept)
    nodes = np.linspace(-12, 12, 2001)[:, None]
    drawn = scores.estimate.values + nodes * scores.variance.values**0.5
    values = margin.isf(scipy.special.ndtr(-drawn))
    exact = np.average(values, axis=0, weights=np.exp(-(nodes[:, 0] ** 2) / 2))
    np.testing.assert_allclose(found.estimate[kept], exact, rtol=0.01)


def test_a_block_allows_for_the_drift_within_it(random):
    obs = simulated(random, exponential(0.02, 0.1, 40), mean=0)
    obs = np.exp(obs + 0.08 * obs.x)
    options = {"model": obs.geo.fit_likelihood(transform="log", drift="linear"), "neighbors": "all"}
    whole, cells = (xg.grid(bounds=(30, 30, 70, 70), resolution=size) for size in (40, 2))
    block = obs.geo.krige(target=whole, block=True, discretization=10, **options).estimate
    points = obs.geo.krige(target=cells, **options).estimate
    assert block.values.item() == pytest.approx(points.values.mean(), rel=0.08)


def test_realizations_of_a_fit_honour_the_samples(skewed):
    fit = skewed.geo.fit_likelihood(transform="boxcox")
    fields = skewed.geo.simulate(target=skewed, model=fit, realizations=2, seed=1)
    np.testing.assert_allclose(fields, [skewed.value] * 2, rtol=1e-6)


def test_unconditional_fields_have_the_fitted_margin(skewed):
    fit = skewed.geo.fit_likelihood(transform=scipy.stats.gamma)
    target = xg.grid(bounds=(0, 0, 2e4, 2e4), resolution=400)
    field = skewed.geo.simulate(target=target, model=fit, conditional=False, seed=1)
    assert scipy.stats.kstest(field.values.ravel(), fit.transform.distribution.cdf).pvalue > 0.01


def test_a_map_keeps_its_units_and_its_model_in_a_file(data, grid):
    fit = data.geo.fit_likelihood(transform=scipy.stats.gamma, fixed={"range": 50})
    data.geo.krige(target=grid, model=fit, thresholds=[1, 2]).geo.to_netcdf("map.nc")
    with xr.open_dataset("map.nc", decode_coords="all") as stored:
        assert stored.geo.model == fit.model
        assert (stored.estimate.units, stored.exceedance.units) == ("mg/l", "1")
        assert stored.rio.crs == "EPSG:32631"
