"""The variables of a kriging result."""

import math

import numpy as np
from numpy.typing import DTypeLike

from xgeostat.errors import OptionError
from xgeostat.kernels.status import Status
from xgeostat.kriging.method import Method
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.results import Layers, Output, value_attributes
from xgeostat.spatial.samples import Samples

_DIAGNOSTICS = {
    "status": Output(
        "uint8",
        {
            "long_name": "kriging status",
            "flag_values": [status.value for status in Status],
            "flag_meanings": " ".join(status.name.lower() for status in Status),
        },
    ),
    "neighbor_count": Output("int32", {"long_name": "number of samples used"}),
}


def describe_outputs(
    data: Labelled, samples: Samples, method: Method, diagnostics: bool, dtype: DTypeLike
) -> dict[str, Output]:
    """List what the tasks compute."""
    kind = read_dtype(dtype)
    outputs = method.coding.outputs(samples, kind)
    if "drift" in method.extras:
        outputs["drift"] = Output(kind, value_attributes(samples, "estimated drift"))
    if "weights" in method.extras:
        rows = np.arange(math.prod(data.sizes[dim] for dim in samples.axes.dims))
        layers = Layers("sample", rows, {"long_name": "position in the data"})
        outputs["weights"] = Output(kind, {"long_name": "kriging weight", "units": "1"}, layers)
    if "exceedance" in method.extras:
        attrs = {"long_name": f"probability of {samples.name} > threshold", "units": "1"}
        outputs["exceedance"] = Output(kind, attrs, method.coding.layers)
    if "indicator_variance" in method.extras:
        attrs = {"long_name": "kriging variance of the indicator", "units": "1"}
        outputs["indicator_variance"] = Output(kind, attrs, method.coding.layers)
    return outputs | (_DIAGNOSTICS if diagnostics else {})


def read_dtype(dtype: DTypeLike) -> str:
    """Interpret the ``dtype`` argument."""
    if dtype not in ("float64", "float32", float, np.float64, np.float32):
        raise OptionError(f"dtype must be 'float64' or 'float32', not {dtype!r}.")
    return np.dtype(dtype).name


def blank(name: str) -> float:
    """Return what an output holds where nothing was computed."""
    numbers = {"status": Status.MASKED.value, "neighbor_count": 0, "fold": -1, "coincident": -1}
    return numbers.get(name, np.nan)
