"""Laplace's approximation to the likelihood of counts.

About the mode of the hidden field, the counts at a location act like one measurement of it with an
error. So each of Newton's steps is a kriging, and so is the map that is made in the end.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.inference.dense import Covariances
from xgeostat.inference.observations import Observations
from xgeostat.kriging.law import Component, Law
from xgeostat.models import Model

Array = NDArray[np.float64]

_MOST_STEPS, _CONVERGED = 200, 1e-9
_LEAST_PRECISION = 1e-8


class Mode(NamedTuple):
    """What one model and one drift make of the counts."""

    log_likelihood: float
    #: At each location, without the drift: the field, and the measurement that stands for it.
    field: Array
    measured: Array
    errors: Array


class LaplaceLikelihood:
    """Each search for a mode starts from the last one."""

    def __init__(self, observations: Observations, covariances: Covariances) -> None:
        assert observations.counts is not None
        self._observations, self._covariances = observations, covariances
        self._counts, self._constant = observations.counts, observations.counts.constant()
        self._field = np.zeros(len(observations.sites))

    def at(self, model: Model, weights: Array) -> Mode | None:
        """Return None if there is no mode to be found."""
        # The mode of a wild trial can lie too far off to come back from.
        last = self._field
        return self._climb(model, weights, last) or self._climb(model, weights, np.zeros_like(last))

    def _climb(self, model: Model, weights: Array, field: Array) -> Mode | None:
        observations = self._observations
        drift = observations.design.offset + observations.design.columns @ weights
        for _ in range(_MOST_STEPS):
            means, variances = self._counts.moments(drift + field[observations.locations])
            errors = 1 / np.maximum(observations.by_location(variances), _LEAST_PRECISION)
            measured = field + errors * observations.by_location(self._counts.counts - means)
            if (factor := self._covariances.factor(model, errors)) is None:
                return None
            pull = factor.solve(measured)
            step = measured - errors * pull - field
            if (np.abs(step) < _CONVERGED * (1 + np.sqrt(errors))).all():
                self._field = field = field + step
                density = self._counts.log_density(drift + field[observations.locations])
                determinant = factor.log_determinant - np.log(errors).sum()
                value = self._constant + density - (pull @ field + determinant) / 2
                return Mode(float(value), field, measured, errors)
            # Neither family's curvature changes faster than exponentially, so this step is safe.
            longest = float(np.abs(step).max())
            field = field + step * math.log1p(longest) / longest
        return None

    def law(self, model: Model, weights: Array) -> Law | None:
        """Return what kriging needs, or None if there is no mode to be found."""
        if (mode := self.at(model, weights)) is None:
            return None
        coefficients = self._observations.design.coefficients(weights)
        component = Component(model, self._counts.link, coefficients, mode.measured)
        return self._observations.setting(model).of([component], mode.errors)


def first_weights(observations: Observations) -> Array:
    """Return those of the constant drift that suits all counts pooled."""
    assert observations.counts is not None
    design = observations.design
    return observations.counts.level() * design.flat * np.eye(1, design.size)[0]
