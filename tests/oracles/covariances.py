"""Whole matrices of a model, and Gaussian fields drawn by their Cholesky factor."""

import numpy as np


def covariance(model, first, second, nugget=True):
    """Return the covariances or, for an unbounded model, a generalized covariance."""
    lags = np.moveaxis(first[:, None] - second, -1, 0)
    sill = model.total_sill if model.total_sill < np.inf else model.nugget
    return sill - model(*lags) - (0 if nugget else model.nugget * ~lags.any(axis=0))


def semivariances(model, first, second):
    return model(*np.moveaxis(first[:, None] - second, -1, 0))


def gaussian_field(model, places, random):
    return np.linalg.cholesky(covariance(model, places, places)) @ random.normal(size=len(places))
