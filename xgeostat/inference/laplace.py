"""The Laplace approximation to the likelihood of counts.

About the mode of the latent field, the counts at a location act like one measurement of it with an
error. So each Newton step is a kriging, and so is the map that is made in the end.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.likelihood import Covariances
from xgeostat.inference.observations import Observations
from xgeostat.models import Model

_MOST_STEPS, _CONVERGED = 200, 1e-9
_LEAST_PRECISION = 1e-8


class LatentMode(NamedTuple):
    """The mode of the latent field under one model and one drift, and the likelihood there."""

    log_likelihood: float
    #: At each location, without the drift: the field, and the measurement that stands for it.
    field: Array
    measured: Array
    errors: Array


class LatentModeSearch:
    """Newton's method for the mode of the latent field, started from the last mode found."""

    def __init__(self, observations: Observations, covariances: Covariances) -> None:
        assert observations.counts is not None
        self._observations, self._covariances = observations, covariances
        self._counts, self._constant = observations.counts, observations.counts.constant()
        self._field = np.zeros(len(observations.sites))

    def find(self, model: Model, weights: Array) -> LatentMode | None:
        """Return the mode under a model and the drift's weights, or None if none is found."""
        # The mode of a wild trial can lie too far off to come back from.
        last = self._field
        return self._newton(model, weights, last) or self._newton(model, weights, 0 * last)

    def _newton(self, model: Model, weights: Array, field: Array) -> LatentMode | None:
        observations = self._observations
        drift = observations.design.offset + observations.design.columns @ weights
        for _ in range(_MOST_STEPS):
            means, variances = self._counts.moments(drift + field[observations.locations])
            errors = 1 / np.maximum(observations.by_location(variances), _LEAST_PRECISION)
            measured = field + errors * observations.by_location(self._counts.counts - means)
            if (factor := self._covariances.factor(model, errors)) is None:
                return None
            dual = factor.solve(measured)
            step = measured - errors * dual - field
            if (np.abs(step) < _CONVERGED * (1 + np.sqrt(errors))).all():
                self._field = field = field + step
                density = self._counts.log_density(drift + field[observations.locations])
                determinant = factor.log_determinant - np.log(errors).sum()
                value = self._constant + density - (dual @ field + determinant) / 2
                return LatentMode(float(value), field, measured, errors)
            # Neither family's curvature changes faster than exponentially, so this step is safe.
            longest = float(np.abs(step).max())
            field = field + step * math.log1p(longest) / longest
        return None


def first_weights(observations: Observations) -> Array:
    """Return the design matrix's weights for the constant drift that suits all counts pooled."""
    assert observations.counts is not None
    design = observations.design
    return observations.counts.level() * design.flat * np.eye(1, design.size)[0]
