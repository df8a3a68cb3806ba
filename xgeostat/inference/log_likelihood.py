"""The log-likelihood of measurements or of counts, as a function of one vector of parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.cholesky import Dense
from xgeostat.covariance.likelihood import Covariances, GlsFit, gaussian_likelihood
from xgeostat.covariance.neighborhood import DEFAULT_NEIGHBORS
from xgeostat.covariance.vecchia import Vecchia
from xgeostat.errors import OptionError, as_count, require_memory, unknown, warn
from xgeostat.fitting.process import Component, FittedProcess
from xgeostat.inference.laplace import LatentMode, LatentModeSearch, first_weights
from xgeostat.inference.parameterization import Parameterization, first_guesses
from xgeostat.inference.problem import InferenceProblem
from xgeostat.inference.transforms import Values
from xgeostat.models import Model
from xgeostat.models.packing import search_scaling

#: Up to so many locations the likelihood is exact, unless ``neighbors`` says otherwise.
MOST_EXACT = 2500
_MOST_NEIGHBORS = 256

#: A weight of the drift of counts is sought within this of its start.
_FARTHEST = 30.0


def parse_vecchia_neighbors(neighbors: Any, problem: InferenceProblem) -> int | None:
    """Return the neighbours of Vecchia's approximation, or None for the exact likelihood."""
    sites = problem.observations.sites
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
    #: The weights of the design matrix, and the level that is added to its constant.
    weights: Array
    level: float
    log_likelihood: float
    #: What is maximized. A restricted likelihood has fewer contrasts than values, and takes only
    #: their share of the Jacobian here; a fitted power would otherwise depend on the units.
    objective: float
    #: The regression of measurements, or the mode of the latent field of counts.
    solution: GlsFit | LatentMode


@dataclass(frozen=True)
class LogLikelihood:
    """A function of a `Parameterization`'s vector, followed for counts by the drift's weights."""

    parameterization: Parameterization
    covariances: Covariances
    #: Whether the drift of measurements is integrated out (REML), and not solved for.
    restricted: bool
    #: The search for the mode of the latent field of counts; None for measurements.
    mode_search: LatentModeSearch | None
    #: A function that is called with each evaluation, to show progress.
    on_call: Callable[[], object] | None

    @property
    def problem(self) -> InferenceProblem:
        """The samples, and the family of processes for them."""
        return self.parameterization.problem

    @property
    def _first_weights(self) -> Array:
        return first_weights(self.problem.observations) if self.mode_search else np.empty(0)

    @property
    def limits(self) -> Array:
        """The least and the largest position, as a row per entry of the vector."""
        weights = self._first_weights[:, None] + [-_FARTHEST, _FARTHEST]
        return np.vstack([self.parameterization.limits, weights])

    def starts(self, lengths: int) -> Array:
        """Return first guesses of the vector, as rows, with so many different ranges."""
        guesses = first_guesses(self.parameterization, lengths)
        return np.hstack([guesses, np.tile(self._first_weights, (len(guesses), 1))])

    def vector(self, point: Evaluation) -> Array:
        """Return the vector of an evaluation's parameters."""
        weights = point.weights[: len(self._first_weights)]
        return np.r_[self.parameterization.vector(point.values), weights]

    def __call__(self, vector: Array) -> float:
        """Return the objective to maximize, which is -inf where the samples are impossible."""
        if self.on_call:
            self.on_call()
        point = self.at(vector)
        return point.objective if point and math.isfinite(point.objective) else -math.inf

    def at(self, vector: Array) -> Evaluation | None:
        """Evaluate a vector, or return None if the samples are impossible there."""
        if (values := self.parameterization.values(vector)) is None:
            return None
        weights = vector[len(self.parameterization.coordinates) :]
        return self.under(self.problem.variogram.model(values), values, weights)

    def under(self, model: Model, values: Values, weights: Array) -> Evaluation | None:
        """Evaluate any model, with a transform's `values` or, for counts, the drift's `weights`."""
        if self.mode_search is None:
            return self._of_measurements(model, values)
        if (mode := self.mode_search.find(model, weights)) is None:
            return None
        return Evaluation(values, weights, 0.0, mode.log_likelihood, mode.log_likelihood, mode)

    def _of_measurements(self, model: Model, values: Values) -> Evaluation | None:
        design, scores = self.problem.observations.design, self.problem.transform.scores(values)
        factor = self.covariances.factor(model) if math.isfinite(scores.log_jacobian) else None
        if factor is None:
            return None
        gls = gaussian_likelihood(
            factor,
            design.unexplained(scores.values, scores.level),
            design.columns,
            restricted=self.restricted,
            prior=not design.flat,
            profile=self.parameterization.profiled,
        )
        if self.parameterization.profiled:
            values = self.parameterization.scaled(values, gls.scale)
        count = len(scores.values)
        # The contrasts are orthonormal, whereas each flat column has a squared length of `count`.
        density = gls.log_likelihood + (count - gls.freedom) * math.log(count) / 2
        return Evaluation(
            values=values,
            weights=gls.weights,
            level=scores.level * design.flat,
            log_likelihood=density + scores.log_jacobian,
            objective=density + scores.log_jacobian * gls.freedom / count,
            solution=gls,
        )

    def process(self, model: Model, point: Evaluation) -> FittedProcess:
        """Return the fitted process of a model and its evaluation, as kriging takes it."""
        observations, latent, errors = self.problem.observations, None, None
        if isinstance(point.solution, LatentMode):
            latent, errors = point.solution.measured, point.solution.errors
        coefficients = observations.design.coefficients(point.weights, point.level)
        component = Component(model, self.problem.transform_at(point.values), coefficients, latent)
        return observations.empty_process(model).of([component], errors)


def make_log_likelihood(
    parameterization: Parameterization,
    neighbors: int | None,
    restricted: bool,
    guide: Model | None = None,
    on_call: Callable[[], object] | None = None,
) -> LogLikelihood:
    """Return the exact likelihood, or Vecchia's with `neighbors` along a `guide`'s anisotropy."""
    problem = parameterization.problem
    observations, coordinates = problem.observations, problem.observations.sites.coordinates
    if neighbors is None:
        reshaped = any(interval.role == "nu" for interval in problem.variogram.free.values())
        covariances: Covariances = Dense(coordinates, reshaped)
    else:
        covariances = Vecchia(coordinates, neighbors, search_scaling(guide) if guide else None)
    search = LatentModeSearch(observations, covariances) if observations.counts else None
    return LogLikelihood(parameterization, covariances, restricted, search, on_call)
