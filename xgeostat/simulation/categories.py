"""The categories of a simulation: which there are, their shares, and one at each location."""

from dataclasses import replace
from typing import Any

import numpy as np

from xgeostat.arrays import Array
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import WEIGHTS, Samples, in_curve_order, starts_location
from xgeostat.errors import DataError, OptionError, warn
from xgeostat.kriging.outputs.values import require_weight


def categories_of(samples: Samples) -> list[Any]:
    """List the categories that some samples have so far."""
    return [] if samples.categories is None else samples.categories.tolist()


def with_categories(samples: Samples, named: list[Any]) -> Samples:
    """Add categories to those that were sampled, in sorted order."""
    sampled = categories_of(samples)
    if not sampled and not named:
        raise OptionError(
            "Without samples, name the categories and their shares, as in "
            "mean={'sand': 0.3, 'clay': 0.7}."
        )
    if len(texts := {isinstance(label, str) for label in (*sampled, *named)}) > 1:
        raise DataError(
            f"The categories of {samples.name!r} mix text and numbers: "
            f"{[*dict.fromkeys([*sampled, *named])][:10]}. Label them alike everywhere."
        )
    if set(named) <= set(sampled):
        return samples
    labels = np.array(sorted({*sampled, *named}), object if True in texts else None)
    positions = np.searchsorted(labels, np.array(sampled, labels.dtype))
    return replace(samples, values=positions[samples.values.astype(int)] + 0.0, categories=labels)


def refuse_measurement(samples: Samples) -> None:
    """Refuse numbers that were not said to be categories, and plainly are none."""
    labels = categories_of(samples)
    fractions = any(isinstance(label, float) and label % 1 for label in labels)
    if (
        len(labels) > 10
        and not isinstance(labels[0], str)
        and (fractions or 2 * len(labels) > len(samples))
    ):
        raise DataError(
            f"{samples.name!r} has {len(labels)} different values among {len(samples)} samples, "
            "like a measurement. Use another method, or 'sequential_indicator' with thresholds as "
            "indicator=. If they are categories, say indicator='categories'."
        )


def one_per_location(samples: Samples) -> Samples:
    """Keep the most frequent category at each location, and of equally frequent ones the first."""
    samples = in_curve_order(samples)
    first = starts_location(samples.coordinates)[: len(samples)]
    if first.all():
        return samples
    if WEIGHTS in samples.columns:  # the one that is kept stands for them all
        totals = np.add.reduceat(samples.weights, np.flatnonzero(first))[first.cumsum() - 1]
        samples = replace(samples, columns=samples.columns | {WEIGHTS: totals})
    pairs = np.array([first.cumsum(), samples.values])
    (locations, _), rows, counts = np.unique(pairs, axis=1, return_index=True, return_counts=True)
    if conflicts := len(np.unique(locations[1:][np.diff(locations) == 0])):
        warn(
            f"At {conflicts} location(s) samples of {samples.name!r} differ in category. The most "
            "frequent one is honoured."
        )
    order = np.lexsort((-counts, locations))
    return samples.take(rows[order][np.diff(locations, prepend=0) > 0])


def constant_shares(samples: Samples, means: tuple[Any, ...], method: str) -> Array:
    """Return the share of each category: as ``mean`` gives them, or the samples' by weight."""
    if any(isinstance(mean, Covariate) for mean in means):
        raise OptionError(
            f"method={method!r} needs a number for each category in mean=. For shares that vary in "
            "space, use 'truncated_gaussian' or 'sequential_indicator'."
        )
    sampled, labels = samples.values.astype(int), categories_of(samples)
    if len(samples) and not means:
        require_weight(samples.name, samples.weights.sum())
    shares = np.array(means or np.bincount(sampled, samples.weights, len(labels)), np.float64)
    if len(impossible := sampled[shares[sampled] == 0]):
        source = "The proportions give" if means else "weights= gives"
        raise OptionError(f"{source} no share to {labels[impossible.min()]!r}, which is sampled.")
    return shares / shares.sum()
