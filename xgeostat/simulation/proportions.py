"""The proportions of the categories: constant, or varying in space as covariates do."""

from dataclasses import dataclass

import numpy as np

from xgeostat.arrays import Array
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import Columns, Samples
from xgeostat.errors import DataError, OptionError
from xgeostat.simulation.categories import categories_of, constant_shares
from xgeostat.simulation.problem import SimulationProblem
from xgeostat.tiling.workers import is_lazy


@dataclass(frozen=True)
class Proportions:
    """A number or a covariate for each category."""

    given: tuple[float | Covariate, ...]

    @property
    def varying(self) -> bool:
        """Whether any of them varies in space."""
        return any(isinstance(share, Covariate) for share in self.given)

    def at(self, columns: Columns, ndim: int) -> Array:
        """Return a row per category, which broadcasts over locations with so many dims.

        The rows sum to 1, or are all NaN where one is missing or all are 0.
        """
        if not self.varying:
            return np.array(self.given).reshape(-1, *[1] * ndim)
        rows = [columns[key] if isinstance(key, Covariate) else key for key in self.given]
        for key, row in zip(self.given, rows, strict=True):
            if isinstance(key, Covariate) and np.any((row < 0) | np.isinf(row)):
                raise DataError(
                    f"{key.name!r} is a proportion, and must be finite and not negative. Clip it, "
                    "as with .clip(0, 1)."
                )
        shares = np.array(np.broadcast_arrays(*rows), np.float64)
        totals = shares.sum(axis=0)
        return np.asarray(shares / np.where(totals > 0, totals, np.nan))

    def at_samples(self, samples: Samples) -> Array:
        """Return a row per category, with one entry or with one for each sample."""
        return self.at(samples.columns, 1) if len(samples) else np.empty((len(self.given), 0))


def find_proportions(problem: SimulationProblem) -> Proportions:
    """Return the proportions that were given, checked against the samples, or else theirs."""
    samples, means = problem.samples, problem.method.plain_means
    if means and problem.spec.weights is not None:
        raise OptionError(
            "weights= is for proportions that are taken from the samples, and these are given."
        )
    proportions = Proportions(tuple(mean or 0.0 for mean in means))
    if not proportions.varying:
        return Proportions(tuple(constant_shares(samples, means, problem.spec.method)))
    if not any(map(is_lazy, problem.covariates.values())):  # to refuse bad ones at the call
        proportions.at(problem.covariates, len(problem.targets.shape))
    _check_possible(samples, proportions.at_samples(samples))
    return proportions


def _check_possible(samples: Samples, shares: Array) -> None:
    categories = samples.values.astype(int)
    if (impossible := ~(shares[categories, np.arange(len(samples))] > 0)).any():
        label = categories_of(samples)[categories[impossible][0]]
        raise DataError(
            f"{impossible.sum()} sample(s) of {samples.name!r}, such as one of {label!r}, lie "
            "where their category has a proportion of 0. Give it some, as with .clip(min=0.01)."
        )
