"""The estimate, its variance and the diagnostics, and what all codings of the data share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from xgeostat.arrays import Array
from xgeostat.data.results import (
    Layers,
    Output,
    estimate_attributes,
    squared_attributes,
)
from xgeostat.data.samples import Reducible, Samples
from xgeostat.errors import OptionError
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


def parse_dtype(dtype: DTypeLike) -> str:
    """Interpret the ``dtype`` argument."""
    if dtype not in ("float64", "float32", float, np.float64, np.float32):
        raise OptionError(f"dtype must be 'float64' or 'float32', not {dtype!r}.")
    return np.dtype(dtype).name
