"""What the kernels and the search need to know of a model."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels import covariance, table
from xgeostat.kernels.covariance import PackedModel
from xgeostat.kernels.pointer import vectors
from xgeostat.models.bounded import Bounded
from xgeostat.models.generalized import GeneralizedCovariance
from xgeostat.models.model import Model, Structure

#: Every other family is tabulated from its own formula.
_CLOSED_FORMS = {"spherical": covariance.SPHERICAL, "wave": covariance.WAVE}


@functools.lru_cache(maxsize=32)
def pack(model: Model, dimensions: int = 3) -> PackedModel:
    """Describe a model in arrays, for places that fill this many dimensions."""
    parts = [part for part in _correlated(model) if not isinstance(part, GeneralizedCovariance)]
    odd = [
        part.coefficients for part in model.structures if isinstance(part, GeneralizedCovariance)
    ]
    tabulated = [part for part in parts if part.family not in _CLOSED_FORMS]
    tables = vectors(len(tabulated) * table.PIECES)
    starts = {part: number * table.PIECES for number, part in enumerate(tabulated)}
    for part, start in starts.items():
        tables[start : start + table.PIECES] = table.tabulate(part._shape)
    forms = [starts[part] if part in starts else _CLOSED_FORMS[part.family] for part in parts]
    parameters = [[*_triangle(part._anisotropy.scaling()), part._weight] for part in parts]
    return PackedModel(
        structures=len(parts),
        forms=np.array(forms, np.int64),
        parameters=np.array(parameters, np.float64).ravel(),
        tables=tables,
        nugget=model.nugget,
        sill=math.fsum(part._plateau for part in _correlated(model)),
        generalized=bool(np.any(odd)),
        polynomial=_polynomial(np.sum([(0, 0, 0), *odd], axis=0), dimensions),
    )


def _polynomial(odd: NDArray[np.float64], dimensions: int) -> NDArray[np.float64]:
    """Return the odd terms of the semivariance, and the factors for its even ones.

    On a line, the Euler polynomials h^3 - 1.5 h^2 + 0.25 and -h^5 + 2.5 h^4 - 2.5 h^2 + 0.5 are
    covariances up to h = 1, for they are cosine series with positive terms. Averaging over the
    directions of space multiplies each power n by the mean of |cos|^n.
    """
    linear, cubic, quintic = odd
    mean = [math.gamma((n + 1) / 2) / math.gamma((n + dimensions) / 2) for n in range(6)]
    factors = [
        1.5 * cubic * mean[2] / mean[3],
        2.5 * quintic * mean[2] / mean[5],
        -2.5 * quintic * mean[4] / mean[5],
    ]
    return np.array([linear, 0, -cubic, 0, quintic, *factors], np.float64)


def search_scaling(model: Model) -> NDArray[np.float64] | None:
    """Return the matrix that makes the longest structure with finite ranges isotropic.

    Distances along its major axis keep their length. None means that a plain search will do.
    """
    bounded = [part for part in _correlated(model) if isinstance(part, Bounded)]
    finite = [part for part in bounded if max(part._ranges) < math.inf]
    if not finite:
        return None
    # The repr settles equal ranges, so that a + b searches as b + a does.
    longest = max(finite, key=lambda part: (max(part._ranges), part.sill, repr(part)))._anisotropy
    return longest.scaling() * longest.lengths[0] if len(set(longest.lengths)) > 1 else None


def support(model: Model) -> float:
    """Return the distance beyond which the covariance is exactly 0; often infinite."""
    reaches = [
        max(part._ranges) if isinstance(part, Bounded) and part._compact else math.inf
        for part in _correlated(model)
    ]
    return max(reaches, default=0.0)


def _correlated(model: Model) -> list[Structure]:
    return [part for part in model.structures if part.family != "nugget" and part._weight > 0]


def _triangle(scaling: NDArray[np.float64]) -> NDArray[np.float64]:
    """Drop a rotation, which changes no length, to leave six numbers of the nine."""
    return np.linalg.qr(scaling).R[np.triu_indices(3)]
