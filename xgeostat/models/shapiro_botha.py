"""The isotropic series of Shapiro and Botha."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from xgeostat.arrays import Array
from xgeostat.errors import ModelError, as_array, as_number
from xgeostat.kernels import black_box, covariance, table
from xgeostat.kernels.simd.vector import LANES
from xgeostat.models.anisotropy import Anisotropy
from xgeostat.models.model import Structure
from xgeostat.models.spectrum import DiscreteSpectrum

MOST_TERMS = 1000


class ShapiroBotha(Structure):
    """``sum(sills * (1 - W(frequencies * distance)))``.

    W is cos(x) in one dimension, the Bessel function J0(x) in two, and sin(x) / x in three.
    Such sums come as near as one likes to any isotropic variogram with a sill.

    Parameters
    ----------
    sills : array_like
        Each term's contribution to the sill, none negative.
    frequencies : array_like
        Each term's angular frequency, in radians per unit of distance.
    dimensions : {1, 2, 3}, default 2
        Which W to use. The model is valid in up to this many. Longitude and latitude need 3.

    Examples
    --------
    >>> model = xg.ShapiroBotha(sills=[2, 1], frequencies=[np.pi / 2, np.pi], dimensions=1)
    >>> model([0, 1, 2]).round(9)
    array([0., 4., 4.])
    """

    family = "shapiro_botha"
    _kernel_form = covariance.SERIES
    _screens = False
    #: The partial sill and the frequency of each term, read-only.
    sills: Array
    frequencies: Array
    dimensions: int

    def __init__(self, sills: ArrayLike, frequencies: ArrayLike, *, dimensions: int = 2) -> None:
        self._set(sills=as_array("sills", sills, most_dimensions=1, most=MOST_TERMS))
        self._set(frequencies=as_array("frequencies", frequencies, 1, MOST_TERMS))
        if len(self.sills) != len(self.frequencies):
            raise ModelError(
                f"There are {len(self.sills)} sills for {len(self.frequencies)} frequencies."
            )
        if self.sills.min() < 0 or self.frequencies.min() <= 0:
            raise ModelError("No sill may be negative, and every frequency must be positive.")
        if as_number("dimensions", dimensions, ModelError) not in (1, 2, 3):
            raise ModelError(f"dimensions must be 1, 2 or 3, not {dimensions}.")
        self._set(dimensions=int(dimensions), _weight=math.fsum(self.sills))
        self._set(_anisotropy=Anisotropy((1.0,)))

    @property
    def sill(self) -> float:
        """The partial sill, about which the structure oscillates."""
        return self._weight

    @property
    def _terms_in_use(self) -> Array:
        """A row of the frequency and the share of the sill for each term that is not 0."""
        used = self.sills > 0
        return np.column_stack([self.frequencies[used], self.sills[used] / self.sill])

    def _shape(self, distance: Array) -> Array:
        terms = (
            share * (1 - wave(frequency * distance, self.dimensions))
            for frequency, share in self._terms_in_use
        )
        return sum(terms, 0 * distance)

    def _spectrum(self) -> DiscreteSpectrum:
        frequencies, variances = self._terms_in_use.T
        return DiscreteSpectrum(frequencies, variances, self.dimensions)

    def _pack(self, group: Sequence[Self]) -> tuple[Sequence[float], Array]:
        """Tabulate the series at short distances, and list its terms for the longer ones."""
        terms = self._terms_in_use
        step = black_box.SERIES_STEP / terms[:, 0].max()
        near = table.interpolate(self._shape, step * np.arange(black_box.SERIES_PIECES + 1))
        far = np.pad(terms, [(0, 0), (0, LANES - 2)])
        return (1 / step, len(terms), self.dimensions), np.vstack([near, far])

    def _scaled_arguments(self, factor: float) -> dict[str, Any]:
        return {"sills": self.sills * factor}

    def _check_dimensions(self, dimensions: int, subject: str) -> None:
        if dimensions > self.dimensions:
            raise ModelError(
                f"{self} is not valid for {subject} in {dimensions}-D. Fit it to that data's own "
                "variogram, or raise its dimensions."
            )

    def _arguments(self) -> dict[str, Any]:
        lists = {"sills": self.sills.tolist(), "frequencies": self.frequencies.tolist()}
        return lists | {"dimensions": self.dimensions}

    def _identity(self) -> Hashable:
        return self.family, self.dimensions, self.sills.tobytes(), self.frequencies.tobytes()

    def _shown(self) -> dict[str, Any]:
        count = f"<{len(self.sills)}>"
        sizes = {"sills": count, "frequencies": count}
        return sizes | {"dimensions": self.dimensions, "sill": self.sill}


def wave(phase: Array, dimensions: int) -> Array:
    """Return the mean of a cosine wave over all directions."""
    if dimensions == 2:
        return scipy.special.j0(phase)
    return np.cos(phase) if dimensions == 1 else np.sinc(phase / math.pi)
