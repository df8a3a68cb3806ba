"""The variogram that an annealing matches, and the lags between cells at which it does."""

import itertools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from xgeostat.arrays import Array, Flags
from xgeostat.data.targets import Targets
from xgeostat.data.variograms import (
    Bins,
    extract_bins,
    headings,
    is_variogram,
    lag_components,
    split_layers,
)
from xgeostat.errors import DataError, OptionError, warn
from xgeostat.fitting.options import AUTO, FitOptions
from xgeostat.kernels.search.tree import AXES
from xgeostat.models import Model, Nugget
from xgeostat.models.model import drift_order
from xgeostat.simulation.annealing.histogram import Histogram
from xgeostat.simulation.annealing.objective import CellLags, TargetVariogram, measure
from xgeostat.simulation.problem import SimulationProblem, require_sill
from xgeostat.simulation.turning_bands.domain import even_steps
from xgeostat.variography.empirical.estimators import Estimator
from xgeostat.variography.empirical.inputs import usual_subsample
from xgeostat.variography.empirical.lags import bin_edges, binned_lags, parse_cones
from xgeostat.variography.empirical.pairs import ScatteredPairs
from xgeostat.variography.empirical.variable import Variable
from xgeostat.variography.least_squares.bins import fit_bins, usable_bins

#: Each lag along a direction is about this factor longer than the one before.
_GROWTH = 1.3
#: Below this correlation a model has reached its sill.
_UNCORRELATED = 0.04

#: A variogram above this multiple of the variance can be matched only by spurious waves.
_HIGHEST = 1.5


@dataclass(frozen=True)
class Lattice:
    """The cells of a grid, along x, y and z."""

    shape: tuple[int, ...]
    steps: Array
    #: The number of axes of the data.
    axes: int

    @classmethod
    def of(cls, targets: Targets) -> Self:
        """Return the target's cells, and refuse a target that is not an evenly spaced grid."""
        steps = even_steps(targets)
        if not steps.any():
            raise DataError(
                "Annealing needs an evenly spaced grid of several cells in the data's own planar "
                "CRS. Make one with xg.grid, or use method='turning_bands'."
            )
        shape = (*(axis.size for axis in targets.coordinates), 1, 1)[: len(steps)]
        return cls(shape, steps, len(targets.coordinates))

    def in_space(self, lags: CellLags) -> Array:
        """Return lag vectors with a row per axis of the data."""
        return (lags * self.steps[:, None])[: self.axes]

    def lags(self, headings: Array | None, max_lag: float | None) -> CellLags:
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


def _usual_rays(long: Flags) -> Array:
    """Return the directions to a cell's neighbours and, in a plane, those between them."""
    reach = 2 if long.sum() == 2 else 1
    cells = itertools.product(*(range(-reach, reach + 1) if each else [0] for each in long))
    rays = np.array([cell for cell in cells if np.gcd.reduce(cell) == 1]).reshape(-1, AXES)
    return _distinct(rays.T).astype(np.float64)


def _distinct(lags: CellLags) -> CellLags:
    """Keep one of each lag and its opposite: that which leads forward in memory."""
    leading = lags[(lags != 0).argmax(axis=0), np.arange(lags.shape[1])]
    return np.unique((lags * np.sign(leading))[:, leading != 0], axis=1)


def _until_sill(models: tuple[Model, ...], vectors: Array) -> Flags:
    """Tell which lags are correlated under some model, or would be if a little shorter."""
    kept = np.zeros(vectors.shape[1], bool)
    for model, shorter in itertools.product(models, (vectors, vectors / _GROWTH**2)):
        kept |= ~(np.abs(model.total_sill - model(*shorter)) < _UNCORRELATED * model.total_sill)
    lengths = np.linalg.norm(vectors, axis=0)
    return kept | (lengths <= 1.5 * lengths.min(initial=np.inf))


def _headings_of(bins: Bins, axes: int) -> Array | None:
    """Return the directions of an empirical variogram, if it has any."""
    if bins.headings is None:
        return None
    if len(bins.headings) != axes:
        raise DataError(f"The variogram is in {len(bins.headings)}-D, and the grid in {axes}-D.")
    return np.unique(bins.headings, axis=1)


def _interpolate(bins: Bins, vectors: Array) -> Array:
    """Interpolate an empirical variogram in the direction nearest to each lag; NaN beyond it."""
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
    """Interpolate one direction's bins, down to the nugget that the first two extrapolate to."""
    order = np.argsort(bins.distance)
    distances, values = bins.distance[order], bins.semivariance[order]
    slope = np.diff(values[:2]).sum() / (np.diff(distances[:2]).sum() or 1)
    nugget = np.clip(values[0] - slope * distances[0], 0, values[0])
    return np.interp(lengths, np.r_[0, distances], np.r_[nugget, values], right=np.nan)


def fit_models(problem: SimulationProblem, histogram: Histogram) -> tuple[Model, ...]:
    """Fit the samples' variograms with the histogram's sills, which a likelihood would ignore."""
    samples, categories = problem.samples, len(problem.categories)
    rows = problem.method.coding.encode(samples)
    lags = binned_lags(ScatteredPairs(samples), bin_edges(ScatteredPairs(samples)), None)
    models: list[Model] = []
    for values, sill in zip(rows, histogram.sills(categories), strict=True):
        whole = ScatteredPairs(replace(samples, values=values))
        source = ScatteredPairs(usual_subsample(whole, lags.classes.reach))
        options = FitOptions(("exponential",) if categories else (AUTO,), total_sill=float(sill))
        if not (sill and np.ptp(values)):
            models.append(Nugget(sill))
            continue
        model, warning = fit_bins(Estimator()(source, lags, Variable()), options)
        if warning:
            warn(warning)
        models.append(model)
    return tuple(models)


def choose_variogram(
    problem: SimulationProblem,
    lattice: Lattice,
    models: tuple[Model, ...],
    image: Array | None,
    histogram: Histogram | None,
) -> TargetVariogram:
    """Return what is to be matched: an empirical variogram, the models or a training image's."""
    settings, categories = problem.spec.settings, len(problem.categories)
    if settings.variogram is not None:
        layers = _parse_layers(settings.variogram, problem.categories)
        lags = _choose_lags(problem, lattice, _headings_of(layers[0], lattice.axes))
        semivariances = np.array([_interpolate(bins, lattice.in_space(lags)) for bins in layers])
    elif models or image is None:
        for model in filter(drift_order, models):
            require_sill(model, problem)
        lags = _choose_lags(problem, lattice, None)
        if settings.max_lag is None:
            lags = lags[:, _until_sill(models, lattice.in_space(lags))]
        semivariances = np.array([model(*lattice.in_space(lags)) for model in models])
    else:
        lags = _choose_lags(problem, lattice, None)
        lags = lags[:, (2 * np.abs(lags) <= np.c_[[*image.shape]]).all(axis=0)]
        semivariances = _measure_image(image, lags, categories, histogram)
    kept = ~np.isnan(semivariances).any(axis=0)
    if not kept.any():
        raise OptionError(
            "No lag between cells is left to match: max_lag, or the end of the variogram, is "
            "shorter than a cell, or no direction lies in the grid."
        )
    weight, relative = settings.variogram_weight, settings.misfit == "relative"
    kept &= weight > 0
    return TargetVariogram(lags[:, kept], semivariances[:, kept], categories, relative, weight)


def _measure_image(
    image: Array, lags: CellLags, categories: int, histogram: Histogram | None
) -> Array:
    """Return the semivariances of a training image, scaled to the histogram's variance."""
    semivariances = measure(image, lags, categories)
    if histogram:
        variances = np.array(
            [np.var(image[image >= 0] == k) for k in range(categories)] or [np.nanvar(image)]
        )
        semivariances *= (histogram.sills(categories) / np.where(variances, variances, 1))[:, None]
    return semivariances


def _choose_lags(problem: SimulationProblem, lattice: Lattice, usual: Array | None) -> CellLags:
    settings = problem.spec.settings
    cones = parse_cones(settings.directions, None, None, problem.samples)
    spacing = np.abs(lattice.steps[lattice.steps != 0]).min()
    if settings.max_lag is not None and settings.max_lag < spacing:
        raise OptionError(
            f"No lag between cells is within max_lag={settings.max_lag:g}; the smallest spacing "
            f"is {spacing:g}. Raise max_lag."
        )
    return lattice.lags(headings(cones.azimuths, cones.dips) if cones else usual, settings.max_lag)


def _parse_layers(variogram: xr.Dataset, categories: list[object]) -> list[Bins]:
    if not is_variogram(variogram) or lag_components(variogram):
        raise OptionError("variogram must be a result of .geo.variogram(), and not a map or cloud.")
    layers, wanted = split_layers(variogram), categories or [None]
    if not set(wanted) <= layers.keys() or "threshold" in variogram.dims:
        raise DataError(
            f"The variogram must be that of each of {categories}, from indicator='categories'."
            if categories
            else "The variogram is of indicators, and the values are continuous."
        )
    return [extract_bins(layers[label]) for label in wanted]


def warn_if_above_variance(target: TargetVariogram, histogram: Histogram | None) -> None:
    """Warn of a variogram that the values cannot have."""
    highest = target.semivariances.max(initial=0)
    if histogram and not target.categories and highest > _HIGHEST * histogram.variance:
        warn(
            f"The variogram rises to {highest:.3g}, but the histogram has a variance of only "
            f"{histogram.variance:.3g}, so both cannot be kept. Are they in the same units?"
        )
