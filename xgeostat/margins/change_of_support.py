"""The support coefficient of the discrete Gaussian model."""

import math
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.errors import ModelError, OptionError, as_positive
from xgeostat.models import Model

#: The Gauss-Legendre points along each axis of a lag within a block.
_POINTS = {1: 256, 2: 64, 3: 24}


def support_coefficient(coefficients: Array, model: Any, block: Any) -> float:
    """Return the r at which squared Hermite coefficients times r^(2p) sum to a block's variance."""
    if not isinstance(model, Model) or not math.isclose(model.total_sill, 1, rel_tol=1e-6):
        raise ModelError(f"The model of normal scores must have a total sill of 1, unlike {model}.")
    sides = [block] * 2 if np.ndim(block) == 0 else list(block)
    if len(sides) not in _POINTS:
        raise OptionError(f"block must be the side of a square, or 1 to 3 sides, not {block!r}.")
    lags, weights = _lags_within([as_positive("block", side) for side in sides])
    covariance = np.polynomial.Polynomial(np.r_[0, coefficients[1:] ** 2])
    wanted = weights @ covariance(model.covariance(*lags) / model.total_sill)
    if not 0 < wanted < covariance(1):
        return float(wanted > 0)
    return math.sqrt(scipy.optimize.brentq(lambda square: covariance(square) - wanted, 0, 1))


def _lags_within(sides: list[float]) -> tuple[Array, Array]:
    """Return quadrature lags and weights for two random points of a block: a triangular law."""
    nodes, weights = scipy.special.roots_sh_legendre(_POINTS[len(sides)])
    # In the root of the lag, to follow a range that is short beside the block.
    nodes, weights = nodes**2, 2 * nodes * weights
    nodes, weights = np.r_[-nodes, nodes], np.tile(weights * (1 - nodes), 2)
    chosen = np.indices([len(nodes)] * len(sides)).reshape(len(sides), -1)
    return nodes[chosen] * np.c_[sides], weights[chosen].prod(axis=0)
