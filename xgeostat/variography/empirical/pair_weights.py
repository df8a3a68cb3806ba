"""The optimal pair weights of Emery and Ortiz: ordinary kriging of a bin's mean squared increment.

Their system (11) assumes that the pairs of a bin all have one semivariance. Where they do not, it
favours the closest pairs and, by negative weights, can estimate a lag far below the bin. So one
more condition is imposed: that the estimate be unbiased under the model.

A bin with too many pairs for that has them grouped by where their ends lie, and one weight is
found per group. That costs some of the gain, and biases nothing.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.regularization import JITTER
from xgeostat.data.samples import Samples
from xgeostat.data.variograms import Bins
from xgeostat.errors import SizeError, check_choice
from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.variogram.increments import sum_squared_covariances
from xgeostat.models import Model
from xgeostat.models.packing import pack
from xgeostat.tiling.reductions import map_parts
from xgeostat.variography.empirical.inputs import count_giving
from xgeostat.variography.empirical.lags import Lags
from xgeostat.variography.empirical.pairs import PairSource, ScatteredPairs, in_memory

MOST_EXACT = 1500
MOST_PAIRS = 10**7

_GROUPS, _PROBES_PER_GROUP = 256, 8
#: The centres of the groups are chosen among this many pairs.
_CANDIDATES = 8192
#: The least nugget of a model that starts more slowly than a line, as a share of the bin's
#: semivariance. Without it the weights would cancel wildly.
_LEAST_NUGGET = 0.05
#: Semivariances that differ by less than this share count as equal.
_ALIKE = 1e-6
#: The weight of a row that is to hold as an equation.
_RIGID = 1e4


@dataclass(frozen=True)
class Bin:
    """The pairs of one lag class, ordered by group."""

    #: The samples that the pairs join, and per pair a row of two positions among those samples.
    samples: Indices
    ends: Indices
    #: The first pair of each group, and then the count of pairs.
    starts: Indices

    def weights(self, model: Model, coordinates: Array, signed: bool = True) -> tuple[Array, float]:
        """Return each pair's weight, and the variance of the estimate."""
        sizes, exact = np.diff(self.starts), len(self.starts) > len(self.ends)
        if not model.total_sill:
            return np.full(len(self.ends), 1 / len(self.ends)), 0.0
        # Each group's covariances with all pairs are averaged over a few of its pairs.
        probes = np.minimum(sizes, _PROBES_PER_GROUP)
        owners = np.repeat(np.arange(len(sizes)), probes)
        rank = np.arange(len(owners)) - np.repeat(probes.cumsum() - probes, probes)
        chosen = self.starts[owners] + (2 * rank + 1) * sizes[owners] // (2 * probes[owners])
        sites = coordinates[self.samples]
        lags = (sites[self.ends[:, 0]] - sites[self.ends[:, 1]]).T
        values = np.where(lags.any(axis=0), model(*lags), model.nugget)
        packed = pack(model)
        if (model(*lags / 100) - model.nugget).mean() < (values.mean() - model.nugget) / 200:
            packed = packed._replace(nugget=max(model.nugget, _LEAST_NUGGET * values.mean()))
        rows = sum_squared_covariances(packed, sites, self.ends, self.starts, chosen)
        means = np.add.reduceat(rows, probes.cumsum() - probes) / np.outer(probes, sizes) / 2
        # Of the two estimates of an entry, trust the one that probed more of its group.
        trust = (probes / sizes)[:, None]
        matrix = (trust * means + trust.T * means.T) / (trust + trust.T)
        excess = np.add.reduceat(values - values.mean(), self.starts[:-1]) / sizes
        shares = _least_variance(matrix, excess / (values.mean() or 1), signed and exact)
        return np.repeat(shares / sizes, sizes), max(float(shares @ matrix @ shares), 0.0)

    def estimate(self, model: Model, coordinates: Array, values: Array) -> tuple[float, float]:
        """Return the weighted semivariance, averaged over any rows of values, and its variance."""
        rows = np.atleast_2d(values)
        squares = (np.diff(row[self.samples][self.ends])[:, 0] ** 2 for row in rows)
        halves = functools.reduce(np.add, squares) / (2 * len(rows))
        weights, variance = self.weights(model, coordinates)
        if weights @ halves < 0:
            weights, variance = self.weights(model, coordinates, signed=False)
        return float(weights @ halves), variance


def _least_variance(covariances: Array, excess: Array, signed: bool) -> Array:
    """Return the weights that give the least variance, with a sum of 1 and no mean `excess`."""
    # A pair at one location has no variance without a nugget.
    variances = np.maximum(covariances.diagonal(), JITTER * (covariances.max() or 1))
    scales = np.sqrt(variances.min() / variances)
    matrix = covariances / np.sqrt(np.outer(variances, variances))
    np.fill_diagonal(matrix, 1 + JITTER)
    factor, failed = scipy.linalg.lapack.dpotrf(matrix, clean=True)
    if failed:  # estimated entries need not be consistent
        lowest = scipy.linalg.eigvalsh(matrix, subset_by_index=(0, 0))[0]
        factor = scipy.linalg.cholesky(matrix + (1e-6 - 2 * lowest) * np.eye(len(matrix)))
    ones, bias = scipy.linalg.solve_triangular(
        factor, (scales * [excess**0, excess]).T, trans="T"
    ).T
    bias = bias / np.linalg.norm(bias) if np.abs(excess).max() > _ALIKE else 0 * bias
    if signed:
        weights = scipy.linalg.solve_triangular(factor, ones - (bias @ ones) * bias)
    else:
        rows = np.vstack([factor, _RIGID * bias @ factor])
        weights = scipy.optimize.nnls(rows, np.append(ones, 0), maxiter=30 * len(rows))[0]
    return np.asarray(scales * weights / (scales @ weights))


def is_optimal(pair_weights: object) -> bool:
    """Interpret the ``pair_weights`` argument."""
    if pair_weights is not None:
        check_choice("pair_weights", pair_weights, ("equal", "optimal"))
    return pair_weights == "optimal"


def collect_bins(source: PairSource, lags: Lags) -> tuple[ScatteredPairs, dict[int, Bin]]:
    """Return the samples as points, and the grouped pairs of every class that has any."""
    if source.count > (enough := count_giving(MOST_PAIRS, source, lags.classes.reach)):
        raise SizeError(
            f"Optimal pair weights take up to about {MOST_PAIRS:,} pairs within max_lag, and "
            f"{source.count:,} samples have more. Lower it, or give "
            f"max_samples={int(0.95 * enough)}."
        )
    points = in_memory(source)
    numbers, *ends = lags.pairs(points)
    ordered = np.transpose(ends)[numbers.argsort(kind="stable")]
    by_class = enumerate(np.split(ordered, np.bincount(numbers).cumsum()))
    coordinates = points.labels.coordinates.T
    return points, {
        number: _make_bin(pairs, coordinates) for number, pairs in by_class if len(pairs)
    }


def _make_bin(pairs: Indices, coordinates: Array) -> Bin:
    samples, ends = np.unique(pairs, return_inverse=True)
    ends = ends.reshape(-1, 2)
    if len(ends) <= MOST_EXACT:
        return Bin(samples, ends, np.arange(len(ends) + 1))
    groups = _group(coordinates[pairs].reshape(len(ends), -1))
    sizes = np.bincount(groups)
    return Bin(samples, ends[groups.argsort(kind="stable")], np.r_[0, sizes[sizes > 0].cumsum()])


def _group(pairs: Array) -> Indices:
    """Group pairs by the nearest of centres far apart, so that isolated pairs stay alone."""
    turned = np.roll(pairs, 3, axis=1)
    every = slice(None, None, -(-len(pairs) // _CANDIDATES))
    candidates, centres = np.array([pairs[every].T, turned[every].T]), [0]
    gaps = np.full(candidates.shape[-1], np.inf)
    while len(centres) < _GROUPS:
        away = candidates - candidates[0][:, centres[-1:]]
        gaps = np.minimum(gaps, np.einsum("sap,sap->sp", away, away).min(axis=0))
        centres.append(int(gaps.argmax()))
    tree = scipy.spatial.KDTree(np.hstack([*candidates[:, :, centres]]).T)
    return np.asarray(tree.query(pairs)[1] % _GROUPS)


def weigh_pairs(
    bins: dict[int, Bin], plain: Bins, model: Model, samples: Samples, values: Array
) -> Bins:
    """Replace the equal weights of a variogram by the optimal ones under a model."""
    coordinates = samples.coordinates[: samples.cartesian_dimensions].T
    task = functools.partial(_estimate_some, list(bins.values()), model, coordinates, values)
    parts = map_parts("pair-weights", task, min(len(bins), 8))
    found = np.full((2, len(plain.pairs)), np.nan)
    for part, estimates in enumerate(parts):
        found[:, list(bins)[part :: len(parts)]] = np.transpose(estimates)
    return replace(plain, semivariance=found[0], variance=found[1])


def _estimate_some(
    bins: list[Bin], model: Model, coordinates: Array, values: Array, part: int, parts: int
) -> list[tuple[float, float]]:
    with single_threaded():
        return [each.estimate(model, coordinates, values) for each in bins[part::parts]]
