"""Weighted, downhole and standardized variograms, from a plain loop over the pairs."""

import itertools

import numpy as np

from tests.oracles.variograms import in_cone


def pairs_in_bin(places, lower, upper, cone=None, holes=None):
    """List the (tail, head) of each pair: the way of the cone, or both ways if there is none."""
    found = []
    for tail, head in itertools.combinations(range(len(places)), 2):
        lag = places[head] - places[tail]
        if not (lower or -1) < np.sqrt(lag @ lag) <= upper:
            continue
        if holes is not None and holes[tail] != holes[head]:
            continue
        if cone is None:
            found += [(tail, head), (head, tail)]
        elif in_cone(lag[None], *cone)[0]:
            azimuth, dip = np.radians(cone[:2])
            axis = [np.cos(dip) * np.sin(azimuth), np.cos(dip) * np.cos(azimuth), np.sin(dip)]
            found += [(tail, head) if lag @ axis[: len(lag)] > 0 else (head, tail)] * 2
    return np.array(found, int).reshape(-1, 2).T


def matheron(tails, heads, weights):
    return np.average((heads - tails) ** 2, weights=weights) / 2


def cressie(tails, heads, weights):
    roots = np.average(np.abs(heads - tails) ** 0.5, weights=weights)
    return roots**4 / (0.457 + 0.494 / (len(tails) / 2)) / 2


def correlogram(tails, heads, weights):
    matrix = np.cov(tails, heads, aweights=weights)
    return matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1])


def pairwise_relative(tails, heads, weights):
    return np.average(((heads - tails) / ((heads + tails) / 2)) ** 2, weights=weights) / 2


#: Each estimator, and the variable of the result that holds it.
STATISTICS = {
    "matheron": (matheron, "semivariance"),
    "cressie": (cressie, "semivariance"),
    "correlogram": (correlogram, "correlation"),
    "pairwise_relative": (pairwise_relative, "relative_semivariance"),
}


def looped_variogram(places, values, edges, estimator, weights=None, cone=None, holes=None):
    """Return rows of the pairs, their mean distances and the estimator's statistic."""
    weights, rows = np.ones(len(values)) if weights is None else weights, []
    for lower, upper in itertools.pairwise(edges):
        ends = pairs_in_bin(places, lower, upper, cone, holes)
        tails, heads = ends[:, values[ends].any(axis=0)] if "relative" in estimator else ends
        shares = weights[tails] * weights[heads]
        distance = np.average(np.linalg.norm(places[heads] - places[tails], axis=1), weights=shares)
        statistic = STATISTICS[estimator][0](values[tails], values[heads], shares)
        rows.append([len(tails) / 2, distance, statistic])
    return np.transpose(rows)
