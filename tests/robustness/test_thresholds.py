"""Thousands of thresholds take memory in proportion, and too many are refused."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.robustness.test_sizes import MB, memory_below, refused  # noqa: F401
from tests.support.samples import as_points

MODEL = xg.Exponential(sill=0.25, range=40)
MANY = np.linspace(0.1, 0.9, 4000)
CELLS = xg.grid(bounds=(0, 0, 60, 60), resolution=12)


@pytest.fixture
def few(random):
    return as_points(random.uniform(0, 60, (70, 2)), random.random(70))


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", [12, "all"])
@pytest.mark.parametrize("method", ["krige", "cross_validate"])
def test_no_matrix_of_thresholds_by_thresholds(few, method, neighbors):
    def run(thresholds):
        options = {"model": MODEL, "indicator": thresholds, "neighbors": neighbors}
        options |= {"target": CELLS} if method == "krige" else {}
        return getattr(few.geo, method)(**options).probability.compute()

    ends = run(MANY[[0, -1]])
    with memory_below(4 * len(MANY) ** 2):
        found = run(MANY)
    assert (found.diff("threshold") >= 0).all()
    assert_allclose(found[[0, -1]], ends, atol=0.1)  # but for the order relations


def test_each_of_many_thresholds_is_kriged_as_if_alone(few):
    # Under a pure nugget no weight is negative, so there are no order relations to correct.
    options = {"target": CELLS, "model": xg.Nugget(1), "neighbors": 9}
    found = few.geo.krige(indicator=MANY[::10], **options).probability.values
    for row in 0, 123, 399:
        alone = (few.value <= MANY[10 * row]).astype(float).geo.krige(**options)
        assert_allclose(found[row], alone.estimate, atol=1e-12)


@pytest.mark.slow
def test_a_large_chunk_takes_little_more_than_its_result(few):
    grid = xg.grid(bounds=(0, 0, 60, 60), resolution=0.5)
    few.geo.krige(target=CELLS, model=MODEL, indicator=MANY[:2]).compute()
    lazy = few.geo.krige(target=grid, model=MODEL, indicator=MANY[::2], chunks=-1)
    with memory_below(lazy.probability.nbytes + 150 * MB):
        lazy.estimate.compute()


@pytest.mark.slow
def test_the_chunks_of_a_series_shrink_with_the_thresholds(few):
    series = xr.concat([few.value, 1 - few.value], "time")
    grid = xg.grid(bounds=(0, 0, 60, 60), resolution=0.1)
    lazy = series.geo.krige(target=grid, model=MODEL, indicator=MANY).probability
    assert 8 * np.prod(lazy.data.chunksize) < 300 * MB


def test_too_many_for_a_chunk_or_for_the_samples(few, random, refused):  # noqa: F811
    grid = xg.grid(bounds=(0, 0, 60, 60), resolution=0.05)
    with refused(r"chunk of shape \(1200, 1200\) with all its layers", installed=2e9):
        few.geo.krige(target=grid, model=MODEL, indicator=MANY[::40], chunks=-1)
    crowd = as_points(random.uniform(0, 60, (10**5, 2)), random.random(10**5))
    with refused("100,000 samples at 100 thresholds", installed=2e8):
        crowd.geo.krige(target=CELLS, model=MODEL, indicator=MANY[::40])


def test_thresholds_times_bins_have_a_limit(few, refused):  # noqa: F811
    series = xr.concat([few.value] * 30, "time")
    for data in few, series:
        with refused("3,000 bins for each of 4,000 thresholds"):
            data.geo.variogram(indicator=MANY, bins=1500, directions=[0, 90])
    with refused("for each of 4,000 thresholds"):
        few.geo.variogram_map(indicator=MANY, max_lag=30, resolution=1)
    with refused("A variogram of 120,000,000 bins"):
        series.geo.variogram(indicator=MANY, bins=1000)
