"""The inputs that all empirical variograms share: pairs, variables, and any subsample."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

from xgeostat.data.results import Attributes, Layers
from xgeostat.data.samples import Samples, extract_samples, in_curve_order
from xgeostat.data.scores import record_of
from xgeostat.data.space import sample_axes
from xgeostat.drift.terms import DEGREES, Drift, parse_drift
from xgeostat.errors import OptionError, as_count, as_seed, unknown, warn
from xgeostat.labels.axes import Axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import TransformRecord
from xgeostat.labels.variables import named_variables
from xgeostat.variography.empirical.columns import (
    ColumnSources,
    pairing_tree,
    with_columns,
    with_raster_columns,
)
from xgeostat.variography.empirical.pairs import PairSource, ScatteredPairs
from xgeostat.variography.empirical.rasters import RasterPairs, scan_raster
from xgeostat.variography.empirical.rotated import find_raster
from xgeostat.variography.empirical.variable import Variable, make_basis
from xgeostat.variography.indicators import category_layers, is_categorical, parse_limits

#: The most cells of a raster that a drift is fitted to.
_MOST_FOR_DRIFT = 2**20

#: The number of points from which on a subsample is drawn, and its number of pairs within reach.
MANY_POINTS, ENOUGH_PAIRS = 10**6, 5e9
#: The number of pairs that takes minutes to visit one by one.
SLOW = 2e11
_PROBE = 4000


@dataclass(frozen=True)
class VariogramInputs:
    """A source of pairs, and for each layer the variable whose semivariogram is estimated."""

    source: PairSource
    variables: tuple[Variable, ...]
    layers: Layers | None
    #: The samples that the drift is fitted to, if there is one.
    drift_samples: Samples | None
    attrs: Attributes


def extract_inputs(
    data: Labelled,
    name: Hashable | None,
    drift: Any,
    indicator: Any,
    axes: Axes | None = None,
    columns: ColumnSources | None = None,
) -> VariogramInputs:
    """Extract points, or scan a raster, and fit any drift by ordinary least squares."""
    axes, columns = axes or sample_axes(data, flat=True), columns or {}
    categorical, raster = is_categorical(indicator), find_raster(data, name, axes)
    terms = parse_drift(drift, named_variables(data))
    if raster is not None:
        raster = with_raster_columns(data, raster.with_covariates(data, terms.covariates), columns)
        return make_inputs(scan_raster(raster, categorical), terms, indicator)
    samples = extract_samples(data, name, at_least=2, axes=axes, categorical=categorical)
    covariates = {covariate: covariate.name for covariate in terms.covariates}
    complete = with_columns(data, samples, {**covariates, **columns})
    return make_inputs(ScatteredPairs(in_curve_order(complete)), terms, indicator)


def make_inputs(source: PairSource, terms: Drift, indicator: Any) -> VariogramInputs:
    """Return the inputs for a source of pairs, with any drift fitted by least squares."""
    labels = source.labels
    variables, layers, attrs = describe_inputs(labels, terms, indicator)
    if not terms.degree and not terms.covariates:
        return VariogramInputs(source, variables, layers, None, attrs)
    samples = labels if isinstance(source, ScatteredPairs) else source.draw(_MOST_FOR_DRIFT, seed=0)
    basis = make_basis(terms, terms.degree or 0, samples)
    residuals = tuple(variable.detrended(basis, samples) for variable in variables)
    return VariogramInputs(source, residuals, layers, samples, attrs)


def describe_inputs(
    labels: Samples, terms: Drift, indicator: Any
) -> tuple[tuple[Variable, ...], Layers | None, Attributes]:
    """Return the variables before detrending, their layers, and the attrs of the result."""
    variables, layers = [Variable()], None
    if labels.categories is not None:
        layers = category_layers(labels.categories, labels.name)
        variables = [Variable((code - 1, code)) for code in range(len(layers.labels))]
    elif indicator is not None:
        layers, limits = parse_limits(indicator, labels)
        variables = [Variable((-math.inf, limit)) for limit in limits]
    attrs: Attributes = {}
    if not layers and (record := record_of(labels)):
        attrs = TransformRecord(record.transform, record.name, record.attrs).attributes()
    names = [key for key, degree in DEGREES.items() if degree and degree == terms.degree]
    names += [str(covariate.name) for covariate in terms.covariates]
    return tuple(variables), layers, attrs | ({"drift": ", ".join(names)} if names else {})


def limit_samples(
    inputs: VariogramInputs, max_samples: Any, seed: Any, reach: float, by_fft: bool = True
) -> VariogramInputs:
    """Apply the ``max_samples`` argument of a variogram or a map."""
    source, most = inputs.source, parse_max_samples(max_samples, seed, inputs.source)
    if most is not None:
        return subsampled(inputs, most, seed)
    if not isinstance(source, RasterPairs):
        return subsampled(inputs, _default_count(source, reach), seed)
    if not (by_fft and source.allows_fft) and count_giving(SLOW, source, reach) < source.count:
        warn(
            f"The {source.count:,} cells of {source.labels.name!r} make over {SLOW:.0e} pairs, "
            "which will take long: only Matheron's estimator and the correlogram have a shortcut, "
            "on an even grid. Lower max_lag or give max_samples; max_samples='all' silences this."
        )
    return inputs


def parse_max_samples(max_samples: Any, seed: Any, source: PairSource) -> int | None:
    """Return the number of samples that ``max_samples`` asks for, or None for "auto"."""
    if seed is not None:
        as_seed(seed)
    if isinstance(max_samples, str):
        if max_samples not in ("auto", "all"):
            raise OptionError(f"{unknown('max_samples', max_samples, ['auto', 'all'])} Or a count.")
        return None if max_samples == "auto" else source.count
    if as_count("max_samples", max_samples) < 2:
        raise OptionError("max_samples must be at least 2, to make a pair.")
    return int(max_samples)


def subsampled(inputs: VariogramInputs, most: int, seed: int | None) -> VariogramInputs:
    """Return the inputs with at most `most` random samples, and attrs on how they were drawn."""
    source = inputs.source
    if most >= source.count:
        return inputs
    attrs = inputs.attrs | {"seed": (seed := as_seed(seed)), "subsampled_from": source.count}
    return replace(
        inputs, source=ScatteredPairs(source.draw(most, seed), source.lag_tolerance), attrs=attrs
    )


def _default_count(source: PairSource, reach: float) -> int:
    """Return the size of the default subsample: all the samples, unless they are millions."""
    return source.count if source.count < MANY_POINTS else count_giving(ENOUGH_PAIRS, source, reach)


def usual_subsample(source: PairSource, reach: float) -> Samples:
    """Draw the default subsample with a fixed seed, for an automatic fit."""
    return source.draw(_default_count(source, reach), seed=0)


def count_giving(pairs: float, source: PairSource, reach: float) -> int:
    """Estimate how many random samples have this many pairs within reach; at most all."""
    if source.count**2 <= 2 * pairs:
        return source.count
    return min(math.ceil(math.sqrt(2 * pairs / _share_within(source, reach))), source.count)


def pairs_within(source: PairSource, reach: float) -> float:
    """Estimate the number of pairs within reach, in a time that does not grow with it."""
    return _share_within(source, reach) * source.count * (source.count - 1) / 2


def _share_within(source: PairSource, reach: float) -> float:
    tree = pairing_tree(source.draw(_PROBE, seed=0), reach)
    return float(max(tree.count_neighbors(tree, reach) - tree.n, 1) / (tree.n * (tree.n - 1)))
