"""Holding samples out and kriging them from the others: one at a time, or fold by fold."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xgeostat.arrays import Array
from xgeostat.data.samples import FOLD, Samples, concatenate, starts_location
from xgeostat.data.series import Series, positions_in_data
from xgeostat.errors import DataError, warned_once
from xgeostat.kernels.kriging.layout import POINT, SHARE, Status, inner_semivariances
from xgeostat.kriging.collocated import with_collocated_columns
from xgeostat.kriging.method import Method
from xgeostat.kriging.outputs.class_updating import ROW
from xgeostat.kriging.plan import checked_plan
from xgeostat.kriging.predictor import Predictor
from xgeostat.kriging.series import Group, StepKriging, stack, with_errors_times
from xgeostat.tiling.graph import Arrays
from xgeostat.tiling.reductions import map_parts
from xgeostat.tiling.series import map_batches

_TARGETS_PER_PART = 8192


@dataclass(frozen=True)
class Holdout:
    """A kind of kriging, to be cross-validated on one step or on each step of a series."""

    steps: StepKriging
    blocks: Array | None

    def one_step(self, samples: Samples) -> Arrays:
        """Krige each of some samples in curve order from the others."""
        return self._hold_out(samples, self.steps.method, parallel=True)

    def series(self, series: Series) -> tuple[Samples, Arrays]:
        """Return the samples that had others at their step to be kriged from, and their results.

        Their rows count along the steps and then the axes.
        """
        found = enumerate(map_batches(self._batch, series))
        kept = [(step, result[0], result[1]) for step, result in found if result is not None]
        if not kept:
            raise DataError(f"No step of {series.frame.name!r} has samples to krige each other.")
        parts = [
            replace(each, rows=positions_in_data(series, step, each)) for step, each, _ in kept
        ]
        whole = replace(concatenate(parts), axes=series.frame.axes, attrs=series.frame.attrs)
        return whole, _join([arrays for _, _, arrays in kept])

    def _batch(self, steps: list[Samples]) -> list[tuple[Samples, Arrays] | None]:
        results: list[tuple[Samples, Arrays] | None] = [None] * len(steps)
        method = self.steps.method
        # Without a nugget, how much a model is regularised may depend on the values.
        exact = not all(np.diag(np.atleast_2d(model.nugget)).all() for model in method.given_models)
        with warned_once(self.steps.warned):
            for whole in self.steps.groups(steps):
                for group in whole.split(1) if exact or method.collocated else [whole]:
                    samples, stacked = stack(group.steps, method)
                    if np.ptp(
                        samples.columns.get(FOLD, starts_location(samples.coordinates).cumsum())
                    ):
                        found = self._hold_out(samples, stacked, parallel=False)
                        for step, number in enumerate(group.numbers):
                            results[number] = _of_step(found, group, step)
        return results

    def _hold_out(self, samples: Samples, method: Method, parallel: bool) -> Arrays:
        """Leave out each location or, if the samples have that column, each fold."""
        targets = with_collocated_columns(samples, method) if method.collocated else samples
        if (folds := samples.columns.get(FOLD)) is None:
            return self._krige(samples, targets, method, parallel, leave_out=True)
        members = [np.flatnonzero(folds == fold) for fold in np.unique(folds)]
        with warned_once():
            parts = [
                self._krige(
                    samples.take(np.flatnonzero(folds != folds[rows[0]])),
                    targets.take(rows),
                    method,
                    parallel,
                    leave_out=False,
                )
                for rows in members
            ]
        order = np.argsort(np.concatenate(members))
        return {name: array[..., order] for name, array in _join(parts).items()} | {FOLD: folds}

    def _krige(
        self, known: Samples, targets: Samples, method: Method, parallel: bool, leave_out: bool
    ) -> Arrays:
        plan = checked_plan(known, method)
        if leave_out and plan.class_prior:
            prior = plan.class_prior.leaving_out(known, method.coding.encode(known))
            plan = replace(plan, class_prior=prior)
        predictor = Predictor.of(plan)
        size = min(predictor.batch, _TARGETS_PER_PART)
        part = functools.partial(_krige_part, predictor, targets, self.blocks, leave_out, size)
        parts = -(-len(targets) // size)
        if parallel:
            return _join(map_parts("cross-validate", part, parts))
        return _join([part(number, parts) for number in range(parts)])


def _krige_part(
    predictor: Predictor,
    samples: Samples,
    blocks: Array | None,
    leave_out: bool,
    size: int,
    part: int,
    parts: int,
) -> Arrays:
    """Krige one run of so many samples as targets."""
    targets, method = samples.take(slice(part * size, (part + 1) * size)), predictor.plan.method
    collocated = {key: targets.columns[key] for key in method.collocated.values()}
    covariates = targets.columns | {key: np.nan_to_num(each) for key, each in collocated.items()}
    krige = functools.partial(
        predictor.estimate,
        targets.coordinates,
        covariates | {ROW: targets.rows},
        leave_out=leave_out,
    )
    found = krige(blocks)
    for lacking in map(np.isnan, collocated.values()):
        for name in "estimate", "variance", "indicator_variance":
            found[name] = np.where(lacking, np.nan, found[name])
        found["status"][lacking] = Status.MISSING_COVARIATE
    if blocks is not None and method.coding.layers is None:
        # A sample is a point, so its residual varies more than the block's own error. With P and
        # B the errors of kriging point and block, and M that of their mean, the variance is
        # Var(point - block) - Var(P) - 2 Var(B) + 4 Var(M), and the nugget.
        model = predictor.plan.parts[0].system.primary_model
        apart = -inner_semivariances(model, _blend(1, -1, blocks))
        point, mean = (krige(offsets)["variance"] for offsets in (POINT, _blend(0.5, 0.5, blocks)))
        found["point_variance"] = apart + model.nugget - point - 2 * found["variance"] + 4 * mean
    return found


def _blend(of_point: float, of_block: float, blocks: Array) -> Array:
    """Return a block whose mean is a combination of a block's and its centre's."""
    blended = np.concatenate([POINT, blocks])
    blended[:, SHARE] *= np.c_[[of_point] + [of_block] * len(blocks)]
    return blended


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
    return with_errors_times(samples, scale) if scale > 0 else samples, arrays


def _join(parts: Sequence[Arrays]) -> Arrays:
    """Put the results of several sets of targets end to end."""
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
