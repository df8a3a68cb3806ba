"""Censored measurements in a likelihood, where pseudo-measurements stand for their intervals."""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.likelihood import Covariances
from xgeostat.covariance.propagation import MATCHED, Bounds, LinearMean, Propagation
from xgeostat.inference.observations import Observations
from xgeostat.inference.transforms import FittedTransform, Scores, Values
from xgeostat.models import Model

#: Under Vecchia's approximation the likelihood is not stationary in the pseudo-measurements, so
#: its finite differences need them this closely matched.
_CLOSELY_MATCHED = 1e-10


class MeasuredScores(NamedTuple):
    """Scores with error variances, and what must be added to their Gaussian log-likelihood."""

    #: With the Jacobian of the exact measurements alone.
    scores: Scores
    errors: Array
    correction: float


class CensoredScores:
    """Transforms intervals and propagates them, starting from where the last call ended."""

    def __init__(
        self,
        observations: Observations,
        transform: FittedTransform,
        covariances: Covariances,
        neighbors: int | None,
        scaling: Array | None,
        restricted: bool,
    ) -> None:
        assert observations.bounds is not None
        self._bounds, design, sites = observations.bounds, observations.design, observations.sites
        self._transform, self._exact = transform, transform.of_only(~sites.censored)
        self._offset = design.offset
        self._mean = LinearMean(design.columns, restricted, not design.flat)
        self._propagate = Propagation.of(covariances, sites, sites.censored, neighbors, scaling)
        self._start: Array | None = None
        self._held, self._tolerance = False, _CLOSELY_MATCHED if neighbors else MATCHED

    def hold_start(self) -> None:
        """Start from the same place from now on, so that no chain depends on another."""
        self._held, self._tolerance = True, MATCHED

    def measure(self, model: Model, values: Values) -> MeasuredScores | None:
        """Return what stands for the samples, or None if they are impossible."""
        if not math.isfinite(jacobian := self._exact.scores(values).log_jacobian):
            return None
        transform = self._transform.transform(values)
        ends = np.array(transform._forward_intervals(*self._bounds) if transform else self._bounds)
        if np.isnan(ends).any():
            return None
        bounds = Bounds(*ends - self._offset)
        # What suited a wild trial can lie too far off to come back from.
        for start in [None] if self._start is None else [self._start, None]:
            if found := self._propagate(
                model, bounds, self._mean, start=start, tolerance=self._tolerance
            ):
                self._start = self._start if self._held else found.state
                scores = Scores(found.values + self._offset, 0.0, jacobian)
                return MeasuredScores(scores, found.errors, found.correction)
        return None
