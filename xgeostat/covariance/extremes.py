"""The samples at the extremes of a drift's terms, which determine it where near ones do not.

A part of the samples that has the extremes gives the same ones, so pieces can be searched apart.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.drift.terms import design_matrix
from xgeostat.kernels.kriging.drift import Terms

#: The samples that are kept for all covariates, and the fewest and most at each end of one.
_IN_ALL, _AT_EACH_END = 64, (2, 16)
#: How many principal axes are searched, and the samples that are kept at each end of one.
_PRINCIPAL_AXES, _AT_PRINCIPAL_END = 16, 4
#: A drift of more terms consists of classes, whose own extremes suffice.
_MOST_TERMS = 64


class PrincipalAxes(NamedTuple):
    """The combinations of a drift's terms that vary least among the samples.

    Most samples may share a value of one, as those on a slanting transect do.
    """

    terms: Terms
    #: The x, y, z and covariates that the terms are measured from.
    origin: Array
    #: A row per axis, with a column per term.
    loadings: Array

    @classmethod
    def of(cls, terms: Terms, coordinates: Array, covariates: Array) -> "PrincipalAxes":
        """Find the axes of some samples' design matrix."""
        origin, size = np.r_[coordinates[:, 0], covariates[:, 0]], terms.size + len(covariates)
        if not 2 < size <= _MOST_TERMS:
            return cls(terms, origin, np.empty((0, size)))
        covariances = np.cov(design_matrix(terms, coordinates, covariates, origin), bias=True)
        scales = np.sqrt(np.diag(covariances))
        scales[scales == 0] = 1
        vectors = np.linalg.eigh(covariances / scales / scales[:, None])[1]
        return cls(terms, origin, vectors.T[:_PRINCIPAL_AXES] / scales)

    def scores(self, coordinates: Array, covariates: Array) -> Array:
        """Return a row per axis, with the position of each sample along it."""
        if not len(self.loadings):
            return coordinates[:0]
        return self.loadings @ design_matrix(self.terms, coordinates, covariates, self.origin)


class Extremes(NamedTuple):
    """Samples at both ends of each covariate, of all coordinates, and of all principal axes."""

    by_covariate: list[Indices]
    outermost: Indices
    principal: Indices

    @property
    def of_terms(self) -> Indices:
        """The samples at the ends of the covariates and the coordinates."""
        return np.hstack([*self.by_covariate, self.outermost])

    @property
    def all(self) -> Indices:
        """The samples at the ends of the covariates, the coordinates and the principal axes."""
        return np.r_[self.of_terms, self.principal]


def find_extremes(
    axes: PrincipalAxes, coordinates: Array, covariates: Array, in_cube: Array, first: int = 0
) -> Extremes:
    """Find the extremes of samples that are numbered from `first`.

    Of equal values, such as those of a class, their places `in_cube` choose a scattered few.
    """
    ties = _scrambled(in_cube)

    def ends(rows: Array, count: int) -> Indices:
        found = [_least(sign * row, ties, count) for row in rows for sign in (1, -1)]
        return first + np.hstack([np.empty(0, np.intp), *found])

    count = int(np.clip(_IN_ALL // max(len(covariates), 1), *_AT_EACH_END))
    return Extremes(
        [ends(row[None], count) for row in covariates],
        ends(coordinates, _AT_EACH_END[0]),
        ends(axes.scores(coordinates, covariates), _AT_PRINCIPAL_END),
    )


def _scrambled(in_cube: Array) -> NDArray[np.uint64]:
    """Hash points of the unit cube."""
    hashes = np.zeros(in_cube.shape[1], np.uint64)
    for axis in np.floor(in_cube * 2**24).astype(np.uint64):
        hashes = (hashes + axis) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    return hashes


def _least(values: Array, ties: NDArray[np.uint64], count: int) -> Indices:
    last = min(count, len(values)) - 1
    low = np.flatnonzero(values <= np.partition(values, last)[last])
    return low[np.lexsort((ties[low], values[low]))[:count]]
