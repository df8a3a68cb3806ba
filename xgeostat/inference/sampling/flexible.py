"""The draws of a flexible model, all at once. A model for each would cost more than the chains."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.inference.sampling.draws import Draws
from xgeostat.inference.shapes import piece_area
from xgeostat.models import Flexible, Model, Nugget
from xgeostat.models.flexible import interpolation

Array = NDArray[np.float64]


@dataclass(frozen=True)
class FlexibleDraws(Draws):
    """Their positions are the logarithms of any free nugget, and of each piece's own sill."""

    @property
    def _part(self) -> Flexible:
        part = self.chart.problem.flexible
        assert part is not None
        return part

    @functools.cached_property
    def _weights(self) -> tuple[Array, Array]:
        """The nuggets, and a row of sills per draw."""
        weights = np.exp(self.positions) * [own.unit for own in self.chart.coordinates]
        held = self.chart.problem.shape.held.get("nugget")
        if held is None:
            return weights[:, 0], weights[:, 1:]
        return np.full(len(weights), held), weights

    @property
    def heights(self) -> Array:
        """Those of each draw."""
        return np.sqrt(self._weights[1] / piece_area(self._part)).reshape(
            -1, *self._part.heights.shape
        )

    def parameters(self) -> dict[str, Array]:
        """Name those that are single numbers."""
        return {"nugget": self._weights[0], "sill": self._weights[1].sum(axis=1)}

    def semivariances(self, lags: Array) -> Array:
        """Return those of each draw, at lags with a component per row."""
        heights, axes = self.heights, tuple(range(1, self.heights.ndim))
        products = scipy.signal.fftconvolve(heights, np.flip(heights, axes), axes=axes)
        nodes = np.pad(products, [(0, 0), *[(1, 1)] * len(axes)]).reshape(len(heights), -1)
        corners, shares = interpolation(self._part._distance(lags), heights.shape[1:])
        covariances = piece_area(self._part) * (nodes[:, corners] * shares).sum(axis=1)
        totals = self._weights[0] + self._weights[1].sum(axis=1)
        return np.asarray(np.expand_dims(totals, tuple(range(1, lags.ndim))) - covariances)

    def mean_model(self) -> Model:
        """Be exact: a covariance is linear in the heights' products, whose mean has a root."""
        part, heights = self._part, self.heights.reshape(len(self.positions), -1)
        sizes, directions = np.linalg.eigh(heights.T @ heights / len(heights))
        roots = (directions * np.sqrt(sizes.clip(0))).T[sizes > 1e-14 * sizes[-1]][::-1]
        roots *= np.where(roots.sum(axis=1, keepdims=True) < 0, -1, 1)
        found: list[Model] = [Flexible(r.reshape(part.heights.shape), part.support) for r in roots]
        if len(self.model(0).structures) > 1:
            found.insert(0, Nugget(self._weights[0].mean()))
        return sum(found[1:], found[0])
