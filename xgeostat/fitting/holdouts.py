"""Samples that are held out with a buffer around them, and kriged from the samples beyond it.

Leave-one-out is ruled by the closest pairs: along a track, down a hole, between repeats. A buffer
makes a sample as far from the rest as a target is (compare Milà et al., 2022). The neighbours are
found once, so that a model is then judged in one pass of the kernel.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.covariance.regularization import RESCUES, TOLERANCE
from xgeostat.drift.terms import polynomial_terms
from xgeostat.fitting.buffered_search import BufferedSearch, in_three_axes
from xgeostat.fitting.population import Population, regress_by_step
from xgeostat.kernels.kriging.layout import POINT, SampleRecords, Status, TargetRows, pack_blocks
from xgeostat.kernels.kriging.solve import solve
from xgeostat.kernels.search.neighbors import NeighborLists, Neighbors, share_lists
from xgeostat.kernels.search.tree import AXES, curve_order
from xgeostat.models import Model
from xgeostat.models.packing import pack

#: The neighbours of a held-out sample, and those that inverse distance weighting takes of them.
_NEIGHBORS, _NEAREST = 24, 12
#: The share of a target's gap that a buffer takes: the nearest sample lies a little beyond it.
_BUFFER = 0.8
#: At most one in so many samples is held out again with other buffers.
_SHARE_OF_OTHERS = 6
#: No buffer is wider than this share of the samples' extent, lest too few be left.
_WIDEST = 0.15
#: Samples within this share of the usual gap are repeats of each other, and only one is held out.
_REPEATS = 0.25
#: How many targets are made up if there are none, and the fewest that show their gaps.
_MADE_UP, _FEWEST_TARGETS = 4096, 8
#: The held-out samples fall into so many runs along the curve, which count as independent.
_RUNS = 32


class Errors(NamedTuple):
    """Observed minus estimate at each held-out sample, and the kriging variance."""

    errors: Array
    variances: Array

    @property
    def z_scores(self) -> Array:
        """The errors over their standard deviations."""
        return self.errors / np.sqrt(self.variances)


@dataclass(frozen=True)
class Holdouts:
    """Some samples of a population, each with the neighbours that it is kriged from."""

    population: Population
    held: Indices
    #: A row per held-out sample: its neighbours, the best first, and then -1.
    neighbors: Indices

    @classmethod
    def join(cls, parts: Sequence["Holdouts"]) -> "Holdouts":
        """Put several sets of one population end to end."""
        held, neighbors = zip(*((part.held, part.neighbors) for part in parts), strict=True)
        return cls(parts[0].population, np.hstack(held), np.vstack(neighbors))

    def __len__(self) -> int:
        return len(self.held)

    @property
    def distances(self) -> Array:
        """The distance from each held-out sample to its nearest neighbour."""
        coordinates = self.population.coordinates
        lags = coordinates[self.held] - coordinates[self.neighbors[:, 0]]
        return np.asarray(np.linalg.norm(lags, axis=1))

    def without(self, hidden: Flags) -> "Holdouts":
        """Leave out the samples that are flagged, both as held-out ones and as neighbours."""
        shown = (self.neighbors >= 0) & ~hidden[self.neighbors]
        kept = ~hidden[self.held] & shown.any(axis=1)
        order = np.argsort(~shown[kept], axis=1, kind="stable")
        neighbors = np.take_along_axis(np.where(shown, self.neighbors, -1)[kept], order, axis=1)
        return Holdouts(self.population, self.held[kept], neighbors)

    def krige(self, model: Model) -> Errors:
        """Return the errors under a model, with the drift that makes them least."""
        rows, variances = self.krige_terms(model)
        if len(rows) == 1:
            return Errors(rows[0], variances)
        deviations, steps = (
            np.sqrt(variances),
            np.searchsorted(self.population.cuts, self.held, "right"),
        )
        scaled = rows / deviations
        return Errors(deviations * regress_by_step(scaled[1:].T, scaled[0], steps), variances)

    def krige_terms(self, model: Model) -> tuple[Array, Array]:
        """Return the errors of the values and of each term after the constant, and the variance."""
        records, neighbors, held = self._system
        packed, size = pack.__wrapped__(model), len(self)
        coordinates, blocks = held[:AXES].ravel(), pack_blocks(packed, POINT)
        for share in 0, *RESCUES:
            packed = packed._replace(nugget=model.nugget + share * model.total_sill)
            targets = TargetRows(size, coordinates, blocks, packed.nugget, True)
            found = solve(packed, records, neighbors, targets, TOLERANCE, False)
            if (found.status == Status.SOLVED.value).all():
                break
        variances = (found.variances + held[AXES]).clip(TOLERANCE * model.total_sill)
        return held[AXES + 1 :] - found.estimates, variances

    def inverse_distance(self) -> Array:
        """Return the errors of inverse distance weighting, with a power of 2."""
        coordinates, values = self.population.coordinates, self.population.values
        nearest = self.neighbors[:, :_NEAREST]
        squares = ((coordinates[nearest] - coordinates[self.held, None]) ** 2).sum(axis=2)
        weights = np.divide(1, squares, out=np.zeros(squares.shape), where=nearest >= 0)
        return values[self.held] - np.average(values[nearest], axis=1, weights=weights)

    def about_the_mean(self) -> Array:
        """Return the errors of the mean of the other samples of each step."""
        values, found = self.population.values, np.empty(len(self))
        for rows in self.population.steps:
            inside, count = (rows.start <= self.held) & (self.held < rows.stop), len(values[rows])
            found[inside] = (values[self.held[inside]] - values[rows].mean()) * count / (count - 1)
        return found

    @functools.cached_property
    def _system(self) -> tuple[SampleRecords, Neighbors, Array]:
        """The records of the samples in use, the tiles, and the held-out records as columns."""
        population, size = self.population, len(self)
        used, numbers = np.unique(np.c_[self.held, self.neighbors.clip(0)], return_inverse=True)
        columns = population.errors[used], population.values[used], population.drift[used, 1:]
        records = np.column_stack([in_three_axes(population.coordinates[used]).T, *columns])
        terms = polynomial_terms(0 if population.drift.shape[1] else None, AXES, False)
        width, counts = records.shape[1], (self.neighbors >= 0).sum(axis=1, dtype=np.int32)
        points, nowhere = numbers[:, 1:].astype(np.int32), np.full(size, -1, np.int32)
        lists = NeighborLists(size, points.shape[1], points.ravel(), counts, nowhere)
        return (
            SampleRecords(records.ravel(), width, terms, terms.size, width - AXES - 1),
            share_lists(lists, len(used)),
            records[numbers[:, 0]].T.copy(),
        )


@dataclass(frozen=True)
class GapHoldouts:
    """Samples beside some targets, held out as far from the rest as those targets are."""

    scored: Holdouts
    #: Those and some with other buffers, so that a model fitted to them serves at any distance.
    fitted: Holdouts
    #: Which of the scored samples are the nearest to a target.
    beside: Flags
    #: The median distance from a target to its nearest sample.
    gap: float
    #: The distance from each scored sample to its nearest other one.
    spacing: Array
    #: Whether most samples lie close together on tracks, so that none shows the ground between.
    on_tracks: bool

    def of(self, population: Population) -> "GapHoldouts":
        """Return the same holdouts of other values, or with another drift."""
        scored, fitted = (
            replace(each, population=population) for each in (self.scored, self.fitted)
        )
        return replace(self, scored=scored, fitted=fitted)


def hold_out_at_gaps(population: Population, targets: Array | None, most: int) -> GapHoldouts:
    """Hold out at most so many samples, for targets of shape (3, count) or for the whole area."""
    steps = population.steps
    searches = [BufferedSearch(population.coordinates, rows) for rows in steps]
    found = [
        _gaps(population.coordinates[r], s, targets) for r, s in zip(steps, searches, strict=True)
    ]
    gap = float(np.median(np.hstack([gaps for _, gaps in found])))
    widest, each = _WIDEST * population.extent, -(-most // len(steps))
    random = np.random.default_rng(0)
    scored, others, beside, spacings, lined = [], [], [], [], []
    for rows, search, (nearest, gaps) in zip(steps, searches, found, strict=True):
        held = spread_out(population, rows, min(gap, widest), each, nearest)
        spacing = search.spacing(held)
        # The loneliest samples get the widest gaps, so that well-spread ones need no buffer.
        ranks = np.lexsort(
            (random.random(len(held)), np.rint(4 * np.log2(spacing / gap)))
        ).argsort()
        buffers = (_BUFFER * np.quantile(gaps, (ranks + 0.5) / len(held))).clip(max=widest)
        scored.append(Holdouts(population, held, search.beyond(held, buffers, _NEIGHBORS)))
        some = evenly(np.arange(len(held)), each // _SHARE_OF_OTHERS + 1)
        for again in _other_buffers(search, held[some], buffers[some], widest, random):
            others.append(Holdouts(population, *again))
        beside.append(np.isin(held, nearest))
        spacings.append(spacing)
        lined.append(search.on_tracks(held) & (spacing < gap))
    fitted = Holdouts.join(scored + others)
    on_tracks = bool(population.coordinates.shape[1] > 1 and np.hstack(lined).mean() > 0.5)
    return GapHoldouts(
        Holdouts.join(scored), fitted, np.hstack(beside), gap, np.hstack(spacings), on_tracks
    )


def _other_buffers(
    search: BufferedSearch,
    held: Indices,
    buffers: Array,
    widest: float,
    random: np.random.Generator,
) -> Iterator[tuple[Indices, Indices]]:
    """Yield samples and neighbours with wider buffers, and crowded ones with narrower too."""
    yield held, search.beyond(held, (3 * buffers).clip(max=widest), _NEIGHBORS)
    narrower = buffers * 2 ** random.uniform(-5, -1, len(held))
    if (crowded := search.spacing(held) < buffers / 2).any():
        yield held[crowded], search.beyond(held[crowded], narrower[crowded], _NEIGHBORS, False)


def _gaps(
    coordinates: Array, search: BufferedSearch, targets: Array | None
) -> tuple[Indices, Array]:
    """Return the sample nearest to each target that lies on none, and its distance."""
    if targets is not None and targets.size:
        nearest, gaps = (column[:, 0] for column in search.nearest(targets, 1))
        if (apart := gaps > 1e-9 * np.abs(targets).max(initial=0)).sum() >= _FEWEST_TARGETS:
            return nearest[apart], gaps[apart]
    # Points in triangles of samples fill the sampled region, and do not leave a lone track.
    random = np.random.default_rng(0)
    corners = coordinates[random.integers(len(coordinates), size=(_MADE_UP, 3))]
    points = in_three_axes((corners * random.dirichlet(np.ones(3), _MADE_UP)[..., None]).sum(1))
    points *= _onto_sphere(coordinates, points)
    nearest, gaps = (column[:, 0] for column in search.nearest(points[:, curve_order(points)], 1))
    apart = gaps > 1e-6 * gaps.max()
    return nearest[apart], gaps[apart]


def _onto_sphere(coordinates: Array, points: Array) -> Array | float:
    """Return the factors that lift points to the sphere, if the samples lie on one."""
    radii = np.linalg.norm(coordinates[:: 1 + len(coordinates) // 100], axis=1)
    if coordinates.shape[1] < AXES or np.ptp(radii) > 1e-9 * radii[0]:
        return 1.0
    return np.asarray(radii[0] / np.linalg.norm(points, axis=0))


def spread_out(
    population: Population, rows: slice, gap: float, most: int, preferred: Indices | None = None
) -> Indices:
    """Choose at most so many of a step's samples, evenly, of which none repeats another."""
    first = np.empty(0, np.intp) if preferred is None else np.unique(preferred)
    pool = np.r_[
        first, np.arange(rows.start, rows.stop, 1 + (rows.stop - rows.start) // (8 * most))
    ]
    cells = cell_numbers(population.coordinates[pool], _REPEATS * gap)
    distinct = ~pd.Index(cells).duplicated()
    chosen = evenly(first[distinct[: len(first)]], most)
    rest = evenly(pool[len(first) :][distinct[len(first) :]], most - len(chosen))
    return np.union1d(chosen, rest)


def cell_numbers(coordinates: Array, side: float) -> Indices:
    """Return the cube of a lattice that each point, a row, lies in, numbered as they come."""
    cells = ((coordinates - coordinates.min(axis=0)) / side).astype(np.int64)
    return np.asarray(pd.factorize(cells @ (2_097_143 ** np.arange(cells.shape[1])))[0])


def evenly(items: Indices, most: int) -> Indices:
    """Return at most so many items, at even steps."""
    taken = min(most, len(items))
    return items[((np.arange(taken) + 0.5) * len(items) / max(taken, 1)).astype(np.intp)]


def significance(gains: Array) -> float:
    """Return the mean of some gains along the curve, in standard errors."""
    runs = [run.mean() for run in np.array_split(gains, min(_RUNS, len(gains)))]
    spread = np.std(runs) / math.sqrt(max(len(runs) - 1, 1))
    return float(np.mean(runs) / spread) if spread else 0.0
