"""Steps that have the same samples but for their values, as the variables of one kriging."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xgeostat.arrays import Array
from xgeostat.data.results import Layers, Output
from xgeostat.data.samples import Samples
from xgeostat.kriging.outputs.values import Coding, Summary, Values
from xgeostat.kriging.spec import Method
from xgeostat.tiling.graph import Arrays

#: The key, among the samples' columns, of their values at each step.
STEPS = "steps"


@dataclass(frozen=True)
class Stacked:
    """Another coding at several steps. Of each of its rows, those of all the steps are together."""

    coding: Coding

    @property
    def layers(self) -> Layers | None:
        """Those of one step."""
        return self.coding.layers

    def encode(self, samples: Samples) -> Array:
        """Return the rows of all the steps."""
        rows = np.stack([self.coding.encode(own) for own in _each(samples)], axis=1)
        return rows.reshape(-1, len(samples))

    def outputs(self, samples: Samples, dtype: str) -> dict[str, Output]:
        """Describe the results of one step."""
        return self.coding.outputs(samples, dtype)

    def summary(self, samples: Samples) -> Summary:
        """Learn from each step alone."""
        if isinstance(self.coding, Values):
            return _PlainRows(self.coding.nonnegative)
        return _Summaries([self.coding.summary(own) for own in _each(samples)])


def _each(samples: Samples) -> list[Samples]:
    return [replace(samples, values=row) for row in samples.columns[STEPS].T]


@dataclass(frozen=True)
class _PlainRows:
    nonnegative: bool

    def summarize(self, estimates: Array, variances: Array) -> Arrays:
        if self.nonnegative:
            np.maximum(estimates, 0, out=estimates)
        return {"estimate": estimates, "variance": variances}


@dataclass(frozen=True)
class _Summaries:
    summaries: Sequence[Summary]

    def summarize(self, estimates: Array, variances: Array) -> Arrays:
        count, targets = len(self.summaries), estimates.shape[1]
        found = [
            summary.summarize(estimates[step::count], variances[step::count])
            for step, summary in enumerate(self.summaries)
        ]
        return {
            name: np.stack([own[name] for own in found], axis=-2).reshape(-1, targets)
            for name in found[0]
        }


def stack(steps: Sequence[Samples], method: Method) -> tuple[Samples, Method]:
    """Return the samples and the method that krige all of some steps at once."""
    if len(steps) == 1:
        return steps[0], method

    def repeated(items: tuple) -> tuple:
        return tuple(item for item in items for _ in steps)

    values = np.column_stack([samples.values for samples in steps])
    own_means = len(method.means) > 1 or None in method.means
    samples = replace(steps[0], columns={**steps[0].columns, STEPS: values})
    return samples, replace(
        method,
        coding=Stacked(method.coding),
        models=repeated(method.models),
        means=repeated(method.means) if own_means else method.means,
    )


def stacked_outputs(outputs: Mapping[str, Output], steps: int, method: Method) -> dict[str, Output]:
    """Give a row per step to the results that differ between steps."""
    shared = {"status", "neighbor_count"}
    shared |= {"variance"} if isinstance(method.coding, Values) and not method.classes else set()
    return {
        name: output
        if name in shared or steps == 1
        else output._replace(layers=Layers("row", range(steps * int(np.prod(output.leading))), {}))
        for name, output in outputs.items()
    }
