"""The layout, the overviews and the memory of a Cloud Optimized GeoTIFF."""

import os
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.support.processes import run_python
from xgeostat.io import cog


def as_raster(values, **attrs):
    rows, columns = values.shape[-2:]
    coords = {"y": -np.arange(rows), "x": np.arange(columns)}
    return xr.DataArray(values, coords, ("step", "y", "x")[-values.ndim :], attrs=attrs)


def read_overview(level=0):
    with rasterio.open("out.tif", overview_level=level) as file:
        return file.read()


@pytest.fixture(params=["classic", "big"])
def written(request, random, monkeypatch):
    """The values of out.tif, which has ragged tiles and three overviews."""
    if request.param == "big":
        monkeypatch.setattr(cog, "_CLASSIC_BYTES", 2**20)
    values = random.random((3, 301, 1101), np.float32)
    raster = as_raster(values, units="m").rio.write_crs(32631).chunk(step=2, y=200, x=300)
    raster.geo.to_geotiff("out.tif", cog=True)
    assert Path("out.tif").read_bytes()[:3] == (b"II+" if request.param == "big" else b"II*")
    return values


def test_layout(written):
    with rasterio.open("out.tif") as file:
        assert (file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"], file.overviews(3)) == ("COG", [2, 4, 8])
        assert (file.crs.to_epsg(), file.units[2], file.bounds.left) == (32631, "m", -0.5)
        assert_array_equal(file.read(), written)
    content = Path("out.tif").read_bytes()
    with tifffile.TiffFile("out.tif") as file:
        pages = list(file.pages)
        last_value = max(tag.valueoffset for page in pages for tag in page.tags)
    assert [page.offset for page in pages] == sorted(page.offset for page in pages)
    position = pages[-1].dataoffsets[0] - 4
    assert last_value < position
    for page in reversed(pages):
        for offset, size in zip(page.dataoffsets, page.databytecounts, strict=True):
            assert (offset, content[position:offset]) == (position + 4, struct.pack("<I", size))
            end, position = offset + size, offset + size + 4
            assert content[end - 4 : end] == content[end:position]
    assert position == len(content)


def test_gdals_validator_accepts_it(written):
    """The validator comes with GDAL's programs, and runs in the Python that they use."""
    if not (script := shutil.which("gdal_merge.py")):
        if os.environ.get("CI"):
            pytest.fail("GDAL's programs are not installed")
        pytest.skip("GDAL's programs are not installed")
    python = Path(script).read_text().splitlines()[0].removeprefix("#!").split()
    module = "osgeo_utils.samples.validate_cloud_optimized_geotiff"
    report = subprocess.check_output([*python, "-m", module, "--full-check=yes", "out.tif"])
    assert b"is a valid cloud optimized GeoTIFF" in report
    assert b"warning" not in report


def test_overviews_average_the_cells_that_have_values(random):
    values = np.where(random.random((520, 1100)) < 0.4, np.nan, random.random((520, 1100)))
    as_raster(values).geo.to_geotiff("out.tif", cog=True)
    expected = as_raster(values)
    for level in 0, 1:
        expected = expected.coarsen(x=2, y=2).mean()
        assert_allclose(read_overview(level)[0], expected, rtol=1e-6)


def test_overviews_of_odd_sizes_stay_in_place():
    as_raster(np.tile(np.arange(1301.0), (3, 1))).geo.to_geotiff("out.tif", cog=True)
    assert_allclose(read_overview()[0, 0], (np.arange(651) + 0.5) * 1301 / 651 - 0.5, atol=0.13)


def test_only_bands_of_codes_are_not_averaged(random):
    codes = random.choice([10, 20, 70], (2, 8, 600))
    masked, packed = as_raster(codes[0] * 1.0), as_raster(codes[0] * 1.0)
    masked.encoding = {"dtype": "uint8", "_FillValue": 0}
    packed.encoding = {"dtype": "int16", "scale_factor": 0.1}
    layers = {
        "zone": as_raster(codes),
        "wet": as_raster(codes[0] > 10),
        "with nodata": as_raster(codes[0], _FillValue=-1),
        "masked": masked,
        "flagged": as_raster(codes[0] * 1.0, flag_values=[10, 20, 70]),
        "zone height": as_raster(codes[0] * 1.0),
        "packed": packed,
        "still packed": as_raster(codes[0] * 2, scale_factor=0.5),
    }
    xr.Dataset(layers).geo.to_geotiff("out.tif", cog=True)
    for level in 0, 1:
        assert set(np.unique(read_overview(level)[:6])) == {0, 1, 10, 20, 70}
    for band in read_overview()[6:]:
        assert_allclose(band, codes[0].reshape(4, 2, 300, 2).mean((1, 3)))


def test_large_codes_keep_every_digit(random):
    codes = 2**30 + random.choice([1, 4], (4, 300)).astype("int32")
    as_raster(codes).geo.to_geotiff("out.tif", cog=True)
    assert set(np.unique(read_overview())) == {2**30 + 1, 2**30 + 4}


def test_more_bands_than_a_tiff_holds():
    with pytest.raises(xg.SizeError, match="65,535 bands, not 65,536"):
        as_raster(np.zeros((2**16, 2, 2))).geo.to_geotiff("out.tif")


@pytest.mark.slow
def test_memory_does_not_grow_with_the_bands():
    if not Path("/proc/self/status").exists():
        pytest.skip("needs Linux to tell the peak memory")
    script = """if True:
        import pathlib, numpy as np, xarray as xr, xgeostat
        for bands in 2, 300:
            coords = {"step": range(bands), "y": [1, 0], "x": range(260)}
            raster = xr.DataArray(np.ones((bands, 2, 260)), coords).chunk()
            raster.geo.to_geotiff("out.tif", cog=True)
            print(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    """
    few, many = map(int, run_python(script).split())
    assert many - few < 40_000  # kB, where a tile of each band would take 150,000
