"""The nugget of Gaussian fields: noise that, like the signal, follows from the location alone."""

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.search.tree import AXES
from xgeostat.kriging.conditioning import ConditioningData
from xgeostat.kriging.joint_conditioning import JointData
from xgeostat.models.coregionalization import loadings
from xgeostat.simulation.random_streams import Purpose, Streams, normals_at


def add_nugget(
    values: Array,
    coordinates: Array,
    nugget: float | Array,
    streams: Streams,
    data: ConditioningData | None = None,
) -> None:
    """Add noise to rows, in place. Of several variables, `nugget` is its covariance matrix."""
    if not np.any(nugget):
        return
    coordinates = coordinates.reshape(AXES, -1)
    if isinstance(data, JointData):  # a target shares the noise of another variable's sample there
        coordinates = data.snapped(coordinates)
    variables = values.swapaxes(0, 1) if np.ndim(nugget) else values[None]
    for number, column in enumerate(loadings(np.atleast_2d(nugget)).T):
        noise = normals_at(coordinates, streams.generators(Purpose.NUGGET, number))
        for variable in np.flatnonzero(column):
            variables[variable] += column[variable] * noise.reshape(variables.shape[1:])
