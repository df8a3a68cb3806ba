"""Kriging a series: steps whose samples differ in their values alone are the rows of one system."""

import functools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags
from xgeostat.covariance.duplicates import complete_samples
from xgeostat.data.covariates import Covariate
from xgeostat.data.results import Layers, Output, blank
from xgeostat.data.samples import CENSORED, ERRORS, Reducible, Samples, starts_location
from xgeostat.data.series import Series, without_gaps
from xgeostat.errors import DataError, warn, warned_once
from xgeostat.kernels.kriging.layout import Status
from xgeostat.kriging.censoring import has_intervals, has_mean, plan_intervals
from xgeostat.kriging.method import Method
from xgeostat.kriging.outputs.values import Coding, Summary, Values
from xgeostat.kriging.plan import Plan, make_plan
from xgeostat.kriging.predictor import ChunkPredictor, Layout
from xgeostat.kriging.problem import plan_kriging
from xgeostat.kriging.spec import DIAGNOSTIC_EXTRAS
from xgeostat.tiling.graph import Arrays, Chunk, ChunkFunction, Spans
from xgeostat.tiling.series import each_step
from xgeostat.variography.scaling import scale_of

#: The most rows of one kriging.
_MOST_ROWS = 256
#: A batch keeps about so much of the factors of global neighbourhoods.
_HELD_BYTES = 2**27
#: The key, among the samples' columns, of their values at each step.
STEPS = "steps"


@dataclass(frozen=True)
class Group:
    """Steps whose samples differ in their values alone."""

    #: The positions of the steps in the batch.
    numbers: list[int]
    #: The samples of each step, in curve order, with error variances in the units of the model.
    steps: list[Samples]
    #: The factor of each step's variogram.
    scales: Array

    def split(self, size: int) -> list["Group"]:
        """Return groups of at most so many steps."""
        cuts = (slice(first, first + size) for first in range(0, len(self.steps), size))
        return [Group(self.numbers[cut], self.steps[cut], self.scales[cut]) for cut in cuts]


def usable_samples(samples: Samples, method: Method) -> Samples | None:
    """Return a step's complete samples in curve order, or None if it cannot be kriged."""
    if not len(without_gaps(samples)):
        return None
    samples = complete_samples(samples, {})
    if method.learned and not starts_location(samples.coordinates)[1:].any():
        return None
    if has_intervals(samples, method):
        return samples if has_mean(samples, method) else None
    unknown = CENSORED in samples.columns and np.isnan(method.coding.encode(samples)).all(1).any()
    return None if unknown else samples


def check_series(series: Series, method: Method) -> None:
    """Plan the fullest step if it is at hand, for the errors and warnings that tasks would meet."""
    if series.in_memory and (usable := usable_samples(_fullest(series), method)) is not None:
        plan_kriging(usable, method)


def _fullest(series: Series) -> Samples:
    """Return the step with the most complete samples, and warn of any that the target misses."""
    best, most, lacking = series.frame, 0, 0
    for _, samples in each_step(series):
        count = len(without_gaps(samples))
        lacking += len(samples) - count
        best, most = (samples, count) if count > most else (best, most)
    name = series.frame.name
    if not most:
        keys = [repr(getattr(key, "name", key)) for key in series.columns if key is not None]
        raise DataError(f"None of the samples of {name!r} has a value of {' and '.join(keys)}.")
    covariates = (key for key in series.columns if isinstance(key, Covariate))
    from_target = [repr(key.name) for key in covariates if series.columns[key].along_frame]
    if lacking and from_target:
        warn(
            f"{lacking} samples of {name!r} were left out for lack of a covariate. "
            f"{' and '.join(from_target)} is read from the target, which must cover them."
        )
    return best


@dataclass(frozen=True)
class StepKriging:
    """Sorts the steps of a series into groups, and plans the kriging of each group."""

    method: Method
    scaling: str | None
    #: Whether the targets' covariates or valid cells differ between steps.
    varying: bool
    #: The warnings that the call has given, which tasks do not repeat.
    warned: frozenset[str]

    def groups(self, steps: Iterable[Samples]) -> list[Group]:
        """Sort steps into the groups that can share a system, and leave out the empty ones."""
        method, found = self.method, dict[Hashable, list[tuple[int, Samples, float]]]()
        # Censoring, high grades, a drift, weights, soft data and a regression need a system each.
        linear = method.extras & {"drift", "coefficients", "weights"}
        apart = self.varying or bool(method.learned or method.soft or linear)
        apart |= any(search.high_grade is not None for search in method.searches)
        for number, given in enumerate(steps):
            if (samples := usable_samples(given, method)) is None:
                continue
            scale = scale_of(samples.values, self.scaling)
            samples = with_errors_times(samples, 1 / scale) if scale > 0 else samples
            key = number if apart or CENSORED in samples.columns else _sampling_key(samples)
            found.setdefault(key, []).append((number, samples, scale))
        members = (zip(*group, strict=True) for group in found.values())
        groups = (Group([*numbers], [*each], np.array(scales)) for numbers, each, scales in members)
        most = -(-_MOST_ROWS // len(method.models))
        return [part for group in groups for part in group.split(most)]

    def prepare(
        self, steps: Iterable[Samples], make: Callable[[Group, Plan], ChunkFunction]
    ) -> list[tuple[Group, ChunkFunction]]:
        """Make a function for each group of some steps: now or, if memory is short, per chunk."""
        found, held = [], 0.0
        with warned_once(self.warned):
            for group, plan in self._plans(self.groups(steps)):
                maker = functools.partial(make, group, plan)
                found.append((group, maker() if held < _HELD_BYTES else _Deferred(maker)))
                held += sum(part.factor_bytes for part in plan.parts)
        return found

    def _plans(self, groups: Sequence[Group]) -> Iterator[tuple[Group, Plan]]:
        for group in groups:
            stacked = stack(group.steps, self.method)
            plan = (
                plan_intervals(*stacked, make_plan)
                if has_intervals(*stacked)
                else make_plan(*stacked)
            )
            # The nugget that a smooth model needs depends on the values, so steps cannot share it.
            if len(group.steps) > 1 and plan.added_nugget:
                yield from self._plans(group.split(1))
            else:
                yield group, plan


def with_errors_times(samples: Samples, factor: float) -> Samples:
    """Multiply the error variances of some samples, if they have any."""
    if ERRORS not in samples.columns:
        return samples
    return replace(samples, columns={**samples.columns, ERRORS: samples.errors * factor})


def _sampling_key(samples: Samples) -> Hashable:
    """Return a key for all that is known of some samples but their values."""
    arrays = samples.coordinates, *samples.columns.values()
    keys = (tuple(array) if array.dtype == object else array.tobytes() for array in arrays)
    return *keys, *map(_sampling_key, samples.secondary)


def stack(steps: Sequence[Samples], method: Method) -> tuple[Samples, Method]:
    """Return the samples and the method that krige all of some steps at once."""
    if len(steps) == 1:
        return steps[0], method

    models, means = tuple(model for model in method.models for _ in steps), method.means
    if len(means) > 1 or None in means:
        means = tuple(mean for mean in means for _ in steps)
    coding = Stacked(method.coding)
    return _stacked(steps), replace(method, coding=coding, models=models, means=means)


def _stacked(steps: Sequence[Samples]) -> Samples:
    values = np.column_stack([samples.values for samples in steps])
    secondary = tuple(map(_stacked, zip(*(samples.secondary for samples in steps), strict=True)))
    return replace(steps[0], columns={**steps[0].columns, STEPS: values}, secondary=secondary)


@dataclass(frozen=True)
class Stacked:
    """A coding of several steps: its first row at every step, then its second row, and so on."""

    coding: Coding

    @property
    def layers(self) -> Layers | None:
        """The labels of the rows of one step."""
        return self.coding.layers

    def encode(self, samples: Samples) -> Array:
        """Return the rows of all the steps."""
        rows = np.stack([self.coding.encode(step) for step in _unstacked(samples)], axis=1)
        return rows.reshape(len(rows) * rows.shape[1], len(samples))

    def outputs(self, samples: Samples, dtype: str) -> dict[str, Output]:
        """Describe the results of one step."""
        return self.coding.outputs(samples, dtype)

    def summary(self, samples: Samples, whole: Reducible) -> Summary:
        """Return the summary of all the steps, which learns from each step alone."""
        if isinstance(self.coding, Values):
            return self.coding.summarize
        summaries = [self.coding.summary(step, step) for step in _unstacked(samples)]
        return functools.partial(_summarize_steps, summaries)


def _unstacked(samples: Samples) -> list[Samples]:
    return [replace(samples, values=row) for row in samples.columns[STEPS].T]


def _summarize_steps(
    summaries: Sequence[Summary], estimates: Array, variances: Array, coordinates: Array
) -> Arrays:
    count, targets = len(summaries), estimates.shape[1]
    found = [
        summarize(estimates[step::count], variances[step::count], coordinates)
        for step, summarize in enumerate(summaries)
    ]
    return {
        name: np.stack([arrays[name] for arrays in found], axis=-2).reshape(-1, targets)
        for name in found[0]
    }


@dataclass(frozen=True)
class SeriesKriging:
    """Kriges batches of steps."""

    steps: StepKriging
    layout: Layout
    outputs: Mapping[str, Output]

    def for_batch(self, spans: Spans, inputs: NDArray[Any]) -> "StepBatch":
        """Plan some steps, given their samples."""
        found = self.steps.prepare(inputs.flat, self._predictor)
        parts = [(group.numbers, predictor) for group, predictor in found]
        return StepBatch(inputs.shape, parts, self.outputs)

    def _predictor(self, group: Group, plan: Plan) -> ChunkFunction:
        """Return the predictor of a group, with a row per step in the outputs that need one."""
        method, outputs, count = self.steps.method, dict(self.outputs), len(group.steps)
        shared = {"status", "neighbor_count", "search_pass", *DIAGNOSTIC_EXTRAS}
        if isinstance(method.coding, Values) and not method.classes:
            shared.add("variance")
        for name in outputs.keys() - shared if count > 1 else ():
            rows = Layers("row", range(count * math.prod(outputs[name].leading)), {})
            outputs[name] = outputs[name]._replace(layers=rows)
        return _Scaled(ChunkPredictor.of(plan, self.layout, outputs), group.scales)


@dataclass(frozen=True)
class _Deferred:
    """Factors anew for each chunk, which costs little beside kriging a chunk from all samples."""

    make: Callable[[], ChunkFunction]

    def predict(self, chunk: Chunk) -> Arrays:
        return self.make().predict(chunk)


@dataclass(frozen=True)
class _Scaled:
    """Multiplies the variance of each step by the factor of its variogram."""

    predictor: ChunkFunction
    scales: Array

    def predict(self, chunk: Chunk) -> Arrays:
        arrays = self.predictor.predict(chunk)
        if (self.scales != 1).any():
            for name in arrays.keys() & {"variance", "lagrange_multiplier"}:
                arrays[name] = np.multiply.outer(self.scales, arrays[name])
        return arrays


@dataclass(frozen=True)
class StepBatch:
    """Some steps, from which any chunk can be computed."""

    shape: tuple[int, ...]
    #: The flat positions of some steps, and what gives their results as rows. Others are empty.
    parts: Sequence[tuple[list[int], ChunkFunction]]
    outputs: Mapping[str, Output]

    def predict(self, chunk: Chunk) -> Arrays:
        """Return arrays with the dims of the steps before those of the targets."""
        count, wanted = math.prod(self.shape), chunk.wanted
        # The results of a sole group need no copy, which saves the memory of shared variances.
        sole = [len(numbers) for numbers, _ in self.parts] == [count]
        arrays = {} if sole else {name: self._allocate(name, wanted) for name in self.outputs}
        for numbers, predictor in self.parts:
            for name, found in predictor.predict(self._at_step(chunk, numbers[0])).items():
                leading = self.outputs[name].leading
                rows = found.reshape(*leading, -1 if wanted.size else 1, wanted.size)
                if sole:
                    shape = (*leading, count, wanted.size)
                    arrays[name] = rows if rows.shape == shape else np.broadcast_to(rows, shape)
                else:
                    arrays[name][..., numbers, :] = rows
        return {
            name: arrays[name].reshape(*output.leading, *self.shape, *wanted.shape)
            for name, output in self.outputs.items()
        }

    def _at_step(self, chunk: Chunk, step: int) -> Chunk:
        """Return a chunk with the covariates and the valid cells of one step."""

        def pick(array: NDArray[Any]) -> NDArray[Any]:
            leading = array.shape[: array.ndim - chunk.wanted.ndim]
            index = np.unravel_index(step, self.shape)[len(self.shape) - len(leading) :]
            return np.asarray(array[*(at % size for at, size in zip(index, leading, strict=True))])

        covariates = {key: pick(array) for key, array in chunk.covariates.items()}
        known = None if chunk.known is None else pick(chunk.known)
        return replace(chunk, covariates=covariates, known=known)

    def _allocate(self, name: str, wanted: Flags) -> NDArray[Any]:
        """Return the array of an output, which is blank if any step is empty."""
        output, count = self.outputs[name], math.prod(self.shape)
        array = np.empty((*output.leading, count, wanted.size), output.dtype)
        if sum(len(numbers) for numbers, _ in self.parts) < count:
            array[...] = blank(name)
            if name == "status":
                array[..., wanted.ravel()] = Status.TOO_FEW_NEIGHBORS
        return array
