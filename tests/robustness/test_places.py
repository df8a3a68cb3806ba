"""Samples that coincide, axes in any direction, far origins, other units and the sphere."""

import numpy as np
import pyproj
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
    SIMULATION,
    TILTED,
    TRANSFORMS,
    VALIDATION,
    VARIOGRAMS,
    any_fit,
    assert_alike,
    cells,
    each,
    edited,
    elevation,
    raster,
    survey,
)
from tests.support.models import MODEL

#: Those whose estimate is a weighted sum of the values at a point.
LINEAR = [name for name in KRIGING if name not in ("block", "indicator", "categories")]


def with_twin(apart=0.0):
    """Return the survey with two samples in place of the first, 1 below and 1 above it."""
    data = survey().isel(point=[*range(COUNT), 0])
    data.value.values[[0, -1]] += [-1, 1]
    data.other.values[-1] = np.nan
    return edited(data, "x", -1, data.x[0] + apart)


def at_samples(result, data):
    return result.sel(x=data.x.reset_coords(drop=True), y=data.y.reset_coords(drop=True))


@each(LINEAR, "block", GAUSSIAN, ANNEALING, LIKELIHOODS, but=["fit_counts"])
def test_two_values_at_one_location_are_averaged_with_one_warning(method):
    with pytest.warns(xg.GeostatWarning, match=r"[24] samples .*share [12] location") as caught:
        result = method(with_twin())
    assert len(caught) == 1
    assert_alike(result, method.usual(), 1e-6)


def test_indicators_at_one_location_are_averaged():
    data = edited(with_twin(), "value", [0, -1], [1, 9])
    with pytest.warns(xg.GeostatWarning, match=r"2 samples .*share 1 location") as caught:
        result = ALL["indicator"](data)
    assert len(caught) == 1
    assert_allclose(at_samples(result.probability, data.isel(point=0)), 0.5)


@each(CATEGORICAL, "categories")
def test_categories_that_disagree_at_one_location_are_warned_of_once(method):
    data = edited(survey().isel(point=[*range(COUNT), 0, 0]), "rock", [0, -2, -1], [1, 3, 3])
    with pytest.warns(xg.GeostatWarning, match="location") as caught:
        result = at_samples(method(data), data.isel(point=0))
    assert len(caught) == 1
    assert (result["estimate" if method.name in CATEGORICAL else "most_likely"] == 3).all()


@each(LINEAR, "block", but=FITTED)
def test_two_values_with_errors_count_as_two(method):
    apart, merged = with_twin(), survey()
    apart["noise"], merged["noise"] = 0.4 + 0 * apart.x, 0.4 + 0 * merged.x
    merged.noise[0] = 0.2
    assert_alike(*(method(data, error_variance="noise") for data in (apart, merged)))


@each(VARIOGRAMS, but=["variogram"])
def test_two_values_at_one_location_are_a_pair_at_lag_0(method):
    if method.name == "variogram_map":
        pair = method(with_twin(), resolution=0.5, max_lag=9).sel(lag_x=0, lag_y=0)
    else:
        cloud = method(with_twin())
        pair = cloud.isel(pair=cloud.distance.values == 0)
    assert pair.semivariance.item() == pytest.approx(2)


@each(DECLUSTERING)
@pytest.mark.parametrize("apart", [0, 1e-12])
def test_twins_share_their_weight(method, apart):
    options = {"size": 0.5} if method.name == "decluster_cells" else {}
    weights, single = (method(own, **options).weight.values for own in (with_twin(apart), survey()))
    assert weights[0] + weights[-1] == pytest.approx(single[0], rel=0.02)
    assert min(weights) > 0


@each(TRANSFORMS, but=["back_transform"])
@pytest.mark.parametrize("apart", [0, 1e-12])
def test_twins_keep_their_own_scores(method, apart):
    data = with_twin(apart)
    assert_allclose(method(data).geo.back_transform().value, data.value)


def test_counts_at_one_location_stay_apart_and_share_a_latent_value():
    whole = survey().assign(trials=lambda data: 0 * data.x + 400)
    halves = whole.isel(point=np.tile(np.arange(COUNT), 2))
    first = whole.events.values // 3
    halves = edited(halves, "events", slice(None), np.r_[first, whole.events.values - first])
    halves["trials"] = halves.trials / 2
    for family, size in ("binomial", "trials"), ("poisson", "exposure"):
        maps = []
        for data in whole, halves:
            fit = data.geo.fit_likelihood("events", family=family, **{size: "trials"})
            maps.append(data.geo.krige("events", target=cells(), model=fit))
        assert_alike(*maps, tolerance=2e-3)


@pytest.mark.filterwarnings("ignore:.*(regularised|share a cell)")
@each(MAPS, VALIDATION, but=[*FITTED, "categories", "universal", "external"])
def test_points_a_hair_apart_give_a_sensible_map_without_a_nugget(method):
    data = edited(with_twin(1e-12), "rock", [0, -1], [1, 3])
    estimate = method(data, model=xg.Exponential(range=40)).estimate
    values = data[method.var].values
    margin = np.ptp(values) * (1 if method.name in GAUSSIAN else 0.1)
    assert ((estimate > values.min() - margin) & (estimate < values.max() + margin)).all()


@any_fit
@each(LIKELIHOODS, "fit")
def test_points_a_hair_apart_can_be_fitted(method):
    found = method(with_twin(1e-12))
    assert (found.nugget >= 0).all()
    assert 0.2 < (found.nugget + found.sill).median() < 10
    assert 5 < found.range.median() < 1000
    assert found.sill.median() > 0.2


@each(LINEAR, "block", "indicator", GAUSSIAN, VALIDATION, but=[*FITTED, "universal", "external"])
def test_a_gaussian_model_without_a_nugget_gives_no_wild_values(method, random):
    noise = 5 + random.standard_normal((2, 30))
    table = {"x": 40 + 0.01 * np.arange(30), "y": np.full(30, 40), "value": noise[0]}
    data = xg.points(table | {"other": noise[1]}, crs=CRS)
    options = {"target": cells((30, 30, 50, 50), 1.25)} if method.name in MAPS else {}
    with pytest.warns(xg.GeostatWarning, match=r"regularised .* sill"):
        result = method(data, model=xg.Gaussian(range=10), **options)
    margin = 1.2 * np.ptp(noise) + 4 * (method.name in GAUSSIAN)
    assert (abs(result.estimate - 5) < margin).all()
    assert (result.get("variance", xr.DataArray(0)) >= 0).all()


@each(MAPS, but=["block", "indicator", "categories"])
def test_a_target_on_a_sample_gets_the_datum_and_a_variance_of_0(method):
    data = survey()
    result = method(data)
    on_samples = at_samples(result, data.isel(point=slice(5)))
    assert abs(on_samples.estimate - data[method.var][:5]).values.max() < 1e-12
    if method.name in KRIGING:
        assert (on_samples.variance == 0).all()
        assert (result.variance >= 0).all()


@each("indicator", "categories")
def test_a_target_on_a_sample_is_certain_of_its_class(method):
    data = survey()
    found = method(data, target=data).probability
    if method.name == "indicator":
        assert (found == (data.value <= found.threshold)).all()
    else:
        assert (found == (data.rock == found.category)).all()


@each(KRIGING, GAUSSIAN, but=["sequential_gaussian"])
def test_no_sample_within_the_radius_gives_nan(method):
    data = survey()
    near = xg.Neighborhood(radius=4.1, isotropic=True)
    result = method(
        data, neighbors=near, **{"drift": None} if method.name in ("universal", "external") else {}
    )
    distance = np.hypot(result.y - data.y, result.x - data.x).min("point")
    for name in result:
        assert (result[name].isnull() == (distance > 4.1)).all(), name


def test_a_sample_with_none_within_the_radius_is_not_validated():
    data = survey()
    with pytest.warns(xg.GeostatWarning, match="be kriged"):
        result = ALL["cross_validate"](data, neighbors=xg.Neighborhood(radius=6.5))
    x, y = data.x.values, data.y.values
    nearest = np.sort(np.hypot(x - x[:, None], y - y[:, None]))[:, 1]
    assert (result.residual.isnull() == (nearest > 6.5)).all()


def on_a_line():
    """Return samples along y = 40, whose covariate is that of the cells there."""
    data = survey().isel(point=slice(16))
    return data.assign_coords(x=("point", 5.0 * np.arange(1, 17)), y=0 * data.y + 40)


@each("global", "block", "indicator", "series", GAUSSIAN)
@pytest.mark.parametrize("drift", ["linear", "north"])
def test_a_drift_that_the_samples_do_not_span_gives_nan(method, drift):
    data, target = (own.assign(north=own.y + 0 * own.x) for own in (on_a_line(), cells()))
    options = {"diagnostics": True} if method.name in KRIGING else {}
    result = method(data, target=target, drift=drift, **options)
    assert (result.estimate.notnull() == (result.y == 40)).all()
    if options:
        assert (result.status == 5 * (result.y != 40)).all()


@each("moving", "block", "indicator", "series", GAUSSIAN)
def test_two_neighbors_do_not_determine_a_linear_drift(method):
    target = cells().assign_coords(x=cells().x + np.pi / 10, y=cells().y + np.e / 10)
    with pytest.warns(xg.GeostatWarning, match="drift"):
        result = method(survey(), target=target, drift="linear", neighbors=2)
    assert result.estimate.isnull().all()


@each(LIKELIHOODS)
def test_a_likelihood_names_the_drift_that_samples_on_a_line_lack(method):
    with pytest.raises(xg.DataError, match="follows from"):
        method(on_a_line(), drift="linear")


def moved(data):
    return data.assign_coords(x=data.x + 500_000, y=data.y + 5_000_000)


#: These take a polynomial drift.
POLYNOMIAL = [
    *("moving", "global", "block", "indicator", "series"),
    *(*VALIDATION, *VARIOGRAMS, *FITS),
]


@pytest.mark.quick_cases("variogram", "fit", "global", "moving", "universal")
@any_fit
@each(ALL, but=[*GAUSSIAN, *CATEGORICAL])
def test_far_northings_change_nothing(method):
    options = {"drift": "quadratic"} if method.name in POLYNOMIAL else {}
    there = {"target": moved(cells())} if method.name in MAPS else {}
    far, near = method(moved(survey()), **options | there), method(survey(), **options)
    assert_alike(far, near, 1e-3 if method.name in FITS else 1e-7)


@pytest.mark.slow
@each(GAUSSIAN)
def test_realizations_at_far_northings_have_the_moments_of_kriging_near_0(method):
    """Random numbers follow from the places, so only the law can be the same."""
    target = cells(resolution=20)
    options = {"drift": "quadratic", "realizations": 100, "neighbors": 32}
    fields = method(moved(survey()), target=moved(target), **options).estimate.values
    kriged = ALL["universal"](survey(), target=target)
    errors = (fields - kriged.estimate.values) / np.sqrt(kriged.variance.values)
    assert abs(errors.mean(axis=0)).max() < 4 / np.sqrt(100)
    assert errors.var() == pytest.approx(1, abs=0.15)


def rescaled(data):
    values = {name: data[name] * 1e-6 for name in ("value", "other") if name in data}
    return data.assign(values).assign_coords(x=data.x * 1e6, y=data.y * 1e6)


@each(FITS)
def test_other_units_give_the_same_fit_rescaled(method):
    found, squared = method(rescaled(survey())), 1e12 if method.var == "value" else 1
    found = found * xr.Dataset({"nugget": squared, "sill": squared, "range": 1e-6})
    assert_alike(found, method(survey()), 1e-3)


@each(VARIOGRAMS)
def test_other_units_give_the_same_variogram_rescaled(method):
    found, expected = method(rescaled(survey())), method(survey())
    assert_allclose(found.semivariance * 1e12, expected.semivariance)
    assert_allclose(found.distance * 1e-6, expected.distance)


@pytest.mark.quick_cases("moving", "universal", "indicator")
@any_fit
@each(KRIGING, VALIDATION, but=FITTED)
def test_other_units_give_the_same_automatic_map_rescaled(method):
    options = {"target": rescaled(cells())} if method.name in MAPS else {}
    options |= {"simple": {"mean": 5e-6}, "indicator": {"indicator": [4.5e-6, 5.5e-6]}}.get(
        method.name, {}
    )
    found, expected = (
        method(rescaled(survey()), model=None, **options),
        method(survey(), model=None),
    )
    for name in {"estimate", "variance", "probability"} & set(expected):
        factor = {"estimate": 1e6, "variance": 1e12}.get(name, 1) if method.var == "value" else 1
        assert_allclose(found[name] * factor, expected[name], rtol=2e-3, atol=2e-3)


@each(DECLUSTERING, "nscore", "nscore_local")
def test_other_units_give_the_same_weights_and_scores(method):
    assert_alike(method(rescaled(survey())), method(survey()), 1e-7)


LAYOUTS = [
    lambda data: data.isel(y=slice(None, None, -1)),
    lambda data: data.transpose("x", "y"),
    lambda data: data.isel(x=slice(None, None, -1)).transpose("x", "y"),
]


def laid_like(result, expected):
    turned = result.sel(x=expected.x, y=expected.y)
    return xr.Dataset({name: turned[name].transpose(*expected[name].dims) for name in turned})


@pytest.mark.quick_cases("moving", "block", "series", "turning_bands")
@each(MAPS)
def test_the_layout_of_the_target_and_the_mask_changes_nothing(method):
    target = cells()
    mask = target.y + 2 * target.x < 170
    options = {} if method.name in FITTED else {"model": TILTED}
    expected = method(survey(), mask=mask, **options)
    for name in expected:
        assert (expected[name].notnull() == mask).all()
    for of_target, of_mask in zip(LAYOUTS, LAYOUTS[1:] + LAYOUTS[:1], strict=True):
        laid = of_target(target)
        result = method(survey(), target=laid, mask=of_mask(mask), **options)
        assert result[next(iter(result))].dims[-2:] == laid.height.dims
        assert result.x.variable.equals(laid.x.variable)
        assert result.y.variable.equals(laid.y.variable)
        assert_alike(laid_like(result, expected), expected)


@pytest.mark.slow
@any_fit
@each(ALL, but=["variogram_cloud"])
def test_the_layout_of_a_raster_changes_nothing(method):
    options = {"directions": [30, 120]} if method.name == "variogram" else {}
    if method.name in [*MAPS, *VALIDATION, "nscore_gibbs"] and method.name not in FITTED:
        options = {"model": TILTED}
    expected = method(raster(), **options)
    for layout in LAYOUTS[::2]:
        result = method(layout(raster()), **options)
        assert_alike(laid_like(result, expected) if "x" in result.dims else result, expected, 1e-6)


def test_the_layout_of_a_raster_changes_no_pair_of_its_cloud():
    def pairs(data):
        cloud = ALL["variogram_cloud"](data)
        return sorted(
            np.transpose([cloud.distance, cloud.lag_x * cloud.lag_y, cloud.semivariance])
            .round(9)
            .tolist()
        )

    for layout in LAYOUTS:
        assert pairs(layout(raster())) == pairs(raster())


#: A unit of the survey in degrees, which is about a metre.
DEGREE = 1e-5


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
@each(ALL, but=SIMULATION)
def test_the_seam_is_like_any_other_meridian(method):
    def run(middle, of_data, of_target):
        options = {"target": in_degrees(cells(), middle, of_target)} if method.name in MAPS else {}
        return method(in_degrees(irregular(), middle, of_data), **options)

    # The order of a sampler's visits and the lattice of cells are tied to the globe.
    middle = 180 if method.name in ("nscore_gibbs", "decluster_cells") else 20
    assert_alike(run(180, -180, 0), run(middle, 0, -180), 1e-3)


@pytest.mark.quick_cases("variogram", "global", "moving", "universal")
@any_fit
@each(ALL, but=["block", "space_time", "variogram_map", *SIMULATION])
def test_a_pole_is_like_any_other_place(method):
    def run(latitude):
        around = pyproj.Proj(proj="aeqd", lat_0=latitude, lon_0=0, R=6_371_008.8)

        def placed(data):
            lon, lat = around(data.x.values - 40, data.y.values - 40, inverse=True)
            return xg.points({"lon": lon, "lat": lat} | {name: data[name].values for name in data})

        target = xg.points({"x": [40, 41, 20, 70], "y": [40, 38, 55, 40], "height": [50] * 4})
        options = {"target": placed(target)} if method.name in MAPS else {}
        return method(placed(irregular()), **options)

    if method.name in ["nscore_gibbs", "decluster_cells"]:
        assert_alike(run(90), run(0), 0.2)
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
@each(MAPS, but=["annealing", "universal"])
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
        assert abs(difference).mean() < (0.2 if options else 0.01)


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


@each("moving", "global", "block", "series", "space_time", VALIDATION)
@pytest.mark.parametrize("model", [MODEL, None])
def test_values_of_twice_the_elevation_give_twice_the_elevation(method, model):
    data = survey()
    result = method(data.assign(value=2 * data.height), drift="height", model=model)
    assert_allclose(result.estimate, 2 * elevation(result), rtol=1e-9)


@each(GAUSSIAN)
def test_values_of_twice_the_elevation_leave_nothing_to_simulate(method):
    data = survey()
    result = method(data.assign(value=2 * data.height), drift="height", model=None)
    assert abs(result.estimate - 2 * elevation(result)).values.max() < 1e-6


@pytest.mark.quick_cases("None-*")
@any_fit
@each("block", "series", GAUSSIAN, "cross_validate")
@pytest.mark.parametrize("model", [None, "spherical"])
def test_a_model_for_a_drift_is_fitted_to_the_residuals(method, model):
    data = survey()
    steep = data.assign(value=data.value + 3 * data.x)
    found, expected = (method(own, drift="linear", model=model) for own in (steep, data))
    assert abs(found.estimate - 3 * found.x - expected.estimate).values.max() < 0.01
    assert_allclose(found.get("variance", 0), expected.get("variance", 0), atol=0.01)


@each(LINEAR, "indicator", GAUSSIAN, but=["space_time"])
def test_blocks_of_four_by_four_samples_keep_a_variance(method):
    fine = cells((0, 0, 12, 12), 1)
    noise = np.random.default_rng(2).standard_normal((2, 12, 12))
    fine = fine.assign(value=(("y", "x"), 5 + noise[0]), other=(("y", "x"), noise[1]))
    options = {"target": cells((0, 0, 12, 12), 4), "block": True}
    result = method(fine, **options)
    spread = result.estimate.var("realization") if method.name in GAUSSIAN else result.variance
    assert (spread > 1e-9).all()
