"""Blocks and polygons that are wider than the neighbourhood of their centre."""

import geopandas
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_same, both
from tests.support.samples import as_points, places_of
from xgeostat.covariance import block_search
from xgeostat.kriging import halo_kriging

MODEL = xg.Nugget(0.05) + xg.Exponential(range=40)


def bowl(places):
    return np.hypot(*(places - 50).T) / 10


@pytest.fixture(scope="module")
def gauges():
    places = np.random.default_rng(8).uniform(0, 100, (500, 2))
    return as_points(places, bowl(places))


def dense_solution(gauges, centre, offsets, count, left_out=(), **options):
    """Solve from the neighbours of the centre and of every point of a block."""
    places = np.delete(places_of(gauges), left_out, axis=0) if left_out else places_of(gauges)
    values = np.delete(gauges.value.values, left_out) if left_out else gauges.value.values
    rows = np.unique([oracles.nearest(places, at, count) for at in (centre, *(centre + offsets))])
    weights, variance = oracles.solve(
        MODEL, places[rows], centre, block=centre + offsets, **options
    )
    return weights @ values[rows], variance, len(rows)


@pytest.mark.parametrize(("drift", "degree"), [(None, 0), ("linear", 1)])
@pytest.mark.parametrize("block", [True, (50, 25)])
def test_cells_take_the_neighbours_of_all_their_points(gauges, block, drift, degree):
    cells = xg.grid(bounds=(0, 0, 100, 100), resolution=(50, 25))
    options = {"model": MODEL, "neighbors": 8, "drift": drift, "diagnostics": True}
    result = gauges.geo.krige(target=cells, block=block, **options).compute()
    offsets = oracles.subcells([50, 25])
    expected = [dense_solution(gauges, at, offsets, 8, degree=degree) for at in places_of(result)]
    assert_allclose([*both(result), result.neighbor_count.values.ravel()], np.transpose(expected))


@pytest.mark.parametrize(
    ("shape", "mean"),
    [
        (shapely.Point(50, 50).buffer(45, 64), 3),
        (shapely.Point(50, 50).buffer(45, 64) - shapely.Point(50, 50).buffer(40, 64), 4.255),
        (shapely.MultiPoint([(10, 50), (90, 50)]).buffer(2), 4),
    ],
    ids=["disc", "ring", "islands"],
)
@pytest.mark.parametrize("neighbors", [32, xg.Neighborhood(radius=12, sectors=4, min_points=4)])
def test_the_mean_of_a_catchment(gauges, shape, mean, neighbors):
    basins = geopandas.GeoDataFrame(geometry=[shape])
    result = gauges.geo.krige(target=basins, model=MODEL, neighbors=neighbors)
    best = gauges.geo.krige(target=basins, model=MODEL, neighbors="all")
    assert result.estimate.item() == pytest.approx(mean, rel=0.02)
    assert 1 - 1e-9 <= result.variance.item() / best.variance.item() < 1.02


def test_too_many_neighbours_are_thinned(gauges, monkeypatch):
    monkeypatch.setattr(block_search, "MOST_SAMPLES", 100)
    basins = geopandas.GeoDataFrame(geometry=[shapely.Point(50, 50).buffer(45)])
    result = gauges.geo.krige(target=basins, model=MODEL, diagnostics=True)
    assert 50 < result.neighbor_count.item() <= 100
    assert result.estimate.item() == pytest.approx(3, rel=0.03)


def test_cross_validation_leaves_the_sample_out(gauges):
    result = gauges.geo.cross_validate(model=MODEL, neighbors=4, block=30)
    for row in range(5):
        centre, offsets = places_of(gauges)[row], oracles.subcells([30, 30])
        rows = [oracles.nearest(places_of(gauges), at, 4) for at in centre + offsets]
        rows = np.setdiff1d([*np.ravel(rows), *oracles.nearest(places_of(gauges), centre, 5)], row)
        weights, variance = oracles.solve(
            MODEL, places_of(gauges)[rows], centre, block=centre + offsets
        )
        expected = weights @ gauges.value.values[rows], variance
        assert_allclose(both(result.isel(point=[row])).ravel(), expected)


def test_series_cokriging_weights_and_realizations(gauges):
    target = as_points([[50, 50]])
    options = {"target": target, "block": 80, "neighbors": 8}
    plain = gauges.geo.krige(model=MODEL, extras="weights", **options)
    assert_allclose(gauges.value.values @ plain.weights.values, plain.estimate)
    steps = gauges.value.expand_dims(time=[0, 1]).geo.krige(model=MODEL, **options)
    assert_allclose(both(steps.isel(time=1)), both(plain))
    unrelated = xg.Coregionalization(
        ["value", "other"], {xg.Nugget(): 0.05 * np.eye(2), xg.Exponential(range=40): np.eye(2)}
    )
    pair = gauges.assign(other=gauges.x + 0).geo.krige(
        ["value", "other"], model=unrelated, **options
    )
    assert_allclose(both(pair), both(plain))
    fields = gauges.geo.simulate(model=MODEL, realizations=100, seed=1, **options)
    assert abs(fields.mean() - plain.estimate.item()) < 4 * np.sqrt(plain.variance.item() / 100)


@pytest.mark.parametrize("kind", ["even", "uneven", "polygons"])
@pytest.mark.parametrize("lazy", [False, True])
def test_halos_hold_what_wide_blocks_need(gauges, kind, lazy, monkeypatch):
    target = xg.grid(bounds=(0, 0, 100, 100), resolution=50)
    options = {"model": MODEL, "neighbors": 4, "block": True, "chunks": 1}
    if kind == "uneven":
        target = xg.grid(bounds=(0, 0, 3, 3), resolution=1).assign_coords(
            x=[2, 9, 70], y=[80, 9, 3]
        )
    if kind == "polygons":
        shapes = [shapely.box(0, 0, 90, 10), shapely.Point(60, 60).buffer(30)]
        target = geopandas.GeoDataFrame(geometry=shapes)
    expected = gauges.geo.krige(target=target, **options)
    monkeypatch.setattr(halo_kriging, "MANY_SAMPLES", 20)
    data = gauges.chunk(50) if lazy else gauges
    assert_same(data.geo.krige(target=target, **options), expected)
