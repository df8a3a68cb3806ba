"""Indicator kriging of categories."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.spatial.results import Layers, Output
from xgeostat.spatial.samples import Samples
from xgeostat.tiling.mapping import Arrays


@dataclass(frozen=True)
class Categories:
    """An indicator for each of the data's own values."""

    layers: Layers

    @property
    def labels(self) -> NDArray[Any]:
        """The categories."""
        return self.layers.labels

    @property
    def codes(self) -> NDArray[np.float64]:
        """What a map holds for each category: its label or, for text, its position."""
        if self.labels.dtype == object:
            return np.arange(len(self.labels), dtype=np.float64)
        return self.labels.astype(np.float64)

    def encode(self, samples: Samples) -> NDArray[np.float64]:
        """Return 1 where a sample is of the row's category."""
        return (samples.values == np.c_[: len(self.labels)]).astype(np.float64)

    def outputs(self, samples: Samples, dtype: str) -> dict[str, Output]:
        """Describe the probabilities, and the most likely category with its CF flags."""
        probability = {"long_name": f"probability of each category of {samples.name}", "units": "1"}
        likeliest = {"long_name": f"most likely category of {samples.name}"}
        likeliest |= self._flags(samples)
        fits = (self.codes.astype(dtype) == self.codes).all()
        return {
            "probability": Output(dtype, probability, self.layers),
            "most_likely": Output(dtype if fits else "float64", likeliest),
        }

    def _flags(self, samples: Samples) -> dict[str, Any]:
        if self.labels.dtype != object and "flag_meanings" in samples.attrs:
            keys = samples.attrs.keys() & {"flag_values", "flag_meanings"}
            return {str(key): samples.attrs[key] for key in keys}
        meanings = " ".join(re.sub(r"\s+", "_", str(label)) for label in self.labels)
        return {"flag_values": self.codes, "flag_meanings": meanings}

    def summary(self, samples: Samples) -> "Shares":
        """Find the share of each category."""
        return Shares(self.codes, self.encode(samples).mean(axis=1))


@dataclass(frozen=True)
class Shares:
    """Makes kriged indicators of categories a distribution."""

    codes: NDArray[np.float64]
    #: Among the samples. They stand in where no kriged indicator is above 0.
    overall: NDArray[np.float64]

    def summarize(self, estimates: NDArray[np.float64], variances: NDArray[np.float64]) -> Arrays:
        """Clip to [0, 1], then scale to a sum of 1."""
        probability = estimates.clip(0, 1)
        probability[:, probability.sum(axis=0) == 0] = self.overall[:, None]
        totals = probability.sum(axis=0)
        return {
            "probability": probability / totals,
            "most_likely": np.where(np.isnan(totals), np.nan, self.codes[probability.argmax(0)]),
        }
