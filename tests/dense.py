"""Every kind of kriging as one textbook system with Lagrange multipliers, in plain NumPy."""

import itertools

import numpy as np

from tests.plain import nearest

EARTH_RADIUS = 6_371_008.8


def monomials(places, degree):
    """Return a column per monomial, or none for a known mean."""
    axes = range(places.shape[1])
    powers = [] if degree is None else range(degree + 1)
    factors = [c for n in powers for c in itertools.combinations_with_replacement(axes, n)]
    return np.array([places[:, list(c)].prod(axis=1) for c in factors]).reshape(-1, len(places)).T


def covariance(model, first, second, nugget=True):
    """Return the covariances or, for an unbounded model, a generalized covariance."""
    lags = np.moveaxis(first[:, None] - second, -1, 0)
    sill = model.total_sill if model.total_sill < np.inf else model.nugget
    return sill - model(*lags) - (0 if nugget else model.nugget * ~lags.any(axis=0))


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


def subcells(sizes, count=4):
    """Return the centres of the sub-cells of a block around the origin."""
    steps = (np.arange(count) + 0.5) / count - 0.5
    return np.array([*itertools.product(steps, repeat=len(sizes))]) * sizes


def on_sphere(degrees):
    longitude, latitude = np.radians(degrees).T
    across = np.cos(latitude)
    unit = across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)
    return EARTH_RADIUS * np.column_stack(unit)


def gaussian_field(model, places, random):
    return np.linalg.cholesky(covariance(model, places, places)) @ random.normal(size=len(places))
