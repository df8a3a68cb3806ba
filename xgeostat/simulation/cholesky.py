"""Exact Gaussian fields on few points, from a factor of all their covariances."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.regularization import TOLERANCE
from xgeostat.drift.terms import terms_of
from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.covariance import covariance_matrix
from xgeostat.kernels.kriging.drift import Terms, evaluate_terms
from xgeostat.kriging.conditioning import ConditioningData
from xgeostat.kriging.predictor import Layout
from xgeostat.models import Model
from xgeostat.models.model import check_definite, drift_order
from xgeostat.models.packing import pack
from xgeostat.simulation.gaussian import plan_gaussian
from xgeostat.simulation.nodes import (
    Nodes,
    NodeValues,
    batch_size,
    count_nodes,
    find_nodes,
    require_task_memory,
    whole_target,
)
from xgeostat.simulation.random_streams import Purpose, Streams
from xgeostat.simulation.spec import SimulationPlan, SimulationProblem
from xgeostat.tiling.graph import Chunk


@dataclass(frozen=True)
class PivotedFactor:
    """A matrix whose product with its transpose is the covariance of the nodes."""

    nodes: Nodes
    #: A row per node, and no more columns than the covariance's rank.
    matrix: Array

    def realize(self, streams: Streams) -> NodeValues:
        """Return some realizations."""
        rank = self.matrix.shape[1]
        draws = [random.standard_normal(rank) for random in streams.generators(Purpose.NODES)]
        with single_threaded():
            return NodeValues(self.nodes, np.array(draws) @ self.matrix.T)


def plan_cholesky(problem: SimulationProblem) -> SimulationPlan:
    """Plan Gaussian fields."""
    whole = whole_target(problem)
    count = count_nodes(problem, whole)
    require_task_memory(problem, 24.0 * count**2, count, "points")
    gaussian = plan_gaussian(problem)
    problem, model = gaussian.problem, gaussian.model
    check_definite(model, problem.samples.cartesian_dimensions)
    terms = terms_of(drift_order(model) if model.total_sill == math.inf else None, problem.samples)
    source = functools.partial(_factorize, model, terms, whole, problem.layout)
    return gaussian.with_source(source, None, batch_size(whole, count))


def _factorize(
    model: Model, terms: Terms, whole: Chunk, layout: Layout, data: ConditioningData | None
) -> PivotedFactor:
    """Pivot, so that a smooth model, whose matrix is singular, needs no nugget."""
    nodes = find_nodes(whole, layout, data)
    if not len(nodes):
        return PivotedFactor(nodes, np.empty((0, 0)))
    with single_threaded():
        matrix = _covariances(model, terms, nodes.coordinates)
        least = TOLERANCE * max(matrix.diagonal().max(), 0)
        factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(matrix.T, least, overwrite_a=True)
    return PivotedFactor(nodes, np.triu(factor[:rank]).T[np.argsort(pivots)])


def _covariances(model: Model, terms: Terms, coordinates: Array) -> Array:
    """Under an unbounded model, return those of what is left when its polynomials are taken out."""
    packed, middle = pack(model), coordinates[:, coordinates.shape[1] // 2]
    sites = np.column_stack(
        [*coordinates, np.full(coordinates.shape[1], 0 if terms.size else packed.sill / 2)]
    )
    matrix = np.ascontiguousarray(covariance_matrix(packed, sites, sites))
    if terms.size:
        polynomials = evaluate_terms(terms, middle, coordinates).T
        basis = scipy.linalg.orth(polynomials / np.abs(polynomials).max(axis=0).clip(1e-100))
        matrix -= (matrix @ basis) @ basis.T
        matrix -= basis @ (basis.T @ matrix)
    return matrix
