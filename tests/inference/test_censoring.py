"""Fits to censored measurements, against SciPy's normal probabilities and simulated truths."""

import numpy as np
import pytest
import scipy
import xarray as xr

import xgeostat as xg
from tests import oracles
from tests.kriging.test_intervals import EVERYWHERE, LOWER, MODEL, PLACES, UPPER, at, field
from tests.oracles import latent

MATRIX = oracles.covariance(MODEL, PLACES[:7], PLACES[:7])
HELD = {"nugget": 0.2, "sill": 0.8, "range": 60}
BETWEEN = xg.Interval(lower="low", upper="high")


def few(inverse=np.asarray):
    return at(PLACES[:7], v=np.full(7, np.nan), low=inverse(LOWER), high=inverse(UPPER))


def exact_log_likelihood(mean, matrix=MATRIX):
    return latent.censored_log_likelihood(matrix, np.full(7, mean), LOWER, UPPER)


@pytest.mark.parametrize("neighbors", [None, 6])
def test_the_likelihood_and_its_best_mean_are_those_of_the_normal_integral(neighbors):
    fit = few().geo.fit_likelihood("v", censored=BETWEEN, fixed=HELD, neighbors=neighbors)
    means = np.linspace(-0.3, 0.7, 5)
    curve = np.polyfit(means, [exact_log_likelihood(mean) for mean in means], 2)
    assert fit.coefficients.item() == pytest.approx(-curve[1] / curve[0] / 2, abs=0.01)
    assert fit.coefficient_errors.item() == pytest.approx((-2 * curve[0]) ** -0.5, 0.02)
    assert fit.log_likelihood == pytest.approx(
        exact_log_likelihood(fit.coefficients.item()), abs=0.01
    )


def test_the_restricted_likelihood_integrates_the_mean_out():
    fit = few().geo.fit_likelihood("v", censored=BETWEEN, fixed=HELD, method="reml")
    wide = exact_log_likelihood(0, MATRIX + 1e3) + np.log(2 * np.pi * 1e3) / 2
    assert fit.log_likelihood == pytest.approx(wide + np.log(7) / 2, abs=0.01)


def test_only_exact_values_have_a_jacobian():
    options = {"censored": BETWEEN, "fixed": HELD}
    logs = few(np.exp).geo.fit_likelihood("v", transform="log", mean=0, **options)
    expected = exact_log_likelihood(0) - LOWER[LOWER == UPPER].sum()
    assert logs.log_likelihood == pytest.approx(expected, abs=0.01)
    options["fixed"] = {"nugget": 0.2, "range": 60, "margin_s": 1, "margin_scale": 1}
    copula = few(np.exp).geo.fit_likelihood("v", transform="lognorm", **options)
    assert copula.log_likelihood == pytest.approx(expected, abs=0.01)
    both = np.vstack([PLACES[:7], PLACES[7:]])
    drawn = latent.within(oracles.covariance(MODEL, both, both), np.zeros(9), LOWER, UPPER)[:, 7:]
    found = few(np.exp).geo.krige(
        "v", target=EVERYWHERE, model=logs, censored=BETWEEN, thresholds=1
    )
    np.testing.assert_allclose(found.estimate[7:], np.exp(drawn).mean(axis=0), 0.03)
    np.testing.assert_allclose(found.exceedance[0, 7:], (drawn > 0).mean(axis=0), atol=0.015)


def test_a_fit_finds_what_the_uncensored_values_show_and_substitutes_do_not():
    data, options = field(150), {"transform": "log", "drift": "linear", "fixed": {"range": 60}}
    values, limit = np.exp(data.v), float(np.exp(data.v.median()))
    whole = values.geo.fit_likelihood(**options).model.total_sill
    fit = values.geo.fit_likelihood(censored=xg.Interval(upper=limit), **options)
    assert abs(fit.model.total_sill - whole) < 2 * fit.standard_errors["sill"]
    for substitute in limit, limit / 2:
        plain = values.where(values > limit, substitute).geo.fit_likelihood(**options)
        assert abs(plain.model.total_sill - whole) > abs(fit.model.total_sill - whole)
    with pytest.warns(xg.GeostatWarning, match="The fit had 75 censored"):
        values.geo.krige(target=EVERYWHERE, model=xg.Fit.from_json(fit.to_json()))
    values.geo.krige(target=EVERYWHERE, model=fit, censored=False)
    check = values.geo.cross_validate(model=fit, censored=xg.Interval(upper=limit))
    assert scipy.stats.kstest(check.pit, "uniform").pvalue > 0.01


@pytest.mark.slow
def test_vecchia_s_maximum_is_that_of_its_own_likelihood():
    """A search that kept the pseudo-measurements for its gradients would stop beside it."""
    options = {"censored": xg.Interval(upper=0.5), "neighbors": 6}
    data, held = field(100), {"nugget": 0.2, "range": 60}
    fit = data.geo.fit_likelihood(fixed=held, **options)
    sills = (fit.parameters["sill"] * factor for factor in (1 / 1.02, 1.02))
    falls = [
        fit.log_likelihood
        - data.geo.fit_likelihood(fixed=held | {"sill": sill}, **options).log_likelihood
        for sill in sills
    ]
    assert falls[0] == pytest.approx(falls[1], 0.1)


def test_dry_gauges_are_the_part_of_a_power_below_zero():
    rain, dry = field(80).v.clip(min=0) ** 2, xg.Interval(upper=0)
    fit = rain.geo.fit_likelihood(transform="boxcox", censored=dry, fixed={"range": 60})
    assert abs(fit.parameters["lmbda"] - 0.5) < 2 * fit.standard_errors["lmbda"] < 0.3
    check = rain.geo.cross_validate(model=fit, censored=dry, thresholds=0)
    assert check.exceedance.values.mean() == pytest.approx((rain.values > 0).mean(), abs=0.03)
    with pytest.raises(xg.DataError, match="goes down to 0"):
        rain.geo.fit_likelihood(transform="log", censored=dry)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains for")
def test_the_posterior_of_the_sill_is_that_of_quadrature():
    sills, correlations = np.linspace(0.1, 2, 12), (MATRIX - 0.2 * np.eye(7)) / 0.8
    density = np.exp([exact_log_likelihood(0, 0.2 * np.eye(7) + s * correlations) for s in sills])
    options = {
        "fixed": {"nugget": 0.2, "range": 60},
        "priors": {"sill": scipy.stats.uniform(0.1, 1.9)},
    }
    posterior = few().geo.fit_bayes(
        "v", censored=BETWEEN, mean=0, draws=500, warmup=100, chains=1, seed=1, **options
    )
    expected = np.trapezoid(sills * density) / np.trapezoid(density)
    assert float(posterior.draws.sill.mean()) == pytest.approx(expected, abs=0.12)
    mapped = {"var": "v", "target": EVERYWHERE, "censored": BETWEEN}
    mixture = posterior.mixture(3)
    each = [few().geo.krige(model=model, mean=0, **mapped).estimate for model in mixture.models]
    xr.testing.assert_allclose(few().geo.krige(model=mixture, **mapped).estimate, sum(each) / 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censored": xg.Interval(lower=1, upper=0)}, "is empty"),
        ({"censored": True}, "cannot be estimated"),
        ({"censored": "east", "drift": xg.Categorical("east")}, "cannot be estimated"),
        ({"censored": "east", "family": "gamma"}, "censored= is for Gaussian"),
    ],
)
def test_bad_input_is_refused(options, message):
    data = field(30)
    with pytest.raises(xg.GeostatError, match=message):
        data.assign(east=data.x > 75).geo.fit_likelihood("v", **options)
