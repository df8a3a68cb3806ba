"""The expected variogram of the draws: its classes of lag, and the space that it is taken in."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.kriging.merging import merger_of
from xgeostat.models import Model
from xgeostat.models.model import is_oriented
from xgeostat.models.packing import search_scaling
from xgeostat.spatial.samples import Samples, facing_north, starts_location
from xgeostat.spatial.variograms import Array, Bins, Cones, label_variogram
from xgeostat.transforms.gibbs.settings import Gibbs
from xgeostat.variography.binning import DEFAULT_BINS, bin_edges, default_max_lag, read_cones
from xgeostat.variography.estimators import Estimator
from xgeostat.variography.fitting.from_samples import fit_samples
from xgeostat.variography.fitting.grouping import Population
from xgeostat.variography.lags import Lags, binned_lags, extent_of
from xgeostat.variography.pair_weights import Bin, collect_bins, weigh_pairs
from xgeostat.variography.sources import Scattered
from xgeostat.variography.variable import Variable

#: Fewer locations than this cannot show an anisotropy.
_LEAST_LOCATIONS = 20


@dataclass(frozen=True)
class Design:
    """What the variograms of all the draws share."""

    #: In the space that the model needs.
    samples: Samples
    #: A model whose anisotropy is known, and the samples where that is isotropic.
    guide: Model | None
    stretched: Samples
    edges: Array
    cones: Cones | None
    lags: Lags
    #: The pairs of each class, if they are to be weighted.
    pairs: dict[int, Bin] | None

    def average(self, draws: Array, model: Model | None) -> tuple[Bins, Array]:
        """Return the draws' mean variogram, weighted under a model, and the noise in its shape."""
        sources = (Scattered(replace(self.stretched, values=draw)) for draw in draws)
        each = [Estimator()(source, self.lags, Variable()) for source in sources]
        values = np.array([bins.semivariance for bins in each])
        mean = replace(each[0], semivariance=values.mean(axis=0))
        if self.pairs is not None and model is not None:
            places = self.samples.coordinates[: self.samples.cartesian_dimensions].T
            mean = weigh_pairs(self.pairs, mean, model, places, draws)
        shapes = np.log(values[:, usable(mean)].clip(1e-300))
        shapes -= shapes.mean(axis=1, keepdims=True)
        return mean, shapes.std(axis=0) / math.sqrt(len(draws))

    def label(self, bins: Bins) -> xr.Dataset:
        """Return a variogram as `variogram` would."""
        labels = replace(self.samples, attrs={"units": "1"})
        variogram = label_variogram([bins], None, self.edges, self.cones, labels)
        if self.guide:
            variogram.distance.attrs["long_name"] = "equivalent distance along the major axis"
        return variogram


def usable(bins: Bins) -> NDArray[np.bool_]:
    """Tell which bins a model can be compared with."""
    return (bins.pairs > 0) & (bins.distance > 0)


def make_design(samples: Samples, settings: Gibbs, guide: Model | None) -> Design:
    """Choose the classes for samples in curve order, pooling directions as a model would."""
    directed = settings.directions is not None
    if directed or (guide and is_oriented(guide)):
        samples = facing_north(samples)
    scaling = None if directed or not guide else search_scaling(guide)
    stretched = samples
    if scaling is not None:
        stretched = replace(samples, coordinates=scaling @ samples.coordinates)
    source = Scattered(stretched)
    if settings.bins is None:
        edges = _widening_edges(source, settings.max_lag)
    else:
        edges = bin_edges(source, settings.bins, settings.max_lag)
    cones = read_cones(settings.directions, None, None, samples)
    lags = binned_lags(source, edges, cones)
    pairs = collect_bins(source, lags)[1] if settings.pair_weights == "optimal" else None
    return Design(samples, None if scaling is None else guide, stretched, edges, cones, lags, pairs)


def likeliest_anisotropy(samples: Samples, scores: Array) -> Model | None:
    """Return a model with any significant one. Bins by direction would miss it along transects."""
    merger = merger_of(samples)
    if samples.dimensions == 1 or len(merger.errors) < _LEAST_LOCATIONS:
        return None
    try:
        places = facing_north(samples).coordinates[: samples.dimensions, merger.starts].T
    except DataError:  # too wide for north to be one direction
        return None
    values = merger.average(scores)
    if not np.ptp(values):
        return None
    population = Population(
        places, values - values.mean(), merger.errors, np.ones((len(values), 1))
    )
    model = fit_samples(population, oriented=True, rough=True)[0]
    return model if is_oriented(model) else None


def _widening_edges(source: Scattered, max_lag: float | None) -> Array:
    """End the first bin near the usual spacing, since the shortest lags set the draws' spread."""
    usual, samples = default_max_lag(source), source.labels
    places = samples.coordinates.T[starts_location(samples.coordinates)]
    spacing = float(np.median(scipy.spatial.KDTree(places).query(places, k=[2])[0]))
    if max_lag is None:
        max_lag = min(max(usual, 4 * spacing), float(np.linalg.norm(extent_of(source))))
    end = bin_edges(source, 1, max_lag)[-1]
    power = max(math.log(end / spacing, DEFAULT_BINS), 1)
    return end * np.linspace(0, 1, DEFAULT_BINS + 1) ** power
