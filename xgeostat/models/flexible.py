"""The flexible moving-average variogram of Barry and Ver Hoef (1996)."""

import functools
import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from xgeostat.arrays import Array, Indices
from xgeostat.errors import ModelError, as_array
from xgeostat.kernels import black_box, covariance
from xgeostat.models.anisotropy import Anisotropy, as_lengths, unwrap
from xgeostat.models.bounded import Lengths
from xgeostat.models.model import Structure

MOST_HEIGHTS = 10_000


class Flexible(Structure):
    """The variogram of white noise averaged with a step function.

    At whole numbers of pieces the covariance is a piece's size times the autocorrelation of the
    heights, and between them it is linear along each axis. It is valid whatever the heights are,
    but only in its own number of dimensions.

    Parameters
    ----------
    heights : array_like
        The steps, of any sign. In 2-D, ``heights[i, j]`` is the i-th from the west and the j-th
        from the south.
    support : float or tuple of float
        The length that the steps cover, or in 2-D the lengths along x and y. Beyond it the
        covariance is 0.

    Examples
    --------
    >>> model = xg.Flexible(heights=[1, 2, 1], support=30)
    >>> model([0, 5, 10, 20, 30])
    array([ 0., 10., 20., 50., 60.])
    >>> diagonal = xg.Flexible(heights=np.eye(2), support=(2, 2))
    >>> diagonal([1, 1], [1, -1])
    array([1., 2.])
    """

    family = "flexible"
    _kernel_form = covariance.FLEXIBLE
    _screens = False
    #: The steps of the moving average, read-only.
    heights: Array
    _support: tuple[float, ...]

    def __init__(self, heights: ArrayLike, support: Lengths) -> None:
        steps = as_array("heights", heights, most_dimensions=2, most=MOST_HEIGHTS)
        sides = as_support(support, steps.ndim)
        widths = tuple(side / count for side, count in zip(sides, steps.shape, strict=True))
        self._set(heights=steps, _support=sides, _anisotropy=Anisotropy(widths))
        self._set(_weight=math.prod(widths) * float((steps**2).sum()))
        self._set(_packing_key=(sides, steps.shape))

    @property
    def support(self) -> float | tuple[float, ...]:
        """The length that the steps cover along each axis."""
        return unwrap(self._support)

    @property
    def sill(self) -> float:
        """The partial sill: the structure's contribution to the total sill."""
        return self._weight

    @functools.cached_property
    def _nodes(self) -> Array:
        """The semivariance at unit sill, from minus to plus the support in whole pieces."""
        products = autocorrelation(self.heights)
        return 1 - products / (products[self.heights.shape] or 1)

    def _distance(self, components: Array) -> Array:
        """Return the lags in pieces. Distances alone run north, where azimuth 0 points."""
        lags = [0 * components[0], *components][-self.heights.ndim :]
        return np.array([a / b for a, b in zip(lags, self._anisotropy.lengths, strict=True)])

    def _shape(self, distance: Array) -> Array:
        corners, shares = interpolation(distance, self.heights.shape)
        return (self._nodes.ravel()[corners] * shares).sum(axis=0)

    @property
    def _support_radius(self) -> float:
        return math.hypot(*self._support)

    def _pack(self, group: Sequence[Self]) -> tuple[Sequence[float], Array]:
        """Tabulate the sum of structures with the same pieces, which costs no more than one."""
        pieces = (*self.heights.shape, 0)[:2]
        per_length = (*(1 / width for width in self._anisotropy.lengths), 0)[:2]
        shares = np.array([part.sill for part in group]) / sum(part.sill for part in group)
        nodes = np.tensordot(shares, [part._nodes for part in group], 1)
        return (*per_length, *pieces), black_box.tabulate_cells(nodes.reshape(len(nodes), -1))

    def _scaled_arguments(self, factor: float) -> dict[str, Any]:
        return {"heights": self.heights * math.sqrt(factor)}

    def _check_dimensions(self, dimensions: int, subject: str) -> None:
        if dimensions != self.heights.ndim:
            raise ModelError(
                f"{self} is a {self.heights.ndim}-D model, and is not valid for {subject} in "
                f"{dimensions}-D. It needs heights with one axis per axis of the data, up to two."
            )

    def _arguments(self) -> dict[str, Any]:
        return {"heights": self.heights.tolist(), "support": self.support}

    def _identity(self) -> Hashable:
        return self.family, self._support, self.heights.shape, self.heights.tobytes()

    def _shown(self) -> dict[str, Any]:
        count = " x ".join(map(str, self.heights.shape))
        return {"heights": f"<{count}>", "support": self.support, "sill": self.sill}


def as_support(support: object, dimensions: int) -> tuple[float, ...]:
    """Return the support as a finite length per axis, given those or one for all axes."""
    sides = as_lengths("support", support, most=2)
    if len(sides) > dimensions or math.isinf(max(sides)):
        raise ModelError(f"support must be {dimensions} finite length(s), not {support!r}.")
    return sides * (dimensions // len(sides))


def autocorrelation(heights: Array) -> Array:
    """Return the sums of products at every shift, up to where the heights no longer overlap."""
    products = scipy.signal.correlate(heights, heights, method="direct")
    return np.pad((products + np.flip(products)) / 2, 1)


def interpolation(lags: Array, counts: tuple[int, ...]) -> tuple[Indices, Array]:
    """Return the flat positions of the nodes around lags given in pieces, and their shares."""
    ends = np.reshape(counts, (-1,) + (1,) * (lags.ndim - 1))
    inside = lags.clip(-ends, ends)
    below = np.minimum(np.floor(np.nan_to_num(inside)), ends - 1)
    corners, shares = [], []
    for corner in itertools.product((0, 1), repeat=len(counts)):
        step = np.reshape(corner, ends.shape)
        node = (below + ends + step).astype(np.intp)
        corners.append(np.ravel_multi_index(tuple(node), [2 * count + 1 for count in counts]))
        shares.append(np.where(step, inside - below, 1 - (inside - below)).prod(axis=0))
    return np.array(corners), np.array(shares)
