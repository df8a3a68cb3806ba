"""Whether the chains can be trusted."""

import math

import numpy as np
import xarray as xr

from xgeostat.errors import warn
from xgeostat.inference.sampling.given_priors import HEIGHTS

_MOST_R_HAT, _FEWEST_DRAWS = 1.05, 100


def diagnose(draws: xr.Dataset) -> tuple[dict[str, float], dict[str, float]]:
    """Return each variable's largest R-hat, and its least effective number of draws."""
    from arviz_stats.base import array_stats  # slow to import

    r_hat, effective = {}, {}
    # Mirrored or shifted heights give the same variogram, so chains need not agree on them.
    for name, variable in draws.drop_vars(HEIGHTS, errors="ignore").items():
        values = variable.values.reshape(*variable.shape[:2], -1).transpose(2, 0, 1)
        values = values[np.ptp(values, axis=(1, 2)) > 1e-9 * np.abs(values).max(axis=(1, 2))]
        if not len(values):
            continue
        if len(draws.chain) == 1:
            values = values[..., len(draws.draw) % 2 :].reshape(len(values), 2, -1)
        with np.errstate(all="ignore"):  # a chain that never moved
            ratios, sizes = array_stats.rhat(values), array_stats.ess(values)
        r_hat[str(name)] = float(np.where(np.isnan(ratios), math.inf, ratios).max())
        effective[str(name)] = float(np.nan_to_num(sizes).min())
    return r_hat, effective


def doubt_chains(name: str, r_hat: dict[str, float], effective: dict[str, float]) -> None:
    """Warn of the worst variable, if it is poor."""
    if not r_hat:
        return
    worst, least = max(r_hat, key=r_hat.__getitem__), min(effective, key=effective.__getitem__)
    causes = []
    if r_hat[worst] > _MOST_R_HAT:
        causes.append(f"R-hat of {worst} is {r_hat[worst]:.2f}")
    if effective[least] < _FEWEST_DRAWS:
        causes.append(f"{least} has {effective[least]:.0f} effective draws")
    if causes:
        warn(
            f"The chains for {name!r} have not settled: {', and '.join(causes)}. Give more draws= "
            "and warmup=, fix a parameter, or narrow a prior."
        )
