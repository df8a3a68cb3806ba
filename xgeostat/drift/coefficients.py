"""A local drift's coefficients: from the terms that solvers centre, to those that users name.

Arrays have a row per term and a column per target. A term that was dropped, for following from
those before it, is NaN. It counts as 0 in the drift.
"""

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.kernels.kriging.drift import Terms
from xgeostat.kernels.kriging.solve import REDUNDANT
from xgeostat.kernels.search.tree import AXES


def about_zero(terms: Terms, origins: Array, coefficients: Array) -> Array:
    """Convert coefficients of terms that `design_matrix` measures from origins to plain ones.

    The origins are columns of x, y, z and the covariates.
    """
    if not terms.size:
        return coefficients
    plain, count = np.nan_to_num(coefficients), terms.size
    if count > 1:
        plain[:count] = _expanded(terms, origins[:AXES], plain[:count])
    plain[0] -= (plain[count:] * origins[AXES:]).sum(axis=0)
    return np.where(np.isnan(coefficients) & (plain == 0), np.nan, plain)


def _expanded(terms: Terms, origins: Array, coefficients: Array) -> Array:
    """Multiply out polynomials about some origins."""
    first, second = terms.factors[::2], terms.factors[1::2]
    factors = _local_factors(origins, terms.spherical)
    products = np.zeros_like(factors)
    for one, other, coefficient in zip(first, second, coefficients, strict=True):
        products += coefficient * factors[one, :, None] * factors[other]
    if terms.spherical:  # where Y^2 is no term, for it is R^2 - X^2 - Z^2
        products[0, 0] += products[2, 2] * (origins**2).sum(axis=0)
        products[[1, 3], [1, 3]] -= products[2, 2]
    return products[first, second] + np.c_[first != second] * products[second, first]


def _local_factors(origins: Array, spherical: bool) -> Array:
    """Express the four factors of `evaluate_terms` by 1, x, y and z, for each origin."""
    factors = np.eye(1 + AXES)[..., None].repeat(origins.shape[1], axis=-1)
    if spherical:
        normals = origins.copy()
        normals[2] += np.copysign(np.linalg.norm(origins, axis=0), origins[2])
        factors[1:3, 1:] -= 2 * normals[:2, None] * normals / (normals**2).sum(axis=0)
        factors[3, 1:] = -2 * origins  # the squared chord
    factors[1:, 0] = -(factors[1:, 1:] * origins).sum(axis=1)
    return factors


def regress(design: Array, drift: Array) -> Array:
    """Return the coefficients of a drift that the rows of a design matrix give exactly."""
    kept, coefficients = _independent_rows(design), np.full(len(design), np.nan)
    lengths = np.linalg.norm(design[kept], axis=1)
    coefficients[kept] = np.linalg.lstsq(design[kept].T / lengths, drift)[0] / lengths
    return coefficients


def _independent_rows(design: Array) -> Indices:
    """List the rows that do not follow from those before them."""
    basis, kept = design[:0], []
    for number, row in enumerate(design):
        rest = row - (basis @ row) @ basis
        rest -= (basis @ rest) @ basis  # twice is enough against rounding
        if (length := np.linalg.norm(rest)) > REDUNDANT / 10 * np.linalg.norm(row):
            basis = np.vstack([basis, rest / length])
            kept.append(number)
    return np.array(kept, np.intp)
