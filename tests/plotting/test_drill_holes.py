"""Level and vertical directions are drawn in panels of their own."""

import matplotlib
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.support.drill_holes import make_holes

matplotlib.use("agg")

OPTIONS = {"directions": {"north": 0, "east": 90, "down": (0, -90)}, "max_lag": [30, 30, 7]}


@pytest.fixture
def holes(random):
    yield make_holes(random)
    pyplot.close("all")


def test_each_panel_has_its_own_lags_and_the_model(holes):
    model = xg.Spherical(1, range=(40, 20, 5))
    empirical = holes.geo.variogram("value", **OPTIONS)
    level, vertical = empirical.drop_vars(["deviation", "vertical_deviation"]).geo.plot(model=model)
    assert (level.get_title(), vertical.get_title()) == ("level", "vertical")
    assert [text.get_text() for text in level.get_legend().get_texts()] == ["north", "east"]
    assert level.get_ylim() == vertical.get_ylim()
    assert vertical.get_xlim()[1] < 8 < 20 < level.get_xlim()[1]
    for line, axis in zip([*level.lines, *vertical.lines], [1, 0, 2], strict=True):
        lags, values = line.get_data()
        assert_allclose(values, model(*(lags * (axis == each) for each in range(3))))


def test_one_given_panel_takes_all_directions(holes):
    panel = holes.geo.variogram("value", **OPTIONS).geo.plot(ax=pyplot.subplots()[1])
    assert len(panel.collections) == 3


def test_panels_of_indicators_and_of_several_variables(holes):
    panels = holes.geo.variogram("value", indicator=[1, 2], **OPTIONS).geo.plot()
    assert [panel.get_title() for panel in panels[1:3]] == [
        "threshold 1, vertical",
        "threshold 2, level",
    ]
    panels = holes.geo.variogram(["value", "weight"], **OPTIONS).geo.plot()
    assert (len(panels), panels[3].get_title()) == (6, "value with weight, vertical")


@pytest.mark.parametrize(
    "model", [None, xg.Spherical(1, range=9), xg.Spherical(1, range=(9, 9, 3))]
)
def test_a_panel_without_pairs_says_so(holes, model):
    empirical = holes.geo.variogram("value", **OPTIONS | {"max_lag": [30, 30, 0.01]})
    assert empirical.geo.plot(model=model)[1].texts[0].get_text() == "no pairs"


def test_a_downhole_correlogram_is_labelled(holes):
    panel = holes.geo.variogram("value", downhole="hole", estimator="correlogram").geo.plot()
    assert (panel.get_title(), panel.get_ylabel()[-11:]) == ("downhole", "correlogram")
