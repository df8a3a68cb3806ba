"""What the kernels and the search need to know of a model."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels import black_box, covariance, table
from xgeostat.kernels.covariance import PackedModel
from xgeostat.kernels.simd.pointer import vectors
from xgeostat.kernels.simd.vector import LANES
from xgeostat.models.bounded import Bounded
from xgeostat.models.embedding import Embedded
from xgeostat.models.flexible import Flexible
from xgeostat.models.generalized import GeneralizedCovariance
from xgeostat.models.model import Model, Structure
from xgeostat.models.shapiro_botha import ShapiroBotha

#: Every other parametric family is tabulated from its own formula.
_CLOSED_FORMS = {
    "spherical": covariance.SPHERICAL,
    "wave": covariance.WAVE,
    "jump": covariance.JUMP,
}
_UPPER = np.triu_indices(3)


@functools.lru_cache(maxsize=32)
def pack(model: Model, dimensions: int = 3) -> PackedModel:
    """Describe a model in arrays, for places that fill this many dimensions."""
    parts = _packed_together(model)
    odd = [
        part.coefficients for part in model.structures if isinstance(part, GeneralizedCovariance)
    ]
    described = [_describe(group) for group in parts]
    starts = np.cumsum([0, *(len(rows) for _, _, rows in described)])
    parameters = np.zeros((len(parts), covariance.PARAMETERS))
    for index, (_, own, _) in enumerate(described):
        parameters[index, : len(own)] = own
        parameters[index, -2:] = math.fsum(part._weight for part in parts[index]), starts[index]
    packed = PackedModel(
        structures=len(parts),
        forms=np.array([form for form, _, _ in described], np.int64),
        parameters=parameters.ravel(),
        tables=_joined([rows for _, _, rows in described]),
        nugget=model.nugget,
        sill=math.fsum(part._plateau for part in _correlated(model)),
        generalized=bool(np.any(odd)),
        polynomial=_polynomial(np.sum([(0, 0, 0), *odd], axis=0), dimensions),
    )
    if not (isinstance(model, Embedded) and model.product):
        return packed
    sill = model.total_sill - model.nugget
    return packed._replace(sill=sill, product=model.product, spatial=len(model.groups[0]))


def _packed_together(model: Model) -> list[list[Structure]]:
    """Group the structures. Flexible ones with the same pieces cost no more than one of them."""
    groups: dict[object, list[Structure]] = {}
    for number, part in enumerate(_correlated(model)):
        key = (part._support, part.heights.shape) if isinstance(part, Flexible) else number
        groups.setdefault(key, []).append(part)
    return [own for own in groups.values() if not isinstance(own[0], GeneralizedCovariance)]


def _joined(tables: list[Array]) -> Array:
    """Leave a single table as it is, so that the many models of a posterior can share it."""
    if len(tables) == 1 and len(tables[0]) == table.PIECES:
        return tables[0]
    joined = vectors(sum(map(len, tables)))
    return np.concatenate([joined[:0], *tables], out=joined)


def table_of(part: Structure) -> Array:
    """Tabulate a parametric structure's shape, which is the same for every sill and scale."""
    return _tabulated(type(part), tuple(part._shape_parameters().items()))


@functools.lru_cache(maxsize=32)
def _tabulated(kind: type[Structure], shape: tuple[tuple[str, float], ...]) -> Array:
    unit: dict[str, Any] = dict(shape) | ({"scale": 1.0} if issubclass(kind, Bounded) else {})
    rows = vectors(table.PIECES)
    rows[:] = table.tabulate(kind(**unit)._shape)
    return rows


def _describe(group: list[Structure]) -> tuple[int, Sequence[float], Array]:
    """Return a structure's form, the numbers that the form reads, and its table."""
    part = group[0]
    if isinstance(part, Flexible):
        pieces = (*part.heights.shape, 0)[:2]
        per_length = (*(1 / width for width in part._anisotropy.lengths), 0)[:2]
        shares = np.array([own._weight for own in group]) / sum(own._weight for own in group)
        nodes = np.tensordot(shares, [own._nodes for own in group], 1)  # type: ignore[attr-defined]
        cells = black_box.tabulate_cells(nodes.reshape(len(nodes), -1))
        return covariance.FLEXIBLE, (*per_length, *pieces), cells
    if isinstance(part, ShapiroBotha):
        terms = part._terms_in_use
        step = black_box.SERIES_STEP / terms[:, 0].max()
        near = table.interpolate(part._shape, step * np.arange(black_box.SERIES_PIECES + 1))
        far = np.pad(terms, [(0, 0), (0, LANES - 2)])
        return covariance.SERIES, (1 / step, len(terms), part.dimensions), np.vstack([near, far])
    triangle = _triangle(part._anisotropy.scaling()).tolist()
    if part.family in _CLOSED_FORMS:
        return _CLOSED_FORMS[part.family], triangle, np.empty((0, LANES))
    return covariance.TABULATED, triangle, table_of(part)


def _polynomial(odd: Array, dimensions: int) -> Array:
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


def search_scaling(model: Model) -> Array | None:
    """Return the matrix that makes the longest structure with finite ranges isotropic.

    Distances along its major axis keep their length. None means that a plain search will do.
    """
    model = model.guide if isinstance(model, Embedded) else model
    bounded = [part for part in _correlated(model) if isinstance(part, Bounded)]
    finite = [part for part in bounded if max(part._ranges) < math.inf]
    if not finite:
        return None
    # The repr settles equal ranges, so that a + b searches as b + a does.
    longest = max(finite, key=lambda part: (max(part._ranges), part.sill, repr(part)))._anisotropy
    return longest.scaling() * longest.lengths[0] if len(set(longest.lengths)) > 1 else None


def support(model: Model) -> float:
    """Return the distance beyond which the covariance is exactly 0; often infinite."""
    return max(map(_reach, _correlated(model)), default=0.0)


def _reach(part: Structure) -> float:
    if isinstance(part, Flexible):
        return math.hypot(*part._support)
    return max(part._ranges) if isinstance(part, Bounded) and part._compact else math.inf


def _correlated(model: Model) -> list[Structure]:
    return [part for part in model.structures if part.family != "nugget" and part._weight > 0]


def _triangle(scaling: Array) -> Array:
    """Drop a rotation, which changes no length, to leave six numbers of the nine."""
    return np.linalg.qr(scaling).R[_UPPER]
