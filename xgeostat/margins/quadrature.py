"""Hermite coefficients of a function with kinks, by Gauss-Legendre panels that end at them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.margins.transform import Array

#: In standard deviations. The square of a steep tail has its weight far out.
REACH = 14


class Rule(NamedTuple):
    """Points and weights for several standard Gaussian variables, one after another."""

    points: Array
    weights: Array
    #: Each point's variable, and each variable's first point.
    owners: NDArray[np.intp]
    starts: NDArray[np.intp]


def kinks_in_reach(kinks: Array, centres: Array, spreads: Array) -> NDArray[np.intp]:
    """Return a row with each variable's first kink, and one with its count of them."""
    first, last = np.searchsorted(kinks, centres + REACH * spreads * np.c_[-1, 1].T)
    return np.array([first, last - first])


def gaussian_rule(kinks: Array, centres: Array, spreads: Array, width: float, order: int) -> Rule:
    """Return a rule for each ``centre + spread * U``, with panels no wider than `width` in U."""
    first, counts = kinks_in_reach(kinks, centres, spreads)
    even, each = np.linspace(-REACH, REACH, round(2 * REACH / width) + 1), np.arange(len(centres))
    owners = each.repeat(counts)
    chosen = np.arange(len(owners)) + (first + counts - counts.cumsum())[owners]
    edges = np.r_[np.tile(even, len(each)), (kinks[chosen] - centres[owners]) / spreads[owners]]
    owners = np.r_[each.repeat(len(even)), owners]
    ordered = np.lexsort((edges, owners))
    edges, owners = edges[ordered], owners[ordered]
    panels = np.flatnonzero(owners[1:] == owners[:-1])
    halves = np.diff(edges)[panels, None] / 2
    nodes, shares = scipy.special.roots_legendre(order)
    points, owners = (edges[panels, None] + halves * (1 + nodes)).ravel(), owners[panels]
    weights = (halves * shares).ravel() * np.exp(-(points**2) / 2) / math.sqrt(2 * math.pi)
    return Rule(points, weights, owners.repeat(order), order * np.searchsorted(owners, each))


def hermite_polynomials(points: Array, count: int) -> Iterator[Array]:
    """Yield the orthonormal polynomials with a positive leading term: 1, u, and so on."""
    before, current = np.zeros_like(points), np.ones_like(points)
    for degree in range(count):
        yield current
        following = (points * current - math.sqrt(degree) * before) / math.sqrt(degree + 1)
        before, current = current, following


def project(rule: Rule, values: Array, count: int) -> Array:
    """Return the coefficients, by degree, of values at the rule's points, along the last axis."""
    weighted = values * rule.weights
    polynomials = hermite_polynomials(rule.points, count)
    return np.array([np.add.reduceat(weighted * each, rule.starts, -1) for each in polynomials])
