"""Cokriging with a drift, of a series, and cross-validated with blocks, against a dense solve."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.support.cokriging import MEANS, MODEL, NAMES, draw, rows_of
from tests.support.comparisons import assert_same, both
from tests.support.samples import as_points, places_of

CORNERS = [(dx, dy) for dx in (-1, 1) for dy in (-1, 1)]
DAYS = pd.date_range("2020-01-01", periods=5)


def height(x, y):
    return np.sin(x / 15) * np.cos(y / 20)


def zone(x, y):
    return ((x // 2 + y // 2) % 2) + 0.0


DRIFTS = {
    "linear": ("linear", lambda x, y: [1 + 0 * x, x, y]),
    "quadratic": ("quadratic", lambda x, y: [1 + 0 * x, x, y, x * x, x * y, y * y]),
    "covariate": ("height", lambda x, y: [1 + 0 * x, height(x, y)]),
    "classes": (
        ["linear", xg.Categorical("zone")],
        lambda x, y: [1 + 0 * x, x, y, zone(x, y)],
    ),
}


def with_covariates(data):
    return data.assign(height=height(data.x, data.y), zone=zone(data.x, data.y))


def thinned(data, random):
    return data.assign(
        {name: data[name].where(random.random(data[name].shape) < 0.7) for name in NAMES}
    )


@pytest.fixture
def data(random):
    return with_covariates(thinned(draw(random, random.uniform(0, 100, (70, 2))), random))


@pytest.fixture
def series(random):
    """Steps 0 to 2 share their samples, step 3 has its own, and step 4 lacks one variable."""
    places = random.uniform(0, 100, (60, 2))
    steps = xr.concat([draw(random, places) for _ in DAYS], "time").assign_coords(time=DAYS)
    kept = {name: (random.random((2, 60)) < 0.7)[[0, 0, 0, 1, 1]] for name in NAMES}
    kept["c"][4] = False
    return with_covariates(steps.assign({name: steps[name].where(kept[name]) for name in NAMES}))


@pytest.fixture
def cells():
    return with_covariates(xg.grid(bounds=(30, 30, 38, 36), resolution=2)).transpose("y", "x")


def dense(data, cells, neighbors, **options):
    count, known = 999 if neighbors == "all" else neighbors, rows_of(data)
    return np.transpose(
        [
            oracles.cokrige(MODEL, known, t, count, **options)
            for t in places_of(cells.assign(estimate=cells.y + cells.x))
        ]
    )


@pytest.mark.parametrize("neighbors", [14, "all"])
@pytest.mark.parametrize("kind", DRIFTS)
def test_each_variable_has_a_drift_of_its_own(data, cells, neighbors, kind):
    drift, terms = DRIFTS[kind]
    result = data.geo.krige(NAMES, target=cells, model=MODEL, neighbors=neighbors, drift=drift)
    assert_allclose(both(result), dense(data, cells, neighbors, drift=terms), rtol=0, atol=1e-8)
    assert np.abs(both(result) - dense(data, cells, neighbors)).max() > 1e-4


@pytest.mark.parametrize("neighbors", [14, "all"])
def test_a_drift_with_blocks_and_errors(data, cells, neighbors):
    options = {"block": 4, "discretization": 2, "error_variance": 0.3, "drift": "quadratic"}
    result = data.geo.krige(NAMES, target=cells, model=MODEL, neighbors=neighbors, **options)
    expected = dense(data, cells, neighbors, drift=DRIFTS["quadratic"][1], block=CORNERS, error=0.3)
    assert_allclose(both(result), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("neighbors", [14, "all"])
def test_a_drift_with_a_collocated_variable(data, cells, neighbors):
    cells = cells.assign(b=cells.height - 3, c=100 + cells.zone)
    options = {"model": MODEL, "neighbors": neighbors, "drift": "linear", "collocated": True}
    result, count = data.geo.krige(NAMES, target=cells, **options), 14 if neighbors == 14 else 999
    expected = [
        oracles.cokrige(
            MODEL, rows_of(data), at, count, collocated=[(1, b), (2, c)], drift=DRIFTS["linear"][1]
        )
        for at, b, c in zip(
            places_of(cells.assign(estimate=cells.y + cells.x)),
            cells.b.values.flat,
            cells.c.values.flat,
            strict=True,
        )
    ]
    assert_allclose(both(result), np.transpose(expected), rtol=0, atol=1e-8)


def test_a_quadratic_drift_keeps_its_digits_far_from_the_other_samples(data, cells):
    """A drift measured from one origin for all would be lost in so small a neighbourhood."""
    far = data.assign_coords(x=data.x + 3e6, y=data.y + 5e6)
    options = {"model": MODEL, "neighbors": 14, "drift": "quadratic"}
    target = cells.assign_coords(x=cells.x + 3e6, y=cells.y + 5e6)
    result = xr.concat([data, far], "point").geo.krige(NAMES, target=target, **options)
    assert_allclose(both(result), dense(data, cells, 14, drift=DRIFTS["quadratic"][1]), atol=1e-6)


def test_a_secondary_set_takes_its_covariate_from_the_target(data):
    cells = with_covariates(xg.grid(bounds=(0, 0, 100, 100), resolution=5))
    under = cells.height.sel(x=data.x, y=data.y, method="nearest").variable
    options = {"target": cells, "model": MODEL, "drift": "height"}
    result = data[["a"]].geo.krige(NAMES, secondary=data[["b", "c"]], **options)
    assert_same(result, data.assign(height=under).geo.krige(NAMES, **options))


def test_the_fit_is_to_the_residuals(random):
    data = draw(random, random.uniform(0, 200, (250, 2)))
    tilted = data.assign(a=data.a + data.x, b=data.b - data.y)
    flat, steep = (
        d.geo.cross_validate(["a", "b"], drift="linear").geo.model for d in (data, tilted)
    )
    assert_allclose(steep([5, 20, 50]), flat([5, 20, 50]), rtol=1e-4)
    assert_allclose(flat(20), MODEL(20)[:2, :2], rtol=0.5)


@pytest.mark.parametrize("neighbors", [9, "all"])
@pytest.mark.parametrize("kind", ["ordinary", "simple", "drift"])
def test_a_series_is_cokriged_step_by_step(series, cells, neighbors, kind):
    ours, theirs = {
        "ordinary": ({}, {}),
        "simple": ({"mean": list(MEANS)}, {"means": MEANS}),
        "drift": ({"drift": "height"}, {"drift": DRIFTS["covariate"][1]}),
    }[kind]
    result = series.geo.krige(
        NAMES, target=cells, model=MODEL, neighbors=neighbors, **ours
    ).compute()
    assert result.estimate.dims == ("time", "y", "x")
    for step in range(len(DAYS)):
        expected = dense(series.isel(time=step), cells, neighbors, **theirs)
        assert_allclose(both(result.isel(time=step)), expected, rtol=0, atol=1e-8)


def test_every_form_of_a_series_gives_one_result(series, cells):
    def krige(data, **options):
        return data.geo.krige(NAMES, target=cells, model=MODEL, neighbors=9, **options).compute()

    def as_table(data):
        return xg.points(data.to_dataframe().reset_index().drop(columns="point"), time="time")

    expected, others = krige(series), series[["b", "c"]]
    assert_same(krige(series.chunk(time=2), chunks={"time": 1, "x": 3}), expected)
    assert_same(krige(as_table(series)), expected)
    assert_same(krige(series[["a"]], secondary=others.isel(time=slice(None, None, -1))), expected)
    assert_same(krige(series[["a"]], secondary=as_table(others)), expected)
    assert_same(krige(series, secondary=others), expected)


def test_a_secondary_variable_without_steps_serves_them_all(series, cells):
    fixed = series.assign(c=series.c.isel(time=0, drop=True))
    result = fixed.geo.krige(NAMES, target=cells, model=MODEL, neighbors=9)
    assert_allclose(both(result.isel(time=3)), dense(fixed.isel(time=3), cells, 9), atol=1e-9)


@pytest.mark.parametrize("on_data", [True, False])
def test_a_secondary_variable_without_steps_follows_a_drift_that_has_them(series, on_data):
    def with_height(data):
        return data.assign(height=height(data.x + 9 * series.time.dt.day, data.y))

    cells = with_height(xg.grid(bounds=(0, 0, 100, 100), resolution=10))
    fixed = series[NAMES].assign(c=series.c.isel(time=0, drop=True))
    fixed = with_height(fixed) if on_data else fixed
    options = {"model": MODEL, "neighbors": 9, "drift": "height"}
    result = fixed.geo.krige(NAMES, target=cells, **options).compute()
    for step in 1, 3:
        alone = fixed.isel(time=step).geo.krige(NAMES, target=cells.isel(time=step), **options)
        assert_allclose(both(result.isel(time=step)), both(alone), rtol=0, atol=1e-9)


@pytest.mark.parametrize("neighbors", [9, "all"])
@pytest.mark.parametrize("varying", [False, True])
def test_a_series_with_a_raster_on_the_target(series, neighbors, varying):
    cells = xg.grid(bounds=(0, 0, 100, 100), resolution=10)
    raster = height(cells.x, cells.y) - 3 + (series.time.dt.day if varying else 0)
    options = {"model": MODEL, "neighbors": neighbors, "target": cells.assign(b=raster)}
    result = series[["a", "c"]].geo.krige(NAMES, **options).compute()
    for step in 1, 3:
        alone = series[["a", "c"]].isel(time=step).geo.krige(NAMES, **options)
        assert_allclose(both(result.isel(time=step)), both(alone), rtol=0, atol=1e-9)


def test_steps_that_do_not_match_are_refused(series, cells):
    late = series[["b", "c"]].assign_coords(time=DAYS + pd.Timedelta("1000D"))
    for secondary, message in (
        (late, "none of the steps"),
        (late.rename(time="band"), "steps along"),
    ):
        with pytest.raises(xg.DataError, match=message):
            series[["a"]].geo.krige(NAMES, target=cells, model=MODEL, secondary=secondary)


def test_the_model_of_a_series_is_pooled_over_its_steps(random):
    places = random.uniform(0, 150, (60, 2))
    steps = xr.concat([draw(random, places) for _ in range(40)], "time")
    model = steps.geo.krige(["a", "b"], target=as_points(places[:2] + 1)).geo.model
    assert_allclose(model([15, 40]), MODEL([15, 40])[:2, :2], rtol=0.15)


@pytest.mark.parametrize(
    "options", [{}, {"folds": 3, "seed": 1}, {"neighbors": "all", "drift": "linear"}]
)
def test_a_series_is_cross_validated_step_by_step(series, options):
    options = {"model": MODEL, "neighbors": 9} | options
    result = series.geo.cross_validate(NAMES, **options)
    if "folds" in options:
        options = options | {"folds": result.fold.isel(time=1, drop=True), "seed": None}
    alone = series.isel(time=1).geo.cross_validate(NAMES, **options)
    assert_allclose(both(result.isel(time=1)), both(alone), rtol=0, atol=1e-9)


@pytest.mark.parametrize("neighbors", [9, "all"])
@pytest.mark.parametrize("folds", [None, 4])
def test_blocks_are_cross_validated(data, neighbors, folds):
    options = {"model": MODEL, "neighbors": neighbors, "block": 4, "discretization": 2}
    result = data.geo.cross_validate(NAMES, folds=folds, seed=folds, **options)
    labels = result.fold if folds else xr.DataArray(np.arange(70), dims="point")
    for row in np.flatnonzero(data.a.notnull())[:12]:
        known = rows_of(data.assign(a=data.a.where(labels != labels[row])))
        count = 999 if neighbors == "all" else neighbors
        expected = oracles.cokrige(MODEL, known, places_of(data)[row], count, block=CORNERS)
        assert_allclose(both(result.isel(point=[row])).ravel(), expected, rtol=0, atol=1e-9)


def test_the_errors_of_blocks_are_scaled_for_points(random):
    data = draw(random, random.uniform(0, 150, (500, 2)))
    result = data.geo.cross_validate(NAMES, model=MODEL, block=15)
    assert result.z_score_variance == pytest.approx(1, abs=0.2)
    assert float((result.residual**2 / result.variance).mean()) > 3
