"""One way to model the samples, and how it predicts the held-out ones in the data's units."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.fitting.adaptation import Adaptation, LocalErrors
from xgeostat.fitting.holdouts import Errors, GapHoldouts, significance
from xgeostat.fitting.population import Population
from xgeostat.margins import Transform
from xgeostat.margins.distribution import exceedance
from xgeostat.margins.scoring import LEVELS, score_quantiles
from xgeostat.models import Model

#: The shrinkages of the local variance that are tried, from none of it to the most local.
_VARIANCE_SHRINKAGES = (math.inf, 64.0, 16.0, 8.0, 4.0, 2.0, 1.0)
#: The share of the score that a local variance must gain.
_WORTH_A_LOCAL_VARIANCE = 0.003
#: Beside the CRPS, so much count the RMSE and, for amounts with zeros, the Brier score of a zero.
_RMSE_WEIGHT, _BRIER_WEIGHT = 0.5, 0.25
#: Errors look smaller in the samples that a model was fitted to, as if it had so many parameters.
_PARAMETERS = 4

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(16)


class Losses(NamedTuple):
    """Proper scores of each held-out sample, and whether its 90 % interval covers it."""

    crps: Array
    squared_errors: Array
    #: The Brier score of being 0, if enough samples are.
    brier: Array | None
    covered: Array

    @property
    def total(self) -> float:
        """The scores as one logarithm, so that a difference is the share that is gained."""
        means = self.crps.mean(), self.squared_errors.mean() ** 0.5
        brier = 1 if self.brier is None else self.brier.mean()
        logarithms = np.log(np.maximum([*means, brier], 1e-300))
        return float(logarithms @ [1, _RMSE_WEIGHT, _BRIER_WEIGHT])

    def beats(self, other: "Losses", share: float, standard_errors: float) -> bool:
        """Tell whether these gain over others both some share and some standard errors."""
        gains = (other.crps - self.crps) / (other.crps.mean() or 1)
        if self.brier is not None and other.brier is not None:
            gains += _BRIER_WEIGHT * (other.brier - self.brier) / (other.brier.mean() or 1)
        return other.total - self.total > share and significance(gains) > standard_errors


@dataclass(frozen=True)
class Bench:
    """The samples in the data's units, and those of them on which candidates are scored."""

    holdouts: GapHoldouts
    local: LocalErrors
    #: Whether so many values are 0 that this needs a probability of its own.
    has_zeros: bool

    @property
    def population(self) -> Population:
        """All the samples, with the design matrix of every covariate that is offered."""
        return self.holdouts.scored.population

    @property
    def observed(self) -> Array:
        """The values of the scored samples."""
        return self.population.values[self.holdouts.scored.held]

    def of(self, population: Population) -> tuple[GapHoldouts, LocalErrors]:
        """Return the holdouts of scores, or with another drift."""
        local = replace(self.local, holdouts=replace(self.local.holdouts, population=population))
        return self.holdouts.of(population), local


@dataclass(frozen=True)
class Candidate:
    """A transform and a model of its scores, with the holdouts of those."""

    bench: Bench
    transform: Transform | None
    holdouts: GapHoldouts
    local: LocalErrors
    model: Model

    @functools.cached_property
    def kriged(self) -> Errors:
        """The errors of the scored samples under the model as it is."""
        return self.holdouts.scored.krige(self.model)

    @functools.cached_property
    def _kinds(self) -> list[Indices]:
        """The scored samples or, on tracks, the near and the far half: a target is like neither."""
        order = np.argsort(self.holdouts.scored.distances, kind="stable")
        return np.array_split(order, 2 if self.holdouts.on_tracks else 1)

    def predict(self, adaptation: Adaptation, sizes: Array, errors: Array) -> "Prediction":
        """Score an adaptation, with its scale calibrated. There are `errors` for each model."""
        variances = self.kriged.variances
        shift, factors = replace(adaptation, scale=1).apply(sizes, -errors, variances)
        z_scores = shift / np.sqrt(variances * factors)
        scale = max(_calibration(z_scores[rows]) for rows in self._kinds)
        losses = self._losses(-shift, scale * factors * variances)
        return Prediction(replace(adaptation, scale=scale), sizes, losses)

    @functools.cached_property
    def predictions(self) -> list["Prediction"]:
        """Those with each of the local variances, the first with none."""
        held, gap = self.holdouts.scored.held, self.holdouts.gap
        sizes = self.local.left_out(held, [self.model], _VARIANCE_SHRINKAGES)
        return [
            self.predict(
                Adaptation(gap, variance_shrinkage=each), size[None], self.kriged.errors[None]
            )
            for each, size in zip(_VARIANCE_SHRINKAGES, sizes, strict=True)
        ]

    @property
    def best(self) -> "Prediction":
        """The best of the `predictions`."""
        even, *local = self.predictions
        best = min(local, key=lambda each: each.losses.total)
        return best if best.losses.beats(even.losses, _WORTH_A_LOCAL_VARIANCE, 1) else even

    def _losses(self, errors: Array, variances: Array) -> Losses:
        observed, spreads = self.bench.observed, np.sqrt(variances)
        means = (self.transform._forward(observed) if self.transform else observed) - errors
        quantiles = self._values(means + spreads * scipy.special.ndtri(LEVELS)[:, None])
        mean = np.average(self._values(means + spreads * _NODES[:, None]), 0, _NODE_WEIGHTS)
        scores, brier = score_quantiles(quantiles, observed), None
        if self.bench.has_zeros and self.transform:
            brier = (exceedance(self.transform._level(0), means, variances) - (observed > 0)) ** 2
        return Losses(scores.crps, (mean - observed) ** 2, brier, scores.coverage)

    def _values(self, scores: Array) -> Array:
        return self.transform._inverse(scores) if self.transform else scores


class Prediction(NamedTuple):
    """An adaptation, the local sizes that it rests on, and its scores."""

    adaptation: Adaptation
    sizes: Array
    losses: Losses


def _calibration(z_scores: Array) -> float:
    """Return the factor on the variances.

    With heavy tails, the mean square makes 90 % intervals too wide and the mean size too narrow.
    """
    square, size = np.mean(z_scores**2), np.mean(np.abs(z_scores)) ** 2 * math.pi / 2
    count = len(z_scores)
    return math.sqrt(square * size) * (count + _PARAMETERS) / max(count - _PARAMETERS, 1) or 1.0
