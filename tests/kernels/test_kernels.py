"""Each kernel against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests import oracles
from tests.support.models import CASES, MODELS
from tests.support.samples import layout
from xgeostat.kernels.covariance import covariance_matrix
from xgeostat.kernels.search.candidates import Limits
from xgeostat.kernels.search.nearest import find_neighbors
from xgeostat.kernels.search.tree import block_order, build_tree, curve_order
from xgeostat.models.packing import pack

LAYOUTS = ["uniform", "clustered", "lattice", "cubic lattice", "line", "drill holes", "outlier"]


def padded(places):
    """Return places of shape (count, axes) as the kernels take them."""
    return np.pad(np.asarray(places, float), [(0, 0), (0, 3 - np.shape(places)[1])]).T.copy()


def in_order(places):
    return places[curve_order(padded(places))]


def search(places, targets, count, radius=np.inf):
    return find_neighbors(build_tree(padded(places)), padded(targets), Limits(count, radius, 0.0))


def neighbor_lists(found):
    members, choices, counts = found.members, found.choices, iter(found.counts)
    for size, used, shared in zip(
        found.sizes, found.member_counts, found.shared_counts, strict=True
    ):
        for _ in range(size):
            own = next(counts) - shared
            yield sorted([*members[:shared], *members[choices[:own]]])
            choices = choices[own:]
        members = members[used:]


def assert_search_is_exact(places, targets, count, radius=np.inf):
    found = search(places, targets, count, radius)
    expected = [sorted(oracles.nearest(places, target, count, radius)) for target in targets]
    assert list(neighbor_lists(found)) == expected
    hits = (targets[:, None] == places).all(axis=2)
    assert found.coincident.tolist() == np.where(hits.any(1), hits.argmax(1), -1).tolist()
    return found


@pytest.mark.quick_cases("7-*")
@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize(("count", "radius"), [(1, np.inf), (7, 12.0), (32, np.inf), (100, 30.0)])
def test_search_equals_brute_force(name, count, radius, random):
    places = in_order(layout(name, random).astype(float))
    axes = places.shape[1]
    side = round(512 ** (1 / axes))
    cells = np.indices([side] * axes).reshape(axes, -1).T
    around = random.uniform(-300, 400, (60, axes))
    for targets in 32 + cells / 4, cells * 2.0, around, 5000.0 + cells[:100], places[:50]:
        assert_search_is_exact(places, in_order(targets), count, radius)


def test_fine_grids_share_most_neighbors(random):
    places = in_order(layout("uniform", random))
    cells = np.indices((32, 32)).reshape(2, -1).T[block_order(np.ones((32, 32), bool), (1, 1))]
    found = assert_search_is_exact(places, 50 + cells / 10, 32)
    assert len(found.sizes) < 20
    assert found.shared_counts.min() > 20


def test_search_among_more_ties_than_it_first_makes_room_for():
    across = np.arange(5000) * 1e-9  # all equally far from the target, once rounded
    places = in_order(np.column_stack([np.zeros(5000), across]))
    assert_search_is_exact(places, np.array([[1e6, 0.0], [1e6, 0.0], [0, 1e-7]]), 4)


@given(
    places=st.sets(st.tuples(st.integers(0, 12), st.integers(0, 12)), min_size=1, max_size=120),
    targets=st.lists(st.tuples(st.integers(-4, 28), st.integers(-4, 28)), min_size=1, max_size=40),
    count=st.integers(1, 40),
    radius=st.sampled_from([0.5, 1, 2.5, 5, np.inf]),
    unit=st.sampled_from([1, 0.1, 1e-20, 1e20]),
)
def test_search_with_ties_in_any_order(places, targets, count, radius, unit):
    places, targets = np.array(sorted(places), float), np.array(targets) / 2
    assert_search_is_exact(places * unit, targets * unit, count, float(radius * unit))


@pytest.mark.parametrize("axes", [2, 3])
def test_curve_steps_from_cell_to_adjacent_cell(axes, random):
    cells = random.permutation(np.indices([16] * axes).reshape(axes, -1).T)
    assert (np.abs(np.diff(in_order(cells), axis=0)).sum(axis=1) == 1).all()


@pytest.mark.parametrize("shape", [(1, 1), (37, 50), (3, 300), (5, 20, 9)])
def test_block_order_visits_each_wanted_cell_once(shape, random):
    for wanted in np.ones(shape, bool), random.random(shape) < 0.9:
        order = block_order(wanted, (1.0, 2.0, 0.5)[: len(shape)])
        assert sorted(order) == np.flatnonzero(wanted).tolist()


@pytest.mark.parametrize(("name", "axes"), CASES)
def test_covariances_hold_at_all_distances(name, axes, random):
    model = MODELS[name]
    lags = random.standard_normal((5000, axes)) * 10 ** random.uniform(-12, 5, (5000, 1))
    sites = np.column_stack([padded(lags).T, np.zeros(5000)])
    ours = model.nugget - covariance_matrix(pack(model), np.zeros((1, 4)), sites)[0]
    assert_allclose(ours, model(*lags.T), rtol=1e-13, atol=1e-12)
