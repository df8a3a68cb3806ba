"""The public `simulate`."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from xgeostat.covariance.neighborhood import DEFAULT_NEIGHBORS, NeighborsLike
from xgeostat.data.intervals import Interval
from xgeostat.data.results import (
    CONVENTIONS,
    Layers,
    Output,
    estimate_attributes,
    label,
    with_cell_methods,
)
from xgeostat.data.samples import with_checked_samples
from xgeostat.data.scores import record_of
from xgeostat.data.series import Series, without_gaps
from xgeostat.drift.terms import DriftLike
from xgeostat.errors import DataError, as_repeats, as_seed, warned_once
from xgeostat.kriging.censoring import with_interval_applied
from xgeostat.kriging.domain_results import join_domains
from xgeostat.kriging.domains import in_each_domain
from xgeostat.kriging.local_anisotropy import LocalAnisotropy
from xgeostat.kriging.outputs.indicators import Categories
from xgeostat.kriging.outputs.mixture import described
from xgeostat.kriging.outputs.values import parse_dtype
from xgeostat.kriging.problem import split_variables
from xgeostat.kriging.space_time import with_time_as_axis
from xgeostat.kriging.spec import Mean, Models
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import METHOD_ATTRIBUTE, REALIZATION, REALIZATIONS
from xgeostat.labels.variables import without_bounds
from xgeostat.labels.zarr_names import warn_if_lost_in_zarr
from xgeostat.simulation.annealing.annealer import plan_annealing
from xgeostat.simulation.cholesky import plan_cholesky
from xgeostat.simulation.plurigaussian import plan_plurigaussian
from xgeostat.simulation.posterior import plan_components
from xgeostat.simulation.problem import (
    VALUES,
    SimulationPlan,
    SimulationProblem,
    SimulationSpec,
    extract_simulation,
    values_key,
)
from xgeostat.simulation.sequential import plan_sequential_gaussian, plan_sequential_indicator
from xgeostat.simulation.settings import Annealing, TurningBands, parse_settings
from xgeostat.simulation.turning_bands.field import plan_turning_bands
from xgeostat.tiling.chunks import split_chunks
from xgeostat.tiling.series import each_step, stack_steps

_PLANNERS: dict[str, Callable[[SimulationProblem], SimulationPlan]] = {
    "turning_bands": plan_turning_bands,
    "cholesky": plan_cholesky,
    "sequential_gaussian": plan_sequential_gaussian,
    "annealing": plan_annealing,
    "truncated_gaussian": plan_plurigaussian,
    "plurigaussian": plan_plurigaussian,
    "sequential_indicator": plan_sequential_indicator,
}
_NOTES = {
    "misfit": {"long_name": "largest error of the variogram at a fitted lag", "units": "1"},
    "pattern_misfit": {"long_name": "share of patterns unlike the training image's", "units": "1"},
    "stop_reason": {"long_name": "reason for stopping"},
}


@with_checked_samples
def simulate(
    data: Labelled,
    var: Hashable | Sequence[str] | None = None,
    *,
    target: Any = None,
    model: Models | None = None,
    realizations: int = 1,
    seed: int | None = None,
    method: str | TurningBands | Annealing = "turning_bands",
    conditional: bool | None = None,
    neighbors: NeighborsLike | None = None,
    mean: Mean | None = None,
    drift: DriftLike | None = None,
    block: bool | float | Sequence[float] | None = None,
    discretization: int | Sequence[int] | None = None,
    error_variance: float | str | ArrayLike | None = None,
    censored: str | ArrayLike | Interval | None = None,
    indicator: ArrayLike | Literal["categories"] | None = None,
    weights: str | ArrayLike | None = None,
    redraw: bool | None = None,
    scaling: Literal["mean", "variance"] | None = None,
    support: Literal["cells", "polygons"] | None = None,
    secondary: Labelled | None = None,
    domains: str | xr.DataArray | None = None,
    anisotropy: LocalAnisotropy | None = None,
    mask: Any = None,
    fill: Any = None,
    chunks: Any = "auto",
    dtype: DTypeLike = "float64",
) -> Any:
    """Draw fields that have the model's variability and pass through the samples.

    Gaussian realizations vary about the kriging estimate by the kriging variance. No transform is
    applied: for skewed data call `nscore` first and `back_transform` after. Normal scores
    have a mean of 0 and the model that `nscore` inferred, as in `krige`.

    The steps of a series are drawn independently, and one whose samples are all equal stays
    constant. A model in space and time draws them together.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Samples as for `krige`. Places without any variable give an unconditional simulation.
    var : str or list of str, optional
        The variable. Not needed if there is only one. Those in a list are simulated together,
        under a `Coregionalization`, and each is conditioned by its cokriging.
    target : xarray.Dataset, xarray.DataArray or geopandas.GeoDataFrame, optional
        A grid, points or polygons, as for `krige`. By default the data's own grid or, if
        unconditional, its own points.
    model : Model, AutoFit, Fit, Posterior, str, list or dict, optional
        As for `krige`. That of "truncated_gaussian" is the model of its latent Gaussian field, and
        `Plurigaussian` takes a list of those. A fit gives fields in the data's units, and a
        posterior has them take its draws in turn.
    realizations : int, default 1
        How many fields to draw. Asking for more leaves the first ones as they were.
    seed : int, optional
        The same seed gives the same fields for any chunks and workers. By default one is drawn.
    method : str, TurningBands, TruncatedGaussian, Plurigaussian or Annealing, optional
        "turning_bands", the default, and for categories "truncated_gaussian" and `Plurigaussian`
        work chunk by chunk at any size. "cholesky", "sequential_gaussian", "sequential_indicator"
        and "annealing" hold the whole target in each task, and refuse one that cannot fit.
    conditional : bool, optional
        False ignores where the samples lie. They then serve only for what is not given: a model
        to fit, a histogram or shares. A Gaussian field has a mean of 0, or `mean`.
    neighbors : int, "continuous", "all", Neighborhood or ContinuousNeighborhood, optional
        Of the kriging, and of each node on a sequential path: by default 32, and "all" for
        "cholesky". "continuous" conditions a Gaussian field without seams.
    mean : float, str, xarray.DataArray, Regression, GaussianPrior, list or dict, optional
        A known mean, a regression or a prior as for `krige`, or the share of each category.
    drift, block, discretization, error_variance, censored, scaling, support, secondary : optional
        As for `krige`, with the three Gaussian methods. `secondary` has further points for a
        list of variables, or point samples beside areas.
    indicator : array_like or "categories", optional
        Thresholds make "sequential_indicator" draw continuous values. "categories" tells
        "annealing" that numbers are labels.
    weights : str or array_like, optional
        Declustering weights, for the methods that take a histogram or shares from the samples.
    redraw : bool, optional
        Draw the normal scores of tied and censored samples anew for each realization, within
        what their values allow. By default this is done for the scores of ``ties="gibbs"``.
    domains : str or xarray.DataArray, optional
        As for `krige`. Each domain has random numbers of its own.
    anisotropy : LocalAnisotropy, optional
        As for `krige`, with "turning_bands" and a model that has a sill.
    mask, fill : xarray.DataArray, str or polygons, optional
        Where to compute, and which cells of a raster to replace, as for `krige`.
    chunks : "auto", int, tuple, dict or None, default "auto"
        As for `krige`. A dict may name "realization" too, and a tuple may start with it.
    dtype : {"float64", "float32"}, default "float64"
        The type of the result.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The fields on ``realization`` and the target's coordinates, with the ``seed``, the model
        and any transform in attrs. Categories come as numbers with CF flags. A list of variables
        gives a Dataset of them.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> grid = obs.geo.grid(resolution=40)
    >>> scores = obs.geo.nscore("zinc")
    >>> fields = scores.geo.simulate("zinc", target=grid, realizations=20, seed=1)
    >>> fields.dims, fields.chunks is not None
    (('realization', 'y', 'x'), True)
    >>> risk = (fields.geo.back_transform() > 500).mean("realization")
    >>> bool(risk.sel(x=180100, y=331740) < 0.5)
    True
    """
    name, settings = parse_settings(method)
    var, secondary_names = split_variables(data, var)
    usual: int | Literal["all"] = "all" if name == "cholesky" else DEFAULT_NEIGHBORS
    spec = SimulationSpec(
        method=name,
        settings=settings,
        realizations=as_repeats("realizations", realizations),
        neighbors=usual if neighbors is None else neighbors,
        default_neighbors=neighbors is None,
        var=var,
        secondary_names=secondary_names,
        target=target,
        model=model,
        seed=seed,
        conditional=conditional,
        mean=mean,
        drift=drift,
        block=block,
        discretization=discretization,
        error_variance=error_variance,
        censored=censored,
        indicator=indicator,
        weights=weights,
        redraw=redraw,
        scaling=scaling,
        support=support,
        secondary=secondary,
        domains=domains,
        anisotropy=anisotropy,
        mask=mask,
        fill=fill,
        chunks=chunks,
        dtype=dtype,
    )
    if isinstance(censored, Interval):
        data, spec = with_interval_applied(data, spec)
    if domains is None:
        return _run(data, spec)
    results = in_each_domain(_run, data, replace(spec, seed=as_seed(seed)))
    return join_domains(results).drop_vars([*_NOTES], errors="ignore")


def _run(data: Labelled, spec: SimulationSpec) -> Any:
    with warned_once():  # not anew for each variable or latent field
        if spec.is_space_time:
            return with_time_as_axis(_simulate, data, spec)
        return _simulate(data, spec)


def _simulate(data: Labelled, spec: SimulationSpec) -> Any:
    problem, planner = extract_simulation(data, spec), _PLANNERS[spec.method]
    output = _describe_values(problem)
    if problem.series and not spec.is_gaussian:
        plan, arrays = _simulate_stepwise(problem, problem.series, output.dtype)
    else:
        plan = plan_components(planner, problem) if spec.process else planner(problem)
        arrays = plan.run(problem, output.dtype, spec.chunks)
    fields = _label(problem, plan, output, arrays)
    return _with_secondary(fields, problem, plan, arrays) if plan.secondary else fields


def _with_secondary(
    first: xr.DataArray, problem: SimulationProblem, plan: SimulationPlan, arrays: dict[str, Any]
) -> xr.Dataset:
    """Label the further variables of a co-simulation like the first, each with its transform."""
    fields = [first]
    for number, (samples, within) in enumerate(plan.secondary, start=1):
        alone = replace(problem, samples=samples, record=record_of(samples))
        output, values = _describe_values(alone), {VALUES: arrays[values_key(number)]}
        fields.append(_label(alone, replace(plan, within=within), output, values))
    attrs = {key: first.attrs[key] for key in (METHOD_ATTRIBUTE, "seed", *plan.attrs)}
    variables = {each.name: each for each in fields}
    return xr.Dataset(variables, attrs={"Conventions": CONVENTIONS} | attrs)


def _describe_values(problem: SimulationProblem) -> Output:
    """Describe the one variable of the result."""
    samples, coding, dtype = problem.samples, problem.method.coding, parse_dtype(problem.spec.dtype)
    layers = Layers(
        REALIZATION,
        np.arange(problem.spec.realizations),
        {"standard_name": REALIZATION, "units": "1"},
    )
    attrs = estimate_attributes(described(samples, problem.method.process), "simulation")
    if isinstance(coding, Categories):
        dtype, flags, _ = coding.outputs(samples, dtype)["most_likely"]
        attrs = flags | {"long_name": attrs["long_name"]}
    return Output(dtype, attrs, layers)


def _label(
    problem: SimulationProblem, plan: SimulationPlan, output: Output, arrays: dict[str, Any]
) -> xr.DataArray:
    """Put the fields on the target, and pass on the transform of the samples."""
    targets, method = problem.targets, problem.spec.method
    attrs = {METHOD_ATTRIBUTE: method, "seed": problem.streams.seed} | plan.attrs
    steps = problem.steps
    result = label(targets, {VALUES: output}, arrays, attrs, steps, problem.inherited)
    result = with_cell_methods(result, targets.axes, [VALUES] if problem.blocks else [])
    fields = without_bounds(result[VALUES])
    dims = (REALIZATION, *(steps.dims if steps else ()))
    notes = {key: (dims, arrays[key], _NOTES[key]) for key in _NOTES if key in arrays}
    fields = fields.assign_coords(notes).rename(problem.samples.name)
    warn_if_lost_in_zarr(fields.name)
    if record := plan.record or problem.record:
        record = record.passed_on(REALIZATIONS, fields, targets.axes.names.values())
        fields.attrs |= replace(record, within=plan.within).attributes()
    return steps.unwrapped(fields) if steps else fields


def _simulate_stepwise(
    problem: SimulationProblem, series: Series, dtype: str
) -> tuple[SimulationPlan, dict[str, Any]]:
    """Plan every step at the call, for a method that takes its shares or histogram from it."""
    steps, planner = series.steps, _PLANNERS[problem.spec.method]
    along, chunks = split_chunks(
        problem.spec.chunks, (REALIZATION, *steps.dims), problem.targets.dims
    )
    if along:
        by_dim = isinstance(chunks, Mapping)
        chunks = dict(chunks if by_dim else zip(problem.targets.dims, chunks, strict=True))
        chunks[REALIZATION] = along.get(REALIZATION, "auto")
    with warned_once():
        plans = {number: planner(step) for number, step in _each_problem(problem, series)}
    found = {n: plan.run(problem, dtype, chunks) for n, plan in plans.items()}
    first = min(found)
    arrays = {
        name: stack_steps(
            {number: each[name] for number, each in found.items()}, steps.sizes, along
        )
        for name in found[first]
    }
    alike = all(plan.attrs == plans[first].attrs for plan in plans.values())
    return plans[first] if alike else replace(plans[first], attrs={}), arrays


def _each_problem(
    problem: SimulationProblem, series: Series
) -> Iterator[tuple[int, SimulationProblem]]:
    keys, labels, empty = series.steps.keys().ravel().tolist(), problem.samples, True
    for number, samples in each_step(series):
        if len(without_gaps(samples)):
            step = replace(
                samples, axes=labels.axes, attrs=labels.attrs, categories=labels.categories
            )
            streams, empty = replace(problem.streams, steps=(keys[number],)), False
            mask = problem.mask.at_step(number, series.steps)
            yield number, replace(problem, samples=step, streams=streams, series=None, mask=mask)
    if empty:
        raise DataError(f"{labels.name!r} has no valid sample at any step.")
