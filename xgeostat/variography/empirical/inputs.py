"""The inputs that all empirical variograms share: pairs, variables, and any subsample."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from xgeostat.data.covariates import at_samples
from xgeostat.data.rasters import extract_raster
from xgeostat.data.results import Attributes, Layers
from xgeostat.data.samples import Samples, extract_samples, in_curve_order, require_samples
from xgeostat.data.scores import record_of
from xgeostat.drift.terms import DEGREES, Drift, parse_drift
from xgeostat.errors import OptionError, as_count, as_seed, unknown, warn
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import TransformRecord
from xgeostat.labels.variables import is_missing, named_variables
from xgeostat.variography.empirical.pairs import PairSource, ScatteredPairs
from xgeostat.variography.empirical.rasters import RasterPairs, scan_raster
from xgeostat.variography.empirical.variable import Variable, make_basis
from xgeostat.variography.indicators import category_layers, is_categorical, parse_limits

#: The drift of a larger raster is fitted to so many of its cells.
_MOST_FOR_DRIFT = 2**20

#: From so many points on, a variogram is of a subsample with about so many pairs within reach.
MANY_POINTS, ENOUGH_PAIRS = 10**6, 5e9
#: So many pairs of cells, taken one by one, are a matter of minutes.
SLOW = 2e11
_PROBE = 4000


@dataclass(frozen=True)
class VariogramInputs:
    """Some samples, and a variable of them for each layer."""

    source: PairSource
    variables: tuple[Variable, ...]
    layers: Layers | None
    #: Those that the drift is fitted to, if there is one.
    drift_samples: Samples | None
    attrs: Attributes


def extract_inputs(
    data: Labelled, name: Hashable | None, drift: Any, indicator: Any
) -> VariogramInputs:
    """Read points, or survey a raster, and fit any drift by ordinary least squares."""
    source, terms = _extract_source(data, name, drift, is_categorical(indicator))
    return make_inputs(source, terms, indicator)


def make_inputs(source: PairSource, terms: Drift, indicator: Any) -> VariogramInputs:
    """Do that for samples that are read."""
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
    """Return the variables with their drift still in them, their labels, and the attrs."""
    variables, layers = [Variable()], None
    if labels.categories is not None:
        layers = category_layers(labels.categories, labels.name)
        variables = [Variable((code - 1, code)) for code in range(len(layers.labels))]
    elif indicator is not None:
        layers, limits = parse_limits(indicator, labels)
        variables = [Variable((-math.inf, limit)) for limit in limits]
    attrs = {} if layers else _transform_attributes(labels)
    names = [key for key, degree in DEGREES.items() if degree and degree == terms.degree]
    names += [str(field.name) for field in terms.covariates]
    return tuple(variables), layers, attrs | ({"drift": ", ".join(names)} if names else {})


def _transform_attributes(labels: Samples) -> Attributes:
    record = record_of(labels)
    return (
        {}
        if record is None
        else TransformRecord(record.transform, record.name, record.attrs).attributes()
    )


def _extract_source(
    data: Labelled, name: Hashable | None, drift: Any, categorical: bool
) -> tuple[PairSource, Drift]:
    raster = extract_raster(data, name)
    terms = parse_drift(drift, named_variables(data))
    if raster is not None:
        return scan_raster(raster.with_fields(data, terms.covariates), categorical), terms
    samples = extract_samples(data, name, at_least=2, categorical=categorical)
    columns: dict[Hashable, Any] = {
        field: field.read(at_samples(data, samples, field.name, str(field.name)))
        for field in terms.covariates
    }
    if columns:
        complete = np.flatnonzero(~np.any([*map(is_missing, columns.values())], axis=0))
        require_samples(samples.name, len(complete), len(samples), at_least=2)
        samples = replace(samples, columns=columns).take(complete)
    return ScatteredPairs(in_curve_order(samples)), terms


def limit_samples(
    subject: VariogramInputs, max_samples: Any, seed: Any, reach: float, by_transform: bool = True
) -> VariogramInputs:
    """Apply the ``max_samples`` argument of a variogram or a map."""
    source, most = subject.source, parse_max_samples(max_samples, seed, subject.source)
    if most is not None:
        return subsampled(subject, most, seed)
    if not isinstance(source, RasterPairs):
        return subsampled(subject, usual_count(source, reach), seed)
    if (
        not (by_transform and source.transformable)
        and count_giving(SLOW, source, reach) < source.count
    ):
        warn(
            f"The {source.count:,} cells of {source.labels.name!r} make over {SLOW:.0e} pairs, "
            "which will take long: only Matheron's estimator on an even grid has a shortcut. "
            "Lower max_lag or give max_samples; max_samples='all' silences this."
        )
    return subject


def parse_max_samples(max_samples: Any, seed: Any, source: PairSource) -> int | None:
    """Return the count that was asked for, or None for "auto"."""
    if seed is not None:
        as_seed(seed)
    if isinstance(max_samples, str):
        if max_samples not in ("auto", "all"):
            raise OptionError(f"{unknown('max_samples', max_samples, ['auto', 'all'])} Or a count.")
        return None if max_samples == "auto" else source.count
    if as_count("max_samples", max_samples) < 2:
        raise OptionError("max_samples must be at least 2, to make a pair.")
    return int(max_samples)


def subsampled(subject: VariogramInputs, most: int, seed: int | None) -> VariogramInputs:
    """Keep at most so many samples, and record how they were drawn."""
    source = subject.source
    if most >= source.count:
        return subject
    attrs = subject.attrs | {"seed": (seed := as_seed(seed)), "subsampled_from": source.count}
    return replace(
        subject, source=ScatteredPairs(source.draw(most, seed), source.uncertainty), attrs=attrs
    )


def usual_count(source: PairSource, reach: float) -> int:
    """Return the size of a subsample for millions of points, and otherwise the count of all."""
    return source.count if source.count < MANY_POINTS else count_giving(ENOUGH_PAIRS, source, reach)


def usual_subsample(source: PairSource, reach: float) -> Samples:
    """Draw so many for a fit that nobody gives a seed, alike every time."""
    return source.draw(usual_count(source, reach), seed=0)


def count_giving(pairs: float, source: PairSource, reach: float) -> int:
    """Return about how many random samples have so many pairs within reach; at most all."""
    if source.count**2 <= 2 * pairs:
        return source.count
    return min(math.ceil(math.sqrt(2 * pairs / _share_within(source, reach))), source.count)


def pairs_within(source: PairSource, reach: float) -> float:
    """Estimate how many pairs are within reach, in a time that does not grow with that."""
    return _share_within(source, reach) * source.count * (source.count - 1) / 2


def _share_within(source: PairSource, reach: float) -> float:
    tree = scipy.spatial.KDTree(source.draw(_PROBE, seed=0).coordinates.T)
    return float(max(tree.count_neighbors(tree, reach) - tree.n, 1) / (tree.n * (tree.n - 1)))
