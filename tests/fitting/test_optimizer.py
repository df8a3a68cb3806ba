"""The top and the curvature of a narrow ridge, whose function has rounding errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from xgeostat.fitting.optimizer import follow_ridge, negative_hessian

ACROSS, ALONG = 1e7, 8.0
TURN = np.array([[1.0, 1.0], [1.0, -1.0]]) / np.sqrt(2)
LIMITS = np.tile([-5.0, 5.0], (3, 1))


def ridge(bend=0.0):
    """The last entry has no part in the ridge."""

    def height(vector):
        across, along = TURN @ vector[:2]
        depth = ACROSS * (across - bend * along**2) ** 2 + ALONG * along**2 + vector[2] ** 2
        return 1e-9 * np.sin(1e11 * vector @ [1, 2.3, 3.7] + 1) - depth / 2

    return height


@pytest.mark.parametrize("bend", [0, 0.5])
@pytest.mark.parametrize("count", [2, 3])
def test_the_curvature_along_a_ridge(bend, count):
    bends = negative_hessian(ridge(bend), np.zeros(3), np.arange(3) < count)
    expected = [1, ALONG, ACROSS][-count:]
    assert_allclose(np.linalg.eigvalsh(bends), expected, rtol=0.01)


def test_a_ridge_is_followed_to_its_top():
    assert_allclose(follow_ridge(ridge(), np.array([0.3, -0.3, 0.5]), LIMITS), 0, atol=0.005)


def test_a_ridge_is_not_followed_past_a_limit():
    limits = np.array([[0.1, 5], [-5, 5], [0.5, 5]])
    top = follow_ridge(ridge(), np.array([0.3, -0.3, 0.5]), limits)
    assert top[2] == 0.5
    assert 0.1 <= top[0] < 0.3
