"""Empirical variograms from a table of all pairs."""

import itertools

import numpy as np
import scipy

from tests.oracles.geometry import EARTH_RADIUS, on_sphere


def all_pairs(places, values):
    """Return every pair's lag and difference."""
    first, second = np.triu_indices(len(places), 1)
    return places[second] - places[first], values[second] - values[first]


def all_pairs_on_sphere(degrees, values):
    """Return the same with chords east and north, as seen from their midpoints."""
    places = on_sphere(degrees)
    first, second = np.triu_indices(len(places), 1)
    up = (places[first] + places[second]) / EARTH_RADIUS
    east = np.cross([0, 0, 1], up)
    axes = [
        axis / np.linalg.norm(axis, axis=1, keepdims=True) for axis in (east, np.cross(up, east))
    ]
    chords, differences = all_pairs(places, values)
    return np.column_stack([(chords * axis).sum(axis=1) for axis in axes]), differences


def matheron(differences):
    return np.mean(differences**2) / 2


def cressie(differences):
    return np.mean(np.abs(differences) ** 0.5) ** 4 / (0.457 + 0.494 / len(differences)) / 2


def trimmed(differences, trim=0.1):
    share = int(trim * len(differences) + 1e-9) / len(differences)
    ends = scipy.stats.norm.ppf([0.5 + share / 2, 1 - share / 2]).clip(max=40)
    gaussian = 2 * scipy.integrate.quad(lambda x: x * x * scipy.stats.norm.pdf(x), *ends)[0]
    return scipy.stats.trim_mean(differences**2, share + 1e-12) / 2 * (1 - 2 * share) / gaussian


ESTIMATORS = {"matheron": matheron, "cressie": cressie, "trimmed": trimmed}


def in_cone(lags, azimuth, dip, tolerance, bandwidth=np.inf):
    azimuth, dip = np.radians([azimuth, dip])
    axis = [np.cos(dip) * np.sin(azimuth), np.cos(dip) * np.cos(azimuth), np.sin(dip)]
    lengths = np.linalg.norm(lags, axis=1)
    angles = np.arccos(np.minimum(np.abs(lags @ axis[: lags.shape[1]]) / lengths, 1))
    return (np.degrees(angles) <= tolerance + 1e-5) & (lengths * np.sin(angles) <= bandwidth + 1e-5)


def binned_variogram(lags, differences, edges, estimator=matheron):
    """Return rows of the pairs, the mean distances and the semivariances."""
    lengths, rows = np.linalg.norm(lags, axis=1), []
    for lower, upper in itertools.pairwise(edges):
        inside = (lengths > (lower or -1)) & (lengths <= upper)
        means = (lengths[inside].mean(), estimator(differences[inside])) if inside.any() else ()
        rows.append([inside.sum(), *(means or (np.nan, np.nan))])
    return np.transpose(rows)
