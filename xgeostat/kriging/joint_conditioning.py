"""The conditioning of several variables at once, each by its cokriging from all of them.

That takes a system per variable, each with the neighbours of all. But where the variables are
sampled together, and are mixtures of independent factors, kriging each factor alone gives the same.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.neighborhood import scaling
from xgeostat.data.samples import ERRORS, GROUPS, Samples
from xgeostat.errors import DataError
from xgeostat.kernels.blas import single_threaded
from xgeostat.kriging.conditioning import Conditioner, ConditioningData
from xgeostat.kriging.method import Method
from xgeostat.kriging.plan import Plan, checked_plan
from xgeostat.kriging.predictor import ChunkPredictor, Layout
from xgeostat.models import Coregionalization, Model
from xgeostat.models.coregionalization import independent_factors
from xgeostat.models.packing import shape_of
from xgeostat.tiling.graph import Arrays, Chunk, ChunkFunction

Item = TypeVar("Item")


@dataclass(frozen=True, kw_only=True)
class JointData(ConditioningData):
    """The samples of one variable after another. `coordinates` has each location only once."""

    #: For each sample, the number of its variable and its place among the `coordinates`.
    variables: Indices
    places: Indices

    @classmethod
    def joining(cls, each: Sequence[ConditioningData]) -> "JointData":
        """Join the conditioning data of some variables."""
        coordinates, values, errors, covariates = (
            np.hstack([getattr(data, name) for data in each])
            for name in ("coordinates", "values", "errors", "covariates")
        )
        firsts = _first_coincident(each, np.arange(len(errors)), coordinates)
        distinct, places = np.unique(firsts, return_inverse=True)
        return cls(
            coordinates.take(distinct, axis=1),
            values,
            errors,
            covariates,
            functools.partial(_first_coincident, each, places),
            variables=np.arange(len(each)).repeat([len(data.errors) for data in each]),
            places=places,
        )

    @property
    def locations(self) -> Array:
        """One point for each sample, of shape (3, count)."""
        return self.coordinates[:, self.places]

    def measure(self, field: Callable[[slice], Array]) -> Array:
        """Return the samples' values in rows of a field, each of which holds all the variables."""
        return field(slice(None))[:, self.variables, self.places]

    def snapped(self, coordinates: Array) -> Array:
        """Move the points that lie on a sample, but for rounding, onto it."""
        found = self.coincident(np.nan_to_num(coordinates))
        return np.where(found < 0, coordinates, self.coordinates[:, found])


def _first_coincident(
    each: Sequence[ConditioningData], labels: Indices, coordinates: Array
) -> NDArray[np.int32]:
    """Return the label of the first sample of any variable that each point lies on, or -1."""
    found, start = np.full(coordinates.shape[1], -1, np.int32), 0
    for data in each:
        samples = data.coincident(np.ascontiguousarray(coordinates))
        new = (found < 0) & (samples >= 0)
        found[new] = labels[start + samples[new]]
        start += len(data.errors)
    return found


def plan_joint(samples: Samples, plan: Plan, layout: Layout) -> Callable[[], "JointConditioner"]:
    """Given the cokriging of the first variable, return what prepares the conditioning of all."""
    variables, method = [replace(samples, secondary=()), *samples.secondary], plan.method
    if lacking := [each.name for each in variables if not len(each)]:
        raise DataError(f"{lacking[0]!r} has no samples to be conditioned on. Leave it out here.")
    means = np.array([*method.means, *method.secondary_means] or [0.0] * len(variables))
    if plan.added_nugget or not (factors := _factors(variables, method)):
        plans = [plan, *(_led_by(number, variables, method) for number in range(1, len(means)))]
        return functools.partial(JointConditioner, plans, layout, [*map(_primary, plans)], means)
    mixing, models = factors
    values = np.linalg.solve(mixing, [each.values for each in variables] - means[:, None])
    alone = replace(method, means=(0.0,) if method.means else (), secondary_means=())
    first = replace(variables[0], name=" and ".join(each.name for each in variables))
    plans = [
        checked_plan(replace(first, values=row), replace(alone, models=(model,)))
        for row, model in zip(values, models, strict=True)
    ]
    data = [ConditioningData.of(plans[0].among(variable)) for variable in variables]
    return functools.partial(FactorConditioner, plans, layout, data, means, mixing)


def _factors(variables: list[Samples], method: Method) -> tuple[Array, list[Model]] | None:
    """Return the `independent_factors`, if kriging those is the same as cokriging the variables."""
    (first, *others), (model,) = variables, method.given_models
    assert isinstance(model, Coregionalization)
    together = not first.columns.keys() & {ERRORS, GROUPS} and all(
        np.array_equal(first.coordinates, other.coordinates)
        and all(np.array_equal(first.columns[key], other.columns[key]) for key in method.covariates)
        for other in others
    )
    if method.orientations or not (together and (factors := independent_factors(model))):
        return None
    shapes = itertools.product(method.searches, factors[1])
    metrics = ((scaling(search, shape_of(model)), scaling(search, each)) for search, each in shapes)
    return factors if all(itertools.starmap(np.array_equal, metrics)) else None


def _led_by(number: int, variables: list[Samples], method: Method) -> Plan:
    """Plan the cokriging in which one of the secondary variables comes first."""
    (first, *others), (model,) = _to_front(number, variables), method.given_models
    assert isinstance(model, Coregionalization)
    means: list[Any] = _to_front(number, [*method.means, *method.secondary_means])
    models = (model._among(_to_front(number, model.variables)),)
    method = replace(method, models=models, means=(*means[:1],), secondary_means=(*means[1:],))
    return checked_plan(replace(first, secondary=tuple(others)), method)


def _to_front(number: int, items: Sequence[Item]) -> list[Item]:
    return [*items[number : number + 1], *items[:number], *items[number + 1 :]]


def _primary(plan: Plan) -> ConditioningData:
    """Return the conditioning data of a cokriging's first variable."""
    data, count = ConditioningData.of(plan), plan.parts[0].system.counts[0]
    arrays = data.coordinates, data.values, data.errors, data.covariates
    coordinates, values, errors, covariates = (array[..., :count] for array in arrays)
    return ConditioningData(coordinates, values, errors, covariates, data.coincident)


class JointConditioner:
    """A `Conditioner` of several variables, given the cokriging, the data and the mean of each."""

    drift = adapted = None

    def __init__(
        self, plans: Sequence[Plan], layout: Layout, data: Sequence[ConditioningData], means: Array
    ) -> None:
        self.conditioners = [Conditioner(ChunkPredictor.of(plan, layout, {})) for plan in plans]
        self.data, self.means = JointData.joining(data), means
        #: Where the samples of each variable start in the data.
        self.starts = np.searchsorted(self.data.variables, range(len(data)))
        #: The covariance of the nugget that regularises the model.
        self.added_nugget = np.diag([plan.added_nugget for plan in plans])

    def krige(self, residuals: Array) -> ChunkFunction:
        """Return the kriging of rows of residuals. Each row of its estimate has every variable."""
        given = np.split(residuals, self.starts[1:], axis=1)
        centred = np.split(residuals - self.means[self.data.variables], self.starts[1:], axis=1)
        krigings = [
            conditioner.krige(np.hstack([given[number], *_to_front(number, centred)[1:]]))
            for number, conditioner in enumerate(self.conditioners)
        ]
        return _SideBySide(krigings, self.starts)


@dataclass(frozen=True)
class _SideBySide:
    """Some krigings as one, which numbers the samples of each from its start."""

    krigings: Sequence[ChunkFunction]
    starts: Indices

    def predict(self, chunk: Chunk) -> Arrays:
        found = [kriging.predict(chunk) for kriging in self.krigings]
        samples = np.array([each["coincident"] for each in found])
        return {
            "estimate": np.stack([each["estimate"] for each in found], axis=1),
            "coincident": np.where(samples < 0, -1, (samples.T + self.starts).T),
        }


class FactorConditioner(JointConditioner):
    """The same from the kriging of each independent factor, and the matrix that mixes those."""

    def __init__(
        self,
        plans: Sequence[Plan],
        layout: Layout,
        data: Sequence[ConditioningData],
        means: Array,
        mixing: Array,
    ) -> None:
        super().__init__(plans, layout, data, means)
        self.mixing, self.added_nugget = mixing, mixing @ self.added_nugget @ mixing.T

    def krige(self, residuals: Array) -> ChunkFunction:
        """Return the kriging of rows of residuals. Each row of its estimate has every variable."""
        given = residuals.reshape(len(residuals), len(self.means), -1)
        factors = scipy.linalg.inv(self.mixing) @ (given - self.means[:, None])
        krigings = [each.krige(factors[:, number]) for number, each in enumerate(self.conditioners)]
        return _Remixed(_SideBySide(krigings, self.starts), self, given, factors)


@dataclass(frozen=True)
class _Remixed:
    """Turns the kriged factors back into the variables."""

    kriging: ChunkFunction
    conditioner: FactorConditioner
    #: By row, variable or factor, and location.
    residuals: Array
    factors: Array

    def predict(self, chunk: Chunk) -> Arrays:
        found, mixing = self.kriging.predict(chunk), self.conditioner.mixing
        kriged = found["estimate"].reshape(*self.factors.shape[:2], -1)
        with single_threaded():
            estimates = mixing @ kriged + self.conditioner.means[:, None]
        # On a sample, mixing only the excess over its value leaves that without rounding.
        hits = np.flatnonzero(found["coincident"][0] >= 0)
        samples = found["coincident"][0].ravel()[hits]
        excess = mixing @ (kriged[..., hits] - self.factors[..., samples])
        estimates[..., hits] = self.residuals[..., samples] + excess
        return found | {"estimate": estimates.reshape(found["estimate"].shape)}
