"""Choosing how many of the samples a variogram uses."""

import math
from dataclasses import replace
from typing import Any

import scipy

from xgeostat.errors import OptionError, as_count, as_seed, unknown, warn
from xgeostat.spatial.samples import Samples
from xgeostat.variography.blocks import Blocks
from xgeostat.variography.sources import Scattered, Source
from xgeostat.variography.subject import Subject

#: From so many points on, a variogram is of a subsample with about so many pairs within reach.
MANY_POINTS, ENOUGH_PAIRS = 10**6, 5e9
#: So many pairs of cells, taken one by one, are a matter of minutes.
SLOW = 2e11
_PROBE = 4000


def limit_samples(
    subject: Subject, max_samples: Any, seed: Any, reach: float, by_transform: bool = True
) -> Subject:
    """Apply the ``max_samples`` argument of a variogram or a map."""
    source, most = subject.source, read_max_samples(max_samples, seed, subject.source)
    if most is not None:
        return subsampled(subject, most, seed)
    if not isinstance(source, Blocks):
        return subsampled(subject, usual_count(source, reach), seed)
    if (
        not (by_transform and source.transformable)
        and count_giving(SLOW, source, reach) < source.count
    ):
        warn(
            f"The {source.count:,} cells of {source.labels.name!r} make over {SLOW:.0e} pairs, "
            "which will take long: only Matheron's estimator on an even grid has a shortcut. "
            "Lower max_lag or give max_samples; max_samples='all' silences this."
        )
    return subject


def read_max_samples(max_samples: Any, seed: Any, source: Source) -> int | None:
    """Return the count that was asked for, or None for "auto"."""
    if seed is not None:
        as_seed(seed)
    if isinstance(max_samples, str):
        if max_samples not in ("auto", "all"):
            raise OptionError(f"{unknown('max_samples', max_samples, ['auto', 'all'])} Or a count.")
        return None if max_samples == "auto" else source.count
    if as_count("max_samples", max_samples) < 2:
        raise OptionError("max_samples must be at least 2, to make a pair.")
    return int(max_samples)


def subsampled(subject: Subject, most: int, seed: int | None) -> Subject:
    """Keep at most so many samples, and record how they were drawn."""
    source = subject.source
    if most >= source.count:
        return subject
    attrs = subject.attrs | {"seed": (seed := as_seed(seed)), "subsampled_from": source.count}
    return replace(
        subject, source=Scattered(source.draw(most, seed), source.uncertainty), attrs=attrs
    )


def usual_count(source: Source, reach: float) -> int:
    """Return the size of a subsample for millions of points, and otherwise the count of all."""
    return source.count if source.count < MANY_POINTS else count_giving(ENOUGH_PAIRS, source, reach)


def usual_subsample(source: Source, reach: float) -> Samples:
    """Draw so many for a fit that nobody gives a seed, alike every time."""
    return source.draw(usual_count(source, reach), seed=0)


def count_giving(pairs: float, source: Source, reach: float) -> int:
    """Return about how many random samples have so many pairs within reach; at most all."""
    if source.count**2 <= 2 * pairs:
        return source.count
    return min(math.ceil(math.sqrt(2 * pairs / _share_within(source, reach))), source.count)


def pairs_within(source: Source, reach: float) -> float:
    """Estimate how many pairs are within reach, in a time that does not grow with that."""
    return _share_within(source, reach) * source.count * (source.count - 1) / 2


def _share_within(source: Source, reach: float) -> float:
    tree = scipy.spatial.KDTree(source.draw(_PROBE, seed=0).coordinates.T)
    return float(max(tree.count_neighbors(tree, reach) - tree.n, 1) / (tree.n * (tree.n - 1)))
