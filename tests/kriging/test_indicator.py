"""Indicator kriging of thresholds and categories, and kriging with a class map."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_same
from tests.support.models import MODEL
from tests.support.public_data import needs_data, public_data
from tests.support.samples import as_points, places_of

THRESHOLDS = [-0.6, 0.1, 0.2, 0.9]
SHARED = xg.Nugget(0.01) + xg.Cubic(sill=0.2, range=50)
OWN = [xg.Nugget(0.01 * n) + xg.Cubic(sill=0.2, range=70 / n) for n in (1, 4, 2, 3)]


@pytest.fixture
def target(random):
    places = random.uniform(0, 100, (60, 2))
    return as_points(places).assign(east=("point", places[:, 0]))


def raw_indicators(obs, indicators, models, target, count=32, **options):
    places, targets = places_of(obs), places_of(target)
    return np.array(
        [
            oracles.krige(
                model, places[~np.isnan(row)], row[~np.isnan(row)], targets, count, **options
            )[0]
            for row, model in zip(indicators, models, strict=True)
        ]
    )


def corrected(raw):
    raw = raw.clip(0, 1)
    return (np.maximum.accumulate(raw) + np.minimum.accumulate(raw[::-1])[::-1]) / 2


@pytest.mark.quick_cases("*-own-32", "ordinary-shared-*")
@pytest.mark.parametrize("count", [32, 150])
@pytest.mark.parametrize("models", [[SHARED] * 4, OWN], ids=["shared", "own"])
@pytest.mark.parametrize("kind", ["ordinary", "mean", "drift", "block"])
def test_thresholds_equal_corrected_dense_kriging(obs, target, kind, models, count):
    means = np.c_[[0.2, 0.4, 0.5, 0.8]] * (kind == "mean")
    ours, theirs = {
        "ordinary": ({}, {}),
        "mean": ({"mean": means.ravel()}, {"degree": None}),
        "drift": ({"drift": "east"}, {"covariates": (np.c_[obs.x], np.c_[target.x])}),
        "block": ({"block": 9}, {"offsets": oracles.subcells([9, 9])}),
    }[kind]
    options = {
        "target": target,
        "indicator": THRESHOLDS,
        "model": models,
        "neighbors": count,
        "extras": "exceedance",
    }
    result = obs.assign(east=obs.x).geo.krige("value", **options, **ours)
    indicators = obs.value.values <= np.c_[THRESHOLDS]
    raw = means + raw_indicators(obs, indicators - means, models, target, count, **theirs)
    assert raw.min() < 0
    assert (np.diff(raw.clip(0, 1), axis=0) < 0).any()
    assert_allclose(result.probability, corrected(raw), atol=1e-9)
    assert_allclose(result.exceedance, 1 - corrected(raw), atol=1e-9)
    assert result.threshold.values.tolist() == THRESHOLDS


def test_mean_variance_and_quantiles_are_those_of_reweighted_samples(obs, target):
    levels = [0.1, 0.5, 0.75]
    result = obs.geo.krige(target=target, indicator=THRESHOLDS, model=OWN, quantiles=levels)
    values = np.sort(obs.value.values)
    classes = np.searchsorted(THRESHOLDS, values)
    shares = np.diff(result.probability, axis=0, prepend=0, append=1)
    weights = (shares / np.c_[np.bincount(classes)])[classes]
    assert_allclose(result.estimate, values @ weights)
    assert_allclose(result.variance, values**2 @ weights - (values @ weights) ** 2)
    for level, ours in zip(levels, result.quantiles.values, strict=True):
        rank = (weights.cumsum(axis=0) < level).sum(axis=0)
        padded = np.pad(values, 2, mode="edge")
        assert ((padded[rank] <= ours) & (ours <= padded[rank + 4])).all()
        assert (np.searchsorted(THRESHOLDS, ours) == classes[rank]).all()


@pytest.mark.filterwarnings("ignore:.*doubtful fit")
def test_thresholds_beyond_the_data_and_empty_classes(obs, grid):
    result = obs.geo.krige(
        target=grid, indicator=[-50, 0, 1e-9, 50], quantiles=[0.01, 0.99]
    ).compute()
    assert (result.probability.sel(threshold=-50) == 0).all()
    assert (result.probability.sel(threshold=50) == 1).all()
    for name in "estimate", "quantiles":
        assert obs.value.min() <= result[name].min() < result[name].max() <= obs.value.max()


def test_each_indicator_gets_a_fitted_model_that_is_stored(obs, grid):
    result = obs.geo.krige(target=grid, indicator=[-0.5, 0.5], model="spherical")
    expected = {t: (obs.value <= t).geo.variogram().geo.fit("spherical") for t in (-0.5, 0.5)}
    assert result.geo.model == expected
    result.to_netcdf("result.nc")
    stored = xr.load_dataset("result.nc")
    assert stored.probability.sel(threshold=0.5).geo.model == expected[0.5]
    assert_same(
        obs.geo.krige(target=grid, indicator=[-0.5, 0.5], model=stored.geo.model), result, 0
    )
    assert obs.geo.krige(target=grid, indicator=[-0.5, 0.5], model=SHARED).geo.model == SHARED
    result.geo.to_geotiff("result.tif")
    with rasterio.open("result.tif") as file:
        assert file.descriptions[:2] == ("estimate", "probability threshold=-0.5")


def test_stored_models_of_format_1():
    text = (
        '{"format": "xgeostat.models", "version": 1, "dim": "category", "models": '
        '[{"label": "clay", "model": {"format": "xgeostat.model", "version": 1, "structures": '
        '[{"family": "nugget", "sill": 1.0}]}}]}'
    )
    assert xr.Dataset(attrs={"xgeostat_models": text}).geo.model == {"clay": xg.Nugget(1)}
    for old, new, words in ("label", "lable", "damaged"), ('"version": 1', '"version": 9', "newer"):
        with pytest.raises(xg.ModelError, match=words):
            _ = xr.Dataset(attrs={"xgeostat_models": text.replace(old, new, 1)}).geo.model


def test_doubtful_fits_give_one_warning(obs, grid, random):
    noise = obs.value.copy(data=random.normal(size=150))
    with pytest.warns(xg.GeostatWarning, match="3 of the 3 indicators") as caught:
        noise.geo.krige(target=grid, indicator=[-0.5, 0, 0.5])
    assert len(caught) == 1


@pytest.mark.parametrize("count", [20, 150])
def test_censored_samples_count_only_at_thresholds_from_their_limit_up(obs, target, count, random):
    limits = random.choice([-0.6, 0.15, 0.5], 150)
    below = obs.value.values < limits
    reported = obs.value.copy(data=np.where(below, limits, obs.value))
    options = {"indicator": THRESHOLDS, "model": SHARED, "neighbors": count, "censored": below}
    result = reported.geo.krige(target=target, **options)
    indicators = np.where(
        below & (limits > np.c_[THRESHOLDS]), np.nan, obs.value.values <= np.c_[THRESHOLDS]
    )
    assert len(set(np.isnan(indicators).sum(axis=1))) == 3
    raw = raw_indicators(obs, indicators, [SHARED] * 4, target, count)
    assert_allclose(result.probability, corrected(raw), atol=1e-9)


def test_threshold_below_every_detection_limit(random):
    values = random.lognormal(size=2000)
    obs = as_points(random.uniform(size=(2000, 2)), values.clip(min=1))
    options = {
        "model": xg.Nugget(1),
        "neighbors": "all",
        "censored": values < 1,
        "quantiles": 0.995,
    }
    with pytest.warns(xg.GeostatWarning, match="known to lie at or below 0.5"):
        result = obs.geo.krige(target=as_points([[2, 2]]), indicator=[0.5, 3], **options)
    assert result.estimate.item() == pytest.approx(values.mean(), rel=0.02)
    assert result.quantiles.item() == pytest.approx(np.quantile(values, 0.995, method="hazen"))


def test_a_threshold_without_neighbors_leaves_the_others():
    obs = xg.points({"x": [0, 100], "value": [2, 0.5], "flag": [True, False]})
    options = {"model": SHARED, "neighbors": xg.Neighborhood(radius=10), "diagnostics": True}
    result = obs.geo.krige(
        "value", target=obs, indicator=[1, 3], censored="flag", quantiles=0.5, **options
    )
    assert_allclose(result.probability, [[np.nan, 1], [1, 1]])
    assert result.status.values.tolist() == [2, 0]
    assert np.isnan([result.estimate[0], result.quantiles[0, 0]]).all()


@needs_data
@pytest.mark.filterwarnings("ignore:.*doubtful fit")
def test_missouri_dioxin():
    obs = public_data("missouri_tcdd")
    options = {"indicator": [0.1, 0.2, 0.5, 1, 5], "censored": "censored", "quantiles": [0.5, 0.9]}
    result = obs.geo.krige("tcdd", target=obs.geo.grid(resolution=(100, 5)), **options).compute()
    assert ((result.probability >= 0) & (result.probability <= 1)).all()
    assert (result.probability.diff("threshold") >= 0).all()
    assert ((result.estimate > 0) & (result.estimate < obs.tcdd.max())).all()
    at_samples = obs.geo.krige("tcdd", target=obs, **options).probability.sel(threshold=5)
    assert (at_samples == (obs.tcdd <= 5)).all()
    check = obs.geo.cross_validate("tcdd", extras="exceedance", **options)
    assert check.samples == 127 - 55
    above = obs.tcdd > 1
    assert ((check.exceedance.sel(threshold=1) - above) ** 2).mean() < above.var()


@pytest.mark.parametrize("labels", [[10, 20, 40], ["clay", "peat", "sandy loam"]])
@pytest.mark.parametrize("models", [[SHARED] * 3, OWN[:3]], ids=["shared", "own"])
def test_categories(obs, target, labels, models):
    codes = np.searchsorted([-0.3, 0.5], obs.value)
    soil = obs.assign(value=("point", np.array(labels)[codes]))
    options = {"indicator": "categories", "model": dict(zip(labels, models, strict=True))}
    result = soil.geo.krige(target=target, **options)
    raw = raw_indicators(obs, codes == np.c_[:3], models, target).clip(0, 1)
    assert_allclose(result.probability, raw / raw.sum(axis=0), atol=1e-9)
    assert result.category.values.tolist() == labels
    if labels[0] == "clay":
        assert result.most_likely.flag_meanings == "clay peat sandy_loam"
        assert (result.most_likely == raw.argmax(axis=0)).all()
    else:
        assert result.category.dtype.kind == "i"
        assert (result.most_likely == np.array(labels)[raw.argmax(axis=0)]).all()


def test_categories_fill_a_raster_and_are_written(grid):
    full = xr.where(grid.y + grid.x > 90, "sand", "clay").astype(object).rio.write_crs(32631)
    holed = full.where((grid.x < 10) | (grid.x > 20))
    result = holed.geo.krige(indicator="categories", model=SHARED, mask=grid.y < 50)
    assert_same(result.most_likely, (full == "sand").where(grid.y < 50))
    result.to_netcdf("soil.nc")
    assert xr.load_dataset("soil.nc").category.values.tolist() == ["clay", "sand"]
    result.geo.to_geotiff("soil.tif")
    with rasterio.open("soil.tif") as file:
        assert file.descriptions[1:] == ("probability category=sand", "most_likely")


def test_overviews_of_categories_hold_only_codes(obs):
    soil = obs.value.copy(data=np.strings.encode(np.where(obs.value > 0, "argile", "sablé")))
    result = soil.geo.krige(
        target=obs.geo.grid(resolution=0.15), indicator="categories", model=SHARED
    )
    result.most_likely.geo.to_geotiff("soil.tif", cog=True)
    with rasterio.open("soil.tif") as file:
        assert file.tags(1) == {"flag_values": "0 1", "flag_meanings": "argile sablé"}
    with rasterio.open("soil.tif", overview_level=0) as file:
        assert np.unique(file.read()).tolist() == [0, 1]


def test_float32_values_on_a_threshold_are_not_above_it(obs, target):
    rounded = obs.value.round(1)
    options = {"target": target, "indicator": [0.1, 0.2, 0.7], "model": SHARED}
    assert_same(rounded.astype("float32").geo.krige(**options), rounded.geo.krige(**options), 1e-6)


def test_a_measurement_is_not_taken_for_categories(random):
    obs = as_points(random.uniform(size=(300, 2)), random.normal(size=300))
    with pytest.raises(xg.DataError, match="300 different values"):
        obs.geo.krige(target=obs, indicator="categories")


def land_use(data):
    return (data.x // 6 + data.y // 9) % 3


def test_simple_updating_solves_bardossy_7_14(obs, target):
    obs = obs.assign(use=land_use(obs), value=obs.value + land_use(obs))
    target = target.assign(use=land_use(target))
    result = obs.geo.krige("value", target=target, model=MODEL, classes="use")
    places, values = places_of(obs), obs.value.values
    for index, place in enumerate(places_of(target)):
        rows, alike = oracles.nearest(places, place, 32), values[obs.use == target.use[index]]
        errors = np.r_[np.zeros(32), alike.var(ddof=1)]
        weights, variance = oracles.solve(
            MODEL, np.vstack([places[rows], place]), place, errors=errors
        )
        assert result.estimate[index] == pytest.approx(weights @ np.r_[values[rows], alike.mean()])
        assert result.variance[index] == pytest.approx(variance)


def test_markov_bayes_solves_bardossy_7_7(obs, target):
    obs = obs.assign(use=land_use(obs), value=obs.value + land_use(obs))
    target = target.assign(use=land_use(target))
    result = obs.geo.krige("value", target=target, model=OWN[1], classes="use", indicator=[1])
    places, ones = places_of(obs), obs.value.values <= 1
    priors = np.array([ones[obs.use == use].mean() for use in range(3)])
    soft, overall = priors[obs.use.astype(int)], ones.mean()
    slope = soft[ones].mean() - soft[~ones].mean()
    noise = overall * soft[ones].var() + (1 - overall) * soft[~ones].var()
    for index, place in enumerate(places_of(target)):
        rows = oracles.nearest(places, place, 32)
        sites, factors = np.vstack([places[rows], place]), np.r_[np.ones(32), slope]
        covariances = oracles.covariance(OWN[1], sites, sites)
        matrix = covariances * np.outer(factors, factors) + np.diag(np.r_[np.zeros(32), noise])
        weights = np.linalg.solve(matrix, covariances[-1] * factors)
        expected = overall + weights @ (np.r_[ones[rows], priors[int(target.use[index])]] - overall)
        assert result.probability[0, index] == pytest.approx(expected.clip(0, 1))


def test_small_classes_are_pooled(obs, target):
    sizes, means = [60, 5, 10, 10, 62, 3], np.array([0, 1, 9, 10, 20, 30])
    use = np.repeat(np.arange(6), sizes)
    obs = obs.assign(value=0.1 * obs.value + means[use], use=("point", use))
    target = target.assign(use=("point", np.arange(60) % 6))

    def updated(pools, least):
        ours, theirs = (
            data.assign(use=("point", np.take(pools, data.use))) for data in (obs, target)
        )
        return ours.geo.krige(
            "value", target=theirs, model=MODEL, classes="use", min_class_size=least
        )

    assert_same(updated(range(6), None), updated([0, 1, 1, 1, 4, 1], 2))
    assert_allclose(updated(range(6), 3).estimate, means[target.use], atol=1.5)
    with pytest.warns(xg.GeostatWarning, match="only one pool"):
        overall = updated(range(6), 100)
    few = np.isin(target.use, [1, 5])
    assert_same(updated(range(6), 10).isel(point=few), overall.isel(point=few))


def test_a_meaningless_map_of_small_classes_does_not_look_informative(random):
    places, values = random.uniform(0, 100, (1200, 2)), random.normal(size=1200)
    data = as_points(places, values).assign(use=("point", (np.arange(1200) % 300).clip(max=250)))
    obs, target = data.isel(point=slice(600)), data.isel(point=slice(600, None))
    result = obs.geo.krige("value", target=target, model=xg.Nugget(1), classes="use", indicator=0)
    assert 0.3 < result.probability.min() <= result.probability.max() < 0.7


@pytest.mark.filterwarnings("ignore:No class of")
def test_a_class_without_samples_changes_nothing(obs, target):
    obs, target = obs.assign(use=land_use(obs)), target.assign(use=0 * target.x + 9)
    options = {"target": target, "model": MODEL}
    assert_same(obs.geo.krige("value", classes="use", **options), obs.geo.krige("value", **options))


@pytest.fixture
def class_effect(random):
    places = random.uniform(0, 300, (800, 2))
    obs = as_points(places, oracles.gaussian_field(MODEL, places, random))
    return obs.assign(use=land_use(obs), value=obs.value + 1.2 * land_use(obs))


@pytest.mark.slow
def test_simple_updating_beats_ordinary_kriging(class_effect):
    plain, updated = (class_effect.geo.cross_validate("value", classes=c) for c in (None, "use"))
    assert updated.rmse < 0.85 * plain.rmse


@pytest.mark.slow
def test_markov_bayes_beats_indicator_kriging(class_effect):
    plain, updated = (
        class_effect.geo.cross_validate("value", indicator=[0, 1, 2], classes=c)
        for c in (None, "use")
    )
    assert updated.brier_score < 0.85 * plain.brier_score
    assert updated.rmse < 0.85 * plain.rmse
