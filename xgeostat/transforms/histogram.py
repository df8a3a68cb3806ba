"""The distribution of any number of values, exact at a bounded number of them.

A first pass chooses the values: all the distinct ones if they are few; otherwise the extremes,
the frequent ones, and those whose hash is least. A second pass counts what lies below each. The
choice depends on the values alone, so neither their order nor their chunks change it.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xgeostat.arrays import Array, Flags
from xgeostat.errors import DataError
from xgeostat.tiling.reductions import fold

#: The most distinct values that are all kept.
MOST_VALUES = 2**15
#: Of more values, `_SCATTERED` are kept by their hashes, and `_EXTREMES` at each end of all the
#: values, of a sixteenth of them, and so on for `_LEVELS` levels.
_SCATTERED, _EXTREMES, _LEVELS = 3 * 2**12, 2**11, 4
#: A value is frequent if one sample in this many has it.
_RAREST = 2**12


class ValueCounts(NamedTuple):
    """Some distinct values in ascending order, among them the least and the greatest."""

    values: Array
    #: The weight of the samples at each value, and of those between it and the one before.
    equal: Array
    between: Array
    #: The number of samples at each value, and the least weight among them.
    counts: Array
    lightest: Array
    #: The number of the samples; and the least and the greatest value of any others, with
    #: a weight of 0.
    samples: int
    weightless: tuple[float, float]

    @property
    def complete(self) -> bool:
        """Whether `values` has the value of every sample."""
        return not self.between.any() and bool(self.weightless[0] == np.inf)


class _Sketch(NamedTuple):
    values: Array
    #: No more than each value's count, and above 0 if it may be frequent (Misra and Gries).
    counts: Array
    complete: bool


def count_values(values: Any, weights: Any, name: str, also: Array | None = None) -> ValueCounts:
    """Tally values and weights, without NaN and weights of 0. The values `also` are kept."""
    sketch = fold(functools.partial(_sketch, name), _merge_sketches, [values, weights])
    also = np.empty(0) if also is None else also
    known = np.union1d(sketch.values, also)
    found = fold(functools.partial(_count, known), _merge_counts, [values, weights])
    kept = found.counts > 0
    if not sketch.complete:
        frequent = found.counts * _RAREST >= found.samples
        kept &= frequent | np.isin(known, np.r_[also, sketch.values[_marks(sketch.values)]])
    # What is dropped lies between two values that stay.
    dropped = found.between + np.where(kept, 0, found.equal)
    between = np.bincount(kept.cumsum() - kept, dropped)[: kept.sum()]
    values, equal, _, counts, lightest = (column[kept] for column in found[:5])
    return ValueCounts(values, equal, between.astype(np.float64), counts, lightest, *found[5:])


def _valid(values: Array, weights: Array) -> tuple[Array, Array]:
    valid = ~np.isnan(values) & (weights != 0)
    return values[valid] + 0, weights[valid]  # without -0, whose bits differ from 0's


def _sketch(name: str, values: Array, weights: Array) -> _Sketch:
    values, weights = _valid(values, weights)
    if (np.abs(values) > 1e100).any():
        raise DataError(
            f"{name!r} has infinite or absurdly large values, as the logarithm of 0 gives. Mend "
            "them, or set them to NaN to leave them out."
        )
    if len(odd := weights[~((weights > 0) & (weights < np.inf))]):
        raise DataError(f"weights must be finite and not negative at each sample, not {odd[0]:g}.")
    distinct, counts = np.unique(values, return_counts=True)
    return _thinned(_Sketch(distinct, counts.astype(np.float64), complete=True))


def _merge_sketches(sketches: Sequence[_Sketch]) -> _Sketch:
    values, index = np.unique(np.hstack([each.values for each in sketches]), return_inverse=True)
    counts = np.bincount(index, np.hstack([each.counts for each in sketches])).astype(np.float64)
    return _thinned(_Sketch(values, counts, all(each.complete for each in sketches)))


def _thinned(sketch: _Sketch) -> _Sketch:
    if len(sketch.values) <= MOST_VALUES:
        return sketch
    counts = (sketch.counts - np.partition(sketch.counts, -_RAREST - 1)[-_RAREST - 1]).clip(0)
    kept = _marks(sketch.values) | (counts > 0)
    return _Sketch(sketch.values[kept], counts[kept], complete=False)


def _marks(values: Array) -> Flags:
    """Flag the distinct values to keep, in a way that merging several choices does not change."""
    hashes = values.view(np.uint64)
    for multiplier in 0xBF58476D1CE4E5B9, 0x94D049BB133111EB:  # those of SplitMix64
        hashes = (hashes ^ hashes >> np.uint64(31)) * np.uint64(multiplier)
    marks = hashes <= np.partition(hashes, _SCATTERED - 1)[_SCATTERED - 1]
    for level in range(_LEVELS):  # so the marks thin out by degrees from each end
        some = np.flatnonzero(hashes <= np.uint64(2 ** (64 - 4 * level) - 1))
        marks[some[:_EXTREMES]] = marks[some[-_EXTREMES:]] = True
    return marks


def _count(known: Array, values: Array, weights: Array) -> ValueCounts:
    others = values[(weights == 0) & ~np.isnan(values)]
    weightless = others.min(initial=np.inf), others.max(initial=-np.inf)
    values, weights = _valid(values, weights)
    if len(weights) and np.ptp(weights):
        order = np.lexsort((weights, values))
        values, weights = values[order], weights[order]
    else:
        values.sort()
    # Pieces alternate: up to a known value, and at it.
    cuts = np.r_[0, np.ravel([values.searchsorted(known, side) for side in ("left", "right")], "F")]
    sizes, padded = np.diff(cuts), np.append(weights, 0)
    sums = np.where(sizes > 0, np.add.reduceat(padded, cuts)[:-1], 0)
    lightest = np.where(sizes[1::2] > 0, padded[cuts[1::2]], np.inf)
    counts = sizes[1::2].astype(np.float64)
    return ValueCounts(known, sums[1::2], sums[::2], counts, lightest, len(values), weightless)


def _merge_counts(tallies: Sequence[ValueCounts]) -> ValueCounts:
    lows, highs = zip(*(each.weightless for each in tallies), strict=True)
    return ValueCounts(
        values=tallies[0].values,
        equal=np.sum([each.equal for each in tallies], axis=0),
        between=np.sum([each.between for each in tallies], axis=0),
        counts=np.sum([each.counts for each in tallies], axis=0),
        lightest=np.minimum.reduce([each.lightest for each in tallies]),
        samples=sum(each.samples for each in tallies),
        weightless=(min(lows), max(highs)),
    )
