"""The lags between cells at which a variogram is matched, and its values there."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import DataError, OptionError
from xgeostat.kernels.tree import AXES
from xgeostat.models import Model
from xgeostat.simulation.annealing.frame import Array, Lags
from xgeostat.spatial.variograms import Bins
from xgeostat.variography.fitting.binned import usable_bins

#: Each lag along a direction is about so much longer than the one before.
_GROWTH = 1.3
#: Below this correlation a model has reached its sill.
_UNCORRELATED = 0.04


@dataclass(frozen=True)
class Lattice:
    """The cells of a grid, along x, y and z."""

    shape: tuple[int, ...]
    steps: Array
    #: The axes of the data.
    axes: int

    def in_space(self, lags: Lags) -> Array:
        """Return lag vectors with a row per axis of the data."""
        return (lags * self.steps[:, None])[: self.axes]

    def lags(self, headings: Array | None, max_lag: float | None) -> Lags:
        """List lags from short to long, in some directions or along the axes and diagonals."""
        shape = np.array(self.shape)
        if headings is None:
            rays = _usual_rays(shape > 1)
        else:
            rays = np.zeros((AXES, headings.shape[1]))
            rays[: self.axes] = headings
            rays *= np.divide(1, self.steps, out=np.zeros(AXES), where=shape > 1)[:, None]
            rays = rays[:, rays.any(axis=0)]
        multiples = np.unique(
            np.rint(_GROWTH ** np.arange(0, np.log(shape.max()) / np.log(_GROWTH)))
        )
        lags = (rays / np.abs(rays).max(axis=0))[..., None] * multiples
        if headings is None:  # the directions between the diagonals need only every other length
            lags[:, np.abs(rays).max(axis=0) > 1, ::2] = 0
        lags = _distinct(np.rint(lags).astype(np.int64).reshape(AXES, -1))
        lags = lags[:, np.argsort((lags**2).sum(axis=0), kind="stable")]
        if max_lag is None:
            return lags[:, (np.abs(lags) <= np.maximum(shape // 3, 1)[:, None]).all(axis=0)]
        near = np.linalg.norm(self.in_space(lags), axis=0) <= max_lag * (1 + 1e-9)
        return lags[:, near & (np.abs(lags) < shape[:, None]).all(axis=0)]


def _usual_rays(long: NDArray[np.bool_]) -> Array:
    """Return the directions to a cell's neighbours and, in a plane, those between them."""
    reach = 2 if long.sum() == 2 else 1
    cells = itertools.product(*(range(-reach, reach + 1) if each else [0] for each in long))
    rays = np.array([cell for cell in cells if np.gcd.reduce(cell) == 1]).reshape(-1, AXES)
    return _distinct(rays.T).astype(np.float64)


def _distinct(lags: Lags) -> Lags:
    """Keep one of each lag and its opposite: that which leads forward in memory."""
    leading = lags[(lags != 0).argmax(axis=0), np.arange(lags.shape[1])]
    return np.unique((lags * np.sign(leading))[:, leading != 0], axis=1)


def until_sill(models: tuple[Model, ...], vectors: Array) -> NDArray[np.bool_]:
    """Tell which lags are correlated under some model, or would be if a little shorter."""
    kept = np.zeros(vectors.shape[1], bool)
    for model, shorter in itertools.product(models, (vectors, vectors / _GROWTH**2)):
        kept |= ~(np.abs(model.total_sill - model(*shorter)) < _UNCORRELATED * model.total_sill)
    lengths = np.linalg.norm(vectors, axis=0)
    return kept | (lengths <= 1.5 * lengths.min(initial=np.inf))


def headings_of(bins: Bins, axes: int) -> Array | None:
    """Return the directions of an empirical variogram, if it has any."""
    if bins.headings is None:
        return None
    if len(bins.headings) != axes:
        raise DataError(f"The variogram is in {len(bins.headings)}-D, and the grid in {axes}-D.")
    return np.unique(bins.headings, axis=1)


def interpolate(bins: Bins, vectors: Array) -> Array:
    """Read an empirical variogram in the direction nearest to each lag; NaN beyond its end."""
    bins = bins.take(usable_bins(bins))
    if not len(bins.distance):
        raise OptionError("The variogram has no bin with pairs at a distance above 0.")
    lengths = np.linalg.norm(vectors, axis=0)
    if bins.headings is None:
        return _along(bins, lengths)
    headings, numbers = np.unique(bins.headings, axis=1, return_inverse=True)
    curves = np.array([_along(bins.take(numbers == n), lengths) for n in range(headings.shape[1])])
    return curves[np.abs(headings.T @ vectors).argmax(axis=0), np.arange(len(lengths))]


def _along(bins: Bins, lengths: Array) -> Array:
    """Before the first bin, follow the line through the first two, as a nugget is read off."""
    order = np.argsort(bins.distance)
    distances, values = bins.distance[order], bins.semivariance[order]
    slope = np.diff(values[:2]).sum() / (np.diff(distances[:2]).sum() or 1)
    nugget = np.clip(values[0] - slope * distances[0], 0, values[0])
    return np.interp(lengths, np.r_[0, distances], np.r_[nugget, values], right=np.nan)
