"""The public `fit_bayes`."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from xgeostat.data.intervals import Interval
from xgeostat.data.samples import with_checked_samples
from xgeostat.drift.prior import GaussianPrior
from xgeostat.drift.rasters import with_drift_rasters
from xgeostat.drift.terms import DriftLike
from xgeostat.errors import OptionError, SizeError, require_memory
from xgeostat.fitting.options import BlackBoxOptions, parse_fit_options
from xgeostat.inference.log_likelihood import MOST_EXACT, LogLikelihood, parse_vecchia_neighbors
from xgeostat.inference.mcmc.chains import (
    ChainSchedule,
    Sampler,
    diagnose,
    run_chains,
    warn_if_unconverged,
)
from xgeostat.inference.mcmc.counts import CountSampler
from xgeostat.inference.mcmc.draws import Draws, FlexibleDraws, label_draws, plug_in
from xgeostat.inference.mcmc.flexible import HeightSampler
from xgeostat.inference.mcmc.metropolis import LaplaceApproximation, MeasurementSampler
from xgeostat.inference.mcmc.priors import Prior, parse_priors, with_heights, within_priors
from xgeostat.inference.observations import Observations
from xgeostat.inference.parameterization import Parameterization, ProcessOptions, parameterize
from xgeostat.inference.posterior import Posterior
from xgeostat.kernels.blas import single_threaded
from xgeostat.labels.crs import Labelled
from xgeostat.models import Model
from xgeostat.models.packing import search_scaling


@with_checked_samples
def fit_bayes(
    data: Labelled,
    var: Hashable | None = None,
    *,
    model: Model | str | Sequence[str] = "exponential",
    priors: Mapping[str, Any] | None = None,
    draws: int = 1000,
    warmup: int = 500,
    chains: int = 4,
    seed: int | None = None,
    drift: DriftLike | None = None,
    mean: float | GaussianPrior | None = None,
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
) -> Posterior:
    """Draw variograms, drifts and any transform from their posterior, by MCMC.

    The chains run at the call, as Dask tasks. It warns if an R-hat exceeds 1.05, or if a variable
    has fewer than 100 effective draws.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster, with any covariates.
    var : str, optional
        The variable. Not needed if there is only one.
    model : str, list of str or Model, default "exponential"
        As for `fit_likelihood`. "flexible" assumes no shape, in one dimension or two.
    priors : dict, optional
        A frozen distribution of ``scipy.stats`` for any parameter that ``bounds`` could name, or
        for a flexible model's "heights". The defaults are weak, and do not depend on units.
    draws, warmup : int, default 1000 and 500
        The sweeps that each chain keeps, and the burn-in before them, which tunes its steps.
    chains : int, default 4
        The number of Markov chains.
    seed : int, optional
        By default one is drawn, and recorded in the attrs of the draws.
    drift, fixed, bounds, anisotropy, transform, copula, family, link, exposure, trials, censored
        As for `fit_likelihood`.
    mean : float or GaussianPrior, optional
        A known mean, or a prior on the drift's coefficients, after any transform or link.
    neighbors : int or "all", optional
        As for `fit_likelihood`. Counts and flexible models have only the exact likelihood, and
        need "all" beyond 2,500 locations.
    pieces : int or tuple of int, optional
        The number of a flexible model's heights along each axis: by default 8, or 5 by 5.
    support : float or tuple of float, optional
        The length that they cover along each axis: by default the samples' extent.

    Returns
    -------
    Posterior
        The draws and the mean variogram. As the ``model`` of `krige` or `simulate`, it gives maps
        that allow for the uncertainty of all that was fitted.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> posterior = obs.geo.fit_bayes("zinc", transform="log", drift="dist", chains=2, seed=1)
    >>> bool(posterior.draws.coefficients.sel(term="dist").quantile(0.99) < 0)
    True
    >>> result = obs.geo.krige("zinc", target=xg.datasets.meuse_grid(), model=posterior)
    >>> list(result)
    ['estimate', 'variance', 'median']
    """
    schedule, chosen = ChainSchedule(chains, warmup, draws, seed), parse_priors(priors)
    black_box = BlackBoxOptions(pieces=pieces, support=support)
    options = within_priors(parse_fit_options(model, fixed, bounds, anisotropy, black_box), chosen)
    data, drift, rasters = with_drift_rasters(data, var, drift)
    process = ProcessOptions(
        drift, mean, transform, copula, family, link, exposure, trials, censored
    )
    parameterization = parameterize(data, var, options, process, searched=False)
    count = _parse_neighbors(neighbors, parameterization)
    parameterization = with_heights(parameterization, chosen)
    _check_size(parameterization.observations, schedule)
    parameterization.check_axes(parameterization.first_guesses(1)[0])
    with single_threaded():
        sampler = _make_sampler(parameterization, Prior(parameterization, chosen), count)
    rows, part = run_chains(sampler, schedule), parameterization.flexible
    found = FlexibleDraws(parameterization, rows, part) if part else Draws(parameterization, rows)
    labelled = label_draws(found, schedule)
    r_hat, effective = diagnose(labelled)
    warn_if_unconverged(found.observations.sites.name, r_hat, effective)
    model = found.mean_model()
    return Posterior(
        draws=labelled,
        model=model,
        transform=found.transform,
        r_hat=r_hat,
        effective_draws=effective,
        _shared=found.observations.empty_process(model),
        _components=found,
        _plug_in=plug_in(found, model, count),
    )._keeping(rasters)


def _parse_neighbors(neighbors: Any, parameterization: Parameterization) -> int | None:
    sites, counts = parameterization.observations.sites, parameterization.observations.counts
    flexible, transform = parameterization.flexible, parameterization.transform
    plain = not (counts or sites.censored.any() or transform.coordinates or transform.standard)
    if flexible and not plain:
        raise OptionError(
            "A flexible model is sampled for exact measurements with no transform, or a fixed one "
            "such as 'log'. Name a family, or use fit_likelihood."
        )
    if not (counts or flexible):
        return parse_vecchia_neighbors(neighbors, sites)
    what, size = "counts" if counts else "a flexible model", len(sites)
    if neighbors is None and size > MOST_EXACT:
        raise SizeError(
            f"For {what} the chains need the exact likelihood, which at {size:,} locations takes "
            "hours. Use fit_likelihood or fewer samples, or give neighbors='all' and wait."
        )
    if parse_vecchia_neighbors(neighbors, sites):
        raise OptionError(f"For {what} the chains need the exact likelihood: leave out neighbors=.")
    return None


def _check_size(observations: Observations, schedule: ChainSchedule) -> None:
    each = 1000 + len(observations.sites) * bool(observations.counts)  # with its model and labels
    count = schedule.chains * schedule.draws
    require_memory(24.0 * count * each, f"A posterior of {count:,} draws", "Give fewer draws.")


def _make_sampler(
    parameterization: Parameterization, prior: Prior, neighbors: int | None
) -> Sampler:
    if part := parameterization.flexible:
        return HeightSampler(parameterization, prior, part)
    log_likelihood = LogLikelihood(parameterization, neighbors)
    laplace = LaplaceApproximation(log_likelihood, prior)
    if parameterization.observations.counts:
        return CountSampler(log_likelihood, laplace)
    model = parameterization.model(laplace.centre)
    if neighbors and search_scaling(model) is not None:
        log_likelihood = LogLikelihood(parameterization, neighbors, guide=model)
    if log_likelihood.censoring:
        log_likelihood.at(laplace.centre)
        log_likelihood.censoring.hold_start()
    return MeasurementSampler(log_likelihood, laplace)
