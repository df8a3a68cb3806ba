"""Links and families, against a dense Laplace solve of SciPy's densities, and simulated truths."""

import numpy as np
import pytest
import scipy

import xgeostat as xg
from tests import oracles
from tests.kriging.test_intervals import at
from tests.oracles import latent

stats, special = scipy.stats, scipy.special
MODEL = xg.Nugget(0.02) + xg.Exponential(0.3, range=60)
HELD, SHAPE, SIZE = {"nugget": 0.02, "sill": 0.3, "range": 60}, 4.0, 12

#: The inverse of each link, and the distribution of each family about a mean per unit of size.
INVERSES = {
    "log": np.exp,
    "sqrt": lambda link: (1 + link / 2) ** 2,
    "identity": lambda link: 1 + link,
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda link: 1 - np.exp(-np.exp(link)),
}
FAMILIES = {
    "poisson": lambda rate, shape: stats.poisson(SIZE * rate),
    "binomial": lambda share, shape: stats.binom(SIZE, share),
    "negative_binomial": lambda rate, shape: stats.nbinom(shape, shape / (shape + SIZE * rate)),
    "gamma": lambda mean, shape: stats.gamma(shape, scale=mean / shape),
}
SIZES = {"poisson": "exposure", "negative_binomial": "exposure", "binomial": "trials"}
CASES = [
    *(("poisson", link) for link in ("log", "sqrt", "identity")),
    *(("binomial", link) for link in ("logit", "probit", "cloglog")),
    ("negative_binomial", "log"),
    ("gamma", "log"),
]
each_case = pytest.mark.parametrize(("family", "link"), CASES)


class Survey:
    """Simulated samples of a family, with the options that fit them."""

    def __init__(self, family, link, count, seed=0):
        random, self.family, self.inverse = np.random.default_rng(seed), family, INVERSES[link]
        places = random.uniform(0, 12 * count**0.5, (count, 2))
        self.mean = -0.5 if family == "binomial" else 0.0 if link == "log" else 2.0
        self.matrix = oracles.covariance(MODEL, places, places)
        truth = self.inverse(random.multivariate_normal(np.full(count, self.mean), self.matrix))
        self.data = at(places, v=1.0 * FAMILIES[family](truth, SHAPE).rvs(random_state=random))
        self.sizes = {SIZES[family]: SIZE} if family in SIZES else {}
        self.options = {"family": family, "link": link} | self.sizes
        self.held = HELD | ({"shape": SHAPE} if family in ("gamma", "negative_binomial") else {})

    def log_densities(self, linked, shape=SHAPE):
        given = FAMILIES[self.family](self.inverse(linked), shape)
        return (given.logpdf if self.family == "gamma" else given.logpmf)(self.data.v.values)

    def known_fit(self, data=None):
        data = self.data if data is None else data
        return data.geo.fit_likelihood("v", mean=self.mean, fixed=self.held, **self.options)


@each_case
def test_the_likelihood_and_the_map_are_those_of_a_dense_laplace_solve(family, link):
    survey = Survey(family, link, 20)
    value, mode, curvatures = latent.laplace(survey.log_densities, survey.matrix, survey.mean)
    fit = xg.Fit.from_json(survey.known_fit().to_json())
    assert fit.log_likelihood == pytest.approx(value, abs=1e-4)
    spreads = np.linalg.inv(np.linalg.inv(survey.matrix) + np.diag(curvatures)).diagonal() ** 0.5
    nodes, weights = special.roots_hermitenorm(40)
    means = weights @ survey.inverse(mode + spreads * nodes[:, None]) / weights.sum()
    found = survey.data.geo.krige("v", target=survey.data, model=fit)
    np.testing.assert_allclose(found["median"], survey.inverse(mode), 1e-4)
    np.testing.assert_allclose(found.estimate, means, 1e-4)
    assert survey.data.geo.krige("v", target=survey.data.geo.grid(resolution=9), model=fit).chunks


@pytest.mark.parametrize("family", ["negative_binomial", "gamma"])
def test_a_shape_is_found_with_its_error(family):
    survey = Survey(family, "log", 100)
    fit = survey.data.geo.fit_likelihood("v", mean=0, fixed=HELD, **survey.options)
    shape, error = fit.parameters["shape"], fit.standard_errors["shape"]
    assert abs(shape - SHAPE) < 2.5 * error
    held = (HELD | {"shape": shape * factor} for factor in (1 / 1.05, 1.05))
    sides = [survey.data.geo.fit_likelihood("v", mean=0, fixed=f, **survey.options) for f in held]
    fall = sum(fit.log_likelihood - each.log_likelihood for each in sides)
    assert error == pytest.approx(shape * np.log(1.05) / fall**0.5, 0.01)
    assert fit.aic == pytest.approx(2 - 2 * fit.log_likelihood)
    with pytest.warns(xg.GeostatWarning, match="on a bound of shape"):
        survey.data.geo.fit_likelihood(
            "v", fixed=HELD, bounds={"shape": (30, 50)}, **survey.options
        )


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1e-4, 1e6])
def test_a_power_link_does_not_depend_on_the_unit_of_exposure(factor):
    data, options = Survey("poisson", "sqrt", 40).data, {"fixed": {"nugget": 0}, "link": "sqrt"}
    one, other = (
        data.geo.fit_likelihood(family="poisson", exposure=e, **options) for e in (1, factor)
    )
    assert other.log_likelihood == pytest.approx(one.log_likelihood, abs=1e-4)
    assert other.parameters["sill"] * factor == pytest.approx(one.parameters["sill"], 0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains for")
@pytest.mark.parametrize("family", ["negative_binomial", "gamma"])
def test_the_posterior_of_a_shape_is_that_of_quadrature(family):
    """Under a pure nugget each sample has an integral of its own."""
    survey, shapes = Survey(family, "log", 25), np.linspace(1, 9, 33)
    nodes, weights = special.roots_hermitenorm(60)
    each = [weights @ np.exp(survey.log_densities(0.5 * nodes[:, None], shape)) for shape in shapes]
    density = np.prod(each, axis=1)
    options = {
        "model": xg.Nugget(0.25),
        "fixed": ["nugget"],
        "priors": {"shape": stats.uniform(1, 8)},
    }
    posterior = survey.data.geo.fit_bayes(
        mean=0, draws=500, warmup=100, chains=1, seed=1, **options, **survey.options
    )
    expected = np.trapezoid(shapes * density) / np.trapezoid(density)
    assert float(posterior.draws["shape"].mean()) == pytest.approx(expected, abs=0.5)
    again = xg.Posterior.from_json(posterior.to_json())
    checks = [survey.data.geo.cross_validate(model=p, **survey.sizes) for p in (posterior, again)]
    assert checks[0].crps == checks[1].crps > 0
    with pytest.raises(xg.OptionError, match="plug_in"):
        survey.data.geo.cross_validate(model=posterior.mixture(2))


@each_case
@pytest.mark.quick_cases("poisson-log", "binomial-cloglog", "gamma-log")
def test_leaving_out_is_close_to_fitting_again_without_the_sample(family, link):
    survey = Survey(family, link, 20)
    check = survey.data.geo.cross_validate(model=(fit := survey.known_fit()))
    seen = survey.data.geo.krige(target=survey.data, model=fit).estimate.values[:8]
    rests = [survey.data.drop_isel(point=number) for number in range(8)]
    again = [
        rest.geo.krige(target=survey.data, model=survey.known_fit(rest)).estimate[number].item()
        for number, rest in enumerate(rests)
    ]
    np.testing.assert_allclose(check.estimate[:8], again, 0.04)
    assert np.abs(check.estimate[:8] - again).max() < np.abs(seen - again).max() / 5


@each_case
def test_the_scores_allow_for_the_scatter_of_the_family(family, link):
    survey = Survey(family, link, 300)
    check = survey.data.geo.cross_validate(model=survey.known_fit())
    np.testing.assert_allclose(check.observed * (SIZE if survey.sizes else 1), survey.data.v)
    assert stats.kstest(check.pit, "uniform").pvalue > 0.001
    # The squares of skewed errors scatter widely, so their own standard error is the measure.
    squares = check.z_score.values**2
    assert abs(squares.mean() - 1) < 3 * stats.sem(squares) < 0.7
    assert 0.85 < check.coverage < 0.98


def test_counts_at_one_location_are_left_out_together_and_keep_their_covariates():
    survey, random = Survey("binomial", "logit", 15), np.random.default_rng(2)
    data = survey.data.isel(point=np.arange(15).repeat(3))
    data["net"], data["n"] = ("point", random.integers(0, 2, 45)), ("point", np.r_[0, [6] * 44])
    data["v"] = "point", random.binomial(data.n, 0.5 - 0.3 * data.net)
    fit = data.geo.fit_likelihood("v", family="binomial", trials="n", drift="net", fixed=HELD)
    check = data.geo.cross_validate("v", model=fit)
    fields = special.logit(check["median"]) - fit.coefficients.values[1] * data.net
    np.testing.assert_allclose(np.ptp(fields.values.reshape(15, 3), axis=1), 0, atol=1e-9)
    assert check.samples == 44
    stored, folds = xg.Fit.from_json(fit.to_json()), np.arange(45) // 3
    again = data.isel(point=slice(None, None, -1)).geo.cross_validate(
        "v", model=stored, trials="n", folds=folds
    )
    np.testing.assert_allclose(again.estimate[::-1], check.estimate)
    with pytest.raises(xg.OptionError, match="does not hold the trials"):
        data.geo.cross_validate("v", model=stored)
    with pytest.raises(xg.DataError, match="must be in one fold"):
        data.geo.cross_validate("v", model=fit, folds=np.arange(45) % 2)
    with pytest.raises(xg.OptionError, match="trials= needs the model= of a fit to counts"):
        data.geo.cross_validate("v", model=MODEL, trials="n")


@pytest.mark.parametrize(
    ("first", "options", "message"),
    [
        (-1, {"family": "negative_binomial"}, "whole and not negative"),
        (0, {"family": "gamma"}, "needs positive values"),
        (0, {"family": "poisson", "link": "sqrt"}, "a power as the link needs positive"),
        (1, {"family": "poisson", "link": "probit"}, r"takes the links \['log', 'sqrt'"),
        (1, {"family": "gamma", "link": "inverse"}, r"takes the links \['log'\]"),
        (1, {"link": "log"}, "link= needs a family="),
        (1, {"family": "gamma", "exposure": 2}, "exposure= is for family='poisson' or"),
        (1, {"family": "poisson", "fixed": {"shape": 2}}, "has no parameter 'shape'"),
        (1, {"fixed": {"shape": 2}}, "'shape' is a parameter of family="),
        (1, {"family": "gamma", "fixed": {"shape": 0}}, "must be positive"),
    ],
)
@pytest.mark.parametrize("fit", [xg.fit_likelihood, xg.fit_bayes])
def test_bad_input_is_refused(fit, first, options, message):
    data = Survey("poisson", "log", 10).data
    data["v"][0] = first
    with pytest.raises(xg.GeostatError, match=message):
        fit(data, **options)
