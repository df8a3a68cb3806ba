"""How a transform travels in attrs, and how a stale one is caught."""

import json
import math

import numpy as np
import pytest
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.support.comparisons import assert_same
from tests.support.processes import run_python

MODEL = xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=40)
QUICK = xg.Gibbs(draws=50)


def test_scores_changed_by_arithmetic_are_plain_values(scores, patch):
    changed = scores.value * 10 + 50
    with pytest.warns(xg.GeostatWarning, match="no longer the normal scores"):
        result = changed.geo.krige(target=patch, model=MODEL)
    assert_same(result, changed.drop_attrs(deep=False).geo.krige(target=patch, model=MODEL))
    with pytest.raises(xg.DataError, match="No transform is attached"):
        result.geo.back_transform()
    with pytest.warns(xg.GeostatWarning, match="no longer the normal scores"):
        assert changed.geo.variogram().geo.fit().total_sill > 50


def test_a_variogram_carries_the_transform(scores):
    for call in scores.geo.variogram, scores.geo.variogram_map, scores.geo.variogram_cloud:
        assert call().geo.transform == scores.geo.transform
    with pytest.raises(xg.DataError, match="A variogram has no back-transform"):
        scores.geo.variogram().geo.back_transform()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_round_trips_and_a_new_process(data, grid):
    scores = data.geo.nscore(ties=QUICK, model=MODEL, censored=data.value < 0.3, seed=0)
    result = scores.geo.krige(target=grid, block=True)
    expected = result.geo.back_transform().compute()
    scores.to_netcdf("scores.nc")
    result.to_netcdf("kriged.nc")
    result.to_zarr("kriged.zarr")
    assert xr.load_dataset("scores.nc").geo.convergence.identical(scores.geo.convergence)
    run_python("""if True:
        import xarray as xr, xgeostat
        xr.open_dataset("kriged.nc").geo.back_transform().to_netcdf("back.nc")
    """)
    for found in xr.load_dataset("back.nc"), xr.open_zarr("kriged.zarr").geo.back_transform():
        assert_same(found, expected, tolerance=0)
    corner = result.isel(x=3, y=slice(5)).rename(y="north").geo.back_transform()
    assert (corner.estimate.values == expected.estimate.values[:5, 3]).all()


def test_a_large_transform_survives_netcdf(random):
    values = xr.DataArray(random.random((170, 170)), {"y": np.arange(170), "x": np.arange(170)})
    values.rename("v").geo.nscore().to_netcdf("scores.nc")
    assert_allclose(xr.load_dataset("scores.nc").geo.back_transform().v, values, atol=1e-12)


def test_several_variables_each_have_their_own(data):
    data = data.assign(other=data.value**2 + 1)
    both = data.geo.nscore("value").geo.boxcox("other", lmbda=0)
    xr.testing.assert_allclose(both.geo.back_transform(), data)
    assert both.geo.back_transform("other").value.identical(both.value)
    with pytest.raises(xg.DataError, match="each have a transform"):
        _ = both.geo.transform


def test_stale_transforms_are_refused(data, scores, grid):
    fields = data.geo.nscore(ties=QUICK, model=MODEL, realizations=3, seed=0).value
    result = scores.geo.krige(target=grid, model=MODEL)
    for stale, message in [
        (fields.std("realization"), "'value' was reduced along 'realization'"),
        (fields.mean("realization"), "Back-transform first"),
        (fields.mean("point"), "reduced along 'point'"),
        (fields > 0, "true and false|No transform"),
        (fields.geo.back_transform(), "No transform is attached"),
        (result.geo.back_transform(), "No transform is attached"),
        (result.estimate, "cannot be back-transformed alone"),
        (result[["estimate"]], "cannot be back-transformed alone"),
        (result.variance, "No transform is attached"),
        (result.mean("x"), "reduced along 'x'"),
        (data, "No transform is attached"),
    ]:
        with pytest.raises(xg.DataError, match=message):
            stale.geo.back_transform()
    assert_allclose(fields.isel(realization=1).geo.back_transform(), data.value, atol=1e-9)
    with pytest.raises(xg.DataError, match="back-transformed already"):
        result.geo.back_transform().geo.back_transform(transform=scores.geo.transform)
    with pytest.raises(xg.OptionError, match="are for kriging results"):
        fields.geo.back_transform(thresholds=[1])
    with pytest.raises(xg.OptionError, match="between 0 and 1"):
        result.geo.back_transform(quantiles=[95])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 9}, "newer"),
        ({"holds": "tea"}, "damaged"),
        ({"within": "0"}, "damaged"),
        ({"transform": 1}, "damaged"),
    ],
)
def test_a_damaged_record_says_so(change, message, scores):
    text = json.dumps(json.loads(scores.value.xgeostat_transform) | change)
    with pytest.raises(xg.ModelError, match=message):
        scores.value.assign_attrs(xgeostat_transform=text).geo.back_transform()


def test_grouped_and_unlabelled_reductions_are_refused_but_selections_are_not(data, scores):
    bare = data.reset_coords(["x", "y"]).geo.nscore("value")
    for stale in (
        scores.value.groupby(xr.DataArray(np.arange(150) % 3, dims="point", name="zone")).std(),
        bare.value.std(),
    ):
        with pytest.raises(xg.DataError, match="reduced along 'point'"):
            stale.geo.back_transform()
    for one in scores.reset_coords(["x", "y"]).isel(point=3), scores.value[3].to_dataset():
        assert one.geo.back_transform().value == pytest.approx(data.value[3].item())
    assert_allclose(scores.rename(point="well").geo.back_transform().value, data.value)


def test_pieces_that_were_joined_give_a_warning(data, scores, patch):
    domains = xr.concat(
        [data.isel(point=p).geo.nscore() for p in np.split(np.arange(150), [70])], "point"
    )
    for call in domains.geo.back_transform, domains.geo.variogram:
        with pytest.warns(xg.GeostatWarning, match="53% of the scores .* joined from pieces"):
            call()
    result = scores.geo.krige(target=patch, model=MODEL)
    steps = xr.concat([result, result], "time")
    with pytest.warns(xg.GeostatWarning, match="gained the dim 'time'"):
        steps.geo.back_transform()
    assert_same(
        steps.geo.back_transform(transform=scores.geo.transform).isel(time=1),
        result.geo.back_transform(),
    )


def test_scores_that_were_only_rounded_keep_their_transform(scores, patch):
    packing = {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -9999}
    scores.to_netcdf("packed.nc", encoding={"value": packing})
    result = xr.load_dataset("packed.nc").geo.krige(target=patch, model=MODEL)
    assert result.geo.transform == scores.geo.transform


def test_kriged_scores_from_a_geotiff_are_refused(scores, grid):
    scores.geo.krige(target=grid, model=MODEL).geo.to_geotiff("scores.tif")
    with (
        rioxarray.open_rasterio("scores.tif") as bands,
        pytest.raises(xg.DataError, match="GeoTIFF"),
    ):
        bands.geo.back_transform(transform=scores.geo.transform)


def test_format_version_1_stays_readable():
    tails = [
        {"kind": "linear", "slope": 1.0, "rate": 0.0, "scale": 1.0},
        {"kind": "exponential", "slope": 2.0, "rate": 0.5, "scale": 1.0},
    ]
    transform = {"format": "xgeostat.transform", "version": 1, "kind": "anamorphosis"}
    transform |= {"bounds": [0.0, None], "tails": tails, "support_coefficient": 1.0}
    transform |= {"scores": [-1.0, 0.0, 1.0], "values": [1.0, 2.0, 4.0]}
    record = {"format": "xgeostat.transformed", "version": 1, "name": "lead", "holds": "values"}
    record |= {"attrs": {"units": "mg"}, "dims": ["point"], "coordinates": [], "within": 0.0}
    record |= {"listed": False, "censored": [], "limits": [], "checksum": "", "convergence": {}}
    attrs = {"xgeostat_transform": json.dumps(record | {"transform": transform})}
    back = xr.DataArray([-3, -1.5, 0.5, 3], dims="point", attrs=attrs).geo.back_transform()
    assert_allclose(back, [0, 0.5, 3, 4 * math.e])
    assert back.attrs == {"units": "mg"}
