"""Values that are oddly stored, missing, infinite, too few or all the same."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.robustness.methods import (
    ALL,
    ANNEALING,
    CATEGORICAL,
    COUNT,
    CRS,
    DECLUSTERING,
    FITS,
    FITTED,
    GAUSSIAN,
    KRIGING,
    LIKELIHOODS,
    MAPS,
    SAMPLEWISE,
    SIMULATION,
    TRANSFORMS,
    VALIDATION,
    VARIOGRAMS,
    any_fit,
    assert_alike,
    cells,
    each,
    edited,
    raster,
    survey,
)
from tests.support.models import MODEL


def stored_as(data, dtype):
    """Return whole numbers as read-only columns of one table, and so not contiguous."""
    names = ["x", "y", *data]
    table = np.column_stack([data[name] for name in names]).astype(dtype)
    table.flags.writeable = False
    columns = {name: ("point", column) for name, column in zip(names, table.T, strict=True)}
    return xr.Dataset(columns).set_coords(["x", "y"]).rio.write_crs(CRS)


@pytest.mark.slow
@each(ALL)
def test_any_storage_gives_the_same_result(method):
    data = survey()
    data = data.assign(value=3 * data.value - 6, other=3 * data.other).round()
    expected = method(data)
    for dtype in "uint8", "float32", ">f8":
        assert_alike(method(stored_as(data, dtype)), expected)


@each(MAPS)
def test_any_storage_of_the_target_gives_the_same_map(method):
    target = cells().round()
    expected = method(survey(), target=target)
    for dtype in "uint8", ">i2":
        stored = target.astype(dtype).assign_coords(
            x=target.x.astype(dtype), y=target.y.astype(dtype)
        )
        assert_alike(method(survey(), target=stored), expected)


@each(ALL)
def test_input_is_not_changed(method):
    data, target = survey(), cells()
    method(data, **{"target": target} if method.name in MAPS else {})
    xr.testing.assert_identical(data, survey())
    xr.testing.assert_identical(target, cells())


def test_a_grid_lies_around_the_samples_that_have_a_place():
    data = survey()
    expected = data.geo.grid(resolution=7)
    for dtype in "int8", "uint8", ">f4":
        xr.testing.assert_equal(stored_as(data.round(), dtype).geo.grid(resolution=7), expected)
    xr.testing.assert_equal(edited(data, "x", 0, np.nan).geo.grid(resolution=7), expected)
    with pytest.raises(xg.DataError, match="'y' has 1 infinite"):
        edited(data, "y", 0, np.inf).geo.grid(resolution=7)
    with pytest.raises(xg.DataError):
        edited(data, "x", slice(None), np.nan).geo.grid(resolution=7)


def assert_left_out(method, found, expected, count):
    """Hold a result to that without the first samples."""
    if method.name in SAMPLEWISE:
        absent = found.isel(point=slice(count))
        if method.name in DECLUSTERING:
            assert (absent.weight == 0).all()
        else:
            assert absent["residual" if method.name in VALIDATION else "value"].isnull().all()
        found = found.isel(point=slice(count, None))
    assert_alike(found, expected)


@each(ALL)
def test_samples_with_a_missing_value_or_coordinate_are_left_out(method):
    data = survey()
    for name in method.var, *method.others:
        data = edited(data, name, 0, np.nan)
    # A Box-Cox power is a function of the values alone.
    if method.name != "boxcox":
        data = edited(edited(data, "x", 1, np.nan), "y", 2, np.nan)
    count = 1 if method.name == "boxcox" else 3
    assert_left_out(method, method(data), method(survey().isel(point=slice(count, None))), count)


#: These take an external drift.
WITH_DRIFT = each(
    *("moving", "global", "block", "indicator", "series", "space_time", "fit"),
    *(GAUSSIAN, VALIDATION, VARIOGRAMS, LIKELIHOODS),
)


@WITH_DRIFT
def test_samples_with_a_missing_covariate_are_left_out(method):
    found = method(edited(survey(), "height", [0, 1], np.nan), drift="height")
    assert_left_out(method, found, method(survey().isel(point=slice(2, None)), drift="height"), 2)


@each(ALL)
def test_infinite_values_are_refused_by_name(method):
    for name in method.var, "y", *method.others:
        with pytest.raises(xg.DataError, match=f"'{name}' has [12] infinite"):
            method.plan(edited(survey(), name, 3, -np.inf))


@WITH_DRIFT
def test_an_infinite_covariate_is_refused_by_name(method):
    with pytest.raises(xg.DataError, match=r"'height' has [12] infinite"):
        method.plan(edited(survey(), "height", 3, np.inf), drift="height")


@each(MAPS)
def test_an_infinite_target_is_refused_by_name(method):
    target = cells()
    with pytest.raises(xg.DataError, match=r"'x' has \d+ infinite"):
        method.plan(survey(), target=target.assign_coords(x=target.x.where(target.x < 80, np.inf)))


@pytest.mark.quick_cases(
    "variogram", "fit_likelihood", "moving", "cokriging", "series", "turning_bands"
)
@any_fit
@each(ALL)
def test_declared_nodata_is_missing(method):
    clean = raster()
    stored = clean.fillna(-9999).astype("int16")
    for name in stored:
        stored[name].attrs["_FillValue"] = -9999
    expected = method(clean)
    assert_alike(method(stored), expected)
    assert_alike(method(stored.chunk(7)), expected)


@each(ALL)
def test_no_valid_sample_is_refused_with_the_count(method):
    data = edited(survey(), method.var, slice(None), np.nan)
    with pytest.raises(xg.DataError, match=r"(0|no) valid"):
        method(data)


@each(ALL)
def test_no_row_is_refused_with_the_count(method):
    with pytest.raises(xg.DataError, match=r"(0|no) valid"):
        method(survey().isel(point=[]))


def lone_sample(method):
    return edited(survey(), method.var, slice(1, None), np.nan)


@each("global", "block", "series", "space_time", "with_posterior")
def test_one_sample_is_kriged_with_a_given_model(method):
    result = method(lone_sample(method))
    assert_allclose(result.estimate, survey().value.values[0])
    assert (result.variance >= 0).all()


#: Annealing rightly says that one value cannot have the model's variance.
no_variance = pytest.mark.filterwarnings("ignore:.*histogram has a variance of only 0")


@no_variance
@pytest.mark.filterwarnings("ignore:The drift has . terms")
@each(SIMULATION, "simple", "universal", "external", "cokriging", "with_fit")
def test_one_sample_is_honoured(method):
    data = lone_sample(method)
    first = data.isel(point=0)
    at_sample = method(data).estimate.sel(x=first.x, y=first.y)
    assert_allclose(at_sample, first[method.var].item())


@each(VARIOGRAMS, FITS, VALIDATION, "nscore_gibbs")
def test_one_sample_is_too_few_to_learn_from(method):
    with pytest.raises(xg.DataError, match="1 valid sample"):
        method(lone_sample(method))


@each(MAPS, but=[*FITTED, "space_time", "truncated_gaussian"])
def test_one_sample_is_too_few_to_fit_a_model_for_a_map(method):
    with pytest.raises(xg.DataError, match=r"\b1 (valid )?sample"):
        method(lone_sample(method), model=None)


@each(DECLUSTERING)
def test_one_sample_has_all_the_weight(method):
    assert method(lone_sample(method)).weight.values.tolist() == [1] + [0] * (COUNT - 1)


def constant(method, value):
    return edited(survey(), method.var, slice(None), value)


@no_variance
@each(KRIGING, VALIDATION, ANNEALING, but=["categories"])
def test_a_constant_field_is_kriged_as_that_constant(method):
    data = edited(constant(method, 5), "other", slice(None), 2)
    assert_allclose(
        method(data)["median" if method.name in ("with_fit", "with_intervals") else "estimate"], 5
    )


@each(MAPS, VALIDATION, but=[*FITTED, "categories", "simple", "cokriging"])
def test_a_constant_field_needs_no_model(method):
    result = method(constant(method, 0), model=None)
    assert_allclose(result.estimate, 0, atol=1e-12)
    assert_allclose(result.get("variance", 0), 0, atol=1e-12)


@each("cokriging")
def test_a_constant_field_shows_no_coregionalization(method):
    with pytest.raises(xg.DataError, match="ive model="):
        method(constant(method, 0), model=None)


def test_one_value_shows_no_power():
    method = ALL["boxcox"]
    for data in constant(method, 7.3), lone_sample(method):
        with pytest.raises(xg.DataError, match=r"constant.*lmbda"):
            method(data)
        assert_allclose(method(data, lmbda=0.5).geo.back_transform().value, data.value)


@each(CATEGORICAL, "categories")
def test_one_category_fills_the_map(method):
    result = method(constant(method, 3))
    assert (result["most_likely" if method.name == "categories" else "estimate"] == 3).all()


@each(VARIOGRAMS)
def test_a_constant_field_has_a_variogram_of_0(method):
    assert method(constant(method, 7.3)).semivariance.max() == 0


@each(LIKELIHOODS, but=["fit_counts", "fit_shape"])
def test_a_constant_field_has_no_likelihood(method):
    with pytest.raises(xg.DataError, match="constant"):
        method(constant(method, 7.3))


@each(TRANSFORMS, but=["boxcox"])
def test_a_constant_field_comes_back_from_a_transform(method):
    result = method(constant(method, 7.3))
    assert_allclose(
        (result if method.name == "back_transform" else result.geo.back_transform()).value, 7.3
    )


@each(DECLUSTERING)
def test_a_constant_field_is_declustered_by_its_places(method):
    options = {"size": 20} if method.name == "decluster_cells" else {}
    assert_alike(method(constant(method, 0), **options), method(survey(), **options))
    assert method(constant(method, 0)).weight.sum() == pytest.approx(1)


@no_variance
@each(
    *("moving", "global", "universal", "external", "block", "indicator"),
    *(GAUSSIAN, ANNEALING, VALIDATION, "back_transform"),
)
def test_a_series_goes_on_past_an_empty_day_and_a_dry_one(method):
    data = survey()
    days = xr.DataArray([np.nan, 0, 1], {"time": [1, 2, 3]})
    result = method(data.assign(value=days * data.value))
    values = result["value" if method.name == "back_transform" else "estimate"]
    assert values.sel(time=1).isnull().all()
    assert_allclose(values.sel(time=2), 0, atol=1e-12)
    if method.name in SIMULATION:
        first = data.isel(point=0)
        assert_allclose(values.sel(time=3, x=first.x, y=first.y), first.value.item())
    else:
        assert_alike(result.sel(time=3), method.usual())


@any_fit
@each(CATEGORICAL)
@pytest.mark.parametrize("model", [MODEL, None], ids=["given", "fitted"])
def test_a_series_of_categories_goes_on_past_an_empty_step_and_a_uniform_one(method, model):
    data = survey()
    steps = xr.concat([data.rock * np.nan, data.rock * 0 + 3, data.rock], "time")
    fields = method(data.assign(rock=steps), model=model).estimate
    assert fields.isel(time=0).isnull().all()
    assert (fields.isel(time=1) == 3).all()
    assert np.unique(fields.isel(time=2)).tolist() == [1, 3]
