"""A model as the kernels and the search take it: packed arrays, a metric and a support."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels import covariance, table
from xgeostat.kernels.covariance import PackedModel
from xgeostat.kernels.simd.pointer import vectors
from xgeostat.models.anisotropy import Anisotropy
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.embedding import Embedded
from xgeostat.models.model import Model, Structure
from xgeostat.models.nugget import Jump, Nugget

_UPPER = np.triu_indices(3)
#: In the metric of patches, an infinite range counts as so many times a finite one.
_ZONAL_RATIO = 1000


@functools.lru_cache(maxsize=32)
def pack(model: Model, dimensions: int = 3) -> PackedModel:
    """Describe a model in arrays, for locations that fill this many dimensions."""
    groups = _group_structures(model)
    odd = [part._polynomial for part in model.structures]
    parameters, tables = np.zeros((len(groups), covariance.PARAMETERS)), list[Array]()
    for row, group in zip(parameters, groups, strict=True):
        numbers, rows = group[0]._pack(group) or _pack_parametric(group[0])
        row[: len(numbers)] = numbers
        row[-2:] = math.fsum(part._weight for part in group), sum(map(len, tables))
        tables.append(rows)
    packed = PackedModel(
        structures=len(groups),
        forms=np.array([group[0]._kernel_form for group in groups], np.int64),
        parameters=parameters.ravel(),
        tables=_join_tables(tables),
        nugget=model.nugget,
        sill=math.fsum(part._plateau for part in _correlated(model)),
        generalized=bool(np.any(odd)),
        polynomial=_polynomial(np.sum(odd, axis=0), dimensions),
    )
    if not (isinstance(model, Embedded) and model.product):
        return packed
    sill = model.total_sill - model.nugget
    return packed._replace(sill=sill, product=model.product, spatial=len(model.groups[0]))


def pack_coregionalization(
    model: Coregionalization, coincidence: float
) -> tuple[PackedModel, PackedModel, Array, float]:
    """Return the model of all variables and of the first, their scales, and their common sill."""
    variances = model.total_sill.diagonal()
    variances = np.where(variances > 0, variances, variances[0] or 1)
    scales = np.sqrt(variances[0] / variances)
    parts = {part: sills for part, sills in model.sills.items() if not isinstance(part, Nugget)}
    crossed = np.array([*parts.values(), model.nugget]) * np.outer(scales, scales)
    direct = pack(model[model.variables[0]])
    # Not cached: the cache takes a sum in any order for the same, and here the order counts.
    units = pack.__wrapped__(sum([*parts, Jump(1.0, (max(coincidence, 1e-100),))], Nugget(0)))
    packed = units._replace(sill=direct.sill, variables=len(scales), crossed=crossed.ravel())
    return packed, direct, scales, float(variances[0])


def _group_structures(model: Model) -> list[list[Structure]]:
    """Group the structures that the kernels evaluate as one, and leave out polynomials."""
    groups: dict[object, list[Structure]] = {}
    for number, part in enumerate(_correlated(model)):
        if not any(part._polynomial):
            groups.setdefault(part._packing_key or number, []).append(part)
    return list(groups.values())


def _join_tables(tables: list[Array]) -> Array:
    """Concatenate tables. A single one is not copied, so that a posterior's models share it."""
    if len(tables) == 1 and len(tables[0]) == table.PIECES:
        return tables[0]
    joined = vectors(sum(map(len, tables)))
    return np.concatenate([joined[:0], *tables], out=joined)


def table_of(part: Structure) -> Array:
    """Tabulate a parametric structure's shape, which is the same for every sill and scale."""
    return _tabulated(type(part), tuple(part._shape_parameters().items()))


@functools.lru_cache(maxsize=32)
def _tabulated(kind: type[Structure], shape: tuple[tuple[str, float], ...]) -> Array:
    rows = vectors(table.PIECES)
    rows[:] = table.tabulate(kind._unit(**dict(shape))._shape)
    return rows


def _pack_parametric(part: Structure) -> tuple[Sequence[float], Array]:
    """Return the triangle that scales a lag, and the shape's table unless it has a closed form."""
    # Dropping a rotation, which changes no length, leaves six numbers of the nine.
    triangle = np.linalg.qr(part._anisotropy.scaling()).R[_UPPER].tolist()
    return triangle, table_of(part) if part._kernel_form == covariance.TABULATED else vectors(0)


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
    model = model.guide if isinstance(model, Embedded) else model._spatial
    finite = [part for part in _correlated(model) if max(part._ranges, default=math.inf) < math.inf]
    if not finite:
        return None
    # The repr settles equal ranges, so that a + b searches as b + a does.
    longest = max(finite, key=lambda part: (max(part._ranges), part._weight, repr(part)))
    lengths = longest._anisotropy.lengths
    return longest._anisotropy.scaling() * lengths[0] if len(set(lengths)) > 1 else None


def patch_scaling(model: Model) -> Array | None:
    """Return the matrix that makes a model isotropic for patches, or None if none is needed.

    It is that of the search, or else follows a lone structure that is zonal or unbounded.
    """
    if (scaling := search_scaling(model)) is not None or isinstance(model, Embedded):
        return scaling
    shapes = [part._anisotropy for part in _correlated(model)]
    if len(shapes) != 1 or len(set(shapes[0].lengths)) == 1:
        return None
    lengths = np.minimum(shapes[0].lengths, _ZONAL_RATIO * shapes[0].major)
    return replace(shapes[0], lengths=tuple(lengths)).scaling() * lengths[0]


def leading_anisotropy(model: Model) -> Anisotropy:
    """Return the axes of the longest structure that has any, with a zonal one made finite."""
    parts = [part for part in _correlated(model) if len(part._anisotropy.lengths) > 1]
    if not parts:
        return Anisotropy((1.0,))

    def size(part: Structure) -> tuple[bool, float, float, str]:
        longest = max(part._ranges, default=math.inf)
        return longest < math.inf, longest, part._weight, repr(part)

    shape = max(parts, key=size)._anisotropy
    return replace(shape, lengths=tuple(np.minimum(shape.lengths, _ZONAL_RATIO * shape.major)))


def support(model: Model) -> float:
    """Return the distance beyond which the covariance is exactly 0; often infinite."""
    return max((part._support_radius for part in _correlated(model)), default=0.0)


def _correlated(model: Model) -> list[Structure]:
    return [part for part in model.structures if part.family != "nugget" and part._weight > 0]


def shape_of(model: Model) -> Model:
    """Return a model of one variable, in space alone, that has the same structures."""
    return sum(model.sills, Nugget(0)) if isinstance(model, Coregionalization) else model._spatial
