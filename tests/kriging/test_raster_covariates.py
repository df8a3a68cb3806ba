"""Covariates that are rasters on any grid, in any CRS."""

import pickle

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray
import scipy
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.enums import Resampling

import xgeostat as xg
from tests.support.comparisons import assert_same
from xgeostat.tiling import resampling

MODEL = xg.Nugget(0.1) + xg.Spherical(0.9, range=40)
UTM = "EPSG:32631"


def raster(bounds=(-20, -20, 120, 120), resolution=3.5, crs=UTM, name="dem"):
    grid = xg.grid(bounds=bounds, resolution=resolution, crs=crs)
    noise = np.random.default_rng(0).normal(size=(grid.sizes["y"], grid.sizes["x"]))
    return xr.DataArray(scipy.ndimage.gaussian_filter(noise, 1), grid.coords, ("y", "x"), name)


def in_degrees():
    west, south = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(-30, -30)
    return raster((west, south, west + 0.0016, south + 0.0016), 4e-5, 4326)


def by_scipy(source, places, method="linear"):
    """Interpolate a raster at labelled places."""
    x, y = xr.broadcast(places.x, places.y)
    moved = pyproj.Transformer.from_crs(UTM, source.rio.crs, always_xy=True).transform(x, y)
    axes = source.y.values, source.x.values
    values = scipy.interpolate.interpn(axes, source.values, moved[::-1], method)
    return xr.DataArray(values, dims=x.dims)


def as_read(source, target, **options):
    """Return a raster as a kriging reads it, for it is the mean of a map without structure."""
    far = (
        xg.points({"x": [50.01], "y": [50.02]}, crs=UTM)
        if "at" not in options
        else options.pop("at")
    )
    far["value"] = far.x.copy(data=[0.0]).drop_attrs()
    options = {"mean": source, "model": xg.Nugget(1), **options}
    return far.geo.krige("value", target=target, **options).estimate


@pytest.fixture(params=["in memory", "in windows"])
def windows(request, monkeypatch):
    if request.param == "in windows":
        monkeypatch.setattr(resampling, "_LOCATIONS", 300)
        monkeypatch.setattr(resampling, "_WINDOW", 200)


@pytest.mark.usefixtures("windows")
@pytest.mark.parametrize("layout", ["plain", "upside down", "transposed", "chunked", "degrees"])
def test_it_is_kriging_with_the_bilinear_values(obs, grid, layout):
    source = in_degrees() if layout == "degrees" else raster()
    given = {
        "upside down": source[::-1, ::-1],
        "transposed": source.T,
        "chunked": source.chunk(x=7, y=11),
    }.get(layout, source)
    data, cells = (each.assign(dem=by_scipy(source, each)) for each in (obs, grid))
    expected = data.geo.krige("value", target=cells, drift="dem", model=MODEL).transpose("y", "x")
    assert_same(obs.geo.krige(target=grid, drift=[given], model=MODEL), expected, 1e-5)
    points = obs.isel(point=slice(40)).assign_coords(x=obs.x[:40] + 0.5)
    assert_allclose(as_read(given, points), by_scipy(source, points), atol=1e-6)


def test_it_agrees_with_gdal_on_a_file_with_nodata_and_packing(grid, tmp_path):
    source = (1000 * in_degrees()).round().astype("int16")
    source[15:20, 12:18] = -9999
    source.attrs |= {"scale_factor": 0.1, "add_offset": 5}
    source.rio.write_nodata(-9999).rio.to_raster(tmp_path / "dem.tif")
    decoded = rioxarray.open_rasterio(tmp_path / "dem.tif", mask_and_scale=True)
    expected = decoded.rio.reproject_match(grid, resampling=Resampling.bilinear)[0]
    for chunks in None, 16:
        found = as_read(
            rioxarray.open_rasterio(tmp_path / "dem.tif", chunks=chunks),
            grid,
            at=xg.points({"x": [5.1], "y": [5.1]}, crs=UTM),
        )
        assert 0 < expected.isnull().sum() == found.isnull().sum()
        assert_allclose(found, expected, atol=1e-3)


def test_a_global_raster_has_no_seam():
    axes = {"lat": np.arange(-85.0, 90, 10), "lon": np.arange(5.0, 360, 10)}
    source = xr.DataArray(np.tile(np.arange(36.0), (18, 1)), axes)
    at = xg.points({"lon": [100], "lat": [0]}, crs=4326)
    target = xg.points({"lon": [-2.5, 0, 180, -175, 2.5], "lat": [0, 90, 0, 0, 0]}, crs=4326)
    for given in source, source.roll(lon=18, roll_coords=True), source.chunk(lon=5):
        assert_allclose(as_read(given, target, at=at), [26.25, 17.5, 17.5, 18, 8.75])


@pytest.mark.usefixtures("windows")
def test_a_polar_grid_reads_a_global_raster():
    axes = {"lat": np.arange(60.5, 90), "lon": np.arange(-179.0, 180, 2)}
    source = xr.DataArray(np.tile(axes["lat"][:, None], 180), axes)
    target = xg.grid(bounds=(-1.1e6, -0.9e6, 1e6, 1.2e6), resolution=5e4, crs=3413)
    found = as_read(source, target, at=xg.points({"x": [1.0], "y": [4e5]}, crs=3413))
    latitudes = pyproj.Transformer.from_crs(3413, 4326, always_xy=True).transform(
        *np.meshgrid(target.x, target.y)
    )[1]
    assert_allclose(found, latitudes.clip(max=89.5), atol=1e-6)


@pytest.mark.usefixtures("windows")
def test_a_curvilinear_raster(grid):
    row, column = np.indices((40, 40)) - 20
    x, y = 50 + 4 * column + 1.5 * row, 40 + 4 * row - column
    source = xr.DataArray(
        2 * x - y, {"xc": (("j", "i"), x), "yc": (("j", "i"), 1.0 * y)}, ("j", "i")
    )
    assert_allclose(as_read(source, grid), (2 * grid.x - grid.y).T, atol=1e-4)


@pytest.mark.usefixtures("windows")
@pytest.mark.parametrize("kind", ["numbers", "text"])
def test_classes_are_those_of_the_nearest_cell(obs, grid, kind):
    codes = (raster(resolution=7.3) > 0).astype(int).rename("use")
    labelled = (
        (lambda a: a) if kind == "numbers" else lambda a: a.copy(data=np.where(a, "wood", "field"))
    )
    data, cells = (
        each.assign(use=labelled(by_scipy(codes, each, "nearest"))) for each in (obs, grid)
    )
    options = {"model": MODEL, "neighbors": "all"}
    for option, given, name in (
        ("classes", labelled(codes), "use"),
        ("drift", xg.Categorical(labelled(codes)), xg.Categorical("use")),
    ):
        expected = data.geo.krige("value", target=cells, **options, **{option: name})
        assert_same(
            obs.geo.krige(target=grid, **options, **{option: given}), expected.transpose("y", "x")
        )


@pytest.mark.usefixtures("windows")
def test_blocks_and_polygons_get_the_mean():
    source = raster((0, 0, 100, 80), 1)
    expected = source.coarsen(x=5, y=4).mean()
    assert_allclose(as_read(source, expected, block=True), expected, atol=1e-12)
    points = xg.points({"x": [10, 40], "y": [20, 61]})
    boxes = [shapely.box(x - 3, y - 5, x + 3, y + 5) for x, y in ((10, 20), (40, 61))]
    means = [
        source.sel(x=slice(w, e), y=slice(n, s)).mean() for w, s, e, n in shapely.bounds(boxes)
    ]
    assert_allclose(as_read(source, points, block=(6, 10)), means)
    assert_allclose(
        as_read(source, geopandas.GeoSeries(boxes, crs=UTM).to_crs(4326)), means, atol=1e-4
    )


def test_cells_in_another_crs_get_what_gdal_averages():
    source, target = (
        raster(resolution=1),
        xg.grid(bounds=in_degrees()[10:30, 10:30].rio.bounds(), resolution=1.6e-4, crs=4326),
    )
    expected = source.rio.reproject_match(target, resampling=Resampling.average)
    assert_allclose(as_read(source, target, block=True), expected, atol=0.1 * float(expected.std()))


DAYS = pd.date_range("2024-01-01", periods=6)


def radar():
    steps = [raster() * (n + 1) + np.sin(raster().x / (9 + n)) for n in range(6)]
    return xr.concat(steps, pd.Index(DAYS, name="time")).rename("radar")


@pytest.mark.usefixtures("windows")
@pytest.mark.parametrize("form", ["array", "table", "lazy", "one day"])
def test_a_raster_is_matched_by_its_times(obs, grid, form):
    cube, days = radar(), DAYS[[4, 1, 2]]
    data = xr.concat([obs.value * n for n in (1, 2, 3)], pd.Index(days, name="time"))
    given = {
        "table": xg.points(
            data.to_dataframe().reset_index()[["x", "y", "time", "value"]], time="time", crs=UTM
        ),
        "one day": data.isel(time=1),
    }.get(form, data)
    source = cube.chunk(time=2, x=20) if form == "lazy" else cube
    result = given.geo.krige("value", target=grid, drift=source, model=MODEL)
    step = data.sel(time=DAYS[1], drop=True)
    expected = step.geo.krige(target=grid, drift=cube.sel(time=DAYS[1], drop=True), model=MODEL)
    assert_same(
        (result if form == "one day" else result.sel(time=DAYS[1])).drop_vars("time"), expected
    )


def test_in_space_and_time_a_raster_is_interpolated_between_its_steps(obs):
    cube, model = radar(), xg.Metric(MODEL, time_range="3 days")
    data = xr.concat([by_scipy(cube[n], obs) for n in (1, 3)], pd.Index(DAYS[[1, 3]], name="time"))
    data = data.assign_coords(obs.coords).rename("value")
    target = obs[["x", "y"]].assign_coords(time=[DAYS[2] + pd.Timedelta("6h")])
    result = data.geo.krige(target=target, model=model, drift=[cube, raster()])
    assert_allclose(
        result.estimate.squeeze(), by_scipy(0.75 * cube[2] + 0.25 * cube[3], obs), atol=1e-7
    )


def test_the_other_methods_take_rasters(obs, grid):
    source = in_degrees()
    data, cells = (each.assign(dem=by_scipy(source, each)) for each in (obs, grid))
    for method, options in {
        xg.variogram: {},
        xg.variogram_map: {},
        xg.variogram_cloud: {},
        xg.cross_validate: {"model": MODEL},
    }.items():
        found = method(obs, drift=[source], **options)
        xr.testing.assert_allclose(found, method(data, "value", drift="dem", **options), atol=1e-6)
    options = {"model": MODEL, "seed": 1, "realizations": 2}
    fields = data.geo.simulate("value", target=cells, drift="dem", **options)
    xr.testing.assert_allclose(
        obs.geo.simulate(target=grid, drift=source, **options),
        fields.transpose(..., "y", "x"),
        atol=1e-6,
    )


def test_shares_of_categories_from_rasters(obs, grid):
    share = scipy.special.expit(5 * raster())
    data = obs.assign(value=(obs.value > 0).astype(int))
    by_name = [each.assign(a=(a := by_scipy(share, each)), b=1 - a) for each in (data, grid)]
    options = {"model": xg.Spherical(0.25, range=30), "method": "sequential_indicator", "seed": 1}
    found = data.geo.simulate(target=grid, mean=[share, 1 - share], **options)
    assert_array_equal(
        found,
        by_name[0]
        .geo.simulate("value", target=by_name[1], mean=["a", "b"], **options)
        .transpose(..., "y", "x"),
    )


def test_a_variogram_of_a_lazy_raster(grid):
    cells = raster((0, 0, 100, 80), 2.5, name="value")
    expected = (
        cells.to_dataset()
        .assign(dem=by_scipy(in_degrees(), cells))
        .geo.variogram("value", drift="dem")
    )
    xr.testing.assert_allclose(cells.chunk(16).geo.variogram(drift=in_degrees().chunk(9)), expected)


@pytest.mark.parametrize("fitter", ["fit_likelihood", "autofit"])
def test_a_fit_keeps_its_rasters_until_it_is_stored(obs, grid, fitter):
    source = raster()
    data = obs.value + 5 * by_scipy(source, obs)
    fit = (
        data.geo.autofit(covariates=[source])
        if fitter == "autofit"
        else data.geo.fit_likelihood(drift=source)
    )
    result = data.geo.krige(target=grid, model=fit)
    assert (
        np.corrcoef(result.estimate.values.ravel(), by_scipy(source, grid).T.values.ravel())[0, 1]
        > 0.5
    )
    stored = pickle.loads(pickle.dumps(fit))
    assert_same(data.geo.krige(target=grid, model=stored, drift=[source]), result)
    with pytest.raises(xg.DataError, match="dem"):
        data.geo.krige(target=grid, model=stored)


def test_autokrige_drops_a_useless_raster(obs, grid):
    data = obs.value + 5 * by_scipy(raster(), obs)
    result = data.geo.autokrige(
        target=grid, covariates=[raster().chunk(20), in_degrees().rename("other")]
    )
    assert xg.AutoFit.from_json(result.autofit).covariates == ("dem",)
    assert result.estimate.notnull().all()
    assert set(result.coords) == set(grid.coords)


def test_a_raster_may_be_named_like_the_variable_or_an_axis(obs, grid):
    expected = obs.geo.krige(target=grid, mean=raster(), model=MODEL)
    for name in "value", "z", "x", None:
        assert_same(obs.geo.krige(target=grid, mean=raster().rename(name), model=MODEL), expected)


def test_nothing_is_read_at_the_call_and_a_corner_reads_little(obs, no_compute):
    read = []
    source = raster((-20, -20, 2000, 2000), 1).chunk(100)
    source.data = source.data.map_blocks(
        lambda block: read.append(1) or block, meta=source.data._meta
    )
    grid = xg.grid(bounds=(0, 0, 1900, 1900), resolution=0.1, crs=UTM)
    with no_compute():
        result = obs.geo.krige(target=grid, drift=source, model=MODEL, chunks=512)
    assert result.estimate[-5:, :5].notnull().all()
    assert 4 <= len(read) <= 12


@pytest.mark.filterwarnings("ignore:.*the raster or the target has no")
@pytest.mark.parametrize("lazy", [False, True])
def test_a_raster_that_misses_the_data_says_so(obs, grid, lazy):
    far, half = raster((500, 500, 600, 600)), raster((-20, -20, 50, 120))
    far, half = (far.chunk(9), half.chunk(9)) if lazy else (far, half)
    for data in obs, raster((0, 0, 50, 50), name="value"):
        with pytest.raises(xg.DataError, match=r"'dem' misses the data.*spans x from 501"):
            data.geo.krige(target=grid, drift=far, model=MODEL)
    with pytest.warns(xg.GeostatWarning, match=f"no value at {int((obs.x > 50).sum())} of the 150"):
        result = obs.geo.krige(target=grid, drift=half, model=MODEL, diagnostics=True).compute()
    assert_array_equal(result.status[0] == 6, grid.x > 50)


def test_refusals(obs, grid):
    def refused(message, drift, target=grid):
        with pytest.raises(xg.GeostatError, match=message):
            obs.geo.krige(target=target, drift=drift, model=MODEL)

    refused("needs text as its name", raster().rename(None))
    refused("lies at points", obs.value.rename("other"))
    refused("has the dim 'time', which the data lacks", radar())
    refused("has no CRS", raster(crs=None), in_degrees())
    with pytest.raises(xg.DataError, match="raster 'radar' lacks 1 of the data's steps"):
        obs.expand_dims(time=DAYS[4:]).geo.krige(target=grid, drift=radar()[:5], model=MODEL)


@pytest.mark.parametrize(("crs", "side"), [(32632, 3e5), (3413, 4e6)])
def test_interpolating_the_projection_of_a_grid_moves_no_cell(crs, side):
    axes = {"lat": np.arange(-89.75, 90, 0.5), "lon": np.arange(-179.75, 180, 0.5)}
    source = xr.DataArray(np.random.default_rng(0).normal(size=(360, 720)), axes)
    target = xg.grid(bounds=(-side / 2, -side / 3, side / 2, side), resolution=side / 80, crs=crs)
    at, listed = xg.points({"x": [1.0], "y": [2.0]}, crs=crs), target.stack(cell=["y", "x"])
    found = as_read(source, target, at=at).values.ravel()
    assert_allclose(found, as_read(source, listed, at=at), atol=1e-6)


def test_an_outage_of_the_radar_is_warned_of(obs, grid):
    cube, data = radar(), obs.value.expand_dims(time=DAYS[:3])
    cube[1] = np.nan
    with pytest.warns(xg.GeostatWarning, match=f"1 of the 3 steps, under up to {obs.value.size} "):
        result = data.geo.krige(target=grid, drift=cube, model=MODEL)
    assert_array_equal(result.estimate.isnull().mean(["y", "x"]), [0, 1, 0])


def test_a_stored_fit_asks_for_its_raster(obs, grid):
    fit = xg.Fit.from_json(obs.geo.fit_likelihood("value", drift=raster()).to_json())
    with pytest.raises(xg.DataError, match=r"covariate 'dem'.*drift=\[raster\]"):
        obs.geo.krige("value", target=grid, model=fit)
