"""The work on a series, done one step at a time."""

import xarray as xr


def step_by_step(function, data):
    """Apply a function to each step that has data."""
    steps = [data.isel(time=step) for step in range(data.sizes["time"])]
    kept = [step for step in steps if step.rain.count()]
    found = [function(step).drop_vars("time", errors="ignore") for step in kept]
    return xr.concat(
        found, xr.DataArray([step.time.values for step in kept], dims="time", name="time")
    )
