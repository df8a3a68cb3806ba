"""The plot of a posterior's variograms, with credible bands."""

from typing import Any

import xarray as xr

from xgeostat.errors import OptionError, as_number
from xgeostat.plotting.panels import as_legend_entry, as_text, describe, make_panels


def plot_band(semivariance: xr.DataArray, probability: Any, ax: Any) -> Any:
    """Draw the mean and a central interval over chain and draw, in a colour per direction."""
    if not 0 < (share := as_number("probability", probability)) < 1:
        raise OptionError(f"probability must lie between 0 and 1, not {probability!r}.")
    (panel,), pooled = make_panels(1, ax), ["chain", "draw"]
    for index in range(semivariance.sizes.get("direction", 1)):
        draws, color = semivariance.isel(direction=index, missing_dims="ignore"), f"C{index}"
        low, high = draws.quantile([(1 - share) / 2, (1 + share) / 2], pooled)
        name = draws.direction.item() if "direction" in draws.coords else "posterior mean"
        panel.fill_between(draws.lag, low, high, color=color, alpha=0.18, linewidth=0)
        panel.plot(draws.lag, draws.mean(pooled), color=color, label=as_legend_entry(name))
    panel.set(xlabel=describe(semivariance.lag, "distance"), ylabel=describe(semivariance))
    panel.autoscale(axis="y")
    panel.set(xlim=(0, None), ylim=(0, None))
    panel.legend(
        title=as_text(f"bands: {100 * share:g} % credible"),
        fontsize="small",
        title_fontsize="small",
    )
    return panel
