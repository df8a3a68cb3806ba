"""Inverse distance weighting, among the neighbours that a kriging would have."""

import math

import numpy as np

from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.kriging.elimination import Weights
from xgeostat.kernels.kriging.layout import COVARIATES, SHARE, SampleRecords, TargetRows
from xgeostat.kernels.kriging.solve import KernelSolution
from xgeostat.kernels.search.neighbors import Neighbors
from xgeostat.kernels.search.tree import AXES
from xgeostat.kernels.simd.pointer import Pointer, pointers


def weigh_by_distance(
    power: float, data: SampleRecords, neighbors: Neighbors, batch: TargetRows, weighted: bool
) -> KernelSolution:
    """Average each target's neighbours, and keep their weights if `weighted`. Variances are 0."""
    count, most = batch.size, int(neighbors.counts.max(initial=1))
    kept = count if weighted else 1
    weights = Weights(most * weighted, np.zeros(kept * most, np.int32), np.zeros(kept * most))
    estimates = np.zeros((data.values, count))
    _weigh(power, data, neighbors, batch, np.empty(most), weights, estimates.ravel())
    rows = (array[: count * weights.width].reshape(count, weights.width) for array in weights[1:])
    solved = np.zeros(count, np.uint8)
    weights, sums = Weights(weights.width, *rows), np.empty((0, count))
    return KernelSolution(estimates, np.zeros(count), solved, weights, 0, sums)


@kernel
def _weigh(
    power: float,
    data: SampleRecords,
    neighbors: Neighbors,
    batch: TargetRows,
    scratch: Pointer,
    out: Weights,
    estimates: Pointer,
) -> None:
    tiles = len(neighbors.sizes)
    data, neighbors, batch = pointers(data), pointers(neighbors), pointers(batch)
    scratch, out, estimates = pointers(scratch), pointers(out), pointers(estimates)
    members, choices, first = neighbors.members, neighbors.choices, 0
    for tile in range(tiles):
        shared = neighbors.shared_counts[tile]
        for target in range(first, first + neighbors.sizes[tile]):
            count = neighbors.counts[target]
            samples, weights = out.samples + out.width * target, out.values + out.width * target
            for index in range(count):
                samples[index] = members[index if index < shared else choices[index - shared]]
                weights[index] = 0.0
            for point in range(batch.blocks.points):
                _add_weights(power, data, batch, target, point, count, samples, scratch, weights)
            for row in range(data.values):
                values, total = data.records + (COVARIATES + row), 0.0
                for index in range(count):
                    total += weights[index] * values[data.width * samples[index]]
                estimates[batch.size * row + target] = total
            choices = choices + (count - shared)
        members, first = members + neighbors.member_counts[tile], first + neighbors.sizes[tile]


@helper
def _add_weights(
    power: float,
    data: SampleRecords,
    batch: TargetRows,
    target: int,
    point: int,
    count: int,
    samples: Pointer,
    scratch: Pointer,
    weights: Pointer,
) -> None:
    """Add the weights of one point of a target's block, which sum to its share."""
    stride, least, total = batch.blocks.stride, math.inf, 0.0
    offsets = batch.blocks.offsets + ((SHARE + 1) * point * stride + batch.blocks.step * target)
    for index in range(count):
        record, square = data.records + data.width * samples[index], 0.0
        for axis in range(AXES):
            lag = batch.rows[batch.size * axis + target] - record[axis] + offsets[stride * axis]
            square += lag * lag
        scratch[index], least = square, min(least, square)
    for index in range(count):  # relative to the nearest, so that no power overflows
        ratio = least / scratch[index] if scratch[index] else 1.0
        scratch[index] = ratio if power == 2 else ratio ** (power / 2)
        total += scratch[index]
    factor = offsets[stride * SHARE] / max(total, 1.0)
    for index in range(count):
        weights[index] += factor * scratch[index]
