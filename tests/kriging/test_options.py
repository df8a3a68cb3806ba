"""What holds for the options of kriging in any combination, and what is refused or doubted."""

import pickle

import numpy as np
import pytest
import xarray as xr

import xgeostat as xg
from tests.support.comparisons import assert_same
from tests.support.models import MODEL
from tests.support.samples import height, zone


@pytest.mark.parametrize(
    "options",
    [
        {"drift": ["linear", "height", xg.Categorical("zone")], "block": True},
        {"indicator": [-0.5, 0.5], "classes": "zone", "quantiles": 0.3},
        {"mean": "height", "error_variance": 0.1, "extras": "drift"},
        {"neighbors": xg.Neighborhood(sectors=8, group="zone", max_per_group=9)},
    ],
)
def test_lazy_and_unchanged_by_row_order_and_chunks(known, grid, options, random, no_compute):
    target = grid.assign(height=height(grid), zone=zone(grid))
    options = options | {"model": MODEL}
    expected = known.geo.krige("value", target=target, chunks=None, **options)
    shuffled = known.isel(point=random.permutation(150))
    assert_same(shuffled.geo.krige("value", target=target, **options), expected, 0)
    with no_compute():
        flipped = target.isel(y=slice(None, None, -1)).transpose("x", "y").chunk(11)
        result = known.geo.krige("value", target=flipped, **options)
    result = pickle.loads(pickle.dumps(result))
    assert all(variable.chunks for variable in result.values())
    assert_same(result.sel(y=grid.y).transpose(..., "y", "x"), expected, 1e-9)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"mean": 1, "drift": "linear"}, xg.OptionError, "give one"),
        ({"mean": 1, "model": xg.Linear()}, xg.ModelError, "unbounded"),
        ({"mean": np.inf}, xg.OptionError, "finite"),
        ({"mean": [1, 2]}, xg.OptionError, "must be a number"),
        ({"mean": "hieght"}, xg.DataError, "Did you mean 'height'"),
        ({"drift": "linaer"}, xg.DataError, "Did you mean 'linear'"),
        ({"drift": 1}, xg.OptionError, "drift must be"),
        ({"drift": "value"}, xg.DataError, "variable of the target 'value'"),
        ({"error_variance": -1}, xg.DataError, "negative"),
        ({"error_variance": [1, 2]}, xg.DataError, r"shape \(2,\)"),
        ({"error_variance": np.nan}, xg.DataError, "None of the 150 samples"),
        ({"extras": "wieghts"}, xg.OptionError, "Did you mean 'weights'"),
        ({"extras": "weights"}, xg.OptionError, "the target is a grid"),
        ({"extras": "indicator_variance"}, xg.OptionError, "needs indicator"),
        ({"extras": "drift", "indicator": [0]}, xg.OptionError, "one linear estimate"),
        ({"indicator": [0], "error_variance": 1}, xg.OptionError, "about an indicator"),
        ({"indicator": [1, 0]}, xg.OptionError, "rising order"),
        ({"indicator": []}, xg.OptionError, "rising order"),
        ({"indicator": True}, xg.OptionError, "must be a number"),
        ({"indicator": "category"}, xg.OptionError, "Did you mean 'categories'"),
        ({"indicator": [0, 1], "model": [MODEL]}, xg.OptionError, "1 entries"),
        (
            {"indicator": [0, 1], "model": {0: MODEL}},
            xg.OptionError,
            "no entry for the threshold 1",
        ),
        ({"indicator": [0, 1], "mean": 0.5}, xg.OptionError, "for each threshold"),
        ({"indicator": [0], "mean": 5.9}, xg.OptionError, "is a probability"),
        ({"indicator": [0], "quantiles": [50]}, xg.OptionError, "between 0 and 1"),
        ({"indicator": [0], "censored": "zone"}, xg.DataError, "true or 1"),
        ({"indicator": [-9], "censored": True}, xg.DataError, "censored above the threshold -9"),
        ({"model": [MODEL]}, xg.ModelError, "model must be"),
        ({"quantiles": 0.5}, xg.OptionError, "needs thresholds"),
        ({"censored": "zone"}, xg.DataError, "true or 1"),
        ({"min_class_size": 5}, xg.OptionError, "needs classes"),
        ({"classes": "zone", "block": True}, xg.OptionError, "cannot be used with blocks"),
        ({"classes": "zone", "indicator": 0, "model": xg.Linear()}, xg.ModelError, "'constant'"),
        ({"discretization": 5}, xg.OptionError, "needs block"),
        ({"block": 0}, xg.OptionError, "positive"),
        ({"block": (1, 2, 3)}, xg.OptionError, "or 2 with x first"),
        ({"block": 1, "discretization": 500}, xg.OptionError, "per axis"),
        ({"nonnegative": "yes"}, xg.OptionError, "True or False"),
    ],
)
def test_what_cannot_work_is_refused(known, patch, options, error, words):
    with pytest.raises(error, match=words):
        known.geo.krige("value", target=patch, **{"model": MODEL} | options)


def test_known_means_of_indicators_must_be_a_distribution(obs, grid):
    options = {"target": grid, "model": MODEL}
    with pytest.raises(xg.OptionError, match="cannot fall"):
        obs.geo.krige(indicator=[0, 1], mean=[0.8, 0.2], **options)
    signs = np.sign(obs.value.round())
    with pytest.raises(xg.OptionError, match=r"sum to 1 .* not to 2\.7"):
        signs.geo.krige(indicator="categories", mean=[0.9] * 3, **options)
    rounded = signs.geo.krige(indicator="categories", mean=[0.33] * 3, **options)
    assert np.allclose(rounded.probability.sum("category"), 1)


def test_array_in_another_order_is_refused(known, patch):
    for errors in known.height.sortby("x"), known.height[:9].drop_vars(["x", "y"]):
        with pytest.raises(xg.DataError, match=r"error_variance .* the data"):
            known.geo.krige("value", target=patch, model=MODEL, error_variance=errors)


def test_coordinate_of_another_crs_is_no_covariate(obs):
    with pytest.raises(xg.DataError, match="has it in another CRS"):
        obs.geo.krige(target=obs.geo.grid(resolution=1e-4, crs=4326), model=MODEL, drift="x")


def test_digits_are_classes_and_a_stray_word_is_reported(known, patch):
    options = {"model": MODEL, "neighbors": "all"}
    ours, theirs = (data.assign(zone=data.zone.astype(int).astype(str)) for data in (known, patch))
    expected = known.geo.krige("value", target=patch, drift=xg.Categorical("zone"), **options)
    assert_same(ours.geo.krige("value", target=theirs, drift="zone", **options), expected)
    with pytest.raises(xg.DataError, match="not numbers"):
        ours.assign(zone=ours.zone.where(ours.x > 5, "<1")).geo.krige(
            "value", target=patch, drift="zone", **options
        )


def test_what_is_unlikely_to_be_meant_is_warned_of(known, patch):
    metres = known.assign(height=known.height.assign_attrs(units="metres"))
    in_degrees = known.assign_coords(y=known.y / 2).rio.write_crs(4326)
    for data, target, options, words in [
        (known, patch.assign(zone=patch.zone + 50), {"classes": "zone"}, "labelled alike"),
        (known, patch.assign(height=patch.height * np.nan), {"mean": "height"}, "missing at every"),
        (known, known, {"drift": xg.Categorical("height")}, "150 classes among 150"),
        (known, known, {"classes": "height"}, "only one pool"),
        (
            metres,
            patch.assign(height=patch.height.assign_attrs(units="km")),
            {"drift": "height"},
            "in km",
        ),
        (known, patch, {"error_variance": xr.where(known.point < 7, np.nan, 1)}, "7 of the 150"),
        (known, patch, {"error_variance": 50, "model": None}, "Is it a variance"),
        (in_degrees, in_degrees, {}, "range of 40 .* not degrees"),
        (
            in_degrees,
            in_degrees,
            {"model": xg.Linear(), "neighbors": xg.Neighborhood(radius=9)},
            "radius of 9",
        ),
    ]:
        with pytest.warns(xg.GeostatWarning, match=words) as caught:
            data.geo.krige("value", target=target, **{"model": MODEL} | options)
        assert len(caught) == 1
    same = patch.assign(height=patch.height.assign_attrs(units="m"))
    assert (
        metres.geo.krige("value", target=same, model=MODEL, drift="height").estimate.count() == 120
    )
