"""The expected variogram of the draws, and the model that is fitted to it."""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.models import Model, Nugget
from xgeostat.models.model import is_oriented
from xgeostat.models.scaling import with_total_sill
from xgeostat.spatial.samples import Samples, facing_north, starts_location
from xgeostat.spatial.variograms import Array, Bins, Cones, label_variogram
from xgeostat.transforms.gibbs.settings import Gibbs
from xgeostat.variography.binning import (
    DEFAULT_BINS,
    Lags,
    bin_edges,
    binned_lags,
    default_max_lag,
    extent_of,
    read_cones,
)
from xgeostat.variography.estimators import Estimator
from xgeostat.variography.fitting.binned import fit_bins
from xgeostat.variography.fitting.curve import Curve
from xgeostat.variography.fitting.recipe import AUTO, OPTIONS, Recipe
from xgeostat.variography.iteration import holding_family
from xgeostat.variography.pair_weights import Bin, collect_bins, weigh_pairs
from xgeostat.variography.sources import Scattered
from xgeostat.variography.variable import Variable

_DIRECTIONS = {2: [0, 45, 90, 135], 3: [(0, 0), (45, 0), (90, 0), (135, 0), (0, 90)]}
#: No bin can confirm smoothness below the first, and the draws would shrink to suit it. So a smooth
#: model gets at least this share of the lowest bin as its nugget.
_UNRESOLVED = 0.25


class Refit(NamedTuple):
    """A model with a total sill of 1."""

    model: Model
    #: The total sill that the fit had come to.
    sill: float
    doubt: str | None


@dataclass(frozen=True)
class Design:
    """The samples and the classes of lag, which all draws share."""

    samples: Samples
    edges: Array
    cones: Cones | None
    lags: Lags
    #: The pairs of each class, if they are to be weighted.
    pairs: dict[int, Bin] | None

    def average(self, draws: Array, model: Model | None) -> tuple[Bins, Array]:
        """Return the draws' mean variogram, weighted under a model, and the noise in its shape."""
        sources = (Scattered(replace(self.samples, values=draw)) for draw in draws)
        each = [Estimator()(source, self.lags, Variable()) for source in sources]
        values = np.array([bins.semivariance for bins in each])
        mean = replace(each[0], semivariance=values.mean(axis=0))
        if self.pairs is not None and model is not None:
            places = self.samples.coordinates[: self.samples.cartesian_dimensions].T
            mean = weigh_pairs(self.pairs, mean, model, places, draws)
        shapes = np.log(values[:, _usable(mean)].clip(1e-300))
        shapes -= shapes.mean(axis=1, keepdims=True)
        return mean, shapes.std(axis=0) / math.sqrt(len(draws))

    def refit(self, bins: Bins, recipe: Recipe, draws: Array) -> Refit:
        """Fit freely and then rescale, for ranks say nothing of the sill."""
        bounds = {}
        if recipe.families and not set(recipe.families) & OPTIONS.keys():
            # With a longer range the data would be one corner of a law that they cannot show.
            reach = max(float(np.linalg.norm(self.lags.extent)) / 2, self.edges[-1])
            bounds["range"] = -math.inf, reach
        model, doubt = _fit(bins, recipe, bounds, self._among_coincident(draws))
        if _is_smooth(model) and "range" in bounds:
            usable = bins.take(_usable(bins))
            if model.nugget < (least := _UNRESOLVED * usable.semivariance.min()):
                model, doubt = _fit(bins, holding_family(recipe, model), bounds, least)
        sill = model.total_sill
        return Refit(with_total_sill(model, 1) if sill else Nugget(1), sill, doubt)

    def _among_coincident(self, draws: Array) -> float:
        """Return the semivariance of samples that share a place, which no bin's distance shows."""
        repeats = ~starts_location(self.samples.coordinates)[1:]
        return float(np.mean(np.diff(draws)[:, repeats] ** 2) / 2) if repeats.any() else 0.0

    def label(self, bins: Bins) -> xr.Dataset:
        """Return a variogram as `variogram` would."""
        labels = replace(self.samples, attrs={"units": "1"})
        return label_variogram([bins], None, self.edges, self.cones, labels)


def _fit(
    bins: Bins, recipe: Recipe, bounds: dict[str, Any], least_nugget: float
) -> tuple[Model, str | None]:
    nugget = {"nugget": (least_nugget, math.inf)} if least_nugget else {}
    return fit_bins(bins, replace(recipe, bounds=bounds | nugget))


def _is_smooth(model: Model) -> bool:
    return any(
        part.family not in ("nugget", "spherical", "exponential") for part in model.structures
    )


def change_between(before: Model, after: Model, bins: Bins) -> float:
    """Return the largest relative change of a model over the bins."""
    curve = Curve(bins.take(_usable(bins)), np.empty(0))
    return float(np.abs(curve.expected(after) / curve.expected(before) - 1).max(initial=0))


def level_beside(model: Model, bins: Bins) -> float:
    """Return the usual ratio of a variogram to a model."""
    curve = Curve(bins.take(_usable(bins)), np.empty(0))
    ratios = curve.bins.semivariance / curve.expected(model)
    return float(np.median(ratios)) if len(ratios) else 1.0


def _usable(bins: Bins) -> NDArray[np.bool_]:
    return (bins.pairs > 0) & (bins.distance > 0)


def make_design(samples: Samples, settings: Gibbs, wanted: Model | Recipe) -> Design:
    """Choose the classes for samples that hold their first scores, in the space that they need."""
    directions = settings.directions
    if isinstance(wanted, Recipe) and wanted.families == (AUTO,) and directions is None:
        directions = _significant_directions(samples, settings, wanted)
    if directions is not None or (isinstance(wanted, Model) and is_oriented(wanted)):
        samples = facing_north(samples)
    design = _design(samples, settings, directions)
    if settings.pair_weights != "optimal":
        return design
    return replace(design, pairs=collect_bins(Scattered(samples), design.lags)[1])


def _significant_directions(samples: Samples, settings: Gibbs, recipe: Recipe) -> Any:
    directions, scores = _DIRECTIONS.get(samples.dimensions), samples.values[None]
    with contextlib.suppress(DataError):  # too wide for north to be one direction, or too few
        if directions:
            design = _design(facing_north(samples), settings, directions)
            if is_oriented(design.refit(design.average(scores, None)[0], recipe, scores).model):
                return directions
    return None


def _design(samples: Samples, settings: Gibbs, directions: Any) -> Design:
    source = Scattered(samples)
    if settings.bins is None:
        edges = _widening_edges(source, settings.max_lag)
    else:
        edges = bin_edges(source, settings.bins, settings.max_lag)
    cones = read_cones(directions, None, None, samples)
    return Design(samples, edges, cones, binned_lags(source, edges, cones), None)


def _widening_edges(source: Scattered, max_lag: float | None) -> Array:
    """End the first bin near the usual spacing, since the shortest lags set the draws' spread."""
    usual, samples = default_max_lag(source), source.labels
    places = samples.coordinates.T[starts_location(samples.coordinates)]
    spacing = float(np.median(scipy.spatial.KDTree(places).query(places, k=[2])[0]))
    diagonal = float(np.linalg.norm(extent_of(source)))
    end = bin_edges(
        source, 1, min(max(usual, 4 * spacing), diagonal) if max_lag is None else max_lag
    )
    power = max(math.log(end[-1] / spacing, DEFAULT_BINS), 1)
    return end[-1] * np.linspace(0, 1, DEFAULT_BINS + 1) ** power
