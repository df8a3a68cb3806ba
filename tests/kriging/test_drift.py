"""Known means, drifts and measurement errors, alone and together, against dense NumPy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_same, both
from tests.support.models import MODEL, MODELS
from tests.support.samples import as_points, height, places_of, zone

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}
EITHER = pytest.mark.parametrize("neighbors", [20, 150], ids=["moving", "global"])


def columns(data, *names):
    return np.column_stack([data[name].values.ravel() for name in names])


@pytest.mark.quick_cases("*-spherical-2-*", "linear-6-*")
@pytest.mark.parametrize("count", [25, 90], ids=["moving", "global"])
@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("name", ["spherical", "bounded and not"])
@pytest.mark.parametrize("block", [None, 6])
@pytest.mark.parametrize("drift", DEGREES)
def test_drift_with_covariates_blocks_and_errors(drift, block, name, axes, count, random):
    places, values = random.uniform(0, 100, (90, axes)), random.normal(size=90)
    targets = np.vstack([random.uniform(45, 55, (20, axes)), places[:4]])
    ours, theirs = random.normal(size=(90, 2)), random.normal(size=(24, 2))
    theirs[-2:], errors = ours[2:4], np.arange(90) % 2 * random.uniform(0, 1, 90)
    obs = as_points(places, values).assign(a=("point", ours[:, 0]), b=("point", ours[:, 1]))
    target = as_points(targets).assign(a=("point", theirs[:, 0]), b=("point", theirs[:, 1]))
    options = {"model": MODELS[name], "neighbors": count, "block": block, "error_variance": errors}
    result = obs.geo.krige(
        "value", target=target, drift=["a", drift, "b"], extras="weights", **options
    )
    expected = oracles.krige(
        *(MODELS[name], places, values, targets, count),
        degree=DEGREES[drift],
        covariates=(ours, theirs),
        errors=errors,
        offsets=block and oracles.subcells([block] * axes),
    )
    assert_allclose(both(result), expected, rtol=0, atol=1e-9)
    assert_allclose(values @ result.weights.values, expected[0], rtol=0, atol=1e-9)


@EITHER
@pytest.mark.parametrize("block", [None, 3])
@pytest.mark.parametrize("mean", [0.4, "height"])
def test_simple_kriging(known, patch, mean, block, neighbors):
    options = {"model": MODEL, "neighbors": neighbors, "block": block, "extras": "drift"}
    result = known.geo.krige("value", target=patch, mean=mean, **options)
    ours, theirs = (data.get(mean, xr.full_like(data.height, 0.4)) for data in (known, patch))
    expected = oracles.krige(
        *(MODEL, places_of(known), (known.value - ours).values, places_of(result), neighbors),
        degree=None,
        offsets=block and oracles.subcells([block] * 2),
    )
    assert_allclose(both(result.assign(estimate=result.estimate - theirs)), expected, atol=1e-9)
    assert_allclose(result.drift, theirs)


@EITHER
@pytest.mark.parametrize(
    "options", [{"mean": "height"}, {"drift": ["quadratic", "height"]}, {"classes": "zone"}]
)
def test_target_on_a_sample_gets_the_datum(known, options, neighbors):
    result = known.geo.krige("value", target=known, model=MODEL, neighbors=neighbors, **options)
    assert (result.estimate == known.value).all()
    assert not result.variance.any()


@EITHER
def test_categorical_covariate(known, patch, neighbors):
    patch["zone"][0, :2] = [77, 11]
    options = {"target": patch, "model": MODEL, "neighbors": neighbors, "diagnostics": True}
    result = known.geo.krige("value", drift=["height", xg.Categorical("zone")], **options)
    labels = [0, 1, 2, 10, 11, 12, 77]
    pair = [np.c_[columns(d, "height") - 500, columns(d, "zone") == labels] for d in (known, patch)]
    expected = oracles.krige(
        MODEL, places_of(known), known.value.values, places_of(result), neighbors, covariates=pair
    )
    assert_allclose(both(result), expected, rtol=0, atol=1e-9)
    assert result.status.values.ravel().tolist() == (5 * np.isnan(expected[0])).tolist()
    assert 0 < np.isnan(expected[0]).sum() < 60


def test_text_flags_and_pandas_categories_are_classes_unasked(known, patch):
    options = {"model": MODEL, "neighbors": "all", "chunks": None}
    expected = known.geo.krige("value", target=patch, drift=xg.Categorical("zone"), **options)
    text = [data.assign(zone=np.strings.add("z", data.zone.astype(str))) for data in (known, patch)]
    table = known.reset_coords().drop_vars("spatial_ref").to_dataframe()
    for data, target in [
        text,
        (text[0], text[1].chunk(5)),
        (xg.points(table.assign(zone=pd.Categorical(table.zone))), patch),
    ]:
        assert_same(data.geo.krige("value", target=target, drift="zone", **options), expected)
    with pytest.raises(xg.DataError, match="text in the data but numbers in the target"):
        text[0].geo.krige("value", target=patch, drift="zone", **options)


@pytest.mark.parametrize("chunks", [0, 7])
def test_covariate_is_read_from_the_target(obs, grid, chunks, no_compute):
    raster = grid.assign(height=height(grid), zone=zone(grid)).transpose("x", "y")
    inside = obs.isel(point=obs.y < 80)
    cells = raster.sel(x=inside.x, y=inside.y, method="nearest")
    options = {"model": MODEL, "drift": ["height"], "classes": "zone", "min_class_size": 5}
    complete = inside.assign(height=cells.height.variable, zone=cells.zone.variable)
    expected = complete.geo.krige("value", target=raster, **options)
    with no_compute():
        result = inside.geo.krige(target=raster.chunk(chunks) if chunks else raster, **options)
    assert_same(result, expected)
    outside = obs.sizes["point"] - inside.sizes["point"]
    with pytest.warns(xg.GeostatWarning, match=f"{outside} of the 150 samples .* left out"):
        assert_same(obs.geo.krige(target=raster.chunk(chunks or -1), **options).compute(), expected)


def test_a_corner_reads_only_its_own_part_of_a_covariate(known, grid):
    read = []

    def note(block, block_id=None):
        read.append(block_id)
        return block

    raster = grid.assign(height=height(grid).chunk(8))
    raster.height.data = raster.height.data.map_blocks(note, meta=np.empty((0, 0)))
    result = known.geo.krige("value", target=raster, model=MODEL, drift="height")
    assert result.estimate[:8, :8].compute().notnull().all()
    assert read == [(0, 0)]


def test_missing_covariates(known, patch):
    options = {"model": MODEL, "drift": "height", "diagnostics": True}
    expected = known.isel(point=slice(30, None)).geo.krige("value", target=patch, **options)
    known.height[:30] = np.nan
    holed = patch.copy(deep=True)
    holed.height[0], holed.height.attrs["_FillValue"] = -9999, -9999.0
    for target in holed, holed.chunk(4):
        result = known.geo.krige("value", target=target, **options).compute()
        assert_same(result.isel(y=slice(1, None)), expected.isel(y=slice(1, None)))
        assert result.estimate[0].isnull().all()
        assert (
            result.status.flag_meanings.split()[result.status[0].max().item()]
            == "missing_covariate"
        )
    known.height[0] = np.inf
    with pytest.raises(xg.DataError, match="'height' has 1 infinite"):
        known.geo.krige("value", target=patch, **options)


def test_flat_covariate_serves_all_levels(random):
    obs = as_points(random.uniform(0, 100, (80, 3)), random.normal(size=80))
    cells = xg.grid(bounds=(0, 0, 100, 100), resolution=10, z=[20, 50])
    flat = cells.assign(height=height(cells))
    solid = flat.drop_vars("z").sel(x=obs.x, y=obs.y, method="nearest").height.variable
    options = {"model": MODEL, "drift": "height"}
    expected = obs.assign(height=solid).geo.krige(
        "value", target=flat.assign(height=flat.height.expand_dims(z=cells.z)), **options
    )
    assert_same(obs.geo.krige(target=flat, **options), expected)


@EITHER
@pytest.mark.parametrize("name", ["spherical", "linear"])
def test_estimated_drift_solves_bardossy_5_11(known, patch, name, neighbors):
    model, places, values = MODELS[name], places_of(known), known.value.values
    options = {"model": model, "neighbors": neighbors, "extras": ["drift"]}
    result = known.geo.krige("value", target=patch, drift=["linear", "height"], **options)
    terms = np.c_[np.ones(150), places, known.height]
    targets = np.c_[np.ones(120), places_of(result), columns(patch, "height")]
    for ours, target in zip(result.drift.values.ravel(), targets, strict=True):
        rows = oracles.nearest(places, target[1:3], neighbors)
        among = oracles.covariance(model, places[rows], places[rows])
        matrix = np.block([[among, terms[rows]], [terms[rows].T, np.zeros((4, 4))]])
        coefficients = np.linalg.solve(matrix, np.r_[values[rows], np.zeros(4)])[-4:]
        if name == "linear":
            coefficients[0] += np.mean(values[rows] - terms[rows] @ coefficients)
        assert ours == pytest.approx(target @ coefficients, abs=1e-8)


def test_weights_follow_the_rows_of_the_data():
    obs = xg.points({"x": [5, 1, -2, 1, 90], "value": [np.nan, 2, 4, 3, 7]})
    target = xg.points({"x": [0, np.nan]})
    with pytest.warns(xg.GeostatWarning, match="averaged"):
        result = obs.geo.krige(target=target, model=xg.Linear(), neighbors=2, extras="weights")
    assert_allclose(result.weights.T, [[0, 1 / 3, 1 / 3, 1 / 3, 0], [np.nan] * 5])


def test_weights_under_an_anisotropic_search(obs, random):
    target = as_points(random.uniform(0, 100, (30, 2)))
    result = obs.geo.krige(target=target, model=MODELS["geometric"], extras="weights")
    assert_allclose(obs.value.values @ result.weights.values, result.estimate)
    assert ((result.weights != 0).sum("sample") == 32).all()


@pytest.mark.parametrize("count", [30, 100], ids=["moving", "global"])
def test_noisy_samples_at_one_location_are_kept_apart(count, random):
    places = random.uniform(0, 100, (count, 2))[[*range(count), 0, 0, 1]]
    values, errors = random.normal(size=count + 3), random.uniform(0.1, 1, count + 3)
    errors[1], targets = 0, np.vstack([places[:3], [[50, 50]]])
    options = {"model": MODEL, "neighbors": "all", "error_variance": errors, "extras": "weights"}
    result = as_points(places, values).geo.krige(target=as_points(targets), **options)
    expected = oracles.krige(MODEL, places, values, targets, 999, errors=errors)
    assert_allclose(both(result), expected, atol=1e-12)
    assert_allclose(values @ result.weights.values, expected[0])


def test_errors_alone_give_the_weighted_mean():
    obs = xg.points({"x": [0, 1], "value": [1, 4], "error": [1, 2]})
    result = obs.geo.krige("value", target=obs, model=xg.Nugget(0), error_variance="error")
    assert_allclose(both(result), [[2, 2], [2 / 3, 2 / 3]])


def test_error_variance_in_all_its_forms(obs, grid):
    options = {"target": grid, "model": MODEL}
    expected = obs.geo.krige(error_variance=0.3, **options)
    named = obs.assign(error=xr.full_like(obs.value, 0.3))
    for given in "error", named.error, [0.3] * 150:
        assert_same(named.geo.krige("value", error_variance=given, **options), expected, 0)


@pytest.mark.parametrize("count", [2, 9, 80])
@pytest.mark.parametrize("slope", [0, 0.3])
@pytest.mark.parametrize("drift", ["linear", "quadratic"])
def test_samples_on_a_line_serve_only_targets_on_it(drift, slope, count, random):
    along, values = random.uniform(0, 100, count), random.normal(size=count)
    north = np.where(np.arange(count) % 2, 0.1 + 0.2, 0.3) + slope * along
    obs = xg.points({"x": along, "y": north, "value": values})
    target = xg.points({"x": [40, 40], "y": [0.3 + slope * 40, 0.31 + slope * 40]})
    options = {"model": MODEL, "neighbors": "all", "drift": drift, "diagnostics": True}
    if count == 2:
        with pytest.warns(xg.GeostatWarning, match="terms, but a target has at most 2"):
            result = obs.geo.krige(target=target, **options)
    else:
        result = obs.geo.krige(target=target, **options)
    stretch = np.hypot(1, slope)
    expected = oracles.krige(
        MODEL,
        stretch * along[:, None],
        values,
        np.array([[stretch * 40]]),
        count,
        degree=DEGREES[drift],
    )
    assert_allclose(both(result), np.c_[expected, [np.nan] * 2], atol=1e-9)
    assert result.status.values.tolist() == [5 * np.isnan(expected[0, 0]), 5]


def test_fewer_neighbors_than_terms_never_give_a_number(obs, grid):
    with pytest.warns(xg.GeostatWarning, match="6 terms"):
        result = obs.geo.krige(target=grid, model=MODEL, drift="quadratic", neighbors=5)
    assert result.estimate.isnull().all()


@EITHER
def test_constant_covariate(obs, neighbors):
    target = xg.points({"x": [50, 50], "y": [50, 50], "level": [7.1, 7.2]})
    options = {"target": target, "model": MODEL, "neighbors": neighbors, "diagnostics": True}
    result = obs.assign(level=0 * obs.x + 7.1).geo.krige("value", drift="level", **options)
    assert_allclose(both(result)[:, 0], both(obs.geo.krige(**options))[:, 0])
    assert result.status.values.tolist() == [0, 5]


@pytest.mark.parametrize("sectors", [1, 4])
def test_outliers_of_a_covariate_do_not_disturb_other_neighborhoods(obs, grid, sectors, random):
    obs["level"] = "point", np.where(np.arange(150) % 10, random.uniform(1, 2, 150), 1e7)
    target = grid.geo.grid(resolution=1).assign(level=(("y", "x"), random.uniform(1, 2, (80, 100))))
    limits = xg.Neighborhood(max_points=4, sectors=sectors, max_per_sector=sectors // 2 or None)
    options = {"target": target, "model": MODEL, "neighbors": limits, "drift": "level"}
    estimate = obs.assign(value=2 * obs.level).geo.krige("value", **options).estimate.compute()
    assert estimate.count() > 7900
    assert abs(estimate - 2 * target.level).max() < 1e-5


@EITHER
def test_shares_that_sum_to_1_in_float32(obs, grid, neighbors):
    def texture(data):
        sand, silt = (
            0.4 + 0.02 * np.sin(data.y / 20 + data.x / 30),
            0.3 + 0.02 * np.cos(data.y * data.x / 900),
        )
        shares = {"sand": sand, "silt": silt, "clay": 1 - sand - silt}
        return data.assign({name: share.astype("float32") for name, share in shares.items()})

    options = {"target": texture(grid), "model": MODEL, "neighbors": neighbors}
    expected = texture(obs).geo.krige("value", drift=["sand", "silt"], chunks=None, **options)
    options["target"].clay[0, 0] = expected.estimate[0, 0] = expected.variance[0, 0] = 0.9
    result = texture(obs).geo.krige("value", drift=["sand", "silt", "clay"], chunks=13, **options)
    assert_same(result, expected.where(expected != 0.9), 1e-8)


@EITHER
def test_quadratic_drift_far_from_the_origin(obs, grid, neighbors):
    obs = obs.assign_coords(y=obs.y.round(3))
    far = [data.assign_coords(x=data.x + 6e5, y=data.y + 5e6) for data in (obs, grid)]
    options = {"model": MODEL, "neighbors": neighbors, "drift": "quadratic"}
    expected = obs.geo.krige(target=grid, **options)
    assert_allclose(both(far[0].geo.krige(target=far[1], **options)), both(expected), atol=1e-8)


def test_quadratic_drift_in_a_small_part_of_wide_data(obs, grid):
    wide = xr.concat([obs, *(obs.assign_coords(x=obs.x + 1e7 * n) for n in (1, 2))], "point")
    options = {"target": grid, "model": MODEL, "drift": "quadratic"}
    assert_same(wide.geo.krige(**options), obs.geo.krige(**options), 1e-9)


@EITHER
@pytest.mark.parametrize("model", [MODEL, None])
def test_values_twice_the_covariate(known, patch, model, neighbors):
    options = {"target": patch, "model": model, "neighbors": neighbors, "drift": ["height"]}
    result = known.assign(value=2 * known.height).geo.krige("value", **options)
    assert_allclose(result.estimate, 2 * patch.height, rtol=1e-13)
    assert bool(result.variance.any()) == (model is not None)


@pytest.mark.parametrize("options", [{"drift": "linear"}, {"drift": "trend"}, {"mean": "trend"}])
def test_model_is_fitted_to_the_residuals(options, random):
    places = random.uniform(0, 300, (900, 2))
    obs = as_points(places, oracles.gaussian_field(MODEL, places, random))
    obs["trend"] = 0.1 * obs.x - 0.2 * obs.y
    result = obs.assign(value=obs.value + obs.trend).geo.krige("value", target=obs, **options)
    assert_allclose(result.geo.model([5, 20, 80]), MODEL([5, 20, 80]), rtol=0.25)


def test_fitted_nugget_leaves_out_the_measurement_error(random):
    places = random.uniform(0, 200, (1200, 2))
    obs = as_points(places, oracles.gaussian_field(MODEL + xg.Nugget(0.5), places, random))
    models = [
        obs.geo.krige(target=obs, model="spherical", error_variance=e).geo.model for e in (0, 0.5)
    ]
    assert models[0].nugget - models[1].nugget == pytest.approx(0.5, abs=1e-6)
    assert models[1].nugget == pytest.approx(0.1, abs=0.1)


def test_nonnegative(obs, grid):
    rain = obs.value.clip(min=0.5) - 0.5
    options = {"target": grid, "model": MODELS["gaussian"], "chunks": None}
    plain, kept = (rain.geo.krige(nonnegative=flag, **options) for flag in (False, True))
    assert plain.estimate.min() < -0.01
    assert_same(kept, plain.assign(estimate=plain.estimate.clip(min=0)), 0)
    with pytest.raises(xg.DataError, match=r"\d+ negative value"):
        obs.geo.krige(nonnegative=True, **options)


def test_a_covariate_named_by_a_number_is_not_taken_for_that_number(known, patch):
    data, target = known.rename({"zone": 3}), patch.rename({"zone": 3})
    with pytest.raises(xg.OptionError, match="text as its name"):
        data.geo.krige("value", target=target, drift=[xg.Categorical(3)])
