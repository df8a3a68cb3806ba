"""From labelled data and a spec to a kriging problem: samples, targets and a method."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import xarray as xr

from xgeostat.covariance.duplicates import complete_samples
from xgeostat.covariance.neighborhood import group_of
from xgeostat.data.blocks import Blocks, EqualBlocks, parse_blocks
from xgeostat.data.covariates import (
    Covariate,
    at_samples,
)
from xgeostat.data.masks import Mask, parse_mask
from xgeostat.data.results import (
    Attributes,
    Coordinates,
    Output,
    inherited_coordinates,
    label,
    provenance,
    with_cell_methods,
)
from xgeostat.data.samples import (
    CENSORED,
    Samples,
    choose_variable,
    in_curve_order,
    is_series,
    samples_in,
)
from xgeostat.data.scores import record_of
from xgeostat.data.secondary import parse_variable_names
from xgeostat.data.series import (
    Series,
    Steps,
    check_target,
    series_in,
    single_step,
    steps_in,
)
from xgeostat.data.space import warn_if_mirrored
from xgeostat.data.targets import (
    Locator,
    Targets,
    choose_axes,
    choose_targets,
    extract_targets,
)
from xgeostat.fitting.options import AUTO
from xgeostat.kriging.areas import areas_for, block_discretization, footprints_of, with_fine_rasters
from xgeostat.kriging.censoring import has_intervals, plan_intervals
from xgeostat.kriging.collocation import with_collocated
from xgeostat.kriging.columns import column_sources
from xgeostat.kriging.domains import masked_to_domain
from xgeostat.kriging.fitted import for_blocks, latent_samples, with_fitted_process
from xgeostat.kriging.gaps import with_gaps
from xgeostat.kriging.halo_kriging import scan_data
from xgeostat.kriging.local_anisotropy import read_orientations
from xgeostat.kriging.method import Method, parse_method
from xgeostat.kriging.outputs.declustered import check_weights, histogram_attributes
from xgeostat.kriging.outputs.indicators import Thresholds
from xgeostat.kriging.plan import Plan, checked_plan
from xgeostat.kriging.predictor import Layout
from xgeostat.kriging.rasters import (
    with_named_rasters,
    with_rasters_at_samples,
)
from xgeostat.kriging.spec import KrigingSpec, Spec, check_combination
from xgeostat.kriging.transformed import (
    for_scores,
    variance_within,
    with_inferred_model,
)
from xgeostat.labels.axes import Axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import ESTIMATES, TRANSFORM_ATTRIBUTE, VALUES, TransformRecord
from xgeostat.labels.variables import lazy_floats, named_variables, on_dims
from xgeostat.models import GeneralizedCovariance
from xgeostat.models.model import drift_order, has_sill
from xgeostat.tiling.lazy_samples import Scan
from xgeostat.tiling.workers import load
from xgeostat.variography.scaling import check_scaling

#: The outputs that are means over a block, and those that indicators give only for its points.
_MEANS, _OF_POINTS = ("estimate", "drift", "probability"), {"variance", "quantiles"}


class SampleInputs(NamedTuple):
    """The samples, the record of their transform, and any series or scan that they stand for."""

    samples: Samples
    record: TransformRecord | None
    series: Series | None = None
    scan: Scan | None = None


@dataclass(frozen=True, kw_only=True)
class KrigingProblem:
    """The samples, the targets and the kind of kriging, read and checked."""

    data: Labelled
    spec: KrigingSpec
    #: Of a series, its locations without values; of a scan, its pilot.
    samples: Samples
    record: TransformRecord | None
    series: Series | None
    scan: Scan | None
    method: Method
    targets: Targets
    mask: Mask
    blocks: Blocks | None
    #: Arrays over the targets, as in a `Chunk`.
    geometry: Mapping[Hashable, Any]
    #: The coordinates that results take from the data.
    inherited: Coordinates
    known: Any = None
    covariates: Mapping[Covariate, Any] = field(default_factory=dict)
    #: The covariates of the target or of rasters, under the samples. They may be Dask-backed.
    unread: Mapping[Covariate, Any] = field(default_factory=dict)

    @property
    def layout(self) -> Layout:
        """Where the targets and their blocks lie in the space of the samples."""
        return Layout(Locator(self.targets.projection, self.samples.space), self.blocks)

    @property
    def steps(self) -> Steps | None:
        """The steps, if the data is a series."""
        return self.series.steps if self.series else None


Problem = TypeVar("Problem", bound=KrigingProblem)


def split_variables(data: Labelled, var: Any) -> tuple[Hashable | None, tuple[str, ...]]:
    """Return the primary variable that ``var`` names, and any secondary ones."""
    names = parse_variable_names(data, var) if isinstance(var, list | tuple) else None
    return (names[0], tuple(names[1:])) if names else (var, ())


def extract_problem(data: Labelled, spec: KrigingSpec) -> KrigingProblem:
    """Read the samples and the targets of a kriging or of a cross-validation."""
    data, spec = prepare_data(data, spec)
    axes = axes_for(data, spec)
    variable = choose_variable(data, spec.var, axes, spec.categorical)
    divisible = not (spec.validating or spec.secondary_names)
    inputs = extract_inputs(data, variable, axes, spec, divisible)
    if spec.validating:
        targets = extract_targets(data, axes)
    else:
        targets = choose_targets(data, spec.target, axes, "krige")
    return make_problem(data, variable, spec, inputs, targets)


def prepare_data(data: Labelled, spec: Spec) -> tuple[Labelled, Spec]:
    """Cut any gaps to fill, and read the rasters at the data. The spec then has them by name."""
    if spec.fill is not None:
        data, spec = with_gaps(data, spec, axes_for(data, spec))
    if not spec.may_have_covariates:
        return data, spec
    if not spec.support:
        return with_rasters_at_samples(data, with_named_rasters(data, spec))
    axes = axes_for(data, spec)
    targets = None if spec.target is None else choose_targets(data, spec.target, axes, "krige")
    spec = with_named_rasters(data, with_fine_rasters(data, spec, targets))
    areas = areas_for(data, axes, spec, targets)
    return with_rasters_at_samples(data, spec, (areas.places, footprints_of(areas)))


def axes_for(data: Labelled, spec: KrigingSpec) -> Axes:
    """Return the axes of the data that suit a spec's target, models and search."""
    axes = choose_axes(data, spec.target, spec.oriented, spec.planar, spec.block is True)
    if "z" in axes.names and spec.tilted:
        warn_if_mirrored(axes)
    return axes


def extract_inputs(
    data: Labelled, variable: xr.DataArray, axes: Axes, spec: KrigingSpec, divisible: bool
) -> SampleInputs:
    """Open a series, scan `divisible` data that is too large to hold, or else read the samples."""
    if spec.scaling is not None or is_series(variable, axes):
        steps = steps_in(variable, axes) or single_step()
        series = series_in(variable, axes, steps, spec.oriented, spec.categorical)
        check_scaling(spec.scaling, labels := series.labels())
        return SampleInputs(labels, record_of(labels), series)
    scan = scan_data(data, variable, axes, spec) if divisible and variable.chunks else None
    samples = scan.pilot if scan else samples_in(variable, axes, 1, spec.oriented, spec.categorical)
    record = record_of(samples) if TRANSFORM_ATTRIBUTE in samples.attrs else None
    return SampleInputs(samples, record, scan=scan)


def make_problem(
    data: Labelled,
    variable: xr.DataArray | None,
    spec: KrigingSpec,
    inputs: SampleInputs,
    targets: Targets,
    gaussian: bool = True,
) -> KrigingProblem:
    """Check a spec against samples and targets. Only `gaussian` fields take scores' defaults."""
    samples, record, series, scan = inputs
    # Within a domain, scores have neither their mean nor their variogram.
    scores = record if gaussian and not (spec.secondary_names or spec.domain) else None
    modelled = spec
    if record and not (series or spec.secondary_names or spec.domain):
        modelled, samples = with_inferred_model(spec, samples, record)
    variables = named_variables(targets.source) | named_variables(data)
    method = parse_method(modelled, samples, variables)
    method = with_fitted_process(spec.process, method, spec, samples) if spec.process else method
    method = for_scores(method, samples, scores) if scores else method
    method = with_collocated(method, data, spec, targets) if spec.secondary_names else method
    if spec.anisotropy:
        orientations = read_orientations(spec.anisotropy, data, samples, targets)
        method = replace(method, orientations=orientations)
    blocks, geometry = None, dict[Hashable, Any]()
    counts = spec.discretization
    if spec.support:
        areas = areas_for(data, samples.axes, spec, None if spec.validating else targets)
        method = replace(method, support=areas.support(samples.space), unit_sill=False)
        counts = block_discretization(areas, spec, targets)
    if spec.block is not None or counts is not None or targets.polygons is not None:
        blocks, geometry = parse_blocks(spec.block, counts, targets, samples.axes)
    _check_features(spec, method, series, targets, blocks)
    if method.process and not spec.simulating:  # a simulation does that for each draw
        method = for_blocks(method, blocks, samples)
    steps = series.steps if series else None
    mask = Mask() if spec.mask is None else parse_mask(spec.mask, targets, steps)
    if spec.domain and not spec.validating:
        mask = masked_to_domain(mask, spec.domain, targets)
    problem = KrigingProblem(
        data=data,
        spec=spec,
        samples=samples,
        record=record,
        series=series,
        scan=scan,
        method=method,
        targets=targets,
        mask=mask,
        blocks=blocks,
        geometry=geometry,
        inherited=inherited_coordinates(data, variable, samples.axes, steps),
    )
    if variable is not None and gaussian and _fills_gaps(problem):
        dims = (*(steps.dims if steps else ()), *targets.dims)
        known = lazy_floats(on_dims(variable.variable, dims, variable.name), variable.name).data
        problem = replace(problem, known=known)
    if variable is not None and spec.weights is not None:
        check_weights(data, variable, samples, spec.weights)
    return _with_columns(problem)


def _check_features(
    spec: KrigingSpec,
    method: Method,
    series: Series | None,
    targets: Targets,
    blocks: Blocks | None,
) -> None:
    """Refuse the combinations that only the data and the target show."""
    mixed = method.process and len(method.process.components) > 1 and not spec.simulating
    local = spec.anisotropy
    generalized = (spec.support or local) and any(map(drift_order, method.given_models))
    flags = {
        "a series": series,
        "a grid": not targets.is_points,
        "polygons": targets.polygons is not None,
        "blocks": blocks,
        "blocks that differ": not isinstance(blocks, EqualBlocks | None),
        "blocks kriged under a posterior": blocks and mixed,
        "cross-validation of blocks": blocks and spec.validating,
        "a collocated variable": method.collocated,
        "a generalized covariance": generalized,
        "an unbounded model": spec.has_intervals and not all(map(has_sill, method.given_models)),
        "no model": method.needs_fit,
        "a family to fit": any(isinstance(m, str) and m != AUTO for m in method.models),
        "a coregionalization to fit": spec.secondary_names and not spec.given_models,
        "no model and no ratio": method.needs_fit and local and local.ratio is None,
        "a generalized covariance to fit": GeneralizedCovariance.family in method.models,
    }
    features = spec.features() | {name for name in flags if flags[name]}
    check_combination(features, classes=method.classes and repr(method.classes[0].name))
    if series and not spec.validating:
        check_target(targets, series.steps)


def _fills_gaps(problem: KrigingProblem) -> bool:
    """Tell whether the target is the grid of the data, whose valid cells kriging would return."""
    spec, method, targets = problem.spec, problem.method, problem.targets
    if targets.source is not problem.data or not targets.axes.is_grid:
        return False
    others = (
        spec.validating,
        spec.secondary_names,
        method.extras,
        method.classes,
        problem.blocks,
        spec.support,
    )
    exact = spec.thresholds is None and spec.error_variance is None and not method.coding.layers
    exact &= not spec.has_intervals
    return exact and not any(others) and not (method.process and method.process.latent)


def _with_columns(problem: KrigingProblem) -> KrigingProblem:
    """Attach the covariates, errors, flags and groups that the data has. A pilot has them."""
    data, spec, samples, method = problem.data, problem.spec, problem.samples, problem.method
    if problem.scan or not (problem.series or len(samples)):
        return problem
    if method.process and method.process.latent:
        latent = latent_samples(data, samples, method.process.latent, method)
        # A cross-validation reports on the counts themselves.
        return problem if spec.validating else replace(problem, samples=latent)
    group, sources = group_of(method.searches), {}
    per_sample = spec.features() & {"error_variance=", "censored=", "weights=", "domain="}
    if method.covariates or group is not None or per_sample:
        sources = column_sources(data, spec, method.covariates, group)
    if series := problem.series:
        for key, source in sources.items():
            series = series.with_option(data, key, *source)
        return replace(problem, series=series, samples=series.frame)
    lazy = [key for key in spec.rasters or () if key in sources and data[key.name].chunks]
    unread = {key: _unread_at_samples(data, samples, key) for key in lazy}
    columns = {
        key: decode(at_samples(data, samples, source, option))
        for key, (source, option, decode) in sources.items()
        if key not in lazy
    }
    return replace(problem, samples=replace(samples, columns=columns), unread=unread)


def _unread_at_samples(data: Labelled, samples: Samples, covariate: Covariate) -> Any:
    sizes = {dim: data.sizes[dim] for dim in samples.axes.dims}
    return data[covariate.name].variable.set_dims(sizes).data.ravel()[samples.rows]


def with_complete_samples(problem: Problem) -> Problem:
    """Load the unread covariates, and keep in curve order the samples that lack nothing."""
    if problem.series or not len(problem.samples):
        return problem
    read = dict(zip(problem.unread, load(list(problem.unread.values())), strict=True))
    samples = problem.samples
    samples = in_curve_order(samples) if problem.scan else complete_samples(samples, read)
    return replace(problem, samples=samples, unread={})


def plan_kriging(samples: Samples, method: Method, scan: Scan | None = None) -> Plan:
    """Make the checked plan, with pseudo-measurements in place of any intervals."""
    if CENSORED in samples.columns and has_intervals(samples, method):
        return plan_intervals(samples, method, checked_plan)
    return checked_plan(samples, method, scan)


def label_result(
    problem: KrigingProblem,
    outputs: Mapping[str, Output],
    arrays: Mapping[str, Any],
    attrs: Attributes,
    steps: Steps | None,
) -> xr.Dataset:
    """Put a kriging's arrays on the targets and any steps, with the transform of the samples."""
    inherited = problem.inherited if steps or not problem.steps else {}
    result = label(problem.targets, outputs, arrays, attrs, steps, inherited)
    result.attrs |= provenance(
        "cross-validation" if problem.spec.validating else "kriging", problem.samples.name
    )
    if problem.blocks or "cell_methods" in problem.samples.attrs:
        result = with_cell_methods(result, problem.targets.axes, _MEANS if problem.blocks else ())
    if problem.blocks and problem.method.coding.layers:
        for name in result.keys() & _OF_POINTS:
            result[name].attrs["long_name"] += " at the points of each block"
    method, samples = problem.method, problem.samples
    if isinstance(method.coding, Thresholds) and not (problem.series or problem.spec.validating):
        whole = problem.scan or samples
        result["probability"].attrs |= histogram_attributes(method, samples, whole, problem.blocks)
    if problem.record and not problem.method.coding.layers:
        estimate, axis_names = result["estimate"], problem.targets.axes.names.values()
        holds = VALUES if problem.method.weighting else ESTIMATES  # which need their variance
        record = problem.record.passed_on(holds, estimate, axis_names)
        within = variance_within(problem.blocks, problem.method.primary_model)
        within = 0.0 if problem.method.weighting else within
        result["estimate"].attrs |= replace(record, within=within).attributes()
    return problem.steps.unwrapped(result) if problem.steps else result
