"""Longitudes and latitudes: the antimeridian, the poles, and targets in a projection."""

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.robustness.methods import (
    ALL,
    COUNT,
    CRS,
    MAPS,
    SIMULATION,
    any_fit,
    assert_alike,
    cells,
    each,
    moved,
    survey,
)

#: A unit of the survey in degrees, which is about a metre.
DEGREE = 1e-5
#: The order of a sampler's visits, the lattice of cells, and the patches.
TIED_TO_THE_GLOBE = "nscore_gibbs", "decluster_cells", "continuous", "cross_validate_continuous"


def in_degrees(data, middle, west):
    lon = middle + (data.x - 42.3) * DEGREE
    lon = (lon - west) % 360 + west
    data = data.drop_vars("spatial_ref").assign_coords(
        x=(data.x.dims, lon.values), y=(data.y.dims, data.y.values * DEGREE)
    )
    return data.rio.write_crs(4326)


def irregular():
    """Return the survey with no two distances equal, which rounding would settle either way."""
    data, shifts = survey(), np.random.default_rng(5).uniform(-0.3, 0.3, (2, COUNT))
    return data.assign_coords(x=data.x + shifts[0], y=data.y + shifts[1])


@any_fit
# The folds of a regression are dealt anew wherever the samples move, like a simulation's numbers.
@each(ALL, but=[*SIMULATION, "regression"])
def test_the_seam_is_like_any_other_meridian(method):
    def run(middle, of_data, of_target):
        options = {"target": in_degrees(cells(), middle, of_target)} if method.name in MAPS else {}
        return method(in_degrees(irregular(), middle, of_data), **options)

    middle = 180 if method.name in TIED_TO_THE_GLOBE else 20
    assert_alike(run(180, -180, 0), run(middle, 0, -180), 1e-3)


@pytest.mark.quick_cases("variogram", "global", "moving", "universal")
@any_fit
# That automatic fit is anisotropic, which has no meaning at a pole. A fit made there is tested too.
@each(ALL, but=["block", "space_time", "variogram_map", "with_autofit", "regression", *SIMULATION])
def test_a_pole_is_like_any_other_place(method):
    def run(latitude):
        around = pyproj.Proj(proj="aeqd", lat_0=latitude, lon_0=0, R=6_371_008.8)

        def placed(data):
            lon, lat = around(data.x.values - 40, data.y.values - 40, inverse=True)
            return xg.points({"lon": lon, "lat": lat} | {name: data[name].values for name in data})

        target = xg.points({"x": [40, 41, 20, 70], "y": [40, 38, 55, 40], "height": [50] * 4})
        options = {"target": placed(target)} if method.name in MAPS else {}
        return method(placed(irregular()), **options)

    if method.name in TIED_TO_THE_GLOBE:
        assert_alike(run(90), run(0), 0.4 if "continuous" in method.name else 0.2)
    else:
        assert_alike(run(90), run(0), 1e-3)


@each(SIMULATION, but=["annealing"])
def test_realizations_are_continuous_across_the_seam_and_at_a_pole(method):
    table = {"lon": [179.9, 10, 60, 100], "lat": [0, 89.9, 20, -40]}
    data = xg.points(table | {"value": [9, -9, 0, 0], "rock": [3, 1, 1, 3]})
    target = xg.points({"lon": [-179.9, 180.1, -170, 0, 77], "lat": [0, 0, 89.9, 90, 90]})
    model = xg.Exponential(range=2e7)
    fields = method(data, target=target, model=model, realizations=20).estimate.values
    assert_allclose(fields[:, [0, 3]], fields[:, [1, 4]], atol=1e-6)
    nearest = data[method.var].values[[0, 0, 1, 1, 1]]
    assert_allclose(np.median(fields, axis=0), nearest, atol=0.2)


def test_a_grid_around_samples_across_the_seam_is_small():
    grid = in_degrees(survey(), 180, -180).geo.grid(resolution=1e-3)
    assert grid.sizes["x"] <= 2


def as_lon_lat(data):
    lon, lat = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform(data.x, data.y)
    return xg.points(
        {"lon": lon, "lat": lat} | {name: data[name].values for name in data}, crs=4326
    )


# In degrees a quadratic drift has other terms.
@pytest.mark.quick_cases("global", "moving", "block", "sequential_gaussian")
@each(MAPS, but=["annealing", "universal", "regression"])
def test_data_in_degrees_serves_a_target_in_utm(method):
    data, target = moved(irregular()), moved(cells())
    options = {"realizations": 40} if method.name in SIMULATION else {}
    found = method(as_lon_lat(data), target=target, **options)
    expected = method(data, target=target, **options)
    assert found.rio.crs == CRS
    assert found.x.variable.equals(target.x.variable)
    for name in {"estimate", "probability"} & set(found):
        difference = found[name] - expected[name]
        if method.name in SIMULATION:
            difference = difference.mean("realization")
        # The sphere is not quite the ellipsoid, and means of realizations scatter.
        assert abs(difference).mean() < (0.2 if options or method.name == "continuous" else 0.01)


def test_annealing_says_that_it_needs_a_plane():
    with pytest.raises(xg.GeostatError, match="planar CRS"):
        ALL["annealing"](as_lon_lat(moved(survey())), target=moved(cells()))


@pytest.mark.filterwarnings("ignore:A range of 40")
@each(ALL, but=["nscore", "boxcox", "back_transform"])  # which measure no distance
def test_latitudes_beyond_90_are_refused(method):
    data = survey()
    data = data.assign_coords(y=data.y + 50).rio.write_crs(4326)
    with pytest.raises(xg.DataError, match=r"beyond 90.*swapped"):
        method.plan(data)
