"""The automatic fit of means over areas, whose variogram must be that of points.

The search takes the areas for points at their centres. That serves to choose the drift and how
local the variance is, but not for the variogram, its variants or its scale.
"""

from dataclasses import replace

import numpy as np

from xgeostat.drift.terms import Drift
from xgeostat.fitting.adaptation import Adaptation, LocalErrors, local_sizes
from xgeostat.fitting.model_selection import fullest_steps
from xgeostat.fitting.options import AUTO
from xgeostat.fitting.population import Population
from xgeostat.inference.automatic.search import Choice
from xgeostat.kriging.automatic import scaled_steps
from xgeostat.kriging.deconvolution import fit_point_model
from xgeostat.kriging.problem import KrigingProblem
from xgeostat.models import Model

_KEPT_DECISIONS = "drift", "variance"
#: The factor on the variance is averaged over about so many places of a step.
_PLACES = 2**12


def deconvolved(
    choice: Choice, problem: KrigingProblem, drift: Drift, population: Population
) -> Choice:
    """Put the model of points in a choice, with a local variance that is 1 times it on average."""
    if not choice.model.total_sill:
        return choice
    method = replace(problem.method, drift=drift)
    model, warning = fit_point_model(scaled_steps(replace(problem, method=method)), method, AUTO)
    found, checked = choice.adaptation, fullest_steps(population)
    options = tuple(option for option in choice.options if option.decision in _KEPT_DECISIONS)
    if not (found and checked and model.total_sill):
        return choice._replace(model=model, adaptation=None, options=(), warning=warning)
    local = Adaptation(found.gap, variance_shrinkage=found.variance_shrinkage)
    factors = [_mean_factor(local, checked.take(rows), model) for rows in checked.steps]
    adaptation = replace(local, scale=1 / float(np.mean(factors)))
    return choice._replace(model=model, adaptation=adaptation, options=options, warning=warning)


def _mean_factor(adaptation: Adaptation, step: Population, model: Model) -> float:
    """Return the mean factor that an adaptation puts on the variances over one step."""
    some = step.coordinates[:: 1 + len(step) // _PLACES]
    smoother = LocalErrors.of(step, adaptation.gap).smoother([model])
    sizes = local_sizes(smoother, some, adaptation.shrinkages)
    return float(adaptation.apply(sizes, np.zeros((1, len(some))), np.ones(len(some)))[1].mean())
