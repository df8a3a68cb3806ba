"""Neighbours by brute force, the points of a block, and places on the sphere."""

import itertools

import numpy as np

EARTH_RADIUS = 6_371_008.8


def nearest(places, target, count, radius=np.inf, stretch=None):
    """Return the rows of the nearest places; the lowest coordinates win a tie."""
    lags = places - target
    squared = ((lags if stretch is None else stretch(lags)) ** 2).sum(axis=1)
    rows = np.lexsort((*places.T[::-1], squared))[:count]
    return rows[squared[rows] <= radius**2]


def subcells(sizes, count=4):
    """Return the centres of the sub-cells of a block around the origin."""
    steps = (np.arange(count) + 0.5) / count - 0.5
    return np.array([*itertools.product(steps, repeat=len(sizes))]) * sizes


def on_sphere(degrees):
    longitude, latitude = np.radians(degrees).T
    across = np.cos(latitude)
    unit = across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)
    return EARTH_RADIUS * np.column_stack(unit)
