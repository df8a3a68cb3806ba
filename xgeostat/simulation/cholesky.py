"""Exact Gaussian fields on few points, from a factor of all their covariances."""

import functools
import math

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.regularization import TOLERANCE
from xgeostat.data.samples import Samples
from xgeostat.drift.terms import design_matrix, terms_of
from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.covariance import covariance_matrix
from xgeostat.kernels.kriging.drift import Terms
from xgeostat.kriging.conditioning import ConditioningData
from xgeostat.models import Model
from xgeostat.models.model import check_definite, drift_order
from xgeostat.models.packing import pack
from xgeostat.simulation.cosimulation import source_of
from xgeostat.simulation.gaussian import SourceFactory, plan_gaussian
from xgeostat.simulation.problem import SimulationPlan, SimulationProblem
from xgeostat.simulation.random_streams import Purpose, Streams
from xgeostat.simulation.targets import Nodes, NodeValues, WholeTarget, require_task_memory


def plan_cholesky(problem: SimulationProblem) -> SimulationPlan:
    """Plan Gaussian fields from a Cholesky factor."""
    whole = WholeTarget.of(problem)
    require_task_memory(problem, 24.0 * whole.most_nodes**2, whole.most_nodes, "points")
    gaussian = plan_gaussian(problem)
    whole = whole.extended(gaussian.problem, gaussian.model)
    plan = functools.partial(_plan_factor, gaussian.problem.samples, whole)
    return gaussian.with_source(source_of(gaussian.model, plan), None, whole.batch)


def _plan_factor(samples: Samples, whole: WholeTarget, model: Model) -> SourceFactory:
    check_definite(model, samples.cartesian_dimensions)
    terms = terms_of(drift_order(model) if model.total_sill == math.inf else None, samples)
    return functools.partial(PivotedFactor, model, terms, whole)


class PivotedFactor:
    """A factor of the nodes' covariances. With pivoting, a singular matrix needs no nugget."""

    def __init__(
        self, model: Model, terms: Terms, whole: WholeTarget, data: ConditioningData | None
    ) -> None:
        self.nodes = whole.nodes(data)
        #: A row per node, and no more columns than the covariance's rank.
        self.matrix = np.empty((0, 0))
        if len(self.nodes):
            with single_threaded():
                matrix = _covariances(model, terms, self.nodes)
                least = TOLERANCE * max(matrix.diagonal().max(), 0)
                factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(
                    matrix.T, least, overwrite_a=True
                )
            self.matrix = np.triu(factor[:rank]).T[np.argsort(pivots)]

    def realize(self, streams: Streams) -> NodeValues:
        """Return a realization for each random stream."""
        rank = self.matrix.shape[1]
        draws = [random.standard_normal(rank) for random in streams.generators(Purpose.NODES)]
        with single_threaded():
            return NodeValues(self.nodes, np.array(draws) @ self.matrix.T)


def _covariances(model: Model, terms: Terms, nodes: Nodes) -> Array:
    """Return the covariances of the field or, if it is unbounded, of what its drift leaves."""
    packed, coordinates, count = pack(model._spatial), nodes.coordinates, len(nodes)
    levels = np.full(count, 0 if terms.size else packed.sill / 2)
    sites = np.column_stack([*coordinates, levels, *nodes.further])
    matrix = np.ascontiguousarray(covariance_matrix(packed, sites, sites))
    if terms.size:
        polynomials = design_matrix(
            terms, coordinates, coordinates[:0], coordinates[:, count // 2]
        ).T
        basis = scipy.linalg.orth(polynomials / np.abs(polynomials).max(axis=0).clip(1e-100))
        matrix -= (matrix @ basis) @ basis.T
        matrix -= basis @ (basis.T @ matrix)
    return matrix
