"""The soft data of an indicator kriging, which join its samples as secondary variables."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.samples import Samples
from xgeostat.data.soft import accuracy_by_layer, read_probabilities
from xgeostat.drift.raster_values import at_steps_of
from xgeostat.drift.rasters import with_rasters
from xgeostat.errors import DataError, warned_once
from xgeostat.kriging.cokriging import completed, load_source, load_steps, with_secondary_steps
from xgeostat.kriging.markov_bayes import PROBABILITIES, SoftSource
from xgeostat.kriging.problem import KrigingProblem, Problem
from xgeostat.labels.axes import find_axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import named_variables


def with_soft_data(problem: Problem) -> Problem:
    """Attach each source of soft data to the samples of each step."""
    layers, given = problem.method.coding.layers, problem.spec.soft
    assert layers is not None
    sources, by_source = [], []
    unclassed = replace(problem, method=replace(problem.method, classes=()))  # which targets need
    for number, soft in enumerate(given):
        name = f"soft[{number}]" if len(given) > 1 else "soft"
        located, table = read_probabilities(soft, layers, name)
        if find_axes(located, "soft data").is_raster:
            located = at_steps_of(located, problem.data)
        with warned_once():
            steps = load_source(unclassed, _with_covariates(located, unclassed), name)
            by_source.append([_with_probabilities(completed(step), table) for step in steps])
        reach = _half_diagonal(max(steps, key=len))
        sources.append(SoftSource(reach, accuracy_by_layer(soft, layers), soft.independence))
    problem = replace(problem, method=replace(problem.method, soft=tuple(sources)))
    return with_secondary_steps(problem, load_steps(problem), by_source)


def _with_covariates(located: xr.DataArray, problem: KrigingProblem) -> Labelled:
    """Give soft data the covariates and domains that they lack, from rasters or the target."""
    needed, rasters = [*problem.method.covariates], dict(problem.spec.rasters or {})
    if (domain := problem.spec.domain) and domain.raster is None:
        needed.append(domain.classes)
    target = problem.targets.source
    for key in needed:
        if key in rasters or key.name in named_variables(located):
            continue
        if not (problem.targets.axes.is_raster and key.name in named_variables(target)):
            raise DataError(
                f"{located.name} needs {key.name!r} at its locations too. Give that as a raster, "
                "or as a coordinate of the soft data."
            )
        rasters[key] = target[key.name]
    return with_rasters(located, {key: rasters[key] for key in needed if key in rasters})


def _with_probabilities(soft: Samples, table: Array) -> Samples:
    """Look up the probabilities of soft data, whose values are their rows in a table."""
    columns = soft.columns | {PROBABILITIES: table[soft.values.astype(np.intp)]}
    return replace(soft, values=np.zeros(len(soft)), columns=columns)


def _half_diagonal(soft: Samples) -> float:
    """Return how far the corners of a raster's usual cell lie from its centre, or 0 for points."""
    if not soft.axes.is_raster:
        return 0.0
    sizes = {dim: n for axis in soft.axes.variables.values() for dim, n in axis.sizes.items()}
    shape, cells, sides = [sizes[dim] for dim in soft.axes.dims], pd.Index(soft.rows), []
    for axis in range(len(shape)):
        following = cells.get_indexer(soft.rows + math.prod(shape[axis + 1 :]))
        steps = (soft.coordinates[:, following] - soft.coordinates)[:, following >= 0]
        sides.append(np.median(np.linalg.norm(steps, axis=0)) if steps.size else 0)
    return math.hypot(*sides) / 2 * (1 + 1e-9)
