"""Models whose space is extended by covariates, as values."""

import json
import pickle

import numpy as np
import pytest
import xarray as xr

import xgeostat as xg
from tests.stored import STORED
from xgeostat.models.model import check_dimensions

SPATIAL = xg.Nugget(0.25) + xg.Exponential(2, scale=(4, 1), azimuth=90)
MODEL = xg.Extended(SPATIAL, {"height": 100, "slope": 5, "wet": np.inf})


def test_covariates_add_to_the_squared_distance():
    expected = 0.25 + 2 * (1 - np.exp(-np.sqrt(1 + 4 + 9 + 16)))
    assert MODEL(4, 2, height=300, slope=-20, wet=7) == pytest.approx(expected)
    assert MODEL.covariance(4, 2, height=300, slope=20) == pytest.approx(2.25 - expected)
    assert MODEL(0, height=0, slope=0) == 0
    heights = xr.DataArray([0.0, 300.0], dims="pair")
    assert MODEL(4, 2, height=heights, slope=20).values[1] == pytest.approx(expected)


def test_it_is_a_value():
    same = xg.Extended(SPATIAL, {"wet": np.inf, "slope": 5.0, "height": 100})
    assert len({MODEL, same, SPATIAL, xg.Extended(SPATIAL, {"height": 100, "slope": 6})}) == 3
    assert pickle.loads(pickle.dumps(MODEL)) == MODEL
    MODEL.scales["height"] = 1
    assert MODEL.scales["height"] == 100


def test_the_stored_model():
    text = (STORED / "models" / "extended.json").read_text()
    assert xg.Model.from_json(text) == MODEL
    assert json.loads(MODEL.to_json()) == json.loads(text)


@pytest.mark.parametrize("scales", [[1], {}, {"height": -1}, {"height": "far"}, None])
def test_a_damaged_one_is_refused(scales):
    with pytest.raises(xg.ModelError, match="damaged"):
        xg.Model.from_json(json.dumps(json.loads(MODEL.to_json()) | {"scales": scales}))


@pytest.mark.parametrize("family", [xg.Spherical, xg.Cubic, xg.Wave])
def test_some_families_are_valid_along_three_axes_only(family):
    check_dimensions(xg.Extended(family(range=1), {"a": 1, "b": 1}), 1, "the data")
    with pytest.raises(xg.ModelError, match="up to 3 axes"):
        check_dimensions(xg.Extended(family(range=1), {"a": 1, "b": 1}), 2, "the data")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: xg.Extended("exponential", {"height": 1}), "fit_likelihood"),
        (lambda: xg.Extended(SPATIAL, ["height"]), "fit_likelihood"),
        (lambda: xg.Extended(SPATIAL, {"height": 0}), "positive"),
        (lambda: xg.Extended(SPATIAL, {"height": np.nan}), "height"),
        (lambda: xg.Extended(xg.GeneralizedCovariance(cubic=1), {"a": 1}), "cannot be extended"),
        (lambda: xg.Extended(MODEL, {"a": 1}), "further axes"),
        (lambda: MODEL + xg.Nugget(1), "further axes"),
        (lambda: xg.Metric(MODEL, time_range=1), "further axes"),
        (lambda: MODEL(1, height=1), "slope="),
        (lambda: MODEL(1, hight=1), "'height'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(xg.ModelError, match=message):
        call()
