"""MCMC for a flexible variogram (Bonaventura, Castruccio and Sangalli)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.covariance.regularization import JITTER
from xgeostat.errors import DataError
from xgeostat.inference.mcmc.priors import Prior
from xgeostat.inference.parameterization import Parameterization
from xgeostat.kernels.mcmc.flexible import (
    HeightChain,
    HeightPosterior,
    HeightWorkspace,
    sweep_heights,
)
from xgeostat.kernels.simd.pointer import vectors
from xgeostat.kernels.simd.vector import LANES
from xgeostat.models import Flexible
from xgeostat.models.flexible import interpolation

_KNOTS = 4097


@dataclass
class _HeightState:
    random: np.random.Generator
    #: A separate stream for the drift, so that it does not matter how the sweeps are batched.
    drift_random: np.random.Generator
    positions: Array
    steps: Array


class HeightSampler:
    """Samples the heights in a kernel, and draws the drift exactly after each sweep."""

    def __init__(self, parameterization: Parameterization, prior: Prior, part: Flexible) -> None:
        transform, free = parameterization.transform, len(parameterization.coordinates)
        self._design = parameterization.observations.design
        self._scores = transform.scores(transform.start)
        # The kernel has the nugget last, whether or not it is free.
        self._order = np.roll(np.arange(part.heights.size + 1), 1)[-free:]
        held = parameterization.variogram.held.get("nugget", 0.0) / parameterization.variance
        self._limits = np.full((part.heights.size + 1, 2), math.log(held) if held else -math.inf)
        self._limits[self._order], tables = prior.limits, np.zeros((len(self._limits), _KNOTS))
        for row, term, ends in zip(self._order, prior.terms, prior.limits, strict=True):
            tables[row] = np.maximum(term(np.linspace(ends[0], ends[1], _KNOTS)), -1e6)
        self._guesses = parameterization.first_guesses(1)
        self._posterior = self._make_posterior(parameterization, part, tables)

    def _make_posterior(
        self, parameterization: Parameterization, part: Flexible, tables: Array
    ) -> HeightPosterior:
        design, coordinates = self._design, parameterization.observations.sites.coordinates
        rest = design.unexplained(self._scores.values, self._scores.level)
        # Taking the rough drift out first keeps the digits of the products.
        self._rough = design.flat * rest @ design.columns / len(rest)
        columns = np.vstack([design.columns.T, rest - design.columns @ self._rough])
        corners, shares = _pairs(coordinates, part)
        shape = [2 * count + 1 for count in part.heights.shape]
        offsets = np.ravel_multi_index(tuple(np.indices(part.heights.shape)), shape)
        numbers = np.arange(part.heights.size, dtype=np.int64).reshape(part.heights.shape)
        return HeightPosterior(
            samples=len(rest),
            pieces=part.heights.size,
            offsets=np.ravel(offsets).astype(np.int64),
            nodes=math.prod(shape),
            mirrored=np.append(numbers[::-1], numbers.size),
            corners=corners,
            shares=shares,
            columns=columns.ravel() / math.sqrt(parameterization.variance),
            width=len(columns),
            precision=float(not design.flat),
            jitter=JITTER,
            limits=self._limits.ravel(),
            priors=tables.ravel(),
            knots=_KNOTS,
        )

    def start(self, random: np.random.Generator) -> _HeightState:
        """Return the first state of a chain, with random heights."""
        positions = self._limits[:, 0].copy()
        guess = self._guesses[random.integers(len(self._guesses))]
        positions[self._order] = guess + 1.5 * random.standard_normal(len(guess))
        steps = np.ones(len(positions) + 2)
        return _HeightState(random, random.spawn(1)[0], positions.clip(*self._limits.T), steps)

    def advance(self, state: _HeightState, sweeps: range, warmup: int) -> Array:
        """Run a chain on, and return a row per sweep: the position and the coefficients."""
        count, width = len(state.positions), self._posterior.width
        rows = np.empty((len(sweeps), count + width**2))
        chain = HeightChain(
            sweeps.start, sweeps.stop, warmup, state.positions, state.steps, rows.ravel()
        )
        if not sweep_heights(self._posterior, _workspace(self._posterior), chain, state.random):
            raise DataError("The samples have no likelihood at the start. Leave the nugget free.")
        products = rows[:, count:].reshape(len(rows), width, width)
        precisions = products[:, :-1, :-1]
        normals = state.drift_random.standard_normal((len(rows), width - 1, 1))
        pulls = products[:, :-1, -1:] + np.linalg.cholesky(precisions) @ normals
        weights = self._rough + np.linalg.solve(precisions, pulls)[..., 0]
        coefficients = [self._design.coefficients(row, self._scores.level) for row in weights]
        return np.hstack([rows[:, self._order], coefficients])


def _pairs(coordinates: Array, part: Flexible) -> tuple[NDArray[np.int32], Array]:
    """Return the four nodes around each pair's lag, and their shares. In 1-D two have none."""
    columns, rows = np.tril_indices(coordinates.shape[1], -1)
    used = coordinates[: part.heights.ndim]
    lags = part._distance(used[:, columns] - used[:, rows])
    corners, shares = (
        np.pad(a.T, [(0, 0), (0, 4 - len(a))]) for a in interpolation(lags, part.heights.shape)
    )
    return corners.astype(np.int32).ravel(), shares.astype(np.float64).ravel()


def _workspace(posterior: HeightPosterior) -> HeightWorkspace:
    height = -(-(posterior.samples + posterior.width) // LANES) * LANES
    panels = (vectors(height * height // LANES) for _ in range(2))
    products = [posterior.width**2] * 3
    sizes = height, posterior.pieces, posterior.nodes, *products, posterior.pieces + 1
    return HeightWorkspace(height, *panels, *(np.zeros(size) for size in sizes))
