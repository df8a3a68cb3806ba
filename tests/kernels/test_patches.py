"""The dyadic tree, the cover by patches and their members, against plain NumPy."""

import numpy as np
import pytest

from xgeostat.kernels.search.dyadic import build_dyadic_tree, dyadic_cells
from xgeostat.kernels.search.patch_members import choose_members
from xgeostat.kernels.search.patches import GUARD, NARROW, Budget, cover_targets

LEVELS = len(dyadic_cells(3).sizes)
BUDGET = Budget(12, np.full(LEVELS, 40), 64, 1024, np.inf, 64.0, np.full(LEVELS, NARROW))


@pytest.fixture(params=[1, 2, 3])
def axes(request):
    return request.param


def in_cube(places):
    return np.vstack([places.T, np.full((3 - places.shape[1], len(places)), 0.5)])


@pytest.fixture
def points(random, axes):
    crowd = random.normal(0.4, 1e-4, (300, axes))
    return in_cube(np.vstack([random.uniform(0.3, 0.7, (300, axes)), crowd]))


def within(points, boxes, growth):
    return (np.abs(points.T - boxes[:, :1]) < growth * boxes[:, 1:]).all(axis=-1)


def test_leaves_are_in_morton_order_within_each_set(points, axes):
    bits = (points[:axes].T[:, None] * 2.0 ** np.arange(1, 49)[:, None] // 1 % 2).reshape(600, -1)
    expected = np.lexsort([*bits.T[::-1], np.arange(600) >= 200])
    tree = build_dyadic_tree(points, axes, [200, 400])
    np.testing.assert_array_equal(tree.order, expected)
    parting = (np.diff(bits[expected], axis=0) != 0).argmax(axis=1)
    np.testing.assert_array_equal(tree.levels, np.r_[-1, parting[:199], -1, parting[200:]])


def test_patches_are_the_largest_cells_whose_guards_hold_few(points, axes, random):
    targets = np.hstack([points, in_cube(random.uniform(0, 1, (500, axes)))])
    tree = build_dyadic_tree(points, axes, [600])
    boxes, sizes, paired, weights = cover_targets(tree, BUDGET, targets, None)
    assert within(points, boxes, GUARD).sum(axis=1).max() <= BUDGET.guarded
    assert (within(targets, boxes, 1).sum(axis=0) == 1).all()
    split = (boxes[:, 1, :axes] == boxes[:, 1, :axes].min(axis=1, keepdims=True)).sum(axis=1) - 1
    parents, rows = boxes.copy(), np.arange(len(boxes))
    side = 4 * boxes[rows, 1, split]
    parents[rows, :, split] = np.c_[(boxes[rows, 0, split] // side + 0.5) * side, side / 2]
    assert within(points, parents, GUARD).sum(axis=1).min() > BUDGET.guarded
    found = np.zeros((len(boxes), targets.shape[1]))
    found[rows.repeat(sizes), paired] = weights
    assert (found[within(targets, boxes, NARROW)] > 0).all()
    assert not found[~within(targets, boxes, GUARD)].any()


def test_a_patch_takes_all_of_its_guard_once_and_the_nearest_first(points, axes):
    tree = build_dyadic_tree(points, axes, [600])
    boxes = cover_targets(tree, BUDGET, points, None).boxes
    members, loads = choose_members(tree, boxes, BUDGET)
    assert not loads.any()
    for row, box, guarded in zip(members, boxes, within(points, boxes, GUARD), strict=True):
        taken = row[row >= 0]
        assert set(np.flatnonzero(guarded)) <= set(taken)
        assert len(set(taken)) == len(taken)
        distances = np.linalg.norm((points.T[taken] - box[0]) * tree.cells.lengths, axis=1)
        assert distances[0] == distances.min()
