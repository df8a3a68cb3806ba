"""The expected variogram of the draws, and the fit of the model of the scores to it."""

import functools
import math
from dataclasses import replace

import numpy as np
import scipy
import xarray as xr

from xgeostat.arrays import Array, Flags
from xgeostat.data.samples import Samples, facing_north, starts_location
from xgeostat.data.variograms import Bins, label_variogram
from xgeostat.fitting.anisotropy import make_structure
from xgeostat.fitting.options import OPTIONS, FitOptions
from xgeostat.kernels.mcmc.draw_squares import add_squares
from xgeostat.kernels.simd.vector import LANES
from xgeostat.kernels.variogram.lags import Classes
from xgeostat.kernels.variogram.pairs import Pairing, list_pairs
from xgeostat.models import Model, Nugget
from xgeostat.models.model import is_oriented
from xgeostat.models.packing import search_scaling
from xgeostat.models.scaling import with_total_sill
from xgeostat.transforms.gibbs.settings import Gibbs
from xgeostat.variography.empirical.estimators import Estimator
from xgeostat.variography.empirical.lags import (
    DEFAULT_BINS,
    Lags,
    bin_edges,
    binned_lags,
    default_max_lag,
    extent_of,
    parse_cones,
)
from xgeostat.variography.empirical.pair_weights import collect_bins, is_optimal, weigh_pairs
from xgeostat.variography.empirical.pairs import ScatteredPairs
from xgeostat.variography.empirical.variable import Variable
from xgeostat.variography.iteration import holding_family
from xgeostat.variography.least_squares.bins import UNRESOLVED_SHARE, fit_bins
from xgeostat.variography.least_squares.weights import Curve

#: Not told by `roughness`: a Matérn model of low order must keep the least nugget too.
_ROUGH = ("nugget", "spherical", "exponential")


class DrawVariogram:
    """The samples and the lag classes that the variograms of all the draws share."""

    def __init__(self, samples: Samples, settings: Gibbs, guide: Model | None) -> None:
        """Choose the lag classes for samples in curve order, under a `guide`'s anisotropy."""
        directed = settings.directions is not None
        if directed or (guide and is_oriented(guide)):
            samples = facing_north(samples)
        scaling = None if directed or not guide else search_scaling(guide)
        #: The samples, in the space that the model needs.
        self.samples = samples
        #: A model whose anisotropy is known, and the samples where that is isotropic.
        self.guide, self.stretched = None, samples
        if scaling is not None:
            self.guide = guide
            self.stretched = replace(samples, coordinates=scaling @ samples.coordinates)
        source = ScatteredPairs(self.stretched)
        if settings.bins is None:
            self.edges = _widening_edges(source, settings.max_lag)
        else:
            self.edges = bin_edges(source, settings.bins, settings.max_lag)
        self.cones = parse_cones(settings.directions, None, None, samples)
        self.lags = binned_lags(source, self.edges, self.cones)
        weighted = is_optimal(settings.pair_weights)
        #: The pairs of each class, if they are to be weighted.
        self.pairs = collect_bins(source, self.lags)[1] if weighted else None

    def average(self, draws: Array, model: Model | None) -> tuple[Bins, Array]:
        """Return the draws' mean variogram, weighted under a model, and the noise in its shape."""
        source = ScatteredPairs(self.stretched)
        bins = Estimator()(source, self.lags, Variable())
        values = _sum_squares(source, self.lags, draws) / np.where(
            bins.pairs, 2 * bins.pairs, np.nan
        )
        mean = replace(bins, semivariance=values.mean(axis=0))
        if self.pairs is not None and model is not None:
            mean = weigh_pairs(self.pairs, mean, model, self.samples, draws)
        shapes = np.log(values[:, _usable(mean)].clip(1e-300))
        shapes -= shapes.mean(axis=1, keepdims=True)
        return mean, shapes.std(axis=0) / math.sqrt(len(draws))

    def refit(
        self, bins: Bins, options: FitOptions, draws: Array
    ) -> tuple[Model, Model, str | None]:
        """Fit a model with a free sill and rescale it to 1, for ranks say nothing of the sill.

        Return it, the free fit, which lacks a guide's anisotropy, and the text of any warning.
        """
        parametric = options.families and not set(options.families) & OPTIONS.keys()
        if parametric:
            # With a longer range the data would be one corner of a field that they cannot show.
            reach = max(float(np.linalg.norm(self.lags.extent)) / 2, self.edges[-1])
            options = replace(options, bounds={"range": (-math.inf, reach)})
        free, warning = _fit(bins, options, among_coincident(self.samples, draws))
        smooth = parametric and any(part.family not in _ROUGH for part in free.structures)
        least = UNRESOLVED_SHARE * bins.semivariance[_usable(bins)].min(initial=math.inf)
        if smooth and free.nugget < least:  # the draws would shrink to suit unproven smoothness
            free, warning = _fit(bins, holding_family(options, free), least)
        model = with_total_sill(free, 1) if free.total_sill else Nugget(1)
        return _oriented_like(self.guide, model) if self.guide else model, free, warning

    def label(self, bins: Bins) -> xr.Dataset:
        """Return bins as the Dataset that `variogram` would give."""
        labels = replace(self.samples, attrs={"units": "1"})
        variogram = label_variogram([bins], None, self.edges, self.cones, labels)
        if self.guide:
            variogram.distance.attrs["long_name"] = "equivalent distance along the major axis"
        return variogram


def _sum_squares(source: ScatteredPairs, lags: Lags, draws: Array) -> Array:
    """Return each draw's squared differences summed by class, in one search for the pairs."""
    width = -(-len(draws) // LANES)
    by_sample = np.zeros((source.count, width * LANES))
    by_sample[:, : len(draws)] = draws.T
    task = functools.partial(_sum_share, lags.classes, by_sample)
    parts = source.map(task, lags.classes.reach, Variable(), lags.classes.size * width * LANES)
    return functools.reduce(np.add, parts).T[: len(draws)]


def _sum_share(classes: Classes, by_sample: Array, pairing: Pairing) -> Array:
    sums = np.zeros((classes.size, by_sample.shape[1]))
    vectors = by_sample.reshape(-1, LANES), sums.reshape(-1, LANES)
    for pairs in list_pairs(classes, pairing):
        add_squares(len(pairs.numbers), pairs, sums.shape[1] // LANES, *vectors)
    return sums


def _usable(bins: Bins) -> Flags:
    """Tell which bins a model can be compared with."""
    return (bins.pairs > 0) & (bins.distance > 0)


def _widening_edges(source: ScatteredPairs, max_lag: float | None) -> Array:
    """End the first bin near the usual spacing, since the shortest lags set the draws' spread."""
    usual, samples = default_max_lag(source), source.labels
    coordinates = samples.coordinates.T[starts_location(samples.coordinates)]
    spacing = float(np.median(scipy.spatial.KDTree(coordinates).query(coordinates, k=[2])[0]))
    if max_lag is None:
        max_lag = min(max(usual, 4 * spacing), float(np.linalg.norm(extent_of(source))))
    end = bin_edges(source, 1, max_lag)[-1]
    power = max(math.log(end / spacing, DEFAULT_BINS), 1)
    return end * np.linspace(0, 1, DEFAULT_BINS + 1) ** power


def _fit(bins: Bins, options: FitOptions, least_nugget: float) -> tuple[Model, str | None]:
    nugget = {"nugget": (least_nugget, math.inf)} if least_nugget else {}
    return fit_bins(bins, replace(options, bounds={**options.bounds, **nugget}))


def among_coincident(samples: Samples, draws: Array) -> float:
    """Return the semivariance of samples that share a location, which no bin's distance shows."""
    repeats = ~starts_location(samples.coordinates)[1:]
    return float(np.mean(np.diff(draws)[:, repeats] ** 2) / 2) if repeats.any() else 0.0


def _oriented_like(guide: Model, model: Model) -> Model:
    anisotropy, part = guide.structures[-1]._anisotropy, model.structures[-1]
    if isinstance(part, Nugget):
        return model
    ranges = np.divide(anisotropy.lengths, anisotropy.lengths[0]) * part._arguments()["range"]
    others = anisotropy.angles | part._shape_parameters()
    return Nugget(model.nugget) + make_structure(type(part), part._weight, ranges.tolist(), others)


def _curve(bins: Bins) -> Curve:
    return Curve(bins.take(_usable(bins)), np.empty(0))


def change_between(before: Model, after: Model, bins: Bins) -> float:
    """Return the largest relative change of a model over the bins."""
    curve = _curve(bins)
    return float(np.abs(curve.expected(after) / curve.expected(before) - 1).max(initial=0))


def level_beside(model: Model, bins: Bins) -> float:
    """Return the median ratio of a variogram to a model."""
    curve = _curve(bins)
    ratios = curve.bins.semivariance / curve.expected(model)
    return float(np.median(ratios)) if len(ratios) else 1.0
