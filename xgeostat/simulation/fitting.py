"""The models of a simulation that is not conditioned by kriging."""

from dataclasses import replace

from xgeostat.errors import ModelError, OptionError
from xgeostat.kriging.automatic import choose_models, needs_fit
from xgeostat.kriging.inputs import complete_samples
from xgeostat.kriging.job import extract_covariates
from xgeostat.models import Model
from xgeostat.models.model import has_sill
from xgeostat.simulation.categories import one_per_location
from xgeostat.simulation.spec import SimulationProblem
from xgeostat.tiling.graph import load


def with_complete_samples(problem: SimulationProblem) -> SimulationProblem:
    """Give the samples the means that only the target has, and put them in curve order."""
    if not len(samples := problem.samples):
        return problem
    samples = samples if samples.categories is None else one_per_location(samples)
    lacking = extract_covariates(problem.data, samples, problem.targets, problem.method)[1]
    read = dict(zip(lacking, load(list(lacking.values())), strict=True))
    return replace(problem, samples=complete_samples(samples, read))


def models_without_kriging(
    problem: SimulationProblem,
) -> tuple[tuple[Model, ...], SimulationProblem]:
    """Return a model per variable, and the problem with complete samples in the space they need."""
    problem = with_complete_samples(problem)
    if not needs_fit(problem.method):
        return problem.method.given_models, problem
    require_samples(problem)
    models, samples = choose_models(problem.samples, problem.method)
    return models, problem.placed_like(samples)


def require_samples(problem: SimulationProblem) -> None:
    """Refuse to fit a model to nothing."""
    if not len(problem.samples):
        raise OptionError(
            "There is no variable to fit a model to. Name one, or give a model such as "
            "model=xg.Spherical(sill=1, range=100)."
        )


def require_sill(model: Model | str, problem: SimulationProblem) -> None:
    """Refuse an unbounded model, if it is one yet."""
    if isinstance(model, Model) and not has_sill(model):
        raise ModelError(
            f"method={problem.options.method!r} needs a model with a sill, unlike {model}."
        )
