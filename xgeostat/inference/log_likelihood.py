"""The log-likelihood of measurements or of counts, as a function of one vector of parameters."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.cholesky import Dense
from xgeostat.covariance.likelihood import Covariances, GlsFit, gaussian_likelihood
from xgeostat.covariance.neighborhood import DEFAULT_NEIGHBORS
from xgeostat.covariance.vecchia import Vecchia
from xgeostat.data.samples import Samples
from xgeostat.errors import OptionError, as_count, require_memory, unknown, warn
from xgeostat.fitting.laplace import SHAPE, LatentMode
from xgeostat.fitting.process import Component, FittedProcess
from xgeostat.inference.censoring import CensoredScores
from xgeostat.inference.copulas import DF, under_student
from xgeostat.inference.parameterization import Parameterization
from xgeostat.inference.transforms import Values
from xgeostat.models import Model
from xgeostat.models.packing import search_scaling

#: Up to so many locations the likelihood is exact, unless ``neighbors`` says otherwise.
MOST_EXACT = 2500
_MOST_NEIGHBORS = 256

#: A weight of the drift of counts is sought within this of its start.
_FARTHEST = 30.0


def parse_vecchia_neighbors(neighbors: Any, sites: Samples) -> int | None:
    """Return the neighbours of Vecchia's approximation, or None for the exact likelihood."""
    if neighbors is None and len(sites) > MOST_EXACT:
        warn(
            f"{sites.name!r} has {len(sites):,} locations, so the likelihood is Vecchia's "
            f"approximation with {DEFAULT_NEIGHBORS} neighbours. To choose, give neighbors= a "
            "count, or 'all' for the exact one."
        )
        return DEFAULT_NEIGHBORS
    if neighbors is None or (isinstance(neighbors, str) and neighbors == "all"):
        purpose = f"The exact likelihood of {len(sites):,} locations"
        require_memory(32.0 * len(sites) ** 2, purpose, "Give neighbors=32.")
        return None
    if isinstance(neighbors, str):
        raise OptionError(f"{unknown('neighbors', neighbors, ['all'])} A count works too.")
    if (count := as_count("neighbors", neighbors)) > _MOST_NEIGHBORS:
        raise OptionError(f"neighbors must be 'all', or at most {_MOST_NEIGHBORS}, not {count}.")
    return count


class Evaluation(NamedTuple):
    """One set of parameters, and its log-likelihood."""

    values: Values
    #: The weights of the design matrix, and the level that the scores lack.
    weights: Array
    level: float
    log_likelihood: float
    #: The logarithm of what is maximized or sampled. A restricted likelihood has fewer contrasts
    #: than values, and takes only their share of the Jacobian here; a fitted power would otherwise
    #: depend on the units.
    density: float
    #: The regression of measurements, or the mode of the latent field of counts.
    solution: GlsFit | LatentMode


class LogLikelihood:
    """A function of a `Parameterization`'s vector, followed for counts by the drift's weights."""

    def __init__(
        self,
        parameterization: Parameterization,
        neighbors: int | None,
        restricted: bool = True,
        guide: Model | None = None,
        on_call: Callable[[], object] | None = None,
    ) -> None:
        """Make the exact likelihood, or Vecchia's with `neighbors` along a `guide`'s anisotropy.

        If it is `restricted`, the drift of measurements is integrated out (REML), not solved for.
        Each evaluation calls `on_call`, to show progress.
        """
        self.parameterization, self.observations = parameterization, parameterization.observations
        self._restricted, self._on_call = restricted, on_call
        coordinates, free = self.observations.sites.coordinates, parameterization.variogram.free
        columns = self.observations.sites.columns
        scaling = search_scaling(guide) if guide and neighbors else None
        if neighbors is None:
            reshaped = any(interval.role == "nu" for interval in free.values())
            self.covariances: Covariances = Dense(coordinates, reshaped, columns)
        else:
            self.covariances = Vecchia(coordinates, neighbors, scaling, columns=columns)
        #: What replaces the intervals of any censored measurements.
        self.censoring: CensoredScores | None = None
        if self.observations.bounds:
            arguments = self.covariances, neighbors, scaling, restricted
            self.censoring = CensoredScores(
                self.observations, parameterization.transform, *arguments
            )
        #: The last mode of the latent field of counts, from which the next is sought.
        self._field = np.zeros(len(self.observations.sites) if self.observations.counts else 0)

    @property
    def limits(self) -> Array:
        """The least and the largest position, as a row per entry of the vector."""
        weights = self.observations.first_weights[:, None] + [-_FARTHEST, _FARTHEST]
        return np.vstack([self.parameterization.limits, weights])

    def starts(self, lengths: int) -> Array:
        """Return first guesses of the vector, as rows, with so many different ranges."""
        guesses = self.parameterization.first_guesses(lengths)
        return np.hstack([guesses, np.tile(self.observations.first_weights, (len(guesses), 1))])

    def vector(self, point: Evaluation) -> Array:
        """Return the vector of an evaluation's parameters."""
        weights = point.weights[: len(self.observations.first_weights)]
        return np.r_[self.parameterization.vector(point.values), weights]

    def __call__(self, vector: Array) -> float:
        """Return the log-density to maximize, which is -inf where the samples are impossible."""
        if self._on_call:
            self._on_call()
        point = self.at(vector)
        return point.density if point and math.isfinite(point.density) else -math.inf

    def at(self, vector: Array) -> Evaluation | None:
        """Evaluate a vector, or return None if the samples are impossible there."""
        if (values := self.parameterization.values(vector)) is None:
            return None
        weights = vector[len(self.parameterization.coordinates) :]
        return self.under(self.parameterization.variogram.model(values), values, weights)

    def under(self, model: Model, values: Values, weights: Array) -> Evaluation | None:
        """Evaluate any model, with a transform's `values` or, for counts, the drift's `weights`."""
        if (counts := self.observations.counts) is None:
            return self._of_measurements(model, values)
        counts, drift = counts.shaped(values), self.observations.design.mean(weights)
        # The mode of a wild trial can lie too far off to come back from.
        for start in self._field, 0 * self._field:
            if mode := counts.latent_mode(drift, self.covariances, model, start):
                self._field, density = mode.field, mode.log_likelihood
                return Evaluation(values, weights, 0.0, density, density, mode)
        return None

    def _of_measurements(self, model: Model, values: Values) -> Evaluation | None:
        design, errors, correction = self.observations.design, np.zeros(1), 0.0
        if not self.censoring:
            scores = self.parameterization.transform.scores(values)
        elif measured := self.censoring.measure(model, values):
            scores, errors, correction = measured
        else:
            return None
        factor = (
            self.covariances.factor(model, errors) if math.isfinite(scores.log_jacobian) else None
        )
        if factor is None:
            return None
        gls = gaussian_likelihood(
            factor,
            design.unexplained(scores.values, scores.level),
            design.columns,
            restricted=self._restricted,
            prior=not design.flat,
            profile=self.parameterization.profiled,
        )
        if self.parameterization.profiled:
            values = self.parameterization.scaled(values, gls.scale)
        gls = under_student(gls, values[DF]) if DF in values else gls
        count = len(scores.values)
        # The contrasts are orthonormal, whereas each flat column has a squared length of `count`.
        likelihood = gls.log_likelihood + (count - gls.freedom) * math.log(count) / 2
        likelihood, exact = likelihood + correction, max(count - self.observations.censored, 1)
        return Evaluation(
            values=values,
            weights=gls.weights,
            level=scores.level,
            log_likelihood=likelihood + scores.log_jacobian,
            density=likelihood + scores.log_jacobian * (exact - count + gls.freedom) / exact,
            solution=gls,
        )

    def process(self, model: Model, point: Evaluation) -> FittedProcess:
        """Return the fitted process of a model and its evaluation, as kriging takes it."""
        observations, latent, errors = self.observations, None, None
        if isinstance(point.solution, LatentMode):
            latent, errors = point.solution.measured, point.solution.errors
        coefficients = observations.design.coefficients(point.weights, point.level)
        transform = self.parameterization.transform.transform(point.values)
        component = Component(model, transform, coefficients, latent)
        return observations.empty_process(model).of([component], errors, point.values.get(SHAPE))
