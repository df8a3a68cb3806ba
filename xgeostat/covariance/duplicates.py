"""Merging the samples at one location, which would make kriging singular.

Samples there measure one value of the field, nugget included. So weighting them by precision
gives exactly the kriging that keeps them apart. Exact samples are averaged, and silence the rest.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import CENSORED, ERRORS, Samples, in_curve_order, starts_location
from xgeostat.errors import DataError, warn
from xgeostat.labels.variables import is_missing


@dataclass(frozen=True)
class Duplicates:
    """Combines samples in curve order into one per location."""

    #: The first sample at each location, and each sample's location and share of it.
    starts: Indices | slice
    locations: Indices
    shares: Array
    #: The error variance at each location.
    errors: Array

    def average(self, rows: Array) -> Array:
        """Average the samples at each location by precision, along the last axis."""
        if isinstance(self.starts, slice):
            return rows
        # Measured from one of them, equal values average to themselves.
        first = rows[..., self.starts]
        excess = (rows - first[..., self.locations]) * self.shares
        return first + np.add.reduceat(excess, self.starts, axis=-1)


def find_duplicates(samples: Samples) -> Duplicates:
    """Find which of some samples in curve order share a location."""
    first, errors = starts_location(samples.coordinates), samples.errors
    if first.all():
        return Duplicates(slice(None), np.arange(len(samples)), np.ones(len(samples)), errors)
    starts, locations = np.flatnonzero(first), first.cumsum() - 1
    least = np.minimum.reduceat(errors, starts)
    precisions = np.divide(least[locations], errors, out=np.ones(len(errors)), where=errors > 0)
    totals = np.add.reduceat(precisions, starts)
    return Duplicates(starts, locations, precisions / totals[locations], least / totals)


def _warn_if_duplicates(samples: Samples) -> None:
    """Warn of exact samples that share a location, and will be averaged."""
    first = starts_location(samples.coordinates)
    if first.all():
        return
    counts = np.bincount(first.cumsum()[samples.errors == 0])
    if (counts > 1).any():
        warn(
            f"{counts[counts > 1].sum()} samples of {samples.name!r} share "
            f"{np.count_nonzero(counts > 1)} location(s), and were averaged there."
        )


def complete_samples(samples: Samples, from_target: Mapping[Covariate, NDArray[Any]]) -> Samples:
    """Return in curve order the samples that lack nothing, with covariates from the target."""
    samples = replace(samples, columns=dict([*samples.columns.items(), *from_target.items()]))
    lacking = {key: is_missing(column) for key, column in samples.columns.items()}
    dropped = np.any([np.zeros(len(samples), bool), *lacking.values()], axis=0)
    if dropped.all():
        keys = [getattr(key, "name", key) for key, flags in lacking.items() if flags.any()]
        raise DataError(
            f"None of the {len(samples)} samples of {samples.name!r} has a value of "
            f"{' and '.join(map(repr, keys))}."
        )
    if unread := [covariate for covariate in from_target if lacking[covariate].any()]:
        names = " or ".join(repr(covariate.name) for covariate in unread)
        count = np.any([lacking[covariate] for covariate in unread], axis=0).sum()
        warn(
            f"{count} of the {len(samples)} samples of {samples.name!r} were left out, because "
            f"the raster or the target has no {names} there."
        )
    for option in lacking.keys() & {ERRORS, CENSORED}:
        if count := lacking[option].sum():
            warn(
                f"{count} of the {len(samples)} samples of {samples.name!r} were left out, because "
                f"their {option} is missing. Fill it in, with 0 for an exact value."
            )
    samples = in_curve_order(samples.take(np.flatnonzero(~dropped)) if dropped.any() else samples)
    _warn_if_duplicates(samples)
    return samples
