"""The normal scores of a series, and their way back."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_like_steps, assert_same
from tests.support.models import MODEL
from tests.support.stations import DRY, EMPTY, as_table


def test_each_step_has_its_own_scores(series, random):
    options = {"weights": series.x, "tails": "power"}
    scores = series.geo.nscore("rain", **options)
    wet = series.drop_isel(time=DRY)
    assert_like_steps(
        scores, oracles.step_by_step(lambda step: step.geo.nscore("rain", **options)[["rain"]], wet)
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
        result, oracles.step_by_step(lambda step: back(whole_way(step)), series.drop_isel(time=DRY))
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


def test_steps_without_labels_get_them(series):
    scores = series.rain.drop_vars("time").geo.nscore()
    assert_allclose(scores[::-2].geo.back_transform(), series.rain[::-2])


def test_a_step_below_one_detection_limit_is_warned_of(series):
    data = series.rain.isel(time=[EMPTY, DRY]) + 0.5
    with pytest.warns(xg.GeostatWarning, match="detection limit is taken as its value"):
        data.geo.nscore(ties="gibbs", censored=data == 0.5)
