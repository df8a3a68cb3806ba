"""The terms that covariates add to a drift."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xgeostat.errors import require_memory
from xgeostat.spatial.fields import Field
from xgeostat.spatial.samples import Samples
from xgeostat.tiling.mapping import Fields
from xgeostat.variography.drift import Drift

#: A covariate depends on the others if they give it but for this share of their sizes, which
#: allows for float32; and but for this share of its own range, which rules out mere constancy.
_STORAGE_ROUNDING = 5e-7
_UNEXPLAINED = 1e-3


@dataclass(frozen=True)
class Covariates:
    """Turns covariates into drift terms: a row for a number, and a row per class."""

    #: Each covariate's classes among the samples, or None if it is numeric.
    classes: dict[Field, NDArray[Any] | None]
    #: Rows that earlier ones give: the row, its coefficients with a constant last, and a tolerance.
    dependent: tuple[tuple[int, NDArray[np.float64], float], ...] = ()

    def rows(self, fields: Fields, count: int) -> NDArray[np.float64]:
        """Return the terms at `count` places.

        No class is the baseline. That makes one row redundant, which is how the solver notices
        a target whose class none of its neighbours has.
        """
        rows: list[Any] = [np.empty((0, count))]
        for field, classes in self.classes.items():
            if classes is None:
                rows.append(fields[field])
            else:
                rows.append(class_numbers(classes, fields[field]) == np.c_[: len(classes)])
        terms = np.vstack(rows)
        # Only what breaks the dependence is kept, lest its rounding pass for a further term.
        for row, coefficients, tolerance in reversed(self.dependent):
            rest = (
                terms[row] - (coefficients[:-1, None] * terms[:row]).sum(axis=0) - coefficients[-1]
            )
            terms[row] = np.where(np.abs(rest) > tolerance, rest, 0)
        return terms


def read_covariates(drift: Drift, samples: Samples) -> Covariates:
    """Find the classes of the categorical covariates, and covariates that others give."""
    classes = {
        field: np.unique(samples.columns[field]) if field.categorical else None
        for field in drift.covariates
    }
    for field, found in classes.items():
        count = 1 if found is None else len(found)
        purpose = f"A drift with {count:,} classes of {field.name!r}"
        require_memory(32.0 * count * (len(samples) + 8 * count), purpose, "Merge some classes.")
    terms = Covariates(classes).rows(samples.columns, len(samples))
    numeric = np.flatnonzero(((terms != 0) & (terms != 1)).any(axis=1))
    found_dependent = (
        _dependence(terms, int(row)) for row in numeric if 0 < row < len(samples) - 2
    )
    return Covariates(classes, tuple(filter(None, found_dependent)))


def _dependence(
    terms: NDArray[np.float64], row: int
) -> tuple[int, NDArray[np.float64], float] | None:
    """Express a row by the earlier ones and a constant, if that leaves only rounding."""
    means, spreads = terms[: row + 1].mean(axis=1), np.ptp(terms[: row + 1], axis=1)
    scales = np.where(spreads[:row] > 0, spreads[:row], 1)
    design, own = (terms[:row].T - means[:row]) / scales, terms[row] - means[row]
    solution = np.linalg.lstsq(design, own, rcond=1e-5)[0]
    slopes, sizes = solution / scales, np.abs(terms[: row + 1]).max(axis=1)
    tolerance = _STORAGE_ROUNDING * (np.abs(slopes) @ sizes[:row] + sizes[row])
    if np.abs(own - design @ solution).max() >= min(tolerance / 2, _UNEXPLAINED * spreads[row]):
        return None
    return row, np.append(slopes, means[row] - slopes @ means[:row]), float(tolerance)


def class_numbers(classes: NDArray[Any], labels: NDArray[Any]) -> NDArray[np.intp]:
    """Return the position of each label among the classes, or -1."""
    return pd.Index(classes).get_indexer(labels)
