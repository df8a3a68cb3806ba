"""The variogram of one variable at one time, which may go with a model."""

from dataclasses import replace
from typing import Any

import xarray as xr

from xgeostat.models import Model
from xgeostat.spatial.results import Attributes, model_attributes
from xgeostat.spatial.samples import check_model_axes
from xgeostat.spatial.transformed import has_unit_sill
from xgeostat.spatial.variograms import Bins, label_variogram
from xgeostat.variography.binning import Binning
from xgeostat.variography.estimators import Estimator
from xgeostat.variography.fitting.doubts import report_doubts
from xgeostat.variography.fitting.recipe import AUTO, read_recipe
from xgeostat.variography.iteration import Estimation, Outcome
from xgeostat.variography.lags import Lags
from xgeostat.variography.pair_weights import collect_bins
from xgeostat.variography.subject import Subject
from xgeostat.variography.subsample import limit_samples


def one_step_variogram(
    subject: Subject, binning: Binning, method: Estimator, options: dict[str, Any]
) -> xr.Dataset:
    """Estimate for each layer, with the arguments of `variogram`."""
    edges, cones, lags = binning.read(subject.source)
    labels = subject.source.labels
    limits = options["max_samples"], options["seed"], edges[-1]
    subject = limit_samples(subject, *limits, method.name == "matheron")
    optimal = bool(options["pair_weights"])
    estimates, attrs = _estimate(subject, lags, method, optimal, options["model"])
    result = label_variogram(estimates, subject.layers, edges, cones, labels)
    return result.assign_attrs(subject.attrs | attrs)


def _estimate(
    subject: Subject, lags: Lags, estimator: Estimator, optimal: bool, model: Model | str | None
) -> tuple[list[Bins], Attributes]:
    source, pairs = subject.source, None
    if model is None and not optimal:
        return [estimator(source, lags, variable) for variable in subject.variables], {}
    if isinstance(model, Model):
        check_model_axes(model, source.labels)
    else:
        recipe = read_recipe(AUTO if model is None else model, None, None, None, {})
        recipe = replace(recipe, total_sill=1.0 if has_unit_sill(subject.attrs) else None)
    if optimal:
        source, pairs = collect_bins(source, lags)
    outcomes = []
    for variable in subject.variables:
        estimation = Estimation(source, lags, estimator, variable, subject.drift_samples, pairs)
        if isinstance(model, Model):
            outcomes.append(Outcome(estimation.under(model), model, None, 0))
        else:
            outcomes.append(estimation.iterate(recipe))
    labels = subject.layers.labels.tolist() if subject.layers else [None]
    report_doubts({label: each.doubt for label, each in zip(labels, outcomes, strict=True)})
    attrs = model_attributes([each.model for each in outcomes], subject.layers)
    attrs |= {"pair_weights": "optimal"} if optimal else {}
    attrs |= {"rounds": rounds} if (rounds := max(each.rounds for each in outcomes)) else {}
    return [each.bins for each in outcomes], attrs
