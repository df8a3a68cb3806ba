"""The variograms of the steps of a series, each alone or all together (Bárdossy's 8.2 and 8.3)."""

import functools
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.data.rasters import extract_raster
from xgeostat.data.results import Attributes
from xgeostat.data.samples import Samples, in_curve_order
from xgeostat.data.series import Series, Steps, extract_series, without_gaps
from xgeostat.data.variograms import STEPS_ATTRIBUTE, Bins, Leading, joined_bins, label_variogram
from xgeostat.drift.terms import Drift, parse_drift
from xgeostat.errors import DataError, OptionError, as_seed
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import find_record
from xgeostat.labels.variables import named_variables
from xgeostat.margins import Stepwise
from xgeostat.tiling.series import each_step
from xgeostat.variography.empirical.estimators import Estimator
from xgeostat.variography.empirical.inputs import (
    VariogramInputs,
    describe_inputs,
    limit_samples,
    make_inputs,
    parse_max_samples,
)
from xgeostat.variography.empirical.lags import Binning, Lags
from xgeostat.variography.empirical.pairs import Member, PairSource, PooledPairs, ScatteredPairs
from xgeostat.variography.empirical.rasters import scan_raster
from xgeostat.variography.empirical.variable import Variable
from xgeostat.variography.indicators import is_categorical
from xgeostat.variography.scaling import check_scaling, scale_of


@dataclass(frozen=True, kw_only=True)
class StepInputs:
    """Makes the subject of each step, with the arguments of `variogram`."""

    data: Labelled
    name: Hashable | None
    series: Series
    drift: Drift
    indicator: Any
    scaling: str | None
    max_samples: Any
    seed: int

    def __call__(self, reach: float) -> Iterator[tuple[int, VariogramInputs, float]]:
        """Yield the number, the subject and the scale of each step that has something to say."""
        record = find_record(self.series.frame.attrs)
        scored = record is not None and isinstance(record.transform, Stepwise)
        for number, given in each_step(self.series):
            samples = without_gaps(given)
            scale = scale_of(samples.values, self.scaling)
            # Equal scores do not have the variance of 1 that those of every other step have.
            if len(samples) < 2 or not scale > 0 or (scored and not np.ptp(samples.values)):
                continue
            try:
                subject = make_inputs(self._source(number, samples), self.drift, self.indicator)
            except DataError:  # no more samples than the drift has terms
                continue
            yield number, limit_samples(subject, self.max_samples, self.seed, reach), scale

    def _source(self, number: int, samples: Samples) -> PairSource:
        """Take a raster as one, for the sake of the Fourier transform."""
        steps, frame = self.series.steps, self.series.frame
        if frame.axes.is_grid and steps.numbers is None and frame.categories is None:
            place = dict(zip(steps.dims, np.unravel_index(number, steps.shape), strict=True))
            step = self.data.isel(place, missing_dims="ignore")
            if raster := extract_raster(step, self.name):
                return scan_raster(raster.with_fields(step, self.drift.covariates), False)
        return ScatteredPairs(in_curve_order(samples))


def open_steps(
    data: Labelled, name: Hashable | None, steps: Steps, options: dict[str, Any]
) -> StepInputs:
    """Check the arguments, and open the series."""
    drift, indicator = parse_drift(options["drift"], named_variables(data)), options["indicator"]
    if options["scaling"] is not None and indicator is not None:
        raise OptionError("scaling= is for a variogram of the values, not of indicators.")
    series = extract_series(data, name, steps, categorical=is_categorical(indicator))
    for field in drift.covariates:
        series = series.with_option(data, field, field.name, str(field.name), field.read)
    check_scaling(options["scaling"], series.labels())
    parse_max_samples(options["max_samples"], options["seed"], ScatteredPairs(series.frame))
    return StepInputs(
        data=data,
        name=name,
        series=series,
        drift=drift,
        indicator=indicator,
        scaling=options["scaling"],
        max_samples=options["max_samples"],
        seed=as_seed(options["seed"]),
    )


def series_variogram(
    reader: StepInputs, binning: Binning, estimator: Estimator, pooled: bool
) -> xr.Dataset:
    """Estimate for each step, or over the pairs of them all."""
    series, frame = reader.series, ScatteredPairs(in_curve_order(reader.series.frame))
    edges, cones, lags = binning.read(frame)
    variables, layers, attrs = describe_inputs(series.labels(), reader.drift, reader.indicator)
    noted: Attributes = {}
    subjects = functools.partial(_noting, reader, float(edges[-1]), noted)
    leading = None
    if pooled:
        members = (functools.partial(_members, subjects, row) for row in range(len(variables)))
        sources = (PooledPairs(frame.labels, members=own) for own in members)
        estimates = [estimator(source, lags, Variable()) for source in sources]
    else:
        estimates = _each_alone(
            subjects(), frame, lags, estimator, (len(variables), series.steps.count)
        )
        leading = Leading(series.steps.sizes, series.steps.coordinates)
        attrs |= {STEPS_ATTRIBUTE: " ".join(map(str, series.steps.dims))}
    result = label_variogram(estimates, layers, edges, cones, series.frame, leading)
    if reader.scaling:
        described = f"{result.semivariance.long_name} over the {_DIVISORS[reader.scaling]}"
        result.semivariance.attrs |= {"long_name": described, "units": "1"}
        attrs |= {"scaling": reader.scaling}
    return series.steps.unwrapped(result).assign_attrs(attrs | noted)


_DIVISORS = {"mean": "squared mean", "variance": "variance"}


def _noting(
    reader: StepInputs, reach: float, noted: Attributes
) -> Iterator[tuple[int, VariogramInputs, float]]:
    """Pass the steps on, and note the seed if any was subsampled."""
    for number, subject, scale in reader(reach):
        noted |= {"seed": reader.seed} if "seed" in subject.attrs else {}
        yield number, subject, scale


def _members(subjects: Any, row: int) -> Iterator[Member]:
    return (Member(own.source, own.variables[row], scale) for _, own, scale in subjects())


def _each_alone(
    subjects: Iterator[tuple[int, VariogramInputs, float]],
    frame: ScatteredPairs,
    lags: Lags,
    estimator: Estimator,
    shape: tuple[int, int],
) -> list[Bins]:
    """Return the bins of all steps, end to end, for each layer."""
    found = [[lags.empty(frame)] * shape[1] for _ in range(shape[0])]
    for number, subject, scale in subjects:
        for row, variable in zip(found, subject.variables, strict=True):
            row[number] = estimator.or_empty(subject.source, lags, variable).scaled(1 / scale)
    estimates = [joined_bins(row) for row in found]
    lags.require_pairs(estimates[0].pairs, frame)
    return estimates
