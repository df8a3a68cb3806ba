"""The semivariograms of a series, step by step or pooled (Bárdossy's sections 8.2 and 8.3)."""

import functools
from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from xgeostat.data.samples import Samples, in_curve_order
from xgeostat.data.series import Steps, extract_series, without_gaps
from xgeostat.data.variograms import STEPS_ATTRIBUTE, Leading, joined_bins, label_variogram
from xgeostat.drift.terms import parse_drift
from xgeostat.errors import DataError, OptionError, as_seed
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import find_record
from xgeostat.labels.variables import named_variables
from xgeostat.margins import Stepwise
from xgeostat.tiling.series import each_step
from xgeostat.variography.empirical.columns import HOLE, with_columns, with_raster_columns
from xgeostat.variography.empirical.inputs import (
    VariogramInputs,
    describe_inputs,
    limit_samples,
    make_inputs,
    parse_max_samples,
)
from xgeostat.variography.empirical.pairs import PairSource, PooledPairs, PooledStep, ScatteredPairs
from xgeostat.variography.empirical.rasters import scan_raster
from xgeostat.variography.empirical.rotated import find_raster
from xgeostat.variography.empirical.spec import VariogramSpec
from xgeostat.variography.empirical.variable import Variable
from xgeostat.variography.indicators import is_categorical
from xgeostat.variography.scaling import check_scaling, scale_of

_DIVISORS = {"mean": "squared mean", "variance": "variance"}


class _StepReader:
    """Reads the inputs of a variogram from each step of a series."""

    def __init__(
        self, data: Labelled, name: Hashable | None, steps: Steps, spec: VariogramSpec
    ) -> None:
        self._data, self._name, self._spec = data, name, spec
        self.drift = parse_drift(spec.drift, named_variables(data))
        if spec.scaling is not None and spec.indicator is not None:
            raise OptionError("scaling= is for a variogram of the values, not of indicators.")
        series = extract_series(
            data, name, steps, spec.axes_of(data), is_categorical(spec.indicator)
        )
        for term in self.drift.covariates:
            series = series.with_option(data, term, term.name, str(term.name), term.read)
        for key, source in spec.columns.items():
            series = series.with_option(data, key, source, str(key.name), key.read)
        check_scaling(spec.scaling, series.labels())
        parse_max_samples(spec.max_samples, spec.seed, ScatteredPairs(series.frame))
        self.series, self.seed = series, as_seed(spec.seed)
        #: Whether any step that was read so far was subsampled.
        self.subsampled = False

    def read(self, reach: float) -> Iterator[tuple[int, VariogramInputs, float]]:
        """Yield the number, the inputs and the scale of each step that has a variogram."""
        record, spec = find_record(self.series.frame.attrs), self._spec
        scored = record is not None and isinstance(record.transform, Stepwise)
        for number, given in each_step(self.series):
            samples = without_gaps(given)
            scale = scale_of(samples.values, spec.scaling)
            # Equal scores do not have the variance of 1 that those of every other step have.
            if len(samples) < 2 or not scale > 0 or (scored and not np.ptp(samples.values)):
                continue
            try:
                inputs = make_inputs(self._source(number, samples), self.drift, spec.indicator)
            except DataError:  # no more samples than the drift has terms
                continue
            inputs = limit_samples(inputs, spec.max_samples, self.seed, reach)
            self.subsampled |= "seed" in inputs.attrs
            yield number, inputs, scale

    def members(self, reach: float, layer: int) -> Iterator[PooledStep]:
        """Yield each step's part in the pooled variogram of one layer."""
        for _, inputs, scale in self.read(reach):
            yield PooledStep(inputs.source, inputs.variables[layer], scale)

    def _source(self, number: int, samples: Samples) -> PairSource:
        """Return the pairs of a step. A raster stays one, so that the FFT applies."""
        steps, frame = self.series.steps, self.series.frame
        if frame.axes.is_raster and steps.numbers is None and frame.categories is None:
            index = dict(zip(steps.dims, np.unravel_index(number, steps.shape), strict=True))
            step = self._data.isel(index, missing_dims="ignore")
            if raster := find_raster(step, self._name, frame.axes):
                columns = {
                    key: source.isel(index, missing_dims="ignore")
                    if isinstance(source, xr.DataArray)
                    else source
                    for key, source in self._spec.columns.items()
                }
                raster = with_raster_columns(step, raster, columns)
                return scan_raster(raster.with_covariates(step, self.drift.covariates), False)
        return ScatteredPairs(in_curve_order(samples))


def series_variogram(
    data: Labelled, name: Hashable | None, steps: Steps, spec: VariogramSpec
) -> xr.Dataset:
    """Estimate the semivariogram of each step, or one pooled over the pairs of all steps."""
    reader = _StepReader(data, name, steps, spec)
    series, locations = reader.series, reader.series.frame
    if HOLE in spec.columns:  # the default bins follow the spacing down the holes
        locations = with_columns(data, locations, {HOLE: spec.columns[HOLE]})
    frame = ScatteredPairs(in_curve_order(locations))
    edges, cones, lags = spec.binning.read(frame)
    variables, layers, attrs = describe_inputs(series.labels(), reader.drift, spec.indicator)
    lags.check_size(layers, 1 if spec.pooled else series.steps.count)
    reach, leading = float(np.nanmax(edges)), None
    if spec.pooled:
        members = (functools.partial(reader.members, reach, n) for n in range(len(variables)))
        sources = (PooledPairs(frame.labels, members=layer) for layer in members)
        estimates = [spec.estimator(source, lags, Variable()) for source in sources]
    else:
        rows = [[spec.estimator.empty(frame, lags)] * series.steps.count for _ in variables]
        for number, inputs, scale in reader.read(reach):
            for row, variable in zip(rows, inputs.variables, strict=True):
                bins = spec.estimator.or_empty(inputs.source, lags, variable)
                row[number] = bins.scaled(1 / scale)
        estimates = [joined_bins(row) for row in rows]
        lags.require_pairs(estimates[0].pairs, frame)
        leading = Leading(series.steps.sizes, series.steps.coordinates)
        attrs |= {STEPS_ATTRIBUTE: " ".join(map(str, series.steps.dims))}
    result = label_variogram(estimates, layers, edges, cones, series.frame, leading)
    if spec.scaling:
        described = f"{result.semivariance.long_name} over the {_DIVISORS[spec.scaling]}"
        result.semivariance.attrs |= {"long_name": described, "units": "1"}
        attrs |= {"scaling": spec.scaling}
    attrs |= {"seed": reader.seed} if reader.subsampled else {}
    return series.steps.unwrapped(result).assign_attrs(attrs)
