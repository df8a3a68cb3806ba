"""A rotated raster takes the FFT, and gives the variogram of its cells as points."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from xgeostat.variography.empirical import rasters, rotated

#: The steps along j and along i.
STEPS = {
    "rotated": [[1.5, 2.0], [1.6, -1.2]],
    "mirrored": [[-0.5, -0.9], [0.9, -0.5]],
    "sheared": [[1.0, 0.3], [1.1, -0.2]],
    "upright": [[0, 1.0], [2.0, 0]],
}


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(rasters, "_CELLS_PER_BLOCK", 90)
    monkeypatch.setattr(rasters, "_CELLS_PER_SMALL_BLOCK", 150)
    monkeypatch.setattr(rotated, "_CELLS_AT_ONCE", 100)


@pytest.fixture
def transforms(monkeypatch):
    """The calls of the FFT."""
    calls, original = [], rasters.sum_by_fft
    monkeypatch.setattr(rasters, "sum_by_fft", lambda *args: calls.append(1) or original(*args))
    return calls


def make_raster(name, random, shape=(17, 21), levels=None):
    x, y = np.einsum("da,dji->aji", STEPS[name], np.indices(shape))
    coordinates = {"x": (("j", "i"), 5e5 + x), "y": (("j", "i"), 6e6 + y)}
    if levels is not None:
        shape, coordinates = (len(levels), *shape), coordinates | {"z": levels}
    values = 100 + random.normal(size=shape).cumsum(axis=-1)
    values[random.random(shape) < 0.2] = np.nan
    dims = ("z", "j", "i")[-len(shape) :]
    weights = random.uniform(0.5, 2, shape[-2:])
    return xr.Dataset({"value": (dims, values), "weight": (dims[-2:], weights)}, coordinates)


def as_list(raster):
    cells = raster.stack(point=[dim for dim in raster.value.dims if dim != "time"])
    return cells.reset_index("point").drop_vars(["i", "j"])


def assert_equal_to_points(raster, method="variogram", **options):
    ours, theirs = (
        getattr(data.geo, method)("value", **options) for data in (raster, as_list(raster))
    )
    xr.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-3)
    assert_allclose(ours.semivariance, theirs.semivariance, rtol=1e-8)
    assert_allclose(ours.extent, theirs.extent)


@pytest.mark.parametrize("name", STEPS)
def test_variogram_and_map_equal_those_of_the_cells(name, random, transforms):
    raster = make_raster(name, random)
    for method, options in (
        ("variogram", {}),
        ("variogram", {"directions": [0, 37, 90], "tolerance": 30, "max_lag": [5, 9, 14]}),
        ("variogram_map", {}),
    ):
        transforms.clear()
        assert_equal_to_points(raster, method, **options)
        assert transforms


@pytest.mark.parametrize(
    ("options", "by_fft"),
    [
        ({"drift": "linear"}, True),
        ({"estimator": "correlogram", "weights": "weight"}, True),
        ({"estimator": "pairwise_relative"}, False),
    ],
)
def test_other_variograms(options, by_fft, random, transforms):
    assert_equal_to_points(make_raster("rotated", random), bins=5, directions=[20, 110], **options)
    assert bool(transforms) == by_fft


@pytest.mark.parametrize(("levels", "by_fft"), [([3, 2.3, 1.6, 0.9], True), ([0, 1, 2.5], False)])
def test_with_levels(levels, by_fft, random, transforms):
    raster = make_raster("rotated", random, (7, 9), levels)
    assert_equal_to_points(raster, bins=4, directions=[10, (40, 30), (0, 90)], weights="weight")
    assert bool(transforms) == by_fft


def test_series_and_cloud(random, transforms):
    raster = make_raster("rotated", random, (8, 9))
    assert_equal_to_points(raster, "variogram_cloud", max_lag=4)
    series = raster.assign(value=raster.value * xr.DataArray([1, 2], {"time": [0, 1]}))
    assert_equal_to_points(series, bins=4, weights="weight")
    assert transforms


def test_chunks_and_the_order_of_dims_change_nothing(random):
    raster, options = make_raster("rotated", random), {"directions": [0, 60], "weights": "weight"}
    expected = raster.geo.variogram("value", **options)
    xr.testing.assert_identical(raster.chunk(j=9, i=8).geo.variogram("value", **options), expected)
    turned = raster.assign_coords(x=raster.x.variable.T).assign(value=raster.value.variable.T)
    xr.testing.assert_identical(turned.geo.variogram("value", **options), expected)


@pytest.mark.parametrize("shift", [0.1, np.nan])
def test_one_cell_off_the_lattice_makes_it_points(shift, random, transforms):
    raster = make_raster("rotated", random)
    raster.x.values[11, 13] += shift
    assert_equal_to_points(raster)
    assert not transforms


def test_coordinates_in_single_precision_are_even(random, transforms):
    raster, edges = make_raster("rotated", random), [0, 2, 2.5, 4, 5]
    raster = raster.assign_coords(x=raster.x - 4.99e5, y=raster.y - 5.999e6)
    rounded = raster.assign_coords(x=raster.x.astype("f4"), y=raster.y.astype("f4"))
    result = rounded.geo.variogram("value", bins=edges)
    assert transforms
    assert_allclose(result.semivariance, raster.geo.variogram("value", bins=edges).semivariance)
