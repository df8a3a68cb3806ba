"""The distributions of counts given their link, and the Laplace approximation to their likelihood.

About the mode of the latent field, the counts at a location act like one measurement of it with an
error. So each Newton step is a kriging, and so is the map that is made in the end.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.likelihood import Covariances
from xgeostat.errors import DataError, OptionError, unknown
from xgeostat.margins import BoxCox, Logit, Transform
from xgeostat.models import Model

#: No rate is taken for more than e to this.
_STEEPEST = 300.0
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

    Log-densities are measured from a pivot, each count's empirical link. Measured from 0, the terms
    of counts in the millions would cancel, and their rounding would hide the slope from a search.
    """

    counts: Array
    sizes: Array
    #: The index of each count's location.
    locations: Indices

    #: The argument that gives the sizes, what is mapped, and the link.
    option: ClassVar[str]
    quantity: ClassVar[str]
    link: ClassVar[Transform]

    @abstractmethod
    def log_density(self, linked: Array) -> float:
        """Return the log-density of all counts given their links, less `constant`."""

    @abstractmethod
    def moments(self, linked: Array) -> tuple[Array, Array]:
        """Return each count's mean and variance."""

    @property
    @abstractmethod
    def constant(self) -> float:
        """The part of the log-density that the link does not change."""

    def level(self) -> float:
        """Return the link of all samples pooled."""
        return float(self.link.forward(self.counts.sum() / self.sizes.sum()))

    def latent_mode(
        self, drift: Array, covariances: Covariances, model: Model, field: Array
    ) -> LatentMode | None:
        """Seek the mode of the latent field by Newton's method, starting from a `field`."""
        locations = self.locations
        for _ in range(_MOST_FIELD_STEPS):
            means, variances = self.moments(drift + field[locations])
            errors = 1 / np.maximum(np.bincount(locations, variances), _LEAST_PRECISION)
            measured = field + errors * np.bincount(locations, self.counts - means)
            if (factor := covariances.factor(model, errors)) is None:
                return None
            dual = factor.solve(measured)
            step = measured - errors * dual - field
            if (np.abs(step) < _FIELD_CONVERGED * (1 + np.sqrt(errors))).all():
                field = field + step
                density = self.log_density(drift + field[locations])
                determinant = factor.log_determinant - np.log(errors).sum()
                value = self.constant + density - (dual @ field + determinant) / 2
                return LatentMode(float(value), field, measured, errors)
            # Neither family's curvature changes faster than exponentially, so this step is safe.
            longest = float(np.abs(step).max())
            field = field + step * math.log1p(longest) / longest
        return None

    def relevance(self, columns: Array) -> Array:
        """Return each count's information on a drift, from 0 to 1: the latent field caps it."""
        variances = self.moments(self._regress(columns))[1]
        return variances / (1 + variances)

    def _regress(self, columns: Array) -> Array:
        """Return the links of a generalized linear model or, under separation, the pooled one."""
        linked = np.full(len(self.counts), self.level())
        if self.is_separated(columns):
            return linked
        for _ in range(_MOST_STEPS):
            means, variances = self.moments(linked)
            gradient, density = (self.counts - means) @ columns, self.log_density(linked)
            step = columns @ np.linalg.lstsq(columns.T * variances @ columns, gradient)[0]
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
        sides, columns = self._sides()[self.sizes > 0], columns[self.sizes > 0]
        inner = np.asarray(np.linalg.qr(columns[sides == 0], mode="r"))
        free = scipy.linalg.null_space(inner, 1e-9) if inner.size else np.eye(columns.shape[1])
        if not free.size:
            return False
        gains = np.unique((sides[:, None] * columns @ free)[sides != 0], axis=0)
        found = scipy.optimize.linprog(-gains.sum(axis=0), -gains, 0 * gains[:, 0], bounds=(-1, 1))
        return bool(found.success and found.fun < -1e-4)

    def check(self, name: str) -> None:
        """Refuse values that cannot be counts, or that are all 0."""
        _check_whole(repr(name), self.counts)
        if (self.sizes < 0).any() or self.counts[self.sizes == 0].any():
            raise DataError(f"{self.option} must be positive, or 0 where {name!r} is 0.")
        if not self.counts.any():
            raise DataError(f"All counts of {name!r} are 0, which leaves nothing to fit.")


class Poisson(Family):
    """Events, at a rate per unit of exposure."""

    option, quantity, link = "exposure", "rate", BoxCox(0)

    def log_density(self, linked: Array) -> float:
        """Return the log-density of all counts given their links, less `constant`."""
        pivots, means = self._pivots
        growth = np.expm1(np.minimum(linked, _STEEPEST) - pivots)
        return float((self.counts * (linked - pivots) - means * growth).sum())

    def moments(self, linked: Array) -> tuple[Array, Array]:
        """Return each count's mean and variance."""
        mean = self.sizes * np.exp(np.minimum(linked, _STEEPEST))
        return mean, mean

    @cached_property
    def constant(self) -> float:
        """The part of the log-density that the link does not change."""
        special, means = scipy.special, self._pivots[1]
        terms = special.xlogy(self.counts, means) - means - special.gammaln(self.counts + 1)
        return float(terms.sum())

    @cached_property
    def _pivots(self) -> tuple[Array, Array]:
        """Return each count's pivot, and its mean there."""
        rates = (self.counts + 0.5) / np.where(self.sizes > 0, self.sizes, 1)
        return np.log(rates), self.sizes * rates


class Binomial(Family):
    """Successes among some trials."""

    option, quantity, link = "trials", "prevalence", Logit()

    def log_density(self, linked: Array) -> float:
        """Return the log-density of all counts given their links, less `constant`."""
        shifts = linked - self._pivots
        # Seen from the outcome that a shift makes rarer, no exponential can overflow.
        rarer = scipy.special.expit(-np.sign(shifts) * self._pivots)
        growth = np.maximum(shifts, 0) + np.log1p(rarer * np.expm1(-np.abs(shifts)))
        return float((self.counts * shifts - self.sizes * growth).sum())

    def moments(self, linked: Array) -> tuple[Array, Array]:
        """Return each count's mean and variance."""
        share = scipy.special.expit(linked)
        return self.sizes * share, self.sizes * share * (1 - share)

    @cached_property
    def constant(self) -> float:
        """The part of the log-density that the link does not change."""
        ways = scipy.special.betaln(self.counts + 1, self.sizes - self.counts + 1)
        at_pivots = self.counts * self._pivots - self.sizes * np.logaddexp(0, self._pivots)
        return float((at_pivots - ways - np.log1p(self.sizes)).sum())

    @cached_property
    def _pivots(self) -> Array:
        return np.log((self.counts + 0.5) / (self.sizes - self.counts + 0.5))

    def _sides(self) -> Array:
        return np.asarray(super()._sides() + (self.counts == self.sizes))

    def check(self, name: str) -> None:
        """Refuse what `Family.check` does, more successes than trials, and only successes."""
        super().check(name)
        _check_whole(self.option, self.sizes)
        if over := np.count_nonzero(self.counts > self.sizes):
            raise DataError(
                f"{over} count(s) of {name!r} exceed their trials. Give trials=, which is 1 by "
                "default."
            )
        if (self.counts == self.sizes).all():
            raise DataError(f"All trials of {name!r} succeeded, which leaves nothing to fit.")


FAMILIES: dict[str, type[Family]] = {"poisson": Poisson, "binomial": Binomial}


def parse_family(family: Any, exposure: Any, trials: Any) -> tuple[type[Family] | None, Any]:
    """Return the family of counts and the sizes given for it, or two Nones for measurements."""
    name = family.lower() if isinstance(family, str) else None
    if name != "gaussian" and name not in FAMILIES:
        raise OptionError(unknown("family", family, ["gaussian", *FAMILIES]))
    sizes = {"poisson": exposure, "binomial": trials}
    for other, given in sizes.items():
        if given is not None and other != name:
            raise OptionError(f"{FAMILIES[other].option}= is for family={other!r}.")
    return FAMILIES.get(name), sizes.get(name)


def _check_whole(subject: str, numbers: Array) -> None:
    if len(odd := numbers[(numbers < 0) | (numbers % 1 != 0)]):
        raise DataError(
            f"{subject} must hold counts, which are whole and not negative: {odd[0]:g}."
        )
