"""The normal scores and the realizations of a series."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.plain import MODEL, assert_same, height
from tests.stations import (
    DRY,
    EMPTY,
    as_table,
    assert_like_steps,
    make_series,
    step_by_step,
    with_odd_days,
)


@pytest.fixture(params=[0, 0.15], ids=["complete", "gaps"])
def series(request, random):
    return with_odd_days(make_series(random, missing=request.param))


@pytest.fixture
def cells():
    grid = xg.grid(bounds=(0, 0, 100, 100), resolution=20, crs="EPSG:32631")
    return grid.assign(height=height(grid))


def test_each_step_has_its_own_scores(series, random):
    options = {"weights": series.x, "tails": "power"}
    scores = series.geo.nscore("rain", **options)
    wet = series.drop_isel(time=DRY)
    assert_like_steps(
        scores, step_by_step(lambda step: step.geo.nscore("rain", **options)[["rain"]], wet)
    )
    assert (
        scores.isel(time=1).geo.transform
        == series.isel(time=1).geo.nscore("rain", **options).geo.transform
    )
    assert not scores.rain[DRY].fillna(0).any()
    assert_same(scores.geo.back_transform(), series, 1e-12)
    table = as_table(
        series.assign(expected=series.geo.nscore("rain").rain.drop_attrs()), random
    ).geo.nscore("rain")
    assert_allclose(table.rain, table.expected)
    assert table.geo.back_transform().rain.max() == series.rain.max()


def test_scores_of_lazy_data_are_lazy(series):
    scores = series.chunk(time=3).geo.nscore("rain")
    assert scores.rain.chunks
    assert_same(scores, series.geo.nscore("rain"))


@pytest.mark.parametrize("ties", ["random", "local", xg.Gibbs(draws=40)])
def test_ties_are_told_apart_at_each_step(series, ties):
    data = series.rain.round().isel(time=[0, 1, EMPTY, DRY])
    options = {"model": MODEL} if isinstance(ties, xg.Gibbs) else {}
    scores = data.geo.nscore(ties=ties, seed=1, **options)
    assert len(np.unique(scores[0].dropna("station"))) == data[0].count()
    assert_allclose(scores.geo.back_transform(), data, atol=1e-9)
    assert_array_equal(data[1:].geo.nscore(ties=ties, seed=1, **options)[0], scores[1])


@pytest.mark.parametrize("ties", ["average", "random"])
def test_pooled_scores_share_one_transform(series, ties):
    scores = series.geo.nscore("rain", pooled=True, ties=ties, seed=1)
    flat = (
        as_table(series, np.random.default_rng(0))
        .drop_vars("time")
        .geo.nscore("rain", ties=ties, seed=1)
    )
    assert_allclose(np.sort(scores.rain.values[series.rain.notnull()]), np.sort(flat.rain))
    assert_same(scores.geo.back_transform(), series, 1e-12)


@pytest.mark.parametrize("block", [None, True])
def test_kriged_scores_return_by_the_transform_of_their_step(series, cells, tmp_path, block):
    def whole_way(data):
        return data.geo.nscore("rain").geo.krige("rain", target=cells, model=MODEL, block=block)

    def back(kriged):
        return kriged.geo.back_transform(quantiles=[0.9], thresholds=[2])

    whole_way(series).to_netcdf(tmp_path / "scores.nc")
    stored = xr.load_dataset(tmp_path / "scores.nc", decode_coords="all")
    result = back(stored)
    assert_like_steps(
        result, step_by_step(lambda step: back(whole_way(step)), series.drop_isel(time=DRY))
    )
    assert not result.estimate[DRY].any()
    assert result.estimate[EMPTY].isnull().all()
    for chosen in 6, [7, 0]:
        assert_same(back(stored.isel(time=chosen)), result.isel(time=chosen))


def test_one_step_of_the_scores_takes_its_transform_along(series, cells):
    first, second = series.geo.nscore("rain").isel(time=2), series.isel(time=2).geo.nscore("rain")
    found = (
        own.geo.krige("rain", target=cells, model=MODEL).geo.back_transform()
        for own in (first, second)
    )
    assert_same(*found)


def test_a_cross_validation_of_scores_returns(series):
    check = series.geo.nscore("rain").geo.cross_validate("rain").geo.back_transform()
    assert_allclose(check.observed, series.rain, atol=1e-12)
    assert check.geo.model.total_sill == pytest.approx(1)


def test_scores_that_lost_their_steps_are_refused(series):
    scores = series.rain.geo.nscore()
    later = scores.assign_coords(time=scores.time + np.timedelta64(1, "D"))
    for message, data in (
        ("reduced along 'time'", scores.mean("time")),
        ("none for 2020-01-09", later),
        ("is gone", scores.drop_vars("time")),
    ):
        with pytest.raises(xg.DataError, match=message):
            data.geo.back_transform()
    with pytest.raises(xg.DataError, match="Select one step"):
        scores.geo.transform.forward(1)
    with pytest.raises(xg.DataError, match=r"At the step 2020-01-01.*beyond the bounds"):
        series.rain.geo.nscore(bounds=(0, 0.1))


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020", periods=8, tz="Asia/Tokyo"),
        pd.date_range("2020", periods=8, tz="Asia/Tokyo", unit="ns"),
        pd.period_range("2020", periods=8, freq="M"),
        list("abcdefgh"),
    ],
)
def test_steps_may_have_any_labels(series, cells, times):
    data = series.rain.assign_coords(time=times)
    scores = data.geo.nscore()
    assert_allclose(scores.geo.back_transform(), data)
    fields = scores.geo.simulate(target=cells, model=MODEL).geo.back_transform()
    assert not fields[0, DRY].any()
    assert fields.indexes["time"].equals(data.indexes["time"])


@pytest.mark.parametrize("scaling", [None, "variance"])
def test_a_step_of_one_sample(series, cells, scaling):
    series.rain[0] = np.where(series.station == 0, 1.0, np.nan)
    fields = series.geo.simulate("rain", target=cells, model=MODEL, scaling=scaling).compute()
    assert fields[0, 0].count() == (0 if scaling else 25)


def test_steps_without_labels_get_them(series):
    scores = series.rain.drop_vars("time").geo.nscore()
    assert_allclose(scores[::-2].geo.back_transform(), series.rain[::-2])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "cholesky"},
        {"method": "sequential_gaussian"},
        {"mean": 2.0, "block": True},
        {"drift": "height", "scaling": "mean", "error_variance": 0.3},
    ],
)
def test_realizations_have_the_moments_of_kriging(series, cells, options):
    series, count = series.isel(time=[0, 1, EMPTY]), 300
    shared = {"target": cells, "model": MODEL, "neighbors": "all"}
    fields = series.geo.simulate("rain", realizations=count, seed=1, **shared | options).compute()
    kriged = series.geo.krige(
        "rain", **shared, **{k: v for k, v in options.items() if k != "method"}
    )
    errors = ((fields - kriged.estimate) / np.sqrt(kriged.variance)).values
    assert fields.dims == ("realization", "time", "y", "x")
    assert np.isnan(errors[:, 2]).all()
    assert np.abs(errors[:, :2].mean(axis=0)).max() < 4.5 / count**0.5
    assert errors[:, :2].var(axis=(0, 2, 3)) == pytest.approx(1, abs=0.08)
    assert abs(np.mean(errors[:, 0] * errors[:, 1])) < 0.06


def test_realizations_pass_through_the_data_and_a_dry_day_stays_dry(series, cells):
    stations = series.drop_dims("time")
    fields = series.geo.simulate("rain", target=stations, model=MODEL, realizations=2, seed=1)
    assert_allclose(fields.where(series.rain.notnull()), [series.rain] * 2, atol=1e-12)
    scores = series.geo.nscore("rain").geo.simulate("rain", target=cells, realizations=2, seed=1)
    for own in fields, scores.geo.back_transform().compute():
        assert not own[:, DRY].any()
        assert own[:, 0].std("realization").max() > 0 or own is fields


def test_a_step_does_not_depend_on_the_others_or_on_chunks(series, cells, random):
    options = {"target": cells, "model": MODEL, "seed": 3}
    whole = series.geo.simulate("rain", realizations=3, **options).compute()
    cut = series.geo.simulate(
        "rain", realizations=2, chunks={"time": 3, "x": 2, "realization": 1}, **options
    )
    assert_same(cut, whole[:2])
    assert_same(series.isel(time=[6, 2]).geo.simulate("rain", **options), whole[:1, [6, 2]])
    assert_same(
        as_table(series, random).geo.simulate("rain", **options), whole[:1].drop_isel(time=EMPTY)
    )


@pytest.mark.parametrize("method", ["truncated_gaussian", "sequential_indicator"])
def test_categories_are_simulated_step_by_step(series, method):
    kinds = (
        xr.where(series.rain > 2, "wet", "dry")
        .where(series.rain.notnull())
        .isel(time=[0, 1, EMPTY, DRY])
    )
    fields = kinds.geo.simulate(target=series.drop_dims("time"), model=MODEL, method=method, seed=1)
    assert fields.flag_meanings == "dry wet"
    assert_array_equal(fields[0].where(kinds.notnull()), (kinds == "wet").where(kinds.notnull()))
    assert fields[:, 2].isnull().all()


def test_annealing_reports_on_each_step(series):
    cells = xg.grid(bounds=(0, 0, 100, 100), resolution=2.5)
    data = series.rain.isel(time=[0, 1, EMPTY], station=slice(12))
    fields = data.geo.simulate(target=cells, model=MODEL, method="annealing", seed=1).compute()
    assert fields.misfit.dims == ("realization", "time")
    assert_allclose(fields[0].max(["x", "y"])[:2], data.max("station")[:2], rtol=0.3)


@pytest.mark.parametrize("chunks", [{"time": 2, "y": 5, "x": 3, "realization": 1}, (1, 2, 5, 3)])
def test_steps_that_are_planned_in_turn_follow_chunks(series, cells, chunks):
    options = {
        "target": cells,
        "model": MODEL,
        "method": "sequential_indicator",
        "indicator": [1, 3],
    }
    data = series.rain.isel(time=[0, EMPTY, DRY])
    fields = data.geo.simulate(chunks=chunks, realizations=2, seed=1, **options)
    assert fields.chunks == ((1, 1), (2, 1), (5,), (3, 2))
    assert_same(fields, data.geo.simulate(realizations=2, seed=1, **options))
    assert not fields[:, 2].any()


def test_a_step_below_one_detection_limit_is_warned_of(series):
    data = series.rain.isel(time=[EMPTY, DRY]) + 0.5
    with pytest.warns(xg.GeostatWarning, match="detection limit is taken as its value"):
        data.geo.nscore(ties="gibbs", censored=data == 0.5)
