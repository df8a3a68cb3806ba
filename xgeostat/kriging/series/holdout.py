"""Kriging the samples of each step from the others of that step."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.duplicates import ERRORS
from xgeostat.data.samples import Samples, concatenate, starts_location
from xgeostat.data.series import Series, positions_in_data
from xgeostat.errors import DataError, warned_once
from xgeostat.kriging.series.groups import Group, find_groups
from xgeostat.kriging.series.stacking import stack
from xgeostat.kriging.spec import Method
from xgeostat.kriging.validation.holdout import Holdout, join
from xgeostat.tiling.graph import Arrays
from xgeostat.tiling.steps import map_batches

#: The key of the folds among the samples' columns.
FOLD = "fold"


@dataclass(frozen=True)
class StepHoldout:
    """A kind of kriging, to be tried on every step."""

    method: Method
    scaling: str | None
    blocks: Array | None
    #: The causes that the call has warned of.
    warned: frozenset[str]

    def run(self, series: Series) -> tuple[Samples, Arrays]:
        """Return the samples that had others to be kriged from, and their results.

        Their rows count along the steps and then the axes.
        """
        found = enumerate(map_batches(functools.partial(_krige_batch, self), series))
        kept = [(step, own[0], own[1]) for step, own in found if own is not None]
        if not kept:
            raise DataError(f"No step of {series.frame.name!r} has samples to krige each other.")
        samples = [replace(own, rows=positions_in_data(series, step, own)) for step, own, _ in kept]
        whole = replace(concatenate(samples), axes=series.frame.axes, attrs=series.frame.attrs)
        return whole, join([arrays for _, _, arrays in kept])


def _krige_batch(holdout: StepHoldout, steps: list[Samples]) -> list[Any]:
    results: list[Any] = [None] * len(steps)
    with warned_once(holdout.warned):
        for group in find_groups(steps, holdout.method, holdout.scaling):
            # Without a nugget, how much a model is regularised may depend on the values.
            exact = not all(model.nugget for model in holdout.method.given_models)
            for own in group.split(1) if exact else [group]:
                for number, result in zip(own.numbers, _krige_group(holdout, own), strict=False):
                    results[number] = result
    return results


def _krige_group(holdout: StepHoldout, group: Group) -> list[tuple[Samples, Arrays]]:
    samples, method = stack(group.steps, holdout.method)
    folds = samples.columns.get(FOLD)
    units = starts_location(samples.coordinates).cumsum() if folds is None else folds
    if not np.ptp(units):
        return []
    own = Holdout(samples, method, method.given_models, holdout.blocks, parallel=False)
    if folds is None:
        found = own.leave_one_out()
    else:
        found = own.by_folds(np.unique(folds, return_inverse=True)[1]) | {FOLD: folds}
    return [_of_step(found, group, step) for step in range(len(group.steps))]


def _of_step(found: Arrays, group: Group, step: int) -> tuple[Samples, Arrays]:
    """Pick a step's rows, and put its variances back in the data's units."""
    count, samples, scale = len(group.steps), group.steps[step], group.scales[step]
    arrays = {
        name: np.atleast_2d(array)[step::count] if array.ndim > 1 else array[None]
        for name, array in found.items()
        if name != "weights"
    }
    for name in arrays.keys() & {"variance", "point_variance"}:
        arrays[name] = arrays[name] * scale
    if ERRORS in samples.columns and scale > 0:
        columns = {**samples.columns, ERRORS: samples.columns[ERRORS] * scale}
        samples = replace(samples, columns=columns)
    return samples, arrays
