"""Fitting the models that were not given, to suit the kind of kriging."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.duplicates import errors_of, find_duplicates
from xgeostat.covariance.system import Variables
from xgeostat.data.samples import Samples, facing_north, in_curve_order
from xgeostat.drift.terms import residuals, terms_of
from xgeostat.errors import DataError
from xgeostat.fitting.composite_likelihood import Population
from xgeostat.fitting.generalized import fit_generalized
from xgeostat.fitting.model_selection import fit_samples
from xgeostat.fitting.options import AUTO, FitOptions, parse_families
from xgeostat.kriging.plan import encode_variables, where_known
from xgeostat.kriging.spec import Method, check_model
from xgeostat.models import Flexible, GeneralizedCovariance, Model, Nugget
from xgeostat.models.model import is_oriented
from xgeostat.variography.empirical.estimators import Estimator
from xgeostat.variography.empirical.inputs import usual_subsample
from xgeostat.variography.empirical.lags import bin_edges, binned_lags, parse_cones
from xgeostat.variography.empirical.pairs import ScatteredPairs
from xgeostat.variography.empirical.variable import Variable, make_basis
from xgeostat.variography.iteration import Estimation
from xgeostat.variography.least_squares.bins import warn_of_fits

#: Fewer locations than this say nothing of a nugget, a sill and a range.
_LEAST_LOCATIONS = 4
#: Those of the variogram that a flexible model with two axes is fitted to.
_DIRECTIONS = np.arange(0, 180, 22.5)


def needs_fit(method: Method) -> bool:
    """Tell whether any model is only a name so far."""
    return any(isinstance(model, str) for model in method.models)


def choose_models(samples: Samples, method: Method) -> tuple[tuple[Model, ...], Samples]:
    """Return a model per variable, and the samples in curve order in the space that those need."""
    variables = encode_variables(samples, method)[0]
    if variables.prior and needs_fit(method):  # fitted as if nothing were known of the drift
        return choose_models(samples, replace(method, means=()))

    def fit(row: int, family: str) -> tuple[Model, str | None]:
        return _fit(*where_known(samples, variables, [row]), family, method)

    models = complete_models(method, samples, fit)
    if samples.space.spherical and any(map(is_oriented, models)):
        samples = in_curve_order(facing_north(samples))
    return models, samples


def complete_models(
    method: Method, samples: Samples, fit: Callable[[int, str], tuple[Model, str | None]]
) -> tuple[Model, ...]:
    """Replace each name by `fit` of its variable's row and that name; warn once of any doubts."""
    layers, models = method.coding.layers, []
    warnings: dict[Any, str | None] = {}
    for row, label in enumerate(layers.labels.tolist() if layers else [None] * len(method.models)):
        model, warnings[label] = method.models[row], None
        if isinstance(model, str):
            model, warnings[label] = fit(row, model)
            check_model(model, method, samples)
        models.append(model)
    warn_of_fits(warnings)
    return tuple(models)


def _fit(
    samples: Samples, variables: Variables, family: str, method: Method
) -> tuple[Model, str | None]:
    if len(samples) < 2:
        raise DataError(f"{samples.name!r} has 1 valid sample, too few for a fit. Give model=.")
    values = variables.less_means()[0]
    terms = terms_of(method.degree_with(family), samples)
    rest = residuals(terms, samples.coordinates, variables.covariates, values)
    if not np.ptp(rest) and len(samples) > terms.size + len(variables.covariates):
        return Nugget(rest[0] ** 2), None
    try:
        if family == GeneralizedCovariance.family:
            centred = replace(samples, values=values)
            return _fit_generalized(centred, variables.covariates, method), None
        if not np.ptp(rest):
            raise DataError("The drift has as many terms as that.")
        if family == AUTO:
            model, warning = _fit_automatically(replace(samples, values=rest), method)
        else:
            model, warning = _fit_variogram(replace(samples, values=values), family, method)
        return model, warning and (_errors_warning(replace(samples, values=rest)) or warning)
    except DataError as error:
        raise DataError(
            f"No model could be fitted to the {len(samples)} samples of {samples.name!r}; give "
            f"model=. {error}"
        ) from None


def _fit_automatically(samples: Samples, method: Method) -> tuple[Model, str | None]:
    duplicates, degree = find_duplicates(samples), method.degree_with(AUTO)
    drift = np.empty((len(samples), 0))
    if degree is not None:
        drift = make_basis(method.drift, degree, samples).at(samples)
    if len(duplicates.errors) < _LEAST_LOCATIONS:
        raise DataError(f"They lie at only {len(duplicates.errors)} location(s).")

    def fit(placed: Samples, oriented: bool) -> tuple[Model, str | None]:
        coordinates = placed.coordinates[: placed.cartesian_dimensions, duplicates.starts].T
        values = duplicates.average(samples.values)
        population = Population(
            coordinates, values, duplicates.errors, duplicates.average(drift.T).T
        )
        population = replace(population, total_sill=total_sill(errors_of(samples).mean(), method))
        return fit_samples(population, oriented, rough=method.coding.layers is not None)

    try:
        placed = facing_north(samples)
    except DataError:  # too wide for north to be one direction
        return fit(samples, oriented=False)
    return fit(placed, oriented=True)


def _fit_variogram(samples: Samples, family: str, method: Method) -> tuple[Model, str | None]:
    source, variable, drift_samples = ScatteredPairs(samples), Variable(), None
    if method.drift.degree or method.drift.covariates:
        basis = make_basis(method.drift, method.drift.degree or 0, samples)
        variable, drift_samples = variable.detrended(basis, samples), samples
    directed = family == Flexible.family and samples.dimensions == 2
    cones = parse_cones(_DIRECTIONS if directed else None, None, None, samples)
    lags = binned_lags(source, bin_edges(source), cones)
    source = ScatteredPairs(usual_subsample(source, lags.classes.reach))
    estimation = Estimation(source, lags, Estimator(), variable, drift_samples)
    recipe = FitOptions(
        parse_families(family), total_sill=total_sill(errors_of(samples).mean(), method)
    )
    outcome = estimation.iterate(recipe, errors_of(samples).mean())
    return outcome.model, outcome.warning


def total_sill(error: float, method: Method) -> float | None:
    """Return that of normal scores, whose variance of 1 includes any measurement error."""
    rest = 1 - float(error)
    if method.unit_sill and rest <= 0:
        raise DataError(
            f"The mean error_variance, {1 - rest:g}, leaves nothing of the variance of normal "
            "scores, which is 1. It must be in their units, not the data's."
        )
    return rest if method.unit_sill else None


def _errors_warning(samples: Samples) -> str | None:
    """Name the likelier cause of a doubtful fit, if the errors are more than the data can hold."""
    error, own = errors_of(samples).mean(), np.mean(np.diff(samples.values) ** 2) / 2
    if error <= 1.5 * own:
        return None
    return (
        f"The mean error_variance, {error:g}, exceeds the data's own semivariance of {own:g}, "
        "which leaves too little for a fit. Is it a variance, in the data's units squared?"
    )


def _fit_generalized(samples: Samples, covariates: Array, method: Method) -> Model:
    duplicates = find_duplicates(samples)
    distinct = samples.take(np.arange(len(samples))[duplicates.starts])
    return fit_generalized(
        replace(distinct, values=duplicates.average(samples.values)),
        duplicates.errors,
        duplicates.average(covariates),
        orders=[0, 1, 2] if method.drift.degree is None else [method.drift.degree],
        neighbors=method.neighborhood.max_points,
    )
