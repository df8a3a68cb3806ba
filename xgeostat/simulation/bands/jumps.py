"""A nugget along some axes only, such as what each station has of its own at all times."""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.models.nugget import Jump
from xgeostat.simulation.bands.windows import Window
from xgeostat.simulation.streams import uniforms_at

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Jumps:
    """Noise that follows from a place's coordinates along those axes."""

    part: Jump

    def at(self, places: Array, randoms: list[np.random.Generator]) -> Array:
        """Return a row per realization, at places of shape (3, count)."""
        counted = np.isfinite(self.part._anisotropy.lengths)[:, None]
        uniforms = uniforms_at(np.where(counted, places, 0.0), randoms)
        return math.sqrt(self.part._weight) * scipy.special.ndtri(uniforms)

    def over(self, window: Window, randoms: list[np.random.Generator]) -> Array:
        """Return a box of cells per realization."""
        return self.at(window.places(), randoms).reshape(len(randoms), *window.shape)
