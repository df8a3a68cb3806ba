"""The search for a sample's neighbours beyond a buffer: near and far, and on all sides.

A buffer may hold thousands of samples, so the search looks among ever thinner subsets of them.
"""

import math

import numpy as np

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.kernels.search.candidates import Limits
from xgeostat.kernels.search.nearest import find_neighbors
from xgeostat.kernels.search.neighbors import NeighborLists, list_neighbors
from xgeostat.kernels.search.tree import AXES, build_tree

#: The nearest so many samples are taken from all, from every fourth, every sixteenth, and so on.
#: The neighbours are chosen among the nearest so many of those that lie beyond the buffer.
_PER_LEVEL, _THINNING, _CANDIDATES = 32, 4, 80
#: A sample is on a track if so many nearest ones have this share of their spread along one line.
_ON_A_TRACK, _STRAIGHT = 8, 0.98
#: Another track is far if it lies beyond so many buffers.
_FAR_TRACK = 2.5


class BufferedSearch:
    """Finds neighbours among the samples of one step, beyond a buffer of any width."""

    def __init__(self, coordinates: Array, rows: slice) -> None:
        """Take the `rows` of one step among coordinates of shape (count, axes)."""
        self._first, self._coordinates = rows.start, in_three_axes(coordinates[rows])
        strides = [1]
        while self._coordinates.shape[1] > _PER_LEVEL * strides[-1]:
            strides.append(_THINNING * strides[-1])
        self._trees = {every: build_tree(self._coordinates[:, ::every]) for every in strides}

    def nearest(self, points: Array, count: int, every: int = 1) -> tuple[Indices, Array]:
        """Return the rows of the samples nearest to points of shape (3, size), and how far."""
        tree, size = self._trees[every], points.shape[1]
        count = min(count, tree.size)
        rows, counts = np.zeros(size * count, np.int32), np.zeros(size, np.int32)
        lists = NeighborLists(size, count, rows, counts, counts.copy())
        list_neighbors(find_neighbors(tree, points.copy(), Limits(count, math.inf, 0.0)), lists, 0)
        found = every * rows.reshape(size, count).astype(np.intp)
        lags = self._coordinates[:, found] - points[..., None]
        return self._first + found, np.sqrt((lags**2).sum(axis=0))

    def spacing(self, held: Indices) -> Array:
        """Return the distance from some samples to their nearest other one."""
        return self.nearest(self._coordinates[:, held - self._first], 2)[1].max(axis=1)

    def on_tracks(self, held: Indices) -> Flags:
        """Tell which of some samples lie on a track or in a drill hole."""
        return np.asarray(self._headings(self._coordinates[:, held - self._first]).any(axis=0))

    def beyond(self, held: Indices, buffers: Array, count: int, tracks: bool = True) -> Indices:
        """Return a row of neighbours for each of some samples, the best first, and then -1.

        The next is the nearest that no chosen one hides. With `tracks`, the buffer of a sample on a
        track or in a drill hole runs along all of it, for no target has such neighbours. If the
        next track is far, no target is as lonely either, so only every other sample loses its own.
        """
        candidates, squares = self._candidates(held, buffers, tracks)
        coordinates, each = self._coordinates[:, candidates - self._first], np.arange(len(held))
        neighbors, apart = np.full((len(held), count), -1), np.full(squares.shape, np.inf)
        nearness = 1 / squares
        for turn in range(count):
            # The second is taken even if it repeats the first, since such pairs test the nugget.
            exposed = np.minimum(apart * nearness, 1) if turn > 1 else 1
            best = (exposed * nearness).argmax(axis=1)
            neighbors[:, turn] = np.where(nearness[each, best] > 0, candidates[each, best], -1)
            nearness[each, best] = 0
            lags = coordinates - coordinates[:, each, best, None]
            np.minimum(apart, np.einsum("ijk,ijk->jk", lags, lags), out=apart)
        return neighbors

    def _candidates(self, held: Indices, buffers: Array, tracks: bool) -> tuple[Indices, Array]:
        """Return the nearest samples beyond the buffers, and their squared distances or inf."""
        points, reach = self._coordinates[:, held - self._first], np.zeros((len(held), 1))
        found, distances = [], []
        for every in self._trees:
            rows, apart = self.nearest(points, _PER_LEVEL, every)
            found.append(rows)
            distances.append(np.where(apart > reach, apart, 0))
            reach = np.maximum(reach, apart.max(axis=1, keepdims=True))
        rows, apart = np.hstack(found), np.hstack(distances)
        outside = apart > np.minimum(buffers[:, None], reach / 2)
        if tracks:
            lags = self._coordinates[:, rows - self._first] - points[..., None]
            along = np.einsum("ijk,ij->jk", lags, self._headings(points))
            aside = outside & (apart**2 - along**2 > buffers[:, None] ** 2)
            near = np.where(aside, apart, np.inf).min(axis=1) <= _FAR_TRACK * buffers
            whole = (aside.sum(axis=1) >= _ON_A_TRACK) & (near | (np.arange(len(held)) % 2 == 0))
            outside[whole] = aside[whole]
        apart[~outside] = np.inf
        order = np.argsort(apart, axis=1, kind="stable")[:, :_CANDIDATES]
        return np.take_along_axis(rows, order, 1), np.take_along_axis(apart, order, 1) ** 2

    def _headings(self, points: Array) -> Array:
        """Return the direction of the track that each of some samples lies on, or zeros."""
        near = self._coordinates[:, self.nearest(points, _ON_A_TRACK)[0] - self._first]
        near = near - near.mean(axis=2, keepdims=True)
        sizes, axes = np.linalg.eigh(np.einsum("ijk,ljk->jil", near, near))
        return np.asarray(axes[..., -1].T * (sizes[:, -1] > _STRAIGHT * sizes.sum(axis=1)))


def in_three_axes(coordinates: Array) -> Array:
    """Turn coordinates of shape (count, axes) into those of shape (3, count)."""
    return np.pad(coordinates.T, [(0, AXES - coordinates.shape[1]), (0, 0)])
