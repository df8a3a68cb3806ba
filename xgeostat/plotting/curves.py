"""Grade-tonnage curves, and the bundle of lines by which realizations are drawn."""

from typing import Any

import numpy as np
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.errors import DataError
from xgeostat.labels.transform_record import REALIZATION
from xgeostat.plotting.panels import as_legend_entry, describe, layer_title, make_panels
from xgeostat.transforms.recoverable import CUTOFF

_MOST_STEPS = 6


def plot_grade_tonnage(data: xr.Dataset, ax: Any) -> list[Any]:
    """Draw the tonnage and the mean grade against the cutoff, for each of the first few steps."""
    curves = data if CUTOFF in data.dims else data.expand_dims(CUTOFF)
    steps = [dim for dim in curves.tonnage.squeeze().dims if dim not in (CUTOFF, REALIZATION)]
    if len(steps) > 1:
        raise DataError(f"Select along {steps[0]!r} first, for example with .isel({steps[0]}=0).")
    curves = curves.isel(dict.fromkeys(steps, slice(_MOST_STEPS))).sortby(CUTOFF).compute()
    layers = [curves.isel({dim: n}) for dim in steps for n in range(curves.sizes[dim])] or [curves]
    panels = make_panels(2, ax, (5.2, 4.2))
    for layer in layers:
        label = layer_title(layer, *steps) or as_legend_entry(data.attrs.get("source", "values"))
        tonnage, grade = (
            layer[name].transpose(..., CUTOFF).values.reshape(-1, layer.sizes[CUTOFF])
            for name in ("tonnage", "grade")
        )
        draw_bundle(panels[0], layer[CUTOFF].values, tonnage, mean_of(tonnage), label)
        draw_bundle(panels[1], layer[CUTOFF].values, grade, mean_of(grade, tonnage), label)
    for panel, name in zip(panels, ("tonnage", "grade"), strict=True):
        panel.set(xlabel=describe(curves[CUTOFF]), ylabel=describe(curves[name]))
    panels[0].legend(fontsize="small")
    return panels


def mean_of(rows: Array, weights: Array | float = 1.0) -> Array:
    """Return the weighted mean of some rows, without those that are NaN."""
    valid = weights * ~np.isnan(rows)
    totals = valid.sum(axis=0)
    return np.asarray(np.nansum(rows * valid, axis=0) / np.where(totals > 0, totals, np.nan))


def draw_bundle(panel: Any, x: Array, rows: Array, mean: Array, label: str) -> None:
    """Draw the mean of some realizations in the next colour and, if they are several, each."""
    (line,) = panel.plot(x, mean, "o" if len(x) == 1 else "-", linewidth=2, label=label, zorder=3)
    if len(rows) > 1:
        panel.plot(
            x, rows.T, color=line.get_color(), linewidth=0.5, alpha=max(0.05, len(rows) ** -0.5)
        )
