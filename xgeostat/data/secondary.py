"""The samples of secondary variables, in the space of the primary one."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xgeostat.arrays import Array, Indices
from xgeostat.data.covariates import Covariate, at_targets, conversion_factor, under_samples
from xgeostat.data.samples import (
    ERRORS,
    GROUPS,
    Samples,
    concatenate,
    extract_samples,
    require_samples,
    sample_coordinates,
)
from xgeostat.data.series import Steps, along_steps
from xgeostat.data.space import has_incidental_z, in_distance_units, relate_axes, warn_if_far
from xgeostat.data.targets import Locator, Targets, extract_targets
from xgeostat.errors import DataError, OptionError, unknown, warn
from xgeostat.labels.axes import Axes, find_axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import find_record, transform_in
from xgeostat.labels.variables import named_variables
from xgeostat.margins import Stepwise, Transform
from xgeostat.models.coregionalization import MOST_VARIABLES

#: A location that comes from another CRS is taken for a sample's within this share of their extent.
_SAME_LOCATION = 1e-6
#: The columns that describe the primary samples, and not their locations.
_PRIMARY = (ERRORS, GROUPS)
#: A difference in the Kolmogorov-Smirnov distance that tells raw values from transformed ones.
_CLEARLY = 0.2
_LARGEST_SCORE = 10


def parse_variable_names(data: Labelled, given: Any) -> list[str] | None:
    """Return the variables that a list names, or None if the argument is no list."""
    if not isinstance(given, list | tuple):
        return None
    if isinstance(given, tuple) and isinstance(data, xr.Dataset) and given in data.variables:
        return None
    distinct = all(isinstance(name, str) for name in given) and len(set(given)) == len(given)
    if not (distinct and 2 <= len(given) <= MOST_VARIABLES):
        raise OptionError(
            f"Name one variable, or list 2 to {MOST_VARIABLES} different ones: {given!r}."
        )
    return list(given)


def check_secondary(secondary: Any, names: Sequence[str]) -> None:
    """Refuse a ``secondary`` argument that has none of the secondary variables."""
    if secondary is not None and find_axes(secondary, "secondary"):
        offered = [key for key, found in named_variables(secondary).items() if found.ndim]
        if not set(offered) & set(names):
            raise DataError(unknown("variable of secondary", names[0], offered))


def secondary_sources(data: Labelled, name: Hashable, secondary: Labelled | None) -> list[Labelled]:
    """Return those of the data and the ``secondary`` argument that have a variable."""
    sides = [side for side in (data, secondary) if side is not None]
    if sources := [side for side in sides if name in named_variables(side)]:
        return sources
    known = (key for side in sides for key, found in named_variables(side).items() if found.ndim)
    raise DataError(unknown("variable", name, dict.fromkeys(known)))


def secondary_raster(data: Labelled, source: Labelled, primary: Samples) -> Targets | None:
    """Return a source other than the data as cells to read under the samples, if it is a grid."""
    if source is data or not find_axes(source, "secondary").is_grid:
        return None
    return extract_targets(source, primary.axes)


def extract_secondary(
    data: Labelled, name: Hashable, primary: Samples, secondary: Labelled | None
) -> Samples:
    """Return a secondary variable from a raster that has it, or from the data and other points."""
    sources = secondary_sources(data, name, secondary)
    if raster := secondary_raster(data, sources[-1], primary):
        return under_primary(name, primary, raster, Steps({}, {}), [primary])[0]
    found = (
        extract_samples(source, name, at_least=1, axes=secondary_axes(source, primary))
        for source in sources
    )
    first, *others = (in_space_of(primary, samples) for samples in found)
    return join_distinct(first, *(made_alike([first], [other])[0] for other in others))


def made_alike(reference: Sequence[Samples], steps: Sequence[Samples]) -> list[Samples]:
    """Give further samples of a variable the units and the transform of those in the data."""
    name, (wanted, given) = steps[0].name, (side[0].attrs for side in (reference, steps))
    record, transform = find_record(wanted), transform_in(given)
    if record is None and transform is not None:
        raise DataError(
            f"{name!r} is transformed in secondary=, and not in the data. Apply one transform to "
            "both, as with transform= of nscore."
        )
    if record is None:
        factor = conversion_factor(name, wanted, given, "secondary samples")
        return [replace(step, values=step.values * factor) for step in steps]
    if record.transform == transform:
        return list(steps)
    scores, values = (np.hstack([step.values for step in side]) for side in (reference, steps))
    if isinstance(record.transform, Stepwise) or isinstance(transform, Stepwise):
        if transform is None and np.abs(values).max() > _LARGEST_SCORE:
            raise DataError(
                f"{name!r} has scores in the data, but not in secondary=. Score it too."
            )
        return list(steps)
    if transform is None and not _are_raw(name, values, scores, record.transform):
        return list(steps)
    attrs = given if transform is None else find_record(given).attrs  # type: ignore[union-attr]
    factor = conversion_factor(name, record.attrs, attrs, "secondary samples")
    raw = (step.values if transform is None else transform._inverse(step.values) for step in steps)
    moved = [record.transform._forward(each * factor) for each in raw]
    if not np.isfinite(np.hstack(moved)).all():
        raise DataError(f"secondary= has values of {name!r} that {record.transform} cannot take.")
    return [replace(step, values=each) for step, each in zip(steps, moved, strict=True)]


def _are_raw(name: str, values: Array, scores: Array, transform: Transform) -> bool:
    """Tell by their distribution whether values without a record still need a transform."""
    with np.errstate(all="ignore"):
        candidates = values, np.nan_to_num(transform._forward(values), nan=-np.inf)
    distances = (
        scipy.stats.ks_2samp(each, scores, method="asymp").statistic for each in candidates
    )
    as_given, transformed = distances
    if abs(as_given - transformed) < _CLEARLY:
        warn(
            f"{name!r} is transformed in the data, and its values in secondary= might be or not. "
            "They are used as they are. Transform them with transform= of nscore or boxcox."
        )
    return bool(transformed <= as_given - _CLEARLY)


def secondary_axes(source: Labelled, primary: Samples) -> Axes:
    """Return the axes of secondary samples, without an incidental z that the primary ones lack."""
    axes = find_axes(source, "data")
    flat = "z" not in primary.axes.names and has_incidental_z(axes)
    return in_distance_units(axes.horizontal if flat else axes)


def join_distinct(first: Samples, *others: Samples) -> Samples:
    """Join samples of one variable. What two sets both have is not counted twice."""
    for other in others:
        here, there = shared_locations(first, other)
        repeated = there[first.values[here] == other.values[there]]
        first = concatenate([first, other.take(np.delete(np.arange(len(other)), repeated))])
    if others and (record := find_record(first.attrs)):
        # The transform lists the scores of the first set alone.
        first = replace(first, attrs=first.attrs | replace(record, listed=False).attributes())
    return first


def in_space_of(primary: Samples, samples: Samples) -> Samples:
    """Move samples into the space of the primary ones, and onto those that they all but meet."""
    axes, projection = relate_axes(primary.axes, samples.axes)
    moved = Locator(projection, primary.space)(sample_coordinates(replace(samples, axes=axes)))
    converted = any(axes.scale(role) != primary.axes.scale(role) for role in axes.names)
    samples = replace(samples, coordinates=moved, space=primary.space)
    samples = samples.take(np.flatnonzero(~np.isnan(samples.coordinates).any(axis=0)))
    require_samples(samples.name, len(samples), len(samples), at_least=1)
    warn_if_far(primary.coordinates, list(samples.coordinates), f"location of {samples.name!r}")
    if not (projection or converted):
        return samples
    tree, extent = scipy.spatial.KDTree(primary.coordinates.T), np.ptp(primary.coordinates, 1).max()
    reach = _SAME_LOCATION * extent if projection else 1e-14 * np.abs(tree.data).max()
    gaps, nearest = tree.query(samples.coordinates.T)
    coordinates = np.where(gaps <= reach, tree.data[nearest].T, samples.coordinates)
    return replace(samples, coordinates=np.ascontiguousarray(coordinates))


def under_primary(
    name: Hashable, frame: Samples, raster: Targets, steps: Steps, primary: Sequence[Samples]
) -> list[Samples]:
    """Return a raster's values under the primary samples of each step, which lie on a frame."""
    covariate, along = Covariate(name), along_steps(raster, name, steps)
    picked = steps.of_rows(frame.rows) if along is not raster else {}
    values = np.asarray(
        under_samples(covariate, at_targets(covariate, along), along, frame, picked)
    )
    if np.isnan(values).all():
        raise DataError(f"The raster of {name!r} has no value under any sample of {frame.name!r}.")
    attrs, rows = dict(named_variables(raster.source)[name].attrs), pd.Index(frame.rows)
    by_step, found = np.broadcast_to(values, (*steps.shape, len(frame))), []
    for step, samples in zip(np.ndindex(steps.shape), primary, strict=True):
        under = by_step[step][rows.get_indexer(samples.rows)]
        columns = {key: column for key, column in samples.columns.items() if key not in _PRIMARY}
        samples = replace(samples, name=str(name), attrs=attrs, values=under, columns=columns)
        found.append(samples.take(np.flatnonzero(~np.isnan(under))))
    return found


def shared_locations(first: Samples, second: Samples) -> tuple[Indices, Indices]:
    """Pair the samples that share a location. Repeated ones are paired in the order of the rows."""

    def keyed(samples: Samples) -> pd.DataFrame:
        table = pd.DataFrame(samples.coordinates.T + 0, columns=["x", "y", "z"])
        table = table.assign(position=range(len(samples))).iloc[np.argsort(samples.rows)]
        return table.assign(repeat=table.groupby(["x", "y", "z"]).cumcount())

    both = keyed(first).merge(keyed(second), on=["x", "y", "z", "repeat"]).sort_values("position_x")
    return both["position_x"].to_numpy(), both["position_y"].to_numpy()
