"""The public `fit_likelihood`."""

import contextlib
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xgeostat.errors import OptionError, unknown
from xgeostat.inference.approximation import covariances_of, read_neighbors
from xgeostat.inference.chart import make_chart
from xgeostat.inference.doubts import doubt_digits, doubt_optimum
from xgeostat.inference.fit import Fit
from xgeostat.inference.laplace import LaplaceLikelihood
from xgeostat.inference.observations import Description
from xgeostat.inference.optimum import Function, follow_ridge, maximize
from xgeostat.inference.problem import Problem, read_problem
from xgeostat.inference.progress import progress
from xgeostat.inference.surface import Point, Surface, make_likelihood
from xgeostat.inference.uncertainty import named_parameters, standard_errors
from xgeostat.kernels.blas import single_threaded
from xgeostat.kriging.law import Component
from xgeostat.kriging.prior import GaussianPrior
from xgeostat.models import Model
from xgeostat.models.packing import search_scaling
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.points import taking_geodataframes
from xgeostat.spatial.samples import check_model_axes
from xgeostat.variography.drift import Categorical
from xgeostat.variography.fitting.recipe import read_recipe

Array = NDArray[np.float64]

#: Up to so many locations a likelihood is cheap, and more often has several tops.
_FEW = 500


@taking_geodataframes
def fit_likelihood(
    data: Labelled,
    var: Hashable | None = None,
    *,
    model: Model | str | Sequence[str] = "exponential",
    method: Literal["ml", "reml"] = "ml",
    drift: str | Categorical | Sequence[str | Categorical] | None = None,
    mean: float | None = None,
    fixed: Mapping[str, float | Sequence[float]] | Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    anisotropy: bool | None = None,
    transform: Any = None,
    family: Literal["gaussian", "poisson", "binomial"] = "gaussian",
    exposure: float | str | ArrayLike | None = None,
    trials: int | str | ArrayLike | None = None,
    neighbors: int | Literal["all"] | None = None,
    pieces: int | Sequence[int] | None = None,
    support: float | Sequence[float] | None = None,
) -> Fit:
    """Fit a variogram, a drift and any transform to the samples by maximum likelihood.

    No starting values are needed. The samples are read at the call. It warns if it finds no
    spatial structure, or if a parameter ends on a bound of the search.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster, with any covariates.
    var : str, optional
        The variable. Not needed if there is only one.
    model : str, list of str or Model, default "exponential"
        A family with a sill, which is fitted beside a nugget; several, to nest; or a model, whose
        own structures are fitted.
    method : {"ml", "reml"}, default "ml"
        The restricted likelihood allows for the drift having been estimated. Its values can be
        compared only between fits with the same drift and transform.
    drift : str, Categorical or list, optional
        As for `krige`. By default the mean is an unknown constant.
    mean : float, optional
        A known mean instead, after any transform or link.
    fixed, bounds : dict, optional
        As for `fit`. They may also name the "lmbda" and the "shift" of a Box-Cox transform, and a
        margin's parameters as in "margin_loc".
    anisotropy : bool, optional
        True fits an azimuth and ratios. By default only a model that has them does. False keeps
        those of the model as they are.
    transform : str, BoxCox or distribution, optional
        "boxcox" fits the power too; "log" or a `BoxCox` holds it. A continuous distribution of
        ``scipy.stats``, or its name, is fitted as the margin of a Gaussian copula.
    family : {"gaussian", "poisson", "binomial"}, default "gaussian"
        The last two are for counts, whose log rate or log odds is the field. They are fitted by
        Laplace's approximation.
    exposure, trials : float, str or array_like, default 1
        The time or area of each Poisson count, or the trials of each binomial one.
    neighbors : int or "all", optional
        A count uses Vecchia's approximation, and "all" the exact likelihood. By default it is
        exact up to 2,500 locations, and beyond that has 32 neighbours, with a warning.
    pieces, support : optional
        For the model "flexible", as in `fit_bayes`.

    Returns
    -------
    Fit
        The estimates and their errors. As the ``model`` of `krige` or `simulate`, it gives maps in
        the data's units, or of the rate or the prevalence.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> fit = obs.geo.fit_likelihood("zinc", transform="boxcox", drift="dist")
    >>> round(fit.parameters["lmbda"], 2), round(fit.standard_errors["lmbda"], 2)
    (-0.36, 0.11)
    >>> result = obs.geo.krige("zinc", target=xg.datasets.meuse_grid(), model=fit, thresholds=500)
    >>> list(result)
    ['estimate', 'variance', 'median', 'exceedance']
    """
    name = method.lower() if isinstance(method, str) else None
    if name not in ("ml", "reml"):
        raise OptionError(unknown("method", method, ["ml", "reml"]))
    if isinstance(mean, GaussianPrior):
        raise OptionError("A prior is for fit_bayes, or for krige.")
    recipe = read_recipe(model, fixed, bounds, anisotropy, {"pieces": pieces, "support": support})
    given = Description(drift=drift, mean=mean, family=family, exposure=exposure, trials=trials)
    problem = read_problem(data, var, recipe, transform, given)
    if problem.observations.counts and name == "reml":
        raise OptionError("Counts are fitted by method='ml' only.")
    count = read_neighbors(neighbors, problem)
    few = len(problem.observations.sites) <= _FEW
    with (
        progress("Fitting", "likelihoods") as bar,
        single_threaded() if few else contextlib.nullcontext(),
    ):
        counted = functools.partial(_counted, bar)
        surface, point = _search(problem, count, name == "reml", counted)
        errors = standard_errors(surface, point, counted)
    doubt_optimum(surface, point)
    doubt_digits(problem, point.values)
    return _make_fit(surface, point, errors, name, count)


def _counted(bar: Any, function: Function) -> Function:
    def call(vector: Array) -> float:
        bar.update()
        return function(vector)

    return call


def _search(
    problem: Problem, neighbors: int | None, restricted: bool, counted: Callable[..., Function]
) -> tuple[Surface, Point]:
    """Under Vecchia's approximation, search again with neighbours along any anisotropy."""
    observations = problem.observations
    sites, chart = observations.sites, make_chart(problem, "soft", not observations.counts)
    covariances = covariances_of(problem, neighbors)
    surface = Surface(chart, make_likelihood(problem, covariances, restricted))
    lengths, tries = (12, 3) if len(sites) <= _FEW else (5, 1)
    starts = surface.starts(lengths)
    if values := chart.values(starts[0]):
        check_model_axes(problem.shape.model(values), sites)
    top = maximize(counted(surface), starts, surface.limits, tries)
    model = chart.model(top)
    if neighbors and search_scaling(model) is not None:
        covariances = covariances_of(problem, neighbors, model)
        surface = Surface(chart, make_likelihood(problem, covariances, restricted))
        top = maximize(counted(surface), top[None], surface.limits, 1)
    if problem.scoring.standard:  # a margin's shape and scale may all but make up for each other
        top = follow_ridge(counted(surface), top, surface.limits)
    point = surface.at(_with_zeros(surface, top))
    assert point is not None
    return surface, point


def _with_zeros(surface: Surface, top: Array) -> Array:
    """Set to 0 the sills and the nugget that are only on their way there."""
    for number, own in enumerate(surface.chart.coordinates):
        if own.kind == "soft" and own.ends[0] == 0 and 0 < top[number] < 3:
            without = np.where(np.arange(len(top)) == number, 0, top)
            top = without if surface(without) > surface(top) - 1e-5 else top
    return top


def _make_fit(
    surface: Surface,
    point: Point,
    errors: tuple[dict[str, float], Array],
    method: str,
    neighbors: int | None,
) -> Fit:
    problem, chart = surface.chart.problem, surface.chart
    observations, model = problem.observations, problem.shape.model(point.values)
    if isinstance(surface.likelihood, LaplaceLikelihood):
        law = surface.likelihood.law(model, point.weights)
        assert law is not None
    else:
        assert point.regression is not None
        coefficients = observations.design.coefficients(point.weights, point.regression.level)
        component = Component(model, problem.transform(point.values), coefficients)
        law = observations.setting(model).of([component])
    free = len(chart.coordinates) + chart.profiled + observations.design.size
    return Fit._of(
        law,
        errors[1],
        parameters=named_parameters(problem, point.values),
        standard_errors=errors[0],
        log_likelihood=point.log_likelihood,
        aic=2 * (free - point.log_likelihood),
        method=method,
        neighbors=neighbors,
    )
