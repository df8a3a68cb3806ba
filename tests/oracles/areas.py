"""Kriging from means over areas, as one dense system on all of their nodes."""

import numpy as np
import scipy

from tests.oracles.kriging import monomials


def krige_from_areas(model, areas, values, targets, degree=0, covariates=None, errors=0):
    """Return estimates and variances. Areas and targets are lists of equally weighted nodes.

    `covariates` is a pair: a row for each area, and one for each target.
    """
    nodes = np.vstack([*areas, *targets])
    means = scipy.linalg.block_diag(*(np.full(len(s), 1 / len(s)) for s in (*areas, *targets)))
    lags = np.moveaxis(nodes[:, None] - nodes, -1, 0).round(12)
    level = model.total_sill if degree is None else 0
    anisotropic = any(np.ndim(getattr(part, "range", 0)) for part in model.structures)
    gamma = model(*lags) if anisotropic else model(np.linalg.norm(lags, axis=0))
    covariances, count = means @ (level - gamma) @ means.T, len(areas)
    drift = means @ monomials((nodes - nodes.mean(axis=0)) / np.ptp(nodes), degree)
    drift = drift if covariates is None else np.column_stack([drift, np.vstack(covariates)])
    among = covariances[:count, :count] + errors * np.eye(count)
    matrix = np.block([[among, drift[:count]], [drift[:count].T, np.zeros((drift.shape[1],) * 2)]])
    right = np.vstack([covariances[:count, count:], drift[count:].T])
    weights = np.linalg.solve(matrix, right)
    variances = covariances.diagonal()[count:] - (weights * right).sum(axis=0)
    return np.array([values @ weights[:count], variances])


def nodes_by_cell(fine, factors, place=None):
    """Return the centres of a grid's cells, in groups that fill each coarser cell."""
    names = list(fine.dims)
    mesh = np.stack(np.meshgrid(*(fine[name] for name in names), indexing="ij")[::-1], axis=-1)
    mesh = mesh if place is None else place(mesh)
    pairs = [n for name, f in zip(names, factors, strict=True) for n in (fine.sizes[name] // f, f)]
    order = [*range(0, len(pairs), 2), *range(1, len(pairs), 2), len(pairs)]
    cells = mesh.reshape(*pairs, -1).transpose(order)
    return list(cells.reshape(-1, np.prod(factors), mesh.shape[-1]))
