"""The drift of realizations, where its coefficients are known or drawn from a prior."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.kriging.chunks import Layout
from xgeostat.kriging.coefficients import KnownDrift
from xgeostat.simulation.streams import Purpose, Streams
from xgeostat.simulation.support import Chunk, lay_out
from xgeostat.tiling.mapping import flattened

Array = NDArray[np.float64]


@dataclass(frozen=True)
class DrawnDrift:
    """That of some realizations."""

    known: KnownDrift
    #: A row per realization of the standard normals that the prior's spread multiplies.
    draws: Array
    #: Whether the mean is part of it. Otherwise kriging supplies that.
    whole: bool

    def add_to(self, values: Array, chunk: Chunk, layout: Layout) -> None:
        """Add it to a field per realization, in place."""
        terms, shape = self.known.terms, chunk.wanted.shape
        polynomials = np.zeros((terms.polynomials.size, chunk.wanted.size))
        for points in lay_out(chunk, layout):
            points.add_to(polynomials, terms.polynomials_at(points.places))
        flat = flattened({key: chunk.fields[key] for key in terms.classes}, shape)
        weights = self.draws @ self.known.spread.T + self.whole * self.known.coefficients
        for own, term in zip(weights.T, [*polynomials, *terms.covariates_at(flat)], strict=True):
            values += np.multiply.outer(own, term.reshape(shape))


def draw_drift(known: KnownDrift, streams: Streams, whole: bool) -> DrawnDrift:
    """Draw each realization's departure from the prior's mean."""
    count = known.spread.shape[1]
    draws = [random.standard_normal(count) for random in streams.generators(Purpose.DRIFT)]
    return DrawnDrift(known, np.array(draws), whole)
