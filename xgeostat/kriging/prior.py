"""What is believed of the drift's coefficients before the samples are seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xgeostat.errors import OptionError

Array = NDArray[np.float64]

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
