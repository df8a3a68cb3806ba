"""Soft data: prior probabilities of thresholds or categories, at points or on a raster."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.arrays import Array
from xgeostat.data.results import Layers
from xgeostat.errors import DataError, OptionError, as_number, require_memory
from xgeostat.labels.variables import as_floats, plain_argument
from xgeostat.models.coregionalization import MOST_VARIABLES

#: How far probabilities may break their order, or miss a sum of 1, for having been rounded.
_ROUNDING = 0.03
#: For each soft datum and indicator, in the systems and their searches.
_BYTES_EACH = 160.0


@dataclass(frozen=True, eq=False)
class SoftData:
    """Prior probabilities for ``soft=``, with what is known of how good they are.

    A DataArray given alone is calibrated on the samples that it covers or, if those are too few,
    taken at face value.

    Parameters
    ----------
    probability : xarray.DataArray
        Points or a raster, in any CRS, of the probability of a value up to each ``threshold``, or
        of each ``category``. With one threshold it needs no such dim. NaN is no information.
    accuracy : float or list of float, optional
        Zhu and Journel's B, for all thresholds or for each: from 0 for data that say nothing to 1
        for data as good as samples.
    independence : float, optional
        The share of the errors' variance that is independent from place to place. 1 is the
        classical Markov-Bayes model. By default it is read from the variogram of the soft data.

    Examples
    --------
    >>> obs, cells = xg.datasets.meuse(), xg.datasets.meuse_grid()
    >>> belief = xg.SoftData((3 * cells.dist).clip(0.1, 0.9), accuracy=0.4)
    >>> result = obs.geo.krige("zinc", target=cells, indicator=[400], soft=belief)
    >>> result.attrs["soft_accuracy"]
    [0.4]
    """

    probability: xr.DataArray
    accuracy: float | ArrayLike | None = None
    independence: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.probability, xr.DataArray):
            raise OptionError(
                "Soft data must be a DataArray of probabilities, at points or on a raster, not "
                f"{reprlib.repr(self.probability)}. Of a Dataset, select the variable."
            )
        for name in "accuracy", "independence":
            given = getattr(self, name)
            listed = [] if given is None else np.ravel(given) if name == "accuracy" else [given]
            if not all(0 <= as_number(name, number) <= 1 for number in listed):
                raise OptionError(f"{name} must lie between 0 and 1, not {given!r}.")

    def __repr__(self) -> str:
        settings = f"accuracy={self.accuracy}, independence={self.independence}"
        return f"SoftData(<{dict(self.probability.sizes)}>, {settings})"


SoftLike = xr.DataArray | SoftData | Sequence[xr.DataArray | SoftData]


def parse_soft(given: Any) -> tuple[SoftData, ...]:
    """Interpret the ``soft`` argument as some sources."""
    items = given if isinstance(given, list | tuple) else [given]
    if len(items) >= MOST_VARIABLES:
        raise OptionError(f"soft takes at most {MOST_VARIABLES - 1} sources, not {len(items)}.")
    return tuple(item if isinstance(item, SoftData) else SoftData(item) for item in items)


def accuracy_by_layer(soft: SoftData, layers: Layers) -> Array | None:
    """Return any given accuracy for each threshold or category."""
    if soft.accuracy is None:
        return None
    given, count = np.ravel(np.asarray(soft.accuracy, float)), len(layers.labels)
    if len(given) not in (1, count):
        raise OptionError(
            f"accuracy has {len(given)} entries, but needs one, or one for each {layers.dim}."
        )
    return np.broadcast_to(given, count)


def read_probabilities(soft: SoftData, layers: Layers, name: str) -> tuple[xr.DataArray, Array]:
    """Return each valid datum's row in a table, and that table, with a column per layer."""
    given = _on_layers(plain_argument(soft.probability), layers, name)
    purpose = f"Kriging with the {given.size:,} probabilities of {name}"
    require_memory(_BYTES_EACH * given.size, purpose, "Coarsen or crop them.")
    table = as_floats(given.variable, name).reshape(-1, len(layers.labels))
    # A category that no sample has keeps its share, and is then left out.
    _check_probabilities(table, layers, name, soft.probability.size == given.size)
    rows = np.where(np.isnan(table).all(axis=1), np.nan, np.arange(len(table)))
    frame = given.isel({layers.dim: 0}, drop=True)
    labels = {key: value for key, value in frame.attrs.items() if key == "grid_mapping"}
    located = xr.DataArray(rows.reshape(frame.shape), frame.coords, frame.dims, name, labels)
    located.encoding = {key: frame.encoding[key] for key in {"grid_mapping"} & {*frame.encoding}}
    return located, table.clip(0, 1)


def _on_layers(given: xr.DataArray, layers: Layers, name: str) -> xr.DataArray:
    """Return the probabilities of the layers, in their order and along the last dim."""
    dim, labels = layers.dim, layers.labels
    if dim not in given.dims and (dim in given.coords or len(labels) == 1):
        given = given.expand_dims(dim)
    if dim not in given.dims or (dim not in given.coords and given.sizes[dim] != len(labels)):
        raise DataError(
            f"{name} needs a dim {dim!r}, with a probability for each of {labels.tolist()}."
        )
    if dim in given.coords:
        positions = _positions(given[dim].values, labels)
        if (positions < 0).any():
            raise DataError(
                f"{name} has no probability for the {dim} {labels[positions < 0].tolist()[0]!r}, "
                f"only for {given[dim].values.tolist()}. Fill it with NaN, as by .reindex()."
            )
        given = given.isel({dim: positions})
    return given.transpose(..., dim)


def _positions(offered: Any, wanted: Any) -> Any:
    """Return where each wanted label is, or -1. Numbers match in the precision offered."""
    if offered.dtype.kind == "f" and wanted.dtype.kind in "fiu":
        wanted = wanted.astype(offered.dtype)
    firsts = np.flatnonzero(~pd.Index(offered).duplicated())
    return np.append(firsts, -1)[pd.Index(offered[firsts]).get_indexer(wanted)]


def _check_probabilities(table: Array, layers: Layers, name: str, complete: bool) -> None:
    if np.isnan(table).all():
        raise DataError(f"{name} holds no probability, only NaN.")
    low, high = np.nanmin(table), np.nanmax(table)
    if low < -1e-6 or high > 1 + 1e-6:
        raise DataError(
            f"{name} must hold probabilities between 0 and 1, and runs from {low:g} to {high:g}."
        )
    if layers.dim == "threshold":
        if (np.fmax.accumulate(table, axis=1) - table > _ROUNDING).any():
            raise DataError(
                f"{name} must hold P(Z <= threshold), which cannot fall as the threshold rises. "
                "Of probabilities of exceedance, give 1 less them."
            )
    elif (np.nansum(table, 1) > 1 + _ROUNDING).any() or (table.sum(1) < complete - _ROUNDING).any():
        raise DataError(f"The probabilities of {name} must sum to 1 over the categories.")
