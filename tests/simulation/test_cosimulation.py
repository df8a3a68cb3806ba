"""Several variables at once, against their coregionalization and against cokriging."""

import numpy as np
import pytest
import scipy
import xarray as xr

import xgeostat as xg
from tests.support.realizations import assert_mean, assert_variogram, by_xyz, lattice
from tests.support.samples import as_points
from xgeostat.kriging import joint_conditioning

NAMES = ["a", "b", "c"]
MEANS = {"a": 1.0, "b": -20.0, "c": 0.5}
NUGGET = [[0.2, 0.3, 0.0], [0.3, 2.0, -0.05], [0.0, -0.05, 0.01]]
LONG = [[0.8, 2.0, -0.1], [2.0, 9.0, -0.2], [-0.1, -0.2, 0.05]]
#: Its variables are mixtures of independent factors. Those of the second are not.
TWO = xg.Coregionalization(NAMES, {xg.Nugget(): NUGGET, xg.Spherical(range=40): LONG})
SHORT = np.outer([0.6, -2.0, 0.1], [0.6, -2.0, 0.1])
THREE = xg.Coregionalization(NAMES, {**TWO.sills, xg.Cubic(range=(24, 12), azimuth=30): SHORT})


def combined(model, weights):
    """Return the variogram of a weighted sum of the variables."""
    return lambda *lags: np.einsum("v,vw...,w->...", weights, model(*lags), weights)


def sampled(random, apart, count=24):
    """Return samples of the variables, each of which lacks a third of them if `apart`."""
    places = as_points(random.uniform(0, 60, (count, 2)))
    obs = places.geo.simulate(NAMES, model=THREE, mean=MEANS, seed=5).squeeze(drop=True)
    for number, name in enumerate(NAMES if apart else ()):
        obs[name] = obs[name].where(np.arange(count) % 3 != number)
    return obs.drop_attrs()


def cokriged(obs, name, **options):
    return obs.geo.krige([name, *(other for other in NAMES if other != name)], **options)


def test_fields_have_their_direct_and_cross_variograms():
    options = {"model": THREE, "mean": MEANS, "method": xg.TurningBands(lines=256), "seed": 1}
    fields = lattice(2).geo.simulate(NAMES, realizations=80, **options)
    assert (list(fields), fields.geo.model, fields.b.chunks is None) == (NAMES, THREE, False)
    fields = fields.compute()
    for name, mean in MEANS.items():
        assert_mean(by_xyz(fields[name]).reshape(80, -1).mean(axis=1), mean)
    # With those of the variables, the variogram of a sum settles their cross-variogram.
    for weights in [*np.eye(3), (3, 1, 0), (3, -1, 0), (1, 0, -4), (0, 1, -12)]:
        total = sum(weight * fields[name] for weight, name in zip(weights, NAMES, strict=True))
        assert_variogram(by_xyz(total), combined(THREE, weights), bias=0.005)


@pytest.mark.quick_cases("apart-cholesky")
@pytest.mark.parametrize("method", ["turning_bands", "cholesky", "sequential_gaussian"])
@pytest.mark.parametrize(
    ("model", "apart"), [(TWO, False), (THREE, True)], ids=["together", "apart"]
)
def test_fields_have_the_joint_conditional_law(random, method, model, apart):
    obs, targets = sampled(random, apart), random.uniform(0, 60, (3, 2))
    # One target is a rounding error from a sample, whose nugget it must share all the same.
    targets[0] = np.nextafter([obs.x[0], obs.y[0]], 99)
    options = {"model": model, "mean": MEANS, "realizations": 1500, "seed": 1}
    method = xg.TurningBands(lines=32) if method == "turning_bands" else method
    fields = obs.geo.simulate(NAMES, target=as_points(targets), method=method, **options)

    places = np.vstack([[obs.x[0], obs.y[0]], targets[1:], np.c_[obs.x, obs.y]])
    joint = model.covariance(*(places[:, None] - places).T).swapaxes(1, 2).reshape(81, 81)
    values = np.hstack([np.r_[[np.nan] * 3, obs[name] - MEANS[name]] for name in NAMES])
    known, wanted = ~np.isnan(values), np.arange(81) % 27 < 3
    weights = scipy.linalg.solve(joint[known][:, known], joint[known][:, wanted])
    covariance = joint[wanted][:, wanted] - joint[wanted][:, known] @ weights
    errors = np.hstack([fields[name] - MEANS[name] for name in NAMES]) - values[known] @ weights
    assert_mean(errors, 0)
    assert_mean(errors[:, :, None] * errors[:, None], covariance)


KINDS = {
    "ordinary": {},
    "simple": {"mean": MEANS},
    "few": {"neighbors": 5},
    "linear": {"drift": "linear", "neighbors": "all"},
    "covariate": {"drift": "height"},
    "continuous": {"neighbors": "continuous"},
    "errors": {"error_variance": 0.3},
    "blocks": {"block": 10, "discretization": 2},
}


@pytest.mark.quick_cases("ordinary-apart", "covariate-together")
@pytest.mark.parametrize("apart", [False, True], ids=["together", "apart"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_mean_and_the_variance_tend_to_those_of_cokriging(random, kind, apart):
    obs, target = sampled(random, apart, 36), as_points(random.uniform(0, 60, (6, 2)))
    obs, target = (each.assign(height=np.sin(each.x / 9)) for each in (obs, target))
    options = {"target": target, "model": TWO} | KINDS[kind]
    method = xg.TurningBands(lines=32)
    fields = obs.geo.simulate(NAMES, method=method, realizations=500, seed=1, **options)
    for name in NAMES[:1] if kind == "errors" else NAMES:  # the errors are the first variable's
        expected = cokriged(obs, name, **options)
        errors = fields[name].values - expected.estimate.values
        assert_mean(errors, 0)
        assert_mean(errors**2, expected.variance.values)


@pytest.mark.parametrize("kind", ["ordinary", "simple", "few", "linear", "blocks"])
def test_kriging_the_factors_is_cokriging(random, monkeypatch, kind):
    obs, found = sampled(random, apart=False), []
    options = {"target": lattice(2, (9, 8)), "model": TWO, "seed": 1} | KINDS[kind]
    factors = joint_conditioning.independent_factors
    monkeypatch.setattr(
        joint_conditioning, "independent_factors", lambda m: found.append(factors(m)) or found[0]
    )
    fields = obs.geo.simulate(NAMES, **options).compute()
    assert found[0] is not None
    found[0] = None
    xr.testing.assert_allclose(obs.geo.simulate(NAMES, **options), fields, atol=1e-9)


@pytest.mark.parametrize("apart", [False, True], ids=["together", "apart"])
def test_samples_are_honoured_without_rounding(random, apart):
    obs = sampled(random, apart)
    fields = obs.geo.simulate(NAMES, target=obs, model=TWO, mean=MEANS, realizations=3, seed=1)
    for name in NAMES:
        assert ((fields[name] == obs[name]) == obs[name].notnull()).all()
        assert fields[name].notnull().all()


@pytest.mark.parametrize("apart", [False, True], ids=["together", "apart"])
def test_chunks_masks_and_further_realizations_change_nothing(random, no_compute, apart):
    obs, cells = sampled(random, apart), lattice(2, (20, 16))
    options = {"target": cells, "model": TWO if not apart else THREE, "neighbors": 8, "seed": 1}
    whole = obs.geo.simulate(NAMES, realizations=2, **options).compute()
    mask, chunks = (cells.x > 28) & (cells.y > 9), {"realization": 1, "x": 7, "y": 9}
    with no_compute():
        cut = obs.geo.simulate(NAMES, realizations=3, chunks=chunks, mask=mask, **options)
    xr.testing.assert_allclose(cut.isel(realization=[0, 1]), whole.where(mask), atol=1e-9)


def test_secondary_points_are_samples_like_any(random):
    obs = sampled(random, apart=True)
    options = {"target": lattice(2, (9, 8)), "model": THREE, "seed": 1}
    parted = obs[["a"]].geo.simulate(NAMES, secondary=obs[["b", "c"]], **options)
    xr.testing.assert_allclose(parted, obs.geo.simulate(NAMES, **options))


def test_a_variable_may_be_a_multiple_of_another():
    model = xg.Coregionalization(["a", "b"], {xg.Exponential(range=20): [[1, -2], [-2, 4]]})
    fields = lattice(2).geo.simulate(["a", "b"], model=model, seed=1).compute()
    assert fields.a.std() > 0.5
    xr.testing.assert_allclose(fields.b, -2 * fields.a)


@pytest.fixture(scope="module")
def scores():
    obs = xg.datasets.meuse()[["zinc", "lead"]]
    obs["zinc"] = obs.zinc.where(obs.point % 2 == 0)
    return obs, obs.geo.nscore("zinc").geo.nscore("lead")


def test_each_variable_returns_through_its_own_transform(scores):
    obs, scores = scores
    options = {"target": obs, "model": "spherical"}
    fields = scores.geo.simulate(["zinc", "lead"], realizations=20, seed=1, **options)
    assert fields.lead.geo.model == scores.geo.krige(["zinc", "lead"], **options).geo.model
    values, truth = fields.geo.back_transform(), xg.datasets.meuse()
    assert values.zinc.units == obs.zinc.units
    for name in "zinc", "lead":
        assert float(abs(values[name] - obs[name]).max()) < 1e-9
    assert np.corrcoef(values.zinc.mean("realization")[1::2], truth.zinc[1::2])[0, 1] > 0.9


@pytest.mark.parametrize("conditional", [True, False])
def test_blocks_take_the_change_of_support_of_their_own_variable(scores, conditional):
    sills = {xg.Nugget(): [[0.1, 0], [0, 0.6]], xg.Spherical(range=900): [[0.9, 0.5], [0.5, 0.4]]}
    scores, model = scores[1], xg.Coregionalization(["zinc", "lead"], sills)
    options = {"target": scores.geo.grid(resolution=400), "block": True, "discretization": 2}
    options |= {"conditional": conditional, "seed": 1}
    fields = scores.geo.simulate(["zinc", "lead"], model=model, **options).compute()
    for name, values in fields.geo.back_transform().items():
        alone = scores.geo.simulate(name, model=model[name], **options)
        xr.testing.assert_allclose(values, alone.copy(data=fields[name].data).geo.back_transform())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": TWO["a"]}, "needs an xg.Coregionalization"),
        ({"method": "annealing"}, "draws one variable"),
        ({"redraw": True}, "tied scores of one variable"),
        ({"weights": "a"}, r"nscore\(weights=\)"),
        ({"mean": 0}, "a number for each of"),
        ({"var": ["a", "d"]}, "Unknown variable"),
        ({"var": ["a", "x2"], "target": lattice(2).assign(x2=lambda c: c.x * c.y)}, "as drift="),
    ],
)
def test_refusals(random, options, message):
    usual = {"var": NAMES, "target": lattice(2), "model": TWO}
    with pytest.raises(xg.GeostatError, match=message):
        sampled(random, apart=True).geo.simulate(**(usual | options))


def test_a_series_is_refused(random):
    with pytest.raises(xg.OptionError, match="for one step"):
        sampled(random, True).expand_dims(time=2).geo.simulate(NAMES, target=lattice(2), model=TWO)


def test_cokriging_has_no_use_for_weights(random):
    with pytest.raises(xg.OptionError, match="weights= does not go with cokriging"):
        sampled(random, True).geo.krige(NAMES, target=lattice(2), model=TWO, weights="a")
