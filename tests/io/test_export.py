"""GeoTIFF and NetCDF files of results, and their georeferencing."""

import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.support.models import MODEL
from tests.support.processes import run_example

TRANSFORM = (0, 2.5, 0, 80, 0, -2.5)

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture
def result(obs, grid):
    obs.value.attrs["units"] = "mm"
    return obs.geo.krige(target=grid, model=MODEL, mask=grid.x > 10, chunks=17)


def assert_georeferenced(path, expected):
    with rasterio.open(path) as file:
        assert file.crs.to_epsg() == 32631
        assert_allclose(file.transform.to_gdal(), TRANSFORM, atol=1e-9)
        assert_allclose(
            file.read(1, masked=True).astype(float).filled(np.nan), expected, atol=1e-12
        )


@pytest.mark.parametrize("cog", [False, True])
def test_geotiff(result, cog):
    result[["variance", "estimate"]].geo.to_geotiff("out.tif", cog=cog)
    assert_georeferenced("out.tif", result.estimate)
    with rasterio.open("out.tif") as file:
        assert (file.descriptions, file.units) == (("estimate", "variance"), ("mm", "mm^2"))
        assert (file.profile["tiled"], file.profile["compress"]) == (True, "deflate")
        assert np.isnan(file.nodata)
        assert_array_equal(file.read(2), result.variance)
    assert rioxarray.open_rasterio("out.tif").geo.model == MODEL
    assert [path.name for path in Path().iterdir()] == ["out.tif"]


def test_cog_has_filled_overviews(obs):
    result = obs.geo.krige(target=obs.geo.grid(resolution=0.09), model=MODEL, neighbors=4)
    result.geo.to_geotiff("out.tif", cog=True)
    with rasterio.open("out.tif") as file, rasterio.open("out.tif", overview_level=0) as overview:
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert overview.read(1).mean() == pytest.approx(file.read(1).mean(), abs=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        lambda result: result.sortby("y"),
        lambda result: result.sortby("x", ascending=False).transpose("x", "y"),
        lambda result: result.estimate.compute().rename(x="Easting", y="Northing"),
        lambda result: result.fillna(-9999).estimate.assign_attrs(_FillValue=-9999),
    ],
)
def test_geotiff_is_north_up_whatever_the_layout(result, change):
    change(result).geo.to_geotiff("out.tif")
    assert_georeferenced("out.tif", result.estimate)


def test_geotiff_of_a_slice_ignores_a_stale_transform(result):
    result.rio.write_transform().isel(x=slice(4, None, 2)).geo.to_geotiff("out.tif")
    with rasterio.open("out.tif") as file:
        assert file.transform.to_gdal() == (8.75, 5, 0, 80, 0, -2.5)


def test_levels_become_named_bands(result):
    stacked = result + xr.DataArray([0, 10], {"z": [0.5, 2.0]})
    stacked.geo.to_geotiff("out.tif")
    with rasterio.open("out.tif") as file:
        assert file.descriptions[1:3] == ("estimate z=2", "variance z=0.5")
        assert_array_equal(file.read(2), result.estimate + 10)


def test_flags_and_no_crs(result):
    with pytest.warns(xg.GeostatWarning, match="lost its CRS"):
        (result.estimate > 0).drop_vars("spatial_ref").geo.to_geotiff("out.tif")
    with rasterio.open("out.tif") as file:
        assert (file.dtypes, file.nodata, file.crs) == (("uint8",), None, None)
        assert_array_equal(file.read(1), result.estimate > 0)


def test_one_row(obs):
    row = xg.grid(bounds=(0, 10, 100, 14), resolution=(5, 4), crs=32631)
    result = obs.geo.krige(target=row, model=MODEL)
    for write in result.geo.to_geotiff, result.rio.to_raster:
        write("out.tif")
        with rasterio.open("out.tif") as file:
            assert tuple(file.bounds) == (0, 10, 100, 14)


def test_what_a_geotiff_cannot_hold_is_refused(result, obs, grid):
    cases = {
        "'x' is unevenly spaced": result.isel(x=[0, 1, 2, 4]),
        "needs a grid": obs,
        "no variable": grid,
        "'y' has a single cell": result.coarsen(x=4, y=4).mean().isel(y=[0]),
        "single cell, of unknown size": result.isel(y=[0]).assign_coords(y=[3.0]),
    }
    for message, data in cases.items():
        with pytest.raises(xg.DataError, match=message):
            data.geo.to_geotiff("out.tif")
    with pytest.raises(FileNotFoundError, match="nowhere"):
        result.geo.to_geotiff("nowhere/out.tif")
    assert not list(Path().iterdir())


@pytest.mark.parametrize("cog", [False, True])
def test_failed_computation_leaves_the_earlier_file(cog):
    def fail_late(block):
        if block.size and block.min() > 0:
            raise ZeroDivisionError
        return block

    grid = xg.grid(bounds=(-512, 0, 512, 256), resolution=1)
    raster = (grid.y * grid.x).chunk(256)
    Path("out.tif").write_text("earlier")
    with pytest.raises(ZeroDivisionError):
        raster.copy(data=raster.data.map_blocks(fail_late, dtype=float)).geo.to_geotiff(
            "out.tif", cog=cog
        )
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"out.tif": "earlier"}


@pytest.mark.parametrize("cog", [False, True])
@pytest.mark.parametrize("share", [0.1, 0.6, 0.9999])
def test_full_disk_leaves_the_earlier_file(cog, share, random):
    resource = pytest.importorskip("resource")
    raster = xr.DataArray(random.random((600, 600)), {"y": np.arange(600), "x": np.arange(600)})
    raster.geo.to_geotiff("out.tif", cog=cog)
    earlier, limits = Path("out.tif").read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * len(earlier)), limits[1]))
    try:
        with pytest.raises(OSError, match="could not be written"):
            raster.geo.to_geotiff("out.tif", cog=cog)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"out.tif": earlier}


def test_a_bigtiff_with_ragged_tiles(monkeypatch, random):
    open_file = rasterio.open
    big = lambda *a, **k: open_file(*a, **(k | {"bigtiff": "yes"} if "bigtiff" in k else k))  # noqa: E731
    monkeypatch.setattr(rasterio, "open", big)
    values = random.random((3, 700, 530))
    coords = {"step": [1, 2, 3], "y": -np.arange(700), "x": np.arange(530)}
    xr.DataArray(values, coords).chunk(step=2, y=300, x=200).geo.to_geotiff("out.tif")
    assert Path("out.tif").read_bytes()[:3] == b"II+"
    with open_file("out.tif") as file:
        assert (file.read() == values).all()


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_on_a_terminal(result, terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    result.geo.to_geotiff("out.tif")
    assert "100%" in screen.getvalue() if terminal else not screen.getvalue()


@pytest.mark.parametrize("diagnostics", [False, True])
def test_other_writers_work_unaided(obs, grid, diagnostics):
    for number, target in enumerate([obs, grid]):
        result = obs.geo.krige(target=target, model=MODEL, diagnostics=diagnostics)
        result.to_netcdf(f"{number}.nc")
        result.to_zarr(f"{number}.zarr")
        for stored in xr.load_dataset(f"{number}.nc"), xr.open_zarr(f"{number}.zarr"):
            xr.testing.assert_equal(stored, result)
            assert stored.geo.model == stored.variance.geo.model == MODEL
            assert stored.rio.crs.to_epsg() == 32631
    for data in result, result.estimate:
        data.rio.to_raster("out.tif")
        assert_georeferenced("out.tif", result.estimate)


def test_rioxarray_is_told_the_nodata(result):
    result.rio.to_raster("out.tif")
    with rasterio.open("out.tif") as file:
        assert np.isnan(file.nodata)


@pytest.mark.parametrize(
    "compute",
    [
        lambda result: result.estimate,
        lambda result: np.exp(result.estimate + result.variance / 2),
        lambda result: (result.estimate.expand_dims(run=2) > 0.5).mean("run"),
        lambda result: (result * 2).estimate.sortby("y"),
    ],
)
def test_gdal_finds_the_crs_in_netcdf_after_arithmetic(result, compute):
    derived = compute(result)
    derived.to_netcdf("out.nc")
    assert_georeferenced("out.nc", derived.sortby("y", ascending=False))


@pytest.mark.parametrize("decoded", [False, True])
def test_packed_template_does_not_pack_results(obs, grid, decoded):
    template = (grid.y * grid.x * 1e-6).rio.write_crs(32631).rename("height")
    template.encoding.update(dtype="int16", scale_factor=1e-6, _FillValue=-1)
    template.to_netcdf("template.nc")
    target = xr.load_dataset(
        "template.nc", decode_coords="all" if decoded else True, mask_and_scale=decoded
    )
    result = obs.geo.krige(target=target, model=MODEL)
    result.estimate.to_netcdf("out.nc")
    assert_georeferenced("out.nc", result.estimate)


def test_demo():
    run_example("meuse_demo.py", "maps")
    stored = xr.load_dataset("maps/zinc.nc")
    assert stored.estimate.count() == 3103 * 20**2
    assert_array_equal(rioxarray.open_rasterio("maps/zinc.tif"), stored.to_dataarray())
    assert Path("maps/zinc.png").read_bytes().startswith(b"\x89PNG")
    np.sqrt(stored.variance * 2).to_netcdf("derived.nc")
    if not shutil.which("gdalinfo") and not os.environ.get("CI"):
        pytest.skip("gdalinfo is not installed")
    for path in "maps/zinc.tif", "NETCDF:maps/zinc.nc:estimate", "derived.nc":
        info = json.loads(subprocess.check_output(["gdalinfo", "-json", path]))
        assert info["geoTransform"] == [178440, 2, 0, 333760, 0, -2]
        assert info["coordinateSystem"]["wkt"].endswith('ID["EPSG",28992]]')
