"""Indicator kriging, of thresholds and of categories: a distribution at each target."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags
from xgeostat.data.results import (
    Layers,
    Output,
    quantile_layers,
    squared_attributes,
    value_attributes,
)
from xgeostat.data.samples import Samples
from xgeostat.errors import warn
from xgeostat.tiling.graph import Arrays
from xgeostat.variography.indicators import parse_limits, parse_quantiles

#: The key, among the samples' columns, of the flags for values that are detection limits.
CENSORED = "censored"

#: The most quantiles that stand for the samples of one class.
_KNOTS = 4096


@dataclass(frozen=True)
class Thresholds:
    """An indicator of Z <= threshold for each of some rising thresholds."""

    layers: Layers
    #: The thresholds as the data would store them.
    limits: Array
    #: The probabilities whose quantiles are wanted; often none.
    quantiles: Array

    def encode(self, samples: Samples) -> Array:
        """Return the indicators. A value below a limit says nothing of thresholds under it."""
        below = samples.values <= self.limits[:, None]
        return np.where(~below & censored(samples), np.nan, below)

    def outputs(self, samples: Samples, dtype: str) -> dict[str, Output]:
        """Describe the distribution and what follows from it."""
        probability = {"long_name": f"probability of {samples.name} <= threshold", "units": "1"}
        outputs = {
            "probability": Output(dtype, probability, self.layers),
            "estimate": Output(dtype, value_attributes(samples, "expected value")),
            "variance": Output(dtype, squared_attributes(samples, "conditional variance")),
        }
        if len(self.quantiles):
            levels = quantile_layers(self.quantiles)
            outputs["quantiles"] = Output(dtype, value_attributes(samples, "quantiles"), levels)
        return outputs

    def summary(self, samples: Samples) -> "LocalDistribution":
        """Describe the values in each class between two thresholds."""
        thresholds, values, limited = self.layers.labels, samples.values, censored(samples)
        classes = np.searchsorted(self.limits, values)
        # A value below a limit needs a stand-in, in the class that its probability lands in.
        bounds = np.r_[-np.inf, thresholds, np.inf]
        values = np.where(limited, (values / 2).clip(bounds[classes], values), values)
        edges = bounds.clip(values.min(), samples.values.max())
        members = [values[classes == number] for number in range(len(edges) - 1)]
        members = [some if len(some) else edges[k : k + 2] for k, some in enumerate(members)]
        knots = np.hstack([_knots(k, some, edges) for k, some in enumerate(members)])
        _warn_if_hidden(samples, self.limits)
        center = float(values.mean())
        moments = [[np.mean((some - center) ** power) for some in members] for power in (1, 2)]
        return LocalDistribution(center, np.array(moments), knots, self.quantiles)


@dataclass(frozen=True)
class LocalDistribution:
    """Makes kriged indicators a distribution. Within a class it has the shape of the samples'."""

    center: float
    #: Per class, the mean and the mean square of its values less `center`.
    moments: Array
    #: A row of positions, from k to k + 1 across class k, and a row of the values there.
    knots: Array
    quantiles: Array

    def summarize(self, estimates: Array, variances: Array) -> Arrays:
        """Return the probabilities, and the mean, variance and quantiles that they imply."""
        probability = correct_order_relations(estimates)
        steps = -np.diff(self.moments)
        mean, square = np.einsum("mk,kn->mn", steps, probability) + self.moments[:, -1:]
        arrays = {
            "probability": probability,
            "estimate": self.center + mean,
            "variance": np.maximum(square - mean**2, 0),
        }
        if len(self.quantiles):
            cumulative = np.pad(probability, [(1, 1), (0, 0)], constant_values=(0, 1))
            found = [self._quantile(cumulative, level) for level in self.quantiles]
            arrays["quantiles"] = np.where(np.isnan(mean), np.nan, found)
        return arrays

    def _quantile(self, cumulative: Array, level: float) -> Array:
        classes, targets = (cumulative[1:] < level).sum(axis=0), np.arange(cumulative.shape[1])
        lower, upper = cumulative[classes, targets], cumulative[classes + 1, targets]
        share = (level - lower) / np.where(upper > lower, upper - lower, np.nan)
        return np.interp(classes + share, self.knots[0], self.knots[1])


def _knots(number: int, values: Array, edges: Array) -> Array:
    count = min(len(values), _KNOTS)
    shares = (np.arange(count) + 0.5) / count
    inner = np.sort(values)[(shares * len(values)).astype(int)]
    return np.array([number + np.r_[0, shares, 1], np.r_[edges[number], inner, edges[number + 1]]])


def _warn_if_hidden(samples: Samples, thresholds: Array) -> None:
    hidden = thresholds[thresholds < samples.values.min()]
    if len(hidden) and (count := np.count_nonzero(censored(samples))):
        warn(
            f"No sample of {samples.name!r} is known to lie at or below {hidden[-1]:g}, so the "
            f"probability there is 0, though {count} censored one(s) may. Start the thresholds at "
            "a detection limit."
        )


def correct_order_relations(estimates: Array) -> Array:
    """Clip to [0, 1], then average the rising hulls from above and below. NaN stays NaN."""
    falling = estimates.clip(0, 1, out=estimates)
    rising, missing = falling.copy(), np.isnan(falling)
    for row in range(1, len(rising)):
        np.fmax(rising[row], rising[row - 1], out=rising[row])
        np.fmin(falling[-1 - row], falling[-row], out=falling[-1 - row])
    rising += falling
    rising *= 0.5
    rising[missing] = np.nan
    return rising


def censored(samples: Samples) -> Flags:
    """Tell which values are only the detection limit that the sample lies below."""
    return samples.columns.get(CENSORED, np.zeros(len(samples))) != 0


def threshold_coding(indicator: Any, quantiles: Any, samples: Samples) -> Thresholds:
    """Interpret the ``indicator`` and ``quantiles`` arguments."""
    return Thresholds(*parse_limits(indicator, samples), parse_quantiles(quantiles))


@dataclass(frozen=True)
class Categories:
    """An indicator for each of the data's own values."""

    layers: Layers

    @property
    def labels(self) -> NDArray[Any]:
        """The categories."""
        return self.layers.labels

    @property
    def codes(self) -> Array:
        """What a map holds for each category: its label or, for text, its position."""
        if self.labels.dtype == object:
            return np.arange(len(self.labels), dtype=np.float64)
        return self.labels.astype(np.float64)

    def encode(self, samples: Samples) -> Array:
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

    def summary(self, samples: Samples) -> "CategoryProbabilities":
        """Find the share of each category."""
        return CategoryProbabilities(self.codes, self.encode(samples).mean(axis=1))


@dataclass(frozen=True)
class CategoryProbabilities:
    """Makes kriged indicators of categories a distribution."""

    codes: Array
    #: Among the samples. They stand in where no kriged indicator is above 0.
    overall: Array

    def summarize(self, estimates: Array, variances: Array) -> Arrays:
        """Clip to [0, 1], then scale to a sum of 1."""
        probability = estimates.clip(0, 1)
        probability[:, probability.sum(axis=0) == 0] = self.overall[:, None]
        totals = probability.sum(axis=0)
        return {
            "probability": probability / totals,
            "most_likely": np.where(np.isnan(totals), np.nan, self.codes[probability.argmax(0)]),
        }
