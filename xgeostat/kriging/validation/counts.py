"""Cross-validation under a generalized linear model, whose latent field has seen every count.

The counts at a location enter that field as one measurement with an error, so leaving that out
leaves out the counts: the Laplace approximation to leave-one-out. Each count is then compared, per
unit of exposure or per trial, with the counts that its family gives under the kriged field.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.duplicates import complete_samples
from xgeostat.data.covariates import at_samples
from xgeostat.data.samples import ERRORS, Samples
from xgeostat.errors import DataError, OptionError
from xgeostat.fitting.families import FAMILIES, parse_sizes
from xgeostat.fitting.laplace import Family
from xgeostat.fitting.process import LOCATION, LatentField
from xgeostat.kriging.spec import KrigingSpec
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import as_floats
from xgeostat.margins.scoring import LEVELS

#: The key, among the samples' columns, of their exposures or trials.
_SIZES = "sizes"
#: So many counts are drawn at each quantile of the field, for so many samples at once.
_DRAWS, _AT_ONCE = 40, 512


def counts_to_hold_out(
    data: Labelled, counts: Samples, spec: KrigingSpec, latent: LatentField
) -> Samples:
    """Return each count over its size, with its own covariates and a share of its location."""
    assert spec.process is not None
    family = FAMILIES[latent.family]
    sizes = parse_sizes(family, exposure=spec.exposure, trials=spec.trials)
    if (sizes := latent.sizes if sizes is None else sizes) is None and family.option:
        raise OptionError(
            f"This fit does not hold the {family.option} of its counts. Give {family.option}= as "
            "for the fit, or 1 if it had none."
        )
    option = family.option or _SIZES
    given = at_samples(data, counts, 1 if sizes is None else sizes, option)
    columns: dict[Hashable, NDArray[Any]] = {
        field: field.read(at_samples(data, counts, field.name, str(field.name)))
        for field in spec.process.drift.covariates
    }
    columns |= {_SIZES: as_floats(given, option), ERRORS: np.ones(len(counts))}
    counts = complete_samples(replace(counts, columns=columns), {})
    locations = scipy.spatial.KDTree(latent.samples.coordinates.T).query(counts.coordinates.T)[1]
    family(counts.values, counts.columns[_SIZES], locations).check(counts.name)
    errors = latent.samples.errors[locations] * np.bincount(locations)[locations]
    return replace(
        counts,
        values=counts.values / np.where(counts.columns[_SIZES] > 0, counts.columns[_SIZES], 1),
        columns=counts.columns | {LOCATION: locations, ERRORS: errors},
    )


def check_folds(counts: Samples, folds: Indices) -> None:
    """Refuse folds that part the counts of a location, which the fit has merged."""
    if (np.diff(folds) != 0)[np.diff(counts.columns[LOCATION]) == 0].any():
        raise DataError(
            f"The counts of {counts.name!r} at one location are left out together, and so must "
            "be in one fold."
        )


def observed_rates(counts: Samples) -> Array:
    """Return each count over its size, or NaN if that is 0."""
    return np.where(counts.columns[_SIZES] > 0, counts.values, np.nan)


def sampling_variance(counts: Samples, latent: LatentField, mean: Array, variance: Array) -> Array:
    """Return the expected variance of observed rates about true ones with these moments."""
    family = _family(counts, latent)
    linear, quadratic = family.variance_function()
    sizes = np.where(family.sizes > 0, family.sizes, np.nan)
    return np.asarray(linear * mean / sizes + quadratic * (mean**2 + variance))


def observable_quantiles(counts: Samples, latent: LatentField, rates: Array) -> Array:
    """Turn the quantiles at `LEVELS` of true rates into those of observed ones, by simulation."""
    found, random = np.empty_like(rates), np.random.default_rng(0)
    for first in range(0, len(counts), _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        family = _family(counts.take(some), latent)
        means = np.nan_to_num(rates[:, some] * family.sizes).repeat(_DRAWS, axis=0)
        drawn = np.quantile(family.draw(means, random), LEVELS, axis=0, method="inverted_cdf")
        found[:, some] = drawn / np.where(family.sizes > 0, family.sizes, 1)
    return np.where(np.isnan(rates), np.nan, found)


def _family(counts: Samples, latent: LatentField) -> Family:
    sizes, locations = counts.columns[_SIZES], counts.columns[LOCATION]
    return FAMILIES[latent.family](counts.values * sizes, sizes, locations, latent.shape or 1.0)
