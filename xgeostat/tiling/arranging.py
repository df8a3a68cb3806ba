"""The chunks in which a result is computed, which may be finer than those it is returned in."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xgeostat.arrays import Indices
from xgeostat.data.masks import Mask
from xgeostat.data.targets import Targets
from xgeostat.kernels.search.tree import curve_order
from xgeostat.tiling.chunks import Chunks, halved
from xgeostat.tiling.halos import SAMPLES, HaloSource, gather_halos

#: A task takes about 100 bytes per cell. Chunks that were only inherited are cut down to this.
MOST_CELLS = 2**22


@dataclass(frozen=True)
class Work:
    """The inputs of the tasks."""

    targets: Targets
    fields: Mapping[Hashable, Any]
    mask: Mask
    chunks: Chunks
    #: Where each point of the result lies among these targets, if they were sorted.
    positions: Indices | None = None

    def restore(self, array: Any, chunks: Chunks) -> Any:
        """Lay out a result like the target, in some chunks."""
        array = array if self.positions is None else array[..., self.positions]
        return array.rechunk((*array.chunks[: -len(chunks)], *chunks))


def arrange(work: Work, halos: HaloSource | None) -> Work:
    """Bound the cells of each task and, if the samples come in pieces, the samples too."""
    inherited = work.targets.chunks == work.chunks
    while (inherited or halos) and math.prod(map(max, work.chunks)) > MOST_CELLS:
        work = replace(work, chunks=halved(work.chunks))
    if halos is None or not all(work.targets.shape):
        return work
    work = _in_curve_order(work, halos) if work.targets.is_points else work
    known = isinstance(work.mask.flags, np.ndarray) and work.mask.region is None
    samples = gather_halos(halos, work.targets, work.chunks, work.mask.flags if known else None)
    return replace(work, fields={**work.fields, SAMPLES: samples}, chunks=samples.chunks)


def _in_curve_order(work: Work, halos: HaloSource) -> Work:
    """Sort points, for a chunk of scattered ones would need all the samples."""
    order = curve_order(np.nan_to_num(halos.locator(work.targets.coordinates)))

    def take(array: Any) -> Any:
        return array[order] if array.shape == order.shape else array

    aligned = work.mask.flags is not None and work.mask.region is None
    return Work(
        targets=replace(work.targets, coordinates=tuple(map(take, work.targets.coordinates))),
        fields={key: take(field) for key, field in work.fields.items()},
        mask=Mask(take(work.mask.flags)) if aligned else work.mask,
        chunks=work.chunks,
        positions=np.argsort(order),
    )
