"""Names that are misspelt, fits with nothing to find, realizations, and what is written."""

import pickle

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.robustness.methods import (
    ALL,
    ANNEALING,
    COUNT,
    CRS,
    DECLUSTERING,
    FITS,
    FITTED,
    GAUSSIAN,
    LIKELIHOODS,
    MAPS,
    SIMULATION,
    TRANSFORMS,
    VALIDATION,
    VARIOGRAMS,
    any_fit,
    assert_alike,
    cells,
    each,
    edited,
    log_fit,
    posterior,
    raster,
    survey,
)
from tests.support.models import MODEL


@each(ALL)
def test_a_misspelt_variable_gets_the_nearest_name(method):
    with pytest.raises(xg.DataError, match=f"Did you mean '{method.var}'"):
        method.plan(survey(), method.var[:-1] + "z")


@each(MAPS, VALIDATION, FITS, "variogram", "nscore_gibbs")
def test_a_misspelt_model_gets_the_nearest_name(method):
    options = {"drift": "linear"} if method.name == "variogram" else {}
    with pytest.raises(xg.OptionError, match="Did you mean 'exponential'"):
        method.plan(survey(), model="exponentail", **options)


@pytest.mark.parametrize(
    ("names", "option", "given", "meant"),
    [
        ([*MAPS.keys() - ANNEALING.keys(), *VALIDATION, *LIKELIHOODS], "neighbors", "al", "all"),
        (MAPS, "chunks", "atuo", "auto"),
        (["series", *GAUSSIAN, *VALIDATION, *VARIOGRAMS, *FITS], "drift", "linaer", "linear"),
        (["space_time", *GAUSSIAN, *VALIDATION, *VARIOGRAMS, *FITS], "drift", "hight", "height"),
        (["moving", "annealing", *VALIDATION, *VARIOGRAMS], "indicator", "category", "categories"),
        (["series", "turning_bands", "variogram", *VALIDATION], "scaling", "meen", "mean"),
        (VARIOGRAMS, "max_samples", "al", "all"),
        (["variogram"], "estimator", "cresie", "cressie"),
        (["variogram"], "pair_weights", "optimum", "optimal"),
        (["fit_likelihood"], "method", "rmel", "reml"),
        (LIKELIHOODS, "family", "poison", "poisson"),
        (["fit_likelihood", "fit_bayes"], "transform", "boxcoz", "boxcox"),
        (FITS, "fixed", {"nuget": 0}, "nugget"),
        (VALIDATION, "folds", "rok", "rock"),
        (DECLUSTERING, "method", "polygon", "polygons"),
        (["nscore"], "ties", "gibs", "gibbs"),
        (["nscore"], "tails", "liner", "linear"),
        (["nscore", "nscore_gibbs"], "weights", "hight", "height"),
        (["cholesky"], "method", "choleski", "cholesky"),
    ],
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_a_misspelt_option_gets_the_nearest_value(names, option, given, meant):
    messages = {}
    for name in names:
        with pytest.raises(xg.GeostatError) as caught:
            ALL[name].plan(survey(), **{option: given})
        messages[name] = str(caught.value)
    assert not {k: v for k, v in messages.items() if f"Did you mean '{meant}'" not in v}


@pytest.mark.quick_cases("moving-*", "annealing-*", "truncated_gaussian-*", "nscore_gibbs-*")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("fit", {}),
        ("fit", {"model": "auto"}),
        ("fit_likelihood", {}),
        ("fit_likelihood", {"neighbors": 10}),
        ("fit_counts", {"fixed": None}),
        ("nscore_gibbs", {"model": None}),
        # Noise is what a good regression leaves.
        *((n, {"model": None}) for n in [*MAPS, *VALIDATION] if n not in [*FITTED, "regression"]),
    ],
)
@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
def test_independent_noise_is_warned_of(name, options):
    random = np.random.default_rng(2)
    noise = 5 + random.standard_normal((2, 100))
    columns = {"value": noise[0], "other": noise[1], "rock": noise[0] > 5}
    data = survey(100)
    for column, values in (columns | {"events": random.poisson(np.exp(noise[0] - 2))}).items():
        data = edited(data, column, slice(None), values)
    with pytest.warns(xg.GeostatWarning, match="no spatial structure"):
        ALL[name].plan(data, **options)


@pytest.mark.parametrize(
    "call",
    [
        *(lambda data, own=own: own(data, max_lag=0.5) for own in VARIOGRAMS.values()),
        lambda data: data.geo.variogram("value", max_lag=0.5, directions=[0, 90]),
        lambda data: data.geo.variogram("value", max_lag=0.5, estimator="trimmed"),
        lambda data: data.geo.variogram("value", max_lag=0.5, pair_weights="optimal"),
        lambda data: data.geo.variogram("value", max_lag=0.5, indicator=[5, 6]),
        lambda data: data.geo.variogram(["value", "other"], max_lag=0.5),
        lambda data: data.value.expand_dims(time=3).geo.variogram(max_lag=0.5),
        lambda data: data.geo.nscore("value", ties=xg.Gibbs(max_lag=0.5)),
        lambda data: ALL["truncated_gaussian"](
            data, model=None, method=xg.TruncatedGaussian(max_lag=0.5)
        ),
        lambda data: ALL["annealing"](data, method=xg.Annealing(max_lag=0.5)),
    ],
    ids=[
        *VARIOGRAMS,
        *("directions", "trimmed", "weighted", "indicator", "cross", "series"),
        *("gibbs", "truncated_gaussian", "annealing"),
    ],
)
def test_a_max_lag_below_the_spacing_quotes_it(call):
    with pytest.raises(xg.GeostatError, match=r"(spacing is|one cell of the map,) 5\b"):
        call(raster())


@any_fit
@each(FITS)
def test_a_nugget_that_is_fixed_at_0_is_exactly_0(method):
    if method.name == "fit_bayes":
        options = {"draws": 10, "warmup": 10, "chains": 1, "seed": 1, "fixed": {"nugget": 0}}
        with pytest.warns(xg.GeostatWarning, match="The chains"):
            assert survey().geo.fit_bayes("value", **options).model.nugget == 0
    else:
        assert method(survey(), fixed={"nugget": 0}).nugget == 0


@each(SIMULATION)
@pytest.mark.parametrize("steps", [{}, {"time": [0, 1]}], ids=["one step", "series"])
def test_more_realizations_leave_the_first_ones(method, steps):
    data = survey()
    data[method.var] = data[method.var].expand_dims(steps)
    one, two, five = (method(data, realizations=count) for count in (1, 2, 5))
    assert (one.estimate.dims[0], one.sizes["realization"]) == ("realization", 1)
    assert_alike(five.isel(realization=[0]), one)
    assert_alike(five.isel(realization=[0, 1]), two)
    assert (five.estimate[0] != five.estimate[1]).any()


@pytest.mark.filterwarnings("ignore:The (chains|Gibbs sampler)")
@pytest.mark.parametrize("source", ["fit", "posterior", "gibbs", "redrawn"])
def test_more_draws_from_a_law_leave_the_first_ones(source):
    data = survey().assign(value=lambda data: data.value.clip(4.5))

    def draw(count):
        options = {"realizations": count, "seed": 1}
        gibbs = {"ties": xg.Gibbs(draws=16), "model": MODEL}
        if source == "gibbs":
            return data.geo.nscore("value", **gibbs | options).value
        if source == "redrawn":
            return data.geo.nscore("value", seed=1, **gibbs).value.geo.simulate(
                target=cells(), **options
            )
        model = log_fit() if source == "fit" else posterior()
        return data.geo.simulate("value", target=cells(), model=model, **options)

    one, two, five = (draw(count).compute() for count in (1, 2, 5))
    assert one.sizes["realization"] == 1
    assert_allclose(five[:1], one)
    assert_allclose(five[:2], two)
    assert (five[0] != five[1]).any()


@each(GAUSSIAN, ANNEALING)
@pytest.mark.parametrize("verb", [xg.nscore, xg.boxcox])
def test_a_spread_of_realizations_and_a_second_back_transform_are_refused(method, verb):
    scores = verb(survey(), "value")
    model = xg.Spherical(float(scores.value.var()), range=30)
    fields = method(scores, model=model).estimate
    with pytest.raises(xg.DataError, match="reduced along"):
        fields.std("realization").geo.back_transform()
    with pytest.raises(xg.DataError, match="No transform is attached"):
        fields.geo.back_transform().geo.back_transform()


@each("moving", "block", "cokriging", "series", "space_time", "cross_validate")
def test_a_kriged_logarithm_comes_back_once_as_a_lognormal(method):
    logs = survey().geo.boxcox("value", lmbda=0)
    kriged = method(logs)
    back = kriged.geo.back_transform()
    within = 0 if method.name != "block" else 2 * np.log(back["median"]) - 2 * kriged.estimate
    assert np.all(within >= 0)
    mean = np.exp(kriged.estimate + (kriged.variance + within) / 2)
    assert_allclose(back.estimate, mean, rtol=1e-5)
    assert_allclose(back.variance, mean**2 * np.expm1(kriged.variance), rtol=1e-4, atol=1e-9)
    with pytest.raises(xg.DataError, match="No transform is attached"):
        back.geo.back_transform()


@each(TRANSFORMS, but=["back_transform"])
def test_far_scores_and_values_beyond_the_data_are_finite_and_monotone(method):
    scores = method.usual()
    transform = scores.geo.transform
    values = transform.inverse(np.linspace(-6, 6, 49))
    beyond = transform.forward(np.geomspace(0.01, 1000, 49))
    for found in values, beyond:
        assert np.isfinite(found).all()
        assert (np.diff(found) >= 0).all()
    assert beyond[0] < scores.value.min() < scores.value.max() < beyond[-1]
    with pytest.raises(xg.DataError, match="No transform is attached"):
        scores.geo.back_transform().geo.back_transform()


@pytest.mark.quick_cases("moving", "categories", "cholesky")
@each(MAPS)
def test_a_packed_template_with_rising_y_is_written_unpacked_and_north_up(method):
    template = cells().sortby("y")
    template.height.encoding.update(dtype="int16", scale_factor=0.37, add_offset=3, _FillValue=-1)
    template.to_netcdf("template.nc")
    result = method.plan(survey(), target=xr.load_dataset("template.nc", decode_coords="all"))
    result.geo.to_netcdf("out.nc")
    result.geo.to_geotiff("out.tif")
    result = result.compute()
    assert_alike(xr.load_dataset("out.nc", decode_coords="all"), result, 0)
    first = result["estimate" if "estimate" in result else "probability"]
    with rasterio.open("out.tif") as file:
        assert (file.crs, file.transform.to_gdal()) == (CRS, (2.5, 5, 0, 87.5, 0, -5))
        assert_allclose(file.read(1), first.values.reshape(-1, 17, 16)[0, ::-1])


@each(TRANSFORMS, DECLUSTERING, VALIDATION)
def test_results_on_a_packed_raster_are_not_packed(method):
    packed = raster()
    packed.value.encoding.update(dtype="int16", scale_factor=0.5, _FillValue=-1)
    packed.to_netcdf("packed.nc")
    result = method(xr.load_dataset("packed.nc", decode_coords="all"))
    result.to_netcdf("out.nc")
    assert_alike(xr.load_dataset("out.nc", decode_coords="all"), method(raster()))


@each(MAPS)
def test_a_geotiff_takes_one_row_and_refuses_uneven_ones(method):
    data = survey().isel(point=slice(COUNT // 2))
    method.plan(data, target=cells((2.5, 37.5, 82.5, 42.5))).geo.to_geotiff("row.tif")
    with rasterio.open("row.tif") as file:
        assert tuple(file.bounds) == (2.5, 37.5, 82.5, 42.5)
    with pytest.raises(xg.DataError, match="'y' is unevenly spaced"):
        method.plan(data).isel(y=[0, 1, 3]).geo.to_geotiff("uneven.tif")


@each(MAPS, but=FITTED)
def test_a_lazy_map_and_its_model_survive_pickle_and_netcdf(method):
    lazy = method.plan(survey())
    assert_alike(pickle.loads(pickle.dumps(lazy)).compute(), method.usual(), 0)
    lazy.to_netcdf("out.nc")
    stored = xr.load_dataset("out.nc")
    model = (stored.estimate if method.name in SIMULATION else stored).geo.model
    if method.name == "space_time":
        assert model == xg.Metric(MODEL, time_range=2)
    else:
        assert_alike(method(survey(), model=model), method.usual())
