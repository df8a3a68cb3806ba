"""Samples that coincide, or nearly, with each other or with the target."""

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
    FITTED,
    GAUSSIAN,
    KRIGING,
    LIKELIHOODS,
    MAPS,
    TRANSFORMS,
    VALIDATION,
    VARIOGRAMS,
    any_fit,
    assert_alike,
    cells,
    each,
    edited,
    survey,
)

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


# A regressor is fitted to the rows as they are.
@each(
    LINEAR, "block", GAUSSIAN, ANNEALING, LIKELIHOODS, but=["fit_counts", "fit_shape", "regression"]
)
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


@each(LINEAR, "block", but=[*FITTED, "regression"])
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


@each(LINEAR, "indicator", GAUSSIAN, but=["space_time"])
def test_blocks_of_four_by_four_samples_keep_a_variance(method):
    fine = cells((0, 0, 12, 12), 1)
    noise = np.random.default_rng(2).standard_normal((2, 12, 12))
    fine = fine.assign(value=(("y", "x"), 5 + noise[0]), other=(("y", "x"), noise[1]))
    options = {"target": cells((0, 0, 12, 12), 4), "block": True}
    result = method(fine, **options)
    spread = result.estimate.var("realization") if method.name in GAUSSIAN else result.variance
    assert (spread > 1e-9).all()
