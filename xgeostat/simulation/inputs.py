"""From labelled data and the arguments of `simulate` to a `SimulationProblem`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.data.images import extract_labels
from xgeostat.data.samples import (
    Samples,
    candidates,
    choose_variable,
    in_curve_order,
    no_samples,
    samples_in,
    starts_location,
)
from xgeostat.data.scores import record_of
from xgeostat.data.space import Space, choose_space, thinned
from xgeostat.data.targets import Targets, choose_targets
from xgeostat.drift.prior import GaussianPrior
from xgeostat.errors import DataError, as_seed
from xgeostat.kriging.problem import SampleInputs, extract_inputs, make_problem
from xgeostat.kriging.spec import KrigingSpec, is_list, listed
from xgeostat.labels.axes import Axes, find_axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import holds_classes, holds_numbers
from xgeostat.models import Model
from xgeostat.simulation.categories import known, refuse_measurement, with_categories
from xgeostat.simulation.random_streams import Streams
from xgeostat.simulation.spec import SimulationProblem, SimulationSpec

#: What a result is called if no variable names it.
_UNNAMED = "field"


def extract_simulation(data: Labelled, spec: SimulationSpec) -> SimulationProblem:
    """Read the samples if they are needed, and relate the target to them."""
    axes, seed = find_axes(data, "data"), as_seed(spec.seed)
    variable = _choose_variable(data, axes, spec)
    conditional = variable is not None if spec.conditional is None else bool(spec.conditional)
    if not conditional:
        spec.check_unconditional()
    target = data if spec.target is None and not conditional else spec.target
    targets = choose_targets(data, target, axes, "simulate")
    said_categorical, spec = spec.categorical, _with_indicator(spec, variable)
    if variable is not None and conditional:
        inputs = _extract_conditional(data, variable, axes, spec)
    else:
        inputs = _extract_unconditional(variable, axes, targets, spec)
    if spec.categorical and not said_categorical:
        refuse_measurement(inputs.samples)
    honoured = variable if conditional else None
    problem = make_problem(
        data, honoured, spec, _with_classes(inputs, spec), targets, spec.is_gaussian
    )
    if problem.series:
        problem = replace(problem, samples=_distinct_locations(problem.samples))
    streams = Streams(seed, problem.samples.name)
    return SimulationProblem(**vars(problem), conditional=conditional, streams=streams)


def _extract_conditional(
    data: Labelled, variable: xr.DataArray, axes: Axes, spec: SimulationSpec
) -> SampleInputs:
    if spec.is_gaussian:
        _refuse_text(variable)
    elif spec.categorical and variable.chunks:  # their shares are needed at the call
        variable = variable.compute()
    return extract_inputs(data, variable, axes, spec, is_divisible(spec, bool(spec.redraw)))


def is_divisible(spec: SimulationSpec, redraw: bool) -> bool:
    """Tell whether each chunk can be conditioned on only the samples around it."""
    mixed = spec.process and len(spec.process.components) > 1  # with neighbours of their own
    return spec.method == "turning_bands" and not (redraw or mixed)


def _extract_unconditional(
    variable: xr.DataArray | None, axes: Axes, targets: Targets, spec: SimulationSpec
) -> SampleInputs:
    """Read the samples only if they must show what the arguments leave open."""
    modelled = all(isinstance(model, Model) for model in listed(spec.model))
    shares = spec.categorical and isinstance(spec.mean, Mapping)
    if variable is not None and not (modelled and (spec.is_gaussian or shares)):
        samples = samples_in(variable, axes, 1, spec.oriented, spec.categorical)
    else:
        labels = xr.DataArray(name=_UNNAMED) if variable is None else variable
        samples = no_samples(labels, axes, _choose_space(targets, axes, spec))
    return SampleInputs(samples, None if spec.categorical else record_of(samples))


def _distinct_locations(frame: Samples) -> Samples:
    ordered = in_curve_order(frame)
    return ordered.take(np.flatnonzero(starts_location(ordered.coordinates)))


def _choose_variable(data: Labelled, axes: Axes, spec: SimulationSpec) -> xr.DataArray | None:
    """Return None for data that only gives locations, or holds only what options name."""
    classes = not spec.is_gaussian
    if spec.var is not None or isinstance(data, xr.DataArray):
        return choose_variable(data, spec.var, axes, classes)
    named = [spec.mask, *listed(spec.mean)]
    if spec.process:
        named += [covariate.name for covariate in spec.process.drift.covariates]
    elif isinstance(spec.mean, GaussianPrior):  # an unconditional field can have that drift
        named += listed(spec.drift)
    data = data.drop_vars([n for n in named if isinstance(n, str) and n in data.data_vars])
    found = len(candidates(data, axes, categorical=True))
    if spec.conditional or found == 1 or (found and spec.conditional is None):
        return choose_variable(data, None, axes, classes)
    return None


def _refuse_text(variable: xr.DataArray) -> None:
    if variable.dtype.kind in "OSU" and not holds_numbers(variable.variable):
        raise DataError(
            f"{variable.name!r} holds text. For categories use method='truncated_gaussian' or "
            "'sequential_indicator'."
        )


def _with_indicator(spec: SimulationSpec, variable: xr.DataArray | None) -> SimulationSpec:
    """Take the values for categories where the method or the data implies that."""
    if spec.indicator is not None or spec.is_gaussian:
        return spec
    if spec.method == "annealing" and not isinstance(spec.mean, Mapping):
        shown = [variable, spec.settings.training_image, spec.settings.start]
        if not any(holds_classes(array.variable) for array in shown if array is not None):
            return spec
    return replace(spec, indicator="categories")


def _with_classes(inputs: SampleInputs, spec: SimulationSpec) -> SampleInputs:
    """Add the categories that the arguments bring, if there are to be any."""
    samples, _, series, _ = inputs
    if spec.categorical:
        samples = with_categories(samples, _named_categories(spec, samples))
        series = series and series.with_categories(np.asarray(samples.categories))
    elif spec.indicator is not None and not len(samples):
        raise DataError("Thresholds need samples, which show the values within each class.")
    return inputs._replace(samples=samples, series=series)


def _named_categories(spec: SimulationSpec, samples: Samples) -> list[Any]:
    """List the categories that the arguments bring, which the samples need not show."""
    named: list[Any] = list(spec.mean) if isinstance(spec.mean, Mapping) else []
    if spec.method == "annealing":
        for image in spec.settings.training_image, spec.settings.start:
            if image is not None:
                first = image.isel(realization=0, missing_dims="ignore")
                labels = extract_labels(first, [*named, *known(samples)])
                named += pd.Series(labels.ravel()).dropna().unique().tolist()
    if not named and not len(samples) and is_list(spec.mean):
        return list(range(len(listed(spec.mean))))
    return named


def _choose_space(targets: Targets, axes: Axes, spec: KrigingSpec) -> Space:
    """Let the target stand in for the samples."""
    if not axes.in_degrees:
        return Space()
    cells = targets.coordinates if targets.is_points else thinned(targets.coordinates)
    cells = targets.projection.apply(cells) if targets.projection else cells
    coordinates = np.reshape(np.broadcast_arrays(*cells), (len(cells), -1))
    coordinates = coordinates[:, ~np.isnan(coordinates).any(axis=0)]
    return choose_space(
        axes,
        list(coordinates if coordinates.size else np.zeros((len(cells), 1))),
        spec.oriented,
    )
