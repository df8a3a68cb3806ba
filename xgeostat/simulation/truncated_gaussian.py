"""Categories as the intervals in which a hidden Gaussian field lies."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.errors import ModelError, OptionError, warn
from xgeostat.kriging.categories import Categories
from xgeostat.kriging.coding import Values
from xgeostat.kriging.job import Access, set_up
from xgeostat.kriging.system import System
from xgeostat.models import Model, Nugget
from xgeostat.models.model import is_oriented
from xgeostat.models.scaling import with_total_sill
from xgeostat.simulation.categories import constant_shares, one_per_location
from xgeostat.simulation.fitting import require_samples, require_sill
from xgeostat.simulation.gaussian import Gaussian
from xgeostat.simulation.hidden_model import infer_hidden_model
from xgeostat.simulation.problem import Problem
from xgeostat.simulation.redrawing import plan_sampler, system_of
from xgeostat.simulation.results import Outline
from xgeostat.simulation.turning_bands import outline_bands
from xgeostat.spatial.results import model_attributes
from xgeostat.spatial.samples import Samples, facing_north, in_curve_order

Array = NDArray[np.float64]

_RANKS = "rank"


@dataclass(frozen=True)
class Truncation:
    """Cuts Gaussian values into categories."""

    #: The ends of the intervals, from minus to plus infinity, and the code within each.
    edges: Array
    codes: Array

    def __call__(self, values: Array) -> Array:
        """Return the codes. NaN, which sorts last, stays NaN."""
        return np.append(self.codes, np.nan)[np.searchsorted(self.edges[1:], values)]


def plan_truncated_gaussian(problem: Problem) -> Outline:
    """Plan turning bands, conditioned on a draw of the hidden values at the samples."""
    coding, settings = problem.method.coding, problem.options.settings
    assert isinstance(coding, Categories)
    samples, order = one_per_location(problem.samples), _read_order(settings.order, coding)
    shares = constant_shares(samples, problem.method, problem.options.method)[order]
    levels = np.r_[0, shares.cumsum()[:-1].clip(max=1), 1]
    truncation = Truncation(scipy.special.ndtri(levels), coding.codes[order])
    ranks = np.argsort(order)[samples.values.astype(int)]
    problem = replace(problem, samples=replace(samples, values=ranks + 0.0, categories=None))
    model = _hidden_model(problem)
    samples = replace(problem.samples, values=np.zeros(len(ranks)), columns={_RANKS: ranks})
    if len(samples) and samples.space.spherical and is_oriented(model):
        samples = in_curve_order(facing_north(samples))
    method = replace(problem.method, coding=Values(False), models=(model,), means=(0.0,))
    problem = replace(problem.placed_like(samples), method=method)
    gaussian = Gaussian(problem, model, model_attributes([model], None), None, None, truncation)
    if not problem.conditional:
        if settings.sweeps is not None:
            raise OptionError("sweeps are for conditioning, and this simulation is unconditional.")
        return outline_bands(gaussian)
    setup = set_up(
        problem.data, samples, problem.targets, method, problem.layout, {}, Access(divisible=False)
    )
    system = system_of(setup)
    ranks = samples.columns[_RANKS][_in_order_of(system, samples)]
    middles = scipy.special.ndtri(levels[ranks] + shares[ranks] / 2)
    intervals = truncation.edges[ranks], truncation.edges[ranks + 1]
    sampler = plan_sampler(system, middles, intervals, model, settings.sweeps)
    return outline_bands(replace(gaussian, attrs=setup.attrs, job=setup.job, redrawing=sampler))


def _in_order_of(system: System, samples: Samples) -> NDArray[np.intp]:
    """Return the sample of each record, given that no two share a place."""
    order = np.empty(len(samples), np.intp)
    order[np.lexsort(system.coordinates.T)] = np.lexsort(samples.coordinates)
    return order


def _read_order(order: Any, coding: Categories) -> NDArray[np.intp]:
    labels = coding.labels.tolist()
    if order is None:
        return np.arange(len(labels))
    if len(order) != len(labels) or set(order) != set(labels):
        raise OptionError(f"order must list each of the categories {labels} once, not {order!r}.")
    return np.array([labels.index(label) for label in order])


def _hidden_model(problem: Problem) -> Model:
    """Return the model with a total sill of 1, given samples that hold their category's rank."""
    (model, *others), settings = set(problem.method.models), problem.options.settings
    if others:
        raise ModelError("Truncated Gaussian simulation takes one model: that of its hidden field.")
    if not isinstance(model, Model):
        require_samples(problem)
        if problem.options.mean is None and not np.ptp(problem.samples.values):
            return Nugget(1)  # One category fills the map under any model.
        return infer_hidden_model(problem.samples, model, settings)
    for name in "bins", "max_lag", "directions":
        if getattr(settings, name) is not None:
            raise OptionError(f"{name} is for a model that is inferred, and model= is held.")
    require_sill(model, problem)
    if not model.total_sill:
        raise ModelError(f"The hidden field needs a total sill of 1, and {model} is 0 everywhere.")
    if math.isclose(model.total_sill, 1, rel_tol=1e-6):
        return model
    warn(
        f"The model has a total sill of {model.total_sill:g}, and was rescaled to 1. It is the "
        "model of the hidden Gaussian field that is meant, not that of an indicator."
    )
    return with_total_sill(model, 1)
