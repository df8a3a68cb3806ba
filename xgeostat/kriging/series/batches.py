"""From the samples of some steps to their results on a chunk of targets."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags
from xgeostat.data.results import Output
from xgeostat.data.space import Coordinates
from xgeostat.errors import warned_once
from xgeostat.kernels.kriging.layout import Status
from xgeostat.kriging.chunks import ChunkPredictor, Layout
from xgeostat.kriging.gaps import KNOWN, GapFiller
from xgeostat.kriging.outputs.values import blank
from xgeostat.kriging.plan import Plan
from xgeostat.kriging.series.groups import Group, find_groups, plan_groups
from xgeostat.kriging.series.stacking import stacked_outputs
from xgeostat.kriging.spec import Method
from xgeostat.tiling.graph import Arrays, ChunkFunction, Fields

#: A batch keeps about so much of the factors of global neighbourhoods.
_HELD_BYTES = 2**27


@dataclass(frozen=True)
class SeriesKriging:
    """What all the steps share."""

    method: Method
    layout: Layout
    scaling: str | None
    #: The keys of the targets' fields that differ between steps.
    varying: frozenset[Any]
    #: The causes that the call has warned of.
    warned: frozenset[str]

    def __call__(self, spans: tuple[range, ...], steps: NDArray[Any]) -> "StepBatch":
        """Plan some steps."""
        parts = [(group.numbers, own) for group, own in self.prepare(steps, self._predictor)]
        return StepBatch(steps.shape, parts, self.layout.outputs)

    def prepare(
        self, steps: NDArray[Any], make: Callable[[Group, Plan], ChunkFunction]
    ) -> list[tuple[Group, ChunkFunction]]:
        """Make a predictor for each group of some steps, now or, if memory is short, per chunk."""
        found, held = [], 0.0
        with warned_once(self.warned):
            groups = find_groups(steps.flat, self.method, self.scaling, bool(self.varying))
            for group, plan in plan_groups(groups, self.method):
                own = functools.partial(make, group, plan)
                found.append((group, own() if held < _HELD_BYTES else _Deferred(own)))
                held += sum(part.factor_bytes for part in plan.parts)
        return found

    def _predictor(self, group: Group, plan: Plan) -> ChunkFunction:
        outputs = stacked_outputs(self.layout.outputs, len(group.steps), self.method)
        own = ChunkPredictor(plan.prepare(), replace(self.layout, outputs=outputs))
        return _Scaled(GapFiller(own) if KNOWN in self.varying else own, group.scales)


@dataclass(frozen=True)
class _Deferred:
    """Factors anew for each chunk, which costs little beside kriging that from all samples."""

    make: Callable[[], ChunkFunction]

    def predict(self, coordinates: Coordinates, fields: Fields, wanted: Flags) -> Arrays:
        return self.make().predict(coordinates, fields, wanted)


@dataclass(frozen=True)
class _Scaled:
    """Multiplies the variance of each step by the factor of its variogram."""

    predictor: ChunkFunction
    scales: Array

    def predict(self, coordinates: Coordinates, fields: Fields, wanted: Flags) -> Arrays:
        arrays = self.predictor.predict(coordinates, fields, wanted)
        if (self.scales != 1).any():
            arrays["variance"] = np.multiply.outer(self.scales, arrays["variance"])
        return arrays


@dataclass(frozen=True)
class StepBatch:
    """Some steps, from which any chunk can be computed."""

    shape: tuple[int, ...]
    #: The flat positions of some of them, and what gives their results as rows. Others are empty.
    parts: Sequence[tuple[list[int], ChunkFunction]]
    outputs: Mapping[str, Output]

    def predict(self, coordinates: Coordinates, fields: Fields, wanted: Flags) -> Arrays:
        """Return arrays with the dims of the steps before those of the targets."""
        count, arrays = int(np.prod(self.shape)), dict[str, NDArray[Any]]()
        for numbers, predictor in self.parts:
            own = {key: self._of_step(field, numbers[0], wanted) for key, field in fields.items()}
            for name, found in predictor.predict(coordinates, own, wanted).items():
                leading = self.outputs[name].leading
                rows = found.reshape(*leading, -1 if wanted.size else 1, wanted.size)
                if len(numbers) == count:  # which saves a copy, and the memory of shared variances
                    shape = (*rows.shape[:-2], count, wanted.size)
                    arrays[name] = rows if rows.shape == shape else np.broadcast_to(rows, shape)
                    continue
                if name not in arrays:
                    arrays[name] = self._empty(name, wanted, filled=self._has_gaps)
                arrays[name][..., numbers, :] = rows
        return {
            name: (arrays[name] if self.parts else self._empty(name, wanted, filled=True)).reshape(
                *output.leading, *self.shape, *wanted.shape
            )
            for name, output in self.outputs.items()
        }

    @property
    def _has_gaps(self) -> bool:
        return bool(sum(len(numbers) for numbers, _ in self.parts) < np.prod(self.shape))

    def _of_step(self, field: NDArray[Any], step: int, wanted: Flags) -> NDArray[Any]:
        leading = field.shape[: field.ndim - wanted.ndim]
        place = np.unravel_index(step, self.shape)[len(self.shape) - len(leading) :]
        return np.asarray(field[*(at % length for at, length in zip(place, leading, strict=True))])

    def _empty(self, name: str, wanted: Flags, filled: bool) -> NDArray[Any]:
        output = self.outputs[name]
        array = np.empty((*output.leading, int(np.prod(self.shape)), wanted.size), output.dtype)
        if filled:
            array[...] = blank(name)
        if filled and name == "status":
            array[..., wanted.ravel()] = Status.TOO_FEW_NEIGHBORS
        return array
