"""The nugget effect: variation at distances too short to resolve."""

import math
from typing import Any

import numpy as np

from xgeostat.arrays import Array
from xgeostat.errors import as_weight
from xgeostat.kernels import covariance
from xgeostat.models.anisotropy import Anisotropy
from xgeostat.models.model import Structure


class Nugget(Structure):
    """A semivariance of `sill` at every distance but 0.

    The nugget is part of the field, so kriging still returns a sample's value at its location.

    Parameters
    ----------
    sill : float
        The size of the jump, in the data's units squared.

    Examples
    --------
    >>> xg.Nugget(0.05)([0, 1e-9, 100])
    array([0.  , 0.05, 0.05])
    """

    family = "nugget"
    _most_axes = math.inf

    def __init__(self, sill: float = 1.0) -> None:
        self._set(_weight=as_weight("sill", sill), _anisotropy=Anisotropy((1.0,)))

    @property
    def sill(self) -> float:
        """The size of the jump."""
        return self._weight

    def _shape(self, distance: Array) -> Array:
        return np.sign(distance)

    def _arguments(self) -> dict[str, Any]:
        return {"sill": self.sill}

    def __repr__(self) -> str:
        return f"Nugget({self.sill:.6g})"


class Jump(Structure, public=False):
    """A nugget along some axes only: a semivariance of `sill` beyond some lengths, and else 0."""

    family = "jump"
    _kernel_form = covariance.JUMP
    _screens = False

    def __init__(self, sill: float, lengths: tuple[float, ...]) -> None:
        self._set(_weight=sill, _anisotropy=Anisotropy(lengths))

    def _shape(self, distance: Array) -> Array:
        return (distance > 1).astype(np.float64)

    def _arguments(self) -> dict[str, Any]:
        return {"sill": self._weight, "lengths": self._anisotropy.lengths}
