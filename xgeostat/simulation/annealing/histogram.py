"""The histogram that annealing reproduces: a grid's values, which no swap changes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.data.samples import Samples
from xgeostat.errors import OptionError
from xgeostat.labels.transform_record import TransformRecord
from xgeostat.margins import Anamorphosis
from xgeostat.models import Model
from xgeostat.simulation.categories import constant_shares
from xgeostat.simulation.problem import SimulationProblem
from xgeostat.simulation.settings import Annealing


@dataclass(frozen=True)
class Histogram:
    """A discrete distribution: ascending values, each with its share."""

    values: Array
    shares: Array

    @staticmethod
    def of(values: Array) -> "Histogram":
        """Return the histogram of the values that are not NaN."""
        distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        return Histogram(distinct, counts / counts.sum())

    @staticmethod
    def of_categories(grid: Array, categories: int) -> "Histogram":
        """Return the share of each category among a grid's valid cells."""
        counts = np.bincount(grid[grid >= 0].astype(int), minlength=categories)
        return Histogram(np.arange(categories, dtype=np.float64), counts / max(counts.sum(), 1))

    @staticmethod
    def gaussian(mean: float, variance: float, count: int) -> "Histogram":
        """Return `count` Gaussian quantiles, stretched to have exactly this variance."""
        scores = scipy.special.ndtri((np.arange(count) + 0.5) / count)
        return Histogram.of(mean + scores * math.sqrt(variance) / (scores.std() or 1))

    @staticmethod
    def of_scores(scores: Array, transform: Anamorphosis) -> "Histogram":
        """Return normal scores with the shares that their transform gives them.

        Each takes the probability up to halfway to its neighbours. Values of the transform that no
        sample has, as when only some of the scores are left, are added.
        """
        unsampled = np.setdiff1d(transform.values, transform._inverse(scores))
        scores = np.union1d(scores, transform._forward(unsampled))
        values = transform._inverse(scores)
        _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
        # Tied samples that share a score stand for their whole stretch of the transform.
        ends = np.where(counts[which] == 1, transform._stretch(values), scores)
        lower, upper = scipy.special.ndtr(ends)
        return Histogram(scores, np.diff(np.r_[0, (upper[:-1] + lower[1:]) / 2, 1]).clip(0))

    @property
    def variance(self) -> float:
        """The variance of the distribution."""
        return float(self.shares @ (self.values - self.shares @ self.values) ** 2)

    def sills(self, categories: int) -> Array:
        """Return the variance of each category's indicator or, without any, of the values."""
        return self.shares * (1 - self.shares) if categories else np.array([self.variance])

    def beside(self, fixed: Array, count: int) -> Array:
        """Return `count` ascending values that, with the fixed ones, have this distribution."""
        total, rank = count + len(fixed), np.arange(len(fixed))
        positions = np.searchsorted(self.shares.cumsum(), (np.arange(total) + 0.5) / total)
        quantiles = self.values[positions.clip(max=len(self.values) - 1)]
        # Each fixed value takes the place of a quantile of its own, as near to it as is left.
        taken = np.maximum.accumulate(np.searchsorted(quantiles, np.sort(fixed)) - rank)
        return np.delete(quantiles, np.minimum(taken, count) + rank)


def choose_histogram(
    problem: SimulationProblem, image: Array | None, models: tuple[Model, ...], cells: int
) -> Histogram | None:
    """Return the histogram to reproduce, or None to keep that of the starting grids."""
    settings, samples, means = problem.spec.settings, problem.samples, problem.method.means
    if samples.categories is not None:
        return _choose_shares(problem, image)
    shown = [samples.values if len(samples) else None, image]
    if settings.histogram is not None:
        shown = [_parse_histogram(settings.histogram)]
    values = next((values for values in shown if values is not None), None)
    if means and (values is not None or settings.start is not None):
        raise OptionError("Annealing keeps the histogram, and with it the mean. Leave out mean=.")
    if settings.start is not None and settings.histogram is None:
        return None
    if values is samples.values and (transform := _declustering(problem.record)):
        return Histogram.of_scores(samples.values, transform)
    if values is not None:
        return Histogram.of(values)
    if not models or models[0].total_sill == np.inf:
        raise OptionError(
            "Without data or a model with a sill, give the values as xg.Annealing(histogram=...)."
        )
    return Histogram.gaussian((*means, 0.0)[0], models[0].total_sill, max(cells, 1))  # type: ignore[arg-type]


def declustered_histogram(problem: SimulationProblem, samples: Samples) -> Histogram:
    """Return the histogram of samples with weights, unless the options give another."""
    settings, weights = problem.spec.settings, samples.weights / samples.weights.sum()
    if problem.method.means or settings.histogram is not None:
        other = "mean=" if problem.method.means else "xg.Annealing(histogram=)"
        raise OptionError(f"{other} gives the histogram, and so do weights=: give one.")
    if categories := len(problem.categories):
        _refuse_continuous_settings(settings)
        shares = np.bincount(samples.values.astype(int), weights, categories).astype(float)
        return Histogram(np.arange(categories, dtype=np.float64), shares)
    values, which = np.unique(samples.values, return_inverse=True)
    return Histogram(values, np.bincount(which, weights).astype(float))


def _declustering(record: TransformRecord | None) -> Anamorphosis | None:
    """Return the transform of normal scores, unless it gave all of its samples one weight.

    With n equal weights, every point lies at the probability (k + 1/2) / n of some rank k.
    """
    if record is None or not isinstance(transform := record.transform, Anamorphosis):
        return None
    probabilities = scipy.special.ndtr(transform.scores)
    ranks = probabilities / max(2 * probabilities[0], 1e-100) - 0.5
    equal = np.allclose(ranks, ranks.round(), rtol=0, atol=0.01)
    if record.listed:  # no rank is left out
        equal &= bool((np.diff(ranks)[np.diff(transform.values) > 0] < 1.5).all())
    return None if equal else transform


def _parse_histogram(given: Any) -> Array:
    values = np.ravel(given)
    if values.dtype.kind not in "iuf" or np.isinf(values).any() or np.isnan(values).all():
        raise OptionError("histogram must be an array of finite values, such as the samples'.")
    return values.astype(np.float64)


def _refuse_continuous_settings(settings: Annealing) -> None:
    if settings.histogram is not None or settings.classes != type(settings).classes:
        raise OptionError("histogram and classes are for continuous values. Give shares as mean=.")


def _choose_shares(problem: SimulationProblem, image: Array | None) -> Histogram | None:
    settings, samples, means = problem.spec.settings, problem.samples, problem.method.means
    categories = len(problem.categories)
    _refuse_continuous_settings(settings)
    if settings.start is not None and not means:
        return None
    if image is not None and not means and not len(samples):
        return Histogram.of_categories(image, categories)
    shares = constant_shares(samples, means, "annealing")
    return Histogram(np.arange(categories, dtype=np.float64), shares)
