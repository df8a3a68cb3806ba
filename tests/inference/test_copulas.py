"""Copulas with a drift, Student's copula, and SciPy's classes of distributions as margins."""

import numpy as np
import pytest
import scipy
import xarray as xr
from scipy import stats

import xgeostat as xg
from tests import oracles
from tests.support.inference import exponential, short_chains
from tests.support.samples import as_points, places_of

MODEL, MARGIN, DF = exponential(0.2, 0.8, 40), stats.gamma(2, scale=3), 4
KNOWN = {"nugget": 0.2, "range": 40, "margin_a": 2, "margin_scale": 3}
Gamma = stats.make_distribution(stats.gamma)


def drawn(seed, count, df=np.inf, slope=0.0, margin=MARGIN, scale=None):
    """Return samples of a copula, with a covariate `wet` that averages 0."""
    random = np.random.default_rng(seed)
    places, wet = random.uniform(0, 100, (count, 2)), random.normal(size=count)
    scale = scale or (1 if df == np.inf else (df / random.chisquare(df)) ** 0.5)
    scores = slope * (wet - wet.mean()) + scale * oracles.gaussian_field(MODEL, places, random)
    quantile = getattr(margin, "isf", None) or margin.iccdf
    data = as_points(places, quantile(stats.t(df).sf(scores)))
    return data.assign(wet=("point", wet - wet.mean()))


def log_likelihood(obs, fit, df):
    """Return the density of a copula with a gamma margin, from SciPy's multivariate ones."""
    margin = stats.gamma(fit.parameters["margin_a"], scale=fit.parameters["margin_scale"])
    scores, matrix = (
        stats.t(df).isf(margin.sf(obs.value)),
        oracles.sample_covariance(fit.model, obs),
    )
    mean = fit.coefficients.values @ [1 + 0 * obs.wet, obs.wet][: len(fit.coefficients)]
    joint = stats.multivariate_t(mean, matrix, df=df).logpdf(scores)
    return joint + (margin.logpdf(obs.value) - stats.t(df).logpdf(scores)).sum()


@pytest.mark.parametrize(("df", "drift"), [(np.inf, "wet"), (DF, None), (DF, "wet")])
def test_the_likelihood_is_the_copulas_density_at_its_maximum(df, drift):
    obs = drawn(1, 130, df, slope=0.6 * bool(drift))
    options = {} if df == np.inf else {"copula": "student", "fixed": {"df": df}}
    fit = obs.geo.fit_likelihood("value", transform="gamma", drift=drift, **options)
    assert fit.log_likelihood == pytest.approx(log_likelihood(obs, fit, df), abs=1e-5)
    assert fit.model.total_sill == pytest.approx(1)
    assert fit.aic == pytest.approx(2 * (4 + bool(drift) - fit.log_likelihood))
    if drift:
        assert abs(fit.coefficients.sel(term="wet") - 0.6) < 3 * fit.coefficient_errors[1]
        without = obs.geo.fit_likelihood("value", transform="gamma", **options)
        assert without.aic > fit.aic + 20


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_a_lognormal_copula_with_a_drift_is_the_log_transform(method):
    obs, cells = xg.datasets.meuse(), xg.datasets.meuse_grid()
    copula, log = (
        obs.geo.fit_likelihood("zinc", transform=each, drift="dist", method=method)
        for each in ("lognorm", "log")
    )
    slope = copula.coefficients[1] * copula.parameters["margin_s"]
    assert slope == pytest.approx(float(log.coefficients[1]), rel=1e-3 if method == "ml" else 0.02)
    if method == "ml":
        assert (copula.log_likelihood, copula.aic) == pytest.approx((log.log_likelihood, log.aic))
        found, wanted = (obs.geo.krige("zinc", target=cells, model=fit) for fit in (copula, log))
        assert found.estimate.chunks
        xr.testing.assert_allclose(found, wanted, rtol=2e-3)


def student_fit(obs, **options):
    fixed = KNOWN | {"df": DF}
    return obs.geo.fit_likelihood(
        "value", transform="gamma", copula="student", fixed=fixed, **options
    )


def conditional(obs, targets, drift=None):
    """Return Student's distributions of the targets' scores, with any drift integrated out."""
    here, there = places_of(obs), places_of(targets)
    scores, matrix = stats.t(DF).isf(MARGIN.sf(obs.value)), oracles.sample_covariance(MODEL, obs)
    options, rest, freedom = {"degree": None}, scores, DF + len(scores)
    if drift:
        columns = np.column_stack([1 + 0 * obs.wet, obs.wet])
        options = {"covariates": (columns[:, 1:], targets.wet.values[:, None])}
        rest, freedom = (
            scores - columns @ oracles.regression(matrix, columns, scores)[0],
            freedom - 2,
        )
    means, variances = oracles.krige(MODEL, here, scores, there, len(here), **options)
    widths = variances * (DF + rest @ np.linalg.solve(matrix, rest)) / freedom
    return stats.t(freedom, means, widths**0.5)


def in_units(scores):
    return MARGIN.isf(stats.t(DF).sf(scores))


@pytest.mark.filterwarnings("ignore:The fit to")
@pytest.mark.parametrize("drift", [None, "wet"])
def test_a_map_is_the_conditional_student_distribution(drift):
    obs, targets = drawn(2, 9, DF, scale=2), drawn(3, 4)
    options = {"quantiles": [0.05, 0.9], "thresholds": 7}
    found = obs.geo.krige("value", target=targets, model=student_fit(obs, drift=drift), **options)
    wanted = conditional(obs, targets, drift)
    np.testing.assert_allclose(found.quantiles, in_units(wanted.ppf([[0.05], [0.9]])), rtol=1e-7)
    np.testing.assert_allclose(found.exceedance[0], wanted.sf(stats.t(DF).isf(MARGIN.sf(7))))
    normal = np.linspace(-7, 7, 2001)[:, None]
    values, shares = in_units(wanted.ppf(stats.norm.cdf(normal))), stats.norm.pdf(normal[:, 0])
    mean = np.average(values, 0, shares)
    np.testing.assert_allclose(found.estimate, mean, rtol=2e-4)
    np.testing.assert_allclose(
        found.variance, np.average((values - mean) ** 2, 0, shares), rtol=2e-3
    )


@pytest.mark.filterwarnings("ignore:The fit to")
def test_intervals_follow_the_scale_of_each_step_as_a_gaussian_copula_cannot():
    steps = xr.concat([drawn(4, 150, DF, scale=scale).value for scale in (0.4, 2.5)], "time")
    first = steps[0].to_dataset()
    fits = student_fit(first), first.geo.fit_likelihood(transform="gamma", fixed=KNOWN)
    for step in steps:
        student, gaussian = (step.geo.cross_validate(model=fit) for fit in fits)
        assert student.coverage == pytest.approx(0.9, abs=0.05)
        assert abs(gaussian.coverage - 0.9) > 0.07
    cells = xg.grid(bounds=(0, 0, 100, 100), resolution=20)
    together = steps.geo.krige(target=cells, model=fits[0], chunks=3)
    apart = xr.concat([step.geo.krige(target=cells, model=fits[0]) for step in steps], "time")
    xr.testing.assert_allclose(together, apart)
    fields = steps.geo.simulate(target=cells, model=fits[0], realizations=60, seed=1)
    ratios = (fields.var("realization") / together.variance).mean(["x", "y"])
    np.testing.assert_allclose(ratios, 1, atol=0.2)


@pytest.mark.filterwarnings("ignore:The fit to")
@pytest.mark.parametrize("conditioned", [True, False])
def test_realizations_have_students_distribution(conditioned):
    obs, targets = drawn(2, 4, DF, scale=3), drawn(3, 2)
    options = {"realizations": 4000, "seed": 1, "method": "cholesky", "conditional": conditioned}
    fields = obs.geo.simulate("value", target=targets, model=student_fit(obs), **options)
    wanted = conditional(obs, targets) if conditioned else stats.t(DF)
    ranks = wanted.cdf(stats.t(DF).isf(MARGIN.sf(fields.values)))
    assert stats.kstest(ranks[:, 0], "uniform").pvalue > 0.01
    assert (abs(ranks - 0.5) > 0.49).mean() == pytest.approx(0.02, abs=0.006)


def test_the_degrees_of_freedom_are_fitted_and_beat_the_gaussian_copula():
    obs, options = drawn(5, 200, 3, scale=3), {"transform": "gamma", "fixed": KNOWN}
    student = obs.geo.fit_likelihood("value", copula="student", **options)
    assert abs(student.parameters["df"] - 3) < 2 * student.standard_errors["df"] < 3
    assert student.log_likelihood > obs.geo.fit_likelihood("value", **options).log_likelihood + 20


@pytest.mark.slow
@short_chains
def test_a_posterior_of_the_degrees_and_the_drift_matches_quadrature():
    obs = drawn(6, 8, DF, slope=0.5, scale=2)
    options = {"transform": "gamma", "copula": "student", "drift": "wet", "fixed": KNOWN}
    priors = {"df": stats.uniform(2, 8)}
    draws = obs.geo.fit_bayes("value", priors=priors, chains=2, seed=1, **options).draws
    matrix, slopes = oracles.sample_covariance(MODEL, obs), np.linspace(-8, 8, 321)

    def density(df):
        scores = stats.t(df).isf(MARGIN.sf(obs.value))
        joint = stats.multivariate_t(0 * scores, matrix, df).logpdf(
            scores - np.outer(slopes, obs.wet)
        )
        return np.exp(joint - stats.t(df).logpdf(scores).sum())

    degrees = np.linspace(2.05, 9.95, 80)
    shares = np.array([*map(density, degrees)])
    for name, grid, weights in ("df", degrees, shares.sum(1)), ("wet", slopes, shares.sum(0)):
        found = draws.df if name == "df" else draws.coefficients.sel(term=name)
        mean = np.average(grid, weights=weights)
        spread = np.average((grid - mean) ** 2, weights=weights) ** 0.5
        assert float(found.mean()) == pytest.approx(mean, abs=0.12 * spread)
        assert float(found.std()) == pytest.approx(spread, rel=0.07)


@pytest.mark.parametrize(
    ("given", "classic"),
    [
        (stats.Normal, "norm"),
        (stats.Normal(mu=5, sigma=4), stats.norm(5, 4)),
        (Gamma, "gamma"),
        (3 * Gamma(a=2.0) - 0.5, stats.gamma(2, -0.5, 3)),
        (stats.exp(2 * stats.Normal() + 1), stats.lognorm(2, scale=np.e)),
        (stats.make_distribution(stats.weibull_min)(c=2.0), stats.weibull_min(2)),
    ],
)
@pytest.mark.filterwarnings("ignore:The fit to")
def test_scipys_classes_are_the_classic_distributions(given, classic):
    obs, fixed = drawn(7, 40), {"nugget": 0.2, "range": 40}
    found, wanted = (
        obs.geo.fit_likelihood("value", transform=each, fixed=fixed) for each in (given, classic)
    )
    assert found.transform.name == wanted.transform.name
    assert found.parameters == pytest.approx(wanted.parameters)


def test_a_mixture_is_a_margin_with_two_modes():
    truth = stats.Mixture([stats.Normal(), 2 * Gamma(a=9.0)], weights=[0.4, 0.6])
    obs, targets = drawn(8, 150, margin=truth), drawn(9, 3)
    guess = stats.Mixture([stats.Normal(mu=1, sigma=2), 3 * Gamma(a=5.0)])
    fit = obs.geo.fit_likelihood("value", transform=guess)
    wanted = {"loc_1": 0, "scale_1": 1, "a_2": 9, "loc_2": 0, "scale_2": 2, "odds_2": 1.5}
    for name, value in wanted.items():
        key = f"margin_{name}"
        assert abs(fit.parameters[key] - value) <= 3 * fit.standard_errors[key]
    assert fit.aic < obs.geo.fit_likelihood("value", transform="norm").aic - 50

    margin = xg.Fit.from_json(fit.to_json()).transform.distribution
    scores = stats.norm.ppf(margin.cdf(obs.value.values))
    jacobian = (margin.logpdf(obs.value.values) - stats.norm.logpdf(scores)).sum()
    assert fit.log_likelihood == pytest.approx(
        oracles.log_density(fit.model, obs, scores, 0) + jacobian
    )
    means, variances = oracles.simple_kriging(fit.model, obs, targets, scores, (0, 0))
    values = np.linspace(-8, 70, 20001)[:, None]
    above = stats.norm.sf(stats.norm.isf(margin.ccdf(values)), means, variances**0.5)
    found = obs.geo.krige("value", target=targets, model=fit, neighbors="all")
    np.testing.assert_allclose(
        found.estimate, scipy.integrate.trapezoid(above, values, axis=0) - 8, atol=5e-3
    )
    np.testing.assert_allclose(margin.cdf(found["median"].values), stats.norm.cdf(means), atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"copula": "student"}, "needs a margin"),
        ({"copula": "student", "transform": "log"}, "needs a margin"),
        ({"copula": "clayton", "transform": "gamma"}, "Unknown copula"),
        ({"transform": "gamma", "fixed": {"df": 4}}, "parameter of copula='student'"),
        ({"transform": "gamma", "copula": "student", "fixed": {"df": 0}}, "positive and finite"),
        ({"transform": "gamma", "mean": 1}, "takes no mean="),
        ({"transform": -Gamma(a=2.0)}, "positive scale"),
        ({"transform": stats.truncate(stats.Normal(), 0)}, "cannot be truncate"),
        ({"transform": stats.log(Gamma(a=2.0))}, "cannot be log"),
        ({"transform": stats.Mixture}, "cannot be Mixture"),
        ({"transform": stats.Uniform(a=0, b=1)}, "no uniform margin was found"),
    ],
)
def test_unsuitable_copulas_are_refused(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        drawn(1, 20).geo.fit_likelihood("value", **options)


def test_a_value_that_sets_the_scale_of_the_whole_map_gives_a_warning():
    obs = drawn(4, 60, DF, scale=1)
    fit = student_fit(obs)
    obs.geo.krige("value", target=obs, model=fit)
    obs.value[0] = 80
    with pytest.warns(xg.GeostatWarning, match="set the scale of Student's copula"):
        obs.geo.krige("value", target=obs, model=fit)
