"""Cross-validation against kriging with the samples taken out by hand."""

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_same, both
from tests.support.models import MODEL, MODELS
from tests.support.samples import as_points, layout, places_of

INDICATOR = xg.Nugget(0.02) + xg.Spherical(sill=0.2, range=40)
KINDS = {
    "ordinary": {},
    "simple": {"mean": "height"},
    "drift": {"drift": ["linear", "height", xg.Categorical("zone")]},
    "generalized": {"model": xg.Nugget(0.1) + xg.GeneralizedCovariance(linear=0.01, cubic=1e-5)},
    "anisotropic": {"model": MODELS["geometric"]},
    "errors": {"error_variance": "error"},
    "block": {"block": 8, "drift": "linear"},
    "updating": {"classes": "zone"},
    "thresholds": {"indicator": [-0.3, 0.5], "model": [INDICATOR, INDICATOR + xg.Nugget(0.1)]},
    "censored": {"indicator": [-0.3, 0.5], "model": INDICATOR, "censored": "flag"},
    "categories": {"var": "zone", "indicator": "categories", "model": INDICATOR},
}
NEIGHBORS = {
    "moving": 16,
    "global": "all",
    "sectors": xg.Neighborhood(sectors=4, max_points=16),
    "radius": xg.Neighborhood(radius=45),
}


@pytest.fixture
def known(obs):
    return obs.assign(
        height=np.sin(obs.x * obs.y),
        zone=obs.x // 4 % 3,
        error=obs.x / 200,
        flag=(obs.y // 1 % 4 == 0) & (obs.value < 0.5),
    )


def by_hand(data, rows, options):
    rest = data.drop_isel(point=rows)
    return xg.krige(rest, target=data.isel(point=rows), diagnostics=True, **options)


def comparable(result):
    """Class means come from all samples in leave-one-out, so expected values differ slightly."""
    names = ["probability"] if "probability" in result else ["estimate", "variance"]
    return result[[*names, "status", "neighbor_count"]]


@pytest.mark.quick_cases("*-global", "*-moving", "ordinary-*")
@pytest.mark.parametrize("neighbors", NEIGHBORS)
@pytest.mark.parametrize("kind", KINDS)
def test_leave_one_out(known, kind, neighbors):
    options = {"var": "value", "model": MODEL, "neighbors": NEIGHBORS[neighbors]} | KINDS[kind]
    result = xg.cross_validate(known, diagnostics=True, **options)
    for row in (
        0,
        77,
        int(known.flag.argmax("point")),
        int((known.flag * known.value).argmax("point")),
    ):
        assert_same(
            comparable(result.isel(point=[row])), comparable(by_hand(known, [row], options)), 1e-9
        )


@pytest.mark.parametrize("kind", [*KINDS, "markov"])
def test_folds(known, kind):
    markov = {"indicator": [0], "model": INDICATOR, "classes": "zone"}
    options = {"var": "value", "model": MODEL} | KINDS.get(kind, markov)
    result = xg.cross_validate(known, folds=3, seed=1, diagnostics=True, **options)
    assert np.bincount(result.fold).tolist() == [50, 50, 50]
    for fold in range(3):
        rows = np.flatnonzero(result.fold == fold)
        expected = by_hand(known, rows, options)
        assert_same(result.isel(point=rows)[list(expected)], expected, 1e-9)


@pytest.mark.parametrize("name", ["clustered", "lattice", "line", "drill holes", "outlier"])
@pytest.mark.parametrize("count", [1, 12])
def test_leave_one_out_of_every_sample(name, count, random):
    places = layout(name, random, 180).astype(float)
    values = random.normal(size=len(places))
    result = as_points(places, values).geo.cross_validate(model=MODEL, neighbors=count)
    expected = [
        oracles.krige_ordinary(
            MODEL, np.delete(places, row, 0), np.delete(values, row), places[[row]], count
        )
        for row in range(len(places))
    ]
    assert_allclose(both(result), np.hstack(expected), atol=1e-9)


def test_summary(known):
    known.value[:10] = np.nan
    result = known.geo.cross_validate("value", model=MODEL, error_variance="error")
    residual = (known.value - result.estimate).values
    z_score = residual / np.sqrt(result.variance + known.error).values
    assert_allclose(
        [result.observed, result.residual, result.z_score], [known.value, residual, z_score]
    )
    expected = {
        "samples": 140,
        "mean_error": np.nanmean(residual),
        "rmse": np.sqrt(np.nanmean(residual**2)),
        "z_score_mean": np.nanmean(z_score),
        "z_score_variance": np.nanvar(z_score),
    }
    assert {key: result.attrs[key] for key in expected} == pytest.approx(expected)
    result.to_netcdf("check.nc")
    assert xr.load_dataset("check.nc").geo.model == MODEL


def test_mask_limits_what_is_reported(obs):
    whole = obs.geo.cross_validate(model=MODEL)
    for mask in obs.x < 30, shapely.box(0, 0, 30, 100):
        result = obs.geo.cross_validate(model=MODEL, mask=mask)
        assert_same(result, whole.where(obs.x < 30), 0)
        assert result.rmse == pytest.approx(np.sqrt((result.residual**2).mean()))


def test_summary_of_categories(known):
    result = known.geo.cross_validate("zone", indicator="categories", model=INDICATOR)
    misses = (result.category == known.zone) - result.probability
    assert_allclose(result.residual, misses)
    assert result.brier_score == pytest.approx(result.rmse**2) == pytest.approx((misses**2).mean())
    assert result.accuracy == (result.most_likely == known.zone).mean()


@pytest.mark.parametrize("name", ["spherical", "linear"])
@pytest.mark.parametrize("count", [16, 150])
def test_z_score_of_a_block_has_the_variance_of_its_residual(obs, name, count):
    model, places = MODELS[name], places_of(obs)
    result = obs.geo.cross_validate(model=model, neighbors=count, block=20)
    for row in range(5):
        others = oracles.nearest(places, places[row], count + 1)[1:]
        block = places[row] + oracles.subcells([20, 20])
        weights = np.r_[1, -oracles.solve(model, places[others], places[row], block=block)[0]]
        sites = places[[row, *others]]
        variance = weights @ oracles.covariance(model, sites, sites) @ weights
        assert result.z_score[row] == pytest.approx(result.residual[row] / np.sqrt(variance))


def test_the_true_model_gives_standard_errors(random):
    places = random.uniform(0, 300, (1000, 2))
    obs = as_points(places, oracles.gaussian_field(MODEL, places, random))
    for folds in None, 5, xg.SpatialFolds(30, count=4):
        result = obs.geo.cross_validate(model=MODEL, folds=folds, seed=folds and 1)
        assert (result.z_score_mean, result.z_score_variance) == pytest.approx((0, 1), abs=0.15)


def test_spatial_folds_and_labels(obs):
    squares = 10 * (obs.x // 40) + obs.y // 40
    expected = obs.geo.cross_validate(model=MODEL, folds=xg.SpatialFolds(40))
    assert expected.attrs["folds"] == 9
    labelled = obs.assign(square=squares.astype(int).astype(str).str.zfill(2))
    for folds in "square", squares, squares.values.tolist():
        assert_same(labelled.geo.cross_validate("value", model=MODEL, folds=folds), expected, 0)
    dealt = obs.geo.cross_validate(model=MODEL, folds=xg.SpatialFolds(40, count=3), seed=0)
    assert len(set(zip(squares.values, dealt.fold.values, strict=True))) == 9
    assert set(dealt.fold.values) == {0, 1, 2}


def test_random_folds_follow_their_seed_not_the_row_order(obs, random):
    first, order = obs.geo.cross_validate(model=MODEL, folds=5), random.permutation(150)
    again = obs.isel(point=order).geo.cross_validate(model=MODEL, folds=5, seed=first.seed)
    assert_same(again, first.isel(point=order), 0)
    other = obs.geo.cross_validate(model=MODEL, folds=5, seed=first.seed + 1)
    assert (other.fold != first.fold).any()


@pytest.mark.parametrize("folds", [None, 5])
def test_twins_are_left_out_together(obs, folds):
    options = {"model": MODEL, "folds": folds, "seed": folds}
    with pytest.warns(xg.GeostatWarning, match="averaged") as caught:
        result = obs.isel(point=[*range(150), 0]).geo.cross_validate(**options)
    assert len(caught) == 1
    assert_allclose(both(result), both(obs.geo.cross_validate(**options))[:, [*range(150), 0]])


@pytest.mark.filterwarnings("ignore:.*were averaged")
def test_class_statistics_do_not_give_a_location_away(known):
    known = known.isel(point=[*range(150), 0, 2, 2])
    known["zone"][[0, 1, 150, 151]] = [7, 7, 7, 8]
    known["value"][[0, 150, 151, 152]] = [40, 30, 20, 10]
    options = {"var": "value", "model": MODEL, "classes": "zone"}
    result = xg.cross_validate(known, diagnostics=True, **options)
    assert_same(comparable(result.isel(point=[0, 150])), by_hand(known, [0, 150], options))
    expected = by_hand(known, [2, 152, 151], options).isel(point=[0, 1])
    assert_same(comparable(result.isel(point=[2, 152])), expected)


@pytest.mark.parametrize("neighbors", [32, "all"])
def test_the_only_sample_of_a_drift_class_cannot_be_kriged(known, neighbors):
    known["zone"][4] = 9
    options = {"model": MODEL, "drift": xg.Categorical("zone"), "neighbors": neighbors}
    with pytest.warns(xg.GeostatWarning, match="1 of the 150 samples"):
        result = known.geo.cross_validate("value", diagnostics=True, **options)
    assert np.flatnonzero(result.estimate.isnull()).tolist() == [4]
    assert (result.status[4], result.samples) == (5, 149)


def test_raster_and_degrees(random):
    raster = xg.grid(bounds=(170, 50, 190, 60), resolution=2, crs=4326)
    raster["value"] = ("x", "y"), np.where(np.eye(10, 5), np.nan, random.normal(size=(10, 5)))
    model = xg.Nugget(0.1) + xg.Exponential(range=5e5)
    result = raster.geo.cross_validate(model=model, neighbors="all")
    assert_allclose(result.observed, raster.value)
    assert result.rio.crs == "EPSG:4326"
    raster.value[3, 1] = np.nan
    filled = raster.geo.krige(model=model, neighbors="all")
    assert_allclose(both(result.isel(x=3, y=1)), both(filled.isel(x=3, y=1)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"folds": 1}, "all samples together"),
        ({"folds": 151}, "too many for 150"),
        ({"folds": 2.5}, "whole number"),
        ({"folds": xg.SpatialFolds(1e3)}, "all samples together"),
        ({"folds": [1, 2]}, "shape"),
        ({"folds": [np.nan] + [1] * 149}, "no label for 1"),
        ({"folds": "zoen"}, "Did you mean 'zone'"),
        ({"seed": 1}, "no use"),
        ({"folds": 3, "seed": -1}, "seed must be"),
        ({"block": True}, "give a size"),
    ],
)
def test_mistakes(known, options, words):
    with pytest.raises(xg.GeostatError, match=words):
        known.geo.cross_validate("value", model=MODEL, **options)


def within(data, rows, buffer):
    places = places_of(data)
    return np.flatnonzero(np.linalg.norm(places[:, None] - places[rows], axis=2).min(1) <= buffer)


@pytest.mark.filterwarnings("ignore:.*could not be kriged")
@pytest.mark.quick_cases("*-moving", "ordinary-*")
@pytest.mark.parametrize("neighbors", [*NEIGHBORS, "continuous"])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "updating"])
def test_buffer_around_each_sample(known, kind, neighbors):
    search = NEIGHBORS.get(neighbors, xg.ContinuousNeighborhood(max_points=48))
    options = {"var": "value", "model": MODEL, "neighbors": search} | KINDS[kind]
    result = xg.cross_validate(known, buffer=27, diagnostics=True, **options)
    assert result.buffer == 27
    assert "fold" not in result
    for row in 0, 77, int(known.flag.argmax("point")):
        rest, target = known.drop_isel(point=within(known, [row], 27)), known.isel(point=[row])
        expected = xg.krige(rest, target=target, diagnostics=True, **options)
        assert_same(comparable(result.isel(point=[row])), comparable(expected), 1e-9)


def test_buffer_around_each_fold(obs):
    result = obs.geo.cross_validate(model=MODEL, folds=xg.SpatialFolds(50), buffer=10)
    for fold in range(4):
        rows = np.flatnonzero(result.fold == fold)
        rest = obs.drop_isel(point=within(obs, rows, 10))
        expected = rest.geo.krige(target=obs.isel(point=rows), model=MODEL)
        assert_allclose(both(result.isel(point=rows)), both(expected))


@pytest.mark.parametrize("neighbors", [8, "all"])
def test_buffer_that_leaves_some_samples_nothing(obs, neighbors):
    with pytest.warns(xg.GeostatWarning, match="could not be kriged"):
        result = obs.geo.cross_validate(model=MODEL, buffer=90, neighbors=neighbors)
    lonely = [len(within(obs, [row], 90)) == 150 for row in range(150)]
    assert result.estimate.isnull().values.tolist() == lonely
    assert 0 < result.samples < 150
    with pytest.raises(xg.OptionError, match="buffer must be positive"):
        obs.geo.cross_validate(model=MODEL, buffer=-1)
