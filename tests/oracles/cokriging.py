"""Cokriging as one textbook system, from rows of x, y, the variable's number and the value."""

import numpy as np

from tests.oracles.geometry import nearest


def cross_covariance(model, first, second):
    """Take rows of x, y and the variable's number."""
    table = model.covariance(*np.moveaxis(first[:, None, :2] - second[:, :2], -1, 0))
    return table[
        first[:, 2, None].astype(int), second[:, 2].astype(int), *np.indices(table.shape[2:])
    ]


def constant(x, y):
    return [1 + 0 * x]


def cokrige(
    model,
    known,
    target,
    count,
    means=None,
    collocated=(),
    block=((0, 0),),
    error=0.0,
    drift=constant,
):
    """Return the first variable's estimate and variance, from the nearest samples of each variable.

    `collocated` holds pairs of a variable's number and its value at the target. `drift` takes x and
    y to the terms for which each variable has coefficients of its own.
    """
    groups = [known[known[:, 2] == number] for number in np.unique(known[:, 2])]
    neighbors = [group[nearest(group[:, :2], target, count)] for group in groups]
    rows = np.vstack([*neighbors, *([*target, *datum] for datum in collocated)])
    points = np.c_[target + np.array(block), np.zeros(len(block))]
    right = cross_covariance(model, rows, points).mean(axis=1)
    prior = cross_covariance(model, points, points).mean()
    prior -= model.nugget[0, 0] / len(block) * (len(block) > 1)
    matrix = cross_covariance(model, rows, rows) + np.diag(error * (rows[:, 2] == 0))
    if means is not None:
        weights = np.linalg.solve(matrix, right)
        residuals = rows[:, 3] - means[rows[:, 2].astype(int)]
        return means[0] + weights @ residuals, prior - weights @ right
    terms = np.transpose(drift(*rows[:, :2].T))
    flags = np.hstack([terms * (rows[:, 2:3] == number) for number in np.unique(rows[:, 2])])
    matrix = np.block([[matrix, flags], [flags.T, np.zeros((flags.shape[1],) * 2)]])
    wanted = np.mean(drift(*points[:, :2].T), axis=1)
    right = np.r_[right, wanted, np.zeros(flags.shape[1] - len(wanted))]
    weights = np.linalg.solve(matrix, right)
    return weights[: len(rows)] @ rows[:, 3], prior - weights @ right
