"""Pictures of variograms with a further dim: of time, of a covariate, or of variables."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.errors import OptionError
from xgeostat.models import Coregionalization, SpaceTime
from xgeostat.models.durations import describe_days, in_days
from xgeostat.plotting.panels import describe, make_panels
from xgeostat.plotting.variograms import line_distances, read_model
from xgeostat.spatial.variograms import COVARIATE_LAG, TIME_LAG, VARIABLE_DIMS, Array, headings


def plot_further(data: xr.Dataset, model: Any, given: Any) -> list[Any]:
    """Draw a curve per further lag, or a panel for every two variables."""
    model = read_model(data, model)
    if VARIABLE_DIMS[0] in data.dims:
        return _cross_panels(data, model, given)
    dim = TIME_LAG if TIME_LAG in data.dims else COVARIATE_LAG
    panel = make_panels(1, given)[0]
    if model is not None and isinstance(model, SpaceTime) != (dim == TIME_LAG):
        raise OptionError(f"{model} does not suit a variogram on {dim!r}.")
    for index, lag in enumerate(in_days(data[dim].values)):
        own, color = data.isel({dim: index}), f"C{index % 10}"
        label = describe_days(lag) if data[dim].dtype.kind == "m" else f"{lag:.3g}"
        _points(panel, own, color, label)
        if model is not None and own.pairs.any():
            lags = own.get(dim.replace("_lag", "_distance"), own.pairs * 0 + lag)
            mean, distances = float(lags.weighted(own.pairs).mean()), line_distances(data)
            panel.plot(distances, model(0, distances, mean), color=color)
    panel.legend(title=describe(data[dim]), fontsize="small", title_fontsize="small")
    panel.set(xlabel=describe(data.distance, "distance"), ylabel=describe(data.semivariance))
    panel.set_ylim(bottom=0)
    return [panel]


def _cross_panels(data: xr.Dataset, model: Any, given: Any) -> list[Any]:
    names = data[VARIABLE_DIMS[0]].values.tolist()
    if not isinstance(model, Coregionalization | None):
        raise OptionError(f"Several variables are drawn with an xg.Coregionalization, not {model}.")
    pairs = list(itertools.combinations_with_replacement(names, 2))
    panels = make_panels(len(pairs), given, (4.6, 3.6))
    for panel, pair in zip(panels, pairs, strict=True):
        both = data.sel(dict(zip(VARIABLE_DIMS, pair, strict=True)))
        for index in range(both.sizes.get("direction", 1)):
            own, color = both.isel(direction=index, missing_dims="ignore"), f"C{index % 10}"
            _points(panel, own, color, f"{own.direction.item():g}°" if "direction" in own else None)
            if model is not None:
                _cross_line(panel, own, model, tuple(model._rows(pair)), color)
        title = " with ".join(dict.fromkeys(pair)) + (" (apart)" if both.get("apart", 0) else "")
        panel.set(title=title, xlabel=describe(data.distance, "distance"), ylabel="semivariance")
        panel.axhline(0, color="0.6", linewidth=0.6)
    if "direction" in data.dims:
        panels[0].legend(title="azimuth", fontsize="small", title_fontsize="small")
    return panels


def _cross_line(
    panel: Any, data: xr.Dataset, model: Any, place: tuple[int, ...], color: str
) -> None:
    along = np.ones(1)
    if "direction" in data:
        along = headings(data.direction.values, data.dip.values if "dip" in data else None)

    def curve(distances: Array) -> Array:
        return model(*np.multiply.outer(along, distances))[place]

    # That of variables apart shows the shape alone.
    gaps = data.semivariance - curve(data.distance.values)
    shift = float(gaps.weighted(data.pairs).mean()) if data.get("apart", 0) else 0.0
    panel.plot(line_distances(data), curve(line_distances(data)) + shift, color=color)


def _points(panel: Any, data: xr.Dataset, color: str, label: str | None) -> None:
    areas = 12 + 50 * data.pairs / max(float(data.pairs.max()), 1)
    panel.scatter(data.distance, data.semivariance, areas, color, label=label, zorder=3)
