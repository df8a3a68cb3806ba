"""Sections of grids that do not follow x and y, and users' words in every kind of picture."""

import matplotlib
import numpy as np
import pyproj
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.support.models import MODEL
from tests.support.stations import make_series
from xgeostat.plotting.panels import as_text
from xgeostat.plotting.posterior import plot_band

matplotlib.use("agg")

LEVELS = [2.0, 6, 14]
ROTATED_POLE = "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +o_lon_p=0 +lon_0=10 +datum=WGS84"


@pytest.fixture(autouse=True)
def _draw_and_close():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


@pytest.fixture
def deep(obs, random):
    rock = ("point", np.where(obs.x > 40, "sand", "clay"))
    return obs.assign(rock=rock).assign_coords(z=("point", random.uniform(0, 15, 150)))


@pytest.fixture
def turned():
    """A rotated grid with levels, whose cells are 5 long in a row and 10 in a column."""
    row, column = np.mgrid[:4, :7]
    x, y = 30 + 4 * column - 6 * row, 20 + 3 * column + 8 * row
    coords = {"x": (("row", "column"), x * 1.0), "y": (("row", "column"), y * 1.0), "z": LEVELS}
    return xr.Dataset(coords=coords).rio.write_crs(32631)


def edges(panel):
    return np.moveaxis(np.asarray(panel.collections[0].get_coordinates()), -1, 0)


@pytest.mark.parametrize(
    ("cut", "step"), [({"row": 1}, 5), ({"row": [1]}, 5), ({"column": 2}, 10)], ids=str
)
def test_a_vertical_section_of_a_rotated_result(deep, turned, cut, step):
    section = deep.geo.krige("value", target=turned, model=MODEL).isel(cut).compute()
    left, right = section.transpose().geo.plot()
    values = section.squeeze().transpose("z", ...)
    assert_allclose(left.collections[0].get_array(), values.estimate)
    assert_allclose(right.collections[0].get_array(), values.variance**0.5)
    along, upward = edges(left)
    assert_allclose(along[0], step * (np.arange(values.estimate.shape[1] + 1) - 0.5))
    assert_allclose(upward[:, 0], [0, 4, 10, 18])
    assert (left.get_xlabel(), left.get_ylabel()) == (
        "distance along the section [metre]",
        "z [metre]",
    )


@pytest.mark.parametrize("cut", [{"row": 1}, {"column": [2], "z": 0}], ids=["section", "column"])
def test_every_kind_of_result_has_sections(deep, turned, cut):
    classes = deep.geo.krige("rock", target=turned, model=MODEL, indicator="categories").isel(cut)
    fields = deep.geo.simulate("value", target=turned, model=MODEL, realizations=2, seed=1)
    fields = fields.isel(cut).compute()
    check = fields.isel(realization=0).geo.cross_validate(model=MODEL)
    for panel, expected in [
        (classes.geo.plot()[1], classes.probability.sel(category="sand")),
        (classes.geo.plot("most_likely"), classes.most_likely),
        (fields.geo.plot()[1], fields.isel(realization=1)),
        (check.geo.plot()[2], check.residual),
    ]:
        assert_allclose(panel.collections[0].get_array(), expected.squeeze())


def test_depths_that_follow_the_terrain_in_degrees_across_the_seam():
    depth = np.outer([10.0, 20, 30, 40], [1, 2, 3])
    coords = {
        "lon": ("cell", [179, 180, np.nan, -178]),
        "lat": ("cell", [0, 0, np.nan, 0]),
        "z": (("cell", "level"), depth, {"positive": "down"}),
    }
    panel = xr.DataArray(depth, coords, ("cell", "level")).geo.plot()
    assert_array_equal(panel.collections[0].get_array(), depth[[0, 1, 3]].T)
    assert_allclose(edges(panel)[0][0], np.array([-0.5, 0.5, 2, 4]) * 111.3195, rtol=1e-6)
    assert (panel.yaxis_inverted(), panel.get_xlabel()[-4:]) == (True, "[km]")


def test_cells_without_a_depth_leave_the_others_as_dots(turned):
    section = turned.isel(row=0).rename(z="level")
    z = (section.level + section.x).where(section.x > 30)
    panel = z.drop_attrs().rename("v").assign_coords(z=z).geo.plot()
    assert_array_equal(panel.collections[0].get_offsets()[1], [5, 36])


@pytest.mark.parametrize("crs", [32631, ROTATED_POLE], ids=["projected", "rotated"])
@pytest.mark.parametrize("cut", ["x", "y"])
def test_a_row_beside_its_longitudes_is_drawn_against_the_grids_own_axis(crs, cut, random):
    grid = xg.grid(bounds=(0, 0, 5, 5), resolution=1, z=LEVELS, crs=crs)
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(
        *np.meshgrid(grid.x, grid.y)
    )
    grid = grid.assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))
    section = grid.assign(v=(("z", "y", "x"), random.random((3, 5, 5)))).isel({cut: 1})
    other = "xy".replace(cut, "")
    panel = section.geo.plot()
    assert (panel.get_xlabel()[0], sorted(edges(panel)[0][0])) == (other, [0, 1, 2, 3, 4, 5])
    line = section.isel(z=0).geo.plot().lines[0]
    assert_array_equal(line.get_ydata(), section.v[0].sortby(other))


def test_a_profile_with_one_date_and_cell_bounds(obs, grid):
    row = obs.geo.krige(target=grid, model=MODEL).isel(y=3).expand_dims(time=[0])
    row = row.assign_coords(x_bounds=row.x + xr.DataArray([-1.25, 1.25], dims="end"))
    assert_allclose(row.geo.plot().lines[0].get_ydata(), row.estimate[0])


PRICE, UNITS, CHEAP, DEAR = "from $1 to $_", "$/t^$", "$1-$2", "$^$"


def drawn(panels):
    """Return the words of a figure as they appear, and fail if any are taken for a formula."""
    figure = np.ravel(panels)[0].figure
    figure.canvas.draw()
    texts = [text._preprocess_math(text.get_text()) for text in figure.findobj(Text)]
    assert not [words for words, is_math in texts if is_math]
    return " | ".join(words.replace("\n", " ") for words, _ in texts)


def test_dollar_signs_in_names_and_units(obs, grid):
    obs = obs.assign({PRICE: obs.value.assign_attrs(units=UNITS)})
    obs.x.attrs["units"] = grid.x.attrs["units"] = "$a$"
    result = obs.geo.krige(PRICE, target=grid, model=MODEL)
    for data in [
        obs[PRICE],
        result,
        result.isel(y=0),
        obs.geo.cross_validate(PRICE, model=MODEL),
        obs.geo.variogram(PRICE),
        obs.geo.variogram_cloud(PRICE),
        obs.geo.variogram_map(PRICE),
    ]:
        words = drawn(data.geo.plot())
        assert PRICE in words
        assert UNITS in words
    assert f"value with {PRICE}" in drawn(obs.geo.variogram(["value", PRICE]).geo.plot())
    levels = obs.geo.krige(PRICE, target=grid, model=MODEL, indicator=[0.5])
    assert f"threshold 0.5 {UNITS}" in drawn(levels.geo.plot())


def test_dollar_signs_in_classes(obs, grid):
    bands = obs.assign(value=("point", np.where(obs.y > 50, CHEAP, DEAR)))
    options = {"model": MODEL, "indicator": "categories"}
    result = bands.geo.krige(target=grid, **options)
    flags = {"flag_values": [0, 1], "flag_meanings": f"{CHEAP} {DEAR}"}
    codes = result.most_likely.assign_attrs(flags)
    for data in bands.value, result, codes, codes[0], bands.geo.cross_validate(**options):
        words = drawn(data.geo.plot())
        assert CHEAP in words
        assert DEAR in words


def test_dollar_signs_in_steps_and_legends(obs, random):
    series = make_series(random).rain.isel(time=[0, 1]).assign_coords(time=[CHEAP, DEAR])
    assert f"{PRICE} {DEAR}" in drawn(series.rename(time=PRICE).geo.plot())
    names = {"direction": ["_along", DEAR]}
    bins = obs.geo.variogram(directions=[0, 90]).assign_coords(names)
    draws = xr.DataArray(
        np.ones((2, 2, 2, 3)), names | {"lag": [1, 2, 3]}, ("chain", "draw", *names, "lag")
    )
    for panel in bins.geo.plot(), plot_band(draws, 0.9, None):
        assert f"_along | {DEAR}" in drawn(panel)


def test_text_is_escaped_for_tex_if_matplotlib_uses_it():
    with matplotlib.rc_context({"text.usetex": True}):
        assert as_text("%clay_2 & $5") == r"\%clay\_2 \& \$5"
