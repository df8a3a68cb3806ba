"""Deconvolution: the model of points under which means over areas are likeliest.

Means say little of the variation within their areas. The shape of the structure at the origin
stands for it, and a nugget is fitted only if there are point samples too.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.areas import AreaRecords, RecordPairs, Regularized, pack_with_nugget
from xgeostat.covariance.likelihood import gaussian_likelihood
from xgeostat.errors import ModelError
from xgeostat.fitting.composite_likelihood import DevianceGradient, Groups, TrialModel
from xgeostat.fitting.likeliest import candidate_shapes, fit_groups
from xgeostat.fitting.options import AUTO
from xgeostat.fitting.population import Population
from xgeostat.kernels.search.tree import AXES
from xgeostat.models import Bounded, Matern, Model, Nugget
from xgeostat.models.model import FAMILIES
from xgeostat.models.packing import pack

_STEP = 1e-5
#: The most groups around point samples, and the share of a group that may be points.
_POINT_GROUPS, _POINT_SHARE = 12, 1 / 3


@dataclass(frozen=True, kw_only=True)
class AreaGroups(Groups):
    """Groups of areas, and of any points, whose covariances are those of points averaged."""

    records: AreaRecords
    pairs: RecordPairs
    oriented: bool

    @property
    def has_nugget(self) -> bool:
        """Whether the samples can show a nugget."""
        return bool(self.records.points.size)

    @functools.cached_property
    def _shared_nugget(self) -> Array:
        unit = pack_with_nugget(Nugget(1), 1e-9 * self.length)
        return 1 - Regularized(self.records, unit).between(self.pairs, remember=False)

    def _semivariances(self, shape: Bounded, metric: Array) -> Array:
        """Return those of a structure of unit sill, under a metric in these groups' units."""
        scaling = np.eye(AXES)
        scaling[: len(metric), : len(metric)] = np.linalg.cholesky(metric).T / self.length
        packed = pack(shape)
        parameters = np.r_[scaling[np.triu_indices(AXES)], packed.parameters[-2:]]
        regularized = Regularized(self.records, packed._replace(parameters=parameters))
        return regularized.between(self.pairs, remember=False)

    def _covariance(self, trial: TrialModel) -> tuple[Array, Array, Array]:
        semivariances = self._semivariances(trial.shape, trial.metric)
        shared = (not self.drift.size) - semivariances
        covariance = trial.sill * shared + trial.nugget * self._shared_nugget
        np.einsum("gii->gi", covariance)[...] += self.errors
        return covariance, shared, semivariances

    def gradient(self, trial: TrialModel) -> DevianceGradient:
        """Return the deviance with its derivatives by the nugget, the sill and the metric."""
        covariance, shared, semivariances = self._covariance(trial)
        factor = self._factor(covariance)
        change = self._sensitivity(factor)

        def slope(direction: Array) -> float:
            moved = self._semivariances(trial.shape, trial.metric + _STEP * direction)
            return -trial.sill * float(np.vdot(change, moved - semivariances)) / _STEP

        root, size = np.linalg.cholesky(trial.metric), len(trial.metric)
        slopes = np.eye(size) * (0 if self.oriented else slope(trial.metric) / size)
        for i, j in zip(*np.triu_indices(size if self.oriented else 0), strict=True):
            outer = np.outer(root[:, i], root[:, j])
            slopes[i, j] = slopes[j, i] = slope((outer + outer.T) / 2)
        inverse = np.linalg.inv(root)
        return DevianceGradient(
            deviance=gaussian_likelihood(factor, self.values.ravel()).deviance,
            nugget=float(np.vdot(change, self._shared_nugget)),
            sill=float(np.vdot(change, shared)),
            metric=inverse.T @ slopes @ inverse,
        )


def deconvolve(
    areas: Sequence[Population],
    points: Sequence[Population],
    records: AreaRecords,
    family: str,
    oriented: bool,
) -> tuple[Model, str | None]:
    """Return the likeliest model of points, and the text of any warning.

    Each step has a population of `areas` and, if any has points, one of `points`. The `records`
    are all of those in that order.
    """
    everything = Population.pooled([*areas, *points])
    members = Population.pooled(areas).usual_members(coarse_groups=1)
    if points:
        members = np.vstack([members, *_around_points(everything, len(areas), members.shape[1])])
    oriented = oriented and family == AUTO
    usual = vars(everything.groups_of(members))
    groups = AreaGroups(**usual, records=records, pairs=records.pairs(members), oriented=oriented)
    return fit_groups(groups, _shapes(family), oriented)


def _shapes(family: str) -> list[Bounded]:
    shapes = [Matern(scale=1, nu=0.25), *candidate_shapes(rough=False)]
    if family in (AUTO, Matern.family):
        half = [Matern(scale=1, nu=0.5)]
        return shapes if family == AUTO else [shapes[0], *half, *shapes[3:]]
    kind = FAMILIES.get(family)
    if kind is None or not issubclass(kind, Bounded):
        raise ModelError(
            f"From means over areas one structure with a sill can be fitted, and not {family!r}. "
            "Name such a family, or give the model of points itself."
        )
    return [kind(scale=1)]


def _around_points(population: Population, steps: int, size: int) -> list[Indices]:
    """Return groups of some size, each with a few near points and the areas nearest to those."""
    both = zip(population.steps[:steps], population.steps[steps:], strict=True)
    pairs = [(areas, points) for areas, points in both if points.stop > points.start]
    groups, each = [], max(int(_POINT_SHARE * size), 1)
    for areas, points in pairs[:: -(-len(pairs) // _POINT_GROUPS) or 1]:
        rows = np.arange(points.start, points.stop)
        runs = np.array_split(rows, -(-len(rows) // each))
        tree = scipy.spatial.KDTree(population.coordinates[areas])
        for run in runs[:: -(-len(runs) * len(pairs) // _POINT_GROUPS)] if tree.n >= size else ():
            nearest = tree.query(population.coordinates[run], [*range(1, size + 1)])[1].T.ravel()
            firsts = np.sort(np.unique(nearest, return_index=True)[1])[: size - len(run)]
            groups.append(np.r_[areas.start + nearest[firsts], run])
    return groups
