"""From the arguments of `simulate` to a `SimulationProblem`."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xgeostat.covariance.neighborhood import DEFAULT_NEIGHBORS
from xgeostat.data.blocks import parse_blocks
from xgeostat.data.masks import parse_mask
from xgeostat.data.samples import (
    Samples,
    candidates,
    choose_variable,
    in_curve_order,
    no_samples,
    starts_location,
)
from xgeostat.data.scores import record_of
from xgeostat.data.series import VALUES, Series, Steps, at_same_step, check_target
from xgeostat.data.space import Space, choose_space, thinned
from xgeostat.data.targets import Locator, Targets, extract_targets
from xgeostat.drift.prior import GaussianPrior
from xgeostat.errors import DataError, OptionError
from xgeostat.fitting.process import Fitted
from xgeostat.kriging.chunks import Layout
from xgeostat.kriging.fitted import with_fitted_process
from xgeostat.kriging.gaps import valid_cells
from xgeostat.kriging.inputs import extract_values, needs_north, with_columns
from xgeostat.kriging.scan import Scan, scan_data
from xgeostat.kriging.series import reading as series_reading
from xgeostat.kriging.series.reading import steps_of
from xgeostat.kriging.spec import KrigingSpec, Method, is_list, listed, parse_method
from xgeostat.kriging.transformed import for_scores
from xgeostat.labels.axes import Axes, find_axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import TransformRecord
from xgeostat.labels.variables import holds_classes, holds_numbers, named_variables
from xgeostat.models import Model
from xgeostat.simulation.categories import named_categories, refuse_measurement, with_categories
from xgeostat.simulation.random_streams import Streams
from xgeostat.simulation.settings import GAUSSIAN
from xgeostat.simulation.spec import SimulationProblem, SimulationSpec, check_unconditional

#: What a result is called if no variable names it.
_UNNAMED = "field"


class _Inputs(NamedTuple):
    """What was read of the data, as a `SimulationProblem` describes it."""

    samples: Samples
    #: With any model that the samples brought along.
    request: KrigingSpec
    record: TransformRecord | None
    scan: Scan | None = None
    series: Series | None = None


def make_problem(
    data: Labelled, name: Hashable | None, options: SimulationSpec, seed: int, count: int
) -> SimulationProblem:
    """Read the samples if they are needed, and relate the target to them."""
    axes = find_axes(data, "data")
    variable = _choose_variable(data, name, axes, options)
    conditional = variable is not None if options.conditional is None else bool(options.conditional)
    targets = _choose_targets(data, axes, options, conditional)
    if variable is not None and conditional:
        reading = _extract_conditional(data, variable, targets, options)
    else:
        reading = _extract_unconditional(data, variable, axes, targets, options)
    reading = reading._replace(samples=_with_classes(reading.samples, reading.request, options))
    method = _choose_method(data, reading, targets, options)
    blocks, geometry = parse_blocks(options.block, options.discretization, targets, reading.samples)
    samples, request, record, scan, series = _add_columns(data, reading, method)
    known = None
    if variable is not None and conditional and options.method in GAUSSIAN:
        dims = series.steps.dims if series else ()
        known = valid_cells(data, variable.name, targets, request, method, blocks, dims)
    return SimulationProblem(
        options=options,
        data=data,
        samples=samples,
        scan=scan,
        known=known,
        conditional=conditional,
        record=record,
        method=method,
        targets=targets,
        mask=parse_mask(options.mask, targets),
        layout=Layout(Locator(targets.projection, samples.space), blocks, {}),
        geometry=geometry,
        streams=Streams(seed, samples.name),
        count=count,
        series=series,
    )


def _choose_targets(
    data: Labelled, axes: Axes, options: SimulationSpec, conditional: bool
) -> Targets:
    if not conditional:
        check_unconditional(options)
    elif options.target is None and not axes.is_raster:
        raise DataError("Say where to simulate, as in target=data.geo.grid(resolution=...).")
    target = data if options.target is None else at_same_step(options.target, data)
    return extract_targets(target, axes)


def _extract_conditional(
    data: Labelled, variable: xr.DataArray, targets: Targets, options: SimulationSpec
) -> _Inputs:
    """Open a series, survey data that is too large to hold, or else read the samples."""
    request = _make_request(options, variable)
    if options.method in GAUSSIAN:
        _refuse_text(variable)
    if steps := steps_of(data, variable.name, request):
        _check_for_series(request, options, targets, steps)
        series, labels, record = series_reading.open_series(data, variable.name, steps, request)
        return _Inputs(labels, request, record, series=series)
    mixed = request.process and len(request.process.components) > 1
    divisible = options.method == "turning_bands" and not (options.redraw or mixed)
    scan = scan_data(data, variable.name, request) if divisible else None
    pilot = scan.pilot if scan else None
    return _Inputs(*extract_values(data, variable.name, request, pilot), scan)


def _extract_unconditional(
    data: Labelled,
    variable: xr.DataArray | None,
    axes: Axes,
    targets: Targets,
    options: SimulationSpec,
) -> _Inputs:
    """Read the samples only if they must show what the arguments leave open."""
    request = _make_request(options, variable)
    if variable is not None and not _says_all(request, options):
        return _Inputs(*extract_values(data, variable.name, request))
    labels = xr.DataArray(name=_UNNAMED) if variable is None else variable
    samples = no_samples(labels, axes, _choose_space(targets, axes, request))
    return _Inputs(samples, request, None if request.categorical else record_of(samples))


def _choose_method(
    data: Labelled, reading: _Inputs, targets: Targets, options: SimulationSpec
) -> Method:
    samples, request = reading.samples, reading.request
    method = parse_method(request, samples, named_variables(targets.source) | named_variables(data))
    if options.method in GAUSSIAN:
        return for_scores(with_fitted_process(method, request, samples), samples, reading.record)
    if targets.polygons is not None:
        raise OptionError(f"method={options.method!r} simulates points and cells, not polygons.")
    return method


def _add_columns(data: Labelled, reading: _Inputs, method: Method) -> _Inputs:
    """Add what the data says of each sample. A survey's pilot has that already."""
    samples, request, _, scan, series = reading
    if series:
        series = series_reading.with_columns(data, _numbered_like(series, samples), request, method)
        samples = replace(_distinct_locations(series.frame), categories=samples.categories)
    elif len(samples) and not scan:
        samples = with_columns(data, samples, request, method)
    return reading._replace(samples=samples, series=series)


def _check_for_series(
    request: KrigingSpec, options: SimulationSpec, targets: Targets, steps: Steps
) -> None:
    check_target(targets, steps)
    if options.redraw:
        raise OptionError(
            "redraw= needs the scores of one step, as nscore gives them for it alone."
        )
    if request.process and len(request.process.components) > 1:
        raise OptionError("A series is simulated under one model. Pass the posterior's .model.")


def _numbered_like(series: Series, samples: Samples) -> Series:
    """Allow for the categories that the arguments have added."""
    if series.frame.categories is None or samples.categories is None:
        return series
    column = series.columns[VALUES]
    numbers = np.append(samples.categories.searchsorted(series.frame.categories), np.nan)
    codes = numbers[np.nan_to_num(column.array, nan=-1).astype(int)]
    return replace(series, columns={VALUES: column._replace(array=codes)})


def _distinct_locations(frame: Samples) -> Samples:
    ordered = in_curve_order(frame)
    return ordered.take(np.flatnonzero(starts_location(ordered.coordinates)))


def _choose_variable(
    data: Labelled, name: Hashable | None, axes: Axes, options: SimulationSpec
) -> xr.DataArray | None:
    """Return None for data that only gives places, or holds only what options name."""
    classes = options.method not in GAUSSIAN
    if name is not None or isinstance(data, xr.DataArray):
        return choose_variable(data, name, axes, classes)
    means = options.mean.values() if isinstance(options.mean, Mapping) else np.ravel(options.mean)
    named = options.mask, *means, *_covariates(options)
    data = data.drop_vars([n for n in named if isinstance(n, str) and n in data.data_vars])
    found = len(candidates(data, axes, categorical=True))
    if options.conditional or found == 1 or (found and options.conditional is None):
        return choose_variable(data, None, axes, classes)
    return None


def _covariates(options: SimulationSpec) -> list[Any]:
    """Name those of a drift that an unconditional field can have."""
    if isinstance(options.model, Fitted):
        return [field.name for field in options.model._as_process().drift.covariates]
    drift = options.drift if isinstance(options.mean, GaussianPrior) else ()
    return list(drift) if is_list(drift) else [drift]


def _refuse_text(variable: xr.DataArray) -> None:
    if variable.dtype.kind in "OSU" and not holds_numbers(variable.variable):
        raise DataError(
            f"{variable.name!r} holds text. For categories use method='truncated_gaussian' or "
            "'sequential_indicator'."
        )


def _make_request(options: SimulationSpec, variable: xr.DataArray | None) -> KrigingSpec:
    indicator, neighbors = options.indicator, options.neighbors
    if indicator is None and options.method == "annealing":
        shown = [variable, options.settings.training_image, options.settings.start]
        classes = any(holds_classes(array.variable) for array in shown if array is not None)
        indicator = "categories" if classes or isinstance(options.mean, Mapping) else None
    elif indicator is None and options.method not in GAUSSIAN:
        indicator = "categories"
    if neighbors is None:
        neighbors = "all" if options.method == "cholesky" else DEFAULT_NEIGHBORS
    return KrigingSpec(
        model=options.model,
        neighbors=neighbors,
        mean=options.mean,
        drift=options.drift,
        error_variance=options.error_variance,
        indicator=indicator,
        scaling=options.scaling,
    )


def _with_classes(samples: Samples, request: KrigingSpec, options: SimulationSpec) -> Samples:
    """Complete the categories, if there are to be any."""
    if request.categorical:
        if options.indicator is None:
            refuse_measurement(samples)
        return with_categories(samples, named_categories(options, samples))
    if request.indicator is not None and not len(samples):
        raise DataError("Thresholds need samples, which show the values within each class.")
    return samples


def _says_all(request: KrigingSpec, options: SimulationSpec) -> bool:
    """Tell whether an unconditional simulation can do without the samples."""
    modelled = all(isinstance(model, Model) for model in listed(request.model))
    shares = request.categorical and isinstance(request.mean, Mapping)
    return modelled and (options.method in GAUSSIAN or shares)


def _choose_space(targets: Targets, axes: Axes, request: KrigingSpec) -> Space:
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
        needs_north(request),
    )
