"""The matplotlib axes of a plot, and their titles and labels."""

import math
import textwrap
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.errors import OptionError
from xgeostat.labels.times import as_texts

MOST_PANELS = 24
_FOR_TEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "$%&#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": "$<$", ">": "$>$"}
)


def make_panels(count: int, ax: Any, size: tuple[float, float] = (6.4, 4.6)) -> list[Any]:
    """Return the axes that were given, or those of a new figure with panels of a size in inches."""
    if ax is not None:
        panels = list(np.ravel(ax))
        if len(panels) != count or not all(hasattr(panel, "plot") for panel in panels):
            raise OptionError(f"This picture has {count} panel(s): ax must be as many Axes.")
        return panels
    if count > MOST_PANELS:
        raise OptionError(f"{count} panels are too many: select up to {MOST_PANELS} with .isel().")
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install 'xgeostat[plot]'.") from error
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = -(-count // columns)
    figure = pyplot.figure(figsize=(columns * size[0], rows * size[1]), layout="constrained")
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def as_text(label: object) -> str:
    """Return a user's words so that matplotlib draws them as they are, and not as a formula."""
    from matplotlib import rcParams

    text = str(label)
    return text.translate(_FOR_TEX) if rcParams["text.usetex"] else text.replace("$", r"\$")


def as_legend_entry(label: object) -> str:
    """Return a user's words as text for a legend, which leaves out those that start with "_"."""
    text = as_text(label)
    return f" {text}" if text.startswith("_") else text


def describe(array: xr.DataArray, name: str | None = None) -> str:
    """Return a variable's long name, or another, with its units."""
    units = str(array.attrs.get("units", "1"))
    text = str(name or array.attrs.get("long_name", array.name or "values"))
    if units != "1":
        text += f" [{units.replace('^2', '²')}]"
    return as_text(textwrap.fill(text, 52))


def layer_title(data: xr.Dataset | xr.DataArray, step: Hashable | None = None) -> str:
    """Name the indicator, quantile, realization or step that was selected, if one was."""
    for dim in "threshold", "category", "quantile", "realization":
        if dim in data.coords and not data[dim].ndim:
            label, units = data[dim].item(), data[dim].attrs.get("units", "1")
            text = f"{label:g}" if isinstance(label, float) else str(label)
            return as_text(f"{dim} {text}" + ("" if units == "1" else f" {units}"))
    if step not in data.coords:
        return ""
    label = as_texts(data[step].values.ravel())[0].removesuffix("T00:00:00.000")
    return as_text(f"{step} {label}")
