"""Points, grids, files of points, and the labels of results."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.support.comparisons import both
from tests.support.models import MODEL


def test_points_from_a_table():
    table = pd.DataFrame({"NORTHING": [3, 4], "Easting": [1, 2], "z": [5, 6], "site": ["a", "b"]})
    obs = xg.points(table, crs=28992)
    assert (obs.x.values.tolist(), obs.y.values.tolist()) == ([1, 2], [3, 4])
    assert (list(obs.data_vars), obs.rio.crs.to_epsg()) == (["z", "site"], 28992)
    assert "z" in xg.points(table, z="z").coords
    obs.to_netcdf("points.nc")
    xr.testing.assert_equal(xr.load_dataset("points.nc"), obs)


def test_a_pair_of_names_wins_over_a_lone_y():
    table = pd.DataFrame({"Easting": [0, 3], "Northing": [0, 4], "Y": [20, 30]})
    for data in xg.points(table), table.to_xarray():
        assert data.geo.variogram("Y", bins=[0, 99]).distance.item() == 5


def test_no_column_is_lost_to_a_coordinate_name():
    table = {"x": [7, 8], "east": [0, 3], "north": [0, 0], "z": [1, 3], "level": [0, 4]}
    obs = xg.points(table, x="east", y="north", z="level")
    assert (obs.x.values.tolist(), obs.z.values.tolist()) == ([7, 8], [1, 3])
    assert obs.geo.variogram("z", bins=[0, 9]).distance.item() == 5
    swapped = xg.points({"x": [1], "y": [2]}, x="y", y="x")
    assert (swapped.x.item(), swapped.y.item()) == (2, 1)


def test_points_keep_labels_times_and_gaps():
    table = pd.DataFrame(
        {"x": [1, 2], "day": ["2024-01-31", "2024-02-01"], "count": pd.array([1, None], "Int64")},
        index=["a", "b"],
    )
    obs = xg.points(table, time="day")
    assert obs.time.sel(point="b") == np.datetime64("2024-02-01")
    assert_array_equal(obs["count"], [1, np.nan])


def test_points_from_a_geodataframe():
    places = shapely.points([[1, 2, 3], [4, 5, 6]])
    table = geopandas.GeoDataFrame({"x": [9, 9], "rain": [7, 8]}, geometry=places, crs=28992)
    obs = xg.points(table, z="z")
    assert obs.rio.crs.to_epsg() == 28992
    assert obs.geo.variogram("rain", bins=[0, 9]).distance.item() == pytest.approx(27**0.5)
    flat = xg.points(table.drop(columns="x"))
    assert (flat.x.values.tolist(), flat.data_vars["z"].values.tolist()) == ([1, 4], [3, 6])
    with pytest.raises(xg.DataError, match="contradicts"):
        xg.points(table, crs=32631)
    with pytest.raises(xg.DataError, match="must be points"):
        xg.points(table.set_geometry(table.buffer(1)))


def test_degrees_stay_degrees_after_renaming():
    obs = xg.points({"lon": [5, 6], "lat": [50, 51], "rain": [1, 2]})
    assert obs.geo.variogram(bins=[0, 1e3, 1e6]).pairs.values.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"a": [1], "b": [2]}, {}, "Name them with x= and y="),
        ({"x": [1], "Y_start": [2]}, {}, "x= alone for data along a line"),
        ({"Easting": [1], "N": [2]}, {}, "not recognised"),
        ({"lon": [5], "lat": [50]}, {"crs": 32631}, "looks like degrees"),
        ({"east": [1]}, {"x": "eats"}, "Did you mean 'east'"),
        ({"x": [1], "y": [1, 2]}, {}, "one length"),
        ({"x": ["a"]}, {}, "not numbers"),
        ({"x": [1]}, {"x": "x", "y": "x"}, "two coordinates"),
        ({"x": [1]}, {"crs": "Dutch"}, "not a CRS"),
        ({"x": [1], "day": ["01/02/2024"]}, {"time": "day"}, "pandas.to_datetime"),
        ([[1, 2]], {}, "not list"),
    ],
)
def test_unusable_tables(table, options, message):
    with pytest.raises(xg.DataError, match=message):
        xg.points(table, **options)


def test_grid_from_bounds():
    grid = xg.grid(bounds=(0, 0, 25, 9), resolution=(10, 4), z=[5, 1])
    assert [grid[axis].values.tolist() for axis in "xyz"] == [[5, 15, 25], [7, 3, -1], [5, 1]]
    assert xg.grid(bounds=(0, 0, 0.9, 2.1), resolution=0.3).sizes == {"y": 7, "x": 3}


def test_grid_around_data():
    obs = xg.points({"x": [12, 29], "y": [-3, 10], "z": [4, 4]}, z="z", crs=28992)
    grid = obs.geo.grid(resolution=(10, 5, 2))
    assert [grid[axis].values.tolist() for axis in "xyz"] == [[15, 25], [7.5, 2.5, -2.5], [5]]
    assert grid.rio.crs.to_epsg() == 28992
    raster = xg.datasets.meuse_grid()
    assert raster.geo.grid(resolution=8).rio.bounds() == raster.rio.bounds()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": None}, "Give bounds"),
        ({"bounds": (0, 10, 0, 10)}, "xmin below xmax"),
        ({"bounds": (0, 1, 2)}, "bounds must be"),
        ({"resolution": 0}, "positive"),
        ({"resolution": (1, 1, 1)}, "one for each"),
        ({"z": [1, 1]}, "each level once"),
    ],
)
def test_unusable_grids(options, message):
    with pytest.raises(xg.OptionError, match=message):
        xg.grid(**{"bounds": (0, 0, 10, 10), "resolution": 1} | options)


def test_axes_are_found_however_they_are_labelled(obs, grid):
    expected = both(obs.geo.krige(target=grid, model=MODEL))
    table, cells = obs.to_dataframe()[["x", "y", "value"]], grid.drop_attrs()
    unnamed = cells.rename(x="i", y="j")
    marked = unnamed.assign_coords(
        i=unnamed.i.assign_attrs(axis="X"),
        j=unnamed.j.assign_attrs(standard_name="projection_y_coordinate"),
    )
    for data, target in [
        (table.rename(columns={"value": "z"}).to_xarray(), cells.rename(x="X", y="Northing")),
        (obs.assign_coords(lon=obs.x * 0, lat=obs.y * 0, z=4), marked),
        (obs.value, unnamed.rio.set_spatial_dims("i", "j")),
    ]:
        assert_array_equal(both(data.geo.krige(target=target, model=MODEL)), expected)


def test_target_with_two_dimensional_coordinates(obs, grid):
    y, x = xr.broadcast(grid.y, grid.x)
    target = xr.Dataset(coords={"x": (("row", "column"), x.data), "y": (("row", "column"), y.data)})
    result = obs.geo.krige(target=target, model=MODEL, chunks=15)
    assert_allclose(both(result), both(obs.geo.krige(target=grid, model=MODEL)), atol=1e-12)


def test_stacked_target_can_be_unstacked(obs, grid):
    result = obs.geo.krige(target=grid.stack(cell=["y", "x"]), model=MODEL).unstack()
    xr.testing.assert_allclose(result.sel(y=grid.y), obs.geo.krige(target=grid, model=MODEL))


def test_target_coordinates_and_crs_come_back(obs, grid):
    target = grid.isel(x=[5, 0, 9]).assign_coords(name=("x", list("abc")), time=[1, 2])
    result = obs.geo.krige(target=target, model=MODEL)
    xr.testing.assert_identical(xr.Dataset(coords=result.coords), target.drop_vars("time"))
    bare = obs.geo.krige(target=xr.Dataset(coords={"x": [1, 2], "y": [3]}), model=MODEL)
    assert (bare.estimate.dims, bare.rio.crs.to_epsg()) == (("y", "x"), 32631)


@pytest.mark.parametrize("version", ["WKT1_GDAL", "WKT1_ESRI"])
def test_other_spellings_of_a_crs_are_the_same_crs(version):
    obs = xg.datasets.meuse()
    target = xg.points({"x": obs.x, "y": obs.y}, crs=pyproj.CRS(28992).to_wkt(version))
    assert (obs.geo.krige("zinc", target=target, model=MODEL).variance == 0).all()


def test_meuse_data_and_its_credit():
    obs, raster = xg.datasets.meuse(), xg.datasets.meuse_grid()
    assert obs.zinc.mean() == pytest.approx(469.7161, abs=1e-4)
    assert raster.dist.sel(x=181220, y=333700) == 0.0434678
    for data in obs, raster:
        assert "van Rijn" in data.source
        assert "GPL" in data.license
        assert data.dist.rio.crs.to_epsg() == 28992
