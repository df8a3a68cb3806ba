"""Kriged scores in the data's units, for points and blocks."""

import math

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm

import xgeostat as xg
from tests import oracles
from tests.support.transforms import TRANSFORMS, lognormal

MODEL = xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=40)


def kriged(transform, means, variances, **options):
    """Return a kriging result that holds these means and variances."""
    one = xg.points({"x": [0.0], "v": [3.0]})
    apply = one.geo.boxcox if isinstance(transform, xg.BoxCox) else one.geo.nscore
    target = xg.points({"x": np.linspace(0, 1, len(means))})
    result = apply(transform=transform).geo.krige(target=target, **{"model": MODEL} | options)
    return result.copy(data={"estimate": means, "variance": variances})


def integrate(function, mean, variance):
    points = np.linspace(-12, 12, 600_001)
    values, weights = function(mean + math.sqrt(variance) * points), np.exp(-(points**2) / 2)
    first = np.average(values, weights=weights)
    return first, np.average((values - first) ** 2, weights=weights)


@pytest.mark.parametrize("transform", [xg.BoxCox(0), lognormal(1)], ids=repr)
def test_a_kriged_logarithm(transform):
    one = xg.points({"x": [0.0], "v": [3.0]})
    logs = (one.geo.boxcox if isinstance(transform, xg.BoxCox) else one.geo.nscore)(
        transform=transform
    )
    far = logs.geo.krige(
        target=xg.points({"x": [45.0]}), model=MODEL, mean=0, neighbors=xg.Neighborhood(radius=99)
    )
    back = far.geo.back_transform(quantiles=[0.05, 0.9], thresholds=[-1, 0, 2]).isel(point=0)
    found = [back.estimate, back["median"], back.variance]
    assert_allclose(found, [1.6487, 1, 4.6708], atol=5e-5)
    assert_allclose(back.quantiles, np.exp(norm.ppf([0.05, 0.9])), rtol=1e-6)
    assert_allclose(back.exceedance, [1, 1, norm.sf(math.log(2))], rtol=1e-6)


@pytest.mark.parametrize("transform", TRANSFORMS, ids=repr)
def test_moments_match_a_plain_sum(transform, random):
    means = np.r_[random.uniform(-3, 3, 8), -0.9, 1.9, 1.9]
    variances = np.r_[random.uniform(0.05, 2, 8), 1e-3, 1e-6, 1e-12]
    back = kriged(transform, means, variances).geo.back_transform()
    expected = np.transpose(
        [integrate(transform.inverse, *at) for at in zip(means, variances, strict=True)]
    )
    assert_allclose(back.estimate, expected[0], rtol=1e-6, atol=1e-7)
    assert_allclose(
        back.variance, expected[1], rtol=1e-5, atol=1e-7 * (variances > 0.01).min() + 1e-16
    )
    assert_allclose(back["median"], transform.inverse(means))


def test_quantiles_and_exceedance_agree_with_draws(random):
    transform = xg.Anamorphosis([-2, -0.3, 0.2, 0.6, 2], [0, 0, 1, 1, 9], bounds=(0, None))
    means, variances = np.array([-0.5, 0.4, 0.4, np.nan]), np.array([0.8, 0.3, 0, np.nan])
    thresholds, levels = [-1, 0, 0.5, 1, 4, 12], [0.1, 0.5, 0.8]
    back = kriged(transform, means, variances).geo.back_transform(
        quantiles=levels, thresholds=thresholds
    )
    draws = transform.inverse(means[:3] + np.sqrt(variances[:3]) * random.normal(size=(10**6, 1)))
    assert_allclose(
        back.exceedance[:, :3], [(draws > t).mean(axis=0) for t in thresholds], atol=2e-3
    )
    assert_allclose(back.quantiles[:, :3], np.quantile(draws, levels, axis=0), atol=0.02)
    assert all(variable[..., 3].isnull().all() for variable in back.values())


def test_samples_come_back_exactly(data, scores):
    back = scores.geo.krige(target=data, model=MODEL).geo.back_transform(thresholds=[1])
    assert_allclose(back.estimate, data.value, atol=1e-9)
    assert (back.variance == 0).all()
    assert (back.exceedance[0] == (data.value > 1)).all()


def test_it_is_lazy_labelled_and_the_same_in_any_chunks(scores, grid, no_compute):
    options = {"quantiles": [0.1, 0.9], "thresholds": 2}
    with no_compute():
        result = scores.geo.krige(target=grid, model=MODEL, chunks=9, diagnostics=True)
        back = result.geo.back_transform(**options)
    assert back.quantiles.dims == ("quantile", "y", "x")
    assert back.exceedance.chunks[1:] == result.estimate.chunks
    assert back.compute().identical(result.compute().geo.back_transform(**options))
    assert (back.estimate.units, back.variance.units) == ("mg/l", "(mg/l)^2")
    assert (back["median"].long_name, back.threshold.units) == ("median of lead", "mg/l")
    assert back.geo.model == back.estimate.geo.model == MODEL
    assert back.status.identical(result.status)
    (back.exceedance * 100).to_netcdf("risk.nc")
    assert xr.open_dataset("risk.nc", decode_coords="all").rio.crs == 32631
    single = scores.geo.krige(target=grid, model=MODEL, dtype="float32").geo.back_transform()
    assert {variable.dtype for variable in single.values()} == {np.dtype("float32")}


def test_a_transform_may_be_given_for_plain_scores(scores):
    plain = xr.DataArray([-6.0, 0, 6], dims="case")
    found = plain.geo.back_transform(transform=scores.geo.transform)
    assert (found == scores.geo.transform.inverse(plain)).all()


def test_cross_validation_comes_back_in_the_datas_units(data, scores):
    check = scores.geo.cross_validate(model=MODEL).geo.back_transform(quantiles=[0.05, 0.95])
    assert_allclose(check.observed, data.value, atol=1e-9)
    assert_allclose(check.residual, data.value - check.estimate, atol=1e-9)
    assert_allclose(check.z_score, check.residual / check.variance**0.5)
    assert check.rmse == pytest.approx(float((check.residual**2).mean() ** 0.5))
    assert check.residual.units == "mg/l"


@pytest.mark.parametrize("transform", [xg.BoxCox(0), lognormal(1)], ids=repr)
def test_lognormal_blocks_follow_the_closed_form(transform):
    means, variances = np.array([-1, 0.3, 2]), np.array([0.5, 0.05, 0])
    result = kriged(transform, means, variances, block=20)
    back = result.geo.back_transform(quantiles=0.9, thresholds=2)
    points = oracles.subcells([20])
    centre = means + (1 - oracles.covariance(MODEL, points, points, nugget=False).mean()) / 2
    assert_allclose(back.estimate, np.exp(centre + variances / 2), rtol=1e-5)
    assert_allclose(back.variance, back.estimate**2 * np.expm1(variances), rtol=1e-5)
    assert_allclose(back["median"], np.exp(centre), rtol=1e-5)
    assert_allclose(back.quantiles[0], np.exp(centre + norm.ppf(0.9) * variances**0.5), rtol=1e-5)
    expected = norm.sf(math.log(2), centre, variances**0.5 + 1e-99)
    assert_allclose(back.exceedance[0], expected, rtol=1e-4)


def test_blocks_agree_with_conditional_simulation_where_the_point_transform_does_not(data, random):
    scores, model = (data.value - 1).clip(0).geo.nscore(ties="local", seed=0), MODEL
    target = xg.points({"x": [20.0, 50, 120], "y": [30.0, 55, 60]})
    result = scores.geo.krige(target=target, model=model, block=10, neighbors="all")
    back, places = result.geo.back_transform(thresholds=1), np.c_[scores.x, scores.y]
    transform, among = scores.geo.transform, oracles.covariance(model, places, places)
    for index, centre in enumerate(np.c_[target.x, target.y]):
        points = centre + oracles.subcells([10, 10], 16)
        towards = oracles.covariance(model, places, points)
        weights = np.linalg.solve(among, towards).T
        rest = oracles.covariance(model, points, points) - weights @ towards
        draws = random.multivariate_normal(weights @ scores.values, rest, 20_000)
        blocks, found = transform.inverse(draws).mean(axis=1), back.isel(point=index)
        assert found.estimate == pytest.approx(blocks.mean(), rel=0.06, abs=0.02)
        assert found.variance**0.5 == pytest.approx(blocks.std(), rel=0.1, abs=0.02)
        assert found.exceedance == pytest.approx((blocks > 1).mean(), abs=0.03)
    naive = integrate(transform.inverse, float(result.estimate[2]), float(result.variance[2]))[0]
    assert naive < 0.9 * blocks.mean()


def test_blocks_of_several_sizes_are_refused(scores):
    import geopandas

    uneven = xr.Dataset(coords={"x": [10.0, 20, 50], "y": [10.0, 20]})
    polygons = geopandas.GeoDataFrame(geometry=[shapely.box(10, 10, 14, 14)], crs=32631)
    for target in uneven, polygons:
        with pytest.raises(xg.DataError, match="blocks differ in size"):
            scores.geo.krige(target=target, model=MODEL, block=True).geo.back_transform()


def test_a_sample_on_a_threshold_does_not_exceed_it_in_float32(data):
    counts, thresholds = data.value.round(), np.arange(6.0)
    scores = counts.geo.nscore(ties="local", seed=1)
    result = scores.geo.krige(target=data, model=MODEL, dtype="float32")
    found = result.geo.back_transform(thresholds=thresholds).exceedance
    assert (found == (counts.values > thresholds[:, None])).all()


def test_moments_of_a_root():
    back = kriged(xg.BoxCox(2), np.array([-0.5]), np.array([0.25])).geo.back_transform()
    # The value is the square root of the positive part of a standard Gaussian.
    mean = 2**0.25 * math.gamma(0.75) / math.sqrt(math.pi) / 2
    assert back.estimate.item() == pytest.approx(mean, rel=1e-6)
    assert back.variance.item() == pytest.approx(norm.pdf(0) - mean**2, rel=1e-5)
    assert xg.BoxCox(2.92).inverse(xg.BoxCox(2.92).forward(0)) == 0
