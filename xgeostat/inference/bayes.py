"""The public `fit_bayes`."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from xgeostat.errors import OptionError, SizeError, as_count, as_repeats, as_seed, require_memory
from xgeostat.inference.approximation import MOST_EXACT, covariances_of, read_neighbors
from xgeostat.inference.chart import Chart, make_chart
from xgeostat.inference.dense import Dense
from xgeostat.inference.gaussian import GaussianLikelihood
from xgeostat.inference.observations import Description
from xgeostat.inference.posterior import Posterior
from xgeostat.inference.problem import Problem, read_problem
from xgeostat.inference.sampling.chains import Sampler, Schedule, run_chains
from xgeostat.inference.sampling.counts import CountSampler
from xgeostat.inference.sampling.diagnostics import diagnose, doubt_chains
from xgeostat.inference.sampling.draws import Draws
from xgeostat.inference.sampling.flexible import FlexibleDraws
from xgeostat.inference.sampling.given_priors import read_priors, with_heights, within_priors
from xgeostat.inference.sampling.heights import HeightSampler
from xgeostat.inference.sampling.labels import label_draws
from xgeostat.inference.sampling.measurements import MeasurementSampler
from xgeostat.inference.sampling.outline import make_outline
from xgeostat.inference.sampling.plug_in import plug_in
from xgeostat.inference.sampling.priors import Prior, make_prior
from xgeostat.inference.starts import first_guesses
from xgeostat.inference.surface import Surface, make_likelihood
from xgeostat.kernels.blas import single_threaded
from xgeostat.kriging.prior import GaussianPrior
from xgeostat.models import Model
from xgeostat.models.packing import search_scaling
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.points import taking_geodataframes
from xgeostat.spatial.samples import check_model_axes
from xgeostat.variography.drift import Categorical
from xgeostat.variography.fitting.recipe import read_recipe

_FEWEST_DRAWS = 10


@taking_geodataframes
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
    drift: str | Categorical | Sequence[str | Categorical] | None = None,
    mean: float | GaussianPrior | None = None,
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
) -> Posterior:
    """Draw variograms, drifts and any transform from their posterior, by Markov chains.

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
        The sweeps that each chain keeps, and those before them in which it tunes its steps.
    chains : int, default 4
        How many there are.
    seed : int, optional
        By default one is drawn, and recorded in the attrs of the draws.
    drift, fixed, bounds, anisotropy, transform, family, exposure, trials : optional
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
    schedule, chosen = _read_schedule(chains, warmup, draws, seed), read_priors(priors)
    recipe = read_recipe(model, fixed, bounds, anisotropy, {"pieces": pieces, "support": support})
    given = Description(drift=drift, mean=mean, family=family, exposure=exposure, trials=trials)
    problem = read_problem(data, var, within_priors(recipe, chosen), transform, given)
    problem = with_heights(problem, chosen)
    count, chart = _read_neighbors(neighbors, problem), make_chart(problem, "logarithmic", False)
    _check_size(chart, schedule)
    if values := chart.values(first_guesses(chart, 1)[0]):
        check_model_axes(problem.shape.model(values), problem.observations.sites)
    with single_threaded():
        sampler = _make_sampler(chart, make_prior(chart, chosen), count)
    kind = FlexibleDraws if problem.flexible else Draws
    return _make_posterior(kind(chart, run_chains(sampler, schedule)), schedule, count)


def _make_posterior(found: Draws, schedule: Schedule, neighbors: int | None) -> Posterior:
    problem, labelled = found.chart.problem, label_draws(found, schedule)
    r_hat, effective = diagnose(labelled)
    doubt_chains(problem.observations.sites.name, r_hat, effective)
    model = found.mean_model()
    return Posterior(
        draws=labelled,
        model=model,
        transform=problem.transform(found.usual),
        r_hat=r_hat,
        effective_draws=effective,
        _setting=problem.observations.setting(model),
        _component=found.component,
        _count=len(found.coefficients),
        _plug_in=plug_in(found, model, neighbors),
    )


def _read_schedule(chains: Any, warmup: Any, draws: Any, seed: Any) -> Schedule:
    if (count := as_count("draws", draws)) < _FEWEST_DRAWS:
        raise OptionError(f"draws must be at least {_FEWEST_DRAWS}, not {count}.")
    none = isinstance(warmup, int | np.integer) and warmup == 0
    tuned = 0 if none else as_repeats("warmup", warmup)
    return Schedule(as_count("chains", chains), tuned, count, as_seed(seed))


def _read_neighbors(neighbors: Any, problem: Problem) -> int | None:
    counts, flexible = problem.observations.counts, problem.flexible
    if flexible and (counts or problem.scoring.coordinates or problem.scoring.standard):
        raise OptionError(
            "A flexible model is sampled for measurements with no transform, or a fixed one such "
            "as 'log'. Name a family, or use fit_likelihood."
        )
    if not (counts or flexible):
        return read_neighbors(neighbors, problem)
    what, size = "counts" if counts else "a flexible model", len(problem.observations.sites)
    if neighbors is None and size > MOST_EXACT:
        raise SizeError(
            f"For {what} the chains need the exact likelihood, which at {size:,} locations takes "
            "hours. Use fit_likelihood or fewer samples, or give neighbors='all' and wait."
        )
    if read_neighbors(neighbors, problem):
        raise OptionError(f"For {what} the chains need the exact likelihood: leave out neighbors=.")
    return None


def _check_size(chart: Chart, schedule: Schedule) -> None:
    observations = chart.problem.observations
    each = 1000 + len(observations.sites) * bool(observations.counts)  # with its model and labels
    count = schedule.chains * schedule.draws
    require_memory(24.0 * count * each, f"A posterior of {count:,} draws", "Give fewer draws.")


def _make_sampler(chart: Chart, prior: Prior, neighbors: int | None) -> Sampler:
    problem = chart.problem
    if part := problem.flexible:
        return HeightSampler(chart, prior, part)
    covariances = covariances_of(problem, neighbors)
    outline = make_outline(Surface(chart, make_likelihood(problem, covariances, True)), prior)
    if problem.observations.counts:
        assert isinstance(covariances, Dense)
        return CountSampler(chart, covariances, outline)
    model = chart.model(outline.centre)
    if neighbors and search_scaling(model) is not None:
        covariances = covariances_of(problem, neighbors, model)
    return MeasurementSampler(chart, GaussianLikelihood(problem, covariances, True), outline)
