"""Hastings-within-Gibbs for the heights of a flexible variogram, with the drift integrated out.

A position is the logarithm of the nugget, or of the sill that one piece has by itself, as a share
of the samples' variance. The nugget's comes last.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.kriging.elimination import column_start, eliminate_panels
from xgeostat.kernels.simd.pointer import Pointer, as_numbers, pointers
from xgeostat.kernels.simd.vector import LANES

#: The share of proposals to accept, which is the best for moves along one line.
_ACCEPTED = 0.44


class HeightPosterior(NamedTuple):
    """The samples and the prior."""

    samples: int
    pieces: int
    #: Each piece's place among the nodes of the autocorrelation, and the number of those.
    offsets: Pointer
    nodes: int
    #: The number of each position's image when east and west change places.
    mirrored: Pointer
    #: For each pair of samples, column by column: the four nodes around its lag, and their shares.
    corners: Pointer
    shares: Pointer
    #: The columns of the drift and then the values, one after another, and how many those are.
    columns: Pointer
    width: int
    #: That of the prior of each weight of the drift.
    precision: float
    jitter: float
    #: For each position in turn: its least and largest value, and the log prior at so many evenly
    #: spaced ones. The nugget's two are equal if it is fixed.
    limits: Pointer
    priors: Pointer
    knots: int


class HeightWorkspace(NamedTuple):
    """What a likelihood is worked out in."""

    #: A multiple of 8.
    height: int
    panels: Pointer
    multipliers: Pointer
    inverses: Pointer
    heights: Pointer
    covariances: Pointer
    #: The whitened columns' products, a copy to eliminate, and those of the chain's position.
    products: Pointer
    reduced: Pointer
    current: Pointer
    proposal: Pointer


class HeightChain(NamedTuple):
    """Some sweeps of a chain."""

    first: int
    stop: int
    #: The steps are tuned before this sweep.
    warmup: int
    positions: Pointer
    #: One for each move.
    steps: Pointer
    #: A row per sweep, of the positions and the products.
    rows: Pointer


@kernel
def sweep_heights(
    target: HeightPosterior, room: HeightWorkspace, run: HeightChain, random: np.random.Generator
) -> bool:
    """Move each position in turn, scale all, and mirror them. Fail if the start is impossible."""
    target, room, run = pointers(target), pointers(room), pointers(run)
    count, square = target.pieces + 1, target.width**2
    density = _log_density(target, room, run.positions)
    _copy(room.products, room.current, square)
    for sweep in range(run.first, run.stop):
        for move in range(count + 2):
            step = run.steps[move] * random.standard_normal()
            if not _propose(target, run.positions, room.proposal, move, step):
                continue
            proposed = _log_density(target, room, room.proposal)
            chance = math.exp(proposed - density) if proposed < density else 1.0
            if proposed > -math.inf and random.random() < chance:
                density = proposed
                _copy(room.proposal, run.positions, count)
                _copy(room.products, room.current, square)
            if sweep < run.warmup and move <= count:
                run.steps[move] *= math.exp((chance - _ACCEPTED) / (sweep + 2) ** 0.6)
        row = run.rows + (sweep - run.first) * (count + square)
        _copy(run.positions, row, count)
        _copy(room.current, row + count, square)
    return density > -math.inf


@helper
def _copy(source: Pointer, destination: Pointer, count: int) -> None:
    for index in range(count):
        destination[index] = source[index]


@helper
def _propose(
    target: HeightPosterior, positions: Pointer, proposal: Pointer, move: int, step: float
) -> bool:
    """Tell whether anything is free to move."""
    count, moved = target.pieces + 1, False
    if move > count:
        # Small steps seldom lead from one diagonal anisotropy to the other. Half the time only, or
        # the chain would alternate between equally good images.
        for index in range(count):
            proposal[index] = positions[target.mirrored[index]]
        return step > 0
    for index in range(count):
        free = target.limits[2 * index] < target.limits[2 * index + 1]
        chosen = free and move in (index, count)
        proposal[index] = positions[index] + (step if chosen else 0.0)
        moved |= chosen
    return moved


@helper
def _log_density(target: HeightPosterior, room: HeightWorkspace, positions: Pointer) -> float:
    prior = _log_prior(target, positions)
    if prior == -math.inf:
        return prior
    _correlate(target, room, positions)
    _assemble(target, room, math.exp(positions[target.pieces]))
    size = target.samples
    height = room.height
    if not eliminate_panels(
        room.panels, height, height, size, 0.0, room.multipliers, room.inverses
    ):
        return -math.inf
    for index in range(size):
        prior += math.log(room.inverses[index]) / 2
    return prior + _without_drift(target, room)


@helper
def _log_prior(target: HeightPosterior, positions: Pointer) -> float:
    total = 0.0
    for index in range(target.pieces + 1):
        low, high = target.limits[2 * index], target.limits[2 * index + 1]
        if not low <= positions[index] <= high:
            return -math.inf
        if low < high:
            place = (positions[index] - low) / (high - low) * (target.knots - 1)
            below = min(int(place), target.knots - 2)
            pair = target.priors + (index * target.knots + below)
            total += pair[0] + (place - below) * (pair[1] - pair[0])
    return total


@helper
def _correlate(target: HeightPosterior, room: HeightWorkspace, positions: Pointer) -> None:
    for node in range(target.nodes):
        room.covariances[node] = 0.0
    for piece in range(target.pieces):
        room.heights[piece] = math.exp(positions[piece] / 2)
    for one in range(target.pieces):
        shifted = room.covariances + (target.nodes // 2 - target.offsets[one])
        for other in range(target.pieces):
            shifted[target.offsets[other]] += room.heights[one] * room.heights[other]


@helper
def _assemble(target: HeightPosterior, room: HeightWorkspace, nugget: float) -> None:
    """Border the covariances with the columns, so that eliminating them leaves the products."""
    covariances, corners, shares = room.covariances, target.corners, target.shares
    sill = (covariances[target.nodes // 2] + nugget) * (1 + target.jitter)
    for column in range(target.samples):
        entries = as_numbers(room.panels) + column_start(column, room.height)
        for row in range(column):
            near = shares[0] * covariances[corners[0]] + shares[1] * covariances[corners[1]]
            far = shares[2] * covariances[corners[2]] + shares[3] * covariances[corners[3]]
            entries[LANES * row] = near + far
            corners, shares = corners + 4, shares + 4
        entries[LANES * column] = sill
        _clear(entries, column + 1, (column | 7) + 1)
    for column in range(target.samples, room.height):
        entries = as_numbers(room.panels) + column_start(column, room.height)
        filled = target.samples if column < target.samples + target.width else 0
        for row in range(filled):
            entries[LANES * row] = target.columns[(column - target.samples) * target.samples + row]
        _clear(entries, filled, (column | 7) + 1)


@helper
def _clear(entries: Pointer, start: int, stop: int) -> None:
    for row in range(start, stop):
        entries[LANES * row] = 0.0


@helper
def _without_drift(target: HeightPosterior, room: HeightWorkspace) -> float:
    """Return the part of the log-likelihood that depends on the products."""
    width, reduced, total = target.width, room.reduced, 0.0
    for column in range(width):
        entries = as_numbers(room.panels) + column_start(target.samples + column, room.height)
        for row in range(column + 1):
            product = -entries[LANES * (target.samples + row)]
            product += target.precision if row == column and column < width - 1 else 0.0
            room.products[row * width + column] = room.products[column * width + row] = product
    _copy(room.products, reduced, width * width)
    for pivot in range(width - 1):
        size = reduced[pivot * width + pivot]
        if not size > 0:
            return -math.inf
        total -= math.log(size) / 2
        for row in range(pivot + 1, width):
            for column in range(row, width):
                factor = reduced[pivot * width + row] / size
                reduced[row * width + column] -= factor * reduced[pivot * width + column]
    return float(total - reduced[width * width - 1] / 2)
