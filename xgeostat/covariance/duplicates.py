"""Merging the samples at one location, which would make kriging singular.

Samples there measure one value of the field, nugget included. So weighting them by precision
gives exactly the kriging that keeps them apart. Exact samples are averaged, and silence the rest.
"""

from dataclasses import dataclass

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.data.samples import Samples, starts_location
from xgeostat.errors import warn

#: The key of the error variances among the samples' columns.
ERRORS = "error_variance"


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
        """Merge along the last axis."""
        if isinstance(self.starts, slice):
            return rows
        # Measured from one of them, equal values average to themselves.
        first = rows[..., self.starts]
        excess = (rows - first[..., self.locations]) * self.shares
        return first + np.add.reduceat(excess, self.starts, axis=-1)


def errors_of(samples: Samples) -> Array:
    """Return each sample's error variance."""
    return samples.columns.get(ERRORS, np.zeros(len(samples)))


def find_duplicates(samples: Samples) -> Duplicates:
    """Find the locations of samples in curve order."""
    first, errors = starts_location(samples.coordinates), errors_of(samples)
    if first.all():
        return Duplicates(slice(None), np.arange(len(samples)), np.ones(len(samples)), errors)
    starts, locations = np.flatnonzero(first), first.cumsum() - 1
    least = np.minimum.reduceat(errors, starts)
    precisions = np.divide(least[locations], errors, out=np.ones(len(errors)), where=errors > 0)
    totals = np.add.reduceat(precisions, starts)
    return Duplicates(starts, locations, precisions / totals[locations], least / totals)


def warn_if_duplicates(samples: Samples) -> None:
    """Count the exact samples that will be averaged."""
    first = starts_location(samples.coordinates)
    if first.all():
        return
    counts = np.bincount(first.cumsum()[errors_of(samples) == 0])
    if (counts > 1).any():
        warn(
            f"{counts[counts > 1].sum()} samples of {samples.name!r} share "
            f"{np.count_nonzero(counts > 1)} location(s), and were averaged there."
        )
