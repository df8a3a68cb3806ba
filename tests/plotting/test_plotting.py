"""What the pictures hold."""

import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.support.models import MODEL, MODELS
from tests.support.samples import as_points
from tests.support.stations import make_series

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _draw_and_close():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


def legend(panel):
    return [text.get_text() for text in panel.get_legend().get_texts()]


def test_variogram_with_counts_model_and_units():
    bins = xg.datasets.meuse().geo.variogram("zinc")
    model = bins.geo.fit()
    panel = bins.geo.plot(model="auto")
    assert_allclose(panel.collections[0].get_offsets().T, [bins.distance, bins.semivariance])
    assert [text.get_text() for text in panel.texts] == [
        f"{count:,}" for count in bins.pairs.values
    ]
    x, y = panel.lines[-1].get_data()
    assert_allclose(y, model(x))
    assert (panel.get_xlabel(), panel.get_ylabel()[-10:]) == ("distance [metre]", "[(mg/kg)²]")


def test_a_curve_per_direction(obs):
    model = MODELS["geometric"]
    panel = obs.geo.variogram(directions=[0, 90], tolerance=2, model=model).geo.plot()
    assert legend(panel) == ["azimuth 0°", "azimuth 90°"]
    (x, north), (_, east) = (line.get_data() for line in panel.lines)
    assert_allclose([north, east], [model(0, x), model(x, 0)], rtol=1e-3)
    wide = obs.geo.variogram(directions=35, tolerance=45).geo.plot(model=model).lines[0]
    x, turns = wide.get_xdata()[:, None], np.radians(np.linspace(-10, 80, 91))
    assert_allclose(
        wide.get_ydata(), model(x * np.sin(turns), x * np.cos(turns)).mean(1), rtol=0.06
    )
    assert legend(obs.geo.variogram().geo.plot(model=model))[1:] == [
        "Nugget + Exponential, azimuth 35°",
        "Nugget + Exponential, azimuth 125°",
    ]


def test_a_panel_per_indicator(obs):
    bins = obs.geo.variogram(indicator=[0, 0.5])
    panels = bins.geo.plot(model={0: MODEL, 0.5: xg.Linear(2)})
    assert [panel.get_title() for panel in panels] == ["threshold 0", "threshold 0.5"]
    x, y = panels[1].lines[-1].get_data()
    assert_allclose(y, 2 * x)
    assert_allclose(
        bins.sel(threshold=0.5).geo.plot(model={0.5: xg.Linear(2)}).lines[-1].get_ydata(), y
    )


def test_points_across_the_seam_are_drawn_together():
    panel = xg.points({"lon": [178, -179, -177], "lat": [0, 1, 2], "v": [1, 2, 3]}).geo.plot()
    assert panel.collections[0].get_offsets()[:, 0].tolist() == [178, 181, 183]


@pytest.mark.parametrize("axes", [2, 3])
def test_map_of_a_variogram(axes, random):
    surface = as_points(random.uniform(0, 99, (200, axes)), random.random(200)).geo.variogram_map()
    panel = surface.geo.plot(model=MODEL)
    level = surface.semivariance.sel(lag_z=0) if axes == 3 else surface.semivariance
    assert_allclose(panel.collections[0].get_array().filled(np.nan), level)
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("lag in x", "lag in y")


def test_cloud_as_points_or_as_shades(obs, random):
    cloud = obs.geo.variogram_cloud()
    assert_allclose(cloud.geo.plot().collections[0].get_offsets()[:, 1], cloud.semivariance)
    large = as_points(random.random((400, 2)), random.random(400)).geo.variogram_cloud()
    assert large.geo.plot(model=MODEL).collections[0].get_array().sum() == 200 * 399


def test_cross_validation(obs):
    check = obs.geo.cross_validate(model=MODEL)
    against, scores, places = check.geo.plot()
    assert_allclose(against.collections[0].get_offsets().T, [check.estimate, check.observed])
    assert f"{check.rmse:.3g}" in against.get_title()
    assert f"{check.z_score_variance:.2f}" in scores.get_title()
    assert_allclose(places.collections[0].get_array(), check.residual)


def test_coverage_of_a_cross_validation(obs):
    from matplotlib import pyplot

    check = obs.geo.cross_validate(model=MODEL)
    for data, slack in (check, 0), (check.assign(pit=check.z_score * 0 + 0.5), 1 - check.coverage):
        nominal, observed = data.geo.plot()[0].figure.axes[3].lines[0].get_data()
        assert_allclose(observed[nominal == 0.9], check.coverage + slack)
    for count, label in (3, "x [metre]"), (4, "nominal coverage"):
        assert check.geo.plot(ax=pyplot.subplots(1, count)[1])[-1].get_xlabel() == label
    assert len(obs.geo.cross_validate(model=xg.InverseDistance()).geo.plot()) == 2


def test_cross_validation_of_categories(known):
    labels = known.assign(use=("point", np.where(known.y > 50, "wood", "field")))
    check = labels.geo.cross_validate("use", indicator="categories", model=MODEL)
    counts = check.geo.plot().images[0].get_array()
    assert (counts.trace() / 150, counts[1].sum()) == (check.accuracy, (known.y > 50).sum())


@pytest.mark.parametrize("turned", [False, True])
def test_estimate_beside_its_standard_deviation(obs, grid, turned):
    obs.value.attrs["units"] = "mm"
    result = obs.geo.krige(target=grid, model=MODEL)
    left, right = (result.transpose() if turned else result).geo.plot()
    assert_allclose(left.collections[0].get_array(), result.estimate)
    assert_allclose(right.collections[0].get_array(), np.sqrt(result.variance))
    assert (
        right.collections[0].colorbar.ax.get_ylabel() == "kriging standard deviation of value [mm]"
    )
    assert (left.get_xlabel(), left.get_xlim()) == ("x [metre]", (0, 100))


def test_probabilities_classes_samples_and_profiles(known, grid):
    result = known.geo.krige("zone", target=grid, indicator="categories", model=MODEL)
    assert result.geo.plot()[5].get_title() == "category 12"
    bar = result.geo.plot("most_likely").collections[0].colorbar
    assert len(bar.get_ticks()) == 6
    assert_allclose(known.geo.plot("height").collections[0].get_array(), known.height)
    row = known.geo.krige("value", target=grid.isel(y=[3]), model=MODEL)
    assert_allclose(row.geo.plot().lines[0].get_ydata(), row.estimate[0])


def test_large_grid_is_thinned(obs):
    grid = xg.grid(bounds=(0, 0, 100, 0.1), resolution=0.025)
    assert obs.geo.krige(target=grid, model=MODEL).geo.plot()[0].collections[
        0
    ].get_array().shape == (4, 1334)


def test_given_axes_and_refusals(obs, grid):
    result, (first, second) = obs.geo.krige(target=grid, model=MODEL), pyplot.subplots(2)[1]
    assert list(result.geo.plot(ax=[first, second])) == [first, second]
    cube = xg.grid(bounds=(0, 0, 3, 3), resolution=1, z=[0, 1]).pipe(lambda g: g.x + g.y + g.z)
    for call, message in [
        (lambda: result.geo.plot(ax=first), "has 2 panel"),
        (lambda: result.geo.plot(model=MODEL), "with a variogram only"),
        (lambda: result.geo.plot("estimat"), "Did you mean 'estimate'"),
        (lambda: obs.geo.variogram().geo.plot(model=5), "must be a model"),
        (cube.geo.plot, r"\.isel\(z=0\)"),
    ]:
        with pytest.raises(xg.GeostatError, match=message):
            call()


@pytest.mark.slow
def test_matplotlib_is_needed_only_to_plot():
    script = """if True:
        import sys
        sys.modules["matplotlib"] = None
        import xgeostat as xg
        xg.datasets.meuse().geo.plot("zinc")
    """
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pip install 'xgeostat[plot]'" in run.stderr


def test_a_series_is_drawn(random, grid):
    series = make_series(random, missing=0.1)
    dots = series.geo.variogram("rain").geo.plot().collections[0].get_offsets()
    assert_allclose(dots[:, 1], series.geo.variogram("rain", pooled=True).semivariance)
    result = series.geo.krige("rain", target=grid, model=MODEL)
    panels = result.geo.plot()
    assert [panel.get_title() for panel in panels[::5]] == ["time 2020-01-01", "time 2020-01-06"]
    assert_allclose(panels[2].collections[0].get_array(), result.estimate[2])
    assert len(series.geo.plot("rain")) == 6
    check = series.geo.cross_validate("rain", model=MODEL)
    assert_allclose(check.geo.plot()[2].collections[0].get_array(), check.residual.mean("time"))


def test_a_curve_for_each_lag_in_time(random):
    empirical = make_series(random).geo.variogram("rain", time_lags=2)
    model = xg.Separable(MODEL, xg.Exponential(range="3 days"))
    panel = empirical.geo.plot(model=model)
    assert [text.get_text() for text in panel.get_legend().get_texts()] == [
        "0 days",
        "1 day",
        "2 days",
    ]
    distances, values = panel.lines[2].get_data()
    assert_allclose(values, model(distances, "2 days"))
    with pytest.raises(xg.OptionError, match="does not suit"):
        empirical.geo.plot(model=MODEL)


def test_a_curve_for_each_lag_of_a_covariate(random):
    empirical = make_series(random).geo.variogram(
        "rain", estimator="correlation", covariate="height"
    )
    assert len(empirical.geo.plot(model=xg.Spherical(range=(50, 50, 9))).lines) == 6


@pytest.mark.parametrize("directions", [None, [0, 90]])
def test_a_panel_for_every_two_variables(directions):
    empirical = np.log(xg.datasets.meuse()[["zinc", "lead"]]).geo.variogram(
        ["zinc", "lead"], directions=directions
    )
    model = empirical.geo.fit(xg.Nugget() + xg.Spherical(range=900))
    panels = empirical.geo.plot(model=model)
    assert [panel.get_title() for panel in panels] == ["zinc", "zinc with lead", "lead"]
    distances, values = panels[1].lines[0].get_data()
    assert_allclose(values, model(distances)[0, 1])
