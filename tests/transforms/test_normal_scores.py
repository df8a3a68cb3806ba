"""Classical normal scores, despiking by order, Box-Cox, and rasters of any size."""

import dask
import numpy as np
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm, rankdata

import xgeostat as xg
from xgeostat.tiling import reductions
from xgeostat.transforms.histogram import MOST_VALUES

TIES = ["average", "random", "local"]


@pytest.fixture
def rain(obs):
    value = (np.exp(obs.value) - 0.7).clip(0).round(1)
    return obs.assign(value=value.assign_attrs(units="mm", long_name="rain", source="gauges"))


def raster(values):
    return xr.DataArray(values, {"y": np.arange(len(values)), "x": np.arange(values.shape[1])})


def ranked(values):
    ranks = rankdata(values, nan_policy="omit").reshape(np.shape(values))
    return norm.ppf((ranks - 0.5) / np.count_nonzero(~np.isnan(values)))


def test_scores_are_the_quantiles_of_the_mean_ranks(rain):
    scores = rain.geo.nscore()
    assert_allclose(scores.value, ranked(rain.value.values), atol=1e-12)
    assert (scores.value.units, scores.value.long_name) == ("1", "normal score of rain")
    assert rain.value.units == "mm"


@pytest.mark.parametrize("ties", TIES)
def test_whole_weights_equal_repeated_samples(ties, obs, random):
    weights = random.integers(1, 5, 150)
    expected = ranked(obs.value.values.repeat(weights))[weights.cumsum() - 1]
    for given in weights, obs.value.copy(data=weights / 7):
        assert_allclose(obs.geo.nscore(weights=given, ties=ties).value, expected, atol=1e-12)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("ties", TIES)
def test_forward_and_back_returns_the_data(ties, weighted, rain, random):
    rain["value"][3] = np.nan
    weights = random.integers(0, 4, 150) ** 5 if weighted else None
    back = rain.geo.nscore(ties=ties, weights=weights, seed=1).geo.back_transform()
    assert_allclose(back.value, rain.value, rtol=0, atol=1e-9)
    assert back.value.attrs == rain.value.attrs


@pytest.mark.parametrize("ties", TIES[1:])
def test_despiking_gives_every_rank_once_and_keeps_the_order(ties, rain, random):
    scores = rain.geo.nscore(ties=ties, seed=5)
    assert_allclose(np.sort(scores.value), norm.ppf((np.arange(150) + 0.5) / 150), atol=1e-12)
    assert (np.diff(rain.value.values[np.argsort(scores.value.values)]) >= 0).all()
    order = random.permutation(150)
    shuffled = rain.isel(point=order).geo.nscore(ties=ties, seed=5)
    assert (shuffled.value.values == scores.value.values[order]).all()


def test_a_seed_is_drawn_and_recorded(rain):
    first, second = rain.geo.nscore(ties="random"), rain.geo.nscore(ties="random")
    assert not first.equals(second)
    assert first.equals(rain.geo.nscore(ties="random", seed=first.value.seed))


def test_local_ties_follow_their_neighbours(rain):
    ranks, places = rankdata(rain.value), np.c_[rain.x, rain.y]
    nearest = scipy.spatial.distance.cdist(places, places).argsort(axis=1)[:, 1:9]
    order = np.argsort(rain.geo.nscore(ties="local", seed=0).value.values)
    around, tied = ranks[nearest].mean(axis=1)[order], np.diff(ranks[order]) == 0
    assert tied.sum() > 100
    assert (np.diff(around)[tied] >= 0).all()


def test_ties_deep_in_a_dry_patch_look_further():
    profile = xg.points({"x": np.arange(60), "v": np.r_[np.zeros(50), 1:11]})
    scores = profile.geo.nscore(ties="local", seed=0).v.values
    assert scores[:30].max() < scores[40:44].min() < scores[48]


def test_the_transform_reproduces_the_share_of_zeros(rain):
    values = rain.geo.nscore().geo.transform.inverse(norm.ppf(np.arange(1, 10**4) / 10**4))
    assert (values == 0).mean() == pytest.approx(np.mean(rain.value.values == 0), abs=1 / 150)
    assert values.min() == 0


def test_bounds_default_to_zero_only_for_data_that_is_never_negative(obs):
    positive = np.exp(obs.value)
    assert positive.geo.nscore().geo.transform.bounds == (0, None)
    assert 0 < positive.geo.nscore().geo.transform.inverse(-6) < positive.min()
    assert positive.geo.nscore(bounds=(None, None)).geo.transform.inverse(-60) < 0
    assert obs.geo.nscore(tails="power").geo.transform.bounds == (None, None)
    assert obs.geo.nscore(tails="power").geo.transform.tails == ("power", "power")


def test_a_constant_field_has_scores_of_zero(obs, grid):
    scores = obs.assign(value=obs.value * 0 + 7).geo.nscore()
    assert_allclose(scores.value, 0, atol=1e-12)
    back = scores.geo.krige(target=grid, model=xg.Spherical(range=9)).geo.back_transform()
    assert (back.estimate == 7).all()
    assert (back.variance == 0).all()


def test_samples_without_a_place_are_left_out(obs):
    obs = obs.assign_coords(x=obs.x.where(obs.x > 10))
    expected = ranked(obs.value.where(obs.x.notnull()).values)
    for ties in TIES:
        assert_allclose(obs.geo.nscore(ties=ties).value, expected, atol=1e-12)


def test_a_transform_applies_to_other_data(rain, no_compute):
    scores = rain.geo.nscore()
    series = xr.DataArray([[0, 0.35], [2.0, 11.0]], dims=["time", "gauge"], attrs={"units": "mm"})
    with no_compute():
        other = series.chunk().geo.nscore(transform=scores.geo.transform)
    assert other[0, 0] == pytest.approx(float(scores.value.min()))
    assert_allclose(other.geo.back_transform(), series, atol=1e-12)
    with pytest.warns(xg.GeostatWarning, match="3 value.s. of 'values' lie far outside"):
        (series * 1000).geo.nscore(transform=scores.geo.transform)


@pytest.mark.parametrize("ties", TIES)
def test_packed_rasters_in_any_layout(ties, random):
    stored = random.permutation(1200).astype(">i2").reshape(30, 40)
    stored[3, 4] = -9999
    attrs = {"_FillValue": -9999, "scale_factor": 0.1, "valid_range": [0, 2000]}
    packed = raster(stored).assign_attrs(attrs).rio.write_crs(32631).expand_dims(band=[1])
    packed.encoding |= {"dtype": "int16"}
    packed = packed.transpose("x", "band", "y").chunk(x=7).rename("v")
    packed.geo.nscore(ties=ties).to_netcdf("scores.nc")
    scores = xr.load_dataset("scores.nc", decode_coords="all").v
    assert scores.dims == ("x", "band", "y")
    assert scores.rio.crs == 32631
    values = np.where(stored < 0, np.nan, stored * 0.1)
    assert_allclose(scores.squeeze().T, ranked(values), atol=1e-12)
    assert_allclose(scores.geo.back_transform().squeeze().T, values, atol=1e-9)


@pytest.fixture
def large(random):
    """More distinct values than a transform keeps, with two spikes and gaps."""
    values = random.lognormal(size=(500, 600))
    values[values < 0.5], values[::7, ::5], values[5::50] = 0, 1.25, np.nan
    assert len(np.unique(values)) > 5 * MOST_VALUES
    return raster(values)


def test_many_values_are_exact_at_the_points_and_close_between(large):
    scores, expected = large.geo.nscore(), ranked(large.values)
    points = np.isin(large, scores.geo.transform.values)
    assert len(scores.geo.transform.values) < MOST_VALUES
    assert points[(large == 0) | (large == 1.25) | (expected > 3)].all()
    assert_allclose(scores.values[points], expected[points], atol=1e-10)
    assert_allclose(scores, expected, atol=2e-3)
    assert_allclose(scores.geo.back_transform(), large, rtol=1e-9)


def test_chunks_and_order_do_not_change_the_transform(large, monkeypatch):
    expected = large.geo.nscore().geo.transform
    for other in large.chunk(70), large.T.chunk(x=400), large[::-1]:
        assert other.geo.nscore().geo.transform == expected
    monkeypatch.setattr(reductions, "_MOST_CELLS", 50_000)
    assert large.geo.nscore().geo.transform == expected


def test_a_lazy_raster_is_read_twice_in_pieces_and_stays_lazy(large):
    sizes = []

    def read(block):
        sizes.append(block.size)
        return block

    lazy = large.copy(data=dask.array.from_array(large.values, 100).map_blocks(read, dtype=float))
    sizes.clear()
    back = lazy.geo.nscore().geo.back_transform()
    assert [size for size in sizes if size] == [100**2] * 60
    assert back.chunks == lazy.chunks
    sizes.clear()
    assert_allclose(back[:5, :5], large[:5, :5], rtol=1e-9)
    assert len(sizes) == 1


def test_weights_of_a_lazy_raster_may_vary_along_one_axis(random):
    values, weights = random.normal(size=(20, 30)), random.integers(1, 4, 20)
    lazy = raster(values).chunk(8)
    found = lazy.geo.nscore(weights=lazy.y.copy(data=weights))
    assert_allclose(found, ranked(values.repeat(weights, axis=0))[weights.cumsum() - 1], atol=1e-12)


def test_despiking_many_values_keeps_every_tie(large):
    large[0, :2] = 0.777
    scores = large.geo.nscore(ties="random", seed=0)
    assert len(np.unique(scores.values[large == 0])) == (large == 0).sum()
    assert scores[0, 0] != scores[0, 1]
    assert_allclose(scores.geo.back_transform(), large, rtol=1e-9)


@pytest.mark.parametrize("lmbda", [None, 0, 0.5, -1, 2])
def test_box_cox_is_scipys(lmbda):
    obs = xg.datasets.meuse()
    found = obs.geo.boxcox("zinc", lmbda=lmbda)
    expected = scipy.stats.boxcox_normmax(obs.zinc, method="mle") if lmbda is None else lmbda
    assert found.geo.transform.lmbda == pytest.approx(expected, abs=1e-6)
    assert_allclose(found.zinc, scipy.special.boxcox(obs.zinc, found.geo.transform.lmbda))
    xr.testing.assert_allclose(found.geo.back_transform(), obs, rtol=1e-11)
    part = obs.isel(point=slice(9)).geo.boxcox("zinc", transform=found.geo.transform)
    assert (part.zinc == found.zinc[:9]).all()


def test_box_cox_of_a_lazy_raster(large, no_compute):
    with no_compute():
        logarithm = large.chunk(200).geo.boxcox(lmbda=0, shift=1)
    assert_allclose(logarithm, np.log1p(large), atol=1e-14)
    expected = scipy.stats.boxcox_normmax(large.values[large.notnull()] + 1, method="mle")
    found = large.chunk(200).geo.boxcox(shift=1).geo.transform.lmbda
    assert found == pytest.approx(expected, abs=1e-4)


def test_box_cox_warns_when_no_power_will_do(obs):
    skewed = 1e6 + np.exp(3 * obs.value)
    with pytest.warns(xg.GeostatWarning, match="ended on its bound"):
        assert_allclose(skewed.geo.boxcox().geo.back_transform(), skewed, rtol=1e-9)
    with pytest.warns(xg.GeostatWarning, match="lose most of their digits"):
        skewed.geo.boxcox(lmbda=-2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda o: o.geo.nscore(ties="gibs"), "Did you mean 'gibbs'"),
        (lambda o: o.geo.nscore("valu"), "Did you mean 'value'"),
        (lambda o: o.geo.nscore("x"), "is a coordinate"),
        (lambda o: o.geo.nscore(censored=o.value < 0), "censored= needs ties='gibbs'"),
        (lambda o: o.geo.nscore(ties="local", model=xg.Nugget()), "model= needs"),
        (lambda o: o.geo.nscore(ties="random", realizations=2), "realizations= needs"),
        (lambda o: o.geo.nscore(weights=o.value), "not negative"),
        (lambda o: o.geo.nscore(weights=o.value, ties="local"), "not negative"),
        (lambda o: o.geo.nscore(weights=o.value * np.nan), "must be finite"),
        (lambda o: o.geo.nscore(weights=[1, 2]), "has shape"),
        (lambda o: o.geo.nscore(weights=0), "0 valid sample"),
        (lambda o: o.geo.nscore(bounds=(0, None)), "beyond the bounds"),
        (lambda o: o.geo.nscore(tails="long"), "Unknown tail"),
        (lambda o: o.geo.nscore(transform=xg.BoxCox(0)), "that of normal scores"),
        (lambda o: o.geo.nscore(transform=o.geo.nscore().geo.transform, ties="local"), "ties="),
        (lambda o: o.geo.nscore().geo.nscore(), "transformed already"),
        (lambda o: o.geo.nscore().geo.boxcox(lmbda=1), "transformed already"),
        (lambda o: o.isel(point=[0]).geo.nscore(), "1 valid sample"),
        (lambda o: (o.value * np.inf).geo.nscore(), "infinite"),
        (lambda o: (o.value.chunk() * np.inf).geo.nscore(), "infinite"),
        (lambda o: o.value.expand_dims(time=[1, 1]).geo.nscore(), "along 'time' repeat"),
        (lambda o: o.geo.boxcox(), "Give a larger shift="),
        (lambda o: o.value.clip(0).geo.boxcox(lmbda=0), "Give a larger shift="),
        (lambda o: (o.value * 0 + 1).geo.boxcox(), "constant"),
        (lambda o: o.geo.boxcox(transform=xg.BoxCox(1), shift=9), "its own lmbda and shift"),
    ],
)
def test_bad_requests_are_refused(call, message, obs):
    with pytest.raises(xg.GeostatError, match=message):
        call(obs)


def test_a_spike_at_an_end_is_a_bound(obs):
    wet = (obs.value > 0) * 3 + 2
    assert wet.geo.nscore(ties="local").geo.transform.inverse([-6, 6]).tolist() == [2, 5]
    assert wet.geo.nscore(bounds=(None, None)).geo.transform.inverse(6) > 5


@pytest.mark.parametrize("ties", TIES)
def test_samples_without_weight_count_for_the_bounds(ties):
    obs, weights = xg.points({"x": np.arange(6), "v": [-1, 1, 2, 3, 4, 90]}), [0, 1, 1, 1, 1, 0]
    with pytest.warns(xg.GeostatWarning, match="weight of 0 lie far outside"):
        scores = obs.geo.nscore(weights=weights, ties=ties)
    assert_allclose(scores.v[1:5], norm.ppf([1 / 8, 3 / 8, 5 / 8, 7 / 8]))
    assert_allclose(scores.geo.back_transform().v, obs.v)
    with pytest.raises(xg.DataError, match="beyond the bounds"):
        obs.geo.nscore(weights=weights, ties=ties, bounds=(-5, 50))
