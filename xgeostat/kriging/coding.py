"""What is kriged in place of the data, and what is made of the kriged values."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from xgeostat.spatial.results import Layers, Output, squared_attributes, value_attributes
from xgeostat.spatial.samples import Samples
from xgeostat.tiling.mapping import Arrays


class Summary(Protocol):
    """Turns kriged variables into results."""

    def summarize(self, estimates: NDArray[np.float64], variances: NDArray[np.float64]) -> Arrays:
        """Take a row per variable, which it may overwrite."""


class Coding(Protocol):
    """One way to turn samples into variables."""

    @property
    def layers(self) -> Layers | None:
        """The labels of the variables, or None if the data itself is the only one."""

    def encode(self, samples: Samples) -> NDArray[np.float64]:
        """Return a row per variable, with NaN where a sample says nothing of it."""

    def outputs(self, samples: Samples, dtype: str) -> dict[str, Output]:
        """Describe the results."""

    def summary(self, samples: Samples) -> Summary:
        """Learn from the samples what the results need."""


@dataclass(frozen=True)
class Values:
    """Kriging of the values themselves."""

    nonnegative: bool
    layers = None

    def encode(self, samples: Samples) -> NDArray[np.float64]:
        """Return the values as one row."""
        return samples.values[None]

    def outputs(self, samples: Samples, dtype: str) -> dict[str, Output]:
        """Describe the estimate and its variance."""
        return {
            "estimate": Output(dtype, value_attributes(samples, "kriging estimate")),
            "variance": Output(dtype, squared_attributes(samples, "kriging variance")),
        }

    def summary(self, samples: Samples) -> "Values":
        """Need nothing of the samples."""
        return self

    def summarize(self, estimates: NDArray[np.float64], variances: NDArray[np.float64]) -> Arrays:
        """Raise negative estimates to 0 if asked, which can only bring them nearer the truth."""
        estimate = np.maximum(estimates[0], 0) if self.nonnegative else estimates[0]
        return {"estimate": estimate, "variance": variances[0]}


class Rows:
    """The summary of variables that are wanted as they are."""

    def summarize(self, estimates: NDArray[np.float64], variances: NDArray[np.float64]) -> Arrays:
        """Return a row of estimates for each."""
        return {"estimate": estimates}
