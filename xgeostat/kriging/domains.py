"""Domains with hard boundaries: each is a kriging or a simulation of its own."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from xgeostat.covariance.neighborhood import search_passes
from xgeostat.data.covariates import Covariate, at_targets
from xgeostat.data.domains import EstimationDomain
from xgeostat.data.masks import Mask
from xgeostat.data.results import Output
from xgeostat.data.samples import candidates
from xgeostat.data.targets import Targets, is_geometry_table
from xgeostat.drift.raster_values import read_raster
from xgeostat.drift.rasters import RasterNames, is_raster, with_rasters
from xgeostat.errors import DataError, OptionError, prefixed, unknown, warn
from xgeostat.kriging.space_time import Result
from xgeostat.kriging.spec import KrigingSpec, Spec, is_list
from xgeostat.labels.axes import find_axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import named_variables
from xgeostat.tiling.graph import Arrays, Chunk, Job, run_job

#: The options that a dict gives by domain.
_BY_DOMAIN = ("model", "neighbors", "mean", "drift", "anisotropy")
_MOST_DOMAINS = 256


def in_each_domain(
    run: Callable[[Labelled, Spec], Result], data: Labelled, spec: Spec
) -> dict[Any, Result]:
    """Return by label the result of each domain, which is blank outside it."""
    data, classes, raster = _with_labels(data, spec)
    labels, results = _labels_to_run(data, classes, raster, spec), {}
    passes = isinstance(spec.neighbors, Mapping) and any(map(is_list, spec.neighbors.values()))
    for label in labels:
        options = {name: _entry(name, getattr(spec, name), label) for name in _BY_DOMAIN}
        if passes:  # then every domain has a search_pass
            options["neighbors"] = search_passes(options["neighbors"])
        domain = EstimationDomain(classes, label, raster)
        with prefixed(f"In the domain {label!r}"):
            results[label] = run(data, replace(spec, domains=None, domain=domain, **options))
    return results


def _with_labels(
    data: Labelled, spec: KrigingSpec
) -> tuple[Labelled, Covariate, xr.DataArray | None]:
    """Give the data its domains as a coordinate. Return that, its name, and any raster of them."""
    given = spec.domains
    if is_raster(given):
        names = RasterNames.beside(data, [spec.var, *spec.secondary_names])
        names.named("classes", given)
        ((classes, raster),) = names.rasters.items()
        return with_rasters(data, names.rasters), classes, raster
    if not isinstance(given, str):
        raise OptionError(
            "domains must name a variable of the data and the target, or be a raster."
        )
    classes, target = Covariate(given, categorical=True), _labelled_target(data, spec)
    if target is not None and given not in named_variables(target):
        known = [name for name, variable in named_variables(target).items() if variable.ndim]
        raise DataError(unknown("variable of the target in domains", given, known))
    if given in named_variables(data):
        return data.set_coords(given) if isinstance(data, xr.Dataset) else data, classes, None
    if target is None or not find_axes(target, "target").is_raster:
        raise DataError(
            f"The data has no variable {given!r}, and it cannot be read from the target, which is "
            "not a grid. Add it to the data."
        )
    mapped = target if isinstance(target, xr.DataArray) and target.name == given else target[given]
    return with_rasters(data, {classes: mapped}), classes, None


def _labelled_target(data: Labelled, spec: KrigingSpec) -> Labelled | None:
    if is_geometry_table(spec.target):
        return None
    find_axes(target := data if spec.target is None else spec.target, "target")
    return target


def _labels_to_run(
    data: Labelled, classes: Covariate, raster: xr.DataArray | None, spec: KrigingSpec
) -> list[Any]:
    """List the domains that have samples, and warn of others that the target is seen to have."""
    labels, target = named_variables(data)[classes.name], _labelled_target(data, spec)
    source = None if raster is None else raster.variable
    if source is None and target is not None:
        source = named_variables(target)[classes.name]
    values = _values(data, spec)
    if values is None:  # an unconditional simulation
        found = _distinct(classes, labels if source is None else source)
    else:
        valid = values.notnull().any([dim for dim in values.dims if dim not in labels.dims])
        found = _distinct(classes, labels, valid, least=2 if spec.validating else 1)
    if not 0 < len(found) <= _MOST_DOMAINS:
        raise DataError(
            f"{classes.name!r} has {len(found)} domain(s) with samples, but needs 1 to "
            f"{_MOST_DOMAINS}."
        )
    mapped = [] if source is None or source.chunks else _distinct(classes, source)
    if lacking := [label for label in mapped if label not in found]:
        warn(
            f"The domain(s) {lacking[:9]} of {classes.name!r} have too few samples, and get NaN. "
            f"Those with samples are {found[:9]}."
        )
    return found


def _values(data: Labelled, spec: KrigingSpec) -> xr.Variable | None:
    """Return the variable whose samples are used, or None if a simulation has none."""
    if not spec.honours_samples:
        return None
    if isinstance(data, xr.DataArray):
        return named_variables(data).get(spec.var, data.variable)
    axes = find_axes(data, "data")
    likely = candidates(data, axes, spec.categorical) or candidates(data, axes, categorical=True)
    return data.variables.get(next(iter(likely), None) if spec.var is None else spec.var)


def _distinct(
    classes: Covariate, labels: xr.Variable, valid: xr.Variable | None = None, least: int = 1
) -> list[Any]:
    """List in order the labels that occur so often at valid places, with whole numbers as int."""
    read = xr.Variable(labels.dims, classes.read(labels.compute()))
    kept = read.values if valid is None else read.values[valid.set_dims(read.sizes).values]
    counts = pd.Series(kept.ravel()).value_counts()
    found = sorted(counts.index[counts >= least].tolist())
    return [int(each) if isinstance(each, float) and each.is_integer() else each for each in found]


def _entry(name: str, given: Any, label: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    if label not in given:
        raise OptionError(
            f"{name} has no entry for the domain {label!r}. With domains=, a dict is by domain."
        )
    return given[label]


def masked_to_domain(mask: Mask, domain: EstimationDomain, targets: Targets) -> Mask:
    """Return a mask that wants only the targets in a domain."""
    if domain.raster is None:
        labels = at_targets(domain.classes, targets)
    else:
        read = read_raster(domain.raster, domain.classes, targets, None)
        labels = read.values if targets.is_points else read.data
    inside = labels == domain.label
    if mask.region:
        job = Job(name="mask", prepare=_MaskFlags, outputs={"flags": Output("bool", {})})
        mask = Mask(run_job(job, targets, mask, "auto")["flags"])
    by_step = None if mask.by_step is None else mask.by_step & inside
    return Mask(inside if mask.flags is None else mask.flags & inside, by_step=by_step)


class _MaskFlags:
    """Turns a region into flags on the targets."""

    def predict(self, chunk: Chunk) -> Arrays:
        return {"flags": chunk.wanted}
