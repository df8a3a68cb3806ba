"""Rasters as xarray and rioxarray open them, in every part that a raster can play."""

import geopandas
import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg

CRS = 32631
MODEL = xg.Nugget(0.1) + xg.Exponential(1, range=60)
LINKED = xg.Coregionalization(["value", "h"], {xg.Exponential(range=60): [[1, 0.5], [0.5, 1]]})
CELLS = xg.grid(bounds=(-21, -21, 119, 119), resolution=7, crs=CRS)
TO_DEGREES = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform


@pytest.fixture
def clean(random):
    """Values that 16 bits hold exactly, with gaps in a corner that no sample is in."""
    cells = xg.grid(bounds=(0, 0, 120, 100), resolution=10, crs=CRS)
    values = np.round(8 * (np.sin(cells.y / 30) + np.cos(cells.x / 40) + random.random((10, 12))))
    return cells.assign(h=(values / 8).where((cells.x < 100) | (cells.y > 30)))


def packed(clean, path):
    data = clean.copy(deep=True)
    data.h.attrs = {}
    data.h.encoding = {"dtype": "int16", "scale_factor": 0.125, "add_offset": 1.0}
    data.h.encoding |= {"_FillValue": -32768, "grid_mapping": "spatial_ref"}
    if path.endswith("tif"):
        data.h.rio.to_raster(path)
    elif path.endswith("nc"):
        data.to_netcdf(path)
    else:
        data.to_zarr(path, zarr_format=2)
    return path


def from_tiff(**options):
    return lambda clean: rioxarray.open_rasterio(packed(clean, "a.tif"), **options).rename("h")


def from_netcdf(**options):
    return lambda clean: xr.open_dataset(packed(clean, "a.nc"), **options)


def curvilinear(dims, lon, lat, **further):
    def make(clean):
        east, north = TO_DEGREES(*np.meshgrid(clean.x, clean.y))
        coordinates = {
            lon: (dims, east, {"units": "degrees_east"}),
            lat: (dims, north, {"units": "degree_north"}),
        }
        return xr.Dataset({"h": (dims, clean.h.values)}, coordinates | further)

    return make


def from_wrf(clean):
    data = curvilinear(("south_north", "west_east"), "XLONG", "XLAT")(clean)
    return data.reset_coords().expand_dims("Time").set_coords(["XLONG", "XLAT"])


def rotated(clean):
    """The same cells in a file whose rows run north."""
    profile = {"width": 10, "height": 12, "count": 1, "dtype": "float64", "crs": CRS}
    with rasterio.open(
        "a.tif", "w", transform=rasterio.Affine(0, -10, 120, -10, 0, 100), **profile
    ) as file:
        file.write(clean.h.values.T[::-1], 1)
    opened = rioxarray.open_rasterio("a.tif").rename("h")
    return opened.isel(y=slice(None, None, -1)).transpose("band", "x", "y")


STRAIGHT = {
    "open_rasterio": from_tiff(),
    "masked": from_tiff(masked=True),
    "scaled in chunks": from_tiff(mask_and_scale=True, chunks=6),
    "raw in chunks": from_tiff(chunks=6),
    "engine": lambda clean: xr.open_dataset(packed(clean, "a.tif")).rename(band_data="h"),
    "open_dataset": from_netcdf(),
    "all coordinates": from_netcdf(decode_coords="all"),
    "undecoded": from_netcdf(decode_cf=False),
    "open_zarr": lambda clean: xr.open_zarr(packed(clean, "a.zarr")),
}
CURVED = {
    "lon and lat": curvilinear(("j", "i"), "lon", "lat"),
    "in chunks": lambda clean: curvilinear(("y", "x"), "nav_lon", "nav_lat")(clean).chunk(6),
    "counted cells": curvilinear(("y", "x"), "lon", "lat", x=np.arange(12), y=np.arange(1.0, 11)),
    "WRF": from_wrf,
    "rotated": rotated,
}


def positive(raster):
    return xr.decode_cf(raster if isinstance(raster, xr.Dataset) else raster.to_dataset()).h > 0


#: Each with how far the sphere's distances may move it from the projection's.
PARTS = {
    "data": (lambda r, obs: r.geo.krige("h", target=obs, model=MODEL, neighbors="all"), 5e-3),
    "gaps": (lambda r, obs: r.geo.krige("h", model=MODEL, neighbors="all"), 5e-3),
    "variogram": (lambda r, obs: r.geo.variogram("h", bins=[0, 15, 25, 35]).semivariance, 0),
    "scores": (lambda r, obs: xr.merge([r.geo.nscore("h")]).h, 0),
    "target": (lambda r, obs: obs.geo.krige(target=r, model=MODEL), 0),
    "blocks": (lambda r, obs: obs.geo.krige(target=r, model=MODEL, block=True), 0),
    "drift": (lambda r, obs: obs.geo.krige(target=r, model=MODEL, drift=["h"]), 0),
    "collocated": (lambda r, obs: obs.geo.krige(["value", "h"], target=r, model=LINKED), 0),
    "mask": (lambda r, obs: obs.geo.krige(target=CELLS, model=MODEL, mask=positive(r)), 0),
    "own mask": (lambda r, obs: obs.geo.krige(target=r, model=MODEL, mask=positive(r)), 0),
}


def flat(result):
    return np.ravel(result if isinstance(result, xr.DataArray) else next(iter(result.values())))


@pytest.mark.quick_cases("open_rasterio-*", "*-data", "*-blocks")
@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("source", [*STRAIGHT, *CURVED])
def test_the_same_as_a_clean_raster(clean, obs, source, part):
    job, allowed = PARTS[part]
    found = job((STRAIGHT | CURVED)[source](clean), obs)
    assert_allclose(flat(found), flat(job(clean, obs)), atol=1e-6 + allowed * (source in CURVED))


@pytest.mark.parametrize("source", STRAIGHT)
def test_results_are_written_unpacked_and_in_place(clean, obs, source):
    result = obs.geo.krige(target=STRAIGHT[source](clean), model=MODEL)
    result.geo.to_geotiff("out.tif")
    result.to_netcdf("out.nc")
    with rasterio.open("out.tif") as file:
        assert (file.crs.to_epsg(), tuple(file.bounds)) == (CRS, (0, 0, 120, 100))
        assert_array_equal(file.read(1), xr.load_dataset("out.nc").estimate)


def test_packing_that_cannot_be_trusted_warns(clean):
    raster = from_tiff(masked=True)(clean)
    with pytest.warns(xg.GeostatWarning, match="unpacked already"):
        (raster * raster.scale_factor).geo.variogram()
    with pytest.warns(xg.GeostatWarning, match="different scales"):
        clean.h.fillna(0).astype("int16").assign_attrs(scales=(0.1, 0.01)).geo.variogram()


def test_one_band_of_several_keeps_its_own_labels(data, grid):
    data.geo.krige(target=grid, model=MODEL).geo.to_geotiff("both.tif")
    band = rioxarray.open_rasterio("both.tif").sel(band=1)
    assert band.geo.variogram().semivariance.units == "(mg/l)^2"
    band.geo.to_geotiff("one.tif")
    with rasterio.open("one.tif") as file:
        assert file.units == ("mg/l",)


def test_a_mask_with_integer_nodata(clean, obs):
    flags = clean.h.notnull().astype("uint8").where(clean.x > 20, 255).rio.write_nodata(255)
    flags.rio.write_crs(CRS).rio.to_raster("mask.tif")
    result = obs.geo.krige(target=clean, model=MODEL, mask=rioxarray.open_rasterio("mask.tif"))
    assert_array_equal(result.estimate.notnull(), flags == 1)


@pytest.mark.parametrize("source", CURVED)
def test_curvilinear_results_keep_their_places(clean, source):
    raster = CURVED[source](clean)
    fields = raster.geo.simulate("h", model=MODEL, seed=1)
    known = clean.h.notnull().values
    assert_allclose(fields.values[0][known], clean.h.values[known], atol=1e-6)
    assert np.isfinite(fields).all()
    for name in (name for name in raster.coords if raster[name].ndim > 1):
        assert_array_equal(fields[name], raster[name].squeeze())
    with pytest.raises(xg.DataError, match="curvilinear"):
        fields.geo.to_geotiff("out.tif")


def kept(places, mask, crs=None):
    target = xg.points(places, crs=crs).assign(value=("point", np.ones(len(places["x"]))))
    return (
        target.isel(point=[0]).geo.krige(target=target, model=MODEL, mask=mask).estimate.notnull()
    )


def test_cells_of_a_skewed_raster(random):
    row, column = np.mgrid[:7, :9]
    flags = random.random(row.shape) < 0.5
    x = np.where((row == 3) & (column == 4), np.nan, 10 * column + 7 * row)
    mask = xr.DataArray(
        flags, {"x": (("j", "i"), x), "y": (("j", "i"), 6 * row - column)}, ("j", "i")
    )
    j, i = random.uniform(-3, 10, (2, 3000))
    inside = np.pad(flags & ~np.isnan(x), 4)[np.rint(j).astype(int) + 4, np.rint(i).astype(int) + 4]
    assert_array_equal(kept({"x": 10 * i + 7 * j, "y": 6 * j - i}, mask), inside)
    with pytest.raises(xg.DataError, match="no raster"):
        kept({"x": i, "y": j}, mask.assign_coords(x=(("j", "i"), random.random(x.shape))))


def test_cells_around_the_pole(random):
    to_degrees = pyproj.Transformer.from_crs(3413, 4326, always_xy=True).transform
    centres = np.arange(-3, 4) * 2e4
    lon, lat = to_degrees(*np.meshgrid(centres, centres))
    flags = random.random(lon.shape) < 0.5
    mask = xr.DataArray(
        flags, {"lon": (("j", "i"), lon % 360), "lat": (("j", "i"), lat)}, ("j", "i")
    )
    j, i = random.integers(-5, 6, (2, 500))
    x, y = to_degrees(*(np.array([i, j]) + random.uniform(-0.49, 0.49, (2, 500))) * 2e4)
    assert_array_equal(kept({"x": x, "y": y}, mask, 4326), np.pad(flags, 2)[j + 5, i + 5])
    assert not kept({"x": x, "y": -y}, mask, 4326).any()


def test_levels_of_a_curvilinear_raster(clean, obs, random):
    deep = obs.assign_coords(z=("point", random.uniform(0, 20, 150)))
    straight, curved = (
        raster.assign(h=raster.h + xr.DataArray([0, 1.0], {"z": [5, 15]})).transpose("z", ...)
        for raster in (clean, CURVED["lon and lat"](clean))
    )
    options = {"model": MODEL, "drift": ["h"], "block": True, "discretization": 2}
    found, expected = (deep.geo.krige(target=own, **options) for own in (curved, straight))
    assert_allclose(found.estimate, expected.estimate, atol=1e-6)


@pytest.mark.parametrize("with_pole", [True, False])
def test_rotated_pole(with_pole):
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 39.25,
        "grid_north_pole_longitude": -162.0,
    }
    crs, steps = pyproj.CRS.from_cf(pole), np.linspace(-2, 2, 5)
    turn = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform
    lon, lat = turn(*np.meshgrid(steps, steps))
    coordinates = {
        "rlon": ("rlon", steps, {"standard_name": "grid_longitude", "units": "degrees"}),
        "rlat": ("rlat", steps, {"standard_name": "grid_latitude", "units": "degrees"}),
        "lon": (("rlat", "rlon"), lon),
        "lat": (("rlat", "rlon"), lat),
    }
    target = xr.Dataset(coords=coordinates | ({"pole": ((), 0, pole)} if with_pole else {}))
    obs = xg.points({"lon": [17, 19, 18.5], "lat": [50, 50.5, 52], "rain": [1, 5, 2]})
    model = xg.Exponential(range=3e5)
    expected = obs.geo.krige(
        target=xg.points({"lon": lon.ravel(), "lat": lat.ravel()}), model=model
    )
    assert_allclose(flat(obs.geo.krige(target=target, model=model)), expected.estimate, atol=1e-7)


def test_a_rotation_that_the_coordinates_hide(clean, obs):
    clean.spatial_ref.attrs["GeoTransform"] = "0 10 2 100 1 -10"
    with pytest.warns(xg.GeostatWarning, match="target is rotated"):
        obs.geo.krige(target=clean, model=MODEL)


def test_degrees_without_a_crs_are_written_as_wgs_84():
    xr.DataArray(np.eye(2), {"lat": [50, 51], "lon": [4, 5]}).geo.to_geotiff("out.tif")
    with rasterio.open("out.tif") as file:
        assert file.crs.to_epsg() == 4326


def as_frame(obs, **columns):
    places = geopandas.points_from_xy(obs.x, obs.y)
    return geopandas.GeoDataFrame({"value": obs.value.values, **columns}, geometry=places, crs=CRS)


@pytest.mark.parametrize(
    "job",
    [
        lambda data: xg.grid(data, resolution=9).x,
        lambda data: xg.variogram(data).semivariance,
        lambda data: xg.variogram_map(data).semivariance,
        lambda data: xg.variogram_cloud(data).semivariance,
        lambda data: xg.krige(data, target=CELLS, model=MODEL).estimate,
        lambda data: xg.cross_validate(data, model=MODEL).estimate,
        lambda data: xg.simulate(data, target=CELLS, model=MODEL, seed=1),
        xg.decluster,
        lambda data: xg.nscore(data).value,
        lambda data: xg.boxcox(data, lmbda=0.5).value,
        lambda data: xg.fit_likelihood(data).coefficients,
    ],
)
def test_a_geodataframe_as_data(data, job):
    xr.testing.assert_equal(job(as_frame(data)), job(data))


def test_a_geodataframe_as_target_covariate_and_secondary(known):
    data, rest = known.isel(point=slice(100)), known.isel(point=slice(100, None))
    frame = as_frame(rest, height=rest.height.values, h=rest.value.values).to_crs(4326)
    options = {"model": MODEL, "drift": ["height"]}
    found, expected = (data.geo.krige("value", target=own, **options) for own in (frame, rest))
    assert_allclose(found.estimate, expected.estimate, atol=1e-6)
    found, expected = (
        data.geo.krige(["value", "h"], target=CELLS, model=LINKED, secondary=own).estimate
        for own in (frame, rest.rename(value="h"))
    )
    assert_allclose(found, expected, atol=1e-6)


def test_single_points_stored_as_multipoints(obs):
    frame = as_frame(obs)
    multiple = geopandas.GeoSeries.from_wkt(
        [f"MULTIPOINT (({p.x!r} {p.y!r}))" for p in frame.geometry]
    )
    xr.testing.assert_equal(xg.points(frame.set_geometry(multiple, crs=CRS)), obs)
    with pytest.raises(xg.DataError, match="MultiPoint"):
        xg.points(frame.dissolve())
