"""Whether a variogram shows more than chance would: any structure, or any anisotropy."""

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.data.variograms import Bins
from xgeostat.fitting.anisotropy import FALSE_ALARMS
from xgeostat.models import Model
from xgeostat.variography.least_squares.weights import Curve, merge, polar_groups, spread_lags
from xgeostat.variography.quasirandom import even_points

#: The drop in chi-squared that two or three extra parameters rarely reach on pure noise.
_SIGNIFICANT_STRUCTURE = 12.0

_RINGS, _SECTORS = 8, 8
_SEPARATIONS = 128
_LEAST_VARIANCE = 0.3


def shows_structure(model: Model, curve: Curve) -> bool:
    """Tell whether the model's shape beats a flat line by more than chance would let it."""
    bins, shape = curve.bins, curve.expected(model)
    # For independent Gaussian values a bin's relative variance is 2 / pairs. Samples near the
    # edge enter some bins less than others, which adds a little that more pairs do not remove.
    precision = 1 / (2 / bins.pairs + 0.25 / bins.samples)
    level = np.average(bins.semivariance, weights=precision)
    rise = shape - np.average(shape, weights=precision)
    if not level or np.ptp(shape) <= 1e-9 * shape.max():
        return False
    score = precision @ (rise * bins.semivariance) / (level * np.sqrt(precision @ rise**2))
    return bool(score > np.sqrt(_SIGNIFICANT_STRUCTURE))


def is_better(wider: Model, narrower: Model, bins: Bins, freedom: int) -> bool:
    """Tell whether a model with some more parameters of anisotropy fits significantly better.

    What depends on the distance alone does not count, for that is the family's doing.
    """
    rings, groups = polar_groups(bins, _RINGS, _SECTORS)
    bins, ring = merge(bins, groups, bins.pairs), rings[np.unique(groups, return_index=True)[1]]
    lags = spread_lags(bins)
    first, second = (model(*lags).mean(axis=0) for model in (narrower, wider))
    if first.min() <= 0:
        return False
    columns = np.vstack([ring == np.c_[np.unique(ring)], second - first, bins.semivariance - first])
    white = _whiten(_covariance_of_bins(narrower, bins, lags), columns.T)
    (before, _), (after, rank) = (_unexplained(white, count) for count in (-2, -1))
    # Heavy tails and clusters scatter the bins more than this. But drill holes always do, and a
    # vertical anisotropy, the one step with a single parameter, is the rule among them.
    dispersion = max(after / max(len(white) - rank, 1), 1) if freedom > 1 else 1
    return bool(before - after > dispersion * scipy.special.chdtri(freedom, FALSE_ALARMS))


def _whiten(covariance: Array, columns: Array) -> Array:
    """Whiten columns under a covariance, which is not trusted to be small along any direction."""
    scales = covariance.diagonal() ** -0.5
    sizes, axes = np.linalg.eigh(covariance * np.outer(scales, scales))
    return np.asarray((axes * np.maximum(sizes, _LEAST_VARIANCE) ** -0.5).T * scales @ columns)


def _unexplained(columns: Array, count: int) -> tuple[float, int]:
    """Regress the last column on the first few; return the sum of squares left, and their rank."""
    design = columns[:, :count] / np.linalg.norm(columns[:, :count], axis=0).clip(min=1e-300)
    solution, _, rank, _ = np.linalg.lstsq(design, columns[:, -1], rcond=1e-4)
    return float(((columns[:, -1] - design @ solution) ** 2).sum()), int(rank)


def _covariance_of_bins(model: Model, bins: Bins, lags: Array) -> Array:
    """Return the covariances of the bins, for a Gaussian field sampled evenly in a box.

    Two pairs are the same one, share a sample, or lie apart. Their halved squared differences
    have half the square of the covariance of the differences themselves.
    """
    values = model(*lags)
    same = np.diag(2 * values.mean(axis=0) ** 2 / bins.pairs)
    # Lags of different lengths, lest two pairs of one bin end on the same second sample.
    left, right = 1.01 * lags[..., None], 0.99 * np.roll(lags, 1, axis=1)[..., None, :]
    sums = model(*left) + model(*right)
    joined = (sums - model(*left + right)) ** 2 + (sums - model(*left - right)) ** 2
    covariance = same + joined.mean(axis=0) / bins.samples
    if bins.extent is not None:
        separations, weights = _separations(bins.extent, len(lags), bins.distance.min())
        turn = np.arange(len(weights)) % lags.shape[1]
        far, near = ((left + sign * right)[:, turn] / 2 for sign in (1, -1))
        at = separations[..., None, None]
        apart = model(*at + far) + model(*at - far) - model(*at + near) - model(*at - near)
        covariance += np.tensordot(weights, apart**2, 1) / 2
    return np.asarray(covariance + covariance.T) / 2


def _separations(extent: Array, count: int, fine: float) -> tuple[Array, Array]:
    """Return nodes and weights for a mean over the lag between two locations in a box."""
    sides = extent if len(extent) == count else np.sort(extent)[-count:]
    sides = np.maximum(sides, 1e-6 * fine)[:, None]
    ends = np.arcsinh(sides / fine)  # dense near 0, where pairs have most in common
    steps = ends * (2 * even_points(_SEPARATIONS, count).T - 1)
    nodes = fine * np.sinh(steps)
    densities = (1 - np.abs(nodes) / sides) / sides * 2 * ends * fine * np.cosh(steps)
    return nodes, densities.prod(axis=0) / _SEPARATIONS
