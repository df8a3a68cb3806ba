"""What all generalized linear models share, and the Laplace approximation to their likelihood.

About the mode of the latent field, the counts at a location act like one measurement of it with an
error. So each Newton step is a kriging, and so is the map that is made in the end.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.likelihood import Covariances
from xgeostat.errors import DataError
from xgeostat.fitting.separation import is_separated
from xgeostat.margins import Transform
from xgeostat.models import Model

#: The name of the parameter by which a family's variance can differ from what its mean implies.
SHAPE = "shape"

#: The limits of Newton's method, for the drift alone and for the latent field.
_MOST_STEPS, _CONVERGED = 100, 1e-8
_MOST_FIELD_STEPS, _FIELD_CONVERGED = 200, 1e-9
_LEAST_PRECISION = 1e-8


class LatentMode(NamedTuple):
    """The mode of the latent field under one model and one drift, and the likelihood there."""

    log_likelihood: float
    #: At each location, without the drift: the field, and the measurement that stands for it.
    field: Array
    measured: Array
    errors: Array


@dataclass(frozen=True)
class Family(ABC):
    """Counts with their exposures or trials, and their distribution given the link.

    Log-densities are concave in the link. They are measured from a pivot, each count's empirical
    link. Measured from 0, the terms of counts in the millions would cancel, and their rounding
    would hide the slope from a search.
    """

    counts: Array
    sizes: Array
    #: The index of each count's location.
    locations: Indices
    #: Of a family that `has_shape`. The default is where a search starts.
    shape: float = 5.0

    #: What ``family=`` calls it, the argument that gives any sizes, what is mapped, and the link.
    name: ClassVar[str]
    option: ClassVar[str | None]
    quantity: ClassVar[str]
    link: ClassVar[Transform]
    has_shape: ClassVar[bool] = False

    @abstractmethod
    def log_density(self, linked: Array) -> float:
        """Return the log-density of all counts given their links, less `constant`."""

    @abstractmethod
    def derivatives(self, linked: Array) -> tuple[Array, Array]:
        """Return the slope of each count's log-density, and its observed negated curvature."""

    @property
    @abstractmethod
    def constant(self) -> float:
        """The part of the log-density that the link does not change."""

    @abstractmethod
    def variance_function(self) -> tuple[float, Array | float]:
        """Return a and b such that a count with the mean m has the variance a m + b m²."""

    @abstractmethod
    def draw(self, means: Array, random: np.random.Generator) -> Array:
        """Draw counts with these means, whose last axis runs over the counts."""

    @property
    def unit(self) -> float:
        """About the change of the link that multiplies a usual mean by e."""
        return 1.0

    def shaped(self, parameters: Mapping[str, float]) -> Self:
        """Return the family with the shape among some parameters, if it has one."""
        return replace(self, shape=parameters[SHAPE]) if self.has_shape else self

    def level(self) -> float:
        """Return the link of all samples pooled."""
        return float(self.link.forward(self.counts.sum() / self.sizes.sum()))

    def latent_mode(
        self, drift: Array, covariances: Covariances, model: Model, field: Array
    ) -> LatentMode | None:
        """Seek the mode of the latent field by Newton's method, starting from a `field`."""
        locations, unit = self.locations, self.unit
        for _ in range(_MOST_FIELD_STEPS):
            slopes, curvatures = self.derivatives(drift + field[locations])
            errors = 1 / np.maximum(np.bincount(locations, curvatures), _LEAST_PRECISION / unit**2)
            measured = field + errors * np.bincount(locations, slopes)
            if (factor := covariances.factor(model, errors)) is None:
                return None
            dual = factor.solve(measured)
            step = measured - errors * dual - field
            if (np.abs(step) < _FIELD_CONVERGED * (unit + np.sqrt(errors))).all():
                field = field + step
                density = self.log_density(drift + field[locations])
                determinant = factor.log_determinant - np.log(errors).sum()
                value = self.constant + density - (dual @ field + determinant) / 2
                return LatentMode(float(value), field, measured, errors)
            # This step is safe as long as the curvature changes no faster than exponentially.
            longest = float(np.abs(step).max()) / unit
            field = field + step * math.log1p(longest) / longest
        return None

    def relevance(self, columns: Array) -> Array:
        """Return each count's information on a drift, from 0 to 1: the latent field caps it."""
        information = self.derivatives(self._regress(columns))[1] * self.unit**2
        return information / (1 + information)

    def _regress(self, columns: Array) -> Array:
        """Return the links of a generalized linear model or, under separation, the pooled one."""
        linked = np.full(len(self.counts), self.level())
        if self.is_separated(columns):
            return linked
        for _ in range(_MOST_STEPS):
            slopes, curvatures = self.derivatives(linked)
            gradient, density = slopes @ columns, self.log_density(linked)
            step = columns @ np.linalg.lstsq(columns.T * curvatures @ columns, gradient)[0]
            while self.log_density(linked + step) < density:
                step /= 2
            linked += step
            if self.log_density(linked) - density < _CONVERGED:
                break
        return linked

    def _sides(self) -> Array:
        """Return -1 where a count is the least possible, 1 where it is the most, and else 0."""
        return np.where(self.counts == 0, -1.0, 0.0)

    def is_separated(self, columns: Array) -> bool:
        """Tell whether some drift makes the counts ever more likely as it grows."""
        return is_separated(self._sides()[self.sizes > 0], columns[self.sizes > 0])

    def check(self, name: str) -> None:
        """Refuse values that cannot be counts, or that are all 0."""
        check_whole(repr(name), self.counts)
        if (self.sizes < 0).any() or self.counts[self.sizes == 0].any():
            raise DataError(f"{self.option} must be positive, or 0 where {name!r} is 0.")
        if not self.counts.any():
            raise DataError(f"All counts of {name!r} are 0, which leaves nothing to fit.")


def check_whole(subject: str, numbers: Array) -> None:
    """Refuse numbers that are negative or have a fraction."""
    if len(odd := numbers[(numbers < 0) | (numbers % 1 != 0)]):
        raise DataError(
            f"{subject} must hold counts, which are whole and not negative: {odd[0]:g}."
        )
