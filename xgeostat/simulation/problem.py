"""From labelled data and the arguments of `simulate` to the problem that each method plans."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.images import extract_labels
from xgeostat.data.masks import Mask
from xgeostat.data.results import Attributes, Output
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
from xgeostat.errors import DataError, ModelError, OptionError, as_flag, as_seed
from xgeostat.kriging.covariates import with_covariates
from xgeostat.kriging.job import with_models
from xgeostat.kriging.problem import (
    KrigingProblem,
    SampleInputs,
    axes_for,
    extract_inputs,
    make_problem,
    prepare_data,
    with_complete_samples,
)
from xgeostat.kriging.spec import KrigingSpec, check_combination, is_list, listed
from xgeostat.labels.axes import Axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import REALIZATION, TransformRecord
from xgeostat.labels.variables import holds_classes, holds_numbers, named_variables
from xgeostat.models import Model, ProductSum, Separable
from xgeostat.models.model import has_sill
from xgeostat.simulation.categories import (
    categories_of,
    one_per_location,
    refuse_measurement,
    with_categories,
)
from xgeostat.simulation.random_streams import Streams
from xgeostat.simulation.settings import GAUSSIAN, Truncation
from xgeostat.tiling.graph import Arrays, Job, run_job

#: The key of the realizations among a chunk's arrays.
VALUES = "values"
#: What a result is called if no variable names it.
_UNNAMED = "field"


def values_key(variable: int) -> str:
    """Return the key of a variable's realizations. That of the first, or only, is `VALUES`."""
    return f"{VALUES}-{variable}" if variable else VALUES


def by_variable(values: Array) -> Arrays:
    """Part realizations that each hold several variables."""
    return {values_key(variable): values[:, variable] for variable in range(values.shape[1])}


@dataclass(frozen=True, kw_only=True)
class SimulationSpec(KrigingSpec):
    """The arguments of `simulate`: those of the kriging that conditions it, and its own."""

    method: str
    #: An instance of the method's class of settings, if it has one.
    settings: Any
    realizations: int
    conditional: bool | None
    redraw: bool | None
    #: Whether `neighbors` is the method's default, and was not given.
    default_neighbors: bool

    simulating: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name in "conditional", "redraw":
            if (value := getattr(self, name)) is not None:
                as_flag(name, value)
        super().__post_init__()

    @property
    def is_gaussian(self) -> bool:
        """Whether the method draws Gaussian fields."""
        return self.method in GAUSSIAN

    @property
    def honours_samples(self) -> bool:
        """Whether the result passes through any samples that there are."""
        return self.conditional is None or bool(self.conditional)

    def is_divisible(self, redraw: bool) -> bool:
        """Tell whether each chunk can be conditioned on only the samples around it."""
        mixed = self.process and len(self.process.components) > 1  # with neighbours of their own
        return self.method == "turning_bands" and not (redraw or mixed or self.secondary_names)

    def features(self) -> set[str]:
        """Name all that the arguments ask for, in the words of `REFUSED`."""
        flags = {
            f"method={self.method!r}": True,
            "co-simulation": self.secondary_names,
            "indicators of thresholds": not isinstance(self.indicator, str | None),
            "a product in space and time": any(
                isinstance(model, Separable | ProductSum) for model in listed(self.model)
            ),
        }
        found = super().features() | {feature for feature, flag in flags.items() if flag}
        return found - {"neighbors="} if self.default_neighbors else found

    def check_unconditional(self) -> None:
        """Refuse what describes the samples, where none are honoured."""
        features = self.features() | {"an unconditional simulation"}
        if self.method.startswith("sequential"):  # whose nodes have neighbours in any case
            features.discard("neighbors=")
        check_combination(features - {"drift="} if "a prior" in features else features)


@dataclass(frozen=True, kw_only=True)
class SimulationProblem(KrigingProblem):
    """A kriging problem whose samples are empty, unless they are honoured or show the model."""

    spec: SimulationSpec
    conditional: bool
    streams: Streams

    @property
    def other_variables(self) -> tuple[Samples, ...]:
        """The samples of each further variable of a co-simulation. Points beside areas are none."""
        return self.samples.secondary if self.spec.secondary_names else ()

    @property
    def categories(self) -> list[Any]:
        """The categories that are simulated, or none for continuous values."""
        return categories_of(self.samples)


@dataclass(frozen=True)
class SimulationPlan:
    """A simulation that is ready to run."""

    #: Without its outputs, and without the realizations among its leading dims.
    job: Job
    mask: Mask
    #: The attrs that record the models.
    attrs: Attributes
    #: The mean semivariance within a block: 0 for points, and None if blocks differ.
    within: float | None = 0.0
    #: A transform that does not come from the samples.
    record: TransformRecord | None = None
    #: In a co-simulation, the samples of each further variable, and its `within`.
    secondary: tuple[tuple[Samples, float | None], ...] = ()

    def run(self, problem: SimulationProblem, dtype: str, chunks: Any) -> dict[str, Any]:
        """Return the realizations under their `values_key`, and any notes on them."""
        leading = {REALIZATION: problem.spec.realizations, **self.job.leading}
        outputs = {values_key(n): Output(dtype, {}) for n in range(1 + len(self.secondary))}
        job = replace(self.job, outputs=outputs, leading=leading)
        return run_job(job, problem.targets, self.mask, chunks)


def extract_simulation(data: Labelled, spec: SimulationSpec) -> SimulationProblem:
    """Read the samples if they are needed, and relate the target to them."""
    data, spec = prepare_data(data, _with_proportions(spec))
    axes, seed = axes_for(data, spec), as_seed(spec.seed)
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
    if spec.categorical:
        if not said_categorical:
            refuse_measurement(inputs.samples)
        samples = with_categories(inputs.samples, _named_categories(spec, inputs.samples))
        series = inputs.series and inputs.series.with_categories(np.asarray(samples.categories))
        inputs = inputs._replace(samples=samples, series=series)
    elif spec.indicator is not None and not len(inputs.samples):
        raise DataError("Thresholds need samples, which show the values within each class.")
    honoured = variable if conditional else None
    # The models of latent fields are not those of the categories' indicators.
    kriged = replace(spec, model=None) if isinstance(spec.settings, Truncation) else spec
    problem = make_problem(data, honoured, kriged, inputs, targets, spec.is_gaussian)
    problem = replace(problem, spec=spec)
    if problem.series:
        stations = in_curve_order(problem.samples)
        distinct = np.flatnonzero(starts_location(stations.coordinates))
        problem = replace(problem, samples=stations.take(distinct))
    domain = str(spec.domain.label) if spec.domain else None
    streams = Streams(seed, problem.samples.name, domain=domain)
    return SimulationProblem(**vars(problem), conditional=conditional, streams=streams)


def _with_proportions(spec: SimulationSpec) -> SimulationSpec:
    """Make any proportions among the settings the mean, which they are of the indicators."""
    if not isinstance(spec.settings, Truncation) or spec.settings.proportions is None:
        return spec
    if spec.mean is not None:
        raise OptionError(
            "mean= and proportions= both give the shares of the categories: give one."
        )
    return replace(spec, mean=spec.settings.proportions)


def _extract_conditional(
    data: Labelled, variable: xr.DataArray, axes: Axes, spec: SimulationSpec
) -> SampleInputs:
    if spec.is_gaussian and variable.dtype.kind in "OSU" and not holds_numbers(variable.variable):
        raise DataError(
            f"{variable.name!r} holds text. For categories use method='truncated_gaussian' or "
            "'sequential_indicator'."
        )
    if spec.categorical and variable.chunks:  # their shares are needed at the call
        variable = variable.compute()
    return extract_inputs(data, variable, axes, spec, spec.is_divisible(bool(spec.redraw)))


def _extract_unconditional(
    variable: xr.DataArray | None, axes: Axes, targets: Targets, spec: SimulationSpec
) -> SampleInputs:
    """Read the samples only if they must show what the arguments leave open."""
    modelled = all(isinstance(model, Model) for model in listed(spec.model))
    shares = spec.categorical and isinstance(spec.mean, Mapping)
    if variable is not None and not (modelled and (spec.is_gaussian or shares)):
        samples = samples_in(variable, axes, 1, spec.oriented, spec.categorical)
    else:
        labels = xr.DataArray(name=spec.var or _UNNAMED) if variable is None else variable
        samples = no_samples(labels, axes, _choose_space(targets, axes, spec))
    return SampleInputs(samples, None if spec.categorical else record_of(samples))


def _choose_variable(data: Labelled, axes: Axes, spec: SimulationSpec) -> xr.DataArray | None:
    """Return the variable, or None if the data holds only locations and what options name."""
    classes, names = not spec.is_gaussian, {spec.var, *spec.secondary_names}
    sampled = spec.conditional or spec.secondary is not None or names & named_variables(data).keys()
    if spec.secondary_names and not sampled:
        return None
    if spec.var is not None or isinstance(data, xr.DataArray):
        return choose_variable(data, spec.var, axes, classes)
    named = [spec.mask, spec.weights, spec.censored, *listed(spec.mean)]
    named += spec.anisotropy._names if spec.anisotropy else []
    named += [name for model in spec.given_models for name in model._further_axes]
    if spec.process:
        named += [covariate.name for covariate in spec.process.drift.covariates]
    elif isinstance(spec.mean, GaussianPrior):  # an unconditional field can have that drift
        named += listed(spec.drift)
    data = data.drop_vars([n for n in named if isinstance(n, str) and n in data.data_vars])
    found = len(candidates(data, axes, categorical=True))
    if spec.conditional or found == 1 or (found and spec.conditional is None):
        return choose_variable(data, None, axes, classes)
    return None


def _with_indicator(spec: SimulationSpec, variable: xr.DataArray | None) -> SimulationSpec:
    """Set ``indicator="categories"`` where the method or the data implies it."""
    if spec.indicator is not None or spec.is_gaussian:
        return spec
    if spec.method == "annealing" and not isinstance(spec.mean, Mapping):
        shown = [variable, spec.settings.training_image, spec.settings.start]
        if not any(holds_classes(array.variable) for array in shown if array is not None):
            return spec
    return replace(spec, indicator="categories")


def _named_categories(spec: SimulationSpec, samples: Samples) -> list[Any]:
    """List the categories that the arguments bring, which the samples need not show."""
    named: list[Any] = list(spec.mean) if isinstance(spec.mean, Mapping) else []
    lacking = [label for label in categories_of(samples) if label not in named]
    if lacking and getattr(spec.settings, "proportions", None):
        raise OptionError(f"proportions has no entry for {lacking[0]!r}, which is sampled.")
    if spec.method == "annealing":
        for image in spec.settings.training_image, spec.settings.start:
            if image is not None:
                first = image.isel(realization=0, missing_dims="ignore")
                labels = extract_labels(first, [*named, *categories_of(samples)])
                named += pd.Series(labels.ravel()).dropna().unique().tolist()
    if not named and not len(samples) and is_list(spec.mean):
        return list(range(len(listed(spec.mean))))
    return named


def _choose_space(targets: Targets, axes: Axes, spec: SimulationSpec) -> Space:
    """Choose the space of a simulation without samples, from its targets."""
    if not axes.in_degrees:
        return Space()
    cells = targets.coordinates if targets.is_points else thinned(targets.coordinates)
    cells = targets.projection.apply(cells) if targets.projection else cells
    coordinates = np.reshape(np.broadcast_arrays(*cells), (len(cells), -1))
    coordinates = coordinates[:, ~np.isnan(coordinates).any(axis=0)]
    if not coordinates.size:
        coordinates = np.zeros((len(cells), 1))
    return choose_space(axes, list(coordinates), spec.oriented)


def with_distinct_samples(problem: SimulationProblem) -> SimulationProblem:
    """Read the covariates, and keep complete samples in curve order, with one category each."""
    if len(problem.samples) and problem.samples.categories is not None:
        problem = replace(problem, samples=one_per_location(problem.samples))
    return with_complete_samples(with_covariates(problem))


def without_kriging(problem: SimulationProblem) -> SimulationProblem:
    """Complete the samples and the models of a simulation that is not conditioned by kriging."""
    if problem.method.needs_fit:
        require_variable(problem)
    return with_models(with_distinct_samples(problem))


def require_variable(problem: SimulationProblem) -> None:
    """Refuse to fit a model to nothing."""
    if not len(problem.samples):
        raise OptionError(
            "There is no variable to fit a model to. Name one, or give a model such as "
            "model=xg.Spherical(sill=1, range=100)."
        )


def require_sill(model: Model, problem: SimulationProblem) -> None:
    """Refuse an unbounded model."""
    if not has_sill(model):
        raise ModelError(
            f"method={problem.spec.method!r} needs a model with a sill, unlike {model}."
        )
