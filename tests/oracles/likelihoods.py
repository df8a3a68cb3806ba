"""Likelihoods and predictions of Gaussian processes, from SciPy's densities."""

import numpy as np
import scipy

from tests.oracles.covariances import covariance
from tests.support.samples import places_of


def sample_covariance(model, obs):
    return covariance(model, places_of(obs), places_of(obs))


def log_density(model, obs, values, mean):
    means = mean * np.ones(len(values))
    return scipy.stats.multivariate_normal(means, sample_covariance(model, obs)).logpdf(values)


def regression(matrix, columns, values):
    """Return the generalized least-squares coefficients, and their covariance."""
    weighted = np.linalg.solve(matrix, columns)
    spread = np.linalg.inv(columns.T @ weighted)
    return spread @ weighted.T @ values, spread


def integrated_log_density(matrix, columns, values):
    """Return the log-density of some values, integrated over all coefficients of the columns."""
    best, spread = regression(matrix, columns, values)
    peak = scipy.stats.multivariate_normal(columns @ best, matrix).logpdf(values)
    return peak + np.linalg.slogdet(2 * np.pi * spread)[1] / 2


def simple_kriging(model, obs, target, values, means, errors=0.0):
    """Return simple kriging's means and variances. `means` is a pair: at samples and targets."""
    towards = covariance(model, places_of(obs), places_of(target))
    weights = np.linalg.solve(sample_covariance(model, obs) + errors * np.eye(len(values)), towards)
    estimates = means[1] + (values - means[0]) @ weights
    return estimates, model.total_sill - (weights * towards).sum(axis=0)


def count_density(family, obs, link):
    """Return the log-probability of the counts, for links along the last axis."""
    counts, size = obs.value.values, obs["size"].values
    if family == "poisson":
        return scipy.stats.poisson.logpmf(counts, size * np.exp(link)).sum(axis=-1)
    return scipy.stats.binom.logpmf(counts, size, scipy.special.expit(link)).sum(axis=-1)


def laplace(family, obs, model, mean):
    """Return Laplace's log-likelihood, the mode of the link, and the counts' curvature there."""
    precision = np.linalg.inv(sample_covariance(model, obs))
    size, link = obs["size"].values, mean.copy()
    for _ in range(200):
        share = np.exp(link) if family == "poisson" else scipy.special.expit(link)
        curvature = size * share * (1 if family == "poisson" else 1 - share)
        slope = obs.value.values - size * share - precision @ (link - mean)
        link = link + np.linalg.solve(precision + np.diag(curvature), slope).clip(-0.5, 0.5)
    peak = count_density(family, obs, link) + log_density(model, obs, link, mean)
    hessian = precision + np.diag(curvature)
    return peak - np.linalg.slogdet(hessian / 2 / np.pi)[1] / 2, link, curvature
