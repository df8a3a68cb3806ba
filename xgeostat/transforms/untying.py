"""Normal scores for which equal values are told apart, which takes all the samples in memory."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError, OptionError, require_memory
from xgeostat.kriging.reading import read_censored
from xgeostat.kriging.thresholds import CENSORED, censored
from xgeostat.margins import Anamorphosis
from xgeostat.margins.ends import check_within
from xgeostat.models import Model
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.fields import at_samples
from xgeostat.spatial.replacing import Source
from xgeostat.spatial.results import MODEL_ATTRIBUTE, Attributes
from xgeostat.spatial.samples import Samples, in_curve_order, read_samples, require_samples
from xgeostat.spatial.staleness import checksum
from xgeostat.spatial.transformed import REALIZATIONS, Record
from xgeostat.spatial.values import as_floats
from xgeostat.spatial.variograms import Array
from xgeostat.transforms.despiking import local_order, random_order
from xgeostat.transforms.gibbs.inference import infer
from xgeostat.transforms.gibbs.ranking import rank
from xgeostat.transforms.gibbs.redrawing import plan_redrawing
from xgeostat.transforms.gibbs.scoring import expected_anamorphosis, expected_scores, read_model
from xgeostat.transforms.gibbs.settings import Gibbs
from xgeostat.transforms.ranks import Ends, classical_anamorphosis, scores_in_order
from xgeostat.transforms.tally import tally

_WEIGHTS = "weights"
#: The bytes per sample that the Gibbs sampler takes at its peak.
_SAMPLER_BYTES = 6000


@dataclass(frozen=True)
class Untying:
    """The arguments that all kinds of despiking share."""

    data: Labelled
    source: Source
    weights: Any
    ends: Ends
    seed: int

    def samples(self, flags: Any = None) -> Samples:
        """Return the valid samples in curve order, which the order of the rows does not change."""
        size, name = self.source.variable.size, self.source.name
        require_memory(200.0 * size, f"Despiking {name!r}", "ties='average' works chunk by chunk.")
        samples = read_samples(self.data, self.source.variable.name, at_least=2)
        given = 1.0 if self.weights is None else self.weights
        columns: dict[Hashable, NDArray[Any]] = {
            _WEIGHTS: as_floats(at_samples(self.data, samples, given, _WEIGHTS), _WEIGHTS)
        }
        if flags is not None:
            columns[CENSORED] = read_censored(self.data, samples, flags)
            if count := np.isnan(columns[CENSORED]).sum():
                raise DataError(
                    f"censored is missing at {count} sample(s). Use 0 for exact values."
                )
        return in_curve_order(replace(samples, columns=columns))


def by_order(request: Untying, local: bool) -> tuple[xr.Variable, Attributes]:
    """Give equal values the scores of their places in a random or a local order."""
    samples, random = request.samples(), np.random.default_rng(request.seed)
    distinct, counts = np.unique(samples.values, return_counts=True)
    found = tally(samples.values, samples.columns[_WEIGHTS], samples.name, distinct[counts > 1])
    require_samples(samples.name, found.samples, len(samples), at_least=2)
    transform = classical_anamorphosis(found, request.ends, samples.name)
    order = local_order(samples, random) if local else random_order(samples.values, random)
    scores = _ordered_scores(order, samples.columns[_WEIGHTS])
    record = replace(request.source.record(transform), listed=found.complete)
    scores = scores.clip(*transform._stretch(samples.values))
    return request.source.spread(samples, scores), record.attributes()


def _ordered_scores(order: NDArray[np.intp], weights: Array) -> Array:
    scores = np.empty(len(order))
    scores[order] = scores_in_order(weights[order])
    return scores


def by_gibbs(
    request: Untying, settings: Gibbs, flags: Any, model: Any, realizations: int | None
) -> tuple[xr.Variable, Attributes]:
    """Give each sample its expected score, or single draws of the tied and censored ones."""
    samples = request.samples(flags)
    _check_for_gibbs(samples, request.ends, realizations or 0)
    wanted, ranking = read_model(model, samples), rank(samples.values, censored(samples))
    refitting = (settings.rounds, settings.tolerance) != (Gibbs.rounds, Gibbs.tolerance)
    if refitting and isinstance(wanted, Model):
        raise OptionError(
            "rounds and tolerance are for a model that is fitted, and model= is held."
        )
    start, chains, draws = np.random.SeedSequence(request.seed).spawn(3)
    first = replace(samples, values=_first_scores(samples, np.random.default_rng(start)))
    inference = infer(first, ranking, wanted, settings, chains)
    transform = expected_anamorphosis(inference, ranking, samples.values, request.ends)
    scores, record = expected_scores(inference, samples, request.source.record(transform))
    summary = inference.convergence
    record = replace(record, listed=True, convergence=summary.to_dict())
    if realizations is None:
        record = replace(record, checksum=checksum(replace(samples, values=scores)))
    else:
        intervals = _intervals(transform, record, samples, scores)
        redrawing = plan_redrawing(scores, intervals, inference.whitening, summary)
        scores = redrawing(draws.spawn(realizations))
        record = replace(record, holds=REALIZATIONS, listed=False, censored=[], limits=[])
    attrs = {name: summary.attrs[name] for name in ("converged", "effective_draws")}
    attrs |= {MODEL_ATTRIBUTE: inference.model.to_json()} | record.attributes()
    return request.source.spread(samples, scores), attrs


def _intervals(
    transform: Anamorphosis, record: Record, samples: Samples, scores: Array
) -> tuple[Array, Array]:
    lower, upper = record.intervals(scores)
    return lower, np.where(censored(samples), transform._stretch(samples.values)[0], upper)


def _check_for_gibbs(samples: Samples, ends: Ends, realizations: int) -> None:
    limited, weights, name = censored(samples), samples.columns[_WEIGHTS], samples.name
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
    require_memory(size, f"The Gibbs sampler for {len(samples):,} samples", "Use ties='local'.")


def _first_scores(samples: Samples, random: np.random.Generator) -> Array:
    """Start from local despiking, with the censored samples as ties under all the others."""
    values = np.where(censored(samples), -np.inf, samples.values)
    weights = samples.columns[_WEIGHTS]
    order = local_order(replace(samples, values=values), random)
    return _ordered_scores(order, weights.clip(weights.max() * 1e-9))
