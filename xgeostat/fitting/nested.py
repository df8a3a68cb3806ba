"""A nugget and two nested structures, fitted to how well they predict held-out samples.

The short structure is smooth and the long one rough, and they share an anisotropy. The score is the
log density of the errors under Student's t, which a few outliers cannot rule. Weak priors hold what
the samples leave open. Fisher scoring needs only first differences, and about six steps.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from xgeostat.arrays import Array
from xgeostat.fitting.anisotropy import STRETCHES, from_metric, make_structure
from xgeostat.fitting.holdouts import Errors, GapHoldouts, Holdouts
from xgeostat.models import Exponential, Matern, Model, Nugget
from xgeostat.models.scaling import with_total_sill
from xgeostat.tiling.chunks import cores

_FREEDOM = 5
#: Each sample is both held out and a neighbour, so its error counts half.
_WEIGHT = 0.5
#: The standard deviations of the normal priors: on the logarithms of the nugget, the two partial
#: sills and the two ranges; on a stretch, and on a vertical one.
_SIZE_PRIORS, _STRETCH_PRIOR, _VERTICAL_PRIOR = (3, 2, 1, 1.5, 1.5), 0.8, 3
#: The least nugget as a share of the sill, which keeps the smooth structure regular.
_LEAST_NUGGET = 1e-7
_STEP, _LONGEST_STEP = 1e-4, 1.5
#: The search ends after so many steps, or when one gains less deviance than this.
_MOST_STEPS, _SETTLED = 15, 0.3


@dataclass(frozen=True)
class NestedFit:
    """A fitted model, and its parameters in units of the variance, from which another can start."""

    model: Model
    parameters: Array


def fit_nested(
    holdouts: GapHoldouts, oriented: bool, rough: bool, start: NestedFit | None = None
) -> NestedFit:
    """Fit the model. Only an `oriented` one is anisotropic, and a `rough` one starts linearly."""
    score = _HoldoutScore(holdouts.fitted, holdouts.gap, oriented, rough)
    parameters = score.minimize(score.first_guess() if start is None else start.parameters)
    return NestedFit(calibrated(score.model(parameters), holdouts.scored), parameters)


def calibrated(model: Model, holdouts: Holdouts) -> Model:
    """Scale a model to give z-scores a mean square of 1, unless its sill or errors are known."""
    if holdouts.population.total_sill is not None or holdouts.population.errors.any():
        return model
    factor = float(np.mean(holdouts.krige(model).z_scores ** 2))
    return with_total_sill(model, model.total_sill * (factor or 1))


class _HoldoutScore:
    """The penalized score of the parameters: five logarithms of sizes, and then the stretches."""

    def __init__(self, holdouts: Holdouts, gap: float, oriented: bool, rough: bool) -> None:
        population = holdouts.population
        axes = population.coordinates.shape[1]
        stages = STRETCHES.get(axes, {}).values() if oriented else ()
        stretches = np.vstack([np.empty((0, axes, axes)), *stages])
        self.holdouts, self.rough, count = holdouts, rough, len(stretches)
        #: Each keeps the volume, so that it leaves the mean range alone.
        self.stretches = stretches - np.einsum("sii,jk->sjk", stretches, np.eye(axes)) / axes
        gap = min(gap, population.extent / 12)
        ranges = np.log([4 * gap, max(population.extent / 3, 12 * gap)])
        self.centres = np.r_[-3, math.log(0.5), math.log(0.5), ranges, np.zeros(count)]
        shared = [_VERTICAL_PRIOR if each[2:, 2:].any() else _STRETCH_PRIOR for each in stretches]
        self.spreads = np.r_[_SIZE_PRIORS, shared]

    def model(self, parameters: Array) -> Model:
        population = self.holdouts.population
        nugget, *sills = population.variance * np.exp(parameters[:3])
        lengths, angles = self._ellipsoid(parameters[5:])
        model: Model = Nugget(nugget + _LEAST_NUGGET * sum(sills))
        for sill, range_, rough in zip(
            sills, np.exp(parameters[3:5]), (self.rough, True), strict=True
        ):
            kind, order = (Exponential, {}) if rough else (Matern, {"nu": 1.5})
            model += make_structure(kind, sill, [range_ * each for each in lengths], angles | order)
        known = population.total_sill
        return model if known is None else with_total_sill(model, known)

    def _ellipsoid(self, amounts: Array) -> tuple[tuple[float, ...], dict[str, float]]:
        if not len(amounts):
            return (1.0,), {}
        sizes, axes = np.linalg.eigh(np.tensordot(amounts, self.stretches, 1))
        return from_metric((axes * np.exp(sizes)) @ axes.T)

    def errors(self, parameters: Array) -> Errors:
        return self.holdouts.krige(self.model(parameters))

    def cost(self, parameters: Array, found: Errors) -> float:
        tails = (_FREEDOM + 1) * np.log1p(found.z_scores**2 / (_FREEDOM - 1))
        penalty = (((parameters - self.centres) / self.spreads) ** 2).sum()
        return float(_WEIGHT * (np.log(found.variances) + tails).sum() + penalty)

    def first_guess(self) -> Array:
        """Return the centres of the priors, with the sills at the level of the errors."""
        level = float(np.mean(self.errors(self.centres).z_scores ** 2))
        return self.centres + math.log(level or 1) * (np.arange(len(self.centres)) < 3)

    def minimize(self, parameters: Array) -> Array:
        """Take steps of Fisher scoring, damped as Levenberg and Marquardt do."""
        found, damping, identity = self.errors(parameters), 0.1, np.eye(len(parameters))
        cost = self.cost(parameters, found)
        for _ in range(_MOST_STEPS):
            gradient, information = self._derivatives(parameters, found)
            for _ in range(6):
                step = np.linalg.solve(information + damping * identity, -gradient)
                moved = parameters + step / max(np.abs(step).max() / _LONGEST_STEP, 1)
                if (gain := cost - self.cost(moved, errors := self.errors(moved))) > 0:
                    parameters, found, cost, damping = moved, errors, cost - gain, damping / 4
                    break
                damping = 6 * damping + 1
            if not gain > _SETTLED:
                break
        return parameters

    def _derivatives(self, parameters: Array, found: Errors) -> tuple[Array, Array]:
        """Return the gradient of the cost, and its expected Hessian."""
        with ThreadPoolExecutor(cores()) as pool:
            moved = list(pool.map(self.errors, parameters + _STEP * np.eye(len(parameters))))
        z_scores, spreads = found.z_scores, np.sqrt(found.variances)
        of_errors = np.array([(each.errors - found.errors) / spreads for each in moved]) / _STEP
        of_variances = np.log([each.variances / found.variances for each in moved]) / _STEP
        weights = (_FREEDOM + 1) / (_FREEDOM - 1 + z_scores**2)
        gradient = of_errors @ (2 * weights * z_scores) + of_variances @ (1 - weights * z_scores**2)
        information = 2 * (of_errors * weights) @ of_errors.T + of_variances @ of_variances.T
        precisions = 2 / self.spreads**2
        return (
            _WEIGHT * gradient + precisions * (parameters - self.centres),
            _WEIGHT * information + np.diag(precisions),
        )
