"""What a method hands back, and the labelled realizations that are made of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.data.masks import Mask
from xgeostat.data.results import Attributes, Layers, Output, label, value_attributes
from xgeostat.kriging.outputs.indicators import Categories
from xgeostat.kriging.outputs.mixture import described
from xgeostat.labels.transform_record import (
    METHOD_ATTRIBUTE,
    REALIZATION,
    REALIZATIONS,
    TransformRecord,
)
from xgeostat.simulation.spec import SimulationProblem
from xgeostat.tiling.ensembles import VALUES, Ensemble, map_realizations
from xgeostat.tiling.series import SeriesJob, map_series

_NOTES = {
    "misfit": {"long_name": "largest error of the variogram at a fitted lag", "units": "1"},
    "pattern_misfit": {"long_name": "share of patterns unlike the training image's", "units": "1"},
    "stop_reason": {"long_name": "reason for stopping"},
}


@dataclass(frozen=True)
class SimulationPlan:
    """A simulation that is ready to run."""

    #: The latter for the Gaussian fields of a series.
    ensemble: Ensemble | SeriesJob
    mask: Mask
    #: They record the models.
    attrs: Attributes
    #: As in a `TransformRecord`.
    within: float | None = 0.0
    #: A transform that does not come from the samples.
    record: TransformRecord | None = None


def describe_values(problem: SimulationProblem, dtype: str) -> Output:
    """Describe the one variable of the result."""
    samples, coding = problem.samples, problem.method.coding
    layers = Layers(REALIZATION, np.arange(problem.count), {"standard_name": REALIZATION})
    attrs = value_attributes(described(samples, problem.method.process), "simulation")
    if isinstance(coding, Categories):
        dtype, flags, _ = coding.outputs(samples, dtype)["most_likely"]
        attrs = flags | {"long_name": attrs["long_name"]}
    return Output(dtype, attrs, layers)


def run_plan(
    outline: SimulationPlan, problem: SimulationProblem, dtype: str, chunks: Any
) -> dict[str, Any]:
    """Return `VALUES` and any notes."""
    work, targets = outline.ensemble, problem.targets
    if isinstance(work, Ensemble):
        return map_realizations(work, problem.count, dtype, targets, outline.mask, chunks)
    return map_series(
        replace(work, outputs={VALUES: Output(dtype, {})}), targets, outline.mask, chunks
    )


def label_realizations(
    problem: SimulationProblem, outline: SimulationPlan, output: Output, arrays: dict[str, Any]
) -> xr.DataArray:
    """Put the fields on the target, and pass on the transform of the samples."""
    targets, method = problem.targets, problem.options.method
    attrs = {METHOD_ATTRIBUTE: method, "seed": problem.streams.seed} | outline.attrs
    steps = problem.series.steps if problem.series else None
    fields = label(targets, {VALUES: output}, arrays, attrs, steps)[VALUES]
    dims = (REALIZATION, *(steps.dims if steps else ()))
    notes = {key: (dims, arrays[key], _NOTES[key]) for key in _NOTES if key in arrays}
    fields = fields.assign_coords(notes).rename(problem.samples.name)
    if record := outline.record or problem.record:
        record = record.passed_on(REALIZATIONS, fields, targets.axes.names.values())
        fields.attrs |= replace(record, within=outline.within).attributes()
    return steps.unwrapped(fields) if steps else fields
