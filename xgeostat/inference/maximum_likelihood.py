"""The public `fit_likelihood`: the maximum, its standard errors, and its checks."""

import contextlib
import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from xgeostat.arrays import Array, Flags
from xgeostat.data.samples import check_model_axes, taking_geodataframes
from xgeostat.drift.prior import GaussianPrior
from xgeostat.drift.terms import Categorical
from xgeostat.errors import OptionError, unknown, warn
from xgeostat.fitting.anisotropy import ANGLES
from xgeostat.fitting.optimizer import Function, follow_ridge, is_inside, maximize, negative_hessian
from xgeostat.fitting.options import parse_fit_options
from xgeostat.fitting.parameters import LENGTHS, WEIGHTS
from xgeostat.fitting.process import Component
from xgeostat.inference.fit import Fit
from xgeostat.inference.log_likelihood import (
    Evaluation,
    LaplaceLikelihood,
    LogLikelihood,
    covariances_of,
    make_likelihood,
    parse_vecchia_neighbors,
)
from xgeostat.inference.observations import ObservationSpec
from xgeostat.inference.parameterization import Parameterization, make_parameterization
from xgeostat.inference.problem import InferenceProblem, make_problem, parameters_of
from xgeostat.inference.progress import progress
from xgeostat.inference.transforms import FittedBoxCox, Values
from xgeostat.kernels.blas import single_threaded
from xgeostat.labels.crs import Labelled
from xgeostat.models import Model, Nugget
from xgeostat.models.packing import search_scaling

#: Up to so many locations a likelihood is cheap, and more often has several tops.
_FEW = 500

_STEP = 1e-5
#: Less curvature than this is rounding: it would mean an error of a factor of e to the 100.
_FLAT = 1e-4

#: A structure counts if it gains more log-likelihood than this over independent samples.
_EVIDENT = 3.0
#: A power of the values that is less than this loses too many digits when 1 is subtracted.
_LEAST_POWER = 1e-10
#: With this variance of the link, rates or odds a standard deviation apart differ 150 times.
_MOST_LINK_SILL = 25.0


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
    recipe = parse_fit_options(
        model, fixed, bounds, anisotropy, {"pieces": pieces, "support": support}
    )
    given = ObservationSpec(drift=drift, mean=mean, family=family, exposure=exposure, trials=trials)
    problem = make_problem(data, var, recipe, transform, given)
    if problem.observations.counts and name == "reml":
        raise OptionError("Counts are fitted by method='ml' only.")
    count = parse_vecchia_neighbors(neighbors, problem)
    few = len(problem.observations.sites) <= _FEW
    with (
        progress("Fitting", "likelihoods") as bar,
        single_threaded() if few else contextlib.nullcontext(),
    ):
        counted = functools.partial(_counted, bar)
        log_likelihood, point = _search(problem, count, name == "reml", counted)
        errors = standard_errors(log_likelihood, point, counted)
    warn_if_poor_maximum(log_likelihood, point)
    warn_if_digits_lost(problem, point.values)
    return _make_fit(log_likelihood, point, errors, name, count)


def _counted(bar: Any, function: Function) -> Function:
    def call(vector: Array) -> float:
        bar.update()
        return function(vector)

    return call


def _search(
    problem: InferenceProblem,
    neighbors: int | None,
    restricted: bool,
    counted: Callable[..., Function],
) -> tuple[LogLikelihood, Evaluation]:
    """Under Vecchia's approximation, search again with neighbours along any anisotropy."""
    observations = problem.observations
    sites, parameterization = (
        observations.sites,
        make_parameterization(problem, "soft", not observations.counts),
    )
    covariances = covariances_of(problem, neighbors)
    log_likelihood = LogLikelihood(
        parameterization, make_likelihood(problem, covariances, restricted)
    )
    lengths, tries = (12, 3) if len(sites) <= _FEW else (5, 1)
    starts = log_likelihood.starts(lengths)
    if values := parameterization.values(starts[0]):
        check_model_axes(problem.shape.model(values), sites)
    top = maximize(counted(log_likelihood), starts, log_likelihood.limits, tries)
    model = parameterization.model(top)
    if neighbors and search_scaling(model) is not None:
        covariances = covariances_of(problem, neighbors, model)
        log_likelihood = LogLikelihood(
            parameterization, make_likelihood(problem, covariances, restricted)
        )
        top = maximize(counted(log_likelihood), top[None], log_likelihood.limits, 1)
    if problem.scoring.standard:  # a margin's shape and scale may all but make up for each other
        top = follow_ridge(counted(log_likelihood), top, log_likelihood.limits)
    point = log_likelihood.at(_with_zeros(log_likelihood, top))
    assert point is not None
    return log_likelihood, point


def _with_zeros(log_likelihood: LogLikelihood, top: Array) -> Array:
    """Set to 0 the sills and the nugget that are only on their way there."""
    for number, own in enumerate(log_likelihood.parameterization.coordinates):
        if own.kind == "soft" and own.ends[0] == 0 and 0 < top[number] < 3:
            without = np.where(np.arange(len(top)) == number, 0, top)
            top = without if log_likelihood(without) > log_likelihood(top) - 1e-5 else top
    return top


def _make_fit(
    log_likelihood: LogLikelihood,
    point: Evaluation,
    errors: tuple[dict[str, float], Array],
    method: str,
    neighbors: int | None,
) -> Fit:
    problem, parameterization = (
        log_likelihood.parameterization.problem,
        log_likelihood.parameterization,
    )
    observations, model = problem.observations, problem.shape.model(point.values)
    if isinstance(log_likelihood.likelihood, LaplaceLikelihood):
        process = log_likelihood.likelihood.process(model, point.weights)
        assert process is not None
    else:
        assert point.regression is not None
        coefficients = observations.design.coefficients(point.weights, point.regression.level)
        component = Component(model, problem.transform(point.values), coefficients)
        process = observations.setting(model).of([component])
    free = len(parameterization.coordinates) + parameterization.profiled + observations.design.size
    return Fit._of(
        process,
        errors[1],
        parameters=named_parameters(problem, point.values),
        standard_errors=errors[0],
        log_likelihood=point.log_likelihood,
        aic=2 * (free - point.log_likelihood),
        method=method,
        neighbors=neighbors,
    )


def named_parameters(problem: InferenceProblem, values: Values) -> dict[str, float]:
    """Return those of the variogram, and of the transform."""
    own = {name: float(values[name]) for name in problem.scoring.start}
    return parameters_of(problem.shape.model(values)) | own


def standard_errors(
    found: LogLikelihood, point: Evaluation, counted: Callable[[Function], Function]
) -> tuple[dict[str, float], Array]:
    """Return those of the named parameters, and of the drift's coefficients."""
    problem = found.parameterization.problem
    log_likelihood = LogLikelihood(
        make_parameterization(problem, "logarithmic", profile=False), found.likelihood
    )
    top, size = log_likelihood.vector(point), len(log_likelihood.parameterization.coordinates)
    inside = is_inside(top, log_likelihood.limits)
    for number, own in enumerate(log_likelihood.parameterization.coordinates):
        inside[number] &= point.values[own.name] != 0 or own.kind == "linear"
    covariance = _inverse(negative_hessian(counted(log_likelihood), top, inside), inside)
    names, slopes = _slopes(log_likelihood.parameterization, top[:size])
    errors = _propagate(slopes, covariance[:size, :size], ~inside[:size])
    conversion = problem.observations.design.conversion
    if point.regression:
        spread = np.linalg.norm(conversion @ np.linalg.inv(point.regression.triangle), axis=1)
    else:
        spread = _propagate(conversion, covariance[size:, size:], ~inside[size:])
    return dict(zip(names, errors.tolist(), strict=True)), spread


def _inverse(bends: Array, inside: Flags) -> Array:
    """Give an entry that the likelihood does not pin down NaN, and one on a limit 0."""
    covariance, kept = np.zeros((len(inside),) * 2), np.flatnonzero(inside)
    bends = np.where(np.isfinite(bends), bends, 0)
    while len(kept):
        sizes, directions = np.linalg.eigh(bends)
        if sizes[0] > _FLAT:
            covariance[np.ix_(kept, kept)] = directions / sizes @ directions.T
            break
        loosest = int(np.abs(directions[:, 0]).argmax())
        covariance[kept[loosest], kept[loosest]] = math.nan
        kept, bends = np.delete(kept, loosest), np.delete(np.delete(bends, loosest, 0), loosest, 1)
    return covariance


def _propagate(slopes: Array, covariance: Array, limited: Flags) -> Array:
    """Return NaN for what depends on a loose entry, or only on entries that lie on a limit."""
    variances = np.einsum("ij,jk,ik->i", slopes, np.nan_to_num(covariance), slopes)
    loose = slopes[:, np.isnan(covariance.diagonal())].any(axis=1)
    stuck = slopes[:, limited].any(axis=1) & (variances == 0)
    return np.where(loose | stuck, np.nan, np.sqrt(variances.clip(0)))


def _slopes(parameterization: Parameterization, top: Array) -> tuple[list[str], Array]:
    def named(vector: Array) -> dict[str, float]:
        values = parameterization.values(vector)
        return named_parameters(parameterization.problem, values) if values else at_top

    at_top = named_parameters(parameterization.problem, parameterization.values(top) or {})
    middle = np.array([*at_top.values()])
    angles = np.array([name.partition("_")[0] in ANGLES for name in at_top])
    slopes = np.zeros((len(middle), len(top)))
    for column, step in enumerate(_STEP * np.eye(len(top))):
        with np.errstate(invalid="ignore"):  # an infinite ratio
            change = np.nan_to_num(np.array([*named(top - step).values()]) - middle)
        change = np.where(angles, (change + 45) % 90 - 45, change)
        slopes[:, column] = np.where(np.abs(change) > 1e-12 * np.abs(middle), -change / _STEP, 0)
    return list(at_top), slopes


def warn_if_poor_maximum(log_likelihood: LogLikelihood, point: Evaluation) -> None:
    """Warn of the one likeliest cause, if there is any."""
    for find in _separation, _runaway_sill, _lack_of_structure, _bound_reached:
        if cause := find(log_likelihood, point):
            name = log_likelihood.parameterization.problem.observations.sites.name
            warn(f"The fit to {name!r} {cause}")
            return


def _separation(log_likelihood: LogLikelihood, point: Evaluation) -> str | None:
    observations = log_likelihood.parameterization.problem.observations
    if not (observations.counts and observations.counts.is_separated(observations.design.columns)):
        return None
    return (
        "has a drift that separates some counts of 0, or full ones, from the others, so its "
        "coefficients are far too large. Merge classes, drop a covariate, or use fit_bayes."
    )


def _runaway_sill(log_likelihood: LogLikelihood, point: Evaluation) -> str | None:
    problem = log_likelihood.parameterization.problem
    sill = problem.shape.model(point.values).total_sill
    if not (
        problem.observations.counts
        and log_likelihood.parameterization.weights
        and sill > _MOST_LINK_SILL
    ):
        return None
    return (
        f"has a total sill of {sill:.3g} for its link, at which Laplace's approximation is poor. "
        "Use fit_bayes, or give bounds={'sill': (0, 10)}."
    )


def _lack_of_structure(log_likelihood: LogLikelihood, point: Evaluation) -> str | None:
    if not any(own.role in LENGTHS for own in log_likelihood.parameterization.coordinates):
        return None
    nugget = Nugget(log_likelihood.parameterization.problem.shape.model(point.values).total_sill)
    plain = log_likelihood.of(nugget, point.values, point.weights)
    if not (plain and -1e-3 < (gain := point.objective - plain.objective) < _EVIDENT):
        return None
    return (
        f"found no spatial structure: its log-likelihood is only {max(gain, 0):.2f} above that of "
        "independent samples."
    )


def _bound_reached(log_likelihood: LogLikelihood, point: Evaluation) -> str | None:
    parameterization, inside = (
        log_likelihood.parameterization,
        is_inside(log_likelihood.vector(point), log_likelihood.limits),
    )
    for own, free in zip(parameterization.coordinates, inside, strict=False):
        value = point.values[own.name]
        end = min(own.ends, key=lambda end: abs(own.position(end) - own.position(value)))
        if free or end in own.natural or (own.role in WEIGHTS and parameterization.anchor):
            continue
        cause = f"ended on a bound of {own.name}, {value:.4g}, which so has no standard error."
        if own.role in LENGTHS and end > parameterization.problem.observations.diameter:
            return f"{cause} A range far beyond the data may stand for a drift."
        return cause
    if not inside[len(parameterization.coordinates) :].all():
        return "ended on a bound of the drift, whose coefficients so are not the likeliest."
    return None


def warn_if_digits_lost(problem: InferenceProblem, values: Values) -> None:
    """Warn if kriging will not be able to tell the scores apart."""
    scoring = problem.scoring
    if not isinstance(scoring, FittedBoxCox):
        return
    if values["lmbda"] * scoring.usual < math.log(_LEAST_POWER):
        warn(
            f"With lmbda={values['lmbda']:.3g}, values of {problem.observations.sites.name!r} near "
            f"{math.exp(scoring.usual):.3g} lose most of their digits in a kriging. Use units in "
            "which they are nearer to 1."
        )
