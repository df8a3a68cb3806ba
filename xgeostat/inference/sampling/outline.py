"""A Gaussian outline of a posterior, from which chains start and take their first proposals."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from xgeostat.inference.optimum import curvature, is_inside, maximize
from xgeostat.inference.sampling.priors import Prior
from xgeostat.inference.surface import Surface
from xgeostat.variography.fitting.orientation import ANGLES

Array = NDArray[np.float64]

#: The standard deviation of the prior of each weight of the drift of counts, if none is given.
WEIGHT_SPREAD = 5.0
_WIDEST, _AT_A_LIMIT = 1.5, 0.3


@dataclass(frozen=True)
class Outline:
    """Of a chart's positions."""

    centre: Array
    covariance: Array
    #: With each free angle within one period about the centre.
    prior: Prior
    #: For counts, the most probable weights of the drift.
    weights: Array


def make_outline(surface: Surface, prior: Prior) -> Outline:
    """Find the mode, and the curvature there."""
    size, usual = len(prior.terms), surface.limits[len(prior.terms) :].mean(axis=1)
    spread = WEIGHT_SPREAD if surface.chart.problem.observations.design.flat else 1.0

    def density(vector: Array) -> float:
        found = prior(vector[:size]) - float(((vector[size:] - usual) ** 2).sum()) / spread**2 / 2
        return found + surface(vector) if found > -math.inf else found

    limits = np.vstack([prior.limits, surface.limits[size:]])
    top = maximize(density, surface.starts(6).clip(*limits.T), limits, 1)
    inside, widths = is_inside(top, limits), np.ptp(limits, axis=1)
    precision = np.diag(np.minimum(_AT_A_LIMIT, widths) ** -2.0)
    bends = curvature(density, top, inside)
    precision[np.ix_(inside, inside)] = np.where(np.isfinite(bends), bends, 0)
    sizes, directions = np.linalg.eigh(precision + np.diag(12 / widths**2))
    covariance = directions / sizes.clip(_WIDEST**-2) @ directions.T
    return Outline(top[:size], covariance[:size, :size], _windowed(surface, prior, top), top[size:])


def _windowed(surface: Surface, prior: Prior, top: Array) -> Prior:
    limits = prior.limits.copy()
    for number, own in enumerate(surface.chart.coordinates):
        if own.role in ANGLES and own.natural:
            limits[number] = top[number] + np.array([-90, 90]) / own.unit
    return replace(prior, limits=limits)
