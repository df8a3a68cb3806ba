"""Least squares, and the maximum and the Hessian of a narrow ridge with rounding errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from xgeostat.fitting.optimizer import Descent, follow_ridge, least_squares, negative_hessian

ACROSS, ALONG = 1e7, 8.0
TURN = np.array([[1.0, 1.0], [1.0, -1.0]]) / np.sqrt(2)
LIMITS = np.tile([-5.0, 5.0], (3, 1))


def ridge(bend=0.0, rounding=1e-9):
    """The last entry has no part in the ridge."""

    def height(vector):
        across, along = TURN @ vector[:2]
        depth = ACROSS * (across - bend * along**2) ** 2 + ALONG * along**2 + vector[2] ** 2
        return rounding * np.sin(1e11 * vector @ [1, 2.3, 3.7] + 1) - depth / 2

    return height


@pytest.mark.parametrize("bend", [0, 0.5])
@pytest.mark.parametrize("count", [2, 3])
def test_the_curvature_along_a_ridge(bend, count):
    hessian = negative_hessian(ridge(bend), np.zeros(3), np.arange(3) < count, LIMITS)
    expected = [1, ALONG, ACROSS][-count:]
    assert_allclose(np.linalg.eigvalsh(hessian), expected, rtol=0.01)


def test_the_curvature_along_a_ridge_survives_coarse_rounding():
    hessian = negative_hessian(ridge(rounding=1e-7), np.zeros(3), np.ones(3, bool), LIMITS)
    assert_allclose(np.linalg.eigvalsh(hessian), [1, ALONG, ACROSS], rtol=0.01)


def test_the_steps_along_a_ridge_stay_within_the_limits():
    limits, visited = np.tile([-0.02, 5.0], (3, 1)), []

    def height(vector):
        visited.append(vector.min())
        return ridge()(vector)

    hessian = negative_hessian(height, np.zeros(3), np.ones(3, bool), limits)
    assert min(visited) >= -0.02
    assert_allclose(np.linalg.eigvalsh(hessian), [1, ALONG, ACROSS], rtol=0.01)


def test_the_steps_along_a_ridge_are_shortened_beside_impossible_parameters():
    def height(vector):
        return float(ridge(bend=0.5)(vector)) if vector[2] < 0.02 else -np.inf

    hessian = negative_hessian(height, np.zeros(3), np.ones(3, bool), LIMITS)
    assert_allclose(np.linalg.eigvalsh(hessian), [1, ALONG, ACROSS], rtol=0.01)


def test_a_ridge_is_followed_to_its_maximum():
    assert_allclose(follow_ridge(ridge(), np.array([0.3, -0.3, 0.5]), LIMITS), 0, atol=0.005)


def test_a_ridge_is_not_followed_past_a_limit():
    limits = np.array([[0.1, 5], [-5, 5], [0.5, 5]])
    maximum = follow_ridge(ridge(), np.array([0.3, -0.3, 0.5]), limits)
    assert maximum[2] == 0.5
    assert 0.1 <= maximum[0] < 0.3


def test_least_squares_polishes_the_best_start_within_its_bounds():
    def residuals(x):
        return np.array([x[0] ** 2 - 1, 0.1 * (x[0] - 1), x[1] - 7])

    starts, stages = np.array([[-2.0, 0], [9, 0]]), (Descent(30, 1e-3), Descent(99, 1e-14))
    position, squares = least_squares(residuals, starts, *stages, bounds=(-5, 5))
    assert_allclose(position, [1, 5], atol=1e-5)
    assert squares == pytest.approx(4)
