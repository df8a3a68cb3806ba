"""From the data and the arguments that all empirical variograms share to pairs and variables."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.fields import at_samples, is_missing, named_variables
from xgeostat.spatial.results import Attributes, Layers
from xgeostat.spatial.samples import Samples, in_curve_order, read_samples, require_samples
from xgeostat.spatial.staleness import record_of
from xgeostat.spatial.transformed import Record
from xgeostat.spatial.windows import read_raster
from xgeostat.variography.blocks import survey
from xgeostat.variography.drift import DEGREES, Drift, read_drift
from xgeostat.variography.indicators import category_layers, is_categorical, read_limits
from xgeostat.variography.sources import Scattered, Source
from xgeostat.variography.variable import Variable, make_basis

#: The drift of a larger raster is fitted to so many of its cells.
_MOST_FOR_DRIFT = 2**20


@dataclass(frozen=True)
class Subject:
    """Some samples, and a variable of them for each layer."""

    source: Source
    variables: tuple[Variable, ...]
    layers: Layers | None
    #: Those that the drift is fitted to, if there is one.
    drift_samples: Samples | None
    attrs: Attributes


def read_subject(data: Labelled, name: Hashable | None, drift: Any, indicator: Any) -> Subject:
    """Read points, or survey a raster, and fit any drift by ordinary least squares."""
    source, terms = _read_source(data, name, drift, is_categorical(indicator))
    return make_subject(source, terms, indicator)


def make_subject(source: Source, terms: Drift, indicator: Any) -> Subject:
    """Do that for samples that are read."""
    labels = source.labels
    variables, layers, attrs = describe_subject(labels, terms, indicator)
    if not terms.degree and not terms.covariates:
        return Subject(source, variables, layers, None, attrs)
    samples = labels if isinstance(source, Scattered) else source.draw(_MOST_FOR_DRIFT, seed=0)
    basis = make_basis(terms, terms.degree or 0, samples)
    residuals = tuple(variable.detrended(basis, samples) for variable in variables)
    return Subject(source, residuals, layers, samples, attrs)


def describe_subject(
    labels: Samples, terms: Drift, indicator: Any
) -> tuple[tuple[Variable, ...], Layers | None, Attributes]:
    """Return the variables with their drift still in them, their labels, and the attrs."""
    variables, layers = [Variable()], None
    if labels.categories is not None:
        layers = category_layers(labels.categories, labels.name)
        variables = [Variable((code - 1, code)) for code in range(len(layers.labels))]
    elif indicator is not None:
        layers, limits = read_limits(indicator, labels)
        variables = [Variable((-math.inf, limit)) for limit in limits]
    attrs = {} if layers else _transform_attributes(labels)
    names = [key for key, degree in DEGREES.items() if degree and degree == terms.degree]
    names += [str(field.name) for field in terms.covariates]
    return tuple(variables), layers, attrs | ({"drift": ", ".join(names)} if names else {})


def _transform_attributes(labels: Samples) -> Attributes:
    record = record_of(labels)
    return (
        {} if record is None else Record(record.transform, record.name, record.attrs).attributes()
    )


def _read_source(
    data: Labelled, name: Hashable | None, drift: Any, categorical: bool
) -> tuple[Source, Drift]:
    raster = read_raster(data, name)
    terms = read_drift(drift, named_variables(data))
    if raster is not None:
        return survey(raster.with_fields(data, terms.covariates), categorical), terms
    samples = read_samples(data, name, at_least=2, categorical=categorical)
    columns: dict[Hashable, Any] = {
        field: field.read(at_samples(data, samples, field.name, str(field.name)))
        for field in terms.covariates
    }
    if columns:
        complete = np.flatnonzero(~np.any([*map(is_missing, columns.values())], axis=0))
        require_samples(samples.name, len(complete), len(samples), at_least=2)
        samples = replace(samples, columns=columns).take(complete)
    return Scattered(in_curve_order(samples)), terms
