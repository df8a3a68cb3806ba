"""Samples that are known only to lie in an interval, which each realization draws anew."""

import math

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.system import System
from xgeostat.data.results import MODEL_ATTRIBUTE
from xgeostat.errors import OptionError, warn
from xgeostat.kriging.job import Setup
from xgeostat.models import Model, Nugget
from xgeostat.models.model import is_oriented
from xgeostat.simulation.spec import SimulationProblem
from xgeostat.transforms.gibbs.imputation import Imputation, loose_samples
from xgeostat.transforms.gibbs.whitening import whiten

_FEWEST_SWEEPS, _MOST_SWEEPS = 50, 2000
#: Under a smooth model, a start with steps in it is flung far out. So the sampler comes down to the
#: model through these nuggets.
_NUGGETS, _SWEEPS_PER_NUGGET = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5), 300


def system_of(setup: Setup) -> System:
    """Return the one system of a kriging that was planned at once."""
    assert setup.plan is not None
    return setup.plan.parts[0].system


def plan_ties(problem: SimulationProblem, setup: Setup) -> Imputation | None:
    """Return the sampler of tied and censored scores, if there are any."""
    if not (problem.record and problem.record.is_standard):
        raise OptionError(f"redraw=True needs normal scores, which {problem.samples.name!r} lacks.")
    system = system_of(setup)
    lower, upper = problem.record.intervals(system.variables.values[0])
    if (lower == upper).all():
        return None
    return plan_sampler(
        system, system.variables.values[0], (lower, upper), _model_of_scores(problem, setup), None
    )


def _model_of_scores(problem: SimulationProblem, setup: Setup) -> Model:
    """Prefer the simulation's own model, where that describes the scores as they were measured."""
    if problem.method.means == (0,) and not system_of(setup).errors.any():
        return setup.models[0]
    if stored := problem.samples.attrs.get(MODEL_ATTRIBUTE):
        model = Model.from_json(stored)
        if not (is_oriented(model) and setup.samples.space.spherical):
            return model
    raise OptionError(
        "With a drift, another mean, errors or an unbounded model, tied scores are redrawn under "
        "the model of nscore(ties='gibbs'), and there is none that suits. Give redraw=False."
    )


def plan_sampler(
    system: System, start: Array, intervals: tuple[Array, Array], model: Model, sweeps: int | None
) -> Imputation:
    """Plan a Gibbs sampler, with more sweeps the less room a sample has within its interval."""
    free, whitening = loose_samples(*intervals), whiten(system.coordinates.T, model)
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
        rougher = whiten(system.coordinates.T, model + Nugget(nugget))
        warm_start = Imputation(start, free, rougher, min(sweeps, _SWEEPS_PER_NUGGET), warm_start)
    return Imputation(start, free, whitening, sweeps, warm_start)
