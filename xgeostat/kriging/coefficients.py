"""A drift whose terms have names, and whose coefficients are known or have a prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.kernels.blocks import SHARE
from xgeostat.kernels.drift import Terms
from xgeostat.kernels.tree import AXES
from xgeostat.kriging.prior import GaussianPrior, moments_of
from xgeostat.kriging.sites import POINT
from xgeostat.spatial.fields import Field
from xgeostat.spatial.samples import Samples
from xgeostat.spatial.space import Space
from xgeostat.tiling.mapping import Fields
from xgeostat.variography.covariates import class_numbers
from xgeostat.variography.drift import Drift, terms_of

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class NamedTerms:
    """The terms as users count them: in the plain coordinates, and with no class to spare."""

    names: tuple[str, ...]
    polynomials: Terms
    #: Each covariate's classes among the samples, or None if it is numeric.
    classes: dict[Field, NDArray[Any] | None]
    space: Space

    def at(self, places: Array, fields: Fields, blocks: Array | None = None) -> Array:
        """Return a row per term. A class that no sample has gives NaN."""
        points = POINT if blocks is None else blocks
        shares = (own[SHARE] * self.polynomials_at(places + own[:AXES]) for own in points)
        return np.vstack([sum(shares), *self.covariates_at(fields)])

    def polynomials_at(self, places: Array) -> Array:
        """Return the first rows."""
        factors, pairs = np.vstack([np.ones(places.shape[1]), places]), self.polynomials.factors
        return factors[pairs[::2]] * factors[pairs[1::2]]

    def covariates_at(self, fields: Fields) -> list[Array]:
        """Return the other rows."""
        rows: list[Array] = []
        for field, classes in self.classes.items():
            if classes is None:
                rows.append(fields[field])
            else:
                numbers = class_numbers(classes, fields[field])
                later = range(1, len(classes))
                rows += [np.where(numbers < 0, np.nan, numbers == n) for n in later]
        return rows


def name_terms(drift: Drift, samples: Samples) -> NamedTerms:
    """List the terms of a drift, with the classes that the samples have."""
    polynomials, axes = terms_of(drift.degree or 0, samples), _axis_names(samples)
    names = [
        f"{axes[first]}^2"
        if 0 < first == second
        else "*".join(filter(None, [axes[first], axes[second]])) or "constant"
        for first, second in polynomials.factors.reshape(-1, 2)
    ]
    classes: dict[Field, NDArray[Any] | None] = dict.fromkeys(drift.covariates)
    for field in drift.covariates:
        if not field.categorical:
            names.append(str(field.name))
        elif field in samples.columns:
            found = classes[field] = np.unique(samples.columns[field])
            labels = (f"{label:g}" if isinstance(label, float) else label for label in found[1:])
            names += [f"{field.name}[{label}]" for label in labels]
        else:
            raise DataError(f"Without samples, the classes of {field.name!r} are not known.")
    return NamedTerms(tuple(names), polynomials, classes, samples.space)


def _axis_names(samples: Samples) -> list[str]:
    names = [str(name) for name in samples.axes.names.values()]
    if samples.axes.in_degrees:
        names[:2] = ["X", "Y", "Z"] if samples.space.spherical else ["east", "north"]
    return ["", *names]


@dataclass(frozen=True, eq=False)
class KnownDrift:
    """The mean of each variable, and what a prior leaves open of it."""

    terms: NamedTerms
    #: A row per variable, or one for all.
    coefficients: Array
    #: A row per term. The coefficients may be off by this times independent standard normals.
    spread: Array

    def at(self, places: Array, fields: Fields, blocks: Array | None = None) -> tuple[Array, Array]:
        """Return the terms of those normals, and the means."""
        terms = self.terms.at(places, fields, blocks)
        return _combine(self.spread.T, np.nan_to_num(terms)), _combine(self.coefficients, terms)


def _combine(weights: Array, terms: Array) -> Array:
    """Avoid a matrix product, whose rounding would depend on a place's position in the array."""
    return np.asarray(
        sum(column[:, None] * term for column, term in zip(weights.T, terms, strict=True))
    )


def drift_of_prior(prior: GaussianPrior, drift: Drift, samples: Samples) -> KnownDrift:
    """Match a prior to the terms."""
    terms = name_terms(drift, samples)
    mean, spread = moments_of(prior, terms.names)
    return KnownDrift(terms, mean[None], spread)
