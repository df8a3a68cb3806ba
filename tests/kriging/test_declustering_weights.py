"""Declustering weights in indicator kriging, and in the simulations that take a histogram."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.support.comparisons import assert_same
from xgeostat.kriging import halo_kriging
from xgeostat.tiling import lazy_samples

MODEL = xg.Nugget(0.02) + xg.Spherical(sill=0.2, range=12)
THRESHOLDS = [-0.6, 0.2, 0.9]
OPTIONS = {"indicator": THRESHOLDS, "model": MODEL}


@pytest.fixture
def weighted(known, random):
    """Samples whose high values count for less, and some for nothing."""
    weights = np.exp(-known.value) * (random.random(150) > 0.1)
    return known.assign(w=weights, rock=1 + (known.value > 0.2))


@pytest.fixture
def far():
    """Cells beyond the range of all samples."""
    return xg.grid(bounds=(115, 0, 175, 60), resolution=1.5, crs="EPSG:32631")


def shares_of(samples):
    return np.average(samples.value.values <= np.c_[THRESHOLDS], 1, samples.w.values)


def test_moments_and_quantiles_are_those_of_the_weighted_samples_in_each_class(weighted, cells):
    levels = [0.1, 0.5, 0.75]
    result = weighted.geo.krige("value", target=cells, weights="w", quantiles=levels, **OPTIONS)
    result, samples = result.stack(cell=["y", "x"]).compute(), weighted.sortby("value")
    plain = weighted.geo.krige("value", target=cells, **OPTIONS).stack(cell=["y", "x"])
    assert_same(result.probability, plain.probability)
    values, classes = samples.value.values, np.searchsorted(THRESHOLDS, samples.value)
    shares = np.diff(result.probability, axis=0, prepend=0, append=1)
    weights = (shares / np.c_[np.bincount(classes, samples.w)])[classes] * np.c_[samples.w]
    assert_allclose(result.estimate, values @ weights)
    assert_allclose(result.variance, values**2 @ weights - result.estimate**2, atol=1e-12)
    for level, found in zip(levels, result.quantiles.values, strict=True):
        reached = ((values[:, None] <= found) * weights).sum(axis=0)
        assert (abs(reached - level) <= weights.max(axis=0) / 2 + 1e-9).all()


def test_equal_weights_change_nothing(weighted, patch):
    tied = weighted.assign(value=weighted.value.round(1), low=weighted.value < -0.9)
    options = OPTIONS | {"quantiles": [0.2, 0.6], "classes": "zone", "censored": "low"}
    plain = tied.geo.krige("value", target=patch, **options)
    assert_same(tied.geo.krige("value", target=patch, weights=np.full(150, 0.01), **options), plain)


def test_a_class_without_weight_keeps_the_shape_of_its_samples(weighted, cells):
    options = OPTIONS | {"target": cells, "quantiles": [0.9]}
    result = weighted.geo.krige("value", weights=1.0 * (weighted.value < 0.9), **options)
    assert_same(result, weighted.geo.krige("value", **options))


def test_markov_bayes_kriging_is_calibrated_with_the_weights(weighted):
    """Beyond the range a weight of 3 is the same as three samples."""
    counts = 1 + 2 * (weighted.value.values < 0) * (weighted.x.values < 70)
    repeated = weighted.isel(point=np.arange(150).repeat(counts))
    repeated = repeated.assign_coords(x=repeated.x + 1e-3 * np.arange(counts.sum()))
    zones = np.unique(weighted.zone)
    targets = xg.points({"x": 130.0 + 0 * np.arange(len(zones)), "y": 50.0 + np.arange(len(zones))})
    options = OPTIONS | {"target": targets.assign(zone=("point", zones)), "min_class_size": 2}
    result = weighted.geo.krige("value", classes="zone", weights=counts, **options)
    assert_same(result, repeated.geo.krige("value", classes="zone", **options))
    plain = weighted.geo.krige("value", classes="zone", **options)
    assert abs(result.probability - plain.probability).max() > 0.1


def test_cross_validation_takes_the_weights_of_the_other_folds(weighted):
    folds = np.arange(150) % 2
    options = OPTIONS | {"weights": "w", "classes": "zone"}
    result = weighted.geo.cross_validate("value", folds=folds, **options)
    even, odd = (weighted.isel(point=folds == fold) for fold in (0, 1))
    assert_allclose(result.estimate[::2], odd.geo.krige("value", target=even, **options).estimate)
    alone = weighted.geo.cross_validate("value", **options)
    scaled = weighted.assign(w=weighted.w * 1e-6).geo.cross_validate("value", **options)
    assert_allclose(alone.estimate, scaled.estimate)


@pytest.mark.parametrize("varying", [False, True])
def test_each_step_of_a_series_is_weighted(weighted, cells, varying):
    steps = [
        weighted,
        weighted.assign(value=-weighted.value, w=weighted.w**2 if varying else weighted.w),
    ]
    names = ["value", "w"] if varying else ["value"]
    series = xr.concat(steps, "time", data_vars=names).assign_coords(time=[1, 2]).chunk(time=1)
    options = OPTIONS | {"target": cells, "weights": "w", "quantiles": [0.5]}
    result = series.geo.krige("value", **options).compute()
    for number, step in enumerate(steps):
        assert_same(result.isel(time=number, drop=True), step.geo.krige("value", **options))


def test_samples_that_are_scanned_in_pieces_give_the_same(weighted, cells, monkeypatch):
    options = OPTIONS | {"target": cells, "weights": "w", "quantiles": [0.3, 0.8], "block": True}
    whole = weighted.geo.krige("value", **options)
    monkeypatch.setattr(halo_kriging, "MANY_SAMPLES", 50)
    for name, size in {
        "PIECE": 40,
        "_SCATTERED": 20,
        "_IN_PATCHES": 8,
        "_SMALLEST_PATCH": 2,
    }.items():
        monkeypatch.setattr(lazy_samples, name, size)
    scanned = weighted.chunk(point=50).geo.krige("value", **options)
    assert_same(scanned, whole)
    assert_same(scanned.geo.grade_tonnage([0, 1]), whole.geo.grade_tonnage([0, 1]), 1e-5)


def test_sequential_indicator_simulation_draws_the_declustered_histogram(weighted, far):
    options = {"target": far, "method": "sequential_indicator", "realizations": 30, "seed": 1}
    options |= {"model": xg.Spherical(sill=0.2, range=4), "weights": "w", "neighbors": 8}
    fields = weighted.geo.simulate("value", indicator=THRESHOLDS, **options).values.ravel()
    assert_allclose((fields <= np.c_[THRESHOLDS]).mean(axis=1), shares_of(weighted), atol=0.02)
    low = weighted.where(weighted.value <= THRESHOLDS[0])
    mean = low.value.weighted(weighted.w).mean()
    assert abs(fields[fields <= THRESHOLDS[0]].mean() - mean) < abs(low.value.mean() - mean) / 3
    rocks = weighted.geo.simulate("rock", **options)
    assert float((rocks == 1).mean()) == pytest.approx(shares_of(weighted)[1], abs=0.02)


def test_annealing_keeps_the_declustered_histogram_of_each_step(weighted, grid):
    options = {"target": grid, "method": xg.Annealing(sweeps=1), "model": MODEL, "seed": 1}
    samples = weighted.isel(point=slice(40))
    series = samples.assign(w=xr.concat([samples.w, 1 + 0 * samples.w], "time"))
    series = series.assign(value=samples.value.expand_dims(time=[1, 2]))
    fields = series.geo.simulate("value", weights="w", **options).squeeze()
    for time in 1, 2:
        found = (fields.sel(time=time).values.ravel() <= np.c_[THRESHOLDS]).mean(axis=1)
        assert_allclose(found, shares_of(series.sel(time=time)), atol=2e-3)


@pytest.mark.parametrize("method", ["sequential_indicator", xg.Annealing(sweeps=1)])
def test_samples_at_one_location_keep_all_their_weight(method, far):
    table = {"x": [100.0, 100, 90], "y": [0.0, 0, 30], "rock": ["a", "a", "b"], "w": [1, 1, 2.0]}
    options = {"model": xg.Spherical(sill=0.25, range=3), "realizations": 4, "seed": 1}
    samples = xg.points(table, crs=far.rio.crs)
    fields = samples.geo.simulate("rock", target=far, method=method, weights="w", **options)
    assert float(fields.mean()) == pytest.approx(0.5, abs=0.04)


CALLS = {
    "krige": lambda data, cells: data.geo.krige("value", target=cells, weights="w", **OPTIONS),
    "validate": lambda data, _: data.geo.cross_validate("value", weights="w", **OPTIONS),
    "series": lambda data, cells: CALLS["krige"](
        data.assign(value=data.value.expand_dims(time=[1, 2])), cells
    ),
    "sis": lambda data, cells: data.geo.simulate(
        "rock", target=cells, weights="w", model=MODEL, method="sequential_indicator"
    ),
    "annealing": lambda data, cells: data.geo.simulate(
        "value", target=cells, weights="w", model=MODEL, method="annealing", conditional=False
    ),
}


@pytest.mark.parametrize("call", CALLS)
def test_weights_that_are_missing_negative_or_all_zero_are_refused(weighted, cells, call):
    for weights, message in [
        (weighted.w.where(weighted.x > weighted.x.min()), "sample.s. of '\\w+' have no weight"),
        (-weighted.w, "cannot be negative"),
        (0 * weighted.w, "are all 0"),
    ]:
        with pytest.raises(xg.DataError, match=message):
            CALLS[call](weighted.assign(w=weights), cells)


def test_a_missing_sample_needs_no_weight(weighted, cells):
    kept = weighted.x > 20
    gaps = weighted.assign(value=weighted.value.where(kept), w=weighted.w.where(kept))
    assert_same(CALLS["krige"](gaps, cells), CALLS["krige"](weighted.isel(point=kept), cells))


def test_weights_that_would_have_no_effect_are_refused(weighted, cells):
    options = {"target": cells, "model": MODEL, "weights": "w"}
    with pytest.raises(xg.OptionError, match="weights= needs indicator="):
        weighted.geo.krige("value", **options)
    for method in "sequential_indicator", "annealing":
        with pytest.raises(xg.OptionError, match="so do weights="):
            weighted.geo.simulate("rock", method=method, mean={1: 0.5, 2: 0.5}, **options)
    with pytest.raises(xg.OptionError, match="so do weights="):
        weighted.geo.simulate("value", method=xg.Annealing(histogram=[0, 1]), **options)
