"""Metropolis-within-Gibbs for the heights of a flexible variogram, with the drift integrated out.

A position is the logarithm of the nugget, or of the sill that one piece has by itself, as a share
of the samples' variance. The nugget's comes last.

This repeats the restricted likelihood of `xgeostat.covariance.likelihood`, for speed: a sweep needs
one per piece, and through NumPy each takes several times as long.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.kriging.elimination import column_start, eliminate_panels
from xgeostat.kernels.simd.pointer import Pointer, as_numbers, pointers
from xgeostat.kernels.simd.vector import LANES

#: The target acceptance rate, which is the optimum for moves in one dimension.
_ACCEPTED = 0.44


class HeightPosterior(NamedTuple):
    """The samples and the prior, which define the posterior of the heights."""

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
    posterior: HeightPosterior,
    work: HeightWorkspace,
    chain: HeightChain,
    random: np.random.Generator,
) -> bool:
    """Move each position in turn, scale all, and mirror them. Fail if the start is impossible."""
    posterior, work, chain = pointers(posterior), pointers(work), pointers(chain)
    count, square = posterior.pieces + 1, posterior.width**2
    density = _log_density(posterior, work, chain.positions)
    _copy(work.products, work.current, square)
    for sweep in range(chain.first, chain.stop):
        for move in range(count + 2):
            step = chain.steps[move] * random.standard_normal()
            if not _propose(posterior, chain.positions, work.proposal, move, step):
                continue
            proposed = _log_density(posterior, work, work.proposal)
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
    posterior: HeightPosterior, positions: Pointer, proposal: Pointer, move: int, step: float
) -> bool:
    """Fill in the proposal of one move, and tell whether it is to be tried."""
    count, moved = posterior.pieces + 1, False
    if move > count:
        # Small steps seldom lead from one diagonal anisotropy to the other. Half the time only, or
        # the chain would alternate between equally good images.
        for index in range(count):
            proposal[index] = positions[posterior.mirrored[index]]
        return step > 0
    for index in range(count):
        free = posterior.limits[2 * index] < posterior.limits[2 * index + 1]
        chosen = free and move in (index, count)
        proposal[index] = positions[index] + (step if chosen else 0.0)
        moved |= chosen
    return moved


@helper
def _log_density(posterior: HeightPosterior, work: HeightWorkspace, positions: Pointer) -> float:
    density = _log_prior(posterior, positions)
    if density == -math.inf:
        return density
    _correlate(posterior, work, positions)
    _assemble(posterior, work, math.exp(positions[posterior.pieces]))
    size = posterior.samples
    height = work.height
    if not eliminate_panels(
        work.panels, height, height, size, 0.0, work.multipliers, work.inverses
    ):
        return -math.inf
    for index in range(size):
        density += math.log(work.inverses[index]) / 2
    return density + _integrate_drift(posterior, work)


@helper
def _log_prior(posterior: HeightPosterior, positions: Pointer) -> float:
    total = 0.0
    for index in range(posterior.pieces + 1):
        low, high = posterior.limits[2 * index], posterior.limits[2 * index + 1]
        if not low <= positions[index] <= high:
            return -math.inf
        if low < high:
            knot = (positions[index] - low) / (high - low) * (posterior.knots - 1)
            below = min(int(knot), posterior.knots - 2)
            pair = posterior.priors + (index * posterior.knots + below)
            total += pair[0] + (knot - below) * (pair[1] - pair[0])
    return total


@helper
def _correlate(posterior: HeightPosterior, work: HeightWorkspace, positions: Pointer) -> None:
    for node in range(posterior.nodes):
        work.covariances[node] = 0.0
    for piece in range(posterior.pieces):
        work.heights[piece] = math.exp(positions[piece] / 2)
    for one in range(posterior.pieces):
        shifted = work.covariances + (posterior.nodes // 2 - posterior.offsets[one])
        for other in range(posterior.pieces):
            shifted[posterior.offsets[other]] += work.heights[one] * work.heights[other]


@helper
def _assemble(posterior: HeightPosterior, work: HeightWorkspace, nugget: float) -> None:
    """Border the covariance matrix with the columns, so that elimination leaves their products."""
    covariances, corners, shares = work.covariances, posterior.corners, posterior.shares
    sill = (covariances[posterior.nodes // 2] + nugget) * (1 + posterior.jitter)
    for column in range(posterior.samples):
        entries = as_numbers(work.panels) + column_start(column, work.height)
        for row in range(column):
            near = shares[0] * covariances[corners[0]] + shares[1] * covariances[corners[1]]
            far = shares[2] * covariances[corners[2]] + shares[3] * covariances[corners[3]]
            entries[LANES * row] = near + far
            corners, shares = corners + 4, shares + 4
        entries[LANES * column] = sill
        _clear(entries, column + 1, (column | 7) + 1)
    for column in range(posterior.samples, work.height):
        entries = as_numbers(work.panels) + column_start(column, work.height)
        filled = posterior.samples if column < posterior.samples + posterior.width else 0
        for row in range(filled):
            entries[LANES * row] = posterior.columns[
                (column - posterior.samples) * posterior.samples + row
            ]
        _clear(entries, filled, (column | 7) + 1)


@helper
def _clear(entries: Pointer, start: int, stop: int) -> None:
    for row in range(start, stop):
        entries[LANES * row] = 0.0


@helper
def _integrate_drift(posterior: HeightPosterior, work: HeightWorkspace) -> float:
    """Return the terms of the restricted log-likelihood that depend on the whitened products."""
    width, reduced, total = posterior.width, work.reduced, 0.0
    for column in range(width):
        entries = as_numbers(work.panels) + column_start(posterior.samples + column, work.height)
        for row in range(column + 1):
            product = -entries[LANES * (posterior.samples + row)]
            product += posterior.precision if row == column and column < width - 1 else 0.0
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
