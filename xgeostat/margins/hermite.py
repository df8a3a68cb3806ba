"""Hermite expansions, and from them the moments of a function of a Gaussian variable.

Quadrature for each variable would cost as much as the function has kinks. So each is rounded
to a nearby node, whose Hermite coefficients are found once. They are the derivatives of the
expectation by the mean, and the heat equation gives those by the variance, so a short series
carries the expectation from the node to the variable.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices

#: How far quadrature reaches, in standard deviations. A steep tail's square has its weight far out.
REACH = 14

_TERMS = 16
#: Nodes per doubling of the standard deviation, and per standard deviation along the mean.
_PER_DOUBLING, _PER_SPREAD = 6, 2
_PANEL, _ORDER = 0.25, 3
#: So many variables, or panels, stay in the processor's cache.
_AT_ONCE = 2**13
_MOST_REMEMBERED = 2**14
#: A spread below this share of the mean is rounding.
_NEGLIGIBLE = 1e-14


class Rule(NamedTuple):
    """Quadrature points and weights for several standard Gaussian variables, one after another."""

    points: Array
    weights: Array
    #: Each point's variable, and each variable's first point.
    owners: Indices
    starts: Indices


def kinks_in_reach(kinks: Array, centres: Array, spreads: Array) -> Indices:
    """Return a row with each variable's first kink, and one with its count of them."""
    first, last = np.searchsorted(kinks, centres + REACH * spreads * np.c_[-1, 1].T)
    return np.array([first, last - first])


def gaussian_rule(kinks: Array, centres: Array, spreads: Array, width: float, order: int) -> Rule:
    """Return quadrature for each ``centre + spread * U``, in panels no wider than `width` in U."""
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


def project(rule: Rule, values: Array, count: int) -> Array:
    """Return the Hermite coefficients, by degree, of values at a rule's points (the last axis).

    The polynomials are orthonormal, with a positive leading term: 1, u, and so on.
    """
    weighted, coefficients = values * rule.weights, []
    before, current = np.zeros_like(rule.points), np.ones_like(rule.points)
    for degree in range(count):
        coefficients.append(np.add.reduceat(weighted * current, rule.starts, -1))
        following = (rule.points * current - math.sqrt(degree) * before) / math.sqrt(degree + 1)
        before, current = current, following
    return np.array(coefficients)


class Moments:
    """The mean and variance of one function of Gaussian variables, with its expansions cached."""

    def __init__(self, function: Callable[[Array], Array], kinks: Array) -> None:
        self._function, self._kinks = function, kinks
        self._known: dict[complex, Array] = {}

    def __call__(self, means: Array, variances: Array) -> tuple[Array, Array]:
        """Return the function's mean and variance at each variable. NaN stays NaN."""
        spreads = np.sqrt(variances)
        found = np.array([self._function(means), np.zeros(len(means))]) + 0 * (means + spreads)
        uncertain = np.flatnonzero((spreads > _NEGLIGIBLE * np.abs(means)) & (spreads < np.inf))
        if len(uncertain):
            found[:, uncertain] = self._integrate(means[uncertain], spreads[uncertain])
        return found[0], found[1]

    def _integrate(self, means: Array, spreads: Array) -> Array:
        units = np.exp2(np.rint(np.log2(spreads) * _PER_DOUBLING) / _PER_DOUBLING)
        centres = np.rint(means / units * _PER_SPREAD) * units / _PER_SPREAD
        numbers, nodes = pd.factorize(centres + 1j * units)
        coefficients = self._coefficients(nodes)
        shifts, excess = (means - centres) / units, (spreads / units) ** 2 - 1
        found = np.empty((2, len(means)))
        for first in range(0, len(means), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            found[:, part] = _series(coefficients, numbers[part], shifts[part], excess[part])
        away, square = found
        return np.array([self._function(nodes.real)[numbers] + away, (square - away**2).clip(0)])

    def _coefficients(self, nodes: NDArray[np.complex128]) -> Array:
        """Return Hermite coefficients of the rise from a node and its square: (terms, 2, nodes)."""
        known = self._known
        if len(known) > _MOST_REMEMBERED:
            known = self._known = {}  # not cleared, for another thread may be reading it
        new = np.array([node for node in nodes.tolist() if node not in known], complex)
        panels = kinks_in_reach(self._kinks, new.real, new.imag)[1] + 100
        cuts = np.flatnonzero(np.diff(panels.cumsum() // _AT_ONCE)) + 1
        for batch in np.split(new, cuts) if len(new) else ():
            known.update(zip(batch.tolist(), self._expand(batch.real, batch.imag).T, strict=True))
        return np.array([known[node] for node in nodes.tolist()]).T.copy()

    def _expand(self, centres: Array, spreads: Array) -> Array:
        rule = gaussian_rule(self._kinks, centres, spreads, _PANEL, _ORDER)
        scores = centres[rule.owners] + spreads[rule.owners] * rule.points
        rise = self._function(scores) - self._function(centres)[rule.owners]
        norms = np.sqrt([math.factorial(degree) for degree in range(_TERMS)])
        return project(rule, np.array([rise, rise**2]), _TERMS) / norms[:, None, None]


def _series(coefficients: Array, numbers: Indices, shifts: Array, excess: Array) -> Array:
    """Weight the coefficients by the moments of a Gaussian whose variance may be negative."""
    total = np.zeros((2, len(numbers)))
    before, moment = np.zeros(len(numbers)), np.ones(len(numbers))
    for degree, rows in enumerate(coefficients):
        total += rows.take(numbers, axis=1) * moment
        before, moment = moment, shifts * moment + degree * excess * before
    return total
