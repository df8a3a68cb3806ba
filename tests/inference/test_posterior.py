"""What `fit_bayes` returns, and how its chains are run."""

import pickle

import dask
import numpy as np
import pytest
import scipy
import xarray as xr

import xgeostat as xg
from tests.support.inference import counted, short_chains, simulated, sizes
from tests.support.public_data import needs_data, public_data
from xgeostat.inference import progress
from xgeostat.inference.mcmc import chains

SHORT = {"chains": 2, "draws": 40, "warmup": 60, "seed": 1}
KINDS = {
    "parametric": {},
    "anisotropic": {"anisotropy": True},
    "nested": {"model": "spherical + exponential"},
    "matern": {"model": "matern"},
    "box-cox": {"transform": "boxcox"},
    "copula": {"transform": "gamma"},
    "vecchia": {"neighbors": 10},
    "series": {"model": xg.Nugget(1) + xg.ShapiroBotha([1, 1], [0.03, 0.1])},
    "flexible": {"model": "flexible", "pieces": (3, 2)},
    "counts": sizes("poisson"),
}


@pytest.fixture
def few(random):
    obs = counted(random, "poisson", 40)
    return obs.assign(value=obs.value + 1)


@pytest.mark.quick_cases(
    "parametric", "anisotropic", "box-cox", "copula", "vecchia", "flexible", "counts"
)
@short_chains
@pytest.mark.parametrize("kind", KINDS)
def test_the_model_is_the_mean_variogram(few, kind):
    posterior = few.geo.fit_bayes("value", **KINDS[kind], **SHORT)
    mean = posterior.draws.semivariance.mean(["chain", "draw"])
    lags = [mean.lag.values]
    if "direction" in mean.dims:
        mean, lags = mean.sel(direction="south-east"), [0.5**0.5 * lags[0], -(0.5**0.5) * lags[0]]
    close = 1e-10 if kind in ("flexible", "series") else 0.01
    np.testing.assert_allclose(posterior.model(*lags), mean, rtol=close)
    assert xg.Model.from_json(posterior.model.to_json()) == posterior.model
    for model in posterior, posterior.plug_in():
        assert np.isfinite(few.geo.krige("value", target=few, model=model).estimate).all()


@pytest.mark.quick_cases("flexible")
@short_chains
@pytest.mark.parametrize("kind", ["parametric", "flexible", "counts"])
def test_only_the_seed_decides_the_draws(few, kind, monkeypatch, threaded_blas):
    def draws(**changed):
        return few.geo.fit_bayes("value", **KINDS[kind], **SHORT | changed).draws

    first = draws(seed=None)
    monkeypatch.setattr(chains, "_ROUND", 0)
    with dask.config.set(scheduler="synchronous"):
        xr.testing.assert_identical(draws(seed=first.seed, chains=3).isel(chain=[0, 1]), first)
    assert (first.sill[0] != first.sill[1]).all()


@short_chains
def test_chains_are_dask_tasks_that_can_be_sent(few):
    sizes = []

    def scheduler(graph, keys, **options):
        sizes.append(len(keys))
        return dask.get(pickle.loads(pickle.dumps(dict(graph.__dask_graph__()))), keys)

    with dask.config.set(scheduler=scheduler):
        sent = few.geo.fit_bayes("value", **KINDS["flexible"], **SHORT)
    assert set(sizes) == {2}
    xr.testing.assert_identical(
        sent.draws, few.geo.fit_bayes("value", **KINDS["flexible"], **SHORT).draws
    )


@pytest.mark.quick_cases("options1")
@pytest.mark.parametrize(
    "options", [{}, {"model": "flexible", "pieces": 3}, {"transform": "boxcox"}]
)
@short_chains
def test_default_priors_do_not_depend_on_units(random, options):
    obs = np.exp(simulated(random, count=40, axes=1, mean=0) / 2)
    other = obs.assign(value=obs.value * 1000).assign_coords(x=obs.x * 30)
    one, two = (own.geo.fit_bayes(**options, **SHORT | {"draws": 600}) for own in (obs, other))
    results = [own.geo.cross_validate(model=found) for own, found in ((obs, one), (other, two))]
    np.testing.assert_allclose(results[1].estimate / 1000, results[0].estimate, rtol=0.06)
    np.testing.assert_allclose(two.draws.lag, 30 * one.draws.lag)
    shapes = [
        (own.semivariance / own.semivariance[..., -1]).median(["chain", "draw"])
        for own in (one.draws, two.draws)
    ]
    np.testing.assert_allclose(*shapes, atol=0.05)


@pytest.mark.slow
@short_chains
def test_a_bound_that_is_not_reached_leaves_the_power_alone(random):
    obs, options = 1e6 * np.exp(simulated(random, count=30) / 3), SHORT | {"draws": 500}
    free, bounded = (
        obs.geo.fit_bayes(transform="boxcox", bounds=bounds, **options | {"warmup": 300}).draws
        for bounds in (None, {"sill": (1e-100, 1e100)})
    )
    assert abs(bounded.lmbda.mean() - free.lmbda.mean()) < 0.3 * free.lmbda.std()
    assert 0.75 < bounded.lmbda.std() / free.lmbda.std() < 1.3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_reads_the_draws_and_agrees(obs):
    import arviz

    posterior = obs.geo.fit_bayes(drift="linear", chains=2, draws=400, seed=1)
    assert {"sill", "coefficients[x]"} <= set(
        arviz.summary(posterior.draws.drop_vars("semivariance")).index
    )
    r_hat, effective = arviz.rhat(posterior.draws), arviz.ess(posterior.draws)
    assert posterior.r_hat["semivariance"] == pytest.approx(r_hat.semivariance.max().item())
    assert posterior.effective_draws["sill"] == pytest.approx(effective.sill.item(), rel=0.01)
    assert "R-hat up to 1.0" in repr(posterior)


@pytest.mark.parametrize("count", [1, 2])
def test_short_chains_get_a_warning(few, count):
    with pytest.warns(xg.GeostatWarning, match="not settled.*effective draws"):
        posterior = few.geo.fit_bayes(
            "value", model="flexible", draws=15, warmup=0, chains=count, seed=1
        )
    assert "heights" in posterior.draws
    assert "heights" not in posterior.r_hat
    assert 1.05 < posterior.r_hat["semivariance"] < np.inf


def test_with_all_fixed_only_the_drift_is_drawn(obs):
    held = {"nugget": 0.1, "sill": 1, "range": 40}
    posterior = obs.geo.fit_bayes(fixed=held, seed=1, warmup=0)
    fit = obs.geo.fit_likelihood(fixed=held)
    assert list(posterior.draws) == ["coefficients", "semivariance"]
    assert posterior.draws.coefficients.values.std() == pytest.approx(
        fit.coefficient_errors.item(), rel=0.05
    )
    assert posterior.model([1, 30]) == pytest.approx(fit.model([1, 30]))


@short_chains
def test_the_plot_shows_the_credible_band(data):
    from matplotlib import pyplot

    posterior = data.geo.fit_bayes(**SHORT)
    axes, last = posterior.plot(probability=0.5), posterior.draws.semivariance[..., -1]
    corners = axes.collections[0].get_paths()[0].vertices
    ends = np.unique(corners[corners[:, 0] == last.lag.item(), 1])
    assert ends == pytest.approx(np.quantile(last, [0.25, 0.75]))
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(last.mean())
    assert axes.get_xlabel() == "distance [metre]"
    assert "mg/l" in axes.get_ylabel()
    with pytest.raises(xg.OptionError, match="between 0 and 1"):
        posterior.plot(probability=90)
    pyplot.close("all")


@short_chains
def test_a_posterior_can_be_stored(few):
    posterior = few.geo.fit_bayes("value", drift="wet", **sizes("poisson"), **SHORT)
    posterior.draws.to_netcdf("draws.nc")
    xr.testing.assert_identical(xr.load_dataset("draws.nc"), posterior.draws)
    copies = posterior, pickle.loads(pickle.dumps(posterior))
    xr.testing.assert_identical(*(few.geo.krige("value", target=few, model=own) for own in copies))


@short_chains
def test_long_runs_show_progress(few, capsys, monkeypatch):
    few.geo.fit_likelihood("value", **sizes("poisson"))
    monkeypatch.setattr(progress, "DELAY", 0)
    few.geo.fit_likelihood("value", **sizes("poisson"))
    assert "Fitting" in capsys.readouterr().err
    few.geo.fit_bayes("value", **SHORT)
    assert "/100" in capsys.readouterr().err


@pytest.mark.slow
@needs_data
def test_wolfcamp_is_predicted_as_in_the_paper():
    obs = public_data("wolfcamp")
    posterior = obs.geo.fit_bayes(model="flexible", pieces=(5, 4), seed=1)
    for model in posterior, posterior.model:
        assert obs.geo.cross_validate(model=model, neighbors="all").rmse <= 55.5


@pytest.mark.slow
@needs_data
def test_rongelap_by_chains_is_near_laplace():
    obs, options = public_data("rongelap"), {"family": "poisson", "exposure": "time"}
    draws = obs.geo.fit_bayes("count", chains=2, seed=1, **options).draws
    assert 10 < scipy.stats.percentileofscore(draws.scale.values.ravel(), 151.8) < 90
    # Counts this large are nearly Gaussian, so at each drawn variogram Laplace knows the constant.
    some = draws.isel(draw=slice(None, None, 10)).stack(both=["chain", "draw"])
    held = some[["nugget", "sill", "range"]].to_dataframe()[["nugget", "sill", "range"]]
    fits = [
        obs.geo.fit_likelihood("count", fixed=row, **options) for row in held.to_dict("records")
    ]
    means, errors = np.array([(fit.coefficients, fit.coefficient_errors) for fit in fits])[..., 0].T
    assert scipy.stats.kstest((some.coefficients[0] - means) / errors, "norm").pvalue > 0.01
