"""The metrics of a cross-validation, which compare its estimates with the samples."""

from typing import Any

import numpy as np

from xgeostat.arrays import Array
from xgeostat.data.results import Output, value_attributes
from xgeostat.data.samples import Samples
from xgeostat.kriging.outputs.indicators import Categories
from xgeostat.kriging.outputs.values import Coding
from xgeostat.tiling.graph import Arrays


def describe_metrics(samples: Samples, coding: Coding) -> dict[str, Output]:
    """List what `compute_metrics` adds to the results of kriging."""
    layers = coding.layers if isinstance(coding, Categories) else None
    residual = value_attributes(samples, "cross-validation residual")
    return {
        "observed": Output("float64", value_attributes(samples, "observed value")),
        "residual": Output("float64", residual | ({"units": "1"} if layers else {}), layers),
        "z_score": Output("float64", {"long_name": "standardized error", "units": "1"}, layers),
    }


def compute_metrics(
    found: Arrays, samples: Samples, coding: Coding
) -> tuple[Arrays, dict[str, Any]]:
    """Return the errors of each sample, and their summary."""
    summary = {}
    if coding.layers:
        misses = coding.encode(samples) - found["probability"]
        summary["brier_score"] = _mean(misses**2)
    if isinstance(coding, Categories):
        observed = coding.codes[samples.values.astype(int)]
        residual, variance = misses, found["indicator_variance"]
        hits = np.where(np.isnan(found["most_likely"]), np.nan, found["most_likely"] == observed)
        summary["accuracy"] = _mean(hits)
    else:
        observed = np.where(samples.censored, np.nan, samples.values)
        residual = observed - found["estimate"]
        variance = found.get("point_variance", found["variance"]) + samples.errors
    summary["samples"] = int(np.atleast_2d(~np.isnan(residual)).any(axis=0).sum())
    z_score, errors = summarize_errors(residual, variance)
    return {"observed": observed, "residual": residual, "z_score": z_score}, summary | errors


def summarize_errors(residual: Array, variance: Array) -> tuple[Array, dict[str, Any]]:
    """Return the standardized errors, and the attrs that sum them up."""
    z_score = residual / np.sqrt(np.where(variance > 0, variance, np.nan))
    return z_score, {
        "mean_error": _mean(residual),
        "rmse": _mean(residual**2) ** 0.5,
        "z_score_mean": _mean(z_score),
        "z_score_variance": _mean((z_score - _mean(z_score)) ** 2),
    }


def _mean(values: Array) -> float:
    valid = values[~np.isnan(values)]
    return float(valid.mean()) if len(valid) else np.nan
