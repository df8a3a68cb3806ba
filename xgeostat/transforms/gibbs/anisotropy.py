"""The anisotropy of the scores, by their likelihood averaged over draws: Monte Carlo EM.

Bins would miss an anisotropy along transects. One draw would give an anisotropy of its own, since
its tied and censored scores are largely chance.
"""

import contextlib
import math
from dataclasses import dataclass, field, fields, replace

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.cholesky import BlockFactor
from xgeostat.covariance.duplicates import find_duplicates
from xgeostat.data.samples import Samples, facing_north
from xgeostat.errors import DataError
from xgeostat.fitting.composite_likelihood import Groups, TrialModel
from xgeostat.fitting.likeliest import StructureFit, search_structures
from xgeostat.fitting.population import Population
from xgeostat.kernels.blas import single_threaded
from xgeostat.models import Exponential, Model
from xgeostat.models.model import is_oriented

#: Fewer locations than this cannot show an anisotropy.
_LEAST_LOCATIONS = 20


@dataclass(frozen=True)
class DrawGroups(Groups):
    """Groups whose values are the mean of some draws, and whose deviance is the draws' mean one."""

    #: Each draw less the mean, on a last axis.
    deviations: Array = field(kw_only=True)

    def _factor(self, covariance: Array) -> BlockFactor:
        """Factor the covariances, and count what the draws' scatter adds to the mean's deviance."""
        factor, count = super()._factor(covariance), self.deviations.shape[-1]
        factor.log_determinant += float(np.sum(factor.whiten(self.deviations) ** 2)) / count
        return factor

    def _sensitivity(self, factor: BlockFactor) -> Array:
        weighted = self._precision(factor) @ self.deviations
        return np.asarray(
            super()._sensitivity(factor) - weighted @ weighted.mT / weighted.shape[-1]
        )

    def kurtosis(self, trial: TrialModel) -> float:
        """Return the kurtosis of the standardized leave-one-out errors of all the draws."""
        precision, errors = self._leave_one_out(trial)
        squares = (errors[..., None] + precision @ self.deviations) ** 2
        squares /= np.einsum("gii->gi", precision)[..., None]
        return float(np.mean(squares**2) / np.mean(squares) ** 2)


def groups_of_draws(coordinates: Array, draws: Array) -> DrawGroups:
    """Group distinct locations, a row each in curve order, with draws of an unknown mean."""
    count = len(coordinates)
    first = Population(coordinates, draws[0], np.zeros(count), np.ones((count, 1)))
    members = first.usual_members()
    groups = first.groups_of(members)
    values = draws.T[members] - draws.T[members].mean(axis=1, keepdims=True)
    amplitude, mean = math.sqrt(np.mean(values**2)), values.mean(axis=-1)
    shared = {each.name: getattr(groups, each.name) for each in fields(groups)}
    shared |= {"values": mean / amplitude, "amplitude": amplitude}
    shared["variance"] = float(draws.var(axis=1).mean()) / amplitude**2
    return DrawGroups(**shared, deviations=(values - mean[..., None]) / amplitude)


class AnisotropySearch:
    """Fits a nugget and an exponential structure to one set of draws after another.

    A spherical likelihood has many maxima, among which the sampler's noise would choose.
    """

    _last: StructureFit

    def __init__(self, samples: Samples) -> None:
        self._duplicates, self._coordinates = find_duplicates(samples), np.empty((0, 2))
        if samples.dimensions > 1:
            with contextlib.suppress(DataError):  # too wide for north to be one direction
                turned = facing_north(samples).coordinates
                self._coordinates = turned[: samples.dimensions, self._duplicates.starts].T

    def __call__(self, draws: Array) -> Model | None:
        """Return a model if some draws, a row each, show a significant anisotropy."""
        values = self._by_location(draws)
        if len(self._coordinates) < _LEAST_LOCATIONS or not np.ptp(values[0]):
            return None
        groups = groups_of_draws(self._coordinates, values)
        with single_threaded():
            self._last = search_structures(groups, [Exponential(scale=1)], oriented=True)
        return model if is_oriented(model := self._last.model()) else None

    def resume(self, draws: Array) -> Model:
        """Move the last model to suit new draws, without testing its anisotropy again."""
        groups = groups_of_draws(self._coordinates, self._by_location(draws))
        with single_threaded():
            self._last = replace(self._last, groups=groups).fitted(self._last.parameters)
        return self._last.model()

    def _by_location(self, draws: Array) -> Array:
        return np.array([self._duplicates.average(draw) for draw in draws])


def change_of_shape(before: Model, after: Model) -> float:
    """Return the logarithm of the most that one anisotropy stretches a lag against another."""
    first, second = (model.structures[-1]._anisotropy for model in (before, after))
    axes = len(first.lengths)
    relative = (second.scaling() @ np.linalg.inv(first.scaling()))[:axes, :axes]
    return math.log(np.linalg.cond(relative))
