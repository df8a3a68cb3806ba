"""What a task does: from a chunk of targets to its results, a batch of targets at a time."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.extension import further_coordinates
from xgeostat.covariance.system import Query, Sites, Solution, Solver
from xgeostat.data.blocks import Blocks, PolygonBlocks
from xgeostat.data.results import Output, blank
from xgeostat.data.samples import Columns, take_columns
from xgeostat.data.targets import Locator
from xgeostat.kernels.kriging.layout import Status
from xgeostat.kernels.search.tree import AXES
from xgeostat.kriging.method import Method
from xgeostat.kriging.outputs.adapted import SPREAD
from xgeostat.kriging.outputs.coefficients import name_coefficients
from xgeostat.kriging.outputs.diagnostics import name_diagnostics
from xgeostat.kriging.plan import Part, Plan
from xgeostat.labels.variables import is_missing
from xgeostat.tiling.graph import Arrays, Chunk

#: The most points of blocks, or weights, that a batch holds.
_BATCH_SIZE = 2**18
#: The most numbers in a batch's rows of values, or in its layers of one result.
_BATCH_NUMBERS = 2**22
#: What a raster's valid cell has in the results that are not its value.
_AT_A_SAMPLE = {"variance": 0, "status": Status.SOLVED.value, "neighbor_count": 1, "search_pass": 1}


class Layout(NamedTuple):
    """Where targets and their blocks lie in the space of the samples."""

    locator: Locator
    blocks: Blocks | None


@dataclass(frozen=True)
class ChunkPredictor:
    """A plan with a solver for each of its parts, which kriges any targets."""

    plan: Plan
    solvers: tuple[Solver, ...]
    layout: Layout
    outputs: Mapping[str, Output]

    @classmethod
    def of(cls, plan: Plan, layout: Layout, outputs: Mapping[str, Output]) -> "ChunkPredictor":
        """Do the work that all chunks share, such as a global factorisation."""
        solvers = tuple(part.make_solver() for part in plan.parts)
        return cls(plan, solvers, layout, outputs)

    @property
    def batch(self) -> int:
        """How many targets to estimate at once: fewer, the more numbers each of them has."""
        layers = (math.prod(output.leading) for output in self.outputs.values())
        each = max([sum(len(part.rows) for part in self.plan.parts), *layers])
        most = max(_BATCH_NUMBERS >> (each - 1).bit_length(), 8)
        return min(most, *(solver.batch for solver in self.solvers))

    def predict(self, chunk: Chunk) -> Arrays:
        """Return an array per output, which ends in the shape of the chunk."""
        return fill_gaps(self._krige, chunk)

    def _krige(self, chunk: Chunk) -> Arrays:
        arrays = {
            name: np.full((*output.leading, chunk.wanted.size), blank(name), output.dtype)
            for name, output in self.outputs.items()
        }
        if chunk.wanted.any():
            self._fill(arrays, chunk)
        shape = chunk.wanted.shape
        return {name: array.reshape(*array.shape[:-1], *shape) for name, array in arrays.items()}

    def _fill(self, arrays: Arrays, chunk: Chunk) -> None:
        """Krige the targets that can be projected and have all covariates, into flat arrays."""
        (locator, blocks), part = self.layout, self.plan.parts[0]
        coordinates, wanted = locator(chunk.coordinates).reshape(AXES, -1), chunk.wanted.ravel()
        covariates, geometry = chunk.flat(chunk.covariates), chunk.flat(chunk.geometry)
        if locator.projection:
            wanted = wanted & ~np.isnan(coordinates).any(axis=0)
        for values in covariates.values():
            lacking = wanted & is_missing(values)
            wanted = wanted & ~lacking
            if "status" in arrays:
                arrays["status"][lacking] = Status.MISSING_COVARIATE
        metric, origins = part.system.index.metric, part.origins
        order = metric.target_order(coordinates, wanted.reshape(chunk.wanted.shape))
        each = max(blocks.points_each if blocks else 1, len(origins.rows) if origins else 1)
        batch = max(min(self.batch, _BATCH_SIZE >> (each - 1).bit_length()), 1)
        for first in range(0, len(order), batch):
            cells = order[first : first + batch]
            here, offsets = coordinates.take(cells, axis=1), None
            if blocks:
                offsets = blocks.offsets(here, take_columns(geometry, cells), locator)
            found = self.estimate(here, take_columns(covariates, cells), offsets)
            for name, array in arrays.items():
                if name == "weights" and origins:
                    rows, records, shares = origins
                    array[:, cells] = 0 * found["variance"]
                    array[rows[:, None], cells] = shares[:, None] * found[name][records]
                else:
                    _scatter(array, cells, found[name])

    def estimate(
        self, coordinates: Array, covariates: Columns, blocks: Array | None, leave_out: bool = False
    ) -> Arrays:
        """Krige targets of shape (3, count). To `leave_out`, they must be primary samples."""
        plan, method = self.plan, self.plan.method
        terms, means = plan.trend.at(coordinates, covariates, blocks)
        sites = Sites(coordinates, terms, blocks, _collocated(method, covariates))
        if means is not None:
            means = np.broadcast_to(means, (len(method.models), sites.size))
        polygons = isinstance(self.layout.blocks, PolygonBlocks)
        query = Query(leave_out, return_weights="weights" in method.extras, polygons=polygons)
        query = query._replace(diagnose=method.diagnosed, buffer=method.buffer * leave_out)
        solutions = self._solve(sites, covariates, means, query)
        estimates, variances = self._combine(solutions)
        if plan.class_prior:
            estimates, variances = plan.class_prior.update(estimates, variances, covariates)
        if method.support and SPREAD in self.outputs:  # lest realizations miss an area's mean
            coordinates = method.support.centres(method.support.homes(coordinates)[0])
        arrays = plan.summarize(estimates, variances, coordinates) | _diagnostics(solutions)
        if method.diagnosed:
            arrays |= name_diagnostics(solutions[0].diagnostics, solutions[0].variances)
        if method.later_passes is not None:
            passes = np.max([solution.diagnostics[-1] for solution in solutions], axis=0)
            arrays["search_pass"] = np.where(np.isnan(variances).any(axis=0), 0, passes)
        if "exceedance" in method.extras:
            arrays["exceedance"] = 1 - arrays["probability"]
        if (regressed := "coefficients" in method.extras) or "drift" in method.extras:
            query = Query(drift_only=True, polygons=polygons, coefficients=regressed)
            drift = self._solve(sites, covariates, means, query)[0]
            arrays["drift"] = drift.estimates[0]
            if regressed and (terms_dim := self.outputs["coefficients"].layers):
                arrays["coefficients"] = name_coefficients(plan, drift, terms_dim.labels)
        arrays |= {"weights": solutions[0].weights, "coincident": solutions[0].coincident}
        return arrays | {"indicator_variance": variances}

    def _solve(
        self, sites: Sites, covariates: Columns, means: Array | None, query: Query
    ) -> list[Solution]:
        solutions, learned = [], bool(self.plan.trend.learned)
        for part, solver in zip(self.plan.parts, self.solvers, strict=True):
            placed = sites
            if axes := part.system.further_axes:
                placed = sites._replace(further=further_coordinates(axes, covariates, sites.size))
            solutions.append(_solve_part(part, solver, placed, means, query, learned))
        return solutions

    def _combine(self, solutions: list[Solution]) -> tuple[Array, Array]:
        """Return estimates and variances with one row per row of values."""
        if len(solutions) == 1:
            estimates = solutions[0].estimates
            return estimates, np.broadcast_to(solutions[0].variances, estimates.shape)
        estimates, variances = np.empty((2, len(self.plan.method.models), len(solutions[0].status)))
        for part, solution in zip(self.plan.parts, solutions, strict=True):
            estimates[part.rows], variances[part.rows] = solution.estimates, solution.variances
        return estimates, variances


def _collocated(method: Method, covariates: Columns) -> Array:
    """Return a row per collocated variable, less its mean if that is known."""
    means = dict(enumerate(method.secondary_means, start=1))
    rows = [covariates[key] - means.get(number, 0) for number, key in method.collocated.items()]
    return np.array(rows) if rows else np.empty((0, 0))


def _solve_part(
    part: Part, solver: Solver, sites: Sites, means: Array | None, query: Query, learned: bool
) -> Solution:
    """Return estimates in the data's units, with NaN where there is no solution."""
    system = part.system
    if query.leave_out and not part.complete:
        solution = solver.solve(sites, query._replace(leave_out=False))
        nearest = system.coordinates[system.index.coincident(sites.coordinates)]
        if len(present := np.flatnonzero((nearest == sites.coordinates.T).all(axis=1))):
            solution.put(present, solver.solve(sites.take(present), query))
    else:
        solution = solver.solve(sites, query)
    if system.data.prior and means is not None:  # a class without a coefficient
        solution.status[np.isnan(means[0])] = Status.SINGULAR_DRIFT
    if part.zero_variogram:
        solution.variances[:] = 0
    if part.added_nugget:
        solution.status[solution.status == Status.SOLVED.value] = Status.REGULARIZED
    failed = np.flatnonzero(~solution.solved)
    for array in solution.estimates, solution.variances, solution.weights:
        array[..., failed] = np.nan
    solution.coincident[failed] = -1
    solution.estimates[:] += system.offsets[:, :1] if means is None else means[part.rows]
    # At a sample, a learned mean differs from the target's only by the fold that it has not seen.
    _honour_samples(part, solution, sites, None if learned else means)
    return solution


def _honour_samples(part: Part, solution: Solution, sites: Sites, means: Array | None) -> None:
    """Return an exact sample at its location without rounding, if the covariates agree."""
    if part.system.further_axes:  # along which a target may still lie off the sample
        apart = (part.system.further[:, solution.coincident] != sites.further).any(axis=0)
        solution.coincident[apart] = -1
    data, targets = part.system.data, np.flatnonzero(solution.coincident >= 0)
    samples = solution.coincident[targets]
    alike = (data.covariates[:, samples] == sites.covariates[:, targets]).all(axis=0)
    alike &= part.system.errors[samples] == 0
    targets, samples = targets[alike], samples[alike]
    solution.estimates[:, targets], solution.variances[targets] = data.values[:, samples], 0
    if means is not None and data.means is not None:
        solution.estimates[:, targets] += means[part.rows][:, targets] - data.means[:, samples]


def _diagnostics(solutions: list[Solution]) -> Arrays:
    """Report the worst of the systems: a failure before a regularisation; the fewest samples."""
    status, counts = solutions[0].status, solutions[0].counts
    for solution in solutions[1:]:
        status = np.where(np.isnan(solution.variances) | (status == 0), solution.status, status)
        counts = np.minimum(counts, solution.counts)
    return {"status": status, "neighbor_count": counts}


def _scatter(array: NDArray[Any], cells: Indices, values: NDArray[Any]) -> None:
    """Write values to cells. NumPy does long rows several times faster one by one.

    An array of one row takes the first of several, which are then all the same.
    """
    if array.ndim > 1 and len(array) > len(cells):
        array[:, cells] = values
        return
    for row, found in zip(np.atleast_2d(array), np.atleast_2d(values), strict=array.ndim > 1):
        row[cells] = found


def fill_gaps(predict: Callable[[Chunk], Arrays], chunk: Chunk) -> Arrays:
    """Predict a chunk or, if it is of a raster with gaps, only those. Valid cells pass through."""
    if chunk.known is None:
        return predict(chunk)
    kept = chunk.wanted & ~np.isnan(chunk.known)
    arrays = predict(replace(chunk, wanted=chunk.wanted & ~kept, known=None))
    for name, array in arrays.items():
        np.copyto(array, _AT_A_SAMPLE.get(name, chunk.known), where=kept, casting="unsafe")
    return arrays
