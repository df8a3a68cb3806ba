"""The covariances of several variables, in a linear model of coregionalization.

A site has the number of its variable in place of a level. The model's structures have unit sills,
and the last of them is the nugget, which two variables share where they lie at one place.
"""

from xgeostat.kernels.compilation import helper
from xgeostat.kernels.covariance import LEVEL, SITE, PackedModel, subtract_structures
from xgeostat.kernels.pointer import STACKED, Pointer, stacked_vectors
from xgeostat.kernels.vector import Vector, multiply_add, splat, where


@helper
def add_cross_covariances(
    model: PackedModel,
    structures: int,
    sites: Pointer,
    count: int,
    place: tuple[Vector, Vector, Vector],
    variables: Vector,
    share: Vector,
    out: Pointer,
) -> None:
    """Add to ``out[i]`` a share of the covariances of site i and some variables at eight places."""
    correlations, size = stacked_vectors(), model.variables
    for structure in range(structures):
        for first in range(0, count, STACKED):
            some, length = sites + SITE * first, min(STACKED, count - first)
            for index in range(length):
                correlations[index] = share
            span = structure, structure + 1
            subtract_structures(model, span, some, length, place, share, correlations)
            for index in range(length):
                sills = model.crossed + size * (size * structure + int(some[SITE * index + LEVEL]))
                sill = splat(sills[0])
                for other in range(1, size):
                    sill = where(variables > other - 0.5, sills[other], sill)
                out[first + index] = multiply_add(sill, correlations[index], out[first + index])
