"""Vecchia's approximation, against a search of all pairs and a dense solve per location."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from xgeostat.covariance.vecchia import (
    Vecchia,
    coarse_to_fine,
    condition,
    location_records,
    ordered_neighbors,
)
from xgeostat.drift.terms import polynomial_terms
from xgeostat.models.packing import pack

MODEL = xg.Nugget(0.1) + xg.Exponential(sill=0.9, range=40)
NO_DRIFT = polynomial_terms(None, 3, False)


def scattered(random, count):
    return np.vstack([random.uniform(0, 100, (2, count)), np.zeros(count)])


def oracle_factor(coordinates, matrix, width, exact):
    path, factor = coarse_to_fine(len(matrix)), np.zeros_like(matrix)
    for step, target in enumerate(path):
        distances = np.linalg.norm(coordinates.T[path[:step]] - coordinates.T[target], axis=1)
        near = path[distances.argsort()[: None if step < exact else width]]
        weights = np.linalg.solve(matrix[np.ix_(near, near)], matrix[near, target])
        factor[step, target], factor[step, near] = 1, -weights
        factor[step] /= np.sqrt(matrix[target, target] - weights @ matrix[near, target])
    return factor


@pytest.mark.parametrize(("count", "exact"), [(1, 0), (5, 20), (20, 20), (150, 0), (150, 20)])
def test_the_factor_is_that_of_a_kriging_per_location(random, count, exact):
    coordinates, errors = scattered(random, count), random.random(count)
    matrix = oracles.covariance(MODEL, coordinates[:2].T, coordinates[:2].T) + np.diag(errors)
    expected = oracle_factor(coordinates, matrix, 6, exact)
    factor = Vecchia(coordinates, 6, None, exact).factor(MODEL, errors)
    assert_allclose(factor.solve(np.eye(count)), expected.T @ expected, atol=1e-8)
    assert factor.log_determinant == pytest.approx(-2 * np.linalg.slogdet(expected)[1], abs=1e-6)


@pytest.mark.parametrize("exact", [0, 40])
def test_a_singular_matrix_has_no_factor(random, exact):
    vecchia = Vecchia(scattered(random, 15).repeat(2, axis=1), 6, None, exact)
    assert vecchia.factor_with_nugget(MODEL, 0.0) is None


def test_only_singular_systems_take_the_next_nugget():
    x = np.array([0.0, 0, 50, 60, 1, 55])
    coordinates, model = np.vstack([x, 0 * x, 0 * x]), xg.Exponential(range=40)
    (batch,) = ordered_neighbors(coordinates, np.arange(6), 4, 2)
    found = condition(pack(model), [0.0, 0.5], location_records(coordinates, NO_DRIFT), batch)
    matrix = oracles.covariance(model, coordinates[:2].T, coordinates[:2].T)
    for target, near, weights in zip(batch.targets, found.neighbors, found.weights, strict=True):
        system = matrix[np.ix_(near, near)] + 0.5 * (target == 4) * np.eye(2)
        assert_allclose(weights, np.linalg.solve(system, matrix[near, target]))
    assert found.solved.all()


def test_thousands_of_replicates_find_their_neighbours():
    x = np.append(np.repeat([0.0, 10], 3000), 20 + np.arange(50))
    factor = Vecchia(np.vstack([x, 0 * x, 0 * x]), 4, None).factor(MODEL)
    assert np.isfinite(factor.log_determinant)
