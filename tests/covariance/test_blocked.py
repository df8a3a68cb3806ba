"""Linear algebra in pieces, against NumPy's in one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.comparisons import assert_same
from tests.support.models import MODEL
from xgeostat.covariance import blocked


def use_small_pieces(monkeypatch):
    for name, size in ("_WHOLE", 20), ("_BLOCK", 16), ("_PIECE", 1):
        monkeypatch.setattr(blocked, name, size)


@pytest.mark.parametrize("size", [20, 21, 32, 150])
def test_factor_inverse_and_products(random, monkeypatch, size):
    use_small_pieces(monkeypatch)
    columns = random.standard_normal((size, 2 * size))
    matrix = columns @ columns.T
    expected, lower = np.linalg.cholesky(matrix), blocked.factor_lower(matrix.copy().T)
    assert_allclose(lower, expected, atol=1e-12)
    assert_allclose(blocked.lower_product(lower, columns), expected @ columns, atol=1e-11)
    assert_allclose(blocked.product(matrix, columns), matrix @ columns, atol=1e-10)
    assert_allclose(blocked.invert_lower(lower), np.linalg.inv(expected), atol=1e-12)
    matrix[-1, -1] = 0
    assert blocked.factor_lower(matrix.T) is None


def test_global_kriging_is_the_same_in_pieces(obs, grid, monkeypatch):
    def results():
        options = {"model": MODEL, "neighbors": "all", "drift": "linear"}
        return obs.geo.krige(target=grid, **options).compute(), obs.geo.cross_validate(**options)

    whole = results()
    use_small_pieces(monkeypatch)
    for found, expected in zip(results(), whole, strict=True):
        assert_same(found.drop_attrs(), expected.drop_attrs())
