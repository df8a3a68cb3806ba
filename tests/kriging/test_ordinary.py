"""Properties that hold for every model."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_same, both
from tests.support.models import CASES, MODEL, MODELS
from tests.support.samples import as_points, layout, places_of


def cube(axes, side):
    """A grid that is fine enough for its cells to share neighbours."""
    return xr.Dataset(coords={name: np.linspace(30, 55, side) for name in "xyz"[:axes]})


@pytest.mark.quick_cases("13-*", "*-2")
@pytest.mark.parametrize(("name", "axes"), CASES)
@pytest.mark.parametrize("count", [13, 90])
def test_equals_a_plain_solve(name, axes, count, random):
    places, values = random.uniform(0, 100, (90, axes)), random.standard_normal(90)
    neighbors = xg.Neighborhood(max_points=count, isotropic=True)
    grid = cube(axes, {1: 40, 2: 7, 3: 4}[axes] if count == 13 else 3)
    for target in grid, as_points(random.uniform(-20, 120, (9, axes))):
        obs = as_points(places, values)
        result = obs.geo.krige(target=target, model=MODELS[name], neighbors=neighbors).compute()
        expected = oracles.krige_ordinary(MODELS[name], places, values, places_of(result), count)
        assert_allclose(both(result), expected, rtol=1e-9, atol=1e-9)


@pytest.mark.quick_cases("spherical-*", "geometric-2", "tilted-3")
@pytest.mark.parametrize(("name", "axes"), CASES)
def test_chunks_row_order_and_axis_direction_change_nothing(name, axes, random):
    places = layout(["line", "lattice", "cubic lattice"][axes - 1], random, count=125)
    obs, grid = as_points(places, random.standard_normal(len(places))), cube(axes, 11)
    options = {"model": MODELS[name], "neighbors": 10}
    expected = obs.geo.krige(target=grid, chunks=None, **options)
    assert_same(obs.geo.krige(target=grid, chunks=4, **options), expected)
    shuffled = obs.isel(point=random.permutation(len(places)))
    xr.testing.assert_identical(shuffled.geo.krige(target=grid, chunks=None, **options), expected)
    flipped = expected.isel(dict.fromkeys(grid.dims, slice(None, None, -1))).transpose()
    result = obs.geo.krige(target=flipped, **options)
    assert result.estimate.dims == flipped.estimate.dims
    assert_same(result, flipped)


@pytest.mark.quick_cases("8-*-2", "all-spherical-*")
@pytest.mark.parametrize(("name", "axes"), CASES)
@pytest.mark.parametrize("neighbors", [8, "all"])
def test_lazy_and_exact_at_the_samples(name, axes, neighbors, random, no_compute):
    obs = as_points(random.uniform(0, 100, (70, axes)), random.standard_normal(70))
    options = {"model": MODELS[name], "neighbors": neighbors}
    with no_compute():
        assert obs.geo.krige(target=cube(axes, 5), **options).estimate.chunks
    result = obs.geo.krige(target=obs, **options)
    assert (result.estimate == obs.value).all()
    assert (result.variance == 0).all()


def test_search_follows_the_longest_finite_structure(obs, grid):
    model = (
        xg.Spherical(range=(20, 18), azimuth=10)
        + xg.Exponential(range=(80, 20), azimuth=45)
        + xg.Spherical(range=(np.inf, 200))
    )
    neighbors = xg.Neighborhood(max_points=8, radius=70)
    result = obs.geo.krige(target=grid.thin(4), model=model, neighbors=neighbors).compute()

    def stretch(lags):
        return lags @ np.array([[1, 4], [1, -4]]) / np.sqrt(2)

    known = places_of(obs), obs.value.values
    expected = oracles.krige_ordinary(
        model, *known, places_of(result), 8, radius=70, stretch=stretch
    )
    assert_allclose(both(result), expected, atol=1e-10)


def test_radius_and_minimum_count(obs, grid):
    neighbors = xg.Neighborhood(max_points=5, min_points=2, radius=8)
    result = obs.geo.krige(
        target=grid, model=MODEL, neighbors=neighbors, diagnostics=True
    ).compute()
    places, targets = places_of(obs), places_of(result)
    counts = np.array([len(oracles.nearest(places, target, 5, 8)) for target in targets])
    assert set(counts) == set(range(6))
    assert (result.neighbor_count.values.ravel() == counts).all()
    meanings = np.array(result.status.flag_meanings.split())[result.status.values.ravel()]
    assert (meanings == np.where(counts < 2, "too_few_neighbors", "solved")).all()
    assert np.isnan(both(result)[:, counts < 2]).all()
    expected = oracles.krige_ordinary(
        MODEL, places, obs.value.values, targets[counts >= 2], 5, radius=8
    )
    assert_allclose(both(result)[:, counts >= 2], expected, atol=1e-10)


def test_global_kriging_that_skips_samples_out_of_range(random):
    places, values = random.uniform(0, 300, (400, 2)), random.standard_normal(400)
    obs = as_points(places, values)
    for shift in 0, 1000:
        target = cube(2, 3).assign_coords(x=lambda grid, shift=shift: grid.x + shift)
        result = obs.geo.krige(target=target, model=MODEL, neighbors="all").compute()
        expected = oracles.krige_ordinary(MODEL, places, values, places_of(result), 400)
        assert_allclose(both(result), expected, atol=1e-10)


@pytest.mark.parametrize("neighbors", [32, "all"])
def test_a_chunk_of_many_batches(obs, neighbors, random):
    grid = xg.grid(bounds=(0, 0, 100, 100), resolution=0.5)
    result = obs.geo.krige(target=grid, model=MODEL, neighbors=neighbors, chunks=-1).compute()
    cells, count = random.choice(40_000, 40), 150 if neighbors == "all" else neighbors
    expected = oracles.krige_ordinary(
        MODEL, places_of(obs), obs.value.values, places_of(result)[cells], count
    )
    assert_allclose(both(result)[:, cells], expected, atol=1e-10)


def test_raster_has_its_gaps_filled(obs, grid, random):
    whole = obs.geo.krige(target=grid, model=MODEL).estimate.compute()
    gappy = whole.where(random.random(whole.shape) < 0.7)
    filled = gappy.geo.krige(model=MODEL).compute()
    xr.testing.assert_equal(filled.estimate.where(gappy.notnull()), gappy)
    assert ((filled.variance > 0) == gappy.isnull()).all()
    as_list = gappy.stack(point=["y", "x"]).reset_index("point")
    assert_same(as_list.geo.krige(target=grid, model=MODEL), filled)


def test_model_is_fitted_when_not_given(log_zinc):
    target, empirical = log_zinc.isel(point=[0]), log_zinc.geo.variogram()
    automatic = log_zinc.geo.krige(target=target)
    assert automatic.identical(log_zinc.geo.krige(target=target, model=automatic.geo.model))
    fitted = log_zinc.geo.krige(target=target, model="exponential").estimate.geo.model
    assert fitted == empirical.geo.fit("exponential")


def test_float32_is_for_the_output_only(obs, grid):
    double = obs.geo.krige(target=grid, model=MODEL)
    single = obs.geo.krige(target=grid, model=MODEL, dtype="float32")
    assert single.variance.dtype == single.compute().variance.dtype == np.float32
    xr.testing.assert_equal(single, double.astype("float32"))


@pytest.mark.parametrize(("name", "axes"), [("geometric", 1), ("geometric", 3), ("tilted", 2)])
def test_model_for_other_dimensions_is_refused(name, axes, random):
    obs = as_points(random.uniform(0, 100, (20, axes)), np.arange(20))
    with pytest.raises(xg.ModelError, match=f"not valid for 'value' in {axes}-D"):
        obs.geo.krige(target=cube(axes, 3), model=MODELS[name])
