"""The drift: polynomials of the coordinates, and covariates."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError, OptionError, unknown
from xgeostat.kernels.drift import Terms, centre, evaluate_terms, polynomial_terms
from xgeostat.spatial.fields import Field, holds_classes
from xgeostat.spatial.samples import Samples

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}

#: Residuals below this share of the values are rounding.
EXACT = 1e-11


@dataclass(frozen=True)
class Categorical:
    """Marks a covariate in ``drift=`` whose numbers are codes, each class with a mean of its own.

    Text, and numbers with the CF attribute ``flag_values``, count as classes without this.

    Parameters
    ----------
    name : str
        The variable, on the data and the target.

    Examples
    --------
    >>> obs, cells = xg.datasets.meuse(), xg.datasets.meuse_grid()
    >>> drift = ["dist", xg.Categorical("ffreq")]
    >>> result = obs.geo.krige("zinc", target=cells, drift=drift, neighbors="all")
    >>> int(result.estimate.count())
    3103
    """

    name: Hashable


@dataclass(frozen=True)
class Drift:
    """What the unknown mean is made of."""

    #: None if no polynomial was named.
    degree: int | None = None
    covariates: tuple[Field, ...] = ()

    def __bool__(self) -> bool:
        return self.degree is not None or bool(self.covariates)


def read_drift(drift: Any, variables: Mapping[Hashable, xr.Variable]) -> Drift:
    """Interpret the ``drift`` argument, given the variables of the data and the target."""
    if drift is None:
        return Drift()
    items = [drift] if isinstance(drift, str | Categorical) else drift
    if not isinstance(items, Sequence) or not all(isinstance(i, str | Categorical) for i in items):
        raise OptionError(
            "drift must be 'linear', 'quadratic', the name of a covariate, or a list of those. "
            "To use an array, first assign it to the data and the target under one name."
        )
    degrees = [DEGREES[item] for item in items if item in DEGREES]
    covariates = [_covariate(item, variables) for item in items if item not in DEGREES]
    return Drift(max(degrees, default=None), tuple(dict.fromkeys(covariates)))


def _covariate(item: str | Categorical, variables: Mapping[Hashable, xr.Variable]) -> Field:
    name = item.name if isinstance(item, Categorical) else item
    if name not in variables:
        names = [key for key, variable in variables.items() if variable.ndim]
        raise DataError(unknown("drift", name, [*DEGREES, *names]))
    if not isinstance(name, str):  # among the options, a number stands for itself
        raise OptionError(f"The covariate {name!r} needs text as its name. Rename it.")
    return Field(name, isinstance(item, Categorical) or holds_classes(variables[name]))


def terms_of(degree: int | None, samples: Samples) -> Terms:
    """Return the polynomials of a degree in the samples' space."""
    return polynomial_terms(degree, samples.cartesian_dimensions, samples.space.spherical)


def residuals(
    terms: Terms,
    places: NDArray[np.float64],
    covariates: NDArray[np.float64],
    values: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Take the least-squares drift from values. If it explains them all, return exact zeros."""
    if terms.size + len(covariates) < 2:  # no variogram sees a constant
        return values - values[0] if terms.size and not np.ptp(values) else values
    middle = len(values) // 2
    polynomials = evaluate_terms(terms, places[:, middle], places)
    design = np.vstack([polynomials, centre(covariates, covariates[:, [middle]])]).T
    lengths = np.linalg.norm(design, axis=0)
    design /= np.where(lengths > 0, lengths, 1)
    rest = values - design @ np.linalg.lstsq(design, values, rcond=1e-9)[0]
    return rest if np.abs(rest).max() > EXACT * np.abs(values).max() else np.zeros_like(rest)
