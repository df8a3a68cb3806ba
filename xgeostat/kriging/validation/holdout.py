"""Kriging samples from other samples."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.data.samples import Samples
from xgeostat.errors import warned_once
from xgeostat.kernels.kriging.layout import POINT, SHARE, inner_semivariances
from xgeostat.kriging.checks import warn_if_ineffective
from xgeostat.kriging.outputs.class_updating import ROW
from xgeostat.kriging.plan import Predictor, make_plan
from xgeostat.kriging.spec import Method
from xgeostat.models import Model
from xgeostat.tiling.graph import Arrays, map_parts

_TARGETS_PER_PART = 8192


@dataclass(frozen=True)
class Holdout:
    """A kind of kriging, to be tried on samples in curve order."""

    samples: Samples
    method: Method
    models: tuple[Model, ...]
    blocks: Array | None
    #: False within a task.
    parallel: bool = True

    def leave_one_out(self) -> Arrays:
        """Krige each sample from those at all other locations."""
        return self._krige(self.samples, self.samples, leave_out=True)

    def by_folds(self, folds: Indices) -> Arrays:
        """Krige each fold from all the others."""
        return by_folds(self._krige, self.samples, folds)

    def _krige(self, known: Samples, targets: Samples, leave_out: bool = False) -> Arrays:
        plan = make_plan(known, self.method, self.models)
        warn_if_ineffective(plan, known, self.models)
        if leave_out and plan.prior:
            prior = plan.prior.leaving_out(known, self.method.coding.encode(known))
            plan = replace(plan, prior=prior)
        predictor = plan.prepare()
        size = min(predictor.batch, _TARGETS_PER_PART)
        batch = functools.partial(_krige_batch, predictor, targets, self.blocks, leave_out, size)
        parts = -(-len(targets) // size)
        if self.parallel:
            return join(map_parts("cross-validate", batch, parts))
        return join([batch(part, parts) for part in range(parts)])


def by_folds(
    krige: Callable[[Samples, Samples], Arrays], samples: Samples, folds: Indices
) -> Arrays:
    """Krige each fold of some samples from the others, which `krige` is given first."""
    order = np.argsort(folds, kind="stable")
    with warned_once():
        parts = [
            krige(samples.take(np.flatnonzero(folds != fold)), samples.take(rows))
            for fold, rows in enumerate(np.split(order, np.bincount(folds).cumsum()[:-1]))
        ]
    return {name: array[..., np.argsort(order)] for name, array in join(parts).items()}


def _krige_batch(
    predictor: Predictor,
    samples: Samples,
    blocks: Array | None,
    leave_out: bool,
    size: int,
    part: int,
    parts: int,
) -> Arrays:
    rows = slice(part * size, (part + 1) * size)
    fields = {key: column[rows] for key, column in (samples.columns | {ROW: samples.rows}).items()}
    krige = functools.partial(
        predictor.estimate, samples.coordinates[:, rows], fields, leave_out=leave_out
    )
    found = krige(blocks)
    if blocks is not None and predictor.plan.method.coding.layers is None:
        # A sample is a point, so its residual varies more than the block's own error. With P and
        # B the errors of kriging point and block, and M that of their mean, the variance is
        # Var(point - block) - Var(P) - 2 Var(B) + 4 Var(M), and the nugget.
        model = predictor.plan.parts[0].system.model
        apart = -inner_semivariances(model, _blend(1, -1, blocks))
        point, mean = (krige(offsets)["variance"] for offsets in (POINT, _blend(0.5, 0.5, blocks)))
        found["point_variance"] = apart + model.nugget - point - 2 * found["variance"] + 4 * mean
    return found


def _blend(of_point: float, of_block: float, blocks: Array) -> Array:
    """Return a block whose mean is a combination of a block's and its centre's."""
    blended = np.concatenate([POINT, blocks])
    blended[:, SHARE] *= np.c_[[of_point] + [of_block] * len(blocks)]
    return blended


def join(parts: Sequence[Arrays]) -> Arrays:
    """Put the results of several sets of targets end to end."""
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
