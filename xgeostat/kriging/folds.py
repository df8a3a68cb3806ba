"""Splitting the samples into folds for cross-validation: k-fold, spatial, or by label."""

import numbers
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from xgeostat.arrays import Indices
from xgeostat.data.covariates import at_samples
from xgeostat.data.samples import Samples, starts_location
from xgeostat.errors import DataError, OptionError, as_count, as_positive, as_seed
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import as_labels


@dataclass(frozen=True)
class SpatialFolds:
    """Folds made of whole squares, or cubes, of space.

    Leaving out a square shows how well kriging does at a distance from the samples.

    Parameters
    ----------
    size : float
        The side of a square, in the units of distance. The edges lie on multiples of it.
    count : int, optional
        Deal the squares at random into this many folds. By default each is a fold.

    Examples
    --------
    >>> folds = xg.SpatialFolds(size=1000)
    >>> check = xg.datasets.meuse().geo.cross_validate("zinc", folds=folds)
    >>> check.attrs["folds"]
    12
    """

    size: float
    count: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", as_positive("size", self.size))
        if self.count is not None:
            object.__setattr__(self, "count", as_count("count", self.count))


def is_random(folds: object) -> bool:
    """Tell whether the ``folds`` argument has a count of folds, which are dealt at random."""
    return isinstance(folds.count if isinstance(folds, SpatialFolds) else folds, numbers.Number)


def parse_folds(
    folds: Any, seed: int | None, data: Labelled, samples: Samples
) -> tuple[Indices | None, dict[Hashable, Any]]:
    """Return the fold of each sample, or None for leave-one-out; and attrs that record the seed."""
    count, random = folds.count if isinstance(folds, SpatialFolds) else folds, is_random(folds)
    if seed is not None and not random:
        raise OptionError("seed has no use without a count of folds, as in folds=10.")
    if folds is None:
        return None, {}
    if isinstance(folds, SpatialFolds):
        squares = np.floor(samples.coordinates / folds.size)
        units = np.unique(squares, axis=1, return_inverse=True)[1].ravel()
    elif random:
        units = starts_location(samples.coordinates).cumsum() - 1
    else:
        labels = as_labels(at_samples(data, samples, folds, "folds"), "folds")
        units = pd.factorize(labels, sort=True)[0]
        if missing := np.count_nonzero(units < 0):
            raise DataError(f"folds has no label for {missing} of the samples of {samples.name!r}.")
    attrs: dict[Hashable, Any] = {}
    if random:
        attrs["seed"] = as_seed(seed)
        units = k_fold(int(units.max()) + 1, as_count("folds", count), attrs["seed"])[units]
    if not units.any():
        raise OptionError("The folds put all samples together, which leaves none to krige from.")
    return units, attrs


def k_fold(units: int, folds: int, seed: int) -> Indices:
    """Deal so many locations or squares out to folds of even size, at random."""
    if folds > units:
        raise OptionError(f"{folds} folds are too many for {units} location(s) or square(s).")
    return np.random.default_rng(seed).permutation(units) % folds
