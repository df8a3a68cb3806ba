"""The signal of several variables: for each structure, independent factors that they share."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kriging.conditioning import ConditioningData
from xgeostat.models import Coregionalization, Model, Nugget
from xgeostat.models.coregionalization import loadings
from xgeostat.simulation.gaussian import Signal, SignalSource, SourceFactory
from xgeostat.simulation.random_streams import Streams
from xgeostat.tiling.graph import Chunk


def source_of(model: Model, plan: Callable[[Model], SourceFactory]) -> SourceFactory:
    """Plan the signal of a model of one variable or several, given how to `plan` that of one."""
    if not isinstance(model, Coregionalization):
        return plan(model)
    # The nugget has no signal. It stands in for one if there is no other structure.
    parts = [part for part in model.sills if not isinstance(part, Nugget)] or [Nugget()]
    parts.sort(key=Model.to_json)  # so that the order of the structures changes no field
    sills = [model.sills[part] for part in parts]
    return functools.partial(FactorSource, [*map(plan, parts)], [*map(loadings, sills)])


class FactorSource:
    """A source for each structure of a coregionalization, with the loadings of its factors."""

    def __init__(
        self, factories: list[SourceFactory], loadings: list[Array], data: ConditioningData | None
    ) -> None:
        self.loadings = np.hstack(loadings)
        #: That of each factor. Those of one structure share a path or a factored matrix.
        self.sources: list[SignalSource] = []
        for factory, columns in zip(factories, loadings, strict=True):
            self.sources += [factory(data)] * columns.shape[1]

    def realize(self, streams: Streams) -> "MixedSignal":
        """Return a realization of all the variables for each random stream."""
        factors = [
            source.realize(replace(streams, variable=f"{streams.variable}, factor {number}"))
            for number, source in enumerate(self.sources)
        ]
        return MixedSignal(factors, self.loadings)


@dataclass(frozen=True)
class MixedSignal:
    """Realizations of several variables. Each is a row, which holds one variable after another."""

    factors: list[Signal]
    #: A row per variable, and a column per factor.
    loadings: Array

    def at_data(self, data: ConditioningData, some: slice) -> Array:
        """Return the realizations at some of the coordinates of the conditioning data."""
        return self._mix(lambda factor: factor.at_data(data, some))

    def at_targets(self, chunk: Chunk) -> Array:
        """Return the realizations in a chunk's shape."""
        return self._mix(lambda factor: factor.at_targets(chunk))

    def _mix(self, read: Callable[[Signal], Array]) -> Array:
        """Add up the factors one at a time, for there may be many more of them than variables."""
        fields = map(read, self.factors)
        mixed = np.einsum("v,r...->rv...", self.loadings[:, 0], next(fields))
        for column, field in zip(self.loadings.T[1:], fields, strict=True):
            for variable in np.flatnonzero(column):
                mixed[:, variable] += column[variable] * field
        return mixed
