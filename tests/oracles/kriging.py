"""Kriging as one textbook system with Lagrange multipliers, solved target by target."""

import itertools

import numpy as np

from tests.oracles.covariances import covariance, semivariances
from tests.oracles.geometry import nearest


def monomials(places, degree):
    """Return a column per monomial, or none for a known mean."""
    axes = range(places.shape[1])
    powers = [] if degree is None else range(degree + 1)
    factors = [c for n in powers for c in itertools.combinations_with_replacement(axes, n)]
    return np.array([places[:, list(c)].prod(axis=1) for c in factors]).reshape(-1, len(places)).T


def solve(model, places, target, *, degree=0, covariates=None, errors=0, block=None, shares=None):
    """Return the weights and the variance. `covariates` has the target's in its last row."""
    points = target[None] if block is None else block
    shares = np.full(len(points), 1 / len(points)) if shares is None else shares
    size = np.abs(places - target).max() or 1
    drift = monomials((places - target) / size, degree)
    wanted = shares @ monomials((points - target) / size, degree)
    if covariates is not None:
        drift, wanted = np.hstack([drift, covariates[:-1]]), np.append(wanted, covariates[-1])
    among = covariance(model, places, places) + errors * np.eye(len(places))
    towards = covariance(model, places, points, block is None) @ shares
    own = shares @ covariance(model, points, points, block is None) @ shares
    if drift.size:  # only independent constraints, which must imply the others
        left, sizes, right = np.linalg.svd(drift, full_matrices=False)
        kept = sizes > 1e-11 * sizes[0]
        if np.abs(wanted - wanted @ right[kept].T @ right[kept]).max() > 1e-7:
            return np.full(len(places), np.nan), np.nan
        drift, wanted = left[:, kept], right[kept] @ wanted / sizes[kept]
    matrix = np.block([[among, drift], [drift.T, np.zeros((len(wanted),) * 2)]])
    weights = np.linalg.solve(matrix, np.append(towards, wanted))[: len(places)]
    return weights, own - 2 * weights @ towards + weights @ among @ weights


def krige(
    model, places, values, targets, count, *, covariates=None, errors=0, offsets=None, **rest
):
    """Return the estimates and variances. `covariates` is a pair: at samples and targets."""
    results, errors = [], np.broadcast_to(errors, len(places))
    for index, target in enumerate(targets):
        rows = nearest(places, target, count)
        local = covariates and np.vstack([covariates[0][rows], covariates[1][index]])
        block = None if offsets is None else target + offsets
        weights, variance = solve(
            model, places[rows], target, covariates=local, errors=errors[rows], block=block, **rest
        )
        results.append((weights @ values[rows], variance))
    return np.transpose(results)


def solve_ordinary(model, places, values, target, drift=None, target_drift=(1.0,)):
    """Solve the textbook system in semivariances, with Lagrange multipliers."""
    drift = np.ones((len(places), 1)) if drift is None else drift
    corner = np.zeros((drift.shape[1],) * 2)
    matrix = np.block([[semivariances(model, places, places), drift], [drift.T, corner]])
    right = np.append(semivariances(model, places, target[None]), target_drift)
    weights = np.linalg.solve(matrix, right)
    return weights[: len(places)] @ values, weights @ right


def krige_ordinary(model, places, values, targets, count, **search):
    """Return the estimates and variances of ordinary kriging, solved in semivariances."""
    chosen = [nearest(places, target, count, **search) for target in targets]
    pairs = zip(chosen, targets, strict=True)
    return np.transpose(
        [solve_ordinary(model, places[rows], values[rows], target) for rows, target in pairs]
    )


def solve_space_time(model, known, target, nugget=0.0):
    """Solve the system in semivariances, for rows of x, y, day and value."""
    count, lags = len(known), np.moveaxis(known[:, None, :3] - known[:, :3], -1, 0)
    matrix = np.pad(model(*lags) - nugget * np.eye(count), (0, 1), constant_values=1)
    matrix[-1, -1] = 0
    right = np.append(model(*(known[:, :3] - target).T), 1)
    weights = np.linalg.lstsq(matrix, right, rcond=1e-12)[0]
    return weights[:-1] @ known[:, 3], weights @ right
