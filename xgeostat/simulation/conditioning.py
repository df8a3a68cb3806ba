"""Conditioning by kriging: a field meets the data once its kriged residuals are added to it.

The realizations of a batch are rows of values in one kriging, so each system is solved once.
"""

from dataclasses import dataclass

import numpy as np

from xgeostat.arrays import Array
from xgeostat.drift.prior import KnownDrift
from xgeostat.kriging.conditioning import Conditioner
from xgeostat.kriging.predictor import Layout
from xgeostat.simulation.random_streams import Purpose, Streams
from xgeostat.simulation.targets import lay_out
from xgeostat.tiling.graph import Chunk, ChunkFunction


@dataclass(frozen=True)
class Correction:
    """Kriges the residuals of some realizations. Its arrays have a row for each."""

    kriging: ChunkFunction
    #: The samples less a simulated error, and those less the unconditional field.
    measured: Array
    residuals: Array

    def apply(self, values: Array, chunk: Chunk) -> None:
        """Condition the unconditional values of a chunk, in place."""
        found = self.kriging.predict(chunk)
        values += found["estimate"]
        # On a sample the field must have the sample's own nugget, and its value without rounding.
        hits = found["coincident"] >= 0
        samples = found["coincident"][hits]
        excess = found["estimate"][:, hits] - self.residuals[:, samples]
        values[:, hits] = self.measured[:, samples] + excess


def correct(
    conditioner: Conditioner,
    values: Array,
    simulated: Array,
    streams: Streams,
    spreads: Array | float = 1.0,
) -> Correction:
    """Compare the values of the conditioning data with unconditional ones there.

    Each row of those was multiplied by its `spreads`, and so are the errors.
    """
    data = conditioner.data
    if data.errors.any():
        errors = np.sqrt(data.errors) * streams.normals(Purpose.ERROR, data.coordinates)
        values = values - spreads * errors
    residuals = values - simulated
    return Correction(
        conditioner.krige(residuals), np.broadcast_to(values, residuals.shape), residuals
    )


@dataclass(frozen=True)
class DrawnDrift:
    """The drift of some realizations, whose coefficients are known or drawn from a prior."""

    known: KnownDrift
    #: A row per realization of the standard normals that the prior's spread multiplies.
    draws: Array
    #: Whether the mean is part of the drift. Otherwise kriging supplies that.
    whole: bool

    def add_to(self, values: Array, chunk: Chunk, layout: Layout) -> None:
        """Add the drift to a field per realization, in place."""
        terms, shape = self.known.terms, chunk.wanted.shape
        polynomials = np.zeros((terms.polynomials.size, chunk.wanted.size))
        for points in lay_out(chunk, layout):
            points.add_to(polynomials, terms.polynomials_at(points.coordinates))
        covariates = terms.covariates_at(chunk.flat(chunk.covariates), chunk.wanted.size)
        weights = self.draws @ self.known.spread.T + self.whole * self.known.coefficients
        for weight, term in zip(weights.T, [*polynomials, *covariates], strict=True):
            values += np.multiply.outer(weight, term.reshape(shape))


def draw_drift(known: KnownDrift, streams: Streams, whole: bool) -> DrawnDrift:
    """Draw each realization's departure from the prior's mean."""
    count = known.spread.shape[1]
    draws = [random.standard_normal(count) for random in streams.generators(Purpose.DRIFT)]
    return DrawnDrift(known, np.array(draws), whole)
