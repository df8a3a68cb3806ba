"""How a stationary model adapts to the ground: a local variance, orientation and nugget.

The samples at hand are held out and kriged, under the model and under some variants of it. The
local mean size of the z-scores scales the standard deviation, and the variants that err least
nearby get the most weight. So a fit stores only settings, and adapts anew to each step or fold.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.fitting.buffered_search import BufferedSearch
from xgeostat.fitting.holdouts import Holdouts, cell_numbers, spread_out
from xgeostat.fitting.population import Population
from xgeostat.fitting.smoothing import Smoother
from xgeostat.models import Model

#: The most samples whose errors are taken, their neighbours, and their buffer in gaps.
_MOST_SAMPLES, _NEIGHBORS, _BUFFER = 2**13, 16, 0.6
#: The mean size of a standard normal, and the number of samples that it counts for.
_USUAL_SIZE, _PRIOR_COUNT = math.sqrt(2 / math.pi), 4
#: To leave a sample out, it is hidden with one of so many folds of squares, so many gaps wide.
_FOLDS, _SQUARE = 5, 1.5
#: Errors that are kriged from far beyond the gap, as between tracks, are alike over as far. A
#: square is then so many times the excess wide.
_WIDER_SQUARE = 3


@dataclass(frozen=True)
class Adaptation:
    """The settings by which a model adapts. Shrinkages are as `Smoother.means` takes them."""

    #: The usual distance from a target to the samples, at which their errors are taken.
    gap: float
    #: The factor on the variance where the z-scores have their usual size.
    scale: float = 1.0
    variance_shrinkage: float = math.inf
    #: Models with another orientation or nugget.
    variants: tuple[Model, ...] = ()
    weight_shrinkage: float = math.inf
    #: A variant's weight is its local error to the negative of this power.
    sharpness: float = 0.0
    #: The mean error beside the targets, in kriging standard deviations.
    bias: float = 0.0

    @property
    def shrinkages(self) -> tuple[float, float]:
        """Those of the variance and of the weights."""
        return self.variance_shrinkage, self.weight_shrinkage

    def apply(self, sizes: Array, estimates: Array, variances: Array) -> tuple[Array, Array]:
        """Return one estimate from a row for each model, and the factor on the first's variance.

        The `sizes` are those that `LocalErrors` gives for the two `shrinkages`.
        """
        estimate = estimates[0] + self.bias * np.sqrt(variances)
        if self.variants:
            weights = (sizes[1] / sizes[1].min(axis=0)) ** -self.sharpness
            weights[0] *= 2
            estimate += (weights * (estimates - estimates[0])).sum(axis=0) / weights.sum(axis=0)
        return estimate, self.scale * (sizes[0, 0] / _USUAL_SIZE) ** 2


@dataclass(frozen=True)
class LocalErrors:
    """Held-out samples all over a population, whose errors show how well models do there."""

    holdouts: Holdouts
    gap: float
    #: The width of the narrowest kernel.
    cell: float

    @classmethod
    def of(cls, population: Population, gap: float) -> "LocalErrors":
        """Choose the samples and their neighbours. Every step must have two samples or more."""
        parts, spacings, most = [], [], -(-_MOST_SAMPLES // len(population.steps))
        for rows in population.steps:
            search = BufferedSearch(population.coordinates, rows)
            held = spread_out(population, rows, gap, most)
            neighbors = search.beyond(held, np.full(len(held), _BUFFER * gap), _NEIGHBORS)
            parts.append(Holdouts(population, held, neighbors))
            steps = np.diff(population.coordinates[held], axis=0)
            spacings.append(np.linalg.norm(steps, axis=1) / 1.5)  # the curve skips some nearest
        return cls(Holdouts.join(parts), gap, max(gap, np.median(np.hstack([gap, *spacings]))))

    def smoother(self, models: Sequence[Model]) -> Smoother:
        """Return the smoother of each model's errors, in the first's standard deviations."""
        return self._smoother(self.holdouts.held, *_sizes(self.holdouts, models), slice(None))

    def _smoother(self, held: Indices, sizes: Array, deviations: Array, step: slice) -> Smoother:
        """Smooth the sizes at some samples of a step, and count some more at the usual size.

        That is at most the step's own spread, for a band may be far fainter than the model's.
        """
        population = self.holdouts.population
        smoother = Smoother.of(population.coordinates[held], sizes, self.cell)
        spread = population.values[step].std() / deviations.mean() if len(held) else np.inf
        prior = np.r_[1, [min(_USUAL_SIZE, spread)] * len(sizes)]
        return replace(smoother, totals=smoother.totals + _PRIOR_COUNT * prior)

    def left_out(
        self, rows: Indices, models: Sequence[Model], shrinkages: Sequence[float]
    ) -> Array:
        """Return the `local_sizes` at some samples, each learnt as if it had not been taken."""
        population = self.holdouts.population
        reach = float(np.quantile(self.holdouts.distances, 0.75))
        side = max(_SQUARE * self.gap, _WIDER_SQUARE * (reach - self.gap))
        squares = cell_numbers(population.coordinates[:, :2], side)
        folds = np.random.default_rng(0).integers(_FOLDS, size=squares.max() + 1)[squares]
        found = np.empty((len(shrinkages), len(models), len(rows)))
        for fold in range(_FOLDS):
            shown = self.holdouts.without(folds == fold)
            sizes, deviations = _sizes(shown, models)
            for step in population.steps:
                known = (step.start <= shown.held) & (shown.held < step.stop)
                wanted = (step.start <= rows) & (rows < step.stop) & (folds[rows] == fold)
                smoother = self._smoother(
                    shown.held[known], sizes[:, known], deviations[known], step
                )
                at = population.coordinates[rows[wanted]]
                found[..., wanted] = local_sizes(smoother, at, shrinkages)
        return found


def local_sizes(smoother: Smoother, coordinates: Array, shrinkages: Sequence[float]) -> Array:
    """Return the local mean size of the z-scores by shrinkage, model and point."""
    count, *sums = smoother.totals
    overall = np.array(sums) / count if count else np.full(len(sums), _USUAL_SIZE)
    return smoother.means(coordinates, overall, shrinkages).clip(1e-6)


def _sizes(holdouts: Holdouts, models: Sequence[Model]) -> tuple[Array, Array]:
    """Return each model's errors in the first's standard deviations, and those."""
    if not len(holdouts):
        return np.empty((len(models), 0)), np.empty(0)
    found = [holdouts.krige(model) for model in models]
    deviations = np.sqrt(found[0].variances)
    return np.abs([each.errors for each in found]) / deviations, deviations
