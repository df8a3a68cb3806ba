"""Indicator kriging, of thresholds and of categories: a distribution at each target."""

import functools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.data.intervals import bounds_of
from xgeostat.data.results import (
    Layers,
    Output,
    estimate_attributes,
    quantile_layers,
    squared_attributes,
    value_attributes,
)
from xgeostat.data.samples import WEIGHTS, Reducible, Samples
from xgeostat.errors import require_memory, warn
from xgeostat.kernels.compilation import check_interrupt
from xgeostat.kriging.outputs.order_relations import correct_categories, correct_order_relations
from xgeostat.kriging.outputs.values import Summary
from xgeostat.margins.class_histogram import LEAST_WEIGHT, ClassHistogram
from xgeostat.tiling.graph import Arrays
from xgeostat.tiling.reductions import order_statistics

#: The most quantiles that stand for the samples of one class.
_KNOTS = 4096
#: About the most bins of the histogram that a result carries.
_BINS = 512
#: For each sample and threshold, in the copies that a kriging system is made from.
_BYTES_PER_INDICATOR = 24.0


@dataclass(frozen=True)
class Thresholds:
    """An indicator of Z <= threshold for each of some ascending thresholds."""

    layers: Layers
    #: The thresholds as the data would store them.
    limits: Array
    #: The probabilities whose quantiles are wanted; often none.
    quantiles: Array

    def encode(self, samples: Samples) -> Array:
        """Return the indicators. An interval says nothing of the thresholds within it."""
        count = len(self.limits)
        purpose = f"Coding {len(samples):,} samples at {count:,} thresholds"
        require_memory(
            _BYTES_PER_INDICATOR * count * len(samples), purpose, "Give fewer thresholds."
        )
        (lower, upper), limits = bounds_of(samples), self.limits[:, None]
        below = upper <= limits
        return np.where(~below & (lower < limits), np.nan, below)

    def outputs(self, samples: Samples, dtype: str) -> dict[str, Output]:
        """Describe the probabilities, the E-type mean and variance, and any quantiles."""
        probability = {"long_name": f"probability of {samples.name} <= threshold", "units": "1"}
        outputs = {
            "probability": Output(dtype, probability, self.layers),
            "estimate": Output(dtype, estimate_attributes(samples, "expected value")),
            "variance": Output(dtype, squared_attributes(samples, "conditional variance")),
        }
        if len(self.quantiles):
            levels = quantile_layers(self.quantiles)
            outputs["quantiles"] = Output(dtype, value_attributes(samples, "quantiles"), levels)
        return outputs

    def summary(self, samples: Samples, whole: Reducible) -> Summary:
        """Learn how the samples are distributed in each class between two thresholds."""
        center = float(self._filled_in(samples).mean())
        counts, censored, weights, *sums = whole.reduce(functools.partial(self._class_sums, center))
        _warn_if_hidden(samples, self.limits, int(censored.sum()))
        edges = self._edges(samples) - center
        # A class without samples is stood for by its two edges.
        weights = weights.clip(LEAST_WEIGHT)
        moments = [
            np.where(counts, total / weights, (edges[:-1] ** power + edges[1:] ** power) / 2)
            for power, total in enumerate(sums, start=1)
        ]
        knots = self._knots(samples, whole, counts) if len(self.quantiles) else np.empty((2, 0))
        return LocalDistribution(center, np.array(moments), knots, self.quantiles).summarize

    def knots(self, samples: Samples) -> Array:
        """Return the `LocalDistribution.knots` of samples in memory."""
        return self._knots(samples, samples, self._class_sums(0.0, samples)[0])

    def histogram(self, samples: Samples, whole: Reducible) -> ClassHistogram:
        """Return the values within each class in bins, which narrow towards its edges."""
        edges = self._edges(samples)
        across = np.sin(np.linspace(0, np.pi / 2, 2 + _BINS // len(edges))) ** 2
        tops = np.unique(edges[:-1, None] + np.diff(edges)[:, None] * across)
        classes, _, weights, values = self._bins(whole, tops)
        return ClassHistogram.of(self.layers.labels, edges, classes, values, weights)

    def _filled_in(self, samples: Samples) -> Array:
        """Give a censored sample a value within the class that its probability lands in.

        That is half the limit that it lies below, the limit that it lies above, or their middle.
        """
        values, floors = samples.values, np.r_[-np.inf, self.layers.labels]
        halves = (values + np.nan_to_num(bounds_of(samples)[0], neginf=0)) / 2
        return np.where(
            samples.censored, halves.clip(floors[self._classes(samples)], values), values
        )

    def _classes(self, samples: Samples) -> Indices:
        """Return the class of each value, or for one above a threshold the class above that."""
        values, above = samples.values, bounds_of(samples)[1] == np.inf
        return np.searchsorted(self.limits, np.where(above, np.nextafter(values, np.inf), values))

    def _edges(self, samples: Samples) -> Array:
        """Return the ends of the classes, within the range of the values."""
        bounds = np.r_[-np.inf, self.layers.labels, np.inf]
        return bounds.clip(self._filled_in(samples).min(), samples.values.max())

    def _class_sums(self, center: float, piece: Samples) -> Array:
        """Return by class the count, that below limits, and weighted sums of the powers 0 to 2."""
        classes = self._classes(piece)
        values, weights = self._filled_in(piece) - center, piece.weights.clip(LEAST_WEIGHT)
        terms = (
            None,
            bounds_of(piece)[0] < piece.values,
            weights,
            weights * values,
            weights * values**2,
        )
        return np.array([np.bincount(classes, term, len(self.limits) + 1) for term in terms])

    def _bins(self, whole: Reducible, tops: Array) -> tuple[Indices, Array, Array, Array]:
        """Cut the classes at some values. Return each bin's class, count, weight and mean."""
        sums = whole.reduce(functools.partial(self._bin_sums, tops))
        counts, classes, weights, totals = sums[:, sums[0] > 0]
        return (classes / counts).astype(np.intp), counts, weights, totals / weights

    def _bin_sums(self, tops: Array, piece: Samples) -> Array:
        classes, values = self._classes(piece), self._filled_in(piece)
        bins, weights = classes + np.searchsorted(tops, values), piece.weights.clip(LEAST_WEIGHT)
        terms, size = (None, classes, weights, weights * values), len(self.limits) + len(tops) + 1
        return np.array([np.bincount(bins, term, size) for term in terms])

    def _knots(self, samples: Samples, whole: Reducible, counts: Array) -> Array:
        """Return quantiles of each class, between its edges."""
        edges, firsts = self._edges(samples), counts.cumsum() - counts
        sizes = np.minimum(counts, _KNOTS).astype(int)
        shares = [(np.arange(size or 2) + 0.5) / (size or 2) for size in sizes]
        ranks = [firsts[k] + (shares[k] * counts[k]).astype(int) for k in np.flatnonzero(sizes)]
        wanted = np.concatenate(ranks).astype(np.intp)
        found = order_statistics(whole, self._filled_in, wanted, self._filled_in(samples))
        quantiles = np.split(found, sizes.cumsum()[:-1])
        if WEIGHTS in samples.columns:
            classes, *bins = self._bins(whole, np.unique(found))
            for k in np.flatnonzero(sizes).tolist():
                shares[k], quantiles[k] = _weighted_quantiles(*(row[classes == k] for row in bins))
        knots = []
        for k, inner in enumerate(quantiles):
            values = np.r_[edges[k], inner if sizes[k] else edges[k : k + 2], edges[k + 1]]
            knots.append([k + np.r_[0, shares[k], 1], values])
        return np.hstack(knots)


def _weighted_quantiles(counts: Array, weights: Array, values: Array) -> tuple[Array, Array]:
    """Return shares and their quantiles. A bin spans the middles of its first and last sample."""
    ends, margins = weights.cumsum(), weights / counts / 2
    shares = np.column_stack([ends - weights + margins, ends - margins]).ravel() / ends[-1]
    return np.maximum.accumulate(shares), values.repeat(2)


@dataclass(frozen=True)
class LocalDistribution:
    """Makes kriged indicators a distribution. Within a class it has the shape of the samples'."""

    center: float
    #: Per class, the mean and the mean square of its values less `center`.
    moments: Array
    #: A row of positions, from k to k + 1 across class k, and a row of the values there.
    knots: Array
    quantiles: Array

    def summarize(self, estimates: Array, variances: Array, coordinates: Array) -> Arrays:
        """Return the probabilities, and the E-type mean, variance and quantiles."""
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
        check_interrupt()
        classes, targets = (cumulative[1:] < level).sum(axis=0), np.arange(cumulative.shape[1])
        lower, upper = cumulative[classes, targets], cumulative[classes + 1, targets]
        share = (level - lower) / np.where(upper > lower, upper - lower, np.nan)
        return np.interp(classes + share, self.knots[0], self.knots[1])


def _warn_if_hidden(samples: Samples, thresholds: Array, count: int) -> None:
    hidden = thresholds[thresholds < samples.values.min()]
    if len(hidden) and count:
        warn(
            f"No sample of {samples.name!r} is known to lie at or below {hidden[-1]:g}, so the "
            f"probability there is 0, though {count} censored one(s) may. Start the thresholds at "
            "a detection limit."
        )


@dataclass(frozen=True)
class Categories:
    """An indicator for each distinct value of the data."""

    layers: Layers

    @property
    def labels(self) -> NDArray[Any]:
        """The categories, as the data names them."""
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

    def summary(self, samples: Samples, whole: Reducible) -> Summary:
        """Learn the share of each category, which stands in where no indicator is above 0."""
        weights = whole.reduce(self._weigh)
        return functools.partial(self._summarize, weights / weights.sum())

    def _weigh(self, piece: Samples) -> Array:
        return np.bincount(piece.values.astype(int), piece.weights, len(self.labels)).astype(float)

    def _summarize(
        self, shares: Array, estimates: Array, variances: Array, coordinates: Array
    ) -> Arrays:
        probability = correct_categories(estimates, shares)
        likeliest = self.codes[probability.argmax(axis=0)]
        missing = np.isnan(probability[0])
        return {"probability": probability, "most_likely": np.where(missing, np.nan, likeliest)}
