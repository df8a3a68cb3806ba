"""Longitude and latitude, and targets in another CRS."""

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_same, both
from tests.support.models import MODEL
from tests.support.samples import as_points, places_of

WIDE = xg.Nugget(0.1) + xg.Exponential(range=4e6)
REGIONAL = xg.Nugget(0.1) + xg.Spherical(range=6e4)
EITHER = pytest.mark.parametrize("neighbors", [24, 200], ids=["moving", "global"])


def in_degrees(places, values=None, crs=4326):
    return as_points(places, values).rio.write_crs(crs)


@pytest.fixture
def world(random):
    latitudes = np.degrees(np.arcsin(random.uniform(-1, 1, 200)))
    return in_degrees(np.c_[random.uniform(-180, 180, 200), latitudes], random.normal(size=200))


@pytest.fixture
def region(random):
    return in_degrees(random.uniform([2, 50], [4, 51], (200, 2)), random.normal(size=200))


@EITHER
@pytest.mark.parametrize(("drift", "degree"), [("constant", 0), ("linear", 1), ("quadratic", 2)])
def test_chords_and_cartesian_drift(world, drift, degree, neighbors):
    cells = xr.Dataset(coords={"y": [-90, -50, 0, 30, 90], "x": [-180, -179.9, 0, 179.9, 300]})
    result = world.geo.krige(target=cells, model=WIDE, neighbors=neighbors, drift=drift)
    places, targets = oracles.on_sphere(places_of(world)), oracles.on_sphere(places_of(result))
    expected = oracles.krige(WIDE, places, world.value.values, targets, neighbors, degree=degree)
    assert_allclose(both(result), expected, atol=1e-9)
    # Global kriging takes matrix products, in which some processors round each column differently.
    assert np.ptp(both(result.sel(y=90)), axis=1).max() <= (1e-14 if neighbors == 200 else 0)


@EITHER
@pytest.mark.parametrize(("drift", "degree"), [("linear", 1), ("quadratic", 2)])
def test_drift_on_a_small_part_of_the_sphere(region, drift, degree, neighbors, random):
    target = in_degrees(random.uniform([2, 50], [4, 51], (30, 2)))
    places, targets = (oracles.on_sphere(places_of(data)) for data in (region, target))
    result = region.geo.krige(target=target, model=REGIONAL, neighbors=neighbors, drift=drift)
    expected = oracles.krige(
        REGIONAL, places, region.value.values, targets, neighbors, degree=degree
    )
    assert_allclose(both(result), expected, atol=1e-6)


def test_neighbors_across_the_seam():
    obs = xg.points({"lon": [-179.9, 170], "lat": [0, 0], "value": [1, 2]})
    target = xg.points({"lon": [179.9, 180.1], "lat": [0, 0]})
    result = obs.geo.krige(target=target, model=xg.Linear(), neighbors=1)
    chord = 2 * oracles.EARTH_RADIUS * np.sin(np.radians(0.1))
    assert_allclose(both(result), [[1, 1], [2 * chord, 0]])


def test_longitudes_from_0_or_from_minus_180(world):
    cells = xg.grid(bounds=(-180, -90, 180, 90), resolution=10, crs=4326)
    options = {"model": WIDE, "block": True}
    expected = world.geo.krige(target=cells, **options)
    assert_same(world.assign_coords(x=world.x % 360).geo.krige(target=cells, **options), expected)
    turned = world.geo.krige(target=cells.assign_coords(x=cells.x % 360), **options)
    assert_allclose(both(turned), both(expected), atol=1e-10)


def test_a_pole_and_the_seam_are_one_location_each():
    obs = xg.points({"lon": [0, 77, 180, -180], "lat": [90, 90, 5, 5], "value": [1, 3, 6, 8]})
    with pytest.warns(xg.GeostatWarning, match="4 samples .* share 2 location"):
        assert obs.geo.krige(target=obs, model=WIDE).estimate.values.tolist() == [2, 2, 7, 7]


def test_variogram_is_in_metres(world):
    result = world.geo.variogram(bins=4, max_lag=4e6)
    chords = pdist(oracles.on_sphere(places_of(world)))
    assert result.pairs.values.tolist() == np.histogram(chords, np.linspace(0, 4e6, 5))[0].tolist()
    assert result.lag.units == "m"


def test_angles_in_grads(region):
    grads = in_degrees(places_of(region) / 0.9, region.value.values, crs=4807)
    assert_allclose(grads.geo.variogram().distance, region.geo.variogram().distance)


@EITHER
def test_blocks_are_the_cells(world, neighbors):
    cells = xg.grid(bounds=(160, 60, 200, 90), resolution=(20, 15), crs=4326)
    result = world.geo.krige(
        target=cells, model=WIDE, neighbors=neighbors, block=True, drift="linear"
    )
    places = oracles.on_sphere(places_of(world))
    for centre, ours in zip(places_of(result), both(result).T, strict=True):
        block, target = (
            oracles.on_sphere(centre + oracles.subcells([20, 15])),
            oracles.on_sphere([centre]),
        )
        expected = oracles.krige(
            WIDE, places, world.value.values, target, neighbors, offsets=block - target, degree=1
        )
        assert_allclose(ours, expected[:, 0], atol=1e-9)


def test_polygons_are_weighted_by_their_area_on_the_sphere(world):
    band = geopandas.GeoSeries([shapely.box(0, 0, 40, 90)], crs=4326)
    obs = world.assign(value=np.sin(np.radians(world.y)))
    result = obs.geo.krige(
        target=band, model=WIDE, neighbors="all", drift="linear", discretization=50
    )
    assert result.estimate.item() == pytest.approx(0.5, abs=1e-3)


def test_polygon_split_at_the_seam(world):
    halves = shapely.MultiPolygon(
        [shapely.box(177, -19, 180, -16), shapely.box(-180, -19, -178, -16)]
    )
    target = geopandas.GeoSeries([halves, shapely.box(177, -19, 182, -16)], crs=4326)
    assert_allclose(*both(world.geo.krige(target=target, model=WIDE)).T)


def test_quadratic_drift_on_a_plot_of_ten_metres(random):
    obs = in_degrees(random.uniform(50, 50.0001, (200, 2)), random.normal(size=200))
    options = {"target": obs.geo.grid(resolution=3e-6), "drift": "quadratic"}
    options["model"] = xg.Nugget(0.1) + xg.Exponential(range=5)
    assert_same(obs.geo.krige(chunks=7, **options), obs.geo.krige(**options), 1e-5)


@pytest.mark.parametrize("block", [None, True])
def test_data_in_degrees_and_target_in_utm(region, block):
    cells = region.geo.grid(resolution=2e4, crs=32631)
    result = region.geo.krige(target=cells, model=REGIONAL, block=block)
    assert result.rio.crs == "EPSG:32631"
    xr.testing.assert_equal(result.x, cells.x)
    back = pyproj.Transformer.from_crs(32631, 4326, always_xy=True)
    x, y = back.transform(region.x, region.y, direction="INVERSE")
    assert shapely.box(*result.rio.bounds()).contains(shapely.multipoints(np.c_[x, y]))
    places = oracles.on_sphere(places_of(region))
    for centre, ours in zip(places_of(result), both(result).T, strict=True):
        points = np.vstack([centre, centre + oracles.subcells([2e4, 2e4])])
        points = oracles.on_sphere(np.transpose(back.transform(*points.T)))
        offsets = block and points[1:] - points[0]
        expected = oracles.krige(
            REGIONAL, places, region.value.values, points[:1], 32, offsets=offsets
        )
        assert_allclose(ours, expected[:, 0], atol=1e-9)


def test_projected_data_onto_degrees_with_a_covariate_and_a_mask(log_zinc):
    cells = log_zinc.geo.grid(resolution=0.002, crs=4326)
    cells["east"] = (cells.x + 0 * cells.y).transpose("y", "x").chunk(8)
    options = {"model": xg.Nugget(0.05) + xg.Spherical(0.59, range=900), "drift": "east"}
    result = log_zinc.geo.krige(target=cells, mask=cells.y > 50.97, **options).compute()
    there = pyproj.Transformer.from_crs(4326, 28992, always_xy=True)
    points = np.transpose(there.transform(*places_of(result).T))
    longitudes = there.transform(log_zinc.x, log_zinc.y, direction="INVERSE")[0]
    obs = log_zinc.assign_coords(east=("point", cells.x.sel(x=longitudes, method="nearest").values))
    target = as_points(points).assign(east=("point", places_of(result)[:, 0]))
    expected = both(obs.geo.krige(target=target, **options))
    assert_allclose(
        both(result), np.where(places_of(result)[:, 1] > 50.97, expected, np.nan), atol=1e-9
    )
    assert result.estimate.count() > 100


def test_masks_and_covariates_across_the_seam(world):
    cells = xg.grid(bounds=(0, -90, 360, 90), resolution=10, crs=4326)
    cells["wave"] = np.sin(np.radians(3 * cells.x)) + 0 * cells.y
    obs = world.assign(value=np.sin(np.radians(3 * (world.x // 10 * 10 + 5))))
    result = obs.geo.krige(
        target=cells, model=WIDE, drift="wave", mask=shapely.box(-30, -90, 20, 90)
    )
    assert_allclose(result.estimate, cells.wave.where((cells.x < 20) | (cells.x > 330)), atol=1e-10)


def test_cells_that_have_no_longitude_are_nan(world):
    cells = xg.grid(bounds=(-8e6, -8e6, 8e6, 8e6), resolution=1e6, crs="+proj=ortho +ellps=WGS84")
    result = world.geo.krige(target=cells, model=WIDE)
    assert (result.estimate.notnull() == (np.hypot(cells.x, cells.y) < 6.37e6)).all()


@pytest.mark.parametrize("solid", [False, True])
def test_anisotropy_and_depth_work_in_a_local_projection(solid, random):
    places = random.uniform([179, 40, 0], [181, 41, 3e4], (230, 3))[:, : 2 + solid]
    values = random.normal(size=200)
    model = REGIONAL if solid else xg.Nugget(0.1) + xg.Spherical(range=(9e4, 3e4), azimuth=30)
    local = pyproj.Proj(proj="aeqd", lon_0=180, lat_0=40.5, R=oracles.EARTH_RADIUS)
    flat = np.column_stack([*local(*places.T[:2]), places[:, 2:]])
    places[:, 0] = (places[:, 0] + 180) % 360 - 180
    options = {"model": model, "neighbors": "all"}
    result = in_degrees(places[:200], values).geo.krige(target=in_degrees(places[200:]), **options)
    expected = as_points(flat[:200], values).geo.krige(target=as_points(flat[200:]), **options)
    assert_allclose(both(result), both(expected), atol=2e-3)


def test_what_the_sphere_refuses(world, region, obs):
    polar = region.assign_coords(x=90 * region.x, y=region.y + 38)
    stretched = xg.Exponential(range=(2e6, 1e6))
    for data, options, words in [
        (world, {"model": stretched}, "too wide for anisotropy"),
        (world, {"neighbors": xg.Neighborhood(radius=(2e6, 1e6))}, "too wide for anisotropy"),
        (polar, {"model": stretched}, "too wide for anisotropy"),
        (world.assign_coords(z=world.value), {}, "too wide for a z axis"),
        (world, {"block": 1}, "no one size"),
        (world.assign_coords(y=("point", world.x.values)), {}, "swapped"),
        (world.drop_vars("y"), {}, "needs both longitude and latitude"),
        (world, {"target": xg.points({"x": [5e5], "y": [5e6]})}, "target's latitude"),
        (as_points(places_of(obs), obs.value.values), {"target": world}, "Give the data its CRS"),
    ]:
        with pytest.raises(xg.GeostatError, match=words):
            data.geo.krige(**{"target": data, "model": MODEL} | options)
