"""The axes of a local anisotropy, known at some nodes. Any other place has those of the nearest."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.kernels.search.tree import AXES
from xgeostat.models.anisotropy import Anisotropy, rotations

#: The rows of `Orientations.values`. The last two are the other axes over the major one.
AZIMUTH, DIP, RAKE, MINOR, THIRD = range(5)


@dataclass(frozen=True)
class Orientations:
    """Angles and ratios of axes at some nodes."""

    #: Of the nodes' x, y and z, those along which the axes vary. A map serves all levels.
    tree: "scipy.spatial.KDTree"
    #: A row for each angle and ratio, which is NaN if that is left to the model.
    values: Array
    #: The lower and the upper corner of a box around the nodes, and along any other axis the data.
    box: Array
    #: How many of x, y and z the data has.
    dimensions: int

    def completed(self, model: Anisotropy) -> "Orientations":
        """Take from a model what was left to it."""
        ratios = np.array([*model.lengths, model.lengths[0], model.lengths[0]])[1:AXES]
        defaults = np.c_[[model.azimuth, model.dip, model.rake, *ratios / model.lengths[0]]]
        return replace(self, values=np.where(np.isnan(self.values), defaults, self.values))

    def nearest(self, coordinates: Array) -> Indices:
        """Return the node of each point, given x, y and z along the first dim."""
        return np.asarray(self.tree.query(np.moveaxis(coordinates[: self.tree.m], 0, -1))[1])

    def stretches(self, nodes: Indices) -> Array:
        """Return how much the three axes of some nodes stretch a lag, along a last dim."""
        ratios = np.moveaxis(self.values[MINOR:, nodes], 0, -1)
        return np.concatenate([np.ones_like(ratios[..., :1]), 1 / ratios], axis=-1)

    def scalings(self, nodes: Indices) -> Array:
        """Return the matrices that turn a lag into its equivalent along some nodes' major axes."""
        return self.stretches(nodes)[..., None] * rotations(*self.values[:MINOR, nodes])

    def logarithms(self, nodes: Indices) -> Array:
        """Return the stretches as symmetric matrices, in which an axis is its own reverse."""
        axes = rotations(*self.values[:MINOR, nodes])
        return axes.swapaxes(-1, -2) @ (np.log(self.stretches(nodes))[..., None] * axes)

    def mean_scaling(self) -> Array:
        """Return the scaling of the mean ellipsoid, which is round if the axes turn all the way."""
        nodes = np.arange(0, self.tree.n, 1 + self.tree.n // 4096)
        sizes, axes = np.linalg.eigh(self.logarithms(nodes).mean(axis=0))
        mean = np.exp(sizes - sizes[0])[:, None] * axes.T
        first = self.scalings(nodes[:1])[0]
        # An azimuth and its reverse must cut space into the same patches.
        reverse = not 0 <= self.values[AZIMUTH, 0] % 360 < 180
        return aligned(mean, first * np.c_[[-1, -1, 1]] if reverse else first)

    def turning(self, lattice: Array, smoothing: float) -> Array:
        """Return the radians by which the axes turn per cell, on a lattice of shape (3, ...)."""
        logarithms = self.logarithms(self.nearest(lattice))
        mean = np.trace(logarithms, axis1=-2, axis2=-1) / self.dimensions
        used = slice(self.dimensions)
        shapes = logarithms[..., used, used] - mean[..., None, None] * np.eye(self.dimensions)
        size = math.sqrt((shapes**2).sum(axis=(-2, -1)).mean()) or 1.0
        slopes = scipy.ndimage.gaussian_gradient_magnitude
        entries = shapes.reshape(*shapes.shape[:-2], -1)
        squared = sum(
            slopes(entry, smoothing, mode="nearest") ** 2 for entry in np.moveaxis(entries, -1, 0)
        )
        # A tensor turns twice as fast as its axes.
        return np.asarray(np.sqrt(squared) / (2 * size))


def aligned(scalings: Array, reference: Array) -> Array:
    """Rotate scalings, which changes no length, to be as like a reference as they can.

    That settles which way each axis points, and how two axes of one length lie in their plane.
    """
    left, _, right = np.linalg.svd(reference @ scalings.swapaxes(-1, -2))
    return np.asarray(left @ right @ scalings)
