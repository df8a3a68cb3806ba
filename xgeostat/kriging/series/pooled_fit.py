"""What is settled for all the steps at the call: their models, and what to warn of."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xgeostat.covariance.duplicates import errors_of
from xgeostat.data.samples import Samples, in_curve_order
from xgeostat.data.series import Series, without_gaps
from xgeostat.drift.terms import residuals, terms_of
from xgeostat.errors import DataError, OptionError, warn
from xgeostat.fitting.options import FitOptions, parse_families
from xgeostat.kriging.automatic import complete_models, needs_fit, total_sill
from xgeostat.kriging.plan import encode_variables, where_known
from xgeostat.kriging.series.groups import try_step, usable_samples
from xgeostat.kriging.spec import Method
from xgeostat.models import GeneralizedCovariance, Model, Nugget
from xgeostat.tiling.steps import each_step
from xgeostat.variography.empirical.estimators import Estimator
from xgeostat.variography.empirical.lags import bin_edges, binned_lags
from xgeostat.variography.empirical.pairs import Member, PooledPairs, ScatteredPairs
from xgeostat.variography.empirical.variable import Variable
from xgeostat.variography.least_squares.bins import fit_bins
from xgeostat.variography.scaling import scale_of

#: A fit takes about so many pairs in all, and from each step at least those of so many samples.
_PAIRS, _FEWEST = 2e9, 2000


def fit_pooled(series: Series, method: Method, scaling: str | None) -> Method:
    """Fit the models that were not given, and try the fullest step if it is at hand."""
    if needs_fit(method):
        method = replace(method, models=_fit_models(series, method, scaling))
    if series.in_memory:
        try_step(_fullest(series), method)
    return method


def _fullest(series: Series) -> Samples:
    best, most, lacking = series.frame, 0, 0
    for _, samples in each_step(series):
        count = len(without_gaps(samples))
        lacking += len(samples) - count
        best, most = (samples, count) if count > most else (best, most)
    name = series.frame.name
    if not most:
        keys = [repr(getattr(key, "name", key)) for key in series.columns if key is not None]
        raise DataError(f"None of the samples of {name!r} has a value of {' and '.join(keys)}.")
    placed = [repr(key.name) for key, own in series.columns.items() if own.placed]  # type: ignore[attr-defined]
    if lacking and placed:
        warn(
            f"{lacking} samples of {name!r} were left out for lack of a covariate. "
            f"{' and '.join(placed)} is read from the target, which must cover them."
        )
    return best


def _fit_models(series: Series, method: Method, scaling: str | None) -> tuple[Model, ...]:
    def fit(row: int, family: str) -> tuple[Model, str | None]:
        if family == GeneralizedCovariance.family:
            raise OptionError(
                f"{family!r} is fitted to one step. Select it, and pass its model on."
            )
        try:
            return _fit(series, method, scaling, row)
        except DataError as error:
            lone = all(len(samples) < 2 for _, samples in each_step(series))
            raise DataError(
                f"No model could be fitted to the steps of {series.frame.name!r}; give model=. "
                f"{'No step has more than 1 valid sample.' if lone else error}"
            ) from None

    return complete_models(method, series.frame, fit)


def _fit(series: Series, method: Method, scaling: str | None, row: int) -> tuple[Model, str | None]:
    errors: list[float] = []
    members = functools.partial(_members, series, method, scaling, row, errors)
    source = PooledPairs(in_curve_order(series.frame), members=members)
    bins = Estimator()(source, binned_lags(source, bin_edges(source)), Variable())
    if not np.nanmax(bins.semivariance):
        return Nugget(0), None
    error = float(np.mean(errors))
    recipe = FitOptions(parse_families(method.models[row]), total_sill=total_sill(error, method))
    return fit_bins(replace(bins, semivariance=bins.semivariance - error), recipe)


def _members(
    series: Series, method: Method, scaling: str | None, row: int, errors: list[float]
) -> Iterator[Member]:
    """Yield the residuals of each step, and note the mean error variance of each."""
    most = max(int((2 * _PAIRS / series.steps.count) ** 0.5), _FEWEST)
    for _, given in each_step(series):
        if (samples := usable_samples(given, method)) is None:
            continue
        scale = scale_of(samples.values, scaling)
        if scale > 0 and (np.ptp(samples.values) or not method.unit_sill):
            rest = _residuals(samples, method, row)
            errors.append(float(errors_of(rest).mean()) / scale)
            yield Member(ScatteredPairs(ScatteredPairs(rest).draw(most, seed=0)), Variable(), scale)


def _residuals(samples: Samples, method: Method, row: int) -> Samples:
    variables = encode_variables(samples, method)[0]
    if variables.prior:  # fitted as if nothing were known of the drift
        return _residuals(samples, replace(method, means=()), row)
    samples, variables = where_known(samples, variables, [row])
    terms = terms_of(method.degree_with(method.models[row]), samples)
    rest = residuals(terms, samples.coordinates, variables.covariates, variables.less_means()[0])
    return replace(samples, values=rest)
