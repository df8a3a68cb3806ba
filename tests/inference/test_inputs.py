"""What fits by likelihood and by chains refuse, and what they warn of."""

import numpy as np
import pytest
import scipy

import xgeostat as xg
from tests.support.inference import counted, short_chains, simulated, sizes
from tests.support.models import MODEL
from tests.support.samples import as_points

EXPON = scipy.stats.expon()
BOTH = [
    ({"model": "linear"}, "unbounded"),
    ({"model": "auto"}, "Name a family"),
    ({"model": "shapiro_botha"}, "frequencies"),
    ({"family": "poison"}, "poisson"),
    ({"exposure": 2}, "family='poisson'"),
    ({"family": "poisson", "trials": 2}, "family='binomial'"),
    ({"family": "poisson"}, "must hold counts"),
    ({"transform": "sqrt"}, "transform must be"),
    ({"transform": scipy.stats.poisson}, "continuous"),
    ({"transform": "log"}, "larger shift"),
    ({"transform": "norm", "mean": 1}, "no mean="),
    ({"transform": "norm", "fixed": {"margin_a": 1}}, "margin_loc"),
    ({"transform": "norm", "fixed": {"sill": 2}}, "sum to 1"),
    ({"fixed": {"lmbda": 1}}, "there is none"),
    ({"fixed": {"rang": 1}}, "range"),
    ({"mean": 1, "drift": "linear"}, "give one"),
    ({"drift": "depth"}, "depth"),
    ({"drift": ["height", "twice"]}, "'twice' follows from"),
    ({"neighbors": 0}, "neighbors"),
    ({"pieces": 3}, "'flexible' only"),
    ({"model": "flexible", "pieces": 30}, "400 pieces"),
    ({"model": "flexible", "anisotropy": True}, "no use for anisotropy"),
    ({"model": "nugget", "anisotropy": True}, "has no anisotropy"),
]
LIKELIHOOD = [({"method": "map"}, "reml"), ({"mean": xg.GaussianPrior(0, 1)}, "fit_bayes")]
BAYES = [
    ({"priors": [EXPON]}, "must be a dict"),
    ({"priors": {"sill": 1}}, "continuous distribution"),
    ({"priors": {"sill": scipy.stats.expon}}, "continuous distribution"),
    ({"priors": {"sill": scipy.stats.gamma(-1)}}, "valid arguments"),
    ({"priors": {"sil": EXPON}}, "priors.*sill"),
    ({"priors": {"heights": EXPON}}, "heights"),
    ({"priors": {"sill": EXPON}, "fixed": {"sill": 1}}, "give one"),
    ({"priors": {"sill": EXPON}, "bounds": {"sill": (100, 200)}}, "outside its bounds"),
    ({"priors": {"sill": scipy.stats.uniform(-2, 1)}}, "No valid sill"),
    ({"model": "flexible", "priors": {"heights": scipy.stats.norm()}}, "positive"),
    ({"model": "flexible", "transform": "norm"}, "Name a family"),
    ({"model": "flexible", "neighbors": 10}, "exact likelihood"),
    ({"mean": xg.GaussianPrior([0, 0], 1)}, "1 term"),
    ({"draws": 3}, "at least 10"),
    ({"warmup": -1}, "warmup"),
    ({"chains": 0}, "chains"),
    ({"seed": -1}, "seed"),
]


@pytest.mark.parametrize(
    ("verb", "options", "message"),
    [(xg.fit_likelihood, *case) for case in BOTH + LIKELIHOOD]
    + [(xg.fit_bayes, *case) for case in BOTH + BAYES],
)
def test_bad_options(known, verb, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        verb(known.assign(twice=2 * known.height), "value", **options)


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([0, 0, 0, 0], {"family": "poisson"}, "are 0"),
        ([1, 2, -1, 0], {"family": "poisson"}, "not negative"),
        (
            [1, 2, 1, 0],
            {"family": "poisson", "exposure": [1, 0, 1, 1]},
            "exposure must be positive",
        ),
        ([1, 2, 1, 0], {"family": "binomial"}, "exceed their trials"),
        ([1, 1, 1, 1], {"family": "binomial"}, "All trials"),
        ([1, 2, 1, 0], {"family": "poisson", "method": "reml"}, "'ml' only"),
        ([1, 2, 1, 3], {"family": "poisson", "transform": "log"}, "has its link="),
        ([2, 2, 2, 2], {}, "constant"),
        ([2, 1, 5, 2], {"drift": "linear"}, "too little"),
    ],
)
def test_bad_values(random, counts, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        as_points(random.uniform(0, 9, (4, 2)), counts).geo.fit_likelihood(**options)


@pytest.mark.parametrize(
    ("mean", "covariance", "message"),
    [
        (0, -1, "not negative"),
        ([0, 0], [[1, 2], [2, 1]], "semidefinite"),
        ("a", 1, "numbers"),
        ([0, 0], [1, 1, 1], "shape"),
    ],
)
def test_bad_priors_of_the_drift(mean, covariance, message):
    with pytest.raises(xg.OptionError, match=message):
        xg.GaussianPrior(mean, covariance)


def test_too_many_counts_for_chains(random):
    obs = as_points(random.uniform(0, 9, (2600, 2)), random.poisson(3, 2600))
    with pytest.raises(xg.SizeError, match="2,600 locations"):
        obs.geo.fit_bayes(family="poisson")


def test_noise_and_trends_get_a_warning(obs, random):
    with pytest.warns(xg.GeostatWarning, match="no spatial structure"):
        obs.assign(value=("point", random.normal(size=150))).geo.fit_likelihood()
    with pytest.warns(xg.GeostatWarning, match="bound of range"):
        fit = obs.geo.fit_likelihood(bounds={"range": (1, 20)})
    assert np.isnan(fit.standard_errors["range"])


@pytest.mark.quick_cases("zinc-*", "dist-*")
@pytest.mark.parametrize(
    ("drift", "family", "message"),
    [
        ("zinc", "binomial", "separates"),
        ("far", "binomial", "separates"),
        ("far", "poisson", "separates"),
        ("dist", "binomial", "Laplace's approximation is poor"),
    ],
)
def test_counts_that_pin_nothing_down_get_a_warning(drift, family, message):
    obs = xg.datasets.meuse()
    obs["high"], obs["far"] = obs.zinc > 500, 1.0 * (obs.dist > 0.6)
    with pytest.warns(xg.GeostatWarning, match=message):
        obs.geo.fit_likelihood("high", family=family, drift=drift)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains")
@pytest.mark.parametrize("far", [100, 10_000])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_certain_count_at_a_far_covariate_changes_nothing(family, far, random):
    obs = xg.datasets.meuse().isel(point=slice(80))
    height = np.r_[-far, random.normal(size=79)]
    rate = np.exp(height) * obs.zinc.values / 400
    counts = (
        random.poisson(rate * 10) if family == "poisson" else random.binomial(20, rate / (1 + rate))
    )
    obs = obs.assign(height=("point", height), count=("point", counts))
    options = {"family": family, "drift": "height"} | (
        {"trials": 20} if family == "binomial" else {}
    )
    without = obs.isel(point=slice(1, None)).geo.fit_likelihood("count", **options)
    fit = obs.geo.fit_likelihood("count", **options)
    assert fit.log_likelihood == pytest.approx(without.log_likelihood, abs=0.01)
    slope, error = without.coefficients.values[1], without.coefficient_errors.values[1]
    assert fit.coefficients.values[1] == pytest.approx(slope, abs=0.05 * error)
    assert fit.coefficient_errors.values[1] == pytest.approx(error, rel=0.05)
    posterior = obs.geo.fit_bayes("count", chains=1, draws=200, warmup=100, seed=0, **options)
    assert posterior.draws.coefficients.sel(term="height").mean() == pytest.approx(slope, abs=error)


@pytest.mark.slow
@pytest.mark.parametrize("size", [10**7, 10**10])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_huge_counts_are_fitted_like_measurements_of_their_link(family, size, random):
    obs = xg.datasets.meuse()
    rate = obs.zinc.values / 400
    if family == "poisson":
        counts, options = random.poisson(size * rate), {"exposure": size}
        link = np.log(counts / size)
    else:
        counts, options = random.binomial(size, rate / (1 + rate)), {"trials": size}
        link = np.log(counts / (size - counts))
    obs = obs.assign(count=("point", counts), link=("point", link))
    fit = obs.geo.fit_likelihood("count", family=family, **options)
    limit = obs.geo.fit_likelihood("link", method="ml")
    for name in "nugget", "sill", "range":
        assert fit.parameters[name] == pytest.approx(limit.parameters[name], rel=0.01)


def test_a_sample_without_exposure_changes_nothing(random):
    obs = xg.datasets.meuse()
    obs["hours"] = "point", np.r_[0, np.full(154, 3)]
    obs["clicks"] = "point", random.poisson(obs.hours * obs.zinc / 400)
    fit, without = (
        own.geo.fit_likelihood("clicks", family="poisson", exposure="hours")
        for own in (obs, obs.isel(point=slice(1, None)))
    )
    assert fit.log_likelihood == pytest.approx(without.log_likelihood, abs=1e-4)
    assert fit.parameters["range"] == pytest.approx(without.parameters["range"], rel=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Vecchia")
def test_a_search_for_counts_recovers_from_wild_trials():
    obs = xg.datasets.meuse()
    obs["hours"] = "point", np.r_[0, np.where(np.arange(1, 155) % 3, 100, 1)]
    obs["clicks"] = "point", np.random.default_rng(1).poisson(obs.hours * obs.zinc / 400)
    options = {"family": "poisson", "exposure": "hours", "drift": "dist"}
    exact, near = (obs.geo.fit_likelihood("clicks", neighbors=n, **options) for n in ("all", 20))
    assert near.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.1)


def test_a_drift_on_its_bound_gets_a_warning():
    obs = xg.datasets.meuse().isel(point=slice(40))
    hours, held = np.r_[1e20, np.ones(39)], {"nugget": 10, "sill": 0.1, "range": 500}
    with pytest.warns(xg.GeostatWarning, match="bound of the drift"):
        obs.geo.fit_likelihood("zinc", family="poisson", exposure=hours, fixed=held)


@pytest.mark.quick_cases("uniform")
@pytest.mark.filterwarnings("ignore:The fit to .* ended on a bound")
@pytest.mark.parametrize("margin", ["skewnorm", "uniform"])
def test_a_margin_whose_independent_fit_is_no_start(margin):
    fit = xg.datasets.meuse().geo.fit_likelihood("zinc", transform=margin)
    assert np.isfinite(fit.transform.forward([113, 1839])).all()


def test_zeros_on_the_end_of_a_margin_are_named(data):
    with pytest.raises(xg.DataError, match=r"value\(s\) lie on its end.*margin_loc"):
        (data - 0.3).clip(0).geo.fit_likelihood(transform="gamma")


def test_scores_take_their_quantiles_in_the_back_transform(scores, grid):
    with pytest.raises(xg.OptionError, match="to back_transform"):
        scores.geo.krige(target=grid, model=scores.geo.fit_likelihood(), quantiles=0.5)


@short_chains
def test_a_prior_stays_with_its_classes(random):
    obs = simulated(random, count=30).assign(soil=("point", np.tile(["a", "b", "c"], 10)))
    options = {"drift": "soil", "mean": xg.GaussianPrior([3, 0, 1], 1), "draws": 10, "warmup": 0}
    posterior = obs.geo.fit_bayes("value", seed=1, **options)
    other = obs.assign(soil=("point", np.tile(["b", "c", "d"], 10)))
    with pytest.raises(xg.DataError, match="prior is for the terms"):
        other.geo.krige("value", target=other, model=posterior)


def test_missing_values_and_row_order_change_nothing(random):
    obs = simulated(random)
    holed = obs.assign(value=obs.value.where(np.arange(120) >= 10)).isel(
        point=random.permutation(120)
    )
    assert (
        holed.geo.fit_likelihood().parameters
        == obs.isel(point=slice(10, None)).geo.fit_likelihood().parameters
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift": "linear"}, "does not go with"),
        ({"mean": 1}, "does not go with"),
        ({"error_variance": 1}, "does not go with"),
        ({"indicator": [1]}, "thresholds="),
        ({"model": MODEL, "thresholds": 1}, "needs a distribution"),
    ],
)
def test_options_that_contradict_a_fit(data, grid, options, message):
    with pytest.raises(xg.OptionError, match=message):
        data.geo.krige(target=grid, **{"model": data.geo.fit_likelihood(transform="log")} | options)


def test_a_fit_refuses_values_that_it_cannot_have(data, grid):
    fit = data.geo.fit_likelihood(transform="log")
    with pytest.raises(xg.DataError, match="cannot occur"):
        (data - 1).geo.krige(target=grid, model=fit)
    with pytest.raises(xg.DataError, match="transformed already"):
        data.geo.nscore().geo.krige(target=grid, model=fit)
    with pytest.raises(xg.OptionError, match="draws none"):
        data.geo.simulate(target=grid, model=fit, method="annealing")


@short_chains
def test_counts_stay_with_their_fit(random):
    obs = counted(random, "poisson", 30)
    posterior = obs.geo.fit_bayes("value", draws=10, warmup=0, seed=1, **sizes("poisson"))
    with pytest.raises(xg.DataError, match="not the ones"):
        obs.isel(point=slice(20)).geo.krige("value", target=obs, model=posterior)
    with pytest.raises(xg.OptionError, match="cannot be cross-validated"):
        obs.geo.cross_validate("value", model=posterior.mixture(2))
    with pytest.raises(xg.OptionError, match="40 draws"):
        posterior.mixture(41)
