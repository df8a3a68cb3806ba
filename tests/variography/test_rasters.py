"""A raster gives the variogram of its cells as points, in any chunks."""

import dask
import dask.array
import numpy as np
import pytest
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.support.clusters import start_cluster
from xgeostat.variography.empirical import inputs, rasters

AXES = {
    "line": {"x": 0.1 * np.arange(400)},
    "plane": {"y": 5e6 - 0.3 * np.arange(23), "x": 7e5 + 0.1 * np.arange(31)},
    "x first": {"x": np.arange(25, 0, -1), "y": np.arange(20)},
    "one row": {"y": [3.0], "x": np.arange(300.0)},
    "section": {"z": -0.5 * np.arange(12), "x": np.arange(40.0)},
    "cube": {"z": 0.5 * np.arange(6), "y": -np.arange(9.0), "x": 2 * np.arange(11.0)},
    "uneven": {"y": np.arange(20.0) ** 1.3, "x": np.arange(25.0)},
    "region": {"lat": 62 - 0.5 * np.arange(22), "lon": 0.7 * np.arange(26)},
    "seam": {"lat": np.arange(15.0), "lon": (np.arange(165.0, 195) + 180) % 360 - 180},
    "globe": {"lat": np.arange(-85.0, 90, 10), "lon": np.arange(0.0, 360, 11.25)},
}


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(rasters, "_CELLS_PER_BLOCK", 90)
    monkeypatch.setattr(rasters, "_CELLS_PER_SMALL_BLOCK", 150)


def make_raster(name, random):
    shape = [len(axis) for axis in AXES[name].values()]
    values = 1000 + random.normal(size=shape).cumsum(axis=-1)
    values[random.random(shape) < 0.2] = np.nan
    values[..., : shape[-1] // 3][: shape[0] // 2] = np.nan  # whole blocks
    return xr.DataArray(values, AXES[name], name="value")


def as_list(raster, dims=None):
    return raster.stack(point=dims or raster.dims).reset_index("point")


def assert_equal(ours, theirs):
    assert (ours.samples, ours.pairs.sum() > 0) == (theirs.samples, True)
    xr.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-5)
    assert_allclose(ours.semivariance, theirs.semivariance, rtol=1e-10)


@pytest.mark.quick_cases("matheron-*", "*-plane")
@pytest.mark.parametrize("name", AXES)
@pytest.mark.parametrize("estimator", ["matheron", "cressie", "trimmed"])
def test_raster_equals_its_cells_as_points(name, estimator, random):
    raster = make_raster(name, random)
    options = [{}] if name == "line" else [{}, {"directions": [0, 45, 90, 120], "tolerance": 45}]
    for more in options:
        ours, theirs = (
            data.geo.variogram(bins=6, estimator=estimator, **more)
            for data in (raster, as_list(raster))
        )
        assert_equal(ours, theirs)


@pytest.mark.quick_cases("correlogram-True-cube", "correlogram-*-region", "*-True-plane")
@pytest.mark.parametrize("name", ["plane", "cube", "uneven", "region"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("estimator", ["matheron", "correlogram", "pairwise_relative"])
def test_weighted_and_standardized_rasters_equal_their_cells(name, weighted, estimator, random):
    raster = make_raster(name, random)
    raster["weight"] = raster.dims, random.uniform(0.1, 3, raster.shape).round(1) - 0.1
    options = {"estimator": estimator, "weights": "weight" if weighted else None}
    options |= {"bins": 4, "directions": [0, 60], "tolerance": [90, 25]}
    assert_equal(*(data.geo.variogram(**options) for data in (raster, as_list(raster))))


def test_downhole_pairs_and_a_correlogram_map_of_a_raster(random):
    raster = make_raster("plane", random)
    raster["line"] = "x", [f"line {column // 9}" for column in range(raster.sizes["x"])]
    both = raster, as_list(raster)
    assert_equal(*(data.geo.variogram(downhole="line", bins=[0, 0.35, 1]) for data in both))
    options = {"max_lag": 0.9, "resolution": 0.3, "estimator": "correlogram"}
    assert_equal(*(data.geo.variogram_map(**options) for data in both))


@pytest.mark.parametrize(
    "options",
    [
        {"bins": 0.1 * np.arange(9)},
        {"bins": [0.3, 0.6, 100]},
        {"max_lag": 0.1, "bins": 1},
        {"directions": [90], "bandwidth": 0.3, "tolerance": 60},
        {"indicator": [999, 1001]},
        {"drift": "quadratic"},
        {"drift": "linear", "model": xg.Exponential(range=2)},
        {"pair_weights": "optimal", "model": xg.Exponential(range=2), "max_lag": 0.3, "bins": 3},
    ],
)
def test_options_on_a_raster(options, random):
    raster = make_raster("plane", random)
    ours, theirs = (data.geo.variogram(**options) for data in (raster, as_list(raster)))
    xr.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_covariates_and_categories_of_a_raster(random):
    data = make_raster("plane", random).to_dataset()
    data["height"] = data.value.copy(data=random.normal(size=data.value.shape)).where(
        lambda h: h > -1
    )
    data["zone"] = ("x", random.choice(["sand", "clay"], 31))
    data["use"] = data.value.copy(data=random.integers(3, 7, data.value.shape))
    data.use.attrs["_FillValue"] = 6
    for name, options in (
        ("value", {"drift": ["height", "zone"]}),
        ("use", {"indicator": "categories"}),
    ):
        ours, theirs = (
            d.geo.variogram(name, **options) for d in (data.chunk(7), as_list(data, ["y", "x"]))
        )
        assert_equal(ours, theirs)
    assert ours.category.values.tolist() == [3, 4, 5]


@pytest.mark.parametrize("name", AXES)
def test_map_of_a_raster_equals_that_of_its_cells(name, random):
    raster = make_raster(name, random)
    ours = raster.geo.variogram_map()
    lags = [ours[dim].values for dim in reversed(ours.pairs.dims)]
    steps = [axis[1] - axis[0] for axis in lags]
    theirs = as_list(raster).geo.variogram_map(
        max_lag=[axis[-1] for axis in lags], resolution=steps
    )
    assert_equal(ours.drop_vars("deviation"), theirs.drop_vars("deviation"))


def test_map_of_a_raster_has_its_cells(random):
    raster = make_raster("x first", random)
    found = raster.geo.variogram_map(max_lag=4).sel(lag_x=-2, lag_y=3)
    differences = raster.shift(x=-2, y=-3) - raster  # x falls along its dim
    assert found.pairs == differences.count()
    assert found.semivariance.item() == pytest.approx((differences**2).mean() / 2)


@pytest.mark.quick_cases("*-plane", "options2-*")
@pytest.mark.parametrize("name", ["plane", "globe", "cube"])
@pytest.mark.parametrize("options", [{}, {"estimator": "cressie"}, {"max_samples": 99, "seed": 4}])
def test_chunks_change_nothing(name, options, random, threaded_blas):
    raster = make_raster(name, random)
    whole = raster.geo.variogram(**options)
    for chunks, scheduler in (5, "threads"), ({raster.dims[0]: 2}, "synchronous"):
        with dask.config.set(scheduler=scheduler):
            assert raster.chunk(chunks).geo.variogram(**options).identical(whole)


def test_no_task_holds_more_than_two_blocks(monkeypatch):
    sizes, read = [], xg.data.rasters.Raster.read
    monkeypatch.setattr(
        xg.data.rasters.Raster, "read", lambda r: sizes.append(np.prod(r.shape)) or read(r)
    )
    values = dask.array.random.default_rng(0).normal(size=(45, 45), chunks=16)
    raster = xr.DataArray(values, {"y": np.arange(45.0), "x": np.arange(45.0)})
    assert raster.geo.variogram(bins=[0, 99]).pairs == 2025 * 2024 // 2
    assert max(sizes) <= 90


def test_degrees_with_depth(random):
    axes = {"depth": 3e4 * np.arange(4), "lat": 50 + 0.3 * np.arange(9), "lon": 0.5 * np.arange(9)}
    raster = xr.DataArray(random.normal(size=(4, 9, 9)), axes, name="value")
    cells = as_list(raster).rename(depth="z")
    assert_equal(*(data.geo.variogram(bins=4, directions=[0, (0, 90)]) for data in (raster, cells)))


@pytest.mark.slow
def test_other_processes_give_the_same(random, threaded_blas):
    raster = make_raster("plane", random)
    whole = raster.geo.variogram(drift="linear")
    with start_cluster(n_workers=1, threads_per_worker=2):
        assert raster.chunk(10).geo.variogram(drift="linear").identical(whole)


def test_packed_geotiff_with_nodata(random):
    raster = make_raster("x first", random).T
    stored = (10 * raster).round().fillna(-9999).astype("int16").assign_attrs(scale_factor=0.1)
    stored.rio.write_nodata(-9999).rio.write_crs(32631).rio.to_raster("raster.tif")
    for chunks in None, 8:
        opened = rioxarray.open_rasterio("raster.tif", chunks=chunks)
        assert_equal(opened.geo.variogram(), as_list(raster.round(1)).geo.variogram())


def test_float32_coordinates_keep_whole_offsets_in_their_bins(random):
    exact = make_raster("line", random).assign_coords(x=900 + 0.1 * np.arange(400))
    rounded = exact.assign_coords(x=exact.x.astype("float32"))
    first, second = (data.geo.variogram(bins=9, max_lag=0.9) for data in (exact, rounded))
    assert first.pairs.equals(second.pairs)


def test_constant_directions_give_exact_zeros(random):
    stripes = xr.DataArray(np.tile(random.normal(size=31) * 1e4, (23, 1)), AXES["plane"])
    result = stripes.geo.variogram(directions=0, tolerance=1, bins=3)
    assert (result.semivariance == 0).all()


def test_bad_rasters_are_refused_by_name(random):
    raster = make_raster("plane", random).chunk(9)
    with pytest.raises(xg.DataError, match="'value' has 0 valid sample"):
        (raster * np.nan).geo.variogram()
    with pytest.raises(xg.DataError, match=r"'value' has \d+ infinite"):
        raster.fillna(np.inf).geo.variogram()
    with pytest.raises(xg.DataError, match=r"smallest spacing is 0\.1\."):
        raster.geo.variogram(max_lag=0.05)
    with pytest.raises(xg.DataError, match="dim 'time'"):
        raster.expand_dims(time=2).geo.variogram_map()


def test_slow_estimator_on_a_large_raster_warns(random, monkeypatch):
    monkeypatch.setattr(inputs, "SLOW", 1000)
    raster = make_raster("plane", random)
    raster.geo.variogram()
    with pytest.warns(xg.GeostatWarning, match="will take long"):
        raster.geo.variogram(estimator="cressie")


def test_rounding_of_a_short_axis_does_not_move_the_bins(random):
    axes = {"y": (5.7e6 + 9.9 * np.arange(4)).astype("float32"), "x": 10.0 * np.arange(200)}
    raster = xr.DataArray(random.normal(size=(4, 200)), axes)
    first = raster.geo.variogram(bins=[0, 15, 6000]).isel(lag=0)
    assert first.pairs == 4 * 199 + 3 * 200 + 2 * 3 * 199
    assert raster.geo.variogram_map(max_lag=(1000, 10), resolution=(200, 10)).pairs.min() > 0


def test_values_of_a_huge_span(random, monkeypatch):
    monkeypatch.setattr(rasters, "_CELLS_PER_BLOCK", 10**4)
    raster = xr.DataArray(random.normal(size=(23, 31)), AXES["plane"])
    raster[:6, :12] = np.nan
    raster[0, 0] = -3.4e38
    assert_equal(*(data.geo.variogram(bins=[0, 0.5, 1, 2]) for data in (raster, as_list(raster))))
    monkeypatch.setattr(rasters, "_QUICK_PAIRS", 10)
    with pytest.warns(xg.GeostatWarning, match="2 semivariance.s. are too small"):
        raster.geo.variogram(bins=[0, 0.5, 1, 2])


def test_class_that_the_drift_never_saw_is_refused(random, monkeypatch):
    monkeypatch.setattr(inputs, "_MOST_FOR_DRIFT", 20)
    data = xr.DataArray(random.normal(size=(23, 31)), AXES["plane"]).to_dataset(name="value")
    data["use"] = (data.value > 0) * 1 + (data.value == data.value.max())
    with pytest.raises(xg.DataError, match=r"class 2\.0 of 'use' is too rare"):
        data.geo.variogram("value", drift=xg.Categorical("use"))
