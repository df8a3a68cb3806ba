"""What a solver is asked, and what it answers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.status import Status

#: A block of one point, at its centre.
POINT = np.array([0.0, 0, 0, 1]).reshape(1, 4, 1)


class Sites(NamedTuple):
    """Some targets. Each array's last axis runs over them."""

    places: NDArray[np.float64]
    covariates: NDArray[np.float64]
    #: As `xgeostat.spatial.blocks` describes; None for points.
    blocks: NDArray[np.float64] | None = None

    @property
    def size(self) -> int:
        """The number of targets."""
        return int(self.places.shape[1])

    @property
    def offsets(self) -> NDArray[np.float64]:
        """The blocks, with a point as a block."""
        return POINT if self.blocks is None else self.blocks

    def take(self, chosen: NDArray[np.intp] | slice) -> "Sites":
        """Return some of the targets."""
        blocks = self.blocks
        if blocks is not None and blocks.shape[-1] > 1:
            blocks = blocks[..., chosen]
        return Sites(self.places[:, chosen], self.covariates[:, chosen], blocks)


class Query(NamedTuple):
    """Departures from plain kriging."""

    #: Every target is a sample, and may not use it.
    leave_out: bool = False
    drift_only: bool = False
    weighted: bool = False


class Answer(NamedTuple):
    """What a solver found, by target along the last axis. Mind the status."""

    #: A row per variable, without the system's offsets and means.
    estimates: NDArray[np.float64]
    variances: NDArray[np.float64]
    status: NDArray[np.uint8]
    counts: NDArray[np.int32]
    #: The sample that a point target lies on and uses, or -1.
    coincident: NDArray[np.int32]
    #: A row per record of the system, if they were asked for, and otherwise none.
    weights: NDArray[np.float64]

    @property
    def solved(self) -> NDArray[np.bool_]:
        """Which targets have a solution, be it regularised."""
        return (self.status == Status.SOLVED.value) | (self.status == Status.REGULARIZED.value)

    def view(self, chosen: slice) -> "Answer":
        """Return some of the targets, through which these can be written."""
        return Answer._make(np.asarray(array)[..., chosen] for array in self)

    def put(self, chosen: NDArray[np.intp], other: "Answer") -> None:
        """Overwrite some targets with another answer for them."""
        for ours, theirs in zip(self, other, strict=True):
            np.asarray(ours)[..., chosen] = theirs
