"""An empirical variogram as plain arrays, and as the Dataset that users see."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.spatial.crs import Labelled, axis_attributes
from xgeostat.spatial.results import squared_attributes
from xgeostat.spatial.samples import Samples
from xgeostat.spatial.values import as_floats

_VARIABLES = ("pairs", "distance", "semivariance")


@dataclass(frozen=True)
class Bins:
    """One entry per bin. Empty bins have 0 pairs."""

    pairs: NDArray[np.float64]
    distance: NDArray[np.float64]
    semivariance: NDArray[np.float64]
    #: How many samples the pairs were made of; infinite if that is not known.
    samples: float


def label_variogram(bins: Bins, edges: NDArray[np.float64], samples: Samples) -> xr.Dataset:
    """Return the Dataset that `variogram` gives."""
    role, axis = next(iter(samples.axes.variables.items()))
    attrs = axis_attributes(role, samples.axes.crs) | axis.attrs
    units = {"units": attrs["units"]} if "units" in attrs else {}
    if samples.axes.in_degrees:
        units = {"units": "m"}
    return xr.Dataset(
        {
            "semivariance": ("lag", bins.semivariance, squared_attributes(samples, "semivariance")),
            "pairs": ("lag", bins.pairs.astype(np.int64), {"long_name": "number of pairs"}),
            "distance": ("lag", bins.distance, {"long_name": "mean distance"} | units),
        },
        {
            "lag": ("lag", (edges[:-1] + edges[1:]) / 2, {"long_name": "lag"} | units),
            "lag_lower": ("lag", edges[:-1], {"long_name": "lower edge of the bin"} | units),
            "lag_upper": ("lag", edges[1:], {"long_name": "upper edge of the bin"} | units),
        },
        {"variable": samples.name, "estimator": "matheron", "samples": len(samples)},
    )


def read_variogram(data: Labelled) -> Bins:
    """Return the bins of a Dataset that `variogram` gave, or that was made like one."""
    if not isinstance(data, xr.Dataset) or not all(name in data for name in _VARIABLES):
        raise DataError(
            f"fit needs an empirical variogram: a Dataset with {_VARIABLES}. "
            "Call .geo.variogram() first."
        )
    if len({data[name].dims for name in _VARIABLES}) > 1 or data.pairs.ndim != 1:
        raise DataError(f"{_VARIABLES} must lie along one dim, not {dict(data.sizes)}.")
    arrays = {name: as_floats(data[name].variable, name) for name in _VARIABLES}
    for name, values in arrays.items():
        if (values < 0).any():
            raise DataError(f"The variogram's {name!r} cannot be negative: {np.nanmin(values):g}.")
    return Bins(**arrays, samples=data.attrs.get("samples", np.inf))
