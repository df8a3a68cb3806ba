"""Fitting the models that were not given, to suit the kind of kriging."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import DataError, warn
from xgeostat.kriging.drift import residuals, terms_of
from xgeostat.kriging.merging import errors_of, merger_of
from xgeostat.kriging.method import Method, check_model
from xgeostat.kriging.system import Variables
from xgeostat.kriging.variables import read_variables
from xgeostat.models import GeneralizedCovariance, Model, Nugget
from xgeostat.spatial.samples import Samples
from xgeostat.spatial.variograms import Bins
from xgeostat.variography.empirical import bin_edges, bin_pairs
from xgeostat.variography.fitting import fit_bins
from xgeostat.variography.generalized import fit_generalized


def needs_fit(method: Method) -> bool:
    """Tell whether any model is only a name so far."""
    return any(isinstance(model, str) for model in method.models)


def choose_models(samples: Samples, method: Method) -> tuple[Model, ...]:
    """Return a model per variable, for samples in curve order."""
    variables = read_variables(samples, method)[0]
    models, doubts = [], {}
    for row, model in enumerate(method.models):
        if isinstance(model, str):
            valid = np.flatnonzero(~np.isnan(variables.values[row]))
            model, doubts[row] = _fit(
                samples.take(valid), variables.pick([row], valid), model, method
            )
            check_model(model, method, samples)
        models.append(model)
    _report({row: doubt for row, doubt in doubts.items() if doubt}, method)
    return tuple(models)


def _fit(
    samples: Samples, variables: Variables, family: str, method: Method
) -> tuple[Model, str | None]:
    if len(samples) < 2:
        raise DataError(f"{samples.name!r} has 1 valid sample, too few for a fit. Give model=.")
    values = variables.values[0] - (0 if variables.means is None else variables.means[0])
    terms = terms_of(method.degree_with(family), samples)
    rest = residuals(terms, samples.coordinates, variables.covariates, values)
    if not np.ptp(rest) and len(samples) > terms.size + len(variables.covariates):
        return Nugget(rest[0] ** 2), None
    try:
        if family == GeneralizedCovariance.family:
            return _fit_generalized(samples, values, variables.covariates, method), None
        if not np.ptp(rest):
            raise DataError("The drift has as many terms as that.")
        bins = bin_pairs(replace(samples, values=rest), bin_edges(samples))
        # The errors raise the whole variogram, and are not part of the field's nugget.
        error = errors_of(samples).mean()
        field = replace(bins, semivariance=bins.semivariance - error)
        model, doubt = fit_bins(field, family, bounded=bool(method.means or method.coding.layers))
        return model, doubt and (_doubt_errors(error, bins) or doubt)
    except DataError as error:
        raise DataError(
            f"No model could be fitted to the {len(samples)} samples of {samples.name!r}; give "
            f"model=. {error}"
        ) from None


def _doubt_errors(error: float, bins: Bins) -> str | None:
    """Name the likelier cause of a doubtful fit, if the errors are more than the data can hold."""
    if error <= (least := np.nanmin(bins.semivariance)):
        return None
    return (
        f"The mean error_variance, {error:g}, exceeds the data's own semivariance of {least:g}, "
        "which leaves too little for a fit. Is it a variance, in the data's units squared?"
    )


def _fit_generalized(
    samples: Samples, values: NDArray[np.float64], covariates: NDArray[np.float64], method: Method
) -> Model:
    merger = merger_of(samples)
    distinct = samples.take(np.arange(len(samples))[merger.starts])
    return fit_generalized(
        replace(distinct, values=merger.average(values)),
        merger.errors,
        merger.average(covariates),
        orders=[0, 1, 2] if method.drift.degree is None else [method.drift.degree],
        neighbors=method.neighborhood.max_points,
    )


def _report(doubts: dict[int, str], method: Method) -> None:
    """Warn once, however many indicators have a doubtful fit."""
    if not doubts:
        return
    first, layers = next(iter(doubts.values())), method.coding.layers
    if layers is None:
        warn(first)
    else:
        warn(
            f"{len(doubts)} of the {len(layers.labels)} indicators have a doubtful fit: "
            f"{layers.dim} {layers.labels[list(doubts)].tolist()}. Of the first: {first}"
        )
