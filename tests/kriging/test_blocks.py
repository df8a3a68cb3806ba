"""Means over cells, boxes and polygons."""

import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_same, both
from tests.support.models import MODEL, MODELS, PLANAR
from tests.support.samples import as_points, places_of

SHAPES = [
    shapely.Polygon([(10, 10), (60, 20), (45, 70)], [[(35, 25), (45, 30), (42, 45)]]),
    shapely.MultiPolygon([shapely.box(0, 0, 6, 6), shapely.Point(90, 90).buffer(5)]),
    shapely.LineString([(5, 5), (95, 90)]).buffer(0.3),
]


def table(shapes, **options):
    return geopandas.GeoDataFrame(geometry=shapes, **{"crs": "EPSG:32631"} | options)


@pytest.mark.parametrize("neighbors", [20, 150])
@pytest.mark.parametrize("name", [*PLANAR, "wave", "nugget"])
def test_cells_of_a_grid(obs, name, neighbors):
    cells = xg.grid(bounds=(30, 30, 48, 40), resolution=(3, 2))
    limits = xg.Neighborhood(max_points=neighbors, isotropic=True)
    options = {"model": MODELS[name], "neighbors": limits, "discretization": 3}
    result = obs.geo.krige(target=cells, block=True, **options)
    expected = oracles.krige(
        *(MODELS[name], places_of(obs), obs.value.values, places_of(result), neighbors),
        offsets=oracles.subcells([3, 2], 3),
    )
    assert_allclose(both(result), expected, atol=1e-9)
    assert_same(obs.geo.krige(target=cells, block=(3, 2), **options), result, 0)


@pytest.mark.parametrize("neighbors", [20, 150])
def test_uneven_cells_reach_halfway_to_the_next(obs, neighbors):
    cells = xr.Dataset(coords={"y": [50, 44, 42], "x": [10, 12, 18, 19]})
    x_edges, y_edges = [9, 11, 15, 18.5, 19.5], [53, 47, 43, 41]
    options = {"model": MODEL, "neighbors": neighbors, "drift": "quadratic"}
    result = obs.geo.krige(target=cells, block=True, chunks=2, **options).compute()
    for row, column in np.ndindex(3, 4):
        box = np.array([x_edges[column : column + 2], y_edges[row : row + 2]])
        block = box.mean(axis=1) + oracles.subcells(np.ptp(box, axis=1))
        centre = np.array([cells.x[column], cells.y[row]])
        rows = oracles.nearest(places_of(obs), centre, neighbors)
        weights, variance = oracles.solve(
            MODEL, places_of(obs)[rows], centre, block=block, degree=2
        )
        ours = both(result.isel(y=row, x=column)).ravel()
        assert_allclose(ours, [weights @ obs.value.values[rows], variance], atol=1e-9)


def test_block_estimate_is_the_mean_of_its_points(obs, grid):
    options = {"model": MODEL, "neighbors": "all"}
    points = obs.geo.krige(target=grid, **options).estimate.coarsen(x=4, y=4).mean()
    blocks = obs.geo.krige(target=grid.geo.grid(resolution=10), block=True, **options)
    assert_allclose(blocks.estimate, points, atol=1e-10)


@pytest.mark.parametrize("neighbors", [32, "all"])
def test_raster_to_four_times_its_cell_size_has_a_positive_variance(neighbors, random):
    fine = xg.grid(bounds=(0, 0, 12, 12), resolution=1)
    fine["value"] = ("y", "x"), random.normal(size=(12, 12))
    options = {"model": MODEL, "neighbors": neighbors, "block": True}
    result = fine.geo.krige(target=fine.geo.grid(resolution=4), **options)
    assert result.variance.min() > 1e-3
    if neighbors == "all":
        places, offsets = places_of(fine.rename(value="estimate")), oracles.subcells([4, 4])
        expected = oracles.krige(
            MODEL, places, fine.value.values.ravel(), places_of(result), 144, offsets=offsets
        )
        assert_allclose(both(result), expected, atol=1e-10)


def test_blocks_in_three_dimensions_with_points_per_axis(random):
    places, values = random.uniform(0, 100, (100, 3)), random.normal(size=100)
    cells = xg.grid(bounds=(40, 40, 60, 60), resolution=10, z=[30, 34])
    options = {"model": MODEL, "block": True, "discretization": (2, 2, 1)}
    result = as_points(places, values).geo.krige(target=cells, **options)
    offsets = np.pad(oracles.subcells([10, 10], 2), [(0, 0), (0, 1)])
    expected = oracles.krige(MODEL, places, values, places_of(result), 32, offsets=offsets)
    assert_allclose(both(result), expected, atol=1e-10)


@pytest.mark.parametrize("neighbors", [60, "all"])
def test_rectangles_are_blocks(obs, neighbors):
    centres = np.array([[20.0, 30], [70, 55]])
    boxes = table([shapely.box(x - 8, y - 3, x + 8, y + 3) for x, y in centres])
    options = {"model": MODEL, "neighbors": neighbors, "discretization": 5, "drift": "quadratic"}
    expected = obs.geo.krige(target=as_points(centres), block=(16, 6), **options)
    assert_allclose(both(obs.geo.krige(target=boxes, **options)), both(expected), atol=1e-10)


@pytest.mark.quick_cases("spherical-global")
@pytest.mark.parametrize("count", [60, 150], ids=["moving", "global"])
@pytest.mark.parametrize("name", ["spherical", "linear"])
def test_polygons_against_a_fine_lattice(obs, name, count):
    obs, model = obs.isel(point=slice(count)), MODELS[name]
    result = obs.geo.krige(target=table(SHAPES), model=model, neighbors="all", drift="linear")
    for shape, (estimate, variance) in zip(SHAPES, both(result).T, strict=True):
        step = np.sqrt(shape.area / 2000)
        x, y = np.meshgrid(np.arange(0, 100, step) + step / 2, np.arange(0, 100, step) + step / 2)
        block = np.c_[x.ravel(), y.ravel()][shapely.contains_xy(shape, x, y).ravel()]
        weights, expected = oracles.solve(model, places_of(obs), block[0], block=block, degree=1)
        assert estimate == pytest.approx(weights @ obs.value.values, abs=0.01)
        assert variance == pytest.approx(expected, rel=0.08)


def test_polygons_keep_their_labels_and_bring_covariates(obs, no_compute):
    obs = obs.assign(east=obs.x)
    basins = table([*SHAPES, None]).assign(basin=list("abcd")).set_index("basin")
    basins["east"] = basins.centroid.x
    options = {"target": basins, "model": MODEL, "neighbors": "all", "drift": "east"}
    result = obs.assign(value=3 * obs.east).geo.krige("value", **options)
    assert_allclose(result.estimate, 3 * basins.east)
    assert result.basin.values.tolist() == list("abcd")
    assert result.rio.crs == basins.crs
    assert basins.join(result.estimate.to_series()).estimate.count() == 3
    result.to_netcdf("basins.nc")
    with no_compute():
        lazy = obs.assign(value=3 * obs.east).geo.krige("value", chunks=2, **options)
    assert_same(lazy, result)


def test_polygons_in_another_crs(obs):
    options = {"model": MODEL, "neighbors": "all", "discretization": 40}
    expected = obs.geo.krige(target=table(SHAPES), **options)
    result = obs.geo.krige(target=table(SHAPES).geometry.to_crs(4326), **options)
    assert_allclose(both(result), both(expected), atol=1e-3)
    assert result.rio.crs == "EPSG:4326"


def test_polygons_need_flat_data(obs):
    with pytest.raises(xg.DataError, match="Polygons need data in x and y"):
        obs.assign_coords(z=obs.value).geo.krige(target=table(SHAPES), model=MODEL)


def test_no_polygons(obs):
    assert obs.geo.krige(target=table([]), model=MODEL).sizes == {"polygon": 0}


def test_geodataframe_of_points(obs):
    result = obs.geo.krige(target=table(shapely.points(places_of(obs))), model=MODEL)
    assert (result.estimate == obs.value).all()


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        (table(SHAPES), {"block": 5}, "their own blocks"),
        (table([SHAPES[0], shapely.Point(1, 2)]), {}, "1 of the target's geometries"),
        (table([shapely.LineString([(0, 0), (1, 1)])]), {}, "buffer"),
        (as_points([[1, 2]]), {"block": True}, "give a size"),
        (xr.Dataset(coords={"x": [1], "y": [2, 3]}), {"block": True}, "unknown size"),
    ],
)
def test_mistakes(obs, target, options, words):
    with pytest.raises(xg.GeostatError, match=words):
        obs.geo.krige(target=target, model=MODEL, **options)
