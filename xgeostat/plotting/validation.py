"""The plots of a cross-validation."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from xgeostat.errors import DataError
from xgeostat.plotting.maps import MapLayer, draw_map, thinned
from xgeostat.plotting.panels import as_text, describe, make_panels
from xgeostat.plotting.sections import drawn_axes

#: The nominal coverages that are drawn.
_NOMINAL = np.arange(0, 101, 2) / 100


def plot_validation(data: xr.Dataset, ax: Any) -> list[Any]:
    """Draw estimates against samples, standardized errors, a map of residuals, and the coverage.

    The coverage's panel is optional among given axes, and is not returned of a new figure: programs
    unpack the others.
    """
    if not data.get("z_score", data.residual).count():
        raise DataError("No sample of this cross-validation has a standardized error to draw.")
    if "most_likely" in data:
        return [_confusion(make_panels(1, ax)[0], data)]
    spread, flat = "z_score" in data, len(drawn_axes(data).dims) < 3
    wanted = {_against_observed: True, _standardized: spread, _residuals: flat, _coverage: spread}
    drawers = [draw for draw in wanted if wanted[draw]]
    if spread and ax is not None and np.size(ax) == len(drawers) - 1:
        drawers.pop()
    panels = make_panels(len(drawers), ax, (4.8, 4.4))
    for draw, panel in zip(drawers, panels, strict=True):
        draw(panel, data)
    return panels[:-1] if spread and ax is None else panels


def _residuals(panel: Any, data: xr.Dataset) -> None:
    dims = drawn_axes(data).dims
    residual = data.residual.mean([dim for dim in data.residual.dims if dim not in dims])
    limit = float(abs(residual).max())
    residual, axes = thinned(residual)
    draw_map(panel, MapLayer(residual, "observed minus estimate", "RdBu_r", (-limit, limit)), axes)


def _coverage(panel: Any, data: xr.Dataset) -> None:
    ranks = data.pit.values if "pit" in data else scipy.special.ndtr(data.z_score.values)
    needed = np.sort(np.abs(2 * ranks[~np.isnan(ranks)] - 1))
    chance = 2 * np.sqrt(_NOMINAL * (1 - _NOMINAL) / len(needed))
    band = {"color": "0.88", "label": "two standard errors"}
    panel.fill_between(_NOMINAL, _NOMINAL - chance, _NOMINAL + chance, **band)
    panel.plot(_NOMINAL, needed.searchsorted(_NOMINAL, side="right") / len(needed))
    panel.axline((0, 0), slope=1, color="black", linewidth=0.8)
    panel.set(xlabel="nominal coverage", ylabel="observed coverage", xlim=(0, 1), ylim=(0, 1))
    panel.set_title("central intervals")
    panel.legend(fontsize="small")


def _against_observed(panel: Any, data: xr.Dataset) -> None:
    estimate, observed = data.estimate.values.ravel(), data.observed.values.ravel()
    panel.scatter(estimate, observed, 14, alpha=0.7, linewidths=0, rasterized=len(estimate) > 2000)
    panel.axline((np.nanmean(observed),) * 2, slope=1, color="black", linewidth=0.8)
    rmse, bias = float((data.residual**2).mean()) ** 0.5, float(data.residual.mean())
    panel.set(xlabel=describe(data.estimate), ylabel=describe(data.observed))
    panel.set_title(f"RMSE {rmse:.3g}, mean error {bias:.2g}")


def _standardized(panel: Any, data: xr.Dataset) -> None:
    scores = data.z_score.values[np.isfinite(data.z_score.values)]
    reach = max(np.abs(scores).max(), 3.5)
    panel.hist(scores, np.linspace(-reach, reach, 30), density=True, alpha=0.7)
    line = np.linspace(-reach, reach, 400)
    panel.plot(line, scipy.stats.norm.pdf(line), color="black", label="standard normal")
    panel.set(xlabel=describe(data.z_score), ylabel="density")
    panel.set_title(f"mean {scores.mean():.2f}, variance {scores.var():.2f}")
    panel.legend(fontsize="small")


def _confusion(panel: Any, data: xr.Dataset) -> Any:
    labels = data.category.values
    codes = labels if labels.dtype.kind in "biuf" else np.arange(len(labels))
    observed, likeliest = (
        data[name].values.reshape(-1, 1) == codes for name in ("observed", "most_likely")
    )
    counts = observed.T.astype(int) @ likeliest
    panel.imshow(counts, cmap="Blues", vmin=0, vmax=1.6 * counts.max())
    for (row, column), count in np.ndenumerate(counts):
        panel.text(column, row, count, ha="center", va="center")
    panel.set_xticks(range(len(labels)), [*map(as_text, labels)])
    panel.set_yticks(range(len(labels)), [*map(as_text, labels)])
    panel.set(xlabel=describe(data.most_likely), ylabel="observed category")
    panel.set_title(as_text(f"accuracy {counts.trace() / counts.sum():.0%}"))
    return panel
