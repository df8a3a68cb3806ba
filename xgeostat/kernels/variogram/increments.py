"""The covariances of a Gaussian field's squared increments, which variogram bins inherit."""

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.kernels.compilation import kernel
from xgeostat.kernels.covariance import SITE, PackedModel, covariances
from xgeostat.kernels.simd.pointer import Pointer, as_numbers, pointers, vectors
from xgeostat.kernels.simd.vector import LANES, multiply_add, splat


def sum_squared_covariances(
    model: PackedModel,
    coordinates: Array,
    pairs: Indices,
    starts: Indices,
    chosen: Indices,
) -> Array:
    """Sum the squared covariances of each chosen pair's increment with each group's increments.

    `pairs` has a row of two positions in distinct `coordinates`, of shape (count, axes), and a
    group is the rows from one of `starts` to the next. The result has a row per chosen pair.
    """
    sites = np.pad(coordinates, [(0, 0), (0, SITE - coordinates.shape[1])])
    ends = pairs[np.resize(chosen, len(chosen) + -len(chosen) % LANES)].reshape(-1, LANES, 2)
    lanes = np.ascontiguousarray(sites[ends].transpose(0, 2, 3, 1)).reshape(-1, LANES)
    groups, out = len(starts) - 1, vectors(len(ends) * (len(starts) - 1))
    joined, firsts, flat_ends = (array.astype(np.int64).ravel() for array in (pairs, starts, ends))
    sizes, scratch = (len(sites), groups, len(ends)), vectors(2 * len(sites))
    _sum(model, sites.ravel(), lanes, joined, firsts, flat_ends, *sizes, scratch, out)
    return out.reshape(-1, groups, LANES).swapaxes(1, 2).reshape(-1, groups)[: len(chosen)]


@kernel
def _sum(
    model: PackedModel,
    sites: Pointer,
    lanes: Pointer,
    pairs: Pointer,
    starts: Pointer,
    ends: Pointer,
    count: int,
    groups: int,
    batches: int,
    scratch: Pointer,
    out: Pointer,
) -> None:
    model, sites, lanes, pairs = pointers(model), pointers(sites), pointers(lanes), pointers(pairs)
    starts, ends, scratch, out = pointers(starts), pointers(ends), pointers(scratch), pointers(out)
    for batch in range(batches):
        for side in range(2):
            column = scratch + side * count
            covariances(model, sites, count, lanes + SITE * (2 * batch + side), column)
            for lane in range(LANES):
                itself = as_numbers(column + ends[2 * (LANES * batch + lane) + side])
                itself[lane] = itself[lane] + model.nugget
        for site in range(count):
            scratch[site] = scratch[site] - scratch[count + site]
        for group in range(groups):
            total = splat(0.0)
            for pair in range(starts[group], starts[group + 1]):
                covariance = scratch[pairs[2 * pair]] - scratch[pairs[2 * pair + 1]]
                total = multiply_add(covariance, covariance, total)
            out[batch * groups + group] = total
