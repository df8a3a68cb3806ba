"""The part of the energy that compares how often patterns occur with a training image."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.kernels.annealing import Patterns
from xgeostat.kernels.tree import AXES
from xgeostat.simulation.annealing.frame import Array, Frame, Lags

#: The distances in cells between the members of each window.
_SPACINGS = (1, 2, 4)
#: A window has as many members, up to the most, as leave so many cells for each possible pattern.
_MOST_MEMBERS, _CELLS_PER_PATTERN = 9, 4
_MOST_PATTERNS = 2**20
#: With this, a weight of 1 lets the patterns settle at about the same temperature as the variogram.
_BALANCE = 0.01


@dataclass(frozen=True)
class PatternGoal:
    """What to match."""

    classes: int
    #: Of shape (3, windows, members): the lags from a window's centre.
    members: Lags
    #: Per window, the share of each pattern.
    shares: Array
    weight: float

    def compare(self, frame: Frame, classes: Array) -> tuple[Patterns, Array]:
        """Return the energy of a flat grid, and the factor from each window's excess to a share."""
        steps, patterns = frame.steps(self.members), self.shares.shape[1]
        codes = _encode(classes, steps, self.classes)
        counts = _count(codes, patterns)
        totals = counts.sum(axis=1)
        factors = (totals > 0) / (2 * np.maximum(totals, 1) * len(totals))
        starts = patterns * np.c_[: len(codes)]
        energy = Patterns(
            windows=len(steps),
            size=steps.shape[1],
            steps=steps.ravel(),
            digits=self.classes ** np.arange(steps.shape[1]),
            cells=frame.size,
            codes=np.where(codes < 0, -1, codes + starts).astype(np.int32).ravel(),
            excess=(counts - totals[:, None] * self.shares).ravel(),
            weights=_BALANCE * self.weight * factors,
        )
        return energy, factors.repeat(patterns)


NO_PATTERNS = PatternGoal(1, np.zeros((AXES, 0, 1), np.int64), np.zeros((0, 1)), 0.0)


def learn_patterns(
    image: Array, classes: int, shape: tuple[int, ...], weight: float
) -> PatternGoal:
    """Count the patterns in an image of class numbers, for a grid of some shape."""
    cells = min(int((image >= 0).sum()), math.prod(shape))
    around = itertools.product(*(range(-2, 3) if length > 1 else [0] for length in shape))
    nearest = np.array(sorted(around, key=lambda lag: (np.dot(lag, lag), min(lag) < 0)))
    size = int(math.log(max(cells / _CELLS_PER_PATTERN, 1), max(classes, 2)))
    size = min(max(size, 1 + sum(length > 1 for length in shape)), _MOST_MEMBERS)
    if classes**size > _MOST_PATTERNS:
        raise DataError(f"{classes} classes make too many patterns. Merge some of them.")
    members = nearest[:size].T[:, None] * np.c_[[*_SPACINGS]]
    frame = Frame.around(image.shape, members.reshape(AXES, -1))
    codes = _encode(frame.flatten(image), frame.steps(members), classes)
    counts = _count(codes, classes ** members.shape[2])
    if not (seen := counts.any(axis=1)).any():
        raise DataError(f"The training image, of shape {image.shape} in x, y and z, is too small.")
    return PatternGoal(
        classes, members[:, seen], counts[seen] / counts[seen].sum(axis=1)[:, None], weight
    )


def _encode(flat: Array, steps: Lags, classes: int) -> NDArray[np.int64]:
    """Return a row per window of the pattern around each cell, or -1 where it is not whole."""
    codes = np.zeros((len(steps), len(flat)))
    for row, window in zip(codes, steps, strict=True):
        for digit, step in enumerate(window):
            row += np.roll(flat, -step) * classes**digit
    return np.nan_to_num(codes, nan=-1).astype(np.int64)


def _count(codes: NDArray[np.int64], patterns: int) -> Array:
    counts = [np.bincount(row[row >= 0], minlength=patterns) for row in codes]
    return np.reshape(counts, (-1, patterns)).astype(np.float64)


def classify(values: Array, classes: int) -> Array:
    """Sort continuous values into equally frequent classes. NaN stays NaN."""
    limits = np.nanquantile(values, np.arange(1, classes) / classes, method="inverted_cdf")
    return np.where(np.isnan(values), np.nan, np.searchsorted(limits, values))
