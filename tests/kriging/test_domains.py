"""Domains with hard boundaries, against a call for each."""

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.support.samples import as_points
from xgeostat.kriging import halo_kriging

MODELS = {
    "ore": xg.Nugget(0.2) + xg.Spherical(sill=2, range=(50, 20), azimuth=20),
    "waste": xg.Exponential(sill=0.3, range=40),
}


def rock_of(places):
    return xr.where(places.x + 12 * np.sin(places.y / 15) > 45, "ore", "waste")


@pytest.fixture
def grid():
    cells = xg.grid(bounds=(0, 0, 100, 100), resolution=4)
    return cells.assign(rock=rock_of(cells).transpose("y", "x"))


@pytest.fixture
def obs(random):
    obs = as_points(random.uniform(0, 100, (160, 2)), random.normal(size=160))
    obs["rock"] = rock_of(obs)
    obs["value"] = obs.value / 3 + np.sin(obs.y / 9) + 5 * (obs.rock == "ore")
    return obs


def only(obs, rock):
    return obs.isel(point=(obs.rock == rock).values)


def assert_like_separate_calls(result, obs, grid, **options):
    for rock, model in MODELS.items():
        alone = only(obs, rock).geo.krige("value", target=grid, model=model, **options)
        for name in alone.data_vars:
            inside = grid.rock == rock
            assert_allclose(result[name].where(inside), alone[name].where(inside), atol=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"block": True, "extras": ["efficiency", "mean_distance"], "diagnostics": True},
        {"neighbors": [xg.Neighborhood(radius=6), "all"], "drift": "linear", "chunks": 7},
        {"mask": shapely.box(20, 20, 80, 70), "dtype": "float32"},
    ],
    ids=["ordinary", "blocks", "passes", "mask"],
)
def test_domains_equal_separate_calls(obs, grid, options):
    result = obs.geo.krige("value", target=grid, model=MODELS, domains="rock", **options)
    assert result.estimate.chunks is not None
    assert result.geo.model == result.estimate.geo.model == MODELS
    assert_like_separate_calls(result, obs, grid, **options)


def test_domains_come_from_the_target_or_from_a_raster(obs, grid):
    obs["rock"] = grid.rock.sel(x=obs.x, y=obs.y, method="nearest").variable
    options = {"model": MODELS, "var": "value"}
    unlabelled = obs.drop_vars("rock")
    from_target = unlabelled.geo.krige(target=grid, domains="rock", **options)
    assert_like_separate_calls(from_target, obs, grid)
    coded = (grid.rock == "ore").astype("int8").chunk(9)
    options["model"] = {1: MODELS["ore"], 0: MODELS["waste"]}
    from_raster = unlabelled.geo.krige(target=grid.drop_vars("rock"), domains=coded, **options)
    assert_like_separate_calls(from_raster, obs, grid)


def test_each_domain_is_fitted_and_searched_on_its_own(obs, grid):
    options = {"neighbors": {"ore": 6, "waste": 20}, "mean": {"ore": 5, "waste": None}}
    result = obs.geo.krige("value", target=grid, domains="rock", **options).compute()
    for rock in MODELS:
        chosen = {name: each[rock] for name, each in options.items()}
        alone = only(obs, rock).geo.krige("value", target=grid, **chosen)
        assert result.geo.model[rock] == alone.geo.model
        assert_allclose(*(each.estimate.where(grid.rock == rock) for each in (result, alone)))


def test_a_series_and_many_samples_have_domains(obs, grid, monkeypatch):
    options = {"target": grid, "model": MODELS, "domains": "rock", "chunks": 8}
    days = obs.assign(value=xr.concat([obs.value, obs.value.where(obs.y > 30)], "day"))
    assert_like_separate_calls(days.geo.krige("value", **options), days, grid)
    monkeypatch.setattr(halo_kriging, "MANY_SAMPLES", 20)
    numbered = {"target": grid.assign(rock=grid.rock == "ore")}
    numbered["model"] = {True: MODELS["ore"], False: MODELS["waste"]}
    lazy = obs.assign(rock=obs.rock == "ore").chunk(50)
    assert_like_separate_calls(lazy.geo.krige("value", **options | numbered), obs, grid)


def test_secondary_samples_keep_to_their_domain(obs, grid, random):
    obs["other"] = obs.value + random.normal(size=160)
    obs["value"] = obs.value.where(np.arange(160) % 2)
    model = xg.Coregionalization(["value", "other"], {xg.Spherical(range=40): [[1, 1], [1, 2]]})
    result = obs.geo.krige(["value", "other"], target=grid, model=model, domains="rock")
    alone = only(obs, "ore").geo.krige(["value", "other"], target=grid, model=model)
    assert_allclose(*(each.estimate.where(grid.rock == "ore") for each in (result, alone)))


def test_domains_share_their_categories(obs, grid):
    obs["facies"] = xr.where(obs.rock == "ore", xr.where(obs.y > 50, "b", "c"), "a")
    options = {"indicator": "categories", "model": MODELS["waste"], "domains": "rock"}
    result = obs.geo.krige("facies", target=grid, **options)
    assert_allclose(result.probability.sel(category="a"), grid.rock == "waste", atol=1e-12)
    assert_array_equal(result.most_likely == 0, grid.rock == "waste")


@pytest.mark.parametrize("folds", [None, "strip"])
def test_cross_validation_pools_the_domains(obs, folds):
    obs["strip"] = obs.x // 12
    check = obs.geo.cross_validate("value", model=MODELS, domains="rock", folds=folds)
    for rock, model in MODELS.items():
        alone = only(obs, rock).geo.cross_validate("value", model=model, folds=folds)
        assert_allclose(check.z_score[obs.rock == rock], alone.z_score)
    assert check.samples == 160
    assert check.rmse == pytest.approx(np.sqrt((check.residual**2).mean()))
    assert check.mae == pytest.approx(abs(check.residual).mean())
    assert check.z_score_variance == pytest.approx(check.z_score.var())
    if folds:
        assert_array_equal(check.fold, obs.strip)


def test_simulated_domains_are_independent_and_honour_their_samples(obs, grid):
    model = xg.Gaussian(sill=1, range=60)
    fields = grid.geo.simulate(model=model, domains="rock", realizations=100, seed=1)
    row, ore = fields.isel(y=0).values, (grid.rock == "ore").values[0]
    correlations = np.diag(np.corrcoef(row.T), 1)
    assert abs(correlations[np.diff(ore)]).max() < 0.3
    assert correlations[~np.diff(ore)].min() > 0.9
    at_samples = obs.geo.simulate("value", target=obs, model=MODELS, domains="rock")
    assert_allclose(at_samples[0], obs.value)
    assert "seed" in at_samples.attrs


def test_scores_of_points_keep_their_transform(obs, grid):
    scores = obs.geo.nscore("value")
    fields = scores.geo.simulate("value", target=scores, domains="rock", seed=1)
    assert_allclose(fields.geo.back_transform()[0], obs.value)


def test_a_domain_without_samples_is_blank(obs, grid):
    grid["rock"] = grid.rock.where(grid.y < 80, "air")
    with pytest.warns(xg.GeostatWarning, match=r"\['air'\] of 'rock' have too few samples"):
        result = obs.geo.krige("value", target=grid, model=MODELS, domains="rock")
    assert_array_equal(result.estimate.isnull(), grid.rock == "air")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": {"ore": MODELS["ore"]}}, "no entry for the domain 'waste'"),
        ({"domains": "rocks"}, "Did you mean 'rock'"),
        ({"domains": 3}, "must name a variable"),
        ({"model": MODELS | {"waste": xg.Linear()}, "mean": 0}, "In the domain 'waste'"),
    ],
)
def test_bad_domains_are_refused(obs, grid, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        obs.geo.krige("value", target=grid, **{"model": MODELS, "domains": "rock"} | options)


def test_the_scores_of_a_domain_have_a_mean_of_their_own(obs, grid):
    scores = obs.geo.nscore("value")
    result = scores.geo.krige(
        "value", target=grid, model=xg.Nugget(1), domains="rock", neighbors=99
    )
    expected = only(scores, "ore").value.mean()
    assert_allclose(result.estimate.values[grid.rock == "ore"], expected)


def test_domains_may_differ_in_their_passes_and_their_anisotropy(obs, grid):
    options = {"target": grid, "model": MODELS, "domains": "rock"}
    passes = {"ore": [xg.Neighborhood(radius=5), 12], "waste": 12}
    served = obs.geo.krige("value", neighbors=passes, **options).search_pass.values
    assert (set(served[grid.rock == "ore"]), set(served[grid.rock == "waste"])) == ({1, 2}, {1})
    turned = {"ore": xg.LocalAnisotropy(azimuth=110), "waste": None}
    result, plain = (obs.geo.krige("value", anisotropy=each, **options) for each in (turned, None))
    assert_array_equal(result.estimate == plain.estimate, grid.rock == "waste")


@pytest.mark.parametrize("labels", ["pqr", (7, 2, 5)])
def test_categories_that_differ_by_domain_share_their_codes(grid, labels):
    first, both, last = labels
    shares = {"ore": {first: 0.5, both: 0.5}, "waste": {both: 0.5, last: 0.5}}
    options = {"model": xg.Nugget(1), "method": "truncated_gaussian", "seed": 1}
    field = grid.geo.simulate(mean=shares, domains="rock", **options)[0].compute()
    names = dict(zip(field.flag_values, field.flag_meanings.split(), strict=True))
    for rock, expected in shares.items():
        assert {names[code] for code in field.values[grid.rock == rock]} == {*map(str, expected)}


def test_variables_are_simulated_together_in_each_domain(obs, grid):
    model = xg.Coregionalization(["value", "other"], {xg.Spherical(range=40): [[1, 1], [1, 2]]})
    options = {"var": ["value", "other"], "model": model, "domains": "rock", "target": obs}
    fields = obs.assign(other=obs.value**2).geo.simulate(**options)
    assert_allclose(fields.other[0], obs.value**2)
    with pytest.raises(xg.DataError, match="In the domain 'waste': 'other' has no samples"):
        obs.assign(other=obs.value.where(obs.rock == "ore")).geo.simulate(**options)
