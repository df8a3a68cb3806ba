"""The Gaussian likelihood, against SciPy's densities."""

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

from tests import oracles
from xgeostat.covariance.cholesky import BlockFactor, cholesky
from xgeostat.covariance.likelihood import gaussian_likelihood


@pytest.fixture
def case(random):
    root = random.normal(size=(12, 30))
    return root @ root.T, random.normal(size=(12, 3)), random.normal(size=12)


def log_density(matrix, values):
    return scipy.stats.multivariate_normal(cov=matrix).logpdf(values)


def test_the_plain_likelihood_takes_the_best_drift(case):
    matrix, design, values = case
    found = gaussian_likelihood(cholesky(matrix.copy()), values, design)
    weights, covariance = oracles.regression(matrix, design, values)
    assert_allclose(found.weights, weights)
    assert_allclose(np.linalg.inv(found.precision_root.T @ found.precision_root), covariance)
    assert_allclose(found.log_likelihood, log_density(matrix, values - design @ weights))


@pytest.mark.parametrize("profile", [False, True])
def test_the_restricted_likelihood_integrates_the_drift_out(case, profile):
    matrix, design, values = case
    factor = cholesky(matrix.copy())
    found = gaussian_likelihood(factor, values, design, restricted=True, profile=profile)
    below, at, above = (
        oracles.integrated_log_density(found.scale * change * matrix, design, values)
        for change in (0.999, 1, 1.001)
    )
    assert_allclose(found.log_likelihood, at)
    assert at > max(below, above) if profile else found.scale == 1


@pytest.mark.parametrize("size", [0, 3])
def test_a_prior_adds_to_the_covariance(case, size):
    matrix, design, values = case[0], case[1][:, :size], case[2]
    factor = cholesky(matrix.copy())
    found = gaussian_likelihood(factor, values, design, restricted=True, prior=True)
    assert_allclose(found.log_likelihood, log_density(matrix + design @ design.T, values))


def test_groups_count_by_their_weights(random):
    roots, values = random.normal(size=(2, 5, 9)), random.normal(size=(2, 5))
    matrices, weights = roots @ roots.mT, np.array([1, 2.5])
    factor = BlockFactor(matrices.copy(), weights)
    solved = np.linalg.solve(matrices, values[..., None])[..., 0]
    deviances = np.linalg.slogdet(matrices)[1] + (solved * values).sum(axis=1)
    assert_allclose(gaussian_likelihood(factor, values.ravel()).deviance, weights @ deviances)

    with pytest.raises(np.linalg.LinAlgError):
        BlockFactor(-matrices)
