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

#: The neighbourhood sizes of local despiking, each for the ties that those before it leave.
_NEIGHBORS = (8, 32, 128, 512)
_AT_ONCE = 2**21


@dataclass(frozen=True)
class NormalScores:
    """The anamorphosis of one set of samples, and their despiked scores."""

    transform: Anamorphosis
    #: A score per sample, or a row of them per realization. None if the transform gives them.
    scores: Array | None = None
    #: The fields of the `TransformRecord` besides the transform.
    details: dict[str, Any] = field(default_factory=dict)
    #: After Gibbs sampling, the model of the scores, and the attrs on convergence.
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


def score_by_order(ties: str, ends: Ends, samples: Samples, seed: int) -> NormalScores:
    """Give tied values one score, or despike them in a random or a local order."""
    distinct, counts = np.unique(samples.values, return_counts=True)
    tied = None if ties == "average" else distinct[counts > 1]
    found = count_values(samples.values, samples.columns[WEIGHTS], samples.name, tied)
    require_samples(samples.name, found.samples, len(samples), at_least=2)
    transform = classical_anamorphosis(found, ends, samples.name)
    if ties == "average":
        return NormalScores(transform)
    random = np.random.default_rng(seed)
    order = (
        _local_order(samples, random) if ties == "local" else _random_order(samples.values, random)
    )
    scores = _ordered_scores(order, samples.columns[WEIGHTS])
    return NormalScores(
        transform, scores.clip(*transform._stretch(samples.values)), {"listed": found.complete}
    )


def _ordered_scores(order: Indices, weights: Array) -> Array:
    scores = np.empty(len(order))
    scores[order] = scores_in_order(weights[order])
    return scores


def score_by_gibbs(
    settings: Gibbs, model: Any, realizations: int | None, ends: Ends, samples: Samples, seed: int
) -> NormalScores:
    """Despike by Gibbs sampling: expected scores, or draws of the tied and censored samples."""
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
        lower, upper = record.intervals(scores)
        upper = np.where(samples.censored, transform._stretch(samples.values)[0], upper)
        impute = plan_imputation(scores, (lower, upper), inference.whitening, summary)
        scores = impute(draws.spawn(realizations))
        record = replace(record, listed=False, censored=[], limits=[])
    convergence = {name: summary.attrs[name] for name in ("converged", "effective_draws")}
    details = {name: getattr(record, name) for name in _DETAILS}
    return NormalScores(transform, scores, details, inference.model, convergence)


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
    order = _local_order(replace(samples, values=values), random)
    return _ordered_scores(order, weights.clip(weights.max() * 1e-9))


def _random_order(values: Array, random: np.random.Generator) -> Indices:
    """Return the order that sorts values, with ties broken at random."""
    return np.lexsort((random.random(len(values)), values))


def _local_order(samples: Samples, random: np.random.Generator) -> Indices:
    """Return the order that sorts samples, ties by the mean rank around them, then at random."""
    ranks = scipy.stats.rankdata(samples.values)
    tree, refined = scipy.spatial.KDTree(samples.coordinates.T), ranks
    for count in _NEIGHBORS:
        doubled = (2 * refined).astype(int)  # mean ranks are multiples of a half
        tied = np.flatnonzero(np.bincount(doubled)[doubled] > 1)
        around = np.zeros(len(ranks))
        for some in np.array_split(tied, 1 + len(tied) * count // _AT_ONCE):
            around[some] = _mean_around(tree, ranks, some, count)
        refined = _break_ties(refined, around)
    return _random_order(refined, random)


def _mean_around(tree: "scipy.spatial.KDTree", ranks: Array, rows: Indices, count: int) -> Array:
    """Return the mean rank of the `count` nearest neighbours of some samples.

    Neighbours as far as the first one beyond are left out, so that no side is favoured.
    """
    distances, found = tree.query(tree.data[rows], k=np.arange(1, count + 3))
    inside = (distances < distances[:, -1:] * (1 - 1e-9)) & (found != rows[:, None])
    sizes, sums = inside.sum(axis=1), (np.append(ranks, 0)[found] * inside).sum(axis=1)
    return np.where(sizes > 0, sums / sizes.clip(1), ranks[rows])


def _break_ties(ranks: Array, keys: Array) -> Array:
    """Return dense ranks, in which ties among `ranks` are broken by `keys`."""
    order = np.lexsort((keys, ranks))
    steps = (np.diff(ranks[order]) != 0) | (np.diff(keys[order]) != 0)
    refined = np.empty(len(order))
    refined[order] = np.r_[0, steps.cumsum()]
    return refined
