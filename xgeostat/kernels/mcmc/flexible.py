"""Metropolis-within-Gibbs for the heights of a flexible variogram, with the drift integrated out.

A position is the logarithm of the nugget, or of the sill that one piece has by itself, as a share
of the samples' variance. The nugget's comes last.

This repeats the restricted likelihood of `xgeostat.covariance.likelihood`, for speed: a sweep needs
one per piece, and with up to about 200 samples each would take several times as long in NumPy.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.kriging.elimination import column_start, eliminate_panel
from xgeostat.kernels.simd.pointer import Pointer, as_numbers, pointers
from xgeostat.kernels.simd.vector import LANES

#: The target acceptance rate, which is the optimum for moves in one dimension.
_ACCEPTED = 0.44


class HeightPosterior(NamedTuple):
    """The samples and the prior, which define the chain's target: the posterior of the heights."""

    samples: int
    pieces: int
    #: Each piece's index among the nodes of the autocorrelation, and the number of nodes.
    offsets: Pointer
    nodes: int
    #: The index of each position's image when east and west are swapped.
    mirrored: Pointer
    #: For each pair of samples, column by column: the four nodes around its lag, and their shares.
    corners: Pointer
    shares: Pointer
    #: The columns of the design matrix and then the values, end to end, and their number.
    columns: Pointer
    width: int
    #: The prior precision of each weight of the drift.
    precision: float
    jitter: float
    #: For each position in turn: its least and largest value, and the log prior at so many evenly
    #: spaced ones. The nugget's two are equal if it is fixed.
    limits: Pointer
    priors: Pointer
    knots: int


class HeightWorkspace(NamedTuple):
    """The scratch arrays of one evaluation of the likelihood."""

    #: The rows of the bordered covariance matrix, rounded up to a multiple of 8.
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
    """The state of a chain, the sweeps to run, and room for their draws."""

    first: int
    stop: int
    #: The step sizes are tuned before this sweep, in the burn-in.
    warmup: int
    positions: Pointer
    #: The step size of each move.
    steps: Pointer
    #: A row per sweep, of the positions and the products.
    rows: Pointer


@kernel
def sweep_heights(
    target: HeightPosterior, work: HeightWorkspace, chain: HeightChain, random: np.random.Generator
) -> bool:
    """Move each position in turn, scale all, and mirror them. Fail if the start is impossible."""
    target, work, chain = pointers(target), pointers(work), pointers(chain)
    count, square = target.pieces + 1, target.width**2
    density = _log_density(target, work, chain.positions)
    _copy(work.products, work.current, square)
    for sweep in range(chain.first, chain.stop):
        for move in range(count + 2):
            step = chain.steps[move] * random.standard_normal()
            if not _propose(target, chain.positions, work.proposal, move, step):
                continue
            proposed = _log_density(target, work, work.proposal)
            chance = math.exp(proposed - density) if proposed < density else 1.0
            if proposed > -math.inf and random.random() < chance:
                density = proposed
                _copy(work.proposal, chain.positions, count)
                _copy(work.products, work.current, square)
            if sweep < chain.warmup and move <= count:
                chain.steps[move] *= math.exp((chance - _ACCEPTED) / (sweep + 2) ** 0.6)
        row = chain.rows + (sweep - chain.first) * (count + square)
        _copy(chain.positions, row, count)
        _copy(work.current, row + count, square)
    return density > -math.inf


@helper
def _copy(source: Pointer, destination: Pointer, count: int) -> None:
    for index in range(count):
        destination[index] = source[index]


@helper
def _propose(
    target: HeightPosterior, positions: Pointer, proposal: Pointer, move: int, step: float
) -> bool:
    """Fill in the proposal of one move, and tell whether it is to be tried."""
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
def _log_density(target: HeightPosterior, work: HeightWorkspace, positions: Pointer) -> float:
    density = _log_prior(target, positions)
    if density == -math.inf:
        return density
    _correlate(target, work, positions)
    _assemble(target, work, math.exp(positions[target.pieces]))
    size, height = target.samples, work.height
    for first in range(0, height, LANES):
        if not eliminate_panel(
            work.panels, height, first, size, 0.0, work.multipliers, work.inverses
        ):
            return -math.inf
    for index in range(size):
        density += math.log(work.inverses[index]) / 2
    return density + _integrate_drift(target, work)


@helper
def _log_prior(target: HeightPosterior, positions: Pointer) -> float:
    total = 0.0
    for index in range(target.pieces + 1):
        low, high = target.limits[2 * index], target.limits[2 * index + 1]
        if not low <= positions[index] <= high:
            return -math.inf
        if low < high:
            knot = (positions[index] - low) / (high - low) * (target.knots - 1)
            below = min(int(knot), target.knots - 2)
            pair = target.priors + (index * target.knots + below)
            total += pair[0] + (knot - below) * (pair[1] - pair[0])
    return total


@helper
def _correlate(target: HeightPosterior, work: HeightWorkspace, positions: Pointer) -> None:
    for node in range(target.nodes):
        work.covariances[node] = 0.0
    for piece in range(target.pieces):
        work.heights[piece] = math.exp(positions[piece] / 2)
    for one in range(target.pieces):
        shifted = work.covariances + (target.nodes // 2 - target.offsets[one])
        for other in range(target.pieces):
            shifted[target.offsets[other]] += work.heights[one] * work.heights[other]


@helper
def _assemble(target: HeightPosterior, work: HeightWorkspace, nugget: float) -> None:
    """Border the covariance matrix with the columns, so that elimination leaves their products."""
    covariances, corners, shares = work.covariances, target.corners, target.shares
    sill = (covariances[target.nodes // 2] + nugget) * (1 + target.jitter)
    for column in range(target.samples):
        entries = as_numbers(work.panels) + column_start(column, work.height)
        for row in range(column):
            near = shares[0] * covariances[corners[0]] + shares[1] * covariances[corners[1]]
            far = shares[2] * covariances[corners[2]] + shares[3] * covariances[corners[3]]
            entries[LANES * row] = near + far
            corners, shares = corners + 4, shares + 4
        entries[LANES * column] = sill
        _clear(entries, column + 1, (column | 7) + 1)
    for column in range(target.samples, work.height):
        entries = as_numbers(work.panels) + column_start(column, work.height)
        filled = target.samples if column < target.samples + target.width else 0
        for row in range(filled):
            entries[LANES * row] = target.columns[(column - target.samples) * target.samples + row]
        _clear(entries, filled, (column | 7) + 1)


@helper
def _clear(entries: Pointer, start: int, stop: int) -> None:
    for row in range(start, stop):
        entries[LANES * row] = 0.0


@helper
def _integrate_drift(target: HeightPosterior, work: HeightWorkspace) -> float:
    """Return the terms of the restricted log-likelihood that depend on the whitened products."""
    width, reduced, total = target.width, work.reduced, 0.0
    for column in range(width):
        entries = as_numbers(work.panels) + column_start(target.samples + column, work.height)
        for row in range(column + 1):
            product = -entries[LANES * (target.samples + row)]
            product += target.precision if row == column and column < width - 1 else 0.0
            work.products[row * width + column] = work.products[column * width + row] = product
    _copy(work.products, reduced, width * width)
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
