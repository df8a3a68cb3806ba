"""Conditioning by kriging: a field meets the data once its kriged residuals are added to it.

The realizations of a batch are rows of values in one kriging, so each system is solved once.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from xgeostat.kriging.chunks import ChunkPredictor
from xgeostat.simulation.streams import Purpose, Streams
from xgeostat.simulation.support import Chunk
from xgeostat.spatial.results import Layers, Output

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Correction:
    """Kriges the residuals of some realizations. Its arrays have a row for each."""

    kriging: ChunkPredictor
    #: The samples less a simulated error, and those less the unconditional field.
    measured: Array
    residuals: Array

    def apply(self, values: Array, chunk: Chunk) -> None:
        """Condition the unconditional values of a chunk, in place."""
        found = self.kriging.predict(*chunk)
        values += found["estimate"]
        # On a sample the field must have the sample's own nugget, and its value without rounding.
        hits = found["coincident"] >= 0
        samples = found["coincident"][hits]
        excess = found["estimate"][:, hits] - self.residuals[:, samples]
        values[:, hits] = self.measured[:, samples] + excess


def correct(
    kriging: ChunkPredictor,
    values: Array,
    simulated: Array,
    streams: Streams,
    spreads: Array | float = 1.0,
) -> Correction:
    """Compare the values of the system's records with unconditional ones there.

    Each row of those was multiplied by its `spreads`, and so are the errors.
    """
    system = kriging.predictor.plan.parts[0].system
    if system.errors.any():
        errors = np.sqrt(system.errors) * streams.normals(Purpose.ERROR, system.coordinates.T)
        values = values - spreads * errors
    residuals, rows = values - simulated, Layers("row", range(len(streams)), {})
    outputs = {"estimate": Output("float64", {}, rows), "coincident": Output("int32", {})}
    layout = replace(kriging.layout, outputs=outputs)
    predictor = ChunkPredictor(kriging.predictor.with_values(residuals), layout)
    return Correction(predictor, np.broadcast_to(values, residuals.shape), residuals)
