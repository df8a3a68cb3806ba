"""Filling the gaps of a raster, whose valid cells pass through untouched."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xgeostat.arrays import Flags
from xgeostat.data.blocks import Blocks
from xgeostat.data.samples import choose_variable
from xgeostat.data.space import Coordinates
from xgeostat.data.targets import Targets
from xgeostat.kernels.kriging.layout import Status
from xgeostat.kriging.spec import KrigingSpec, Method
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import lazy_floats, on_dims
from xgeostat.tiling.graph import Arrays, ChunkFunction, Fields, Job

#: The key of the raster's own values among the fields of a chunk.
KNOWN = "known"

#: What a valid cell has in the results that are not its value.
_AT_A_SAMPLE = {"variance": 0, "status": Status.SOLVED.value, "neighbor_count": 1}


def valid_cells(
    data: Labelled,
    name: Hashable | None,
    targets: Targets,
    request: KrigingSpec,
    method: Method,
    blocks: Blocks | None,
    steps: tuple[Hashable, ...] = (),
) -> Any:
    """Return the data's values on the target, if that is the data and kriging would return them."""
    plain = not (blocks or method.extras or method.classes or method.coding.layers)
    plain &= request.thresholds is None and not (method.process and method.process.latent)
    if (
        not (plain and targets.source is data and targets.axes.is_grid)
        or request.error_variance is not None
    ):
        return None
    variable = choose_variable(data, name, targets.axes, categorical=False)
    return lazy_floats(on_dims(variable.variable, (*steps, *targets.dims), name), name).data


@dataclass(frozen=True)
class GapFiller:
    """Asks a predictor only for the cells that are missing."""

    predictor: ChunkFunction

    def predict(self, coordinates: Coordinates, fields: Fields, wanted: Flags) -> Arrays:
        """Fill a chunk."""
        known, others = fields[KNOWN], {key: fields[key] for key in fields if key != KNOWN}
        kept = wanted & ~np.isnan(known)
        arrays = self.predictor.predict(coordinates, others, wanted & ~kept)
        for name, array in arrays.items():
            np.copyto(array, _AT_A_SAMPLE.get(name, known), where=kept, casting="unsafe")
        return arrays


def filling_gaps(job: Job, known: Any) -> Job:
    """Let a job pass the values of `valid_cells` through, if there are any."""
    if known is None:
        return job
    prepare = functools.partial(_prepare, job.prepare)
    return replace(job, prepare=prepare, fields={**job.fields, KNOWN: known})


def _prepare(prepare: Callable[..., ChunkFunction], *arguments: Any) -> GapFiller:
    return GapFiller(prepare(*arguments))
