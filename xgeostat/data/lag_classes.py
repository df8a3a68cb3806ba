"""The directions and the bins of a variogram, and the coordinates that they give it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xgeostat.arrays import Array
from xgeostat.data.results import Attributes


@dataclass(frozen=True)
class Cones:
    """The directions of a variogram. Angles are in degrees."""

    azimuths: Array
    #: The dips; None in two dimensions.
    dips: Array | None
    tolerances: Array
    #: Infinite where there is none.
    bandwidths: Array
    names: list[str] | None = None


def label_edges(edges: Array, units: Attributes) -> dict[str, Any]:
    """Return the edges of the bins and, if all directions share them, their centres."""
    dims, upper = ("direction", "lag")[-edges.ndim :], edges[..., 1:]
    lower = np.where(np.isnan(upper), np.nan, edges[..., :-1])
    centres = {"lag": (dims, (lower + upper) / 2, {"long_name": "lag"} | units)}
    return (centres if edges.ndim == 1 else {}) | {
        "lag_lower": (dims, lower, {"long_name": "lower edge of the bin"} | units),
        "lag_upper": (dims, upper, {"long_name": "upper edge of the bin"} | units),
    }


def label_cones(cones: Cones, units: Attributes) -> tuple[dict[str, Any], Attributes]:
    """Return coordinates for what tells the directions apart, and attrs for what they share."""
    columns: dict[str, Any] = {"direction": (cones.azimuths, angle_attributes("azimuth"))}
    if cones.names:
        columns = {"direction": (cones.names, {}), "azimuth": columns["direction"]}
    if cones.dips is not None:
        columns["dip"] = cones.dips, angle_attributes("dip")
    attrs: Attributes = {}
    for name, values, described in (
        ("tolerance", cones.tolerances, angle_attributes("tolerance")),
        ("bandwidth", cones.bandwidths, {"long_name": "bandwidth"} | units),
    ):
        if (values != values[0]).any():
            columns[name] = values, described
        elif values[0] < np.inf:
            attrs[name] = float(values[0])
    return {name: ("direction", *column) for name, column in columns.items()}, attrs


def angle_attributes(long_name: str) -> Attributes:
    """Return the attrs of an angle in degrees."""
    return {"long_name": long_name, "units": "degree"}
