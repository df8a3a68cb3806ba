"""The variogram of a truncated Gaussian field, from those of its indicators.

Where the field's semivariance is g, that of the indicator of a threshold t is 2 T(t, a), with
Owen's function T and a² = g / (2 - g). Their sum over the thresholds rises with g, so each bin of
the summed empirical variograms gives one g.
"""

from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.errors import DataError, ModelError, warn
from xgeostat.models import Model
from xgeostat.simulation.settings import TruncatedGaussian
from xgeostat.spatial.samples import Samples, facing_north
from xgeostat.spatial.variograms import Bins
from xgeostat.variography.binning import DEFAULT_BINS, bin_edges, read_cones
from xgeostat.variography.estimators import Estimator
from xgeostat.variography.fitting.binned import fit_bins
from xgeostat.variography.fitting.recipe import Recipe, read_families, without_sill
from xgeostat.variography.lags import binned_lags
from xgeostat.variography.sources import Scattered
from xgeostat.variography.subsample import usual_subsample
from xgeostat.variography.variable import Variable

Array = NDArray[np.float64]

#: The values of a, evenly spread in its angle, at which the sum is tabulated.
_ANGLES = np.linspace(0, np.pi / 2, 2001)[:-1]


def infer_hidden_model(samples: Samples, family: str, settings: TruncatedGaussian) -> Model:
    """Fit a model with a total sill of 1 to samples that hold the rank of their category."""
    families = read_families(family)
    if stray := without_sill(families):
        raise ModelError(f"The hidden field needs a model with a sill, which {stray[0]!r} lacks.")
    if not np.ptp(samples.values):
        raise DataError(f"{samples.name!r} has one category, so it shows no model. Give model=.")
    ranks, counts = np.unique(samples.values, return_counts=True)
    # The samples' own shares set the sills of their variograms, whatever shares are simulated.
    thresholds = scipy.special.ndtri(counts.cumsum()[:-1] / len(samples))
    bins = _summed_indicators(samples, ranks[:-1], settings)
    sums = 2 * scipy.special.owens_t(thresholds[:, None], np.tan(_ANGLES)).sum(axis=0)
    hidden = np.interp(bins.semivariance, sums, 2 * np.sin(_ANGLES) ** 2)
    model, doubt = fit_bins(replace(bins, semivariance=hidden), Recipe(families, total_sill=1.0))
    if doubt:
        warn(doubt)
    return model


def _summed_indicators(samples: Samples, ranks: Array, settings: TruncatedGaussian) -> Bins:
    source = Scattered(samples if settings.directions is None else facing_north(samples))
    bins = DEFAULT_BINS if settings.bins is None else settings.bins
    cones = read_cones(settings.directions, None, None, samples)
    lags = binned_lags(source, bin_edges(source, bins, settings.max_lag), cones)
    drawn = usual_subsample(source, lags.classes.reach)
    indicators = (replace(drawn, values=(drawn.values <= rank) + 0.0) for rank in ranks)
    each = [Estimator()(Scattered(indicator), lags, Variable()) for indicator in indicators]
    return replace(each[0], semivariance=np.sum([bins.semivariance for bins in each], axis=0))
