"""Markov-Bayes kriging with soft data, against Bárdossy's system (7.7) and simulated truths."""

import numpy as np
import pyproj
import pytest
import scipy
import xarray as xr

import xgeostat as xg
from tests import oracles
from tests.support.samples import as_points, places_of
from tests.support.soft_data import THRESHOLDS, belief, mapped

SHAPE = xg.Nugget(0.2) + xg.Exponential(0.8, range=(60, 30), azimuth=30)


def model_of(variance):
    return xg.Nugget(0.2 * variance) + xg.Exponential(0.8 * variance, range=(60, 30), azimuth=30)


def on_points(places, probabilities):
    coords = {"threshold": THRESHOLDS} | dict(as_points(places).coords)
    return xr.DataArray(probabilities, coords, ("threshold", "point"))


@pytest.fixture
def survey():
    """Return 40 samples; two sources at 25 of them and elsewhere; and targets, some on the data."""
    random = np.random.default_rng(4)
    places = random.uniform(0, 100, (110, 2))
    values = oracles.gaussian_field(SHAPE, places, random)
    rows = np.r_[:25, 40:75], np.r_[:25, 75:110]
    sources = [on_points(places[each], belief(values[each], random)) for each in rows]
    targets = np.vstack([random.uniform(0, 100, (12, 2)), places[[0, 30, 50]]])
    return as_points(places[:40], values[:40]), sources, as_points(targets)


def calibration(indicators, paired):
    """Return the mean where I is 0, B and the errors of (7.5) and (7.6)."""
    low, high = paired[indicators == 0].mean(), paired[indicators == 1].mean()
    return low, high - low, paired - np.where(indicators == 1, high, low)


def cokriged(places, data, slopes, errors, targets, counts=None, correlated=0):
    """Solve (7.7) for the indicator, whose variance is 1, less its mean. The first set is hard."""
    source = np.repeat(range(len(places)), [*map(len, places)])
    places, data, slopes = np.vstack(places), np.hstack(data), np.r_[1, slopes][source]
    errors = scipy.linalg.block_diag(0, errors)[np.ix_(source, source)]
    among = oracles.covariance(SHAPE, places, places)
    together = (places[:, None] == places).all(axis=2)
    matrix = among * np.outer(slopes, slopes) + errors * (among if correlated else together)
    found = []
    for target in targets:
        gaps = SHAPE(*(places - target).T)
        ranks = (np.flatnonzero(source == each) for each in np.unique(source))
        rows = np.hstack([each[np.argsort(gaps[each])[:counts]] for each in ranks])
        towards = oracles.covariance(SHAPE, places[rows], target[None])[:, 0] * slopes[rows]
        found.append(np.linalg.solve(matrix[np.ix_(rows, rows)], towards) @ data[rows])
    return np.array(found)


def expected(obs, sources, targets, row, **options):
    indicators = 1.0 * (obs.value.values <= THRESHOLDS[row])
    mean, shared = indicators.mean(), indicators[:25].mean()
    fits = [calibration(indicators[:25], each.values[row, :25]) for each in sources]
    errors = np.array([fit[2] for fit in fits])
    data = [s.values[row] - low - b * mean for s, (low, b, _) in zip(sources, fits, strict=True)]
    return mean + cokriged(
        [places_of(each.to_dataset(name="any")) for each in (obs.value, *sources)],
        [indicators - mean, *data],
        [fit[1] for fit in fits],
        errors @ errors.T / 25 / (shared * (1 - shared)),
        places_of(targets),
        **options,
    )


def krige(obs, soft, target, row=0, **options):
    options = {"indicator": [THRESHOLDS[row]], "model": model_of(0.23)} | options
    return obs.geo.krige("value", target=target, soft=soft, **options)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("neighbors", ["all", 9])
@pytest.mark.parametrize("independence", [1, 0])
def test_it_solves_the_system_of_the_book(survey, count, neighbors, independence):
    obs, sources, targets = survey
    soft = [xg.SoftData(each, independence=independence) for each in sources[:count]]
    options = {"counts": None if neighbors == "all" else neighbors, "correlated": not independence}
    for row in 0, 1:
        found = krige(obs, soft, targets, row, neighbors=neighbors).probability[0]
        wanted = expected(obs, sources[:count], targets, row, **options).clip(0, 1)
        np.testing.assert_allclose(found, wanted, atol=3e-5)
        without = krige(obs, None, targets, row, neighbors=neighbors).probability[0]
        assert abs(without - wanted).max() > 0.1


def test_thresholds_are_matched_by_label_and_calibrated_apart(survey):
    obs, (soft, _), targets = survey
    result = krige(obs, soft[::-1], targets, indicator=THRESHOLDS)
    hard = [1.0 * (obs.value.values[:25] <= limit) for limit in THRESHOLDS]
    slopes = [calibration(*pair)[1] for pair in zip(hard, soft.values[:, :25], strict=True)]
    np.testing.assert_allclose(result.attrs["soft_accuracy"], slopes)
    apart = np.array([krige(obs, soft, targets, row).probability[0] for row in (0, 1)])
    ordered = apart[0] <= apart[1]
    np.testing.assert_allclose(result.probability[:, ordered], apart[:, ordered], atol=1e-12)


def test_a_lone_soft_datum_far_from_all_samples_is_its_own_estimate(survey):
    obs, far = survey[0], np.array([[900.0, 50]])
    soft = on_points(far, [[0.1], [0.2]])
    result = krige(obs, soft, as_points(far), indicator=THRESHOLDS)
    np.testing.assert_allclose(result.probability[:, 0], [0.1, 0.2], atol=1e-5)


def test_certain_soft_data_are_samples(survey):
    obs, _, targets = survey
    hard, rest = obs.isel(point=slice(20)), obs.isel(point=slice(20, None))
    options = {"mean": [0.4], "neighbors": "all"}
    found = krige(hard, 1.0 * (rest.value <= THRESHOLDS[0]), targets, **options)
    wanted = krige(obs, None, targets, **options)
    np.testing.assert_allclose(found.probability, wanted.probability, atol=2e-5)


def test_soft_data_without_accuracy_change_nothing(survey):
    obs, (soft, _), targets = survey
    wanted = krige(obs, None, targets, mean=[0.4]).probability
    for useless in xg.SoftData(soft, accuracy=0), 0 * soft + 0.3:
        found = krige(obs, useless, targets, mean=[0.4]).probability
        np.testing.assert_allclose(found, wanted, atol=1e-6)


def test_a_source_given_twice_counts_once(survey):
    obs, (soft, _), targets = survey
    once, twice = (krige(obs, each, targets).probability for each in (soft, [soft, soft]))
    np.testing.assert_allclose(twice, once, atol=1e-4)


@pytest.mark.parametrize("smooth", [True, False])
def test_a_raster_improves_the_map_whatever_its_errors_are_like(smooth):
    briers, model = [], xg.Nugget(0.07) + xg.Spherical(0.14, range=11)
    for seed in range(3):
        obs, soft, truth = mapped(seed, smooth)
        given = soft, xg.SoftData(soft, independence=1), None
        maps = [krige(obs, each, soft, 1, model=model, neighbors=16) for each in given]
        assert (maps[0].attrs["soft_independence"][0] < 0.2) == smooth
        chances = *(each.probability[0] for each in maps), soft
        briers.append([float(((each - truth) ** 2).mean()) for each in chances])
    both, classical, hard_alone, soft_alone = np.mean(briers, axis=0)
    assert both < 0.92 * min(hard_alone, soft_alone)
    assert (both < 0.9 * classical) == smooth


def test_a_raster_is_its_valid_cells_and_is_read_under_the_samples():
    obs, soft, _ = mapped(0, True)
    obs, soft = obs.assign_coords(x=obs.x + 0.3), soft.where(soft.x < 30)
    result = krige(obs, soft, soft[::4, ::4], 1, chunks=5)
    under = soft.sel(x=obs.x, y=obs.y, method="nearest")
    paired = calibration(1 * (obs.value <= 0.5).values[obs.x < 30], under.values[obs.x < 30])
    assert result.attrs["soft_accuracy"] == pytest.approx([paired[1]])
    assert result.probability.chunks
    assert result.probability.notnull().all()
    given = {"accuracy": 0.3, "independence": 0.5}
    as_cells, as_table = (
        krige(
            obs,
            xg.SoftData(each, **given),
            obs,
            1,
            neighbors=xg.Neighborhood(max_points=200, radius=4.1),
        )
        for each in (soft.chunk(20), soft.stack(cell=["y", "x"]).reset_index("cell"))
    )
    xr.testing.assert_allclose(as_cells, as_table)


def test_soft_data_may_be_in_another_crs(survey):
    obs, (soft, _), targets = survey
    obs, soft, targets = (
        each.assign_coords(x=each.x + 5e5, y=each.y + 5e6).rio.write_crs(32631)
        for each in (obs, soft, targets)
    )
    x, y = pyproj.Transformer.from_crs(32631, 4326, always_xy=True).transform(soft.x, soft.y)
    degrees = soft.assign_coords(x=("point", x), y=("point", y)).rio.write_crs(4326)
    found, wanted = (krige(obs, each, targets[{"point": slice(12)}]) for each in (degrees, soft))
    np.testing.assert_allclose(found.probability, wanted.probability, atol=1e-6)


def test_cross_validation_keeps_the_soft_datum_at_the_sample(survey):
    obs, (soft, _), _ = survey
    options = {"indicator": [0.5], "model": model_of(0.2), "mean": [0.6]}
    options["soft"] = xg.SoftData(soft, accuracy=0.3, independence=0.7)
    check = obs.geo.cross_validate("value", **options)
    for row in 3, 33:
        alone = obs.drop_isel(point=row).geo.krige("value", target=obs.isel(point=[row]), **options)
        assert check.probability[0, row] == pytest.approx(alone.probability.item())
    folded = obs.geo.cross_validate("value", folds=np.arange(40), **options)
    np.testing.assert_allclose(folded.probability, check.probability, atol=1e-10)


def test_each_step_of_a_series_has_its_own_soft_data(survey):
    obs, (soft, _), targets = survey
    steps = xr.concat([obs.value, obs.value + 0.3], "time").assign_coords(time=[1, 2])
    varying = xr.concat([soft, soft**2], "time").assign_coords(time=[1, 2])
    for given in soft, varying:
        found = krige(steps.to_dataset(), given, targets).probability
        for step in 1, 2:
            at_step = given.sel(time=step, drop=True) if "time" in given.dims else given
            wanted = krige(steps.sel(time=step, drop=True).to_dataset(), at_step, targets)
            np.testing.assert_allclose(found.sel(time=step), wanted.probability, atol=1e-10)


def test_categories_take_soft_data(survey):
    obs, (soft, _), targets = survey
    named = obs.assign(value=xr.where(obs.value <= THRESHOLDS[0], "low", "high"))
    low = soft.isel(threshold=0, drop=True)
    by_name = xr.concat([low, 1 - low], "category").assign_coords(category=["low", "high"])
    found = krige(named, by_name, targets, indicator="categories").probability.sel(category="low")
    np.testing.assert_allclose(found, krige(obs, soft, targets).probability[0], atol=1e-9)


def test_a_category_without_samples_is_left_out(survey):
    obs, (soft, _), targets = survey
    low = soft.isel(threshold=0, drop=True)
    three = xr.concat([low / 2, (1 - low) / 2, 0 * low + 0.5], "category")
    named = obs.assign(value=1 * (obs.value > THRESHOLDS[0]))
    found = krige(named, three.assign_coords(category=[0, 1, 2]), targets, indicator="categories")
    np.testing.assert_allclose(
        found.probability[0], krige(obs, soft, targets).probability[0], atol=1e-4
    )


def test_a_raster_with_steps_must_have_those_of_the_data():
    obs, soft, _ = mapped(0, True)
    steps, varying = (xr.concat([x, x], "time").assign_coords(time=[1, 2]) for x in (obs, soft))
    one = krige(steps.isel(time=[1]), varying, obs, 1).probability
    np.testing.assert_allclose(one.squeeze(), krige(obs, soft, obs, 1).probability.squeeze())
    with pytest.raises(xg.DataError, match="'soft'"):
        krige(steps, varying.assign_coords(time=[1, 3]), obs, 1)


def test_a_block_has_the_mean_of_its_points(survey):
    obs, (soft, _), _ = survey
    coarse, fine = (xg.grid(bounds=(20, 20, 80, 80), resolution=side) for side in (20, 5))
    soft = xg.SoftData(0.3 * soft + 0.35, accuracy=0.1)
    options = {"neighbors": "all", "model": xg.Nugget(0.2) + xg.Spherical(0.05, range=50)}
    points = krige(obs, soft, fine, **options).probability
    blocks = krige(obs, soft, coarse, block=True, **options).probability
    np.testing.assert_allclose(blocks, points.coarsen(x=4, y=4).mean(), atol=1e-9)


def test_a_varying_mean_is_read_at_the_soft_data(survey):
    obs, (soft, _), targets = survey
    cells = xg.grid(bounds=(-10, -10, 110, 110), resolution=10)
    mean = (0.2 + cells.x / 300).broadcast_like(cells.y * cells.x)
    given = xg.SoftData(soft, independence=1)
    found = krige(obs, given, targets, mean=[mean], neighbors="all").probability[0]
    indicators = 1.0 * (obs.value.values <= THRESHOLDS[0])
    floor, slope, errors = calibration(indicators[:25], soft.values[0, :25])
    at_obs, at_soft, at_targets = (0.2 + each.x.values / 300 for each in (obs, soft, targets))
    residuals = cokriged(
        [places_of(obs), places_of(soft.to_dataset(name="any"))],
        [indicators - at_obs, soft.values[0] - floor - slope * at_soft],
        [slope],
        errors.var() / indicators[:25].var(),
        places_of(targets),
    )
    np.testing.assert_allclose(found, (at_targets + residuals).clip(0, 1), atol=3e-5)


def test_each_domain_takes_only_its_own_soft_data():
    obs, soft, _ = mapped(2, True)
    target = (soft.x > 24).broadcast_like(soft).rename("side").to_dataset()
    given = {"accuracy": 0.3, "independence": 0.1}
    found = krige(obs, xg.SoftData(soft, **given), target, 1, domains="side").probability
    east = xg.SoftData(soft.where(target.side), **given)
    wanted = krige(obs.isel(point=obs.x.values > 24), east, target, 1).probability
    np.testing.assert_allclose(found[..., 24:], wanted[..., 24:], atol=1e-10)


def test_a_class_map_is_needed_only_at_the_targets_but_a_covariate_at_the_soft_data(survey):
    obs, (soft, _), _ = survey
    obs, options = obs.assign(side=obs.x > 50), {"indicator": [0.5], "model": model_of(0.2)}
    useless = xg.SoftData(soft, accuracy=0)
    found, wanted = (
        obs.geo.cross_validate("value", soft=each, classes="side", min_class_size=5, **options)
        for each in (useless, None)
    )
    np.testing.assert_allclose(found.probability, wanted.probability, atol=1e-6)
    with pytest.raises(xg.DataError, match="soft needs 'side' at its locations"):
        obs.geo.cross_validate("value", soft=soft, drift="side", **options)


def test_a_threshold_beyond_all_samples_stays_certain(survey):
    obs, (soft, _), targets = survey
    soft = soft.assign_coords(threshold=[-0.4, 9])
    result = krige(obs, soft, targets, indicator=[-0.4, 9], model=[model_of(0.2), xg.Nugget(0)])
    np.testing.assert_array_equal(result.probability[1], 1)


def test_probabilities_of_exceedance_are_noticed():
    obs, soft, _ = mapped(0, True)
    with pytest.warns(xg.GeostatWarning, match="turned round"):
        found = krige(obs, 1 - soft, obs.assign_coords(x=obs.x + 1), 1)
    wanted = krige(obs, soft, obs.assign_coords(x=obs.x + 1), 1)
    np.testing.assert_allclose(found.probability, wanted.probability, atol=1e-9)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda soft: 100 * soft, {}, "between 0 and 1"),
        (lambda soft: 1 - soft, {"indicator": THRESHOLDS}, "cannot fall"),
        (lambda soft: soft * np.nan, {}, "only NaN"),
        (lambda soft: soft, {"indicator": [0.1]}, "no probability for the threshold 0.1"),
        (lambda soft: soft[0].drop_vars("threshold"), {"indicator": THRESHOLDS}, "needs a dim"),
        (lambda soft: soft.values, {}, "must be a DataArray"),
        (lambda soft: soft, {"indicator": None}, "needs indicator="),
        (lambda soft: xg.SoftData(soft, accuracy=1.2), {}, "accuracy must lie between"),
        (lambda soft: xg.SoftData(soft, accuracy=[0.2, 0.3]), {}, "has 2 entries"),
        (lambda soft: xg.SoftData(soft, independence=-1), {}, "independence must lie between"),
        (lambda soft: soft, {"model": xg.Linear(), "drift": "constant"}, "have ranges"),
        (lambda soft: soft, {"model": xg.InverseDistance()}, "no variogram"),
    ],
)
def test_unsuitable_soft_data_are_refused(survey, change, options, message):
    obs, (soft, _), targets = survey
    with pytest.raises(xg.GeostatError, match=message):
        krige(obs, change(soft), targets, **options)
