"""The estimate, its variance and the diagnostics, and what all codings of the data share."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from xgeostat.arrays import Array
from xgeostat.data.intervals import FAR_END
from xgeostat.data.results import (
    Layers,
    Output,
    estimate_attributes,
    squared_attributes,
)
from xgeostat.data.samples import Reducible, Samples
from xgeostat.errors import DataError, OptionError
from xgeostat.tiling.graph import Arrays

#: Turns the estimates and variances of the coded rows, at some coordinates, into outputs. It may
#: overwrite them.
Summary = Callable[[Array, Array, Array], Arrays]


class Coding(Protocol):
    """One way to turn samples into the rows of values that are kriged."""

    @property
    def layers(self) -> Layers | None:
        """The labels of the rows, or None if the data itself is the only one."""

    def encode(self, samples: Samples) -> Array:
        """Return the rows of values, with NaN where a sample says nothing of one."""

    def outputs(self, samples: Samples, dtype: str) -> dict[str, Output]:
        """Describe the variables that the summary gives."""

    def summary(self, samples: Samples, whole: Reducible) -> Summary:
        """Return the summary, which may learn from the `whole` of the samples, or their pilot."""


@dataclass(frozen=True)
class Values:
    """Kriging of the values themselves."""

    nonnegative: bool
    layers = None

    def encode(self, samples: Samples) -> Array:
        """Return the values as one row."""
        return samples.values[None]

    def outputs(self, samples: Samples, dtype: str) -> dict[str, Output]:
        """Describe the estimate and its variance."""
        return {
            "estimate": Output(dtype, estimate_attributes(samples, "kriging estimate")),
            "variance": Output(dtype, squared_attributes(samples, "kriging variance")),
        }

    def summary(self, samples: Samples, whole: Reducible) -> Summary:
        """Return `summarize`, which needs nothing of the samples."""
        return self.summarize

    def summarize(self, estimates: Array, variances: Array, coordinates: Array) -> Arrays:
        """Raise negative estimates to 0 if asked, which can only bring them nearer the truth."""
        if self.nonnegative:
            np.maximum(estimates, 0, out=estimates)
        return {"estimate": estimates, "variance": variances}


def mean_of_rows(samples: Samples, coding: Coding, whole: Reducible | None = None) -> Array:
    """Return the pattern and the declustered mean of each row, over the `whole` of the samples.

    Rows whose patterns are the same number are missing at the same samples.
    """
    counts, changes, weights, sums = (whole or samples).reduce(functools.partial(_row_sums, coding))
    if coding.layers and not counts.all():
        side = "across" if FAR_END in samples.columns else "above"
        raise DataError(
            f"All {len(samples)} samples of {samples.name!r} are censored {side} the threshold "
            f"{coding.layers.labels[counts == 0][-1]:g}, so they say nothing of it. Leave that "
            "threshold out."
        )
    require_weight(samples.name, weights[counts > 0])
    return np.array([changes.cumsum(), sums / weights])


def _row_sums(coding: Coding, piece: Samples) -> Array:
    values, weights = coding.encode(piece), piece.weights
    known = ~np.isnan(values)
    sums = np.nansum(values * weights, axis=1)
    changes = np.r_[0, (known[1:] != known[:-1]).sum(axis=1)]
    return np.array([known.sum(axis=1), changes, (known * weights).sum(axis=1), sums])


def require_weight(name: str, totals: Array) -> None:
    """Refuse declustering weights that sum to 0."""
    if not totals.all():
        raise DataError(
            f"The weights of the samples of {name!r} are all 0, which leaves no histogram. Take "
            "them from .geo.decluster(), or leave out weights=."
        )


def parse_dtype(dtype: DTypeLike) -> str:
    """Interpret the ``dtype`` argument."""
    if dtype not in ("float64", "float32", float, np.float64, np.float32):
        raise OptionError(f"dtype must be 'float64' or 'float32', not {dtype!r}.")
    return np.dtype(dtype).name
