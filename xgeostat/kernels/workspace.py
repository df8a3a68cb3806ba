"""What the solver is given, and the room that it works in."""

from typing import NamedTuple

import numpy as np

from xgeostat.kernels.blocks import PackedBlocks
from xgeostat.kernels.covariance import SITE
from xgeostat.kernels.drift import Terms
from xgeostat.kernels.neighbors import Neighbors
from xgeostat.kernels.pointer import Pointer, vectors
from xgeostat.kernels.tree import AXES
from xgeostat.kernels.vector import LANES

#: Where a record holds the sample's error variance, and where its covariates start.
ERROR = AXES
COVARIATES = ERROR + 1


class Data(NamedTuple):
    """The samples, one record each: x, y, z, the error variance, the covariates, the values.

    Under a model of several variables, the number of the sample's own comes last.
    """

    records: Pointer
    #: The length of a record.
    width: int
    terms: Terms
    #: Polynomial terms and covariates together. Covariates need a constant among the terms.
    drifts: int
    values: int
    #: Whether the covariates' coefficients are independent standard normals. There are no
    #: polynomial terms then.
    prior: bool = False


class Batch(NamedTuple):
    """Some targets. A point is a block of one point."""

    size: int
    #: A row each for x, y, z and the covariates.
    rows: Pointer
    blocks: PackedBlocks
    #: The nugget in a target's own variance, which it shares with a sample that it lies on.
    nugget: float
    #: False to estimate the drift alone.
    correlated: bool


class Tile(NamedTuple):
    """The counts of a tile's members."""

    members: int
    shared: int
    #: Rows in a panel: members, drift terms and values, rounded up to whole vectors.
    height: int
    #: The same without the values, whose products with each other are of no use.
    needed: int


class Workspace(NamedTuple):
    """Room for one tile and, from `column` on, for eight of its targets."""

    sites: Pointer
    lanes: Pointer
    panels: Pointer
    multipliers: Pointer
    inverses: Pointer
    frame: Pointer
    factors: Pointer
    #: Per drift term, its largest magnitude among the members.
    magnitudes: Pointer
    column: Pointer
    #: For each of a lane's own neighbours, where its row and its column lie in the panels.
    rows: Pointer
    columns: Pointer
    #: Constant offsets for `gather`: of consecutive numbers, of one number, of consecutive sites.
    steps: Pointer
    zeros: Pointer
    site_steps: Pointer
    #: Per lane, how many own neighbours it has.
    own: Pointer
    system: Pointer
    lane_inverses: Pointer
    scaled: Pointer


def allocate_workspace(data: Data, neighbors: Neighbors) -> Workspace:
    """Make room for the largest tile."""
    extra = data.drifts + data.values
    height = (int(neighbors.member_counts.max(initial=0)) + extra + LANES) // LANES * LANES
    own = int(neighbors.counts.max(initial=0))
    width = own + data.drifts + 1
    return Workspace(
        sites=np.empty(SITE * height),
        lanes=vectors(SITE),
        panels=vectors(height * height // LANES),
        multipliers=vectors(height * height // LANES),
        inverses=np.empty(height),
        frame=np.empty(2 * AXES),
        factors=vectors(1 + AXES),
        magnitudes=np.empty(data.drifts),
        column=vectors(height),
        rows=np.empty(LANES * own, np.int32),
        columns=np.empty(LANES * own, np.int32),
        steps=np.arange(LANES, dtype=np.int32),
        zeros=np.zeros(LANES, np.int32),
        site_steps=SITE * np.arange(LANES, dtype=np.int32),
        own=vectors(1),
        system=vectors(width * width),
        lane_inverses=vectors(width),
        scaled=vectors(2 * width),
    )
