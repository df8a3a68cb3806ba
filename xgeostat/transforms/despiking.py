"""Despiking: normal scores that tell ties apart, at random, locally or by Gibbs sampling."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.data.covariates import at_samples
from xgeostat.data.samples import (
    CENSORED,
    Samples,
    extract_samples,
    in_curve_order,
    require_samples,
)
from xgeostat.data.scores import checksum
from xgeostat.errors import DataError, OptionError, require_memory
from xgeostat.kriging.columns import parse_censored
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import TransformRecord
from xgeostat.labels.variables import as_floats
from xgeostat.margins import Anamorphosis
from xgeostat.margins.tails import check_within
from xgeostat.models import Model
from xgeostat.transforms.gibbs.imputation import plan_imputation
from xgeostat.transforms.gibbs.inference import (
    expected_anamorphosis,
    expected_scores,
    infer,
    parse_model,
)
from xgeostat.transforms.gibbs.sampler import rank
from xgeostat.transforms.gibbs.settings import Gibbs
from xgeostat.transforms.histogram import count_values
from xgeostat.transforms.ranks import Ends, classical_anamorphosis, scores_in_order
from xgeostat.transforms.variable import InputVariable

WEIGHTS = "weights"
_DETAILS = ("listed", "censored", "limits", "checksum", "convergence")
#: The bytes per sample that the Gibbs sampler takes at its peak.
_SAMPLER_BYTES = 6000

#: The sizes of the neighbourhoods, each for the ties that those before it leave.
_NEIGHBORS = (8, 32, 128, 512)
_AT_ONCE = 2**21


@dataclass(frozen=True)
class Scored:
    """What one set of samples came to."""

    transform: Anamorphosis
    #: One per sample, or a row of them per realization. None if the transform gives them.
    scores: Array | None = None
    #: What its `TransformRecord` holds besides the transform.
    details: dict[str, Any] = field(default_factory=dict)
    #: Of the Gibbs sampler: the model, and the attrs on how well it did.
    model: Model | None = None
    convergence: dict[str, Any] = field(default_factory=dict)


def extract_for_despiking(
    data: Labelled, source: InputVariable, weights: Any, flags: Any
) -> Samples:
    """Return the valid samples in curve order, which the order of the rows does not change."""
    size, name = source.variable.size, source.name
    require_memory(200.0 * size, f"Despiking {name!r}", "ties='average' works chunk by chunk.")
    samples = extract_samples(data, source.variable.name, at_least=2)
    given = 1.0 if weights is None else weights
    columns: dict[Hashable, NDArray[Any]] = {
        WEIGHTS: as_floats(at_samples(data, samples, given, WEIGHTS), WEIGHTS)
    }
    if flags is not None:
        columns[CENSORED] = parse_censored(at_samples(data, samples, flags, CENSORED))
    return in_curve_order(replace(samples, columns=columns))


def by_order(ties: str, ends: Ends, samples: Samples, seed: int) -> Scored:
    """Give equal values one score, or those of their places in a random or a local order."""
    distinct, counts = np.unique(samples.values, return_counts=True)
    tied = None if ties == "average" else distinct[counts > 1]
    found = count_values(samples.values, samples.columns[WEIGHTS], samples.name, tied)
    require_samples(samples.name, found.samples, len(samples), at_least=2)
    transform = classical_anamorphosis(found, ends, samples.name)
    if ties == "average":
        return Scored(transform)
    random = np.random.default_rng(seed)
    order = (
        local_order(samples, random) if ties == "local" else random_order(samples.values, random)
    )
    scores = _ordered_scores(order, samples.columns[WEIGHTS])
    return Scored(
        transform, scores.clip(*transform._stretch(samples.values)), {"listed": found.complete}
    )


def _ordered_scores(order: Indices, weights: Array) -> Array:
    scores = np.empty(len(order))
    scores[order] = scores_in_order(weights[order])
    return scores


def by_gibbs(
    settings: Gibbs, model: Any, realizations: int | None, ends: Ends, samples: Samples, seed: int
) -> Scored:
    """Give each sample its expected score, or single draws of the tied and censored ones."""
    _check_for_gibbs(samples, ends, realizations or 0)
    wanted, ranking = parse_model(model, samples), rank(samples.values, samples.censored)
    refitting = (settings.rounds, settings.tolerance) != (Gibbs.rounds, Gibbs.tolerance)
    if refitting and isinstance(wanted, Model):
        raise OptionError(
            "rounds and tolerance are for a model that is fitted, and model= is held."
        )
    start, chains, draws = np.random.SeedSequence(seed).spawn(3)
    first = replace(samples, values=_first_scores(samples, np.random.default_rng(start)))
    inference = infer(first, ranking, wanted, settings, chains)
    transform = expected_anamorphosis(inference, ranking, samples.values, ends)
    scores, record = expected_scores(inference, samples, TransformRecord(transform, "", {}))
    summary = inference.convergence
    record = replace(record, listed=True, convergence=summary.to_dict())
    if realizations is None:
        record = replace(record, checksum=checksum(replace(samples, values=scores)))
    else:
        intervals = _intervals(transform, record, samples, scores)
        redrawing = plan_imputation(scores, intervals, inference.whitening, summary)
        scores = redrawing(draws.spawn(realizations))
        record = replace(record, listed=False, censored=[], limits=[])
    convergence = {name: summary.attrs[name] for name in ("converged", "effective_draws")}
    details = {name: getattr(record, name) for name in _DETAILS}
    return Scored(transform, scores, details, inference.model, convergence)


def _intervals(
    transform: Anamorphosis, record: TransformRecord, samples: Samples, scores: Array
) -> tuple[Array, Array]:
    lower, upper = record.intervals(scores)
    return lower, np.where(samples.censored, transform._stretch(samples.values)[0], upper)


def _check_for_gibbs(samples: Samples, ends: Ends, realizations: int) -> None:
    limited, weights, name = samples.censored, samples.columns[WEIGHTS], samples.name
    if count := np.isnan(samples.columns.get(CENSORED, 0)).sum():
        raise DataError(f"censored is missing at {count} sample(s). Use 0 for exact values.")
    if limited.all():
        raise DataError(f"All {len(samples)} samples of {name!r} are censored.")
    if not (np.min(weights) >= 0 and np.max(weights) > 0):
        raise DataError("weights must be finite and not negative at each sample, and not all 0.")
    low, high = ends.limits(samples.values.min())
    check_within((low, high), samples.values.min(), samples.values.max())
    if (samples.values[limited] == low).any():
        raise DataError(
            f"Some samples of {name!r} are censored below {low:g}, which is its lower bound. Their "
            "value must be the detection limit; or give bounds=(None, None)."
        )
    size = (_SAMPLER_BYTES + 24.0 * realizations) * len(samples)
    remedy = "Ask for fewer realizations." if realizations > 1 else "Use ties='local'."
    require_memory(size, f"The Gibbs sampler for {len(samples):,} samples", remedy)


def _first_scores(samples: Samples, random: np.random.Generator) -> Array:
    """Start from local despiking, with the censored samples as ties under all the others."""
    values = np.where(samples.censored, -np.inf, samples.values)
    weights = samples.columns[WEIGHTS]
    order = local_order(replace(samples, values=values), random)
    return _ordered_scores(order, weights.clip(weights.max() * 1e-9))


def random_order(values: Array, random: np.random.Generator) -> Indices:
    """Sort values, and equal ones by chance."""
    return np.lexsort((random.random(len(values)), values))


def local_order(samples: Samples, random: np.random.Generator) -> Indices:
    """Sort samples, and equal ones by the mean rank around them, or failing that by chance."""
    ranks = scipy.stats.rankdata(samples.values)
    tree, coordinates = scipy.spatial.KDTree(samples.coordinates.T), ranks
    for count in _NEIGHBORS:
        tied = np.flatnonzero(
            np.bincount((2 * coordinates).astype(int))[(2 * coordinates).astype(int)] > 1
        )
        around = np.zeros(len(ranks))
        for some in np.array_split(tied, 1 + len(tied) * count // _AT_ONCE):
            around[some] = _mean_around(tree, ranks, some, count)
        coordinates = _refined(coordinates, around)
    return random_order(coordinates, random)


def _mean_around(tree: "scipy.spatial.KDTree", ranks: Array, own: Indices, count: int) -> Array:
    """Leave out neighbours that are as far as the first one beyond, so that no side is favoured."""
    distances, found = tree.query(tree.data[own], k=np.arange(1, count + 3))
    inside = (distances < distances[:, -1:] * (1 - 1e-9)) & (found != own[:, None])
    sizes, sums = inside.sum(axis=1), (np.append(ranks, 0)[found] * inside).sum(axis=1)
    return np.where(sizes > 0, sums / sizes.clip(1), ranks[own])


def _refined(coordinates: Array, keys: Array) -> Array:
    """Rank by the places, and within equal places by the keys."""
    order = np.lexsort((keys, coordinates))
    steps = (np.diff(coordinates[order]) != 0) | (np.diff(keys[order]) != 0)
    refined = np.empty(len(order))
    refined[order] = np.r_[0, steps.cumsum()]
    return refined
