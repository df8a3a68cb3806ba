"""The log-likelihood of measurements and of counts, as a function of one vector.

About the mode of the hidden field, the counts at a location act like one measurement of it with an
error. So each of Newton's steps is a kriging, and so is the map that is made in the end.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.cholesky import Covariances, Dense
from xgeostat.covariance.neighborhood import DEFAULT_NEIGHBORS
from xgeostat.covariance.vecchia import Vecchia
from xgeostat.errors import OptionError, as_count, require_memory, unknown, warn
from xgeostat.fitting.process import Component, FittedProcess
from xgeostat.inference.observations import Observations
from xgeostat.inference.parameterization import Parameterization, first_guesses
from xgeostat.inference.problem import InferenceProblem
from xgeostat.inference.transforms import Values
from xgeostat.models import Model
from xgeostat.models.packing import search_scaling

_MOST_STEPS, _CONVERGED = 200, 1e-9
_LEAST_PRECISION = 1e-8

#: Up to so many locations the likelihood is exact, unless ``neighbors`` says otherwise.
MOST_EXACT = 2500
_MOST_NEIGHBORS = 256

#: A weight of the drift of counts is sought within this of its start.
_FARTHEST = 30.0


class GlsFit(NamedTuple):
    """What one model makes of the measurements."""

    log_likelihood: float
    #: What is maximised. Of a restricted likelihood, whose contrasts are fewer than the values, it
    #: has only their share of the Jacobian; a fitted power would otherwise depend on the units.
    objective: float
    #: The factor of the covariances that this is for.
    scale: float
    #: The design's weights, and an upper triangle R with R'R their precision.
    weights: Array
    triangle: Array
    #: Of the scores.
    level: float


@dataclass(frozen=True)
class GaussianLikelihood:
    """That of a problem's measurements."""

    problem: InferenceProblem
    covariances: Covariances
    #: Whether the drift is integrated out, and not solved for.
    restricted: bool

    def at(self, model: Model, values: Values, profile: bool = False) -> GlsFit | None:
        """Return None for impossible parameters. To `profile` is to take the best scale."""
        design, scores = self.problem.observations.design, self.problem.scoring.scores(values)
        factor = self.covariances.factor(model) if math.isfinite(scores.log_jacobian) else None
        if factor is None:
            return None
        rest = design.unexplained(scores.values, scores.level)
        whitened = factor.whiten(np.column_stack([design.columns, rest]))
        if not design.flat:
            whitened = np.vstack([whitened, np.eye(design.size, design.size + 1)])
        whole = np.asarray(np.linalg.qr(whitened, mode="r"))
        triangle, squares, count = whole[:-1, :-1], whole[-1, -1] ** 2, len(rest)
        determinant = factor.log_determinant
        if self.restricted:
            determinant += 2 * np.log(np.abs(triangle.diagonal())).sum()
            determinant -= design.flat * design.size * math.log(count)
            count -= design.flat * design.size
        scale = squares / count if profile else 1.0
        density = -(count * math.log(2 * math.pi * scale) + determinant + squares / scale) / 2
        return GlsFit(
            log_likelihood=float(density + scores.log_jacobian),
            objective=float(density + scores.log_jacobian * count / len(rest)),
            scale=float(scale),
            weights=scipy.linalg.solve_triangular(triangle, whole[:-1, -1], check_finite=False),
            triangle=triangle / math.sqrt(scale),
            level=scores.level * design.flat,
        )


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

    def process(self, model: Model, weights: Array) -> FittedProcess | None:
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


def covariances_of(
    problem: InferenceProblem, neighbors: int | None, like: Model | None = None
) -> Covariances:
    """Seek any neighbours along the anisotropy of a model `like` those to come."""
    sites = problem.observations.sites
    if neighbors is None:
        reshaped = any(own.role == "nu" for own in problem.shape.free.values())
        return Dense(sites.coordinates, reshaped)
    scaling = search_scaling(like) if like else None
    return Vecchia(sites.coordinates, neighbors, scaling)


Likelihood = GaussianLikelihood | LaplaceLikelihood


class Evaluation(NamedTuple):
    """One law, and how likely it makes the samples."""

    values: dict[str, float]
    weights: Array
    log_likelihood: float
    objective: float
    #: For measurements.
    regression: GlsFit | None


def make_likelihood(
    problem: InferenceProblem, covariances: Covariances, restricted: bool
) -> Likelihood:
    """Return the one that suits the samples."""
    if problem.observations.counts:
        return LaplaceLikelihood(problem.observations, covariances)
    return GaussianLikelihood(problem, covariances, restricted)


@dataclass(frozen=True)
class LogLikelihood:
    """The vector is a chart's, followed for counts by the weights of the drift."""

    parameterization: Parameterization
    likelihood: Likelihood

    @property
    def _first_weights(self) -> Array:
        observations = self.parameterization.problem.observations
        return first_weights(observations) if observations.counts else np.empty(0)

    @property
    def limits(self) -> Array:
        """The least and the largest position, as a row per entry."""
        return np.vstack(
            [self.parameterization.limits, self._first_weights[:, None] + [-_FARTHEST, _FARTHEST]]
        )

    def starts(self, lengths: int) -> Array:
        """Return some first guesses, as rows."""
        guesses = first_guesses(self.parameterization, lengths)
        return np.hstack([guesses, np.tile(self._first_weights, (len(guesses), 1))])

    def vector(self, point: Evaluation) -> Array:
        """Locate a point."""
        return np.r_[
            self.parameterization.vector(point.values), point.weights[: len(self._first_weights)]
        ]

    def at(self, vector: Array) -> Evaluation | None:
        """Return None where the samples are impossible."""
        if (values := self.parameterization.values(vector)) is None:
            return None
        weights = vector[len(self.parameterization.coordinates) :]
        return self.of(self.parameterization.problem.shape.model(values), values, weights)

    def of(self, model: Model, values: Values, weights: Array) -> Evaluation | None:
        """Do that for any model."""
        if isinstance(self.likelihood, LaplaceLikelihood):
            mode = self.likelihood.at(model, weights)
            return mode and Evaluation(
                dict(values), weights, mode.log_likelihood, mode.log_likelihood, None
            )
        if (found := self.likelihood.at(model, values, self.parameterization.profiled)) is None:
            return None
        values = self.parameterization.scaled(values, found.scale)
        return Evaluation(values, found.weights, found.log_likelihood, found.objective, found)

    def __call__(self, vector: Array) -> float:
        """Return what is maximised."""
        point = self.at(vector)
        return point.objective if point and math.isfinite(point.objective) else -math.inf
