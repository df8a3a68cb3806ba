"""Directions that are spread evenly, yet each as likely to point one way as another."""

import math

import numpy as np
from numpy.typing import NDArray

_GOLDEN = (math.sqrt(5) - 1) / 2


def spread_directions(
    count: int, within: int, axes: int, random: np.random.Generator
) -> NDArray[np.float64]:
    """Return unit vectors of shape (3, count) in so many dimensions, for data with so many axes.

    They lie on a Fibonacci spiral, whose even heights are given to the axis that needs them.
    """
    steps = (np.arange(count) + random.random()) / count
    if within == 1:
        return np.eye(3, 1).repeat(count, axis=1)
    if within == 2:
        return np.array([np.cos(math.pi * steps), np.sin(math.pi * steps), 0 * steps])
    turns, level = math.tau * (_GOLDEN * np.arange(count) + random.random()), np.sqrt(1 - steps**2)
    spiral = np.array([level * np.cos(turns), level * np.sin(turns), steps])
    return spiral[::-1] if axes == 1 else spiral
