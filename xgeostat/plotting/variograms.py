"""Plots of variograms: spatial, spatio-temporal, of several variables, and maps and clouds."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.results import attached_model, has_model
from xgeostat.data.variograms import (
    COVARIATE_LAG,
    LAYER_DIMS,
    STANDARDIZED,
    TIME_LAG,
    VARIABLE_DIMS,
    Bins,
    azimuth_name,
    extract_bins,
    headings,
    is_cloud,
    lag_components,
    split_layers,
)
from xgeostat.errors import OptionError
from xgeostat.fitting.process import Fitted
from xgeostat.models import Coregionalization, Model, SpaceTime
from xgeostat.models.durations import describe_days, in_days
from xgeostat.models.model import is_oriented
from xgeostat.plotting.panels import (
    MOST_PANELS,
    as_legend_entry,
    as_text,
    describe,
    layer_title,
    make_panels,
)
from xgeostat.variography import fit
from xgeostat.variography.least_squares.weights import merge, spread_lags

#: The most bins whose counts of pairs are written, and the most pairs that a cloud has as points.
_MOST_COUNTS, _MOST_POINTS = 30, 50_000
#: Directions that dip by more degrees than this are drawn apart from the level ones.
_STEEP = 45


def _parse_model(data: xr.Dataset, model: Any) -> Any:
    """Interpret the ``model`` argument: a model, a dict of them, or None."""
    if isinstance(model, str | list | tuple):
        model = fit(data, model)
    elif model is None and has_model(data):
        model = attached_model(data)
    if isinstance(model, Fitted):
        raise OptionError(
            "Pass the fit's .model. It is that of the residuals, after any transform."
        )
    if not isinstance(model, Model | Mapping | None):
        raise OptionError(f"model must be a model, a name or a dict of models, not {model!r}.")
    return model


def plot_variogram(data: xr.Dataset, model: Any, ax: Any) -> list[Any]:
    """Draw a variogram, a variogram map or a cloud, with panels per indicator."""
    model, layers = _parse_model(data, model), split_layers(data)
    draw = _cloud if is_cloud(data) else _variogram_map if len(_map_dims(data)) > 1 else _curves
    parts = [
        (label, part) for label, layer in layers.items() for part in _by_dip(layer, len(layers), ax)
    ]
    panels = make_panels(len(parts), ax)
    for panel, (label, (title, layer)) in zip(panels, parts, strict=True):
        label = next((layer[dim].item() for dim in LAYER_DIMS if dim in layer.coords), label)
        if isinstance(model, Mapping) and label not in model:
            raise OptionError(f"model has no entry for {label!r}.")
        panel.set_title(_joined(layer_title(layer), title))
        draw(panel, layer, model[label] if isinstance(model, Mapping) else model)
    if len(panels) > len(layers):
        for level, steep in zip(panels[::2], panels[1::2], strict=True):
            top = max(level.get_ylim()[1], steep.get_ylim()[1])  # so that their sills compare
            level.set_ylim(top=top)
            steep.set_ylim(top=top)
    return panels


def _by_dip(data: xr.Dataset, layers: int, ax: Any) -> list[tuple[str, xr.Dataset]]:
    """Return the level and the steep directions apart, each with a title.

    They stay together if `ax` has only one panel for each of the `layers`, or two are too many.
    """
    downhole = "downhole" if "downhole" in data.attrs else ""
    dips = np.abs(data.dip.values) if "dip" in data.coords else np.zeros(1)
    steep = dips > _STEEP
    together = 2 * layers > MOST_PANELS if ax is None else np.size(ax) == layers
    if together or steep.all() or not steep.any():
        return [(downhole, data)]
    titles = (
        "gently dipping" if dips[~steep].any() else "level",
        "steep" if (dips[steep] < 90).any() else "vertical",
    )
    return [
        (_joined(downhole, title), data.isel(direction=chosen))
        for title, chosen in zip(titles, (~steep, steep), strict=True)
    ]


def _joined(*titles: str) -> str:
    return ", ".join(filter(None, titles))


def _map_dims(data: xr.Dataset) -> list[str]:
    return [name for name in lag_components(data) if name in data.dims]


def _curves(panel: Any, data: xr.Dataset, model: Model | None) -> None:
    count = data.sizes.get("direction", 1)
    for index in range(count):
        curve = data.isel(direction=index, missing_dims="ignore")
        bins, color = extract_bins(curve), f"C{index % 10}"
        bins = bins.take((bins.pairs > 0) & ~np.isnan(bins.semivariance))
        areas = 12 + 70 * bins.pairs / max(float(data.pairs.max()), 1)
        name = _direction_name(curve) or "empirical"
        panel.scatter(bins.distance, bins.semivariance, areas, color, label=name, zorder=3)
        if bins.variance is not None:
            errors = np.sqrt(bins.variance)
            panel.errorbar(bins.distance, bins.semivariance, errors, fmt="none", color=color)
        if len(bins.pairs) <= _MOST_COUNTS and count <= 4:
            _write_counts(panel, bins.distance, bins.semivariance, bins.pairs, color)
        if model is None:
            panel.plot(bins.distance, bins.semivariance, color=color, linewidth=0.7)
        elif is_oriented(model) and bins.headings is not None and len(bins.pairs):
            _line(panel, model, _cone(bins), data, color=color)
    if not data.pairs.any():
        panel.text(0.5, 0.5, "no pairs", ha="center", transform=panel.transAxes)
    elif model is not None and not (is_oriented(model) and bins.headings is not None):
        _model_lines(panel, model, data)
    _finish(panel, data, "areas and numbers: pairs")


def _cone(bins: Bins) -> Array:
    """Return unit lags that spread about a direction as its pairs do, like those of a fit."""
    pooled = merge(bins, np.zeros(len(bins.pairs), np.intp), bins.pairs)
    return spread_lags(dataclasses.replace(pooled, distance=np.ones(1)))[..., 0]


def _write_counts(panel: Any, x: Array, y: Array, pairs: Array, color: str) -> None:
    style = {"textcoords": "offset points", "ha": "center", "fontsize": 6.5, "color": color}
    for *position, count in zip(x, y, pairs, strict=True):
        text = (
            f"{count:,.0f}" if count < 1e5 else f"{count:.1e}".replace("e+0", "e").replace("+", "")
        )
        panel.annotate(text, position, (0, 6), **style)


def _direction_name(data: xr.Dataset) -> str:
    if "direction" not in data.coords:
        return ""
    dip = f", dip {data.dip.item():g}°" if "dip" in data.coords else ""
    return (
        f"azimuth {data.direction.item():g}°{dip}"
        if data.direction.dtype.kind in "iuf"
        else as_legend_entry(data.direction.item())
    )


def _line_distances(data: xr.Dataset) -> Array:
    """Return where to draw a model: from just above 0, where a nugget makes it jump."""
    return float(data.distance.max()) * np.linspace(1e-9, 1.03, 400)


def _line(panel: Any, model: Model, units: Array, data: xr.Dataset, **style: Any) -> None:
    """Draw the mean of a model along some unit lags, a column each."""
    distances = _line_distances(data)
    panel.plot(distances, model(*units[..., None] * distances).mean(axis=0), zorder=4, **style)


def _model_lines(panel: Any, model: Model, data: xr.Dataset) -> None:
    """Draw an isotropic model, and any other along the axes of its last anisotropic structure."""
    name = as_legend_entry(" + ".join(type(part).__name__ for part in model.structures))
    oriented = [part._anisotropy for part in model.structures if is_oriented(part)]
    if not oriented:
        _line(panel, model, np.ones((1, 1)), data, color="black", label=name)
        return
    count = len(oriented[-1].lengths)
    axes = dataclasses.replace(oriented[-1], lengths=(1.0,) * count).scaling()[:count, :count]
    for axis, style in zip(axes, ["-", "--", ":"], strict=False):
        azimuth = np.degrees(np.arctan2(axis[0], axis[1])) % 180
        along = "vertical" if np.hypot(*axis[:2]) < 0.2 else f"azimuth {azimuth:.0f}°"
        label = f"{name}, {along}"
        _line(panel, model, axis[:, None], data, color="black", linestyle=style, label=label)


def _describe_semivariance(data: xr.Dataset) -> str:
    sources = [f"from the {what}" for name, what in STANDARDIZED.items() if name in data]
    return "\n".join([describe(data.semivariance), *sources])


def _finish(panel: Any, data: xr.Dataset, note: str | None) -> None:
    panel.set(xlabel=describe(data.distance, "distance"), ylabel=_describe_semivariance(data))
    panel.set_xlim(left=0)
    panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
    if panel.get_legend_handles_labels()[0]:
        panel.legend(
            title=note, fontsize="small", title_fontsize="small", loc="best" if note else 2
        )


def _cloud(panel: Any, data: xr.Dataset, model: Model | None) -> None:
    x, y = data.distance.values, data.semivariance.values
    if len(x) <= _MOST_POINTS:
        panel.scatter(
            x, y, 6, alpha=min(30 / np.sqrt(len(x) + 1), 0.8), linewidths=0, rasterized=True
        )
    else:
        cells = panel.hexbin(x, y, gridsize=90, bins="log", mincnt=1, cmap="Blues")
        panel.figure.colorbar(cells, ax=panel, label="pairs")
    if model is not None:
        _model_lines(panel, model, data)
    _finish(panel, data, None)


def _variogram_map(panel: Any, data: xr.Dataset, model: Model | None) -> None:
    if len(_map_dims(data)) == 3:
        data = data.sel(lag_z=0, method="nearest")
        panel.set_title(f"{panel.get_title()} at a vertical lag of {data.lag_z.item():g}".strip())
    across, upward = _map_dims(data)
    values = data.semivariance.transpose(upward, across)
    x, y = values[across], values[upward]
    image = panel.pcolormesh(x, y, values, vmin=0, rasterized=True)
    panel.figure.colorbar(image, ax=panel, label=_describe_semivariance(data))
    aspect = "equal" if upward == "lag_y" else "auto"
    panel.set(xlabel=describe(x), ylabel=describe(y), aspect=aspect)
    if model is not None:
        fine = {lag.name: np.linspace(lag.min().item(), lag.max().item(), 200) for lag in (x, y)}
        grid = xr.Dataset(coords=fine)
        lags = [grid[name] if name in fine else data[name].item() for name in lag_components(data)]
        lines = panel.contour(
            *fine.values(), model(*lags).transpose(upward, across), colors="white"
        )
        panel.clabel(lines, fontsize=7)
        panel.set_title(f"{panel.get_title()}\ncontours: model".strip())


def plot_extra_dim(data: xr.Dataset, model: Any, ax: Any) -> list[Any]:
    """Draw a curve per lag in time or in a covariate, or a panel for every two variables."""
    model = _parse_model(data, model)
    if VARIABLE_DIMS[0] in data.dims:
        return _cross_panels(data, model, ax)
    dim = TIME_LAG if TIME_LAG in data.dims else COVARIATE_LAG
    panel = make_panels(1, ax)[0]
    if model is not None and isinstance(model, SpaceTime) != (dim == TIME_LAG):
        raise OptionError(f"{model} does not suit a variogram on {dim!r}.")
    for index, lag in enumerate(in_days(data[dim].values)):
        curve, color = data.isel({dim: index}), f"C{index % 10}"
        label = describe_days(lag) if data[dim].dtype.kind == "m" else f"{lag:.3g}"
        _points(panel, curve, color, label)
        if model is not None and curve.pairs.any():
            lags = curve.get(dim.replace("_lag", "_distance"), curve.pairs * 0 + lag)
            mean, distances = float(lags.weighted(curve.pairs).mean()), _line_distances(data)
            panel.plot(distances, model(0, distances, mean), color=color)
    panel.legend(title=describe(data[dim]), fontsize="small", title_fontsize="small")
    panel.set(xlabel=describe(data.distance, "distance"), ylabel=describe(data.semivariance))
    panel.set_ylim(bottom=0)
    return [panel]


def _cross_panels(data: xr.Dataset, model: Any, ax: Any) -> list[Any]:
    names = data[VARIABLE_DIMS[0]].values.tolist()
    if not isinstance(model, Coregionalization | None):
        raise OptionError(f"Several variables are drawn with an xg.Coregionalization, not {model}.")
    pairs = list(itertools.combinations_with_replacement(names, 2))
    parts = list(itertools.product(pairs, _by_dip(data, len(pairs), ax)))
    panels = make_panels(len(parts), ax, (4.6, 3.6))
    for panel, (pair, (dip, part)) in zip(panels, parts, strict=True):
        both = part.sel(dict(zip(VARIABLE_DIMS, pair, strict=True)))
        for index in range(both.sizes.get("direction", 1)):
            curve, color = both.isel(direction=index, missing_dims="ignore"), f"C{index % 10}"
            _points(panel, curve, color, _direction_name(curve) or None)
            if model is not None and curve.pairs.any():
                _cross_line(panel, curve, model, tuple(model._rows(pair)), color)
        title = " with ".join(map(as_text, dict.fromkeys(pair)))
        title = _joined(title + (" (apart)" if both.get("apart", 0) else ""), dip)
        panel.set(title=title, xlabel=describe(data.distance, "distance"), ylabel="semivariance")
        panel.axhline(0, color="0.6", linewidth=0.6)
        if "direction" in data.dims and pair == pairs[0]:
            panel.legend(fontsize="small")
    return panels


def _cross_line(
    panel: Any, data: xr.Dataset, model: Any, entry: tuple[int, ...], color: str
) -> None:
    along = np.ones(1)
    if azimuth := azimuth_name(data):
        along = headings(data[azimuth].values, data.dip.values if "dip" in data else None)

    def curve(distances: Array) -> Array:
        return model(*np.multiply.outer(along, distances))[entry]

    # For heterotopic variables only the shape is estimated, so the model is shifted to match.
    gaps = data.semivariance - curve(data.distance.values)
    shift = float(gaps.weighted(data.pairs).mean()) if data.get("apart", 0) else 0.0
    panel.plot(_line_distances(data), curve(_line_distances(data)) + shift, color=color)


def _points(panel: Any, data: xr.Dataset, color: str, label: str | None) -> None:
    areas = 12 + 50 * data.pairs / max(float(data.pairs.max()), 1)
    panel.scatter(data.distance, data.semivariance, areas, color, label=label, zorder=3)
