"""Variograms that need a model, which is itself fitted to them.

The best drift (Bárdossy, section 5.1) and the best pair weights (Emery and Ortiz) both do.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xgeostat.data.samples import Samples, facing_north
from xgeostat.data.variograms import Bins
from xgeostat.fitting.options import AUTO, FitOptions
from xgeostat.models import Matern, Model
from xgeostat.models.model import is_oriented
from xgeostat.variography.empirical.estimators import Estimator
from xgeostat.variography.empirical.lags import Lags
from xgeostat.variography.empirical.pair_weights import Bin, weigh_pairs
from xgeostat.variography.empirical.pairs import PairSource
from xgeostat.variography.empirical.variable import Variable
from xgeostat.variography.least_squares.bins import fit_bins
from xgeostat.variography.least_squares.weights import Curve

_MOST_ROUNDS = 20
#: The iteration has converged once the model changes by less than this share at every bin.
_TOLERANCE = 1e-3

#: From this round on the family is held, since two could take turns for ever.
_ROUNDS_OF_CHOICE = 6


class IteratedVariogram(NamedTuple):
    """An empirical variogram, and the model that it was estimated under."""

    bins: Bins
    model: Model
    warning: str | None
    rounds: int


@dataclass(frozen=True)
class Estimation:
    """The empirical variogram of one variable, as it depends on a model."""

    source: PairSource
    lags: Lags
    estimator: Estimator
    variable: Variable
    drift_samples: Samples | None = None
    #: The pairs of each class, if they are to be weighted.
    pairs: dict[int, Bin] | None = None

    def under(self, model: Model) -> Bins:
        """Estimate the variogram with the drift and the pair weights that suit a model."""
        variable = self.variable
        if self.drift_samples is not None:
            variable = variable.corrected(_suited(self.drift_samples, model), model)
        bins = self.estimator(self.source, self.lags, variable)
        if self.pairs is None:
            return bins
        samples = self.source.labels
        return weigh_pairs(self.pairs, bins, model, _suited(samples, model), variable(samples))

    def iterate(self, options: FitOptions, error: float = 0.0) -> IteratedVariogram:
        """Estimate the variogram and fit the model in turn, until the model converges.

        The variance of a measurement `error` raises the whole variogram, but is not modelled.
        """

        def fit(bins: Bins) -> tuple[Model, str | None]:
            return fit_bins(replace(bins, semivariance=bins.semivariance - error), options)

        bins = self.estimator(self.source, self.lags, self.variable)
        model, warning = fit(bins)
        if self.drift_samples is None and self.pairs is None:
            return IteratedVariogram(bins, model, warning, 0)
        curve = Curve(bins.take(bins.distance > 0), np.empty(0))
        for rounds in range(1, _MOST_ROUNDS + 1):
            options = holding_family(options, model) if rounds == _ROUNDS_OF_CHOICE else options
            before, bins = curve.expected(model), self.under(model)
            model, warning = fit(bins)
            change = np.max(abs(curve.expected(model) - before) / np.where(before > 0, before, 1))
            if change <= _TOLERANCE:
                return IteratedVariogram(bins, model, warning, rounds)
        warning = warning or (
            f"The variogram and its model had not settled after {_MOST_ROUNDS} rounds: the last "
            f"changed the model by {change:.1%}. Name another family, or give a model to hold."
        )
        return IteratedVariogram(bins, model, warning, rounds)


def holding_family(options: FitOptions, model: Model) -> FitOptions:
    """Return fit options in which an automatic choice is replaced by the family of `model`."""
    if options.families != (AUTO,):
        return options
    part = model.structures[-1]
    fixed = {"nu": part.nu} if isinstance(part, Matern) else {}
    return replace(options, families=(part.family,), fixed=fixed, anisotropy=is_oriented(model))


def _suited(samples: Samples, model: Model) -> Samples:
    return facing_north(samples) if is_oriented(model) else samples
