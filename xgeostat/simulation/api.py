"""The public `simulate`."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import fields
from typing import Any, Literal

import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from xgeostat.covariance.neighborhood import Neighborhood
from xgeostat.data.samples import taking_geodataframes
from xgeostat.drift.terms import Categorical
from xgeostat.errors import OptionError, as_repeats, as_seed
from xgeostat.fitting.process import Fitted
from xgeostat.kriging.outputs.values import parse_dtype
from xgeostat.kriging.space_time import embed_call, is_space_time
from xgeostat.kriging.spec import Mean, listed
from xgeostat.labels.crs import Labelled
from xgeostat.models import Model, ProductSum, Separable
from xgeostat.simulation.annealing.plan import plan_annealing
from xgeostat.simulation.cholesky import plan_cholesky
from xgeostat.simulation.inputs import make_problem
from xgeostat.simulation.posterior import plan_components
from xgeostat.simulation.results import (
    SimulationPlan,
    describe_values,
    label_realizations,
    run_plan,
)
from xgeostat.simulation.sequential.gaussian import plan_sequential_gaussian
from xgeostat.simulation.sequential.indicator import plan_sequential_indicator
from xgeostat.simulation.settings import GAUSSIAN, Annealing, TurningBands, parse_settings
from xgeostat.simulation.spec import SimulationProblem, SimulationSpec, check_options
from xgeostat.simulation.stepwise import simulate_stepwise
from xgeostat.simulation.truncated_gaussian import plan_truncated_gaussian
from xgeostat.simulation.turning_bands.field import plan_turning_bands

_PLANNERS: dict[str, Callable[[SimulationProblem], SimulationPlan]] = {
    "turning_bands": plan_turning_bands,
    "cholesky": plan_cholesky,
    "sequential_gaussian": plan_sequential_gaussian,
    "annealing": plan_annealing,
    "truncated_gaussian": plan_truncated_gaussian,
    "sequential_indicator": plan_sequential_indicator,
}


@taking_geodataframes
def simulate(
    data: Labelled,
    var: Hashable | None = None,
    *,
    target: Any = None,
    model: Model | Fitted | str | Sequence[Model | str] | Mapping[Any, Model | str] | None = None,
    realizations: int = 1,
    seed: int | None = None,
    method: str | TurningBands | Annealing = "turning_bands",
    conditional: bool | None = None,
    neighbors: int | Literal["all"] | Neighborhood | None = None,
    mean: Mean | None = None,
    drift: str | Categorical | Sequence[str | Categorical] | None = None,
    block: bool | float | Sequence[float] | None = None,
    discretization: int | Sequence[int] | None = None,
    error_variance: float | str | ArrayLike | None = None,
    indicator: ArrayLike | Literal["categories"] | None = None,
    redraw: bool | None = None,
    scaling: Literal["mean", "variance"] | None = None,
    mask: Any = None,
    chunks: Any = "auto",
    dtype: DTypeLike = "float64",
) -> xr.DataArray:
    """Draw fields that have the model's variability and pass through the samples.

    Gaussian realizations have the kriging estimate as their mean, and its variance as theirs. No
    transform is applied: for skewed data call `nscore` first and `back_transform` after. Normal
    scores have a mean of 0 and the model that `nscore` inferred, as in `krige`.

    The steps of a series are drawn independently, and one whose samples are all equal stays
    constant. A model in space and time draws them together.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Samples as for `krige`. Places without any variable give an unconditional simulation.
    var : str, optional
        The variable. Not needed if there is only one.
    target : xarray.Dataset, xarray.DataArray or geopandas.GeoDataFrame, optional
        A grid, points or polygons, as for `krige`. By default the data's own grid or, if
        unconditional, its own points.
    model : Model, Fit, Posterior, str, list or dict, optional
        As for `krige`. That of "truncated_gaussian" is the model of its hidden Gaussian field. A
        fit gives fields in the data's units, and a posterior has them take its draws in turn.
    realizations : int, default 1
        How many fields to draw. Asking for more leaves the first ones as they were.
    seed : int, optional
        The same seed gives the same fields for any chunks and workers. By default one is drawn.
    method : str, TurningBands, TruncatedGaussian or Annealing, default "turning_bands"
        "turning_bands" and, for categories, "truncated_gaussian" work chunk by chunk at any size.
        "cholesky", "sequential_gaussian", "sequential_indicator" and "annealing" hold the whole
        target in each task, and refuse one that cannot fit.
    conditional : bool, optional
        False ignores where the samples lie. They then serve only for what is not given: a model
        to fit, a histogram or shares. A Gaussian field has a mean of 0, or `mean`.
    neighbors : int, "all" or Neighborhood, optional
        Of the kriging, and of each node on a sequential path: by default 32, and "all" for
        "cholesky".
    mean : float, str, GaussianPrior, list or dict, optional
        A known mean or a prior as for `krige`, or the share of each category.
    drift, block, discretization, error_variance, scaling : optional
        As for `krige`, with the three Gaussian methods.
    indicator : array_like or "categories", optional
        Thresholds make "sequential_indicator" draw continuous values. "categories" tells
        "annealing" that numbers are labels.
    redraw : bool, optional
        Draw the normal scores of tied and censored samples anew for each realization, within
        what their values allow. By default this is done for the scores of ``ties="gibbs"``.
    mask : xarray.DataArray, str or polygons, optional
        Where to compute, as for `krige`.
    chunks : "auto", int, tuple, dict or None, default "auto"
        As for `krige`. A dict may name "realization" too, and a tuple may start with it.
    dtype : {"float64", "float32"}, default "float64"
        The type of the result.

    Returns
    -------
    xarray.DataArray
        The fields on ``realization`` and the target's coordinates, with the ``seed``, the model
        and any transform in attrs. Categories come as numbers with CF flags.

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
    options = {name: value for name, value in locals().items() if name not in ("data", "var")}
    if not is_space_time(model):
        return _simulate(data, var, options)
    _check_space_time(listed(model), parse_settings(method)[0])
    data, options, timed = embed_call(data, options)
    return timed.restore(_simulate(data, var, options))


def _check_space_time(models: list[Any], method: str) -> None:
    if method not in GAUSSIAN:
        raise OptionError(
            f"A space-time model is for Gaussian fields, and method={method!r} draws none."
        )
    if method != "cholesky" and isinstance(models[0], Separable | ProductSum):
        raise OptionError(
            f"method={method!r} adds fields up, and so cannot follow the product in {models[0]}. "
            "Use method='cholesky', or an xg.Metric or xg.Sum model."
        )


def _simulate(data: Labelled, var: Hashable | None, given: dict[str, Any]) -> xr.DataArray:
    name, settings = parse_settings(given["method"])
    given = given | {"method": name, "settings": settings}
    check_options(
        options := SimulationSpec(**{own.name: given[own.name] for own in fields(SimulationSpec)})
    )
    count, chunks = as_repeats("realizations", given["realizations"]), given["chunks"]
    problem = make_problem(data, var, options, as_seed(given["seed"]), count)
    output = describe_values(problem, parse_dtype(given["dtype"]))
    if problem.series and name not in GAUSSIAN:
        outline, arrays = simulate_stepwise(_PLANNERS[name], problem, output.dtype, chunks)
        return label_realizations(problem, outline, output, arrays)
    outline = plan_components(_PLANNERS[name], problem)
    arrays = run_plan(outline, problem, output.dtype, chunks)
    return label_realizations(problem, outline, output, arrays)
