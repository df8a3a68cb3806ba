"""Means over polygons, by the shares and the true areas of the cells."""

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg

RING = shapely.Point(31, 22).buffer(17) - shapely.Point(28, 20).buffer(6)
SHAPES = [
    RING,
    shapely.Polygon([(-9, 3), (44, -6), (70, 50)]),
    shapely.box(10.2, 10.3, 10.6, 10.4),
    shapely.MultiPolygon([shapely.box(0, 0, 5, 5), shapely.box(50, 30, 60, 40)]),
]


def noise(x, y, **more):
    axes = {**more, "y": y, "x": x}
    return xr.DataArray(
        np.random.default_rng(0).normal(size=[*map(len, axes.values())]), axes, name="depth"
    )


def by_shapely(raster, shape, area=shapely.area):
    x, y = (
        np.r_[1.5 * c[0] - c[1] / 2, (c[1:] + c[:-1]) / 2, 1.5 * c[-1] - c[-2] / 2]
        for c in (raster.x.values, raster.y.values)
    )
    boxes = shapely.box(x[:-1], y[:-1, None], x[1:], y[1:, None])
    weights = xr.DataArray(area(shapely.intersection(boxes, shape)), dims=("y", "x"))
    return raster.weighted(weights).mean(["y", "x"])


@pytest.mark.parametrize("layout", ["plain", "descending", "uneven", "chunked", "transposed"])
def test_cells_count_by_their_share(layout):
    x = 60 * np.linspace(0.1, 1, 24) ** 2 if layout == "uneven" else 1.25 + 2.5 * np.arange(24)
    raster = noise(x, 1 + 2.0 * np.arange(20), realization=range(3)).where(lambda a: a < 1.5)
    given = {
        "descending": raster[:, ::-1, ::-1],
        "chunked": raster.chunk(x=7, y=9, realization=2),
        "transposed": raster.T,
    }.get(layout, raster)
    result = given.geo.zonal_mean(SHAPES)
    assert result.dims == ("realization", "polygon")
    assert_allclose(
        result.T,
        [by_shapely(raster, shape) for shape in SHAPES],
        atol=2e-3 if layout == "uneven" else 1e-12,
    )


def test_cells_in_degrees_count_by_their_area_on_the_ellipsoid():
    raster = noise(5.0 + 10 * np.arange(36), -85.0 + 10 * np.arange(18)).rio.write_crs(4326)

    def area(parts):
        figure = pyproj.Geod(ellps="WGS84")
        dense = shapely.segmentize(parts, 0.02)
        return np.vectorize(
            lambda part: abs(figure.geometry_area_perimeter(part)[0]) if part.area else 0.0
        )(dense)

    boxes = [shapely.box(10, 20, 40, 90), shapely.box(-20, -30, 30, 10)]
    centred = raster.assign_coords(x=(raster.x + 180) % 360 - 180).sortby("x")
    assert_allclose(
        raster.geo.zonal_mean(boxes), [by_shapely(centred, box, area) for box in boxes], atol=1e-6
    )


def test_mercator_cells_count_by_their_true_area():
    grid = xg.grid(bounds=(0, 0, 1e6, 1.5e7), resolution=2e4, crs=3395)
    degrees = pyproj.Transformer.from_crs(3395, 4326, always_xy=True).transform(0 * grid.y, grid.y)[
        1
    ]
    northern = xr.DataArray(np.tile(degrees[:, None] > 45, 50), grid.coords, ("y", "x"))
    table = geopandas.GeoDataFrame(geometry=[shapely.box(1, 0, 5, 70)], crs=4326)
    sines = np.sin(np.radians([45, 70]))
    assert_allclose(northern.geo.zonal_mean(table), 1 - sines[0] / sines[1], atol=0.004)


def test_a_curvilinear_raster():
    raster = noise(1.25 + 2.5 * np.arange(24), 1 + 2.0 * np.arange(20))
    x, y = np.meshgrid(raster.x, raster.y)
    sheared = xr.DataArray(
        raster.values, {"xc": (("j", "i"), x + 0.3 * y), "yc": (("j", "i"), y)}, ("j", "i")
    )
    found = sheared.geo.zonal_mean(shapely.affinity.affine_transform(RING, [1, 0.3, 0, 1, 0, 0]))
    assert_allclose(found, by_shapely(raster, RING), atol=1e-9)


def test_it_is_lazy_and_reads_only_the_chunks_it_needs(no_compute):
    read = []
    raster = noise(np.arange(100.0), np.arange(100.0)).chunk(10)
    raster.data = raster.data.map_blocks(
        lambda block: read.append(1) or block, meta=raster.data._meta
    )
    with no_compute():
        result = raster.geo.zonal_mean(shapely.box(12, 12, 25, 18))
    assert result.notnull().all()
    assert len(read) == 2


def test_realizations_give_the_distribution_of_a_polygons_mean(obs, grid):
    table = geopandas.GeoDataFrame({"name": ["upper"]}, geometry=[RING], crs=32631).set_index(
        "name"
    )
    options = {"model": xg.Exponential(range=40), "neighbors": "all"}
    means = (
        obs.geo.simulate(target=grid, realizations=300, seed=1, **options)
        .geo.zonal_mean(table)
        .compute()
    )
    kriged = obs.geo.krige(target=table, discretization=40, **options)
    assert means.name == "value"
    assert means["name"].values.tolist() == ["upper"]
    assert abs(means.mean() - kriged.estimate) < 0.25 * kriged.variance**0.5
    assert 0.75 < means.var() / kriged.variance < 1.35


def test_what_has_no_mean_is_left_out_or_refused(obs, grid):
    kriged = obs.geo.krige(target=grid, model=xg.Exponential(range=40), diagnostics=True)
    with pytest.warns(xg.GeostatWarning, match="'variance'.*left out"):
        assert list(kriged.geo.zonal_mean(RING)) == ["estimate"]
    with pytest.warns(xg.GeostatWarning, match="1 of the 2 polygons lie outside"):
        assert kriged.estimate.geo.zonal_mean(
            [RING, shapely.box(500, 0, 600, 9)]
        ).isnull().values.tolist() == [False, True]
    scores = obs.geo.nscore().geo.simulate(target=grid, model=xg.Exponential(range=40), seed=1)
    for data, polygons, message in (
        (scores, RING, "back_transform"),
        (kriged.status, RING, "holds classes"),
        (obs.value, RING, "need a raster"),
        (kriged.estimate, shapely.Point(1, 1), "no area"),
        (kriged.estimate, "basins.shp", "Give polygons"),
    ):
        with pytest.raises(xg.DataError, match=message):
            data.geo.zonal_mean(polygons)


@pytest.mark.parametrize("west", [-180, 0])
@pytest.mark.parametrize("pole", [90, -90])
@pytest.mark.parametrize("hole", [0, 1e6])
def test_a_projected_polygon_may_hold_a_pole(west, pole, hole):
    lat, lon = np.arange(-89.75, 90, 0.5), west + np.arange(0.5, 360)
    values = np.sin(np.radians(lat))[:, None] + np.cos(np.radians(lon) - 1)
    raster = xr.DataArray(values, {"lat": lat, "lon": lon})
    cap = shapely.Point(0, 0).buffer(3e6, 64) - shapely.Point(0, 0).buffer(hole, 64)
    crs = pyproj.CRS(proj="laea", lat_0=pole, lon_0=20)
    # On a sphere the sine of the latitude falls in step with the area of the cap.
    expected = np.sign(pole) * (1 - (3e6**2 + hole**2) / (4 * 6.371e6**2))
    assert_allclose(raster.geo.zonal_mean(geopandas.GeoSeries([cap], crs=crs)), expected, atol=1e-3)
