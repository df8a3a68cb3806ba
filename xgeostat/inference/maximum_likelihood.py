"""The public `fit_likelihood`: the maximum, its standard errors, and its checks."""

import contextlib
import copy
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from xgeostat.arrays import Array, Flags
from xgeostat.covariance.likelihood import GlsFit
from xgeostat.data.intervals import Interval
from xgeostat.data.samples import with_checked_samples
from xgeostat.drift.prior import GaussianPrior
from xgeostat.drift.rasters import with_drift_rasters
from xgeostat.drift.terms import DriftLike
from xgeostat.errors import OptionError, unknown, warn
from xgeostat.fitting.anisotropy import ANGLES
from xgeostat.fitting.extension import Extension, in_space, scales_of, with_extension
from xgeostat.fitting.laplace import SHAPE
from xgeostat.fitting.optimizer import follow_ridge, is_inside, maximize, negative_hessian
from xgeostat.fitting.options import BlackBoxOptions, parse_fit_options
from xgeostat.fitting.parameters import LENGTHS, WEIGHTS
from xgeostat.inference.copulas import DF
from xgeostat.inference.fit import Fit
from xgeostat.inference.log_likelihood import Evaluation, LogLikelihood, parse_vecchia_neighbors
from xgeostat.inference.parameterization import Parameterization, ProcessOptions, parameterize
from xgeostat.inference.progress import progress
from xgeostat.inference.transforms import FittedBoxCox, Values
from xgeostat.inference.variogram import parameters_of
from xgeostat.kernels.blas import single_threaded
from xgeostat.labels.crs import Labelled
from xgeostat.models import Model, Nugget
from xgeostat.models.packing import search_scaling

#: Up to so many locations a likelihood is cheap, and more often has several maxima.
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


@with_checked_samples
def fit_likelihood(
    data: Labelled,
    var: Hashable | None = None,
    *,
    model: Model | str | Sequence[str] = "exponential",
    method: Literal["ml", "reml"] = "ml",
    drift: DriftLike | None = None,
    extend: Extension | None = None,
    mean: float | None = None,
    fixed: Mapping[str, float | Sequence[float]] | Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    anisotropy: bool | None = None,
    transform: Any = None,
    copula: Literal["gaussian", "student"] = "gaussian",
    family: Literal["gaussian", "poisson", "binomial", "negative_binomial", "gamma"] = "gaussian",
    link: Literal["log", "sqrt", "identity", "logit", "probit", "cloglog"] | None = None,
    exposure: float | str | ArrayLike | None = None,
    trials: int | str | ArrayLike | None = None,
    censored: str | ArrayLike | Interval | None = None,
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
    drift : str, Categorical, xarray.DataArray or list, optional
        As for `krige`. By default the mean is an unknown constant.
    extend : str, xarray.DataArray or list, optional
        Covariates, by name or as rasters, to be further axes of an `Extended` model. Each has a
        parameter such as "scale[height]", which is infinite if the covariate is of no use.
    mean : float, optional
        A known mean instead, after any transform or link.
    fixed, bounds : dict, optional
        As for `fit`. They may also name the "lmbda" and the "shift" of a Box-Cox transform, a
        margin's parameters as in "margin_loc", and the "shape" of a family.
    anisotropy : bool, optional
        True fits an azimuth and ratios. By default only a model that has them does. False keeps
        those of the model as they are.
    transform : str, BoxCox or distribution, optional
        "boxcox" fits the power too; "log" or a `BoxCox` holds it. A continuous distribution of
        ``scipy.stats``, or its name, is fitted as the margin of a copula. So is one of SciPy's
        classes, such as ``Normal``, or a ``Mixture``. Any drift shifts the copula's scores.
    copula : {"gaussian", "student"}, default "gaussian"
        Under Student's, whose degrees of freedom are the parameter "df", extremes come together.
    family : {"gaussian", "poisson", "binomial", "negative_binomial", "gamma"}, default "gaussian"
        All but the first are generalized linear models, in which the field is the link of each
        sample's mean. They are fitted by Laplace's approximation, the last two with a "shape".
    link : str, optional
        For "binomial", "logit" by default, or "probit" or "cloglog". For the others "log", and for
        positive Poisson counts also "sqrt" or "identity".
    exposure, trials : float, str or array_like, default 1
        The time or area of each count of events, or the trials of each binomial one.
    censored : str, array_like or Interval, optional
        As for `krige`, which needs it too. The likelihood is that of expectation propagation.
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
    black_box = BlackBoxOptions(pieces=pieces, support=support)
    options = parse_fit_options(in_space(model), fixed, bounds, anisotropy, black_box)
    data, drift, rasters = with_drift_rasters(data, var, drift)
    data, options, rasters = with_extension(data, var, options, model, extend, rasters)
    process = ProcessOptions(
        drift, mean, transform, copula, family, link, exposure, trials, censored
    )
    parameterization = parameterize(data, var, options, process, searched=True)
    observations = parameterization.observations
    if observations.counts and name == "reml":
        raise OptionError(f"family={observations.counts.name!r} is fitted by method='ml' only.")
    count = parse_vecchia_neighbors(neighbors, observations.sites)
    with (
        progress("Fitting", "likelihoods") as bar,
        single_threaded() if len(observations.sites) <= _FEW else contextlib.nullcontext(),
    ):
        log_likelihood, point = _search(parameterization, count, name == "reml", bar.update)
        errors, coefficient_errors = _standard_errors(log_likelihood, point)
    model = parameterization.variogram.model(point.values)
    if cause := _weakness(log_likelihood, point, model) or _bound_reached(log_likelihood, point):
        warn(f"The fit to {observations.sites.name!r} {cause}")
    _warn_if_digits_lost(parameterization, point.values)
    free = len(parameterization.coordinates) + parameterization.profiled + observations.design.size
    return Fit._of(
        log_likelihood.process(model, point),
        coefficient_errors,
        parameters=_named_parameters(parameterization, point.values),
        standard_errors=errors,
        log_likelihood=point.log_likelihood,
        aic=2 * (free - point.log_likelihood),
        method=name,
        neighbors=count,
    )._keeping(rasters)


def _search(
    parameterization: Parameterization,
    neighbors: int | None,
    restricted: bool,
    on_call: Callable[[], object],
) -> tuple[LogLikelihood, Evaluation]:
    """Find the maximum. Under Vecchia's approximation, search again along any anisotropy."""
    log_likelihood = LogLikelihood(parameterization, neighbors, restricted, None, on_call)
    lengths, tries = (12, 3) if len(parameterization.observations.sites) <= _FEW else (5, 1)
    starts, limits = log_likelihood.starts(lengths), log_likelihood.limits
    parameterization.check_axes(starts[0])
    maximum = maximize(log_likelihood, starts, limits, tries)
    model = parameterization.model(maximum)
    if neighbors and search_scaling(model) is not None:
        log_likelihood = LogLikelihood(parameterization, neighbors, restricted, model, on_call)
        maximum = maximize(log_likelihood, maximum[None], limits, 1)
    if parameterization.transform.standard:  # a margin's shape and scale may all but cancel
        maximum = follow_ridge(log_likelihood, maximum, limits)
    point = log_likelihood.at(_with_zeros(log_likelihood, maximum))
    assert point is not None
    return log_likelihood, point


def _with_zeros(log_likelihood: LogLikelihood, maximum: Array) -> Array:
    """Set to 0 the partial sills and the nugget that the search left just short of it.

    The same goes for the weight of a covariate that has all but faded out.
    """
    faded = log_likelihood.parameterization.variogram.faded
    for number, scale in enumerate(log_likelihood.parameterization.coordinates):
        small = scale.kind == "soft" and scale.ends[0] == 0 and 0 < maximum[number] < 3
        if small or scale.name in faded:
            end = scale.position(faded.get(scale.name, 0))
            without = np.where(np.arange(len(maximum)) == number, end, maximum)
            if log_likelihood(without) > log_likelihood(maximum) - 1e-5:
                maximum = without
    return maximum


def _named_parameters(parameterization: Parameterization, values: Values) -> dict[str, float]:
    """Return the parameters of the variogram and of the transform, as `Fit` reports them."""
    of_transform = {name: float(values[name]) for name in parameterization.transform.start}
    model = parameterization.variogram.model(values)
    return parameters_of(model._spatial) | scales_of(model) | of_transform


def _standard_errors(searched: LogLikelihood, point: Evaluation) -> tuple[dict[str, float], Array]:
    """Return the standard errors of the named parameters, and of the drift's coefficients."""
    log_likelihood = copy.copy(searched)
    log_likelihood.parameterization = parameterization = searched.parameterization.logarithmic()
    maximum, size = log_likelihood.vector(point), len(parameterization.coordinates)
    inside = is_inside(maximum, log_likelihood.limits)
    for number, scale in enumerate(parameterization.coordinates):
        inside[number] &= point.values[scale.name] != 0 or scale.kind == "linear"
    hessian = negative_hessian(log_likelihood, maximum, inside, log_likelihood.limits)
    covariance = _inverse(hessian, inside)
    names, jacobian = _jacobian(parameterization, maximum[:size])
    errors = _propagate(jacobian, covariance[:size, :size], ~inside[:size])
    errors[[names.index(name) for name in parameterization.variogram.faded_out(point.values)]] = (
        np.nan
    )
    conversion = searched.observations.design.conversion
    if isinstance(point.solution, GlsFit):
        spread = np.linalg.norm(conversion @ np.linalg.inv(point.solution.precision_root), axis=1)
    else:
        spread = _propagate(conversion, covariance[size:, size:], ~inside[size:])
    return dict(zip(names, errors.tolist(), strict=True)), spread


def _inverse(hessian: Array, inside: Flags) -> Array:
    """Invert a negated Hessian, with NaN for an undetermined entry and 0 for one on a limit."""
    covariance, kept = np.zeros((len(inside),) * 2), np.flatnonzero(inside)
    hessian = np.where(np.isfinite(hessian), hessian, 0)
    while len(kept):
        sizes, directions = np.linalg.eigh(hessian)
        if sizes[0] > _FLAT:
            covariance[np.ix_(kept, kept)] = directions / sizes @ directions.T
            break
        loosest = int(np.abs(directions[:, 0]).argmax())
        covariance[kept[loosest], kept[loosest]] = math.nan
        kept = np.delete(kept, loosest)
        hessian = np.delete(np.delete(hessian, loosest, 0), loosest, 1)
    return covariance


def _propagate(jacobian: Array, covariance: Array, limited: Flags) -> Array:
    """Apply the delta method. NaN marks what rests on an undetermined entry, or only on limits."""
    variances = np.einsum("ij,jk,ik->i", jacobian, np.nan_to_num(covariance), jacobian)
    loose = jacobian[:, np.isnan(covariance.diagonal())].any(axis=1)
    stuck = jacobian[:, limited].any(axis=1) & (variances == 0)
    return np.where(loose | stuck, np.nan, np.sqrt(variances.clip(0)))


def _jacobian(parameterization: Parameterization, maximum: Array) -> tuple[list[str], Array]:
    def named(vector: Array) -> dict[str, float]:
        values = parameterization.values(vector)
        return _named_parameters(parameterization, values) if values else at_maximum

    at_maximum = _named_parameters(parameterization, parameterization.values(maximum) or {})
    middle = np.array([*at_maximum.values()])
    angles = np.array([name.partition("_")[0] in ANGLES for name in at_maximum])
    jacobian = np.zeros((len(middle), len(maximum)))
    for column, step in enumerate(_STEP * np.eye(len(maximum))):
        with np.errstate(invalid="ignore"):  # an infinite ratio
            change = np.nan_to_num(np.array([*named(maximum - step).values()]) - middle)
        change = np.where(angles, (change + 45) % 90 - 45, change)
        jacobian[:, column] = np.where(np.abs(change) > 1e-12 * np.abs(middle), -change / _STEP, 0)
    return list(at_maximum), jacobian


def _weakness(log_likelihood: LogLikelihood, point: Evaluation, model: Model) -> str | None:
    """Return the likeliest reason, if any, why the samples do not support the maximum."""
    parameterization, observations = log_likelihood.parameterization, log_likelihood.observations
    if observations.counts and observations.counts.is_separated(observations.design.columns):
        return (
            "has a drift that separates some counts of 0, or full ones, from the others, so its "
            "coefficients are far too large. Merge classes, drop a covariate, or use fit_bayes."
        )
    wide = model.total_sill > _MOST_LINK_SILL * parameterization.variance
    if observations.counts and parameterization.weights and wide:
        return (
            f"has a total sill of {model.total_sill:.3g} for its link, at which Laplace's "
            "approximation is poor. Use fit_bayes, or give bounds={'sill': (0, 10)}."
        )
    if any(scale.role in LENGTHS for scale in parameterization.coordinates):
        plain = log_likelihood.under(Nugget(model.total_sill), point.values, point.weights)
        if plain and -1e-3 < (gain := point.density - plain.density) < _EVIDENT:
            return (
                f"found no spatial structure: its log-likelihood is only {max(gain, 0):.2f} above "
                "that of independent samples."
            )
    return None


def _bound_reached(log_likelihood: LogLikelihood, point: Evaluation) -> str | None:
    parameterization = log_likelihood.parameterization
    inside = is_inside(log_likelihood.vector(point), log_likelihood.limits)
    for scale, free in zip(parameterization.coordinates, inside, strict=False):
        value = point.values[scale.name]
        end = min(scale.ends, key=lambda end: abs(scale.position(end) - scale.position(value)))
        if free or end in scale.natural or (scale.role in WEIGHTS and parameterization.anchor):
            continue
        cause = f"ended on a bound of {scale.name}, {value:.4g}, which so has no standard error."
        if scale.role == DF and end == scale.ends[1]:
            return f"{cause} The Gaussian copula suits these samples as well."
        if scale.role in LENGTHS and end > parameterization.observations.diameter:
            return f"{cause} A range far beyond the data may stand for a drift."
        if scale.role == SHAPE and end == scale.ends[1]:
            if "nugget" not in parameterization.weights:
                return f"{cause} The samples scatter too little about the field for this family."
            return f"{cause} The nugget may stand for the same scatter: try fixed={{'nugget': 0}}."
        return cause
    if not inside[len(parameterization.coordinates) :].all():
        return "ended on a bound of the drift, whose coefficients so are not the likeliest."
    return None


def _warn_if_digits_lost(parameterization: Parameterization, values: Values) -> None:
    """Warn if kriging will not be able to tell the scores apart."""
    transform, observations = parameterization.transform, parameterization.observations
    if not isinstance(transform, FittedBoxCox):
        return
    if values["lmbda"] * transform.mean_log < math.log(_LEAST_POWER):
        warn(
            f"With lmbda={values['lmbda']:.3g}, values of {observations.sites.name!r} near "
            f"{math.exp(transform.mean_log):.3g} lose most of their digits in a kriging. Use "
            "units in which they are nearer to 1."
        )
