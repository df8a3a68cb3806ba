"""Likelihoods and predictions of Gaussian fields in plain SciPy, and samples to try them on."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy

import xgeostat as xg
from tests.dense import covariance, gaussian_field
from tests.plain import as_points, places_of

TRUTH = xg.Nugget(0.2) + xg.Exponential(sill=1, range=40)

needs_data = pytest.mark.skipif(
    "XGEOSTAT_TEST_DATA" not in os.environ, reason="needs the public data sets"
)
short_chains = pytest.mark.filterwarnings("ignore:The chains for")


def exponential(nugget, sill, length):
    return xg.Nugget(nugget) + xg.Exponential(sill, range=length)


def public_data(name):
    return xg.read_points(Path(os.environ["XGEOSTAT_TEST_DATA"]) / f"{name}.csv")


def simulated(random, model=TRUTH, count=120, axes=2, mean=3.0):
    places = random.uniform(0, 100, (count, axes))
    return as_points(places, mean + gaussian_field(model, places, random))


def counted(random, family, count=60):
    """Return samples with a `size` and a covariate `wet`."""
    obs = simulated(random, xg.Exponential(sill=0.6, range=50), count, mean=0.0)
    wet, size = random.normal(size=count), random.integers(3, 15, count)
    link = obs.value.values + 0.5 * wet
    if family == "poisson":
        counts = random.poisson(size * np.exp(link))
    else:
        counts = random.binomial(size, scipy.special.expit(link))
    return obs.assign(value=("point", counts), wet=("point", wet), size=("point", size))


def sizes(family):
    return {"family": family, "exposure" if family == "poisson" else "trials": "size"}


def among(model, obs):
    return covariance(model, places_of(obs), places_of(obs))


def log_density(model, obs, values, mean):
    return scipy.stats.multivariate_normal(mean * np.ones(len(values)), among(model, obs)).logpdf(
        values
    )


def regression(matrix, columns, values):
    """Return the generalized least-squares coefficients, and their covariance."""
    weighted = np.linalg.solve(matrix, columns)
    spread = np.linalg.inv(columns.T @ weighted)
    return spread @ weighted.T @ values, spread


def integrated(matrix, columns, values):
    """Return the log-density of some values, integrated over all coefficients of the columns."""
    best, spread = regression(matrix, columns, values)
    top = scipy.stats.multivariate_normal(columns @ best, matrix).logpdf(values)
    return top + np.linalg.slogdet(2 * np.pi * spread)[1] / 2


def conditional(model, obs, target, values, means, errors=0.0):
    """Return simple kriging's means and variances. `means` is a pair: at samples and targets."""
    towards = covariance(model, places_of(obs), places_of(target))
    weights = np.linalg.solve(among(model, obs) + errors * np.eye(len(values)), towards)
    return means[1] + (values - means[0]) @ weights, model.total_sill - (weights * towards).sum(
        axis=0
    )


def count_density(family, obs, link):
    """Return the log-probability of the counts, for links along the last axis."""
    counts, size = obs.value.values, obs["size"].values
    if family == "poisson":
        return scipy.stats.poisson.logpmf(counts, size * np.exp(link)).sum(axis=-1)
    return scipy.stats.binom.logpmf(counts, size, scipy.special.expit(link)).sum(axis=-1)


def laplace(family, obs, model, mean):
    """Return Laplace's log-likelihood, the mode of the link, and the counts' curvature there."""
    precision, size, link = np.linalg.inv(among(model, obs)), obs["size"].values, mean.copy()
    for _ in range(200):
        share = np.exp(link) if family == "poisson" else scipy.special.expit(link)
        bends = size * share * (1 if family == "poisson" else 1 - share)
        slope = obs.value.values - size * share - precision @ (link - mean)
        link = link + np.linalg.solve(precision + np.diag(bends), slope).clip(-0.5, 0.5)
    top = count_density(family, obs, link) + log_density(model, obs, link, mean)
    return top - np.linalg.slogdet((precision + np.diag(bends)) / 2 / np.pi)[1] / 2, link, bends
