"""Fits by likelihood, against SciPy's densities, simulated truths and published fits."""

import numpy as np
import pytest
import scipy

import xgeostat as xg
from tests import oracles
from tests.support.inference import TRUTH, counted, exponential, simulated, sizes
from tests.support.public_data import needs_data, public_data
from tests.support.samples import places_of

pytestmark = pytest.mark.filterwarnings("ignore:The fit to .* ended on a bound")

RECIPES = {
    "exponential": {},
    "spherical": {"model": "spherical"},
    "gaussian": {"model": "gaussian"},
    "cubic": {"model": "cubic"},
    "wave": {"model": "wave"},
    "free order": {"model": "matern"},
    "anisotropic": {"anisotropy": True},
    "nested": {"model": ["spherical", "exponential"]},
    "no nugget": {"model": xg.Exponential(range=30)},
    "held sill": {"fixed": {"sill": 2}},
    "flexible": {"model": "flexible", "pieces": 2, "support": 50},
    "series": {"model": xg.Nugget(1) + xg.ShapiroBotha([1, 1], [0.03, 0.1])},
}


@pytest.mark.parametrize("name", RECIPES)
def test_the_likelihood_is_scipys_density(random, name):
    obs = simulated(random, count=80)
    fit = obs.geo.fit_likelihood(**RECIPES[name])
    expected = oracles.log_density(fit.model, obs, obs.value.values, fit.coefficients.item())
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("axes", "method"), [(1, "reml"), (2, "ml"), (2, "reml"), (3, "ml")])
def test_no_other_search_finds_more(random, axes, method):
    obs = simulated(random, exponential(0.1, 1, 15 * axes**1.5), 100, axes)
    columns, values = np.column_stack([np.ones(100), places_of(obs)]), obs.value.values

    def height(logs):
        model = exponential(*np.exp(logs))
        if method == "reml":
            shift = np.linalg.slogdet(columns.T @ columns)[1] / 2
            return (
                oracles.integrated_log_density(
                    oracles.sample_covariance(model, obs), columns, values
                )
                + shift
            )
        best = oracles.regression(oracles.sample_covariance(model, obs), columns, values)[0]
        return oracles.log_density(model, obs, values, columns @ best)

    fit = obs.geo.fit_likelihood(drift="linear", method=method)
    other = scipy.optimize.minimize(
        lambda x: -height(x), np.log([0.2, 1, 40]), method="Nelder-Mead"
    )
    assert fit.log_likelihood == pytest.approx(-other.fun, abs=2e-3)
    best, spread = oracles.regression(oracles.sample_covariance(fit.model, obs), columns, values)
    np.testing.assert_allclose(fit.coefficients, best, rtol=1e-6)
    np.testing.assert_allclose(fit.coefficient_errors, spread.diagonal() ** 0.5, rtol=1e-6)
    assert fit.aic == pytest.approx(2 * (4 + axes) - 2 * fit.log_likelihood)


def test_parameters_are_recovered_within_their_errors(random):
    truth = xg.Nugget(0.1) + xg.Exponential(sill=1, range=(45, 15), azimuth=60)
    fit = simulated(random, truth, 450).geo.fit_likelihood(anisotropy=True)
    wanted = {"nugget": 0.1, "sill": 1, "range": 45, "azimuth": 60, "ratio": 1 / 3}
    for name, value in wanted.items():
        assert abs(fit.parameters[name] - value) < 3 * fit.standard_errors[name] < 2 * value


@pytest.mark.slow
def test_errors_match_the_scatter_of_repeated_fits(random):
    truth = xg.Nugget(0.3) + xg.Exponential(sill=1, range=30)
    fits = [simulated(random, truth, 150, 1).geo.fit_likelihood(mean=3) for _ in range(40)]
    found = np.array([(fit.parameters["nugget"], fit.standard_errors["nugget"]) for fit in fits])
    assert found[:, 1].mean() == pytest.approx(found[:, 0].std(), rel=0.3)
    assert found[:, 0].mean() == pytest.approx(0.3, abs=0.03)


def test_the_error_of_a_lone_sill_has_its_closed_form(random):
    fit = simulated(random).geo.fit_likelihood(fixed={"nugget": 0, "range": 20})
    expected = fit.parameters["sill"] * (2 / 120) ** 0.5
    assert fit.standard_errors["sill"] == pytest.approx(expected, rel=1e-3)
    assert (fit.parameters["range"], fit.standard_errors["range"]) == (pytest.approx(20), 0)


@pytest.mark.parametrize("options", [{}, {"transform": "boxcox", "method": "reml"}])
def test_units_and_origins_change_nothing(data, options):
    moved = data.assign(value=data.value * 1e-3).assign_coords(
        x=data.x * 50 + 4e5, y=data.y * 50 + 5e6
    )
    one, other = (own.geo.fit_likelihood(drift="quadratic", **options) for own in (data, moved))
    assert other.parameters["range"] == pytest.approx(50 * one.parameters["range"], rel=0.01)
    assert other.parameters.get("lmbda") == pytest.approx(one.parameters.get("lmbda"), abs=1e-3)


def test_box_cox_has_its_jacobian_and_finds_the_power(random):
    obs = simulated(random, count=250, mean=4)
    obs["value"] = scipy.special.inv_boxcox(obs.value, 0.25)
    fit, values = obs.geo.fit_likelihood(transform="boxcox"), obs.value.values
    lmbda = fit.parameters["lmbda"]
    assert abs(lmbda - 0.25) < 3 * fit.standard_errors["lmbda"] < 0.4
    density = oracles.log_density(
        fit.model, obs, (values**lmbda - 1) / lmbda, fit.coefficients.item()
    )
    assert fit.log_likelihood == pytest.approx(density + (lmbda - 1) * np.log(values).sum())
    held = obs.geo.fit_likelihood(transform=xg.BoxCox(lmbda + fit.standard_errors["lmbda"]))
    assert fit.log_likelihood - held.log_likelihood == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    "margin", [scipy.stats.gamma(2, scale=30), scipy.stats.beta(2, 5), scipy.stats.gumbel_r(-4, 2)]
)
def test_a_copula_is_fitted_with_its_margin(random, margin):
    obs = simulated(random, xg.Nugget(0.2) + xg.Exponential(sill=0.8, range=20), 200, mean=0)
    obs["value"] = "point", margin.ppf(scipy.special.ndtr(obs.value.values))
    fit, values = obs.geo.fit_likelihood(transform=margin.dist), obs.value.values
    found = fit.transform.distribution
    scores = scipy.special.ndtri(found.cdf(values))
    jacobian = (found.logpdf(values) - scipy.stats.norm.logpdf(scores)).sum()
    assert fit.log_likelihood == pytest.approx(
        oracles.log_density(fit.model, obs, scores, 0) + jacobian
    )
    assert fit.model.total_sill == pytest.approx(1)
    assert found.std() == pytest.approx(margin.std(), rel=0.25)


def test_a_bound_that_is_not_reached_changes_no_error(data):
    fits = [
        (data * 1e6).geo.fit_likelihood(transform="boxcox", bounds=bounds)
        for bounds in (None, {"sill": (0, 1e100)})
    ]
    assert fits[1].standard_errors == pytest.approx(fits[0].standard_errors, rel=0.02, nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "mean"), [(20240, 300), (3, 300), (0, 1000), (5, 1000)])
def test_a_narrow_gamma_margin_has_the_errors_of_a_normal_one(seed, mean):
    obs = simulated(np.random.default_rng(seed), mean=mean)
    gamma, normal = (obs.geo.fit_likelihood(transform=own) for own in ("gamma", "norm"))
    for name in "nugget", "range":
        assert gamma.parameters[name] == pytest.approx(normal.parameters[name], rel=0.02)
        on_a_bound = normal.parameters[name] == 0
        error = pytest.approx(normal.standard_errors[name], rel=0.05, nan_ok=on_a_bound)
        assert gamma.standard_errors[name] == error


@pytest.mark.slow
def test_the_errors_of_a_narrow_gamma_margin_do_not_follow_the_rounding():
    obs = simulated(np.random.default_rng(5), mean=1000)
    normal = obs.geo.fit_likelihood(transform="norm").standard_errors["nugget"]
    for shift in 1e-11 * np.arange(4):
        gamma = obs.assign(value=obs.value + shift).geo.fit_likelihood(transform="gamma")
        assert gamma.standard_errors["nugget"] == pytest.approx(normal, rel=0.01)


def test_a_lognormal_copula_is_the_log_transform(data):
    copula, log = (data.geo.fit_likelihood(transform=own) for own in ("lognorm", "log"))
    assert (copula.log_likelihood, copula.aic) == pytest.approx(
        (log.log_likelihood, log.aic), abs=5e-3
    )
    assert copula.parameters["margin_s"] ** 2 == pytest.approx(log.model.total_sill, rel=0.05)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_counts_have_laplaces_likelihood(random, family):
    obs = counted(random, family, 150)
    fit = obs.geo.fit_likelihood("value", drift="wet", **sizes(family))
    constant, slope = fit.coefficients.values
    expected = oracles.laplace(family, obs, fit.model, constant + slope * obs.wet.values)[0]
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-5)
    assert abs(slope - 0.5) < 3 * fit.coefficient_errors[1] < 0.35


def test_counts_at_one_location_share_its_field(random):
    obs = counted(random, "poisson").drop_vars("wet")
    first = random.binomial(obs.value, 0.25)
    halves = obs.isel(point=np.tile(np.arange(60), 2))
    halves["value"] = "point", np.r_[first, obs.value - first]
    halves["size"] = halves["size"] * np.repeat([0.25, 0.75], 60)
    whole, parted = (own.geo.fit_likelihood("value", **sizes("poisson")) for own in (obs, halves))
    assert parted.parameters == pytest.approx(whole.parameters, rel=5e-3, abs=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"method": "reml", "drift": "linear"}, {"anisotropy": True}]
)
def test_vecchia_with_all_neighbours_is_exact(random, options):
    obs = simulated(random, count=60)
    exact, near = (obs.geo.fit_likelihood(neighbors=own, **options) for own in ("all", 59))
    assert near.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-4)
    assert (exact.neighbors, near.neighbors) == (None, 59)


def test_vecchia_is_within_a_standard_error(random):
    obs = simulated(random, count=600)
    exact, near = (obs.geo.fit_likelihood(neighbors=own) for own in ("all", 32))
    for name, value in exact.parameters.items():
        assert near.parameters[name] == pytest.approx(value, abs=exact.standard_errors[name] / 2)
    assert near.log_likelihood != pytest.approx(exact.log_likelihood, abs=1e-4)


def test_vecchia_serves_counts(random):
    obs = counted(random, "poisson", 100)
    exact, near = (
        obs.geo.fit_likelihood("value", neighbors=own, **sizes("poisson")) for own in ("all", 40)
    )
    assert near.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.1)


def test_many_samples_take_vecchia_and_say_so():
    raster = xg.grid(bounds=(0, 0, 180, 180), resolution=3).geo.simulate(model=TRUTH, seed=1)[0]
    with pytest.warns(xg.GeostatWarning, match="3,600 locations.*Vecchia"):
        fit = raster.geo.fit_likelihood()
    assert "Vecchia's approximation with 32" in repr(fit)
    assert fit.parameters["nugget"] == pytest.approx(0.2, abs=3 * fit.standard_errors["nugget"])


def test_on_the_sphere_lengths_are_metres(random):
    obs = simulated(random)
    degrees = xg.points({"lon": obs.x / 111.195, "lat": obs.y / 111.195, "value": obs.value})
    plane, sphere = obs.geo.fit_likelihood(), degrees.geo.fit_likelihood()
    assert sphere.parameters["range"] == pytest.approx(1000 * plane.parameters["range"], rel=0.01)


MATERN = {"model": "matern", "fixed": {"nu": 1.5}}
SWISS = {"model": "matern", "fixed": {"nu": 1}, "transform": xg.BoxCox(0.5)}
MALARIA = {"family": "binomial", "drift": ["netuse", "phc"]}
#: The coefficients, the sill, scale and nugget, and the log-likelihood. Mostly by geoR.
PUBLISHED = [
    ("s100", "z", {}, [0.7766], (0.7517, 0.1827, 0), -83.570),
    ("s100", "z", {"method": "reml"}, [0.7478], (0.8473, 0.2102, 0), -81.529),
    ("elevation", "elevation", MATERN, [848.3], (3510, 1.198, 48.1), -242.102),
    ("elevation", "elevation", MATERN | {"drift": "linear"}, [], (1693, 0.81, 34.9), -240.081),
    ("ca20", "ca", {}, [50.07], (135.2, 159.5, 16.8), -632.595),
    ("parana", "rain", {"drift": "linear"}, [], (785.7, 184.4, 385.5), -663.860),
    ("wolfcamp", "head", {"drift": "linear"}, [], (3716, 34.12, 624.2), -458.866),
    ("sic97_geor", "rain", SWISS, [20.13], (105.1, 35.79, 6.92), -2462.438),
    (
        "rongelap",
        "count",
        {"family": "poisson", "exposure": "time"},
        [1.821],
        (0.264, 151.8, 0.035),
        -1317.195,
    ),
    ("gambia_children", "pos", MALARIA, [0.069, -0.517, -0.444], (0.642, 19_500, 0.198), -1197.968),
]


@needs_data
@pytest.mark.parametrize(("name", "var", "options", "drift", "parameters", "top"), PUBLISHED)
def test_published_fits(name, var, options, drift, parameters, top):
    fit = public_data(name).geo.fit_likelihood(var, **options)
    assert fit.log_likelihood == pytest.approx(top, abs=0.1 if "family" in options else 0.01)
    assert [fit.parameters[key] for key in ("sill", "scale", "nugget")] == pytest.approx(
        parameters, rel=0.03
    )
    assert fit.coefficients.values[: len(drift)] == pytest.approx(drift, rel=0.01, abs=0.01)
