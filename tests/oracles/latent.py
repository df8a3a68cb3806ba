"""Latent Gaussian fields by brute force: draws within intervals, and a dense Laplace solve."""

import numpy as np
import scipy


def conditional(matrix, mean, known, values):
    """Return the mean and the covariances of a Gaussian vector, given some of its entries."""
    weights = np.linalg.solve(matrix[np.ix_(known, known)], matrix[known]).T
    return mean + weights @ (values - mean[known]), matrix - weights @ matrix[known]


def within(matrix, mean, lower, upper, draws=400_000):
    """Draw a Gaussian vector, and keep the draws whose first entries lie between their bounds."""
    exact, loose = np.flatnonzero(lower == upper), np.flatnonzero(lower < upper)
    mean, matrix = conditional(matrix, mean, exact, lower[exact])
    drawn = np.random.default_rng(0).multivariate_normal(mean, matrix, draws, check_valid="ignore")
    return drawn[((lower[loose] < drawn[:, loose]) & (drawn[:, loose] < upper[loose])).all(axis=1)]


def censored_log_likelihood(matrix, mean, lower, upper):
    """Return the log-density of the exact values, plus the log-probability of the intervals."""
    exact, loose = np.flatnonzero(lower == upper), np.flatnonzero(lower < upper)
    normal = scipy.stats.multivariate_normal
    density = normal(mean[exact], matrix[np.ix_(exact, exact)]).logpdf(lower[exact])
    mean, matrix = conditional(matrix, mean, exact, lower[exact])
    rest = normal(mean[loose] - upper[loose].clip(max=1e3), matrix[np.ix_(loose, loose)], seed=0)
    shifted = lower[loose] - upper[loose].clip(max=1e3)
    return density + np.log(rest.cdf(np.zeros(len(loose)), lower_limit=shifted))


def laplace(log_densities, matrix, mean, step=1e-3):
    """Return Laplace's log-likelihood, the mode and the curvatures, by finite differences."""
    precision, mode = np.linalg.inv(matrix), np.full(len(matrix), mean)
    for _ in range(100):
        below, here, above = (log_densities(mode + shift) for shift in (-step, 0, step))
        slopes, curvatures = (above - below) / step / 2, (2 * here - above - below) / step**2
        change = np.linalg.solve(
            precision + np.diag(curvatures), slopes - precision @ (mode - mean)
        )
        mode = mode + change / max(1, 2 * np.abs(change).max())
    determinant = np.linalg.slogdet(np.eye(len(mode)) + matrix * curvatures)[1]
    value = here.sum() - ((mode - mean) @ precision @ (mode - mean) + determinant) / 2
    return value, mode, curvatures
