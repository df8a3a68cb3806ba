"""Imputation of samples known only to lie in an interval, which each realization draws anew."""

import math

import numpy as np

from xgeostat.arrays import Array
from xgeostat.data.results import MODEL_ATTRIBUTE
from xgeostat.errors import OptionError, warn
from xgeostat.kriging.conditioning import ConditioningData
from xgeostat.models import Model, Nugget
from xgeostat.models.model import is_oriented
from xgeostat.simulation.problem import SimulationProblem
from xgeostat.transforms.gibbs.imputation import Imputation, loose_samples
from xgeostat.transforms.gibbs.whitening import whiten

_FEWEST_SWEEPS, _MOST_SWEEPS = 50, 2000
#: Under a smooth model, a start with steps in it is flung far out. So the sampler comes down to the
#: model through these nuggets.
_NUGGETS, _SWEEPS_PER_NUGGET = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5), 300


def plan_ties(problem: SimulationProblem, data: ConditioningData) -> Imputation | None:
    """Return the sampler of tied and censored scores, if there are any."""
    if not (problem.record and problem.record.is_standard):
        raise OptionError(f"redraw=True needs normal scores, which {problem.samples.name!r} lacks.")
    lower, upper = problem.record.intervals(data.values[0])
    if (lower == upper).all():
        return None
    model = _model_of_scores(problem, data)
    return plan_sampler(data.coordinates, data.values[0], (lower, upper), model, None)


def _model_of_scores(problem: SimulationProblem, data: ConditioningData) -> Model:
    """Prefer the simulation's own model, where that describes the scores as they were measured."""
    if problem.method.means == (0,) and not (data.errors.any() or problem.method.orientations):
        return problem.method.given_models[0]
    if stored := problem.samples.attrs.get(MODEL_ATTRIBUTE):
        model = Model.from_json(stored)
        if not (is_oriented(model) and problem.samples.space.spherical):
            return model
    raise OptionError(
        "With a drift, another mean, errors, domains, a local anisotropy or an unbounded model, "
        "tied scores are redrawn under the model of nscore(ties='gibbs'), and there is none that "
        "suits. Give redraw=False."
    )


def plan_sampler(
    coordinates: Array,
    start: Array,
    intervals: tuple[Array, Array],
    model: Model,
    sweeps: int | None,
) -> Imputation:
    """Plan a Gibbs sampler, with more sweeps the less room a sample has within its interval."""
    free, whitening = loose_samples(*intervals), whiten(coordinates, model)
    rooms = np.minimum(free.upper - free.lower, 1) ** 2
    stiffness = np.quantile(rooms * whitening.columns.precisions[free.samples], 0.95)
    if sweeps is None and stiffness > 10 * _MOST_SWEEPS:
        warn(
            f"{model} is so smooth between the samples that the Gibbs sampler hardly moves, and "
            "the realizations may vary too little near them. Add a small nugget."
        )
    sweeps = sweeps or min(max(math.ceil(stiffness), _FEWEST_SWEEPS), _MOST_SWEEPS)
    warm_start = None
    for nugget in (nugget for nugget in _NUGGETS if nugget * stiffness > 10):
        rougher = whiten(coordinates, model + Nugget(nugget))
        warm_start = Imputation(start, free, rougher, min(sweeps, _SWEEPS_PER_NUGGET), warm_start)
    return Imputation(start, free, whitening, sweeps, warm_start)
