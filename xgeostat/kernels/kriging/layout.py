"""The memory layout of the solver: its samples, targets and blocks, and its workspace."""

import enum
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import kernel, run_stoppable
from xgeostat.kernels.covariance import SITE, FurtherAxes, PackedModel, subtract_semivariances
from xgeostat.kernels.kriging.drift import Terms
from xgeostat.kernels.search.neighbors import Neighbors
from xgeostat.kernels.search.tree import AXES
from xgeostat.kernels.simd.pointer import Pointer, as_vectors, is_set, pointers, vectors
from xgeostat.kernels.simd.vector import LANES, splat

#: After its x, y and z from the block's centre, a point has its share of the block.
SHARE = 3

_ODD_TERMS = np.array([1.0, 0, 1, 0, 1, 0, 0, 0])

#: Where a record holds the sample's error variance, and where its covariates start.
ERROR = AXES
COVARIATES = ERROR + 1

#: A block of one point, at its centre.
POINT = np.array([0.0, 0, 0, 1]).reshape(1, 4, 1)


class Status(enum.IntEnum):
    """The values of a result's ``status``. They are stored in files: never renumber them."""

    SOLVED = 0
    MASKED = 1
    TOO_FEW_NEIGHBORS = 2
    REGULARIZED = 3
    SINGULAR_COVARIANCE = 4
    SINGULAR_DRIFT = 5
    MISSING_COVARIATE = 6


class PackedBlocks(NamedTuple):
    """Rows with an entry per target, padded so that eight can be read from any of them."""

    points: int
    stride: int
    #: 1 if every target has a block of its own, 0 if all have the same.
    step: int
    #: Four rows per point.
    offsets: Pointer
    #: Three rows of means over the pairs of points: the semivariance, and h^2 and h^4.
    inner: Pointer


def pack_blocks(model: PackedModel, offsets: Array) -> PackedBlocks:
    """Prepare blocks of shape (points, 4, targets or 1)."""
    models = [model._replace(polynomial=model.polynomial * _ODD_TERMS)]
    if model.generalized:  # its even terms change from tile to tile
        models += [model._replace(structures=0, polynomial=np.eye(8)[term]) for term in (1, 3)]
    padded, count = _padded(offsets), offsets.shape[-1]
    inner = np.zeros((3, padded.shape[-1]))
    for row, part in zip(inner, models if len(offsets) > 1 else (), strict=False):
        row[:] = _inner(part, padded, count)
    return PackedBlocks(
        len(padded), padded.shape[-1], int(count > 1), padded.ravel(), inner.ravel()
    )


def inner_semivariances(model: PackedModel, offsets: Array) -> Array:
    """Return the mean semivariance, nugget aside, over the pairs of points in each block."""
    return _inner(model, _padded(offsets), offsets.shape[-1])[: offsets.shape[-1]]


def _padded(offsets: Array) -> Array:
    return np.concatenate([offsets, offsets[..., -1:].repeat(LANES - 1, axis=-1)], axis=-1)


def _inner(model: PackedModel, padded: Array, count: int) -> Array:
    points, _, stride = padded.shape
    means = np.zeros(stride)
    arguments = model, padded.ravel(), points, stride, count, np.zeros(SITE), vectors(1), means
    run_stoppable(10.0 * points**2 * stride, _average_pairs, *arguments)
    return means


@kernel
def _average_pairs(
    model: PackedModel,
    offsets: Pointer,
    points: int,
    stride: int,
    count: int,
    origin: Pointer,
    negated: Pointer,
    out: Pointer,
    stop: Pointer,
) -> None:
    model, offsets, origin = pointers(model), pointers(offsets), pointers(origin)
    negated, out = pointers(negated), pointers(out)
    for start in range(0, count, LANES):
        mean = splat(0.0)
        for point in range(points):
            if is_set(stop):
                return
            negated[0] = 0.0
            one = offsets + (SITE * point * stride + start)
            for earlier in range(point):
                other = offsets + (SITE * earlier * stride + start)
                dx = as_vectors(one)[0] - as_vectors(other)[0]
                dy = as_vectors(one + stride)[0] - as_vectors(other + stride)[0]
                dz = as_vectors(one + 2 * stride)[0] - as_vectors(other + 2 * stride)[0]
                share = as_vectors(other + SHARE * stride)[0]
                subtract_semivariances(model, origin, min(points, 1), (dx, dy, dz), share, negated)
            mean -= 2.0 * as_vectors(one + SHARE * stride)[0] * negated[0]
        as_vectors(out + start)[0] = mean


class SampleRecords(NamedTuple):
    """The samples, one record each: x, y, z, the error variance, the covariates, the values.

    Under a model of several variables, the number of the sample's variable comes last. In an
    extended space, its further coordinates do.
    """

    records: Pointer
    #: The length of a record.
    width: int
    terms: Terms
    #: Polynomial terms and covariates together, times the variables of the model. Covariates need
    #: a constant among the terms.
    drifts: int
    values: int
    #: Whether the covariates' coefficients are independent standard normals. There are no
    #: polynomial terms then.
    prior: bool = False
    further_axes: int = 0


class TargetRows(NamedTuple):
    """Some targets. A point is a block of one point."""

    size: int
    #: A row each for x, y, z, the covariates and any further coordinates.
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
    #: Columns of the matrix: members, drift terms and values, rounded up to whole vectors.
    height: int
    #: Rows in a panel: the same without the values, whose products with each other are of no use.
    needed: int


class Workspace(NamedTuple):
    """Room for one tile and, from `column` on, for eight of its targets."""

    sites: Pointer
    lanes: Pointer
    further: FurtherAxes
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
    #: Per lane, how many unshared neighbours it has.
    unshared: Pointer
    system: Pointer
    lane_inverses: Pointer
    scaled: Pointer
    #: The targets' drift terms, which the elimination overwrites, and their diagnostics.
    target_terms: Pointer
    sums: Pointer


def allocate_workspace(data: SampleRecords, neighbors: Neighbors) -> Workspace:
    """Make room for the largest tile."""
    unknowns = int(neighbors.member_counts.max(initial=0)) + data.drifts
    needed, height = (
        (rows + LANES) // LANES * LANES for rows in (unknowns, unknowns + data.values)
    )
    unshared = int(neighbors.counts.max(initial=0))
    width, axes = unshared + data.drifts + 1, data.further_axes
    return Workspace(
        sites=np.empty(SITE * height),
        lanes=vectors(SITE),
        further=FurtherAxes(axes, np.empty(axes * height), vectors(axes)),
        panels=vectors(needed * height // LANES),
        multipliers=vectors(needed * height // LANES),
        inverses=np.empty(height),
        frame=np.empty(2 * AXES),
        factors=vectors(1 + AXES),
        magnitudes=np.empty(data.drifts),
        column=vectors(height),
        rows=np.empty(LANES * unshared, np.int32),
        columns=np.empty(LANES * unshared, np.int32),
        steps=np.arange(LANES, dtype=np.int32),
        zeros=np.zeros(LANES, np.int32),
        site_steps=SITE * np.arange(LANES, dtype=np.int32),
        unshared=vectors(1),
        system=vectors(width * width),
        lane_inverses=vectors(width),
        scaled=vectors(2 * width),
        target_terms=vectors(data.drifts),
        sums=vectors(LANES),
    )
