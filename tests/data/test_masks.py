"""Masks from rasters and polygons."""

import json

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr

import xgeostat as xg
from tests.support.comparisons import assert_same
from tests.support.models import MODEL

TRIANGLE = shapely.Polygon([(0.1, 0), (90.1, 0), (0.1, 90)])


def computed(obs, target, mask, **options):
    """Return which targets a mask lets through, having checked their values."""
    result = obs.geo.krige(target=target, model=MODEL, mask=mask, diagnostics=True, **options)
    whole = obs.geo.krige(target=target, model=MODEL)
    wanted = (result.status == 0).compute()
    assert_same(result[["estimate", "variance"]], whole.where(wanted))
    return wanted


def coarse_mask(random):
    """Cells of 10 over x from 20 to 70 and y from 10 to 50, and the same on the fine grid."""
    flags = random.random((4, 5)) < 0.5
    mask = xr.DataArray(flags, {"y": [45, 35, 25, 15], "x": [25, 35, 45, 55, 65]})
    return mask, np.pad(np.kron(flags, np.ones((4, 4), bool)), [(12, 4), (8, 12)])


@pytest.mark.parametrize(
    "change",
    [
        lambda mask: mask,
        lambda mask: mask.T,
        lambda mask: mask.sortby("y"),
        lambda mask: mask.sortby("x", ascending=False).T.chunk(2),
        lambda mask: mask.rename(x="easting", y="northing").chunk(3),
        lambda mask: (mask * 255).astype("uint8").expand_dims(band=[1]),
        lambda mask: mask.where(mask),
        lambda mask: xr.where(mask, 1, -9).assign_attrs(_FillValue=-9),
        lambda mask: mask.to_dataset(name="land"),
    ],
)
def test_raster_on_another_grid(obs, grid, change, random, no_compute):
    mask, expected = coarse_mask(random)
    mask = change(mask)
    with no_compute():
        obs.geo.krige(target=grid, model=MODEL, mask=mask)
    assert (computed(obs, grid, mask, chunks=13) == expected).all()


def test_raster_on_the_same_grid(obs, grid, random):
    flags = random.random((32, 40)) < 0.5
    target = grid.assign(land=(("y", "x"), flags))
    for mask in "land", flags, target.land.T, target.land.chunk(7), target.land.sortby("y"):
        assert (computed(obs, target, mask, chunks=16) == flags).all()
    assert not computed(obs, grid, flags & False).any()
    assert (computed(obs, grid, grid.x > 50) == (grid.x > 50)).all()


def test_mask_for_points_and_for_levels(obs, grid, random):
    mask, expected = coarse_mask(random)
    listed = grid.stack(point=["y", "x"]).reset_index("point")
    for each in mask, mask.chunk(2):
        assert (computed(obs, listed, each) == expected.ravel()).all()
    for flags in obs.value > 0, obs.value.to_series() > 0:
        assert (computed(obs, obs, flags) == (obs.value > 0)).all()
    solid = obs.assign_coords(z=("point", random.uniform(0, 9, 150)))
    for each in mask, mask.chunk(2):
        assert (computed(solid, grid.assign_coords(z=[1, 2]), each) == expected).all()


@pytest.mark.parametrize(
    "polygons",
    [
        TRIANGLE,
        [TRIANGLE, TRIANGLE.buffer(-5)],
        TRIANGLE.__geo_interface__,
        geopandas.GeoSeries([TRIANGLE]).__geo_interface__,
        geopandas.GeoDataFrame(geometry=[TRIANGLE, None], crs=32631),
        geopandas.GeoDataFrame(geometry=[TRIANGLE]).iloc[0],
        geopandas.GeoSeries([TRIANGLE], crs=32631).to_crs(4326),
        json.loads(geopandas.GeoSeries([TRIANGLE], crs=32631).to_crs(3857).to_json()),
    ],
)
def test_polygons(obs, grid, polygons):
    assert (computed(obs, grid, polygons, chunks=8) == (grid.x + grid.y < 90.1)).all()


def test_mask_that_misses_the_target_warns(obs, grid):
    with pytest.warns(xg.GeostatWarning, match="holds no target"):
        assert not computed(obs, grid, shapely.box(200, 0, 300, 50)).any()


def test_polygon_with_a_hole(obs, grid):
    frame = shapely.box(-1, -1, 200, 200) - shapely.box(20, 20, 30, 30)
    hole = (abs(grid.x - 25) < 5) & (abs(grid.y - 25) < 5)
    assert (computed(obs, grid, frame) == ~hole).all()


def test_raster_in_another_crs(obs, grid):
    longitude, latitude = pyproj.Transformer.from_crs(32631, 4326, always_xy=True).transform(50, 40)
    centres = {"lat": latitude + np.array([-0.5, 0.5]), "lon": longitude + np.array([-0.5, 0.5])}
    mask = xr.DataArray([[False, False], [False, True]], centres).rio.write_crs(4326)
    assert (computed(obs, grid, mask) == ((grid.x > 50) & (grid.y > 40))).all()
    bare = xr.DataArray(mask.values, centres)  # taken for WGS 84
    assert (computed(obs, grid, bare) == computed(obs, grid, mask)).all()
    with pytest.raises(xg.DataError, match="has no CRS"):
        computed(obs.drop_vars("spatial_ref"), grid.drop_vars("spatial_ref"), bare)


def test_unusable_masks(obs, grid):
    cases = {
        "Pass a condition": grid.x * grid.y,
        "shape": np.ones((3, 3), bool),
        "Unknown mask variable": "land",
        "needs polygons": shapely.Point(1, 1),
        "no polygons": [],
        "boolean raster or polygons, not bool": True,
        "not a GeoJSON": {"kind": "square"},
        "flags on the target's own points": obs.value > 0,
    }
    for message, mask in cases.items():
        with pytest.raises(xg.DataError, match=message):
            obs.geo.krige(target=grid, model=MODEL, mask=mask)
