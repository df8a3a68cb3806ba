"""Filling the gaps of cubes: each pixel's history, masks that vary, and ``fill``."""

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.support.comparisons import assert_same
from tests.support.fields import clouds_over, smooth_noise
from tests.support.public_data import needs_data, public_path
from xgeostat.drift.history import pixel_history

MODEL = xg.Nugget(0.05) + xg.Exponential(range=15)


def make_cube(steps=8, side=40, ground=1.0):
    """Return a rough ground under smooth weather and a strong season."""
    shape, grid = (steps, side, side), xg.grid(bounds=(0, 0, side, side), resolution=1, crs=32631)
    season = 20 * np.sin(np.arange(steps))[:, None, None]
    values = (
        ground * smooth_noise((1, side, side), 0.6, 0) + 0.5 * smooth_noise(shape, 8, 1) + season
    )
    values += 0.1 * smooth_noise(shape, 0.6, 2)
    return xr.DataArray(values, {"time": range(steps), **grid.coords}, ("time", "y", "x"), "heat")


def rmse(result, truth, where):
    return float(((result.estimate - truth) ** 2).where(where).mean() ** 0.5)


def coverage(result, truth, where, dims=...):
    return (abs(result.estimate - truth) < 1.645 * result.variance**0.5).where(where).mean(dims)


def test_the_history_of_a_step_is_the_pattern_of_the_others():
    cube = make_cube()
    holed = cube.where(~clouds_over(cube))
    history = pixel_history(holed, None)[0]
    ground = smooth_noise((1, 40, 40), 0.6, 0)[0]
    assert xr.corr(history[3], history[3].copy(data=ground)) > 0.97
    row, column = np.argwhere(holed[3].notnull().values)[200]
    holed[3, row, column] += 1
    changed = np.abs(pixel_history(holed, None)[0] - history)[:, row, column]
    assert changed[3] < 0.1 * changed.median()
    for lazy, eager in zip(
        pixel_history(holed.chunk(time=3, x=9), None), pixel_history(holed, None), strict=True
    ):
        assert lazy.chunks
        assert_allclose(lazy, eager, atol=1e-10)


def test_autokrige_finds_the_history_and_fills_what_has_none():
    cube = make_cube()
    hidden = clouds_over(cube)
    lake = (abs(cube.x - 20) < 3) & (abs(cube.y - 20) < 3)
    result = cube.where(~hidden & ~lake).geo.autokrige().compute()
    assert "pixel history" in xg.AutoFit.from_json(result.autofit).covariates
    assert result.estimate.notnull().all()
    assert rmse(result, cube, hidden & ~lake) < 0.3
    assert 0.84 < coverage(result, cube, hidden & ~lake) < 0.96
    assert coverage(result, cube, lake) > 0.7
    assert_array_equal(result.estimate.where(~hidden & ~lake), cube.where(~hidden & ~lake))


@pytest.mark.slow
def test_a_useless_history_costs_nothing():
    cube = make_cube(ground=0).copy(data=smooth_noise((8, 40, 40), 1.5, 3))
    holed = cube.where(~(hidden := clouds_over(cube)))
    result, plain = holed.geo.autokrige(), holed.geo.autokrige(target=cube[0].drop_vars("time"))
    assert rmse(result, cube, hidden) < 1.03 * rmse(plain, cube, hidden)


def test_each_band_has_a_variance_of_its_own():
    cube = make_cube(steps=4).rename(time="band")
    cube = (cube * xr.DataArray([1, -30, 1000, 0.1], dims="band")).rename("reflectance")
    hidden = clouds_over(cube, share=0.15)
    result = cube.where(~hidden).geo.autokrige().compute()
    by_band = coverage(result, cube, hidden, ["y", "x"])
    assert ((by_band > 0.72) & (by_band < 0.99)).all()


def test_a_fit_finds_the_history_of_the_cube_that_it_is_given():
    cube = make_cube(side=24)
    fit = cube.where(~clouds_over(cube, share=0.2)).geo.autofit()
    other = cube.copy(data=cube.values[:, ::-1])
    holed = other.where(~(hidden := clouds_over(other, seed=2, share=0.2)))
    for model in fit, xg.AutoFit.from_json(fit.to_json()):
        assert rmse(holed.geo.krige(model=model), other, hidden) < 0.3


def test_history_as_a_drift():
    cube = make_cube(side=24)
    holed = cube.where(~(hidden := clouds_over(cube, share=0.2)))
    options = {"model": MODEL, "neighbors": "continuous"}
    result = holed.geo.krige(drift="history", **options)
    assert rmse(result, cube, hidden) < 0.3 * rmse(holed.geo.krige(**options), cube, hidden)
    assert_same(holed.chunk(time=2, y=10).geo.krige(drift="history", **options), result, 1e-8)
    assert holed.geo.variogram(drift="history", pooled=True).semivariance[1] < 0.1
    with pytest.raises(xg.DataError, match="needs a raster with several steps"):
        holed[0].geo.krige(drift="history")


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_monthly_temperatures_are_filled_as_well_as_with_the_true_means(seed):
    cube = xr.load_dataset(public_path("bcsd_obs_1999.nc")).tas.astype(float)
    hidden, means = clouds_over(cube, seed) & cube.notnull(), cube.mean("time")
    by_hand = (cube - means).where(~hidden).geo.krige(mask=means.notnull())
    result = cube.geo.autokrige(fill=hidden).compute()
    assert rmse(result, cube, hidden) < 1.1 * rmse(by_hand, cube - means, hidden)
    assert 0.85 < coverage(result, cube, hidden) < 0.95


@pytest.mark.parametrize("form", ["aligned", "lazy", "array", "other grid", "other order"])
def test_a_mask_may_vary_in_time(series, grid, form):
    times = series.time.values
    flags = xr.DataArray(
        np.random.default_rng(0).random((len(times), 8, 10)) > 0.5,
        {"time": times, **grid.coarsen(x=4, y=4).mean().coords},
        ("time", "y", "x"),
    )
    fine = flags.sel(x=grid.x, y=grid.y, method="nearest").assign_coords(x=grid.x, y=grid.y)
    mask = {
        "aligned": fine,
        "lazy": fine.chunk(time=2),
        "array": fine.values,
        "other grid": flags,
        "other order": fine[::-1].T,
    }[form]
    options = {"target": grid, "model": MODEL}
    whole = series.geo.krige("rain", diagnostics=True, **options).compute()
    result = series.geo.krige("rain", mask=mask, diagnostics=True, **options).compute()
    assert_allclose(result.estimate, whole.estimate.where(fine), atol=1e-9)
    assert_array_equal(result.status == 1, ~fine)
    fields = series.geo.simulate("rain", mask=mask, seed=1, **options)
    assert_array_equal(fields[0].notnull(), result.estimate.notnull())


def test_a_varying_mask_in_cross_validation_and_stepwise_simulation():
    cube = make_cube(steps=2, side=12)
    mask = clouds_over(cube)
    assert_array_equal(cube.geo.cross_validate(model=MODEL, mask=mask).estimate.notnull(), mask)
    classes = (cube - cube.mean(["x", "y"]) > 0).where(cube.x < 3)
    fields = classes.geo.simulate(method="sequential_indicator", model=MODEL, mask=mask, seed=1)
    assert_array_equal(fields[0].notnull(), mask)


@pytest.mark.parametrize("lazy", [False, True])
def test_fill_replaces_the_clouds_and_keeps_the_rest(lazy):
    cube = make_cube(steps=3, side=20).where(lambda cube: cube.x < 16)
    clouds = clouds_over(cube) & (cube.x < 16)
    image = cube.where(~clouds, 999)
    image, flags = (image.chunk(time=1), clouds.chunk(x=7)) if lazy else (image, clouds)
    result = image.geo.krige(model=MODEL, fill=flags).compute()
    expected = cube.where(~clouds).geo.krige(model=MODEL).where(cube.x < 16)
    assert_allclose(result.estimate, expected.estimate, atol=1e-10)
    fields = image.geo.simulate(model=MODEL, fill=flags, seed=1)[0]
    assert_array_equal(fields.where(~clouds), cube.where(~clouds))
    assert fields.max() < 30


def test_fill_takes_polygons_nodata_and_a_mask():
    image = (10 * make_cube(steps=1, side=20)[0]).astype("int16").assign_attrs(_FillValue=-99)
    image[:2] = -99
    result = image.geo.krige(model=MODEL, fill=shapely.box(5, 5, 9, 20), mask=image.y > 3)
    filled = (image.x > 5) & (image.x < 9) & (image.y > 5)
    assert_array_equal(result.variance > 0, filled.T)
    assert_array_equal(result.estimate.notnull(), (image.y > 3) & ((image != -99) | filled))
    with pytest.raises(xg.OptionError, match="Leave out target="):
        image.geo.krige(target=image, fill=image > 0)


def test_a_step_with_two_clear_cells_is_filled_and_one_with_none_is_not():
    cube = make_cube(side=24)
    hidden = clouds_over(cube)
    hidden[2:4] = True
    hidden[2, [3, 20], 5] = False
    result = cube.geo.autokrige(fill=hidden).compute()
    assert_array_equal(result.estimate.isnull().mean(["y", "x"]), np.arange(8) == 3)
    assert rmse(result.isel(time=2), cube[2], hidden[2]) < 2 * cube[2].std()
