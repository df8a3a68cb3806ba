"""Swath plots and grade-tonnage curves."""

import matplotlib
import numpy as np
import pyproj
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.support.models import MODEL

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close():
    yield
    pyplot.close("all")


@pytest.fixture
def fields(grid, random):
    values = xr.DataArray(random.lognormal(size=(3, 32, 40)), dims=("realization", "y", "x"))
    return grid.assign(value=values).value.where(grid.x + grid.y > 30)


def legend(panel):
    return [text.get_text() for text in panel.get_legend().get_texts()]


def dots(panel):
    return panel.collections[0].get_offsets().T


def test_swaths_of_realizations_and_declustered_samples(fields, obs):
    weights = obs.geo.decluster()
    lazy = fields.chunk(x=7, realization=2)
    along_x, along_y = lazy.geo.plot(swath={"x": 10, "y": 20}, samples=obs, weights=weights)
    means = fields.coarsen(x=4).sum().sum("y") / fields.notnull().coarsen(x=4).sum().sum("y")
    mean, *each = along_x.lines[:4]
    assert_allclose(mean.get_data(), [means.x, means.mean("realization")])
    assert_allclose([line.get_ydata() for line in each], means)
    inside = obs.assign(w=weights).isel(point=obs.y < 80)
    slices = (inside.y // 20).astype(int)
    expected = np.bincount(slices, inside.w * inside.value) / np.bincount(slices, inside.w)
    assert_allclose(dots(along_y), [[10, 30, 50, 70], expected])
    assert legend(along_x) == ["mean of 3 realizations", "declustered samples"]
    assert along_y.get_xlabel() == "y [metre]"


def test_a_swath_is_in_the_units_of_the_data_and_the_crs_of_the_map(data, scores, grid):
    kriged = scores.geo.krige(target=grid, model=MODEL).compute()
    panel = kriged.geo.plot(swath="x", samples=scores)
    estimate = kriged.geo.back_transform().estimate
    assert_allclose(panel.lines[0].get_ydata(), estimate.coarsen(x=2).mean().mean("y"))
    move = pyproj.Transformer.from_crs(32631, 4326, always_xy=True)
    lon, lat = move.transform(data.x.values, data.y.values)
    degrees = xg.points({"lon": lon, "lat": lat, "v": data.value.values}, crs="EPSG:4326")
    assert_allclose(dots(panel), dots(estimate.geo.plot(swath="x", samples=degrees)))


def test_swaths_along_the_dims_and_the_axes_of_a_rotated_solid(random):
    def place(rows, columns):
        plane = (5 * columns + 3j * rows) * np.exp(0.6j)
        return plane.real, plane.imag

    x, y = place(*np.mgrid[:7, :9])
    axes = {"x": (("j", "i"), x), "y": (("j", "i"), y), "z": [0.0, 2]}
    grades = xr.DataArray(random.random((2, 7, 9)), axes, ("z", "j", "i"), "cu")
    east, north = place(np.array([1.2, 0.9, 5.4, 20]), np.array([2.0, 7, 3, 3]))
    samples = xg.points({"x": east, "y": north, "z": [0, 2, 2, 0], "cu": [1, 2, 7, 99]}, z="z")
    rows, levels, eastings = grades.geo.plot(swath=["j", "z", "x"], samples=samples)
    assert_allclose(rows.lines[0].get_data(), [range(7), grades.mean(["z", "i"])])
    assert_allclose(dots(rows), [[1, 5], [1.5, 7]])
    assert_allclose(dots(levels), [[0, 2], [1, 4.5]])
    centres, means = grades.copy(data=np.array([x, x])).geo.plot(swath="x").lines[0].get_data()
    assert_allclose(means, centres, atol=np.ptp(x) / 40)
    assert_allclose(eastings.lines[0].get_xdata(), centres)


def test_a_swath_of_points(obs):
    panel = obs.geo.plot(swath={"y": 25}, samples=obs)
    means = obs.value.groupby((obs.y - obs.y.min()) // 25).mean()
    assert_allclose([panel.lines[0].get_ydata(), dots(panel)[1]], [means, means])


def test_bad_swaths_are_refused(fields, obs):
    for options, message in [
        ({"swath": "z"}, "axis in swath"),
        ({"swath": []}, "must name an axis"),
        ({"swath": {"x": 1e-6}}, "Raise it"),
        ({"samples": obs}, "swath plot only"),
        ({"swath": "x", "weights": "w"}, "those of samples="),
        ({"swath": "x", "samples": obs, "weights": 0 * obs.value}, "not all 0"),
        ({"swath": "x", "samples": obs.rename(value="a").assign(b=obs.value)}, "one of its var"),
        ({"swath": "x", "samples": obs.assign_coords(x=obs.x + 500)}, "lies in the map"),
        ({"swath": "x", "samples": obs.assign_coords(z=obs.x)}, "The map has the axes"),
    ]:
        with pytest.raises(xg.GeostatError, match=message):
            fields.geo.plot(**options)
    with pytest.raises(xg.DataError, match="time"):
        fields.rename(realization="time").geo.plot(swath="x")


def test_curves_of_realizations_with_another_drawn_over_them(fields):
    curves = fields.geo.grade_tonnage([2, 0.5, 1, 1e3], density=2.5)
    panels = curves.geo.plot()
    curves = curves.sortby("cutoff")
    mean = curves.mean("realization")
    assert_allclose(panels[0].lines[0].get_data(), [mean.cutoff, mean.tonnage])
    assert_allclose(panels[1].lines[0].get_ydata()[:3], mean.metal[:3] / mean.tonnage[:3])
    assert_allclose([line.get_ydata() for line in panels[1].lines[1:]], curves.grade)
    assert panels[0].get_ylabel() == "tonnage above the cutoff"
    fields.mean("realization").geo.grade_tonnage([1, 2]).geo.plot(ax=panels)
    assert legend(panels[0]) == ["realizations", "value"]


def test_curves_of_steps_and_of_one_cutoff(fields):
    curves = fields.rename(realization="time").assign_coords(time=[4, 5, 6]).geo.grade_tonnage(1)
    tonnage, _ = curves.geo.plot()
    assert legend(tonnage) == ["time 4", "time 5", "time 6"]
    assert_allclose([line.get_ydata() for line in tonnage.lines], curves.tonnage)
