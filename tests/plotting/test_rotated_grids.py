"""Maps and sections of rotated grids."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.support.rotated import block_model, on_map, plane


def drawn(field):
    panel = Figure().add_subplot()
    field.geo.plot(ax=panel)
    return panel, panel.collections[0]


def test_a_level_has_its_cells_on_the_map():
    field = plane(block_model(z=[1, 3])).sel(z=3)
    _, mesh = drawn(field)
    corners = on_map(np.arange(0, 61, 4), np.arange(60, -1, -5)[:, None])
    assert_allclose(np.moveaxis(mesh.get_coordinates(), -1, 0), corners, atol=1e-9)
    assert_allclose(mesh.get_array(), field)


@pytest.mark.parametrize(
    ("cut", "dim", "ends"),
    [({"along": 32.5}, "across", (12, 60)), ({"across": [14]}, "along", (0, 60))],
)
def test_a_section_is_drawn_against_the_distance_that_selects_it(cut, dim, ends):
    field = plane(block_model(z=[1, 3])).isel(across=slice(3, None)).sel(cut)
    panel, mesh = drawn(field)
    assert (panel.get_xlabel(), panel.get_ylabel()) == (dim, "z")
    assert_allclose(panel.get_xlim(), ends)
    assert_allclose(mesh.get_array(), field.squeeze().transpose("z", dim))


def test_a_swath_of_one_row_has_the_samples_in_that_row():
    cells = xg.grid(bounds=(0, 0, 40, 30), resolution=10, azimuth=30)
    field = (cells.along + cells.across).assign_coords(cells.coords).rename("value")
    samples = field.stack(point=["along", "across"]).reset_index("point", drop=True)
    axes = field.isel(along=[1]).geo.plot(swath="across", samples=samples)
    dots = axes.collections[0].get_offsets()
    np.testing.assert_allclose(dots, np.c_[cells.across, 15 + cells.across])
