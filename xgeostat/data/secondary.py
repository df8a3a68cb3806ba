"""The samples of secondary variables, in the space of the primary one."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xgeostat.arrays import Indices
from xgeostat.data.covariates import Covariate, at_targets, under_samples
from xgeostat.data.samples import (
    Samples,
    concatenate,
    extract_samples,
    require_samples,
    sample_coordinates,
)
from xgeostat.data.targets import Locator, Targets, extract_targets
from xgeostat.errors import DataError, OptionError, unknown
from xgeostat.labels.axes import find_axes, relate_axes, warn_if_far
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import named_variables
from xgeostat.models.coregionalization import MOST_VARIABLES

#: A place that comes from another CRS is taken for a sample's within this share of their extent.
_SAME_PLACE = 1e-6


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


def refuse_without_secondary(**options: Any) -> None:
    """Refuse options of several variables, where there is one."""
    for name in (name for name, given in options.items() if given is not None):
        raise OptionError(f"{name}= needs a list of variables, such as ['zinc', 'lead'].")


def check_secondary(secondary: Any, names: list[str]) -> None:
    """Refuse a ``secondary`` argument that has none of the further variables."""
    if secondary is not None and find_axes(secondary, "secondary"):
        theirs = [key for key, own in named_variables(secondary).items() if own.ndim]
        if not set(theirs) & set(names[1:]):
            raise DataError(unknown("variable of secondary", names[1], theirs))


def extract_secondary(
    data: Labelled, name: Hashable, primary: Samples, secondary: Labelled | None
) -> Samples:
    """Read a further variable from a raster that has it, or from the data and any other points."""
    holders = [own for own in (data, secondary) if own is not None and name in named_variables(own)]
    if not holders:
        sides = [named_variables(own) for own in (data, secondary) if own is not None]
        known = dict.fromkeys(key for side in sides for key in side if side[key].ndim)
        raise DataError(unknown("variable", name, known))
    if holders[-1] is not data and find_axes(holders[-1], "secondary").is_grid:
        return under_primary(name, primary, extract_targets(holders[-1], primary.axes))
    first, *others = (
        _placed_like(extract_samples(own, name, at_least=1), primary) for own in holders
    )
    for other in others:  # what both have is not counted twice
        here, there = shared_locations(first, other)
        repeated = there[first.values[here] == other.values[there]]
        first = concatenate([first, other.take(np.delete(np.arange(len(other)), repeated))])
    return first


def _placed_like(samples: Samples, primary: Samples) -> Samples:
    locator = Locator(relate_axes(primary.axes, samples.axes), primary.space)
    samples = replace(
        samples, coordinates=locator(sample_coordinates(samples)), space=primary.space
    )
    samples = samples.take(np.flatnonzero(~np.isnan(samples.coordinates).any(axis=0)))
    require_samples(samples.name, len(samples), len(samples), at_least=1)
    warn_if_far(primary.coordinates, list(samples.coordinates))
    if not locator.projection:
        return samples
    tree, extent = scipy.spatial.KDTree(primary.coordinates.T), np.ptp(primary.coordinates, 1).max()
    gaps, nearest = tree.query(samples.coordinates.T)
    coordinates = np.where(gaps <= _SAME_PLACE * extent, tree.data[nearest].T, samples.coordinates)
    return replace(samples, coordinates=np.ascontiguousarray(coordinates))


def under_primary(name: Hashable, primary: Samples, raster: Targets) -> Samples:
    """Return the values of a raster at the places of other samples."""
    field = Covariate(name)
    values = np.asarray(under_samples(field, at_targets(field, raster), raster, primary))
    attrs = dict(named_variables(raster.source)[name].attrs)
    samples = replace(primary, name=str(name), attrs=attrs, values=values, columns={})
    if np.isnan(values).all():
        raise DataError(
            f"The raster of {name!r} has no value under any sample of {primary.name!r}."
        )
    return samples.take(np.flatnonzero(~np.isnan(values)))


def shared_locations(first: Samples, second: Samples) -> tuple[Indices, Indices]:
    """Pair the samples that lie at one place. Repeated ones are paired in the order of the rows."""

    def keyed(samples: Samples) -> pd.DataFrame:
        table = pd.DataFrame(samples.coordinates.T + 0, columns=["x", "y", "z"])
        table = table.assign(position=range(len(samples))).iloc[np.argsort(samples.rows)]
        return table.assign(repeat=table.groupby(["x", "y", "z"]).cumcount())

    both = keyed(first).merge(keyed(second), on=["x", "y", "z", "repeat"]).sort_values("position_x")
    return both["position_x"].to_numpy(), both["position_y"].to_numpy()
