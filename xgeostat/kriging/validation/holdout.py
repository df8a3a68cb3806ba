"""Holding samples out and kriging them from the others: one at a time, or fold by fold."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.data.blocks import EqualBlocks
from xgeostat.data.results import blank
from xgeostat.data.samples import FOLD, Samples, concatenate, starts_location
from xgeostat.data.secondary import shared_locations
from xgeostat.data.series import Series, positions_in_data
from xgeostat.errors import DataError, warned_once
from xgeostat.kernels.kriging.layout import POINT, SHARE, Status, inner_semivariances
from xgeostat.kriging.method import Method
from xgeostat.kriging.outputs.class_updating import ROW
from xgeostat.kriging.plan import Plan
from xgeostat.kriging.predictor import ChunkPredictor, Layout
from xgeostat.kriging.problem import plan_kriging
from xgeostat.kriging.series import Group, StepKriging, stack, with_errors_times
from xgeostat.kriging.validation.metrics import has_quantiles, with_quantiles_scored
from xgeostat.tiling.graph import Arrays
from xgeostat.tiling.reductions import map_parts
from xgeostat.tiling.series import map_batches

_TARGETS_PER_PART = 8192


def hold_out(samples: Samples, method: Method, layout: Layout, parallel: bool) -> Arrays:
    """Krige samples in curve order without their location or their fold, and any buffer."""
    targets = _with_collocated_columns(samples, method) if method.collocated else samples
    krige = functools.partial(_krige_samples, layout, parallel)
    locations = starts_location(samples.coordinates).cumsum()
    if learned := method.learned:  # which is fitted anew without whatever is left out
        method = replace(method, means=(replace(learned, fits=None),))
    with warned_once():
        if (folds := samples.columns.get(FOLD)) is not None:
            return _by_fold(krige, samples, targets, folds, method) | {FOLD: folds}
        plan = None if learned else plan_kriging(samples, method)
        if not plan or (method.buffer and not _searches_beyond_buffers(plan, layout)):
            return _by_fold(krige, samples, targets, locations, method)
        if plan.class_prior:
            prior = plan.class_prior.leaving_out(samples, method.coding.encode(samples))
            plan = replace(plan, class_prior=prior)
        return krige(plan, targets, leave_out=True)


def _searches_beyond_buffers(plan: Plan, layout: Layout) -> bool:
    """Tell whether each target has just its nearest samples, so that one plan serves them all."""
    parts = (each for part in plan.parts for each in part.passes)
    others = (part.is_global or part.patches or part.system.index.quotas for part in parts)
    return not (layout.blocks or plan.method.support or any(others))


def _by_fold(
    krige: Callable[..., Arrays], samples: Samples, targets: Samples, folds: Indices, method: Method
) -> Arrays:
    """Plan anew for each fold, with the samples that lie neither in it nor in its buffer."""
    members, found = [np.flatnonzero(folds == fold) for fold in np.unique(folds)], []
    for rows in members:
        usable = folds != folds[rows[0]]
        if method.buffer:
            tree, reach = scipy.spatial.KDTree(samples.coordinates.T[rows]), 2 * method.buffer
            usable &= (
                tree.query(samples.coordinates.T, distance_upper_bound=reach)[0] > method.buffer
            )
        known = samples.take(np.flatnonzero(usable)) if usable.any() else samples
        arrays = krige(plan_kriging(known, method), targets.take(rows), leave_out=False)
        found.append(arrays if usable.any() else _unsolved(arrays))
    order = np.argsort(np.concatenate(members))
    return {name: array[..., order] for name, array in _join(found).items()}


def _unsolved(found: Arrays) -> Arrays:
    """Return results of the same shapes, for targets that have no neighbours."""
    arrays = {name: np.full_like(array, blank(name)) for name, array in found.items()}
    arrays["status"][...] = Status.TOO_FEW_NEIGHBORS
    return arrays


def _krige_samples(
    layout: Layout, parallel: bool, plan: Plan, targets: Samples, leave_out: bool
) -> Arrays:
    predictor = ChunkPredictor.of(plan, layout, {})
    size = min(predictor.batch, _TARGETS_PER_PART)
    part = functools.partial(_krige_part, predictor, targets, leave_out, size)
    parts = -(-len(targets) // size)
    if parallel:
        return _join(map_parts("cross-validate", part, parts))
    return _join([part(number, parts) for number in range(parts)])


def hold_out_series(series: Series, kriging: StepKriging, layout: Layout) -> tuple[Samples, Arrays]:
    """Return the samples that had others at their step to be kriged from, and their results.

    The rows of those samples count along the steps and then the axes.
    """
    by_step = map_batches(functools.partial(_hold_out_steps, kriging, layout), series)
    kept = [(step, found[0], found[1]) for step, found in enumerate(by_step) if found is not None]
    if not kept:
        raise DataError(f"No step of {series.frame.name!r} has samples to krige each other.")
    parts = [replace(each, rows=positions_in_data(series, step, each)) for step, each, _ in kept]
    whole = replace(concatenate(parts), axes=series.frame.axes, attrs=series.frame.attrs)
    return whole, _join([arrays for _, _, arrays in kept])


def _hold_out_steps(
    kriging: StepKriging, layout: Layout, steps: list[Samples]
) -> list[tuple[Samples, Arrays] | None]:
    """Return each step's samples and results, or None if they cannot krige each other."""
    method, results = kriging.method, {}
    # Without a nugget, how much a model is regularised may depend on the values.
    exact = not all(np.diag(np.atleast_2d(model.nugget)).all() for model in method.given_models)
    with warned_once(kriging.warned):
        for whole in kriging.groups(steps):
            for group in whole.split(1) if exact or method.collocated else [whole]:
                samples, stacked = stack(group.steps, method)
                locations = starts_location(samples.coordinates).cumsum()
                if np.ptp(samples.columns.get(FOLD, locations)):
                    found = hold_out(samples, stacked, layout, parallel=False)
                    for step, number in enumerate(group.numbers):
                        results[number] = _of_step(found, group, step)
    return [results.get(number) for number in range(len(steps))]


def _with_collocated_columns(samples: Samples, method: Method) -> Samples:
    """Give each primary sample the collocated variables at its location, or NaN."""
    columns = dict(samples.columns)
    for number, key in method.collocated.items():
        here, there = shared_locations(samples, secondary := samples.secondary[number - 1])
        columns[key] = np.full(len(samples), np.nan)
        columns[key][here] = secondary.values[there]
    return replace(samples, columns=columns)


def _krige_part(
    predictor: ChunkPredictor, samples: Samples, leave_out: bool, size: int, part: int, parts: int
) -> Arrays:
    """Krige one run of `size` samples as targets."""
    targets, method = samples.take(slice(part * size, (part + 1) * size)), predictor.plan.method
    blocks = predictor.layout.blocks
    pattern = blocks.pattern if isinstance(blocks, EqualBlocks) else None
    collocated = {key: targets.columns[key] for key in method.collocated.values()}
    covariates = targets.columns | {key: np.nan_to_num(each) for key, each in collocated.items()}
    covariates[ROW] = targets.rows
    krige = functools.partial(predictor.estimate, targets.coordinates, covariates)
    if support := method.support:  # what is held out is an area
        sets = support.nodes(support.areas_of(targets.coordinates, targets.rows))
        found = krige(sets.as_blocks(targets.coordinates), leave_out)
    else:
        found = krige(pattern, leave_out)
    for lacking in map(np.isnan, collocated.values()):
        for name in "estimate", "variance", "indicator_variance":
            found[name] = np.where(lacking, np.nan, found[name])
        found["status"][lacking] = Status.MISSING_COVARIATE
    if pattern is not None and method.coding.layers is None:
        # A sample is a point, so its residual varies more than the block's own error. With P and
        # B the errors of kriging point and block, and M that of their mean, the variance is
        # Var(point - block) - Var(P) - 2 Var(B) + 4 Var(M), and the nugget.
        model = predictor.plan.parts[0].system.primary_model
        apart = -inner_semivariances(model, _blend(1, -1, pattern))
        point = krige(POINT, leave_out)["variance"]
        mean = krige(_blend(0.5, 0.5, pattern), leave_out)["variance"]
        found["point_variance"] = apart + model.nugget - point - 2 * found["variance"] + 4 * mean
    return with_quantiles_scored(found, targets, method) if has_quantiles(method.coding) else found


def _blend(of_point: float, of_block: float, blocks: Array) -> Array:
    """Return a block whose mean is a combination of a block's and its centre's."""
    blended = np.concatenate([POINT, blocks])
    blended[:, SHARE] *= np.c_[[of_point] + [of_block] * len(blocks)]
    return blended


def _of_step(found: Arrays, group: Group, step: int) -> tuple[Samples, Arrays]:
    """Pick a step's rows, and put its variances back in the data's units."""
    count, samples, scale = len(group.steps), group.steps[step], group.scales[step]
    arrays = {
        name: array[step::count] if array.ndim > 1 else array[None]
        for name, array in found.items()
        if name != "weights"
    }
    for name in arrays.keys() & {"variance", "point_variance", "lagrange_multiplier"}:
        arrays[name] = arrays[name] * scale
    return with_errors_times(samples, scale) if scale > 0 else samples, arrays


def _join(parts: Sequence[Arrays]) -> Arrays:
    """Put the results of several sets of targets end to end."""
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
