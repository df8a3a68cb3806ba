"""Every way to declare missing or packed values gives what NaN in plain floats gives."""

import dask.array
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.robustness import methods
from tests.robustness.methods import MODEL, assert_alike, cells, each, survey

pytestmark = methods.any_fit

GAPS = np.arange(methods.COUNT) % 7 == 3
#: Tenths, which packing holds exactly. All lie from 13.0 to 25.0, so as bytes they need no sign.
TENTHS = (survey().value.values * 20).round() + 90
PLAIN = np.where(GAPS, np.nan, TENTHS / 10)


def filled(code, dtype, values=TENTHS):
    return np.where(GAPS, code, values).astype(dtype)


PACKED = {"scale_factor": 0.1}
FORMS = {
    "valid_range": (filled(-999, "f8", PLAIN), {"valid_range": [0, 100]}),
    "valid_min": (filled(-1, "f8", PLAIN), {"valid_min": 0.0}),
    "valid_max": (filled(1e6, "f8", PLAIN), {"valid_max": "100"}),
    "text": (filled(-999, "f8", PLAIN), {"missing_value": "-999."}),
    "bytes": (filled(-999, "f8", PLAIN), {"nodata": b"-999"}),
    "several": (filled(np.resize([-1, -2], len(GAPS)), "f8", PLAIN), {"missing_value": "-1, -2"}),
    "was_float32": (filled(np.float32(1e20), "f8", PLAIN), {"missing_value": 1e20}),
    "packed_range": (filled(999, "i2"), PACKED | {"valid_range": np.int16([0, 300])}),
    "unpacked_range": (filled(999, "i2"), PACKED | {"valid_range": np.float32([0, 30])}),
    "negative_scale": (-filled(999, "i2"), {"scale_factor": -0.1, "valid_min": np.int16(-300)}),
    "packing_as_text": (filled(0, "i2"), {"scale_factor": "0.1", "_FillValue": 0}),
    "unsigned": (filled(255, "u1").view("i1"), PACKED | {"_Unsigned": "true", "_FillValue": -1}),
    "unsigned_range": (
        filled(255, "u1").view("i1"),
        PACKED | {"_Unsigned": "true", "valid_range": np.int8([0, -6])},
    ),
    "words": (np.where(GAPS, "none", (TENTHS / 10).astype(str)), {"missing_value": "none"}),
}


def holding(values, attrs=None):
    return survey().assign(value=("point", values, attrs))


def krige(data, **options):
    return data.geo.krige("value", **{"target": cells(), "model": MODEL} | options)


@pytest.mark.parametrize("chunks", [None, 16])
@pytest.mark.parametrize("form", FORMS)
def test_forms(form, chunks):
    data = holding(*FORMS[form])
    data = data.chunk(chunks) if chunks else data
    assert_alike(krige(data), krige(holding(PLAIN)))
    assert_allclose(data.geo.boxcox("value", lmbda=1).value + 1, PLAIN)


@pytest.mark.quick_cases("series", "cokriging", "turning_bands", "variogram", "back_transform")
@each(
    methods.ALL,
    but=["categories", "fit_counts", *methods.CATEGORICAL, "fit_bayes", "fit_likelihood"],
)
def test_every_method(method):
    attrs = {"_Unsigned": "true", "valid_range": np.int8([0, -6]), "scale_factor": 1 / 16}
    plain = np.where(GAPS, np.nan, TENTHS / 16)
    assert_alike(method(holding(filled(255, "u1").view("i1"), attrs)), method(holding(plain)))


@pytest.mark.parametrize("opening", [{}, {"chunks": 16}, {"mask_and_scale": False}])
@pytest.mark.parametrize(
    "form", ["valid_range", "packed_range", "unpacked_range", "unsigned_range"]
)
def test_from_a_file(form, opening, tmp_path):
    values, attrs = FORMS[form]
    survey()[["other"]].to_netcdf(path := tmp_path / "samples.nc")
    with netCDF4.Dataset(path, "a") as file:
        variable = file.createVariable("value", values.dtype, "point")
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[:] = values
    with xr.open_dataset(path, **opening) as data:
        assert_alike(krige(data), krige(holding(PLAIN)), 1e-6)
        twice = data.assign(value=data.value.expand_dims(step=2))
        assert_alike(krige(twice).isel(step=1), krige(holding(PLAIN)), 1e-6)


@pytest.mark.parametrize("dtype", ["f4", "i2"])
@pytest.mark.parametrize("chunks", [None, 16])
def test_entries_that_were_never_written(dtype, chunks, tmp_path):
    survey()[["other"]].to_netcdf(path := tmp_path / "samples.nc")
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable("value", dtype, "point")[np.flatnonzero(~GAPS)] = TENTHS[~GAPS]
    with xr.open_dataset(path, chunks=chunks) as data:
        assert_alike(krige(data, dtype="float64"), krige(holding(PLAIN * 10)), 1e-6)


@pytest.mark.parametrize("chunks", [None, 30])
def test_a_valid_range_that_arithmetic_outdated(chunks):
    kelvin = holding(PLAIN + 273.15, {"valid_range": [150, 350]})
    kelvin = kelvin.chunk(chunks) if chunks else kelvin
    with pytest.warns(xg.GeostatWarning, match="most of them, it is not applied"):
        result = krige(kelvin.assign(value=kelvin.value - 273.15))
    assert_alike(result, krige(holding(PLAIN)))


def test_a_valid_range_that_cuts_into_edited_values():
    with pytest.warns(xg.GeostatWarning, match="outside the valid range.* They are left out"):
        result = krige(holding(PLAIN, {"valid_min": 18.0}))
    assert_alike(result, krige(holding(np.where(PLAIN < 18, np.nan, PLAIN))))


def test_shifted_longitudes_outlive_their_valid_range():
    data = xg.points({"lon": [350, 5, -999], "lat": [0, 0, 0], "v": [1, 3, 9]}, crs=4326)
    target = xg.grid(bounds=(345, -5, 355, 5), resolution=10, crs=4326)
    data.x.attrs["valid_range"] = target.x.attrs["valid_range"] = [-180, 180]
    result = data.geo.krige(target=target, model=xg.Linear(1), diagnostics=True).compute()
    assert (result.estimate.item(), result.neighbor_count.item()) == (1, 2)


def test_the_raster_of_a_variogram_and_of_a_covariate():
    raster = methods.raster()
    coded = raster.fillna(255)
    for name in "value", "other":
        coded[name].attrs["valid_max"] = 100
    assert_alike(*(each.geo.variogram("value", drift="other") for each in (coded.chunk(5), raster)))
    options = {"drift": "other", "model": MODEL}
    assert_alike(
        *(survey().geo.krige("value", target=t, **options) for t in (coded.chunk(5), raster))
    )


def test_masked_chunks():
    masked = dask.array.from_array(np.ma.array(TENTHS.astype(int), mask=GAPS), chunks=16)
    assert_alike(krige(holding(masked)), krige(holding(PLAIN * 10)))
    series = holding(masked).value.expand_dims(step=2).to_dataset()
    assert_alike(krige(series).isel(step=0), krige(holding(PLAIN * 10)))


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize(
    "make",
    [
        lambda values: np.ma.array(values, mask=GAPS),
        lambda values: dask.array.from_array(np.ma.array(values, mask=GAPS), chunks=16),
        lambda values: pd.Series(values).convert_dtypes().mask(GAPS),
        lambda values: xr.DataArray(
            np.where(GAPS, -9, values), dims="point", attrs={"valid_min": 0}
        ),
    ],
    ids=["masked", "dask", "nullable", "attrs"],
)
def test_options(make):
    errors, flags = np.full(len(GAPS), 0.1), TENTHS < 170
    kept = survey().isel(point=~GAPS)
    assert_alike(krige(survey(), error_variance=make(errors)), krige(kept, error_variance=0.1))
    options = {"indicator": [5.0, 6.0]}
    result = krige(survey(), censored=make(flags), **options)
    assert_alike(result, krige(kept, censored=flags[~GAPS], **options))


def test_a_masked_mask():
    flags = np.ma.array(np.ones(cells().height.shape, bool), mask=cells().height.values > 50)
    assert (krige(survey(), mask=flags).estimate.isnull().values == flags.mask).all()


def test_classes_with_a_word_for_none():
    data = survey().assign(soil=("point", np.where(GAPS, "?", "peat"), {"missing_value": "?"}))
    data.soil[0] = "sand"
    result = data.geo.krige("soil", target=cells(), model=MODEL, indicator="categories")
    assert list(result.category.values) == ["peat", "sand"]


def test_packing_that_is_no_number():
    with pytest.raises(xg.DataError, match="scale_factor must be one number"):
        krige(holding(TENTHS, {"scale_factor": "unknown"}))


def test_a_transform_of_a_masked_array():
    transform, values = xg.BoxCox(0), np.ma.array([-9.0, 1], mask=[True, False])
    assert_allclose(
        [transform.forward(values), transform.inverse(values)], [[np.nan, 0], [np.nan, np.e]]
    )
