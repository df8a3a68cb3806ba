"""Kriging under a fit that adapts to the ground: a row per variant, blended by local errors."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.data.samples import Reducible, Samples
from xgeostat.fitting.adaptation import Adaptation, LocalErrors, local_sizes
from xgeostat.fitting.population import Population
from xgeostat.fitting.smoothing import Smoother
from xgeostat.kriging.outputs.mixture import Mixture
from xgeostat.kriging.outputs.values import Summary
from xgeostat.tiling.graph import Arrays

#: What a simulation takes: the kriged score, and the factor on its simulated errors.
SCORE, SPREAD = "score", "spread"
#: The factors on the variance within a block for which its distribution is worked out.
_FACTORS = np.r_[0, 2.0 ** np.arange(-6, 11)]

#: Returns the local sizes of the z-scores at points of shape (count, axes).
_Sizes = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Adapted(Mixture):
    """Codes the samples as their scores, once for the model and once for each of its variants."""

    #: To "leave out" is to krige the samples themselves, which must not learn from their values.
    purpose: Literal["krige", "leave out", "simulate"] = "krige"

    @property
    def adaptation(self) -> Adaptation:
        """The settings of the fit."""
        assert self.process.adaptation is not None
        return self.process.adaptation

    def encode(self, samples: Samples) -> Array:
        """Return the same scores for each model."""
        return super().encode(samples).repeat(len(self.process.models), axis=0)

    def summary(self, samples: Samples, whole: Reducible) -> Summary:
        """Learn the local errors of the samples, or of their pilot."""
        sizes, axes = self._learn(samples), samples.cartesian_dimensions
        finish: Callable[[Array, Array, Array, Array], Arrays] = _for_simulation
        if self.purpose != "simulate":
            withins = self.within * (_FACTORS if self.within else np.zeros(1))
            mixers = [replace(self, within=each).mixer for each in withins]
            finish = functools.partial(_in_data_units, mixers)
        return functools.partial(_summarize, self.adaptation, sizes, axes, finish)

    def _learn(self, samples: Samples) -> _Sizes:
        models, shrinkages = self.process.models, self.adaptation.shrinkages
        drift = np.nan_to_num(self.process.terms.at(samples.coordinates, samples.columns)).T
        population = Population.of(replace(samples, values=super().encode(samples)[0]), drift)
        if len(population) < drift.shape[1] + 2:
            smoother = Smoother.of(np.empty((0, 0)), np.empty((len(models), 0)), 1.0)
            return functools.partial(local_sizes, smoother, shrinkages=shrinkages)
        errors = LocalErrors.of(population, self.adaptation.gap)
        if self.purpose == "leave out":
            sizes = errors.left_out(np.arange(len(population)), models, shrinkages)
            return functools.partial(
                _at_samples, scipy.spatial.KDTree(population.coordinates), sizes
            )
        return functools.partial(local_sizes, errors.smoother(models), shrinkages=shrinkages)


def _at_samples(tree: "scipy.spatial.KDTree", sizes: Array, coordinates: Array) -> Array:
    return np.asarray(sizes[..., tree.query(coordinates)[1]])


def _summarize(
    adaptation: Adaptation,
    sizes: _Sizes,
    axes: int,
    finish: Callable[[Array, Array, Array, Array], Arrays],
    estimates: Array,
    variances: Array,
    coordinates: Array,
) -> Arrays:
    estimate, factor = adaptation.apply(sizes(coordinates[:axes].T), estimates, variances[0])
    return finish(estimate, variances[0] * factor, factor, coordinates)


def _for_simulation(estimate: Array, variance: Array, factor: Array, coordinates: Array) -> Arrays:
    return {SCORE: estimate, SPREAD: np.sqrt(factor)}


def _in_data_units(
    mixers: Sequence[Callable[[], Summary]],
    estimate: Array,
    variance: Array,
    factor: Array,
    coordinates: Array,
) -> Arrays:
    """Back-transform. Blocks are interpolated between the two nearest of the `_FACTORS`."""
    if len(mixers) == 1:
        return mixers[0]()(estimate[None], variance[None], coordinates)
    positions, found = np.interp(factor, _FACTORS, np.arange(len(_FACTORS))), Arrays()
    for number, mixer in enumerate(mixers):
        weights = 1 - np.abs(positions - number)
        if len(near := np.flatnonzero(weights > 0)):
            arrays = mixer()(estimate[None, near], variance[None, near], coordinates[:, near])
            for name, array in arrays.items():
                total = found.setdefault(name, np.zeros((*array.shape[:-1], len(factor))))
                total[..., near] += weights[near] * array
    return found
