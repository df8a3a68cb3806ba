"""How a transform travels, and what comes back from it."""

import json
import math

import numpy as np
import pytest
import rioxarray
import scipy
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm

import xgeostat as xg
from tests import dense
from tests.plain import assert_same
from tests.test_margins import TRANSFORMS, lognormal
from tests.test_package import run

MODEL = xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=40)
QUICK = xg.Gibbs(draws=50)


@pytest.fixture
def data(obs):
    return obs.assign(value=np.exp(obs.value).assign_attrs(units="mg/l", long_name="lead"))


@pytest.fixture
def scores(data):
    return data.geo.nscore()


def kriged(transform, means, variances, **options):
    """Return a kriging result that holds these means and variances."""
    one = xg.points({"x": [0.0], "v": [3.0]})
    apply = one.geo.boxcox if isinstance(transform, xg.BoxCox) else one.geo.nscore
    target = xg.points({"x": np.linspace(0, 1, len(means))})
    result = apply(transform=transform).geo.krige(target=target, **{"model": MODEL} | options)
    return result.copy(data={"estimate": means, "variance": variances})


def integrate(function, mean, variance):
    points = np.linspace(-12, 12, 600_001)
    values, weights = function(mean + math.sqrt(variance) * points), np.exp(-(points**2) / 2)
    first = np.average(values, weights=weights)
    return first, np.average((values - first) ** 2, weights=weights)


@pytest.mark.parametrize("transform", [xg.BoxCox(0), lognormal(1)], ids=repr)
def test_a_kriged_logarithm(transform):
    one = xg.points({"x": [0.0], "v": [3.0]})
    logs = (one.geo.boxcox if isinstance(transform, xg.BoxCox) else one.geo.nscore)(
        transform=transform
    )
    far = logs.geo.krige(
        target=xg.points({"x": [45.0]}), model=MODEL, mean=0, neighbors=xg.Neighborhood(radius=99)
    )
    back = far.geo.back_transform(quantiles=[0.05, 0.9], thresholds=[-1, 0, 2]).isel(point=0)
    found = [back.estimate, back["median"], back.variance]
    assert_allclose(found, [1.6487, 1, 4.6708], atol=5e-5)
    assert_allclose(back.quantiles, np.exp(norm.ppf([0.05, 0.9])), rtol=1e-6)
    assert_allclose(back.exceedance, [1, 1, norm.sf(math.log(2))], rtol=1e-6)


@pytest.mark.parametrize("transform", TRANSFORMS, ids=repr)
def test_moments_match_a_plain_sum(transform, random):
    means = np.r_[random.uniform(-3, 3, 8), -0.9, 1.9, 1.9]
    variances = np.r_[random.uniform(0.05, 2, 8), 1e-3, 1e-6, 1e-12]
    back = kriged(transform, means, variances).geo.back_transform()
    expected = np.transpose(
        [integrate(transform.inverse, *at) for at in zip(means, variances, strict=True)]
    )
    assert_allclose(back.estimate, expected[0], rtol=1e-6, atol=1e-7)
    assert_allclose(
        back.variance, expected[1], rtol=1e-5, atol=1e-7 * (variances > 0.01).min() + 1e-16
    )
    assert_allclose(back["median"], transform.inverse(means))


def test_quantiles_and_exceedance_agree_with_draws(random):
    transform = xg.Anamorphosis([-2, -0.3, 0.2, 0.6, 2], [0, 0, 1, 1, 9], bounds=(0, None))
    means, variances = np.array([-0.5, 0.4, 0.4, np.nan]), np.array([0.8, 0.3, 0, np.nan])
    thresholds, levels = [-1, 0, 0.5, 1, 4, 12], [0.1, 0.5, 0.8]
    back = kriged(transform, means, variances).geo.back_transform(
        quantiles=levels, thresholds=thresholds
    )
    draws = transform.inverse(means[:3] + np.sqrt(variances[:3]) * random.normal(size=(10**6, 1)))
    assert_allclose(
        back.exceedance[:, :3], [(draws > t).mean(axis=0) for t in thresholds], atol=2e-3
    )
    assert_allclose(back.quantiles[:, :3], np.quantile(draws, levels, axis=0), atol=0.02)
    assert all(variable[..., 3].isnull().all() for variable in back.values())


def test_samples_come_back_exactly(data, scores):
    back = scores.geo.krige(target=data, model=MODEL).geo.back_transform(thresholds=[1])
    assert_allclose(back.estimate, data.value, atol=1e-9)
    assert (back.variance == 0).all()
    assert (back.exceedance[0] == (data.value > 1)).all()


def test_it_is_lazy_labelled_and_the_same_in_any_chunks(scores, grid, no_compute):
    options = {"quantiles": [0.1, 0.9], "thresholds": 2}
    with no_compute():
        result = scores.geo.krige(target=grid, model=MODEL, chunks=9, diagnostics=True)
        back = result.geo.back_transform(**options)
    assert back.quantiles.dims == ("quantile", "y", "x")
    assert back.exceedance.chunks[1:] == result.estimate.chunks
    assert back.compute().identical(result.compute().geo.back_transform(**options))
    assert (back.estimate.units, back.variance.units) == ("mg/l", "(mg/l)^2")
    assert (back["median"].long_name, back.threshold.units) == ("median of lead", "mg/l")
    assert back.geo.model == back.estimate.geo.model == MODEL
    assert back.status.identical(result.status)
    (back.exceedance * 100).to_netcdf("risk.nc")
    assert xr.open_dataset("risk.nc", decode_coords="all").rio.crs == 32631
    single = scores.geo.krige(target=grid, model=MODEL, dtype="float32").geo.back_transform()
    assert {variable.dtype for variable in single.values()} == {np.dtype("float32")}


def test_scores_are_kriged_about_zero_unless_told_otherwise(scores, patch):
    plain = scores.assign(value=scores.value.drop_attrs(deep=False))
    for given, meant in [
        ({}, {"mean": 0}),
        ({"mean": 0.5}, {"mean": 0.5}),
        ({"drift": "constant"}, {}),
        ({"drift": "linear"}, {"drift": "linear"}),
        ({"model": xg.Linear(slope=0.1)}, {"model": xg.Linear(slope=0.1)}),
    ]:
        found = scores.geo.krige(target=patch, **{"model": MODEL} | given)
        assert_same(found, plain.geo.krige(target=patch, **{"model": MODEL} | meant))
        assert found.geo.transform == scores.geo.transform


@pytest.mark.parametrize("model", [None, "spherical", "exponential+gaussian", "shapiro_botha"])
@pytest.mark.filterwarnings("ignore:The fit ended on a bound")
def test_fits_to_scores_have_a_total_sill_of_one(model, scores, patch):
    fits = [
        scores.geo.krige(target=patch, model=model).geo.model,
        scores.geo.cross_validate(model=model, mean=0).geo.model,
        scores.geo.variogram().geo.fit(model or "auto"),
        scores.geo.variogram(model=model or "auto").geo.model,
    ]
    assert_allclose([fit.total_sill for fit in fits], 1, rtol=1e-12)
    free = [
        scores.geo.krige(target=patch, model=model, drift="constant").geo.model,
        scores.geo.variogram(drift="linear").geo.fit(model or "auto"),
        scores.geo.variogram().geo.fit(model or "auto", total_sill="free"),
    ]
    assert all(abs(fit.total_sill - 1) > 1e-3 for fit in free)


def test_a_given_total_sill_is_the_constrained_least_squares_fit(log_zinc):
    empirical = log_zinc.geo.variogram()
    found = empirical.geo.fit("spherical", total_sill=0.55, weights="pairs")

    def misfit(parameters):
        nugget, reach = parameters
        model = xg.Nugget(nugget) + xg.Spherical(sill=0.55 - nugget, range=reach)
        return (empirical.pairs**0.5 * (model(empirical.distance) - empirical.semivariance)).values

    best = scipy.optimize.least_squares(
        misfit, [0.1, 700], bounds=([0, 1], [0.5, 3000]), xtol=1e-14, ftol=1e-14
    ).x
    assert_allclose([found.nugget, found.structures[1].range], best, rtol=1e-4)
    held = empirical.geo.fit("spherical", total_sill=0.55, fixed={"nugget": 0.1})
    assert (held.nugget, held.structures[1].sill) == (0.1, pytest.approx(0.45))
    with pytest.raises(xg.OptionError, match="cannot sum to"):
        empirical.geo.fit("spherical", total_sill=0.55, fixed={"nugget": 0.6})
    with pytest.raises(xg.OptionError, match="needs a model with a sill"):
        empirical.geo.fit("power", total_sill=1)


def test_the_inferred_model_is_used_only_for_its_own_scores(data, patch, random):
    scores = data.geo.nscore(ties=QUICK, model=MODEL, seed=0)
    scores.to_netcdf("scores.nc")
    for same in (
        scores.value,
        scores.isel(point=random.permutation(150)),
        xr.load_dataset("scores.nc"),
    ):
        assert same.geo.krige(target=patch).geo.model == MODEL
    assert scores.geo.cross_validate(drift="linear").geo.model == MODEL
    for other in scores.isel(point=slice(140)), scores.assign_coords(x=scores.x * 1.5):
        result = other.geo.krige(target=patch)
        assert result.geo.model != MODEL
        assert result.geo.transform == scores.geo.transform
    probabilities = scores.geo.krige(target=patch, indicator=[0])
    assert probabilities.geo.model != MODEL
    with pytest.raises(xg.DataError, match="No transform is attached"):
        probabilities.geo.back_transform()
    with pytest.raises(xg.ModelError, match="No model is attached"):
        _ = scores.geo.back_transform().geo.model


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


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_round_trips_and_a_new_process(data, grid):
    scores = data.geo.nscore(ties=QUICK, model=MODEL, censored=data.value < 0.3, seed=0)
    result = scores.geo.krige(target=grid, block=True)
    expected = result.geo.back_transform().compute()
    scores.to_netcdf("scores.nc")
    result.to_netcdf("kriged.nc")
    result.to_zarr("kriged.zarr")
    assert xr.load_dataset("scores.nc").geo.convergence.identical(scores.geo.convergence)
    run("""if True:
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


def test_a_transform_may_be_given_for_plain_scores(scores):
    plain = xr.DataArray([-6.0, 0, 6], dims="case")
    found = plain.geo.back_transform(transform=scores.geo.transform)
    assert (found == scores.geo.transform.inverse(plain)).all()


def test_cross_validation_comes_back_in_the_datas_units(data, scores):
    check = scores.geo.cross_validate(model=MODEL).geo.back_transform(quantiles=[0.05, 0.95])
    assert_allclose(check.observed, data.value, atol=1e-9)
    assert_allclose(check.residual, data.value - check.estimate, atol=1e-9)
    assert_allclose(check.z_score, check.residual / check.variance**0.5)
    assert check.rmse == pytest.approx(float((check.residual**2).mean() ** 0.5))
    assert check.residual.units == "mg/l"


@pytest.mark.parametrize("transform", [xg.BoxCox(0), lognormal(1)], ids=repr)
def test_lognormal_blocks_follow_the_closed_form(transform):
    means, variances = np.array([-1, 0.3, 2]), np.array([0.5, 0.05, 0])
    result = kriged(transform, means, variances, block=20)
    back = result.geo.back_transform(quantiles=0.9, thresholds=2)
    points = dense.subcells([20])
    centre = means + (1 - dense.covariance(MODEL, points, points, nugget=False).mean()) / 2
    assert_allclose(back.estimate, np.exp(centre + variances / 2), rtol=1e-5)
    assert_allclose(back.variance, back.estimate**2 * np.expm1(variances), rtol=1e-5)
    assert_allclose(back["median"], np.exp(centre), rtol=1e-5)
    assert_allclose(back.quantiles[0], np.exp(centre + norm.ppf(0.9) * variances**0.5), rtol=1e-5)
    expected = norm.sf(math.log(2), centre, variances**0.5 + 1e-99)
    assert_allclose(back.exceedance[0], expected, rtol=1e-4)


def test_blocks_agree_with_conditional_simulation_where_the_point_transform_does_not(data, random):
    scores, model = (data.value - 1).clip(0).geo.nscore(ties="local", seed=0), MODEL
    target = xg.points({"x": [20.0, 50, 120], "y": [30.0, 55, 60]})
    result = scores.geo.krige(target=target, model=model, block=10, neighbors="all")
    back, places = result.geo.back_transform(thresholds=1), np.c_[scores.x, scores.y]
    transform, among = scores.geo.transform, dense.covariance(model, places, places)
    for index, centre in enumerate(np.c_[target.x, target.y]):
        points = centre + dense.subcells([10, 10], 16)
        towards = dense.covariance(model, places, points)
        weights = np.linalg.solve(among, towards).T
        rest = dense.covariance(model, points, points) - weights @ towards
        draws = random.multivariate_normal(weights @ scores.values, rest, 20_000)
        blocks, found = transform.inverse(draws).mean(axis=1), back.isel(point=index)
        assert found.estimate == pytest.approx(blocks.mean(), rel=0.06, abs=0.02)
        assert found.variance**0.5 == pytest.approx(blocks.std(), rel=0.1, abs=0.02)
        assert found.exceedance == pytest.approx((blocks > 1).mean(), abs=0.03)
    naive = integrate(transform.inverse, float(result.estimate[2]), float(result.variance[2]))[0]
    assert naive < 0.9 * blocks.mean()


def test_blocks_of_several_sizes_are_refused(scores):
    import geopandas

    uneven = xr.Dataset(coords={"x": [10.0, 20, 50], "y": [10.0, 20]})
    polygons = geopandas.GeoDataFrame(geometry=[shapely.box(10, 10, 14, 14)], crs=32631)
    for target in uneven, polygons:
        with pytest.raises(xg.DataError, match="blocks differ in size"):
            scores.geo.krige(target=target, model=MODEL, block=True).geo.back_transform()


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


@pytest.mark.parametrize(
    "options", [{"model": xg.Spherical(sill=1e5, range=30)}, {"mean": 470}, {"indicator": [0, 500]}]
)
def test_options_in_the_datas_units_give_a_warning(options, data, scores, patch):
    for own in scores, data.geo.boxcox(lmbda=0):
        with pytest.warns(xg.GeostatWarning, match=f"{min(options)}= is far too large or small"):
            own.geo.krige(target=patch, **{"model": MODEL} | options)


def test_a_spike_that_was_left_whole_gives_a_warning(data, patch):
    dry = data.value.clip(float(data.value.quantile(0.8)))
    with pytest.warns(xg.GeostatWarning, match="80% of the samples .* share one normal score"):
        dry.geo.nscore().geo.krige(target=patch, model=MODEL)


def test_a_sample_on_a_threshold_does_not_exceed_it_in_float32(data):
    counts, thresholds = data.value.round(), np.arange(6.0)
    scores = counts.geo.nscore(ties="local", seed=1)
    result = scores.geo.krige(target=data, model=MODEL, dtype="float32")
    found = result.geo.back_transform(thresholds=thresholds).exceedance
    assert (found == (counts.values > thresholds[:, None])).all()


def test_kriged_scores_from_a_geotiff_are_refused(scores, grid):
    scores.geo.krige(target=grid, model=MODEL).geo.to_geotiff("scores.tif")
    with (
        rioxarray.open_rasterio("scores.tif") as bands,
        pytest.raises(xg.DataError, match="GeoTIFF"),
    ):
        bands.geo.back_transform(transform=scores.geo.transform)


@pytest.mark.parametrize("family", ["shapiro_botha", "flexible"])
def test_a_black_box_reaches_its_total_sill_and_still_fits(family):
    profile = np.arange(1.0, 16)
    truth = xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=40)
    columns = {"semivariance": truth(profile), "distance": profile, "pairs": 0 * profile + 100}
    empirical = xr.Dataset({name: ("lag", values) for name, values in columns.items()})
    found = empirical.geo.fit(family, total_sill=1, fixed={"nugget": 0.1})
    assert (found.nugget, found.total_sill) == (0.1, pytest.approx(1))
    assert_allclose(found(profile[3:]), truth(profile[3:]), rtol=0.12)


def test_moments_of_a_root():
    back = kriged(xg.BoxCox(2), np.array([-0.5]), np.array([0.25])).geo.back_transform()
    # The value is the square root of the positive part of a standard Gaussian.
    mean = 2**0.25 * math.gamma(0.75) / math.sqrt(math.pi) / 2
    assert back.estimate.item() == pytest.approx(mean, rel=1e-6)
    assert back.variance.item() == pytest.approx(norm.pdf(0) - mean**2, rel=1e-5)
    assert xg.BoxCox(2.92).inverse(xg.BoxCox(2.92).forward(0)) == 0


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
