"""The drift and its design matrix: polynomials of the coordinates, and covariates.

Every design matrix in the package comes from `design_matrix`, with a row per term, and every
categorical covariate is coded by `CovariateTerms`, with an indicator per class.
"""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import Columns, Samples
from xgeostat.errors import DataError, OptionError, require_memory, unknown
from xgeostat.kernels.kriging.drift import Terms, centre, evaluate_terms
from xgeostat.kernels.kriging.layout import POINT, SHARE
from xgeostat.kernels.search.tree import AXES
from xgeostat.labels.variables import holds_classes

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}

#: Residuals below this share of the values are rounding.
_EXACT = 1e-11

#: A covariate depends on the others if they give it but for this share of their sizes, which
#: allows for float32; and but for this share of its own range, which rules out mere constancy.
_STORAGE_ROUNDING = 5e-7
_UNEXPLAINED = 1e-3


@dataclass(frozen=True)
class Categorical:
    """Marks a covariate in ``drift=`` whose numbers are codes, each class with a mean of its own.

    Text, and numbers with the CF attribute ``flag_values``, count as classes without this.

    Parameters
    ----------
    name : str or xarray.DataArray
        The variable, on the data and the target; or a named raster on any grid.

    Examples
    --------
    >>> obs, cells = xg.datasets.meuse(), xg.datasets.meuse_grid()
    >>> drift = ["dist", xg.Categorical("ffreq")]
    >>> result = obs.geo.krige("zinc", target=cells, drift=drift, neighbors="all")
    >>> int(result.estimate.count())
    3103
    """

    name: Hashable | xr.DataArray


#: What ``drift`` and ``covariates`` may be.
DriftLike = str | Categorical | xr.DataArray | Sequence[str | Categorical | xr.DataArray]


@dataclass(frozen=True)
class Drift:
    """The terms of an unknown mean: universal kriging, and kriging with external drift (KED)."""

    #: None if no polynomial was named.
    degree: int | None = None
    covariates: tuple[Covariate, ...] = ()

    def __bool__(self) -> bool:
        return self.degree is not None or bool(self.covariates)


def parse_drift(
    drift: Any, variables: Mapping[Hashable, xr.Variable], option: str = "drift"
) -> Drift:
    """Interpret ``drift`` or a like `option`, given the variables of the data and the target."""
    if drift is None:
        return Drift()
    items = [drift] if isinstance(drift, str | Categorical) else drift
    if not isinstance(items, Sequence) or not all(isinstance(i, str | Categorical) for i in items):
        raise OptionError(
            f"{option} must be 'linear', 'quadratic', the name of a covariate, a raster as a "
            "named DataArray, or a list of those."
        )
    degrees = [DEGREES[item] for item in items if item in DEGREES]
    covariates = [_covariate(item, variables, option) for item in items if item not in DEGREES]
    return Drift(max(degrees, default=None), tuple(dict.fromkeys(covariates)))


def _covariate(
    item: str | Categorical, variables: Mapping[Hashable, xr.Variable], option: str
) -> Covariate:
    name = item.name if isinstance(item, Categorical) else item
    if name not in variables:
        names = [key for key, variable in variables.items() if variable.ndim]
        raise DataError(
            unknown(option if option == "drift" else "covariate", name, [*DEGREES, *names])
        )
    if not isinstance(name, str):  # among the options, a number stands for itself
        raise OptionError(f"The covariate {name!r} needs text as its name. Rename it.")
    return Covariate(name, isinstance(item, Categorical) or holds_classes(variables[name]))


def polynomial_terms(degree: int | None, dimensions: int, spherical: bool) -> Terms:
    """List the monomials up to a degree, lowest first. A known mean, or None, has none."""
    pairs = itertools.combinations_with_replacement(range(dimensions + 1), 2)
    kept = [pair for pair in pairs if degree is not None and np.count_nonzero(pair) <= degree]
    if spherical and degree == 2:
        kept.remove((2, 2))  # the sphere's own equation gives it from the others
    return Terms(len(kept), np.array(kept, np.int64).ravel(), spherical)


def terms_of(degree: int | None, samples: Samples) -> Terms:
    """Return the polynomials of a degree in the samples' space."""
    return polynomial_terms(degree, samples.cartesian_dimensions, samples.space.spherical)


def design_matrix(
    terms: Terms,
    coordinates: Array,
    covariates: Array,
    origin: Array | None = None,
    blocks: Array | None = None,
) -> Array:
    """Return a row per polynomial and then per covariate, averaged over any blocks.

    With an `origin`, which holds x, y, z and the covariates, the terms are measured from it. That
    spans the same drift, and keeps the digits that large coordinates would take.
    """

    def polynomials(points: Array) -> Array:
        if origin is not None:
            return evaluate_terms(terms, origin[:AXES], points)
        factors = np.vstack([np.ones(points.shape[1]), points])
        return factors[terms.factors[::2]] * factors[terms.factors[1::2]]

    points = POINT if blocks is None else blocks
    means = sum(point[SHARE] * polynomials(coordinates + point[:AXES]) for point in points)
    centred = covariates if origin is None else centre(covariates, origin[AXES:, None])
    return np.vstack([means, centred])


def middle_origin(coordinates: Array, covariates: Array) -> Array:
    """Return the middle sample as the origin of a design matrix."""
    middle = coordinates.shape[1] // 2
    return np.append(coordinates[:, middle], covariates[:, middle])


def least_squares(design: Array, values: Array) -> Array | None:
    """Regress values on columns of like size, or return None if that leaves only rounding."""
    coefficients = np.linalg.lstsq(design, values, rcond=1e-9)[0].astype(np.float64)
    exact = np.abs(values - design @ coefficients).max() <= _EXACT * np.abs(values).max()
    return None if exact else coefficients


def residuals(terms: Terms, coordinates: Array, covariates: Array, values: Array) -> Array:
    """Take the least-squares drift from values. If it explains them all, return exact zeros."""
    if terms.size + len(covariates) < 2:  # no variogram sees a constant
        return values - values[0] if terms.size and not np.ptp(values) else values
    design = design_matrix(terms, coordinates, covariates, middle_origin(coordinates, covariates)).T
    lengths = np.linalg.norm(design, axis=0)
    design /= np.where(lengths > 0, lengths, 1)
    coefficients = least_squares(design, values)
    return np.zeros(len(values)) if coefficients is None else values - design @ coefficients


@dataclass(frozen=True)
class CovariateTerms:
    """Turns covariates into drift terms: a row for a number, and a row per class."""

    #: Each covariate's classes among the samples, or None if it is numeric.
    classes: dict[Covariate, NDArray[Any] | None]
    #: Rows that earlier ones give: the row, its coefficients with a constant last, and a tolerance.
    dependent: tuple[tuple[int, Array, float], ...] = ()

    @property
    def last_classes(self) -> Indices:
        """The row of the last class of each categorical covariate, which the solvers drop."""
        ends = np.cumsum([1 if each is None else len(each) for each in self.classes.values()])
        return np.array(ends[[each is not None for each in self.classes.values()]] - 1, np.intp)

    def rows(self, columns: Columns, count: int) -> Array:
        """Return the terms at `count` locations.

        No class is the baseline. That makes one row redundant, which is how the solver notices
        a target whose class none of its neighbours has.
        """
        rows: list[Any] = [np.empty((0, count))]
        for covariate, classes in self.classes.items():
            if classes is None:
                rows.append(columns[covariate])
            else:
                rows.append(class_numbers(classes, columns[covariate]) == np.c_[: len(classes)])
        terms = np.vstack(rows)
        # Only what breaks the dependence is kept, lest its rounding pass for a further term.
        for row, coefficients, tolerance in reversed(self.dependent):
            explained = (coefficients[:-1, None] * terms[:row]).sum(axis=0)
            rest = terms[row] - explained - coefficients[-1]
            terms[row] = np.where(np.abs(rest) > tolerance, rest, 0)
        return terms


def find_classes(drift: Drift, samples: Samples, baseline: bool = False) -> CovariateTerms:
    """Find the classes of the categorical covariates, and covariates that others give.

    To be the `baseline` of the others' coefficients, the first class is put last.
    """
    classes = {
        covariate: np.roll(np.unique(samples.columns[covariate]), -baseline)
        if covariate.categorical
        else None
        for covariate in drift.covariates
    }
    for covariate, found in classes.items():
        count = 1 if found is None else len(found)
        purpose = f"A drift with {count:,} classes of {covariate.name!r}"
        require_memory(32.0 * count * (len(samples) + 8 * count), purpose, "Merge some classes.")
    terms = CovariateTerms(classes).rows(samples.columns, len(samples))
    numeric = np.flatnonzero(((terms != 0) & (terms != 1)).any(axis=1))
    dependent = (_dependence(terms, int(row)) for row in numeric if 0 < row < len(samples) - 2)
    return CovariateTerms(classes, tuple(filter(None, dependent)))


def _dependence(terms: Array, row: int) -> tuple[int, Array, float] | None:
    """Express a row by the earlier ones and a constant, if that leaves only rounding."""
    means, spreads = terms[: row + 1].mean(axis=1), np.ptp(terms[: row + 1], axis=1)
    scales = np.where(spreads[:row] > 0, spreads[:row], 1)
    design, centred = (terms[:row].T - means[:row]) / scales, terms[row] - means[row]
    solution = np.linalg.lstsq(design, centred, rcond=1e-5)[0]
    slopes, sizes = solution / scales, np.abs(terms[: row + 1]).max(axis=1)
    tolerance = _STORAGE_ROUNDING * (np.abs(slopes) @ sizes[:row] + sizes[row])
    if np.abs(centred - design @ solution).max() >= min(tolerance / 2, _UNEXPLAINED * spreads[row]):
        return None
    return row, np.append(slopes, means[row] - slopes @ means[:row]), float(tolerance)


def class_numbers(classes: NDArray[Any], labels: NDArray[Any]) -> Indices:
    """Return the position of each label among the classes, or -1."""
    return pd.Index(classes).get_indexer(labels)
