"""Fitting the heights of a flexible model, after its nugget."""

import functools
import math

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.data.variograms import Bins
from xgeostat.errors import DataError, OptionError, as_count, per_axis
from xgeostat.fitting.anisotropy import identifiable
from xgeostat.fitting.optimizer import Descent, least_squares
from xgeostat.fitting.options import FitOptions
from xgeostat.models import Flexible, Model, Nugget
from xgeostat.models.flexible import as_support, autocorrelation, interpolation
from xgeostat.variography.least_squares.parametric import CurveFit
from xgeostat.variography.least_squares.weights import Curve, with_total_sill_row

_USUAL_PIECES = {1: 15, 2: 8}
_MOST_FREE_HEIGHTS, _MOST_PIECES = 400, 2500
#: More lags than this are merged within parts of a piece, across which the model is all but flat.
_MOST_LAGS, _PARTS_OF_A_PIECE = 5000, 4
#: The penalty on a step between two heights, over the misfit without it.
_STIFFNESS = 3.0
#: The weight of the row that holds a total sill.
_RIGID = 10.0


def fit_flexible(curve: Curve, options: FitOptions, nugget: float, pilot: Model) -> CurveFit:
    """Fit a flexible model's heights. `pilot`, a parametric fit, gives the default support."""
    support, owners = _layout(curve.bins, options, pilot)
    widths, heights = np.divide(support, owners.shape), np.zeros(owners.shape)
    if curve.bins.semivariance.max() > nugget:
        curve = _fewer_lags(curve, widths)
        misfit = _HeightMisfit(curve, owners, widths, nugget, options.total_sill)
        starts = [*_starts(owners.shape), *(part.heights for part in options.parts)]  # type: ignore[attr-defined]
        heights = misfit.solve(starts)
    structure = Flexible(heights * math.copysign(1, heights.sum()), support)
    return CurveFit(Nugget(nugget) + structure if options.has_nugget else structure, {})


def _layout(bins: Bins, options: FitOptions, pilot: Model) -> tuple[tuple[float, ...], Indices]:
    """Return the support and, for each piece, the number of its height, which several may share."""
    black_box, dimensions = options.black_box, _dimensions(bins)
    if options.parts and isinstance(given := options.parts[0], Flexible):
        if stray := black_box.keys() & {"pieces", "support"}:
            raise OptionError(f"The model already has its {min(stray)}: leave that out.")
        given._check_dimensions(dimensions, "this variogram")
        black_box = {**black_box, "pieces": given.heights.shape, "support": given.support}
    counts = _counts("pieces", black_box.get("pieces", _USUAL_PIECES[dimensions]), dimensions)
    free = _counts("free_pieces", black_box.get("free_pieces", counts), dimensions)
    distinct = np.minimum(counts, np.add(free, 1))
    if distinct.prod() > _MOST_FREE_HEIGHTS or math.prod(counts) > _MOST_PIECES:
        raise OptionError(
            f"The limit is {_MOST_PIECES:,} pieces with {_MOST_FREE_HEIGHTS} distinct heights, "
            f"not {math.prod(counts):,} with {distinct.prod():,}. Lower pieces or free_pieces."
        )
    owners = np.ravel_multi_index(tuple(np.indices(counts)), tuple(distinct), mode="clip")
    support = black_box["support"] if "support" in black_box else _usual_support(bins, pilot)
    return as_support(support, dimensions), owners


def _dimensions(bins: Bins) -> int:
    if bins.headings is None and (bins.extent is None or len(bins.extent) == 1):
        return 1
    if bins.headings is not None and len(bins.headings) == 2:
        if None in identifiable(bins.headings).values():
            return 2
    elif bins.headings is not None:
        raise DataError("A flexible model has one or two axes, not 3. Try 'shapiro_botha'.")
    raise DataError(
        "Unless the data lies along one axis, a flexible model has two and needs lags in several "
        "directions: fit it to variogram_map(), variogram_cloud() or variogram(directions=...)."
    )


def _counts(name: str, value: object, dimensions: int) -> tuple[int, ...]:
    return tuple(as_count(name, item) for item in per_axis(name, value, dimensions))


def _usual_support(bins: Bins, pilot: Model) -> float:
    """Return a support somewhat beyond the range, so that pieces lie where the variogram rises."""
    ranges = [getattr(part, "range", math.inf) for part in pilot.structures[1:]]
    last = float(bins.distance.max())
    return float(np.clip(1.5 * np.max(ranges), last / 4, 2 * last))


def _fewer_lags(curve: Curve, widths: Array) -> Curve:
    bins = curve.bins
    if len(bins.pairs) <= _MOST_LAGS:
        return curve
    lags = bins.distance * (np.ones((1, 1)) if bins.headings is None else bins.headings)
    cells = np.floor(lags * np.where(lags[0] < 0, -1, 1) * _PARTS_OF_A_PIECE / widths[:, None])
    return curve.merged(np.unique(cells, axis=1, return_inverse=True)[1])


def _starts(shape: tuple[int, ...]) -> list[Array]:
    """Return starting heights: bumps of several widths, in the middle and against a corner."""
    centres = ((np.arange(count) + 0.5) / count for count in shape)
    coordinates = np.array(np.meshgrid(*centres, indexing="ij"))
    middle, corner = (np.linalg.norm(coordinates - at, axis=0) for at in (0.5, 0))
    return [np.exp(-away / width) for away in (middle, corner) for width in (0.1, 0.5)]


class _HeightMisfit:
    """The misfit of the free heights, in units that make the semivariances about 1."""

    def __init__(
        self, curve: Curve, owners: Indices, widths: Array, nugget: float, total: float | None
    ) -> None:
        self.owners, self.widths, shape = owners, widths, owners.shape
        self.unit = float(np.abs(curve.bins.semivariance - nugget).max())

        self.observed = curve.roots * (curve.bins.semivariance - nugget) / self.unit
        corners, shares = interpolation(curve.lags / widths[:, None, None], shape)
        rows = np.broadcast_to(np.arange(len(curve.roots)), corners.shape)
        size = len(curve.roots), math.prod(2 * count + 1 for count in shape)
        entries = (shares * curve.roots / corners.shape[1]).ravel(), (rows.ravel(), corners.ravel())
        self.design = scipy.sparse.csr_array(entries, size)
        if total is not None:  # as one more lag, at a corner where the heights no longer overlap
            sill, far = (total - nugget) / self.unit, np.eye(1, size[1])
            system = self.design, self.observed
            design, self.observed = with_total_sill_row(*system, sill, _RIGID, far)
            self.design = design.tocsr()
        self.members = np.eye(owners.max() + 1)[owners.ravel()]
        members = self.members.reshape(*shape, -1)
        steps = [np.diff(members, axis=axis) for axis in range(len(shape))]
        self.steps = np.vstack([step.reshape(-1, members.shape[-1]) for step in steps])
        self.steps = self.steps[self.steps.any(axis=1)]

    def residuals(self, free: Array, stiffness: float) -> Array:
        products = autocorrelation(free[self.owners]).ravel()
        rise = products[len(products) // 2] - products
        return np.r_[self.design @ rise - self.observed, stiffness * self.steps @ free]

    def jacobian(self, free: Array, stiffness: float) -> Array:
        heights = free[self.owners]
        padded = np.pad(heights, [(count, count) for count in heights.shape])
        shifted = np.lib.stride_tricks.sliding_window_view(padded, heights.shape)
        products = shifted.reshape(-1, heights.size) @ self.members
        products = products + products[::-1]
        rise = products[len(products) // 2] - products
        return np.vstack([self.design @ rise, stiffness * self.steps])

    def solve(self, starts: list[Array]) -> Array:
        """Fit, and then again with a penalty on the steps between heights that follows the misfit.

        So a variogram that the model can match is matched, and noise is not.
        """
        frees = [start.ravel() @ self.members / self.members.sum(axis=0) for start in starts]
        frees = [free / (np.linalg.norm(free[self.owners]) or 1) for free in frees]
        closest, squares = self._descend(frees, 0.0)
        free = self._descend([closest, *frees], _STIFFNESS * math.sqrt(squares))[0]
        return math.sqrt(self.unit / self.widths.prod()) * free[self.owners]

    def _descend(self, starts: list[Array], stiffness: float) -> tuple[Array, float]:
        stage = Descent(60, ftol=1e-4, jac=functools.partial(self.jacobian, stiffness=stiffness))
        return least_squares(functools.partial(self.residuals, stiffness=stiffness), starts, stage)
