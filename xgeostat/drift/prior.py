"""Drifts whose coefficients are known, or have a Gaussian prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xgeostat.arrays import Array
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import Columns, Samples
from xgeostat.data.space import Space
from xgeostat.drift.terms import CovariateTerms, Drift, design_matrix, terms_of
from xgeostat.errors import DataError, OptionError
from xgeostat.kernels.kriging.drift import Terms

#: Correlations may miss being symmetric or semidefinite by so much.
_ROUNDING = 1e-8


@dataclass(frozen=True, init=False)
class GaussianPrior:
    """A Gaussian prior on the coefficients of the drift, for ``mean=``.

    Kriging with it is Bayesian: simple if the covariance is 0, and universal as that grows. The
    terms are the constant; x, y and z, and then their products, as far as ``drift=`` has them; and
    the covariates, with a term for each class but the first.
    Planar coordinates are not centred.

    Parameters
    ----------
    mean : float or array_like
        The expected coefficient of each term. 0 serves for all of them.
    covariance : float or array_like
        One variance for all terms, a variance for each, or their covariance matrix.

    Examples
    --------
    >>> obs, cells = xg.datasets.meuse(), xg.datasets.meuse_grid()
    >>> prior = xg.GaussianPrior(mean=[6.5, -2], covariance=[0.25, 1])
    >>> model = xg.Nugget(0.05) + xg.Exponential(sill=0.2, range=900)
    >>> obs["log_zinc"] = np.log(obs.zinc)
    >>> result = obs.geo.krige("log_zinc", target=cells, model=model, mean=prior, drift="dist")
    >>> int(result.estimate.count())
    3103
    """

    mean: Any
    covariance: Any

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        means, spread = _numbers("mean", mean, 1), _numbers("covariance", covariance, 2)
        if len({*means.shape, *spread.shape}) > 1:
            raise OptionError(
                f"The prior's mean has the shape {means.shape}, and its covariance "
                f"{spread.shape}. Each needs one entry, or one row and column, per term."
            )
        _square_root(spread if spread.ndim == 2 else np.diag(spread.ravel()))
        object.__setattr__(self, "mean", _frozen(means.tolist()))
        object.__setattr__(self, "covariance", _frozen(spread.tolist()))


def moments_of(prior: GaussianPrior, names: Sequence[str]) -> tuple[Array, Array]:
    """Return the mean for some terms, and a matrix that times its transpose is the covariance."""
    mean, covariance, count = np.array(prior.mean), np.array(prior.covariance), len(names)
    if {*mean.shape, *covariance.shape} - {count} or (count > 1 and not mean.ndim and mean):
        raise OptionError(
            f"The drift has the {count} term(s) {list(names)}, and the prior needs a mean and a "
            "variance for each of them."
        )
    matrix = covariance if covariance.ndim == 2 else covariance * np.eye(count)
    return mean * np.ones(count), _square_root(matrix)


def _numbers(name: str, given: Any, most_dimensions: int) -> Array:
    try:
        numbers = np.asarray(given)
    except ValueError:  # rows of different lengths
        numbers = np.empty(0)
    usable = numbers.dtype.kind in "iuf" and numbers.size and np.isfinite(numbers).all()
    if not usable or numbers.ndim > most_dimensions:
        raise OptionError(f"The prior's {name} must be finite numbers, not {given!r}.")
    return numbers.astype(np.float64)


def _frozen(numbers: Any) -> Any:
    return tuple(map(_frozen, numbers)) if isinstance(numbers, list) else numbers


def _square_root(covariance: Array) -> Array:
    """Factor the correlations, since the terms' units may be many orders of magnitude apart."""
    spreads = np.sqrt(np.abs(covariance.diagonal()))
    units = np.where(spreads > 0, spreads, 1)
    correlations = covariance / np.outer(units, units)
    sizes, directions = np.linalg.eigh(correlations)
    if sizes.min() < -_ROUNDING or np.abs(correlations - correlations.T).max() > _ROUNDING:
        raise OptionError(
            "The prior's covariance must be variances that are not negative, or a symmetric matrix "
            "that is positive semidefinite."
        )
    return spreads[:, None] * (directions * np.sqrt(sizes.clip(0)))[:, sizes > 0]


@dataclass(frozen=True, eq=False)
class NamedTerms:
    """The terms as users count them: in plain coordinates, with each first class as baseline."""

    names: tuple[str, ...]
    polynomials: Terms
    #: Each covariate's classes among the samples, or None if it is numeric.
    classes: dict[Covariate, NDArray[Any] | None]
    space: Space

    def at(self, coordinates: Array, columns: Columns, blocks: Array | None = None) -> Array:
        """Return the design matrix, with a row per term. A class that no sample has gives NaN."""
        covariates = self.covariates_at(columns, coordinates.shape[1])
        return design_matrix(self.polynomials, coordinates, covariates, blocks=blocks)

    def polynomials_at(self, coordinates: Array) -> Array:
        """Return the design matrix's rows for the polynomials."""
        return design_matrix(self.polynomials, coordinates, coordinates[:0])

    def covariates_at(self, columns: Columns, count: int) -> Array:
        """Return the design matrix's rows for the covariates, at `count` locations."""
        parts = [np.empty((0, count))]
        for covariate, classes in self.classes.items():
            rows = CovariateTerms({covariate: classes}).rows(columns, count)
            parts.append(rows if classes is None else np.where(rows.any(axis=0), rows[1:], np.nan))
        return np.vstack(parts)


def name_terms(drift: Drift, samples: Samples) -> NamedTerms:
    """List the terms of a drift, with the classes that the samples have."""
    polynomials, axes = terms_of(drift.degree or 0, samples), _axis_names(samples)
    names = [
        f"{axes[first]}^2"
        if 0 < first == second
        else "*".join(filter(None, [axes[first], axes[second]])) or "constant"
        for first, second in polynomials.factors.reshape(-1, 2)
    ]
    classes: dict[Covariate, NDArray[Any] | None] = dict.fromkeys(drift.covariates)
    for covariate in drift.covariates:
        if not covariate.categorical:
            names.append(str(covariate.name))
        elif covariate in samples.columns:
            found = classes[covariate] = np.unique(samples.columns[covariate])
            labels = (f"{label:g}" if isinstance(label, float) else label for label in found[1:])
            names += [f"{covariate.name}[{label}]" for label in labels]
        else:
            raise DataError(f"Without samples, the classes of {covariate.name!r} are not known.")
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

    def at(
        self, coordinates: Array, columns: Columns, blocks: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the design matrix of the standard normals in `spread`, and the means."""
        terms = self.terms.at(coordinates, columns, blocks)
        return _combine(self.spread.T, np.nan_to_num(terms)), _combine(self.coefficients, terms)


def _combine(weights: Array, terms: Array) -> Array:
    """Avoid a matrix product, whose rounding would depend on a location's position in the array."""
    return np.asarray(
        sum(column[:, None] * term for column, term in zip(weights.T, terms, strict=True))
    )


def drift_of_prior(prior: GaussianPrior, drift: Drift, samples: Samples) -> KnownDrift:
    """Return the drift whose coefficients have a prior, which must suit its terms."""
    terms = name_terms(drift, samples)
    mean, spread = moments_of(prior, terms.names)
    return KnownDrift(terms, mean[None], spread)
