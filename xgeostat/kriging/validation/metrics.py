"""The metrics of a cross-validation, which compare its predictions with the samples."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xgeostat.arrays import Array, Flags
from xgeostat.data.intervals import bounds_of
from xgeostat.data.results import Output, value_attributes
from xgeostat.data.samples import CENSORED, FOLD, Samples
from xgeostat.fitting.process import LOCATION
from xgeostat.kriging.censoring import has_intervals
from xgeostat.kriging.method import Method
from xgeostat.kriging.outputs.indicators import Categories, Thresholds
from xgeostat.kriging.outputs.mixture import Mixture
from xgeostat.kriging.outputs.values import Coding
from xgeostat.kriging.series import STEPS, Stacked
from xgeostat.kriging.validation.counts import (
    observable_quantiles,
    observed_rates,
    sampling_variance,
)
from xgeostat.margins.scoring import LEVELS, ProperScores, score_normal, score_quantiles
from xgeostat.tiling.graph import Arrays

PIT = Output("float64", {"long_name": "probability integral transform", "units": "1"})
#: The figures of a summary that are means over the samples.
_MEANS = ("mean_error", "mae", "crps", "coverage", "interval_score", "brier_score", "accuracy")


def has_quantiles(coding: Coding) -> bool:
    """Tell whether predictions are far from Gaussian, so that their quantiles are scored."""
    if isinstance(coding, Stacked):
        return has_quantiles(coding.coding)
    transformed = isinstance(coding, Mixture) and coding.process.is_transformed
    return transformed or isinstance(coding, Thresholds)


def with_scored_quantiles(method: Method) -> Method:
    """Ask for the quantiles that stand for a distribution, after those that the user wants."""
    coding = method.coding
    if not (isinstance(coding, Mixture | Thresholds) and has_quantiles(coding)):
        return method
    return replace(method, coding=replace(coding, quantiles=np.r_[coding.quantiles, LEVELS]))


def with_quantiles_scored(found: Arrays, samples: Samples, method: Method) -> Arrays:
    """Replace the quantiles of `with_scored_quantiles` by their scores, which take less room."""
    observed = samples.columns[STEPS].T if STEPS in samples.columns else samples.values
    wanted, scored = np.split(found["quantiles"], [-len(LEVELS) * observed.size // len(samples)])
    scored = scored.reshape(len(LEVELS), *observed.shape)
    if method.process and method.process.latent:
        scored = observable_quantiles(samples, method.process.latent, scored)
    scores = score_quantiles(scored, observed)
    if has_intervals(samples, method):
        scores = _across_intervals(scores, samples, lambda ends: score_quantiles(scored, ends))
    return found | scores._asdict() | {"quantiles": wanted}


def _across_intervals(
    scores: ProperScores, samples: Samples, score: Callable[[Array], ProperScores]
) -> ProperScores:
    """Let the rank of each censored sample range from that of one end to that of the other."""
    ends = bounds_of(samples)
    lower, upper = (score(np.where(np.isinf(end), samples.values, end)) for end in ends)
    least = np.where(ends[0] == -np.inf, 0, lower.least_rank)
    most = np.where(ends[1] == np.inf, 1, upper.most_rank)
    return scores._replace(least_rank=least, most_rank=most)


def describe_metrics(samples: Samples, method: Method, intervals: bool) -> dict[str, Output]:
    """List what `compute_metrics` adds to the results of kriging."""
    layers = method.coding.layers if isinstance(method.coding, Categories) else None
    residual = value_attributes(samples, "cross-validation residual")
    outputs = {
        "observed": Output("float64", value_attributes(samples, "observed value")),
        "residual": Output("float64", residual | ({"units": "1"} if layers else {}), layers),
    }
    if not method.weighting:
        attrs = {"long_name": "standardized error", "units": "1"}
        outputs["z_score"] = Output("float64", attrs, layers)
    return outputs | ({"pit": PIT} if intervals or has_quantiles(method.coding) else {})


def compute_metrics(
    found: Arrays, samples: Samples, method: Method
) -> tuple[Arrays, dict[str, Any]]:
    """Return the errors of each sample, and their summary."""
    coding, summary, scores = method.coding, {}, None
    intervals = CENSORED in samples.columns and not coding.layers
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
        variance, noise = found.get("point_variance", found["variance"]), samples.errors
        if latent := method.process and method.process.latent:
            observed = observed_rates(samples)
            noise = sampling_variance(samples, latent, found["estimate"], variance)
        residual, variance = observed - found["estimate"], variance + noise
        scores = score_normal(residual, variance.clip(0) * (not method.weighting))
    if has_quantiles(coding):
        scores = ProperScores(*(found[name] for name in ProperScores._fields))
    elif scores and intervals:
        spread = variance.clip(0)
        scores = _across_intervals(
            scores, samples, lambda ends: score_normal(ends - found["estimate"], spread)
        )
    summary["samples"] = int(np.atleast_2d(~np.isnan(residual)).any(axis=0).sum())
    places = samples.coordinates if intervals or has_quantiles(coding) else None
    if places is not None and LOCATION in samples.columns:  # counts at one place draw apart
        places = np.vstack([places, np.arange(len(samples))])
    censored = samples.censored & ~np.isnan(variance) if intervals else None
    errors, figures = summarize_errors(observed, residual, variance, scores, places, censored)
    if method.weighting:
        lacking = () if coding.layers else ("coverage", "interval_score")
        figures = {k: figures[k] for k in figures if k not in lacking and "z_score" not in k}
    return errors, summary | figures


def summarize_errors(
    observed: Array,
    residual: Array,
    variance: Array,
    scores: ProperScores | None,
    places: Array | None,
    censored: Flags | None = None,
) -> tuple[Arrays, dict[str, Any]]:
    """Return the variables that describe each error, and the attrs that sum them up.

    Scores of quantiles need the samples' `places`, a column each, which seed the draws of `pit`.
    Samples that are `censored` have no residual, but their ranks count in z-scores and coverage.
    """
    missing, z_score = (
        np.isnan(residual),
        residual / np.sqrt(np.where(variance > 0, variance, np.nan)),
    )
    errors = {"observed": observed, "residual": residual}
    censored = np.zeros(missing.shape, bool) if censored is None else censored
    if scores and places is not None:
        errors["pit"] = np.where(missing & ~censored, np.nan, _drawn_ranks(scores, places))
        # Where a value is likely to be 0, any other can be thousands of standard deviations off.
        massed = ((scores.point_mass == 1) | censored) & (variance > 0)
        z_score = np.where(massed, scipy.special.ndtri(errors["pit"]), z_score)
    summary = {
        "mean_error": _mean(residual),
        "rmse": _mean(residual**2) ** 0.5,
        "mae": _mean(np.abs(residual)),
        "z_score_mean": _mean(z_score),
        "z_score_variance": _mean((z_score - _mean(z_score)) ** 2),
    }
    for name in ("crps", "coverage", "interval_score") if scores else ():
        summary[name] = _mean(np.where(missing, np.nan, getattr(scores, name)))
    if scores and censored.any():
        covered = np.where(censored, np.abs(errors["pit"] - 0.5) <= 0.45, scores.coverage)
        summary["coverage"] = _mean(np.where(missing & ~censored, np.nan, covered))
    return errors | {"z_score": z_score}, summary


def pooled_metrics(joined: xr.Dataset, summaries: list[dict[Any, Any]]) -> dict[str, Any]:
    """Return the summary of a cross-validation that was joined from those of its domains."""
    scored = [each for each in summaries if each["samples"]] or summaries[:1]
    counts = np.array([each["samples"] for each in scored])
    shares = counts / max(counts.sum(), 1)
    pooled = {
        name: shares @ [each[name] for each in scored] for name in _MEANS if name in scored[0]
    }
    pooled["rmse"] = _mean(joined["residual"].values ** 2) ** 0.5
    if "z_score" in joined:
        mean = pooled["z_score_mean"] = _mean(joined["z_score"].values)
        pooled["z_score_variance"] = _mean((joined["z_score"].values - mean) ** 2)
    folds = {"folds": int(joined[FOLD].max()) + 1} if FOLD in joined else {}
    return {name: float(pooled[name]) for name in pooled} | {"samples": int(counts.sum())} | folds


def _drawn_ranks(scores: ProperScores, places: Array) -> Array:
    """Draw each rank between its bounds, which makes it uniform (Dunn and Smyth, 1996)."""
    hashes = pd.util.hash_pandas_object(pd.DataFrame(places.T), index=False).to_numpy()
    shares = hashes.reshape(scores.least_rank.shape) / 2.0**64
    return scores.least_rank + shares * (scores.most_rank - scores.least_rank)


def _mean(values: Array) -> float:
    valid = values[~np.isnan(values)]
    return float(valid.mean()) if len(valid) else np.nan
