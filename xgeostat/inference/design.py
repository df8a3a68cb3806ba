"""The design matrix of the drift, and the map from its weights to the named terms' coefficients."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.duplicates import Duplicates
from xgeostat.data.samples import Samples
from xgeostat.drift.prior import GaussianPrior, NamedTerms, moments_of
from xgeostat.errors import DataError

#: A term is redundant if less than this share of it is independent of those before it.
_REDUNDANT = 1e-7


@dataclass(frozen=True)
class DesignMatrix:
    """A well-conditioned design matrix: the mean is ``offset + columns @ weights``."""

    columns: Array
    offset: Array
    #: Whether the weights have a flat prior. The columns are then orthogonal with a mean square of
    #: 1, for counts weighted by their relevance. Otherwise the weights are standard normals.
    flat: bool
    #: The coefficients of the named terms are ``base + conversion @ weights``.
    conversion: Array
    base: Array

    @property
    def size(self) -> int:
        """The number of weights."""
        return int(self.columns.shape[1])

    def coefficients(self, weights: Array, level: float = 0.0) -> Array:
        """Convert weights along the last axis to coefficients, and add a level to the constant."""
        coefficients = self.base + weights @ self.conversion.T
        coefficients[..., 0] += level
        return coefficients

    def unexplained(self, values: Array, level: float) -> Array:
        """Subtract the offset from values that lack their level, which a free constant absorbs."""
        return values - (self.offset - level * (not self.flat))

    def weights(self, coefficients: Array) -> Array:
        """Return the weights that give these coefficients."""
        units = np.linalg.norm(self.conversion, axis=1)
        units[units == 0] = 1
        rest = (coefficients - self.base) / units
        return np.asarray(np.linalg.lstsq(self.conversion / units[:, None], rest, rcond=0)[0])

    def weighted(self, shares: Array) -> "DesignMatrix":
        """Return the same drift, with columns that are orthonormal in a weighted mean."""
        roots = np.sqrt(shares / shares.sum())[:, None]
        triangle = np.asarray(np.linalg.qr(roots * self.columns, mode="r"))
        change = np.linalg.solve(triangle, np.diag(np.sign(triangle.diagonal())))
        return replace(self, columns=self.columns @ change, conversion=self.conversion @ change)


def make_design(
    terms: NamedTerms,
    samples: Samples,
    mean: float | GaussianPrior | None,
    duplicates: Duplicates | None,
) -> DesignMatrix:
    """Return the design matrix, with a row per sample or, given `duplicates`, per location."""
    raw = terms.at(samples.coordinates, samples.columns)
    if mean is None:
        return _orthogonal(terms, samples, raw, duplicates)
    base, spread = moments_of(
        mean if isinstance(mean, GaussianPrior) else GaussianPrior(mean, 0), terms.names
    )
    raw = duplicates.average(raw) if duplicates else raw
    return DesignMatrix(raw.T @ spread, base @ raw, False, spread, base)


def _orthogonal(
    terms: NamedTerms, samples: Samples, raw: Array, duplicates: Duplicates | None
) -> DesignMatrix:
    """Orthogonalize the terms, centred first because far from 0 they are all but collinear."""
    origin, count = samples.coordinates.mean(axis=1), terms.polynomials.size
    middles = raw[count:].mean(axis=1)
    centred = np.vstack(
        [
            terms.polynomials_at(samples.coordinates - origin[:, None]),
            raw[count:] - middles[:, None],
        ]
    )
    centred = (duplicates.average(centred) if duplicates else centred).T
    if len(centred) < len(raw) + 2:
        raise DataError(
            f"The drift has {len(raw)} term(s), which leaves too little of the {len(centred)} "
            f"locations of {samples.name!r} for a fit."
        )
    columns, triangle = np.linalg.qr(centred)
    sizes = np.linalg.norm(centred, axis=0)
    sizes[count:] += 1e-6 * np.abs(middles) * math.sqrt(len(centred))
    if (redundant := np.abs(triangle.diagonal()) <= _REDUNDANT * sizes).any():
        raise DataError(
            f"At the samples, the drift's term {terms.names[redundant.argmax()]!r} follows from "
            "those before it, so it has no coefficient of its own. Leave it out."
        )
    shift = np.eye(len(raw))
    shift[:count, :count], shift[0, count:] = _expansion(terms, origin), -middles
    unit = np.sign(triangle.diagonal()) * math.sqrt(len(centred))
    conversion = shift @ np.linalg.solve(triangle, np.diag(unit))
    return DesignMatrix(
        columns * unit, np.zeros(len(centred)), True, conversion, np.zeros(len(raw))
    )


def _expansion(terms: NamedTerms, origin: Array) -> Array:
    """Return a column for each polynomial about an origin, of its coefficients about 0."""
    pairs = [tuple(pair) for pair in terms.polynomials.factors.reshape(-1, 2).tolist()]
    factors = np.eye(len(origin) + 1)
    factors[1:, 0] = -origin
    matrix = np.zeros((len(pairs), len(pairs)))
    for column, (first, second) in enumerate(pairs):
        product = np.outer(factors[first], factors[second])
        folded = np.triu(product) + np.tril(product, -1).T
        matrix[:, column] = [folded[pair] for pair in pairs]
    return matrix
