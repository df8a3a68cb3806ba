"""Planning Gaussian realizations, as far as all their methods do that alike."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import warn
from xgeostat.kriging.gaps import KNOWN
from xgeostat.kriging.job import Access, set_up
from xgeostat.kriging.transformed import variance_within
from xgeostat.models import Model
from xgeostat.simulation.batches import Recipe, Rules, Source
from xgeostat.simulation.fitting import models_without_kriging
from xgeostat.simulation.problem import Problem
from xgeostat.simulation.redrawing import plan_ties
from xgeostat.simulation.results import Outline
from xgeostat.spatial.fields import Field, at_targets
from xgeostat.spatial.results import Attributes, model_attributes
from xgeostat.tiling.ensembles import Ensemble
from xgeostat.tiling.mapping import Job
from xgeostat.transforms.gibbs.redrawing import Redrawing

Array = NDArray[np.float64]

#: The most realizations that share the kriging systems of a chunk, unless ``chunks`` says more.
BATCH = 32


@dataclass(frozen=True)
class Gaussian:
    """What the Gaussian methods share, settled at the call."""

    problem: Problem
    model: Model
    attrs: Attributes
    #: The kriging, unless the simulation is unconditional.
    job: Job | None
    redrawing: Redrawing | None
    #: What is applied to the fields in the end, if anything.
    finish: Callable[[Array], Array] | None = None

    def outline(self, source: Callable[..., Source], cells: int | None, batch: int) -> Outline:
        """Complete the plan. The first task gives `source` the kriging system, or None."""
        problem, job = self.problem, self.job
        mean = (*problem.method.means, 0.0)[0] or 0.0
        fields = dict(job.fields if job else problem.geometry)
        if isinstance(mean, Field) and not job:
            fields[mean] = at_targets(mean, problem.targets)
        if problem.known is not None:
            fields[KNOWN] = problem.known
        rules = Rules(problem.streams, problem.layout, self.model.nugget, mean, self.finish)
        kriging = job.prepare if job else None
        ensemble = Ensemble(
            prepare=functools.partial(
                Recipe(rules, source, self.redrawing, KNOWN in fields).prepare, kriging
            ),
            arguments=job.arguments if job else (),
            fields=fields,
            supply=job.supply if job else None,
            cells=cells,
            batch=batch,
        )
        within = variance_within(problem.layout.blocks, self.model)
        return Outline(ensemble, problem.mask, self.attrs, within)


def plan_gaussian(problem: Problem) -> Gaussian:
    """Settle the model and the kriging."""
    if not problem.conditional:
        models, problem = models_without_kriging(problem)
        if problem.record and not problem.record.is_standard and not problem.method.means:
            warn(
                f"An unconditional field has a mean of 0, which the transformed values of "
                f"{problem.samples.name!r} need not have. Give theirs as mean=."
            )
        return Gaussian(problem, models[0], model_attributes(models, None), None, None)
    record, redraw = problem.record, problem.options.redraw
    redraw = bool(record and record.convergence) if redraw is None else redraw
    inputs = problem.data, problem.samples, problem.targets, problem.method
    problem = replace(problem, known=None) if redraw else problem
    access = Access(
        survey=problem.survey,
        fills_gaps=problem.known is not None,
        divisible=problem.options.method == "turning_bands" and not redraw,
        at_once=redraw,
    )
    setup = set_up(*inputs, problem.layout, problem.geometry, access)
    redrawing = plan_ties(problem, setup) if redraw else None
    return Gaussian(
        problem.placed_like(setup.samples), setup.models[0], setup.attrs, setup.job, redrawing
    )
