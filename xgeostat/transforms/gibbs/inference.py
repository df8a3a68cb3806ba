"""The loop of Emery and Ortiz (draw, average, refit), its convergence, and the scores it gives."""

import functools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.results import MODEL_ATTRIBUTE
from xgeostat.data.samples import CENSORED, WEIGHTS, Samples, check_model_axes, starts_location
from xgeostat.data.scores import checksum
from xgeostat.errors import DataError, ModelError, OptionError, require_memory, warn
from xgeostat.fitting.options import AUTO, FitOptions, parse_fit_options, without_sill
from xgeostat.labels.transform_record import TransformRecord
from xgeostat.margins import Anamorphosis
from xgeostat.margins.pieces import Pieces
from xgeostat.margins.tails import check_within
from xgeostat.models import Model, Nugget
from xgeostat.models.model import has_sill
from xgeostat.models.scaling import with_total_sill
from xgeostat.tiling.progress import progress_bar
from xgeostat.tiling.reductions import map_parts
from xgeostat.transforms.despiking import NormalScores, local_order
from xgeostat.transforms.gibbs.anisotropy import AnisotropySearch, change_of_shape
from xgeostat.transforms.gibbs.imputation import plan_imputation
from xgeostat.transforms.gibbs.sampler import CHAINS, BatchMeans, Chain, Ranking, run_chain
from xgeostat.transforms.gibbs.settings import Gibbs
from xgeostat.transforms.gibbs.variogram import (
    DrawVariogram,
    among_coincident,
    change_between,
    level_beside,
)
from xgeostat.transforms.gibbs.whitening import Whitening, whiten
from xgeostat.transforms.ranks import TailOptions, make_anamorphosis, ordered_scores
from xgeostat.variography.iteration import holding_family

#: The batches of each chain, whose means show how far the draws are from independent.
_BATCHES = 8

#: A model gets a warning if the expected variogram is off from it by this factor.
_MISFIT = 3
_LONG_NAMES = {
    "nugget": "nugget of the rescaled model",
    "sill": "total sill before rescaling",
    "change": "largest relative change of the model",
    "limit": "change that counts as none",
}

#: Draws per effective draw: at first, as is usually needed, and at most.
_FEWEST, _USUAL, _MOST = 2, 4, 16
#: A batch of fewer sweeps would be too like the last.
_LEAST_SWEEPS = 16
#: After so many rounds the family is held, since two could take turns for ever.
_ROUNDS_OF_CHOICE = 2
#: The most steps of the search for an anisotropy.
_MOST_STEPS = 10
#: The pairs that one round's variograms may take together.
_PAIRS_PER_ROUND = 10**10
#: With this share of ties, the first scores' way of breaking them would blur an anisotropy.
_MANY_TIES = 0.1
#: A run that takes more seconds than this shows its progress.
_QUIET_SECONDS = 3
#: The bytes per sample that the Gibbs sampler takes at its peak.
_SAMPLER_BYTES = 6000


class Round(NamedTuple):
    """One refit of the model, in the numbers that `_LONG_NAMES` describes."""

    nugget: float
    sill: float
    change: float
    limit: float


def _monte_carlo_precision(batches: list[BatchMeans]) -> tuple[float, float]:
    """Return the effective draws that nine scores in ten have, and the largest standard error."""
    means = np.array([batch.scores for batch in batches])
    variances = BatchMeans.average(batches).squares - means.mean(axis=0) ** 2
    # Longer runs get longer batches, which a slow drift cannot hide in.
    joined = means.reshape(_BATCHES, -1, CHAINS, means.shape[1]).mean(axis=1)
    errors = joined.var(axis=(0, 1), ddof=1) / (_BATCHES * CHAINS)
    return float(np.quantile(variances / errors.clip(1e-300), 0.1)), float(errors.max() ** 0.5)


def _convergence_record(
    variogram: xr.Dataset, rounds: list[Round], batches: list[BatchMeans], sweeps: int, wanted: int
) -> xr.Dataset:
    """Return the expected variogram, with the rounds and the effective draws of the batches."""
    table = {
        name: ("round", [getattr(each, name) for each in rounds], {"long_name": long_name})
        for name, long_name in _LONG_NAMES.items()
    }
    (effective, error), draws = _monte_carlo_precision(batches), len(batches) * sweeps
    settled = not rounds or rounds[-1].change <= rounds[-1].limit
    return (
        variogram.assign(table)
        .assign_coords(round=1 + np.arange(len(rounds)))
        .assign_attrs(converged=int(settled and effective >= wanted), rounds=len(rounds))
        .assign_attrs(draws=draws, effective_draws=int(min(effective, draws)), standard_error=error)
    )


def _warn_if_unconverged(record: xr.Dataset, wanted: int, level: float) -> None:
    """Warn of a run that did not converge, or whose variogram lies at this `level` of its model."""
    name = record.attrs["variable"]
    if record.rounds and record.change[-1] > record.limit[-1]:
        warn(
            f"The model of {name!r} did not converge in {record.rounds} round(s): the last changed "
            f"it by {record.change[-1]:.1%}. Raise rounds in xg.Gibbs, or name a family or give a "
            "model in model=."
        )
    if record.effective_draws < wanted:
        warn(
            f"The scores of {name!r} did not converge: {record.draws} draws count for only "
            f"{record.effective_draws} of the {wanted} wanted, and leave errors up to "
            f"{record.standard_error:.2f}. A model with some nugget mixes faster."
        )
    # Draws keep a ranking that is rougher than their model only by shrinking.
    if not 1 / _MISFIT < level < _MISFIT:
        hint = "more nugget or a shorter range" if level < 1 else "less nugget or a longer range"
        warn(
            f"The model does not suit the ranks of {name!r}: the variogram of the scores comes to "
            f"{level:.2g} times the model, and their spread is off with it. Give one with {hint}."
        )


def score_by_gibbs(
    settings: Gibbs,
    model: Any,
    realizations: int | None,
    ends: TailOptions,
    samples: Samples,
    seed: int,
) -> NormalScores:
    """Despike by Gibbs sampling: expected scores, or draws of the tied and censored samples."""
    _check_for_gibbs(samples, ends, realizations or 0)
    wanted, ranking = _parse_model(model, samples), Ranking(samples.values, samples.censored)
    refitting = (settings.rounds, settings.tolerance) != (Gibbs.rounds, Gibbs.tolerance)
    if refitting and isinstance(wanted, Model):
        raise OptionError(
            "rounds and tolerance are for a model that is fitted, and model= is held."
        )
    start, chains, draws = np.random.SeedSequence(seed).spawn(3)
    first = replace(samples, values=_first_scores(samples, np.random.default_rng(start)))
    means, whitening, summary = _infer(first, ranking, wanted, settings, chains)
    transform = _expected_anamorphosis(means, ranking, samples.values, ends)
    scores, record = _expected_scores(means, samples, transform)
    details: dict[str, Any] = {"convergence": summary.to_dict()}
    if realizations is None:
        details |= {"listed": True, "censored": record.censored, "limits": record.limits}
        details["checksum"] = checksum(replace(samples, values=scores))
    else:
        lower, upper = record.intervals(scores)
        upper = np.where(samples.censored, transform._stretch(samples.values)[0], upper)
        impute = plan_imputation(scores, (lower, upper), whitening, summary)
        scores = impute(draws.spawn(realizations))
    convergence = {name: summary.attrs[name] for name in ("converged", "effective_draws")}
    return NormalScores(transform, scores, details, summary.attrs[MODEL_ATTRIBUTE], convergence)


def _check_for_gibbs(samples: Samples, ends: TailOptions, realizations: int) -> None:
    limited, weights, name = samples.censored, samples.columns[WEIGHTS], samples.name
    if count := np.isnan(samples.columns.get(CENSORED, 0)).sum():
        raise DataError(f"censored is missing at {count} sample(s). Use 0 for exact values.")
    if limited.all():
        raise DataError(f"All {len(samples)} samples of {name!r} are censored.")
    if not (np.min(weights) >= 0 and np.max(weights) > 0):
        raise DataError("weights must be finite and not negative at each sample, and not all 0.")
    Pieces.parse(ends.pieces).check(samples.values.min())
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
    return ordered_scores(order, weights.clip(weights.max() * 1e-9))


def _infer(
    samples: Samples,
    ranking: Ranking,
    wanted: Model | FitOptions,
    settings: Gibbs,
    seeds: np.random.SeedSequence,
) -> tuple[BatchMeans, Whitening, xr.Dataset]:
    """Run the Gibbs sampler from the scores of samples in curve order, and hold or fit a model.

    Return the means over the draws, the model's whitening, and the record of convergence.
    """
    with progress_bar(f"Despiking {samples.name}", "draws", None, _QUIET_SECONDS, True) as bar:
        loop = _RefitLoop(samples, ranking, settings, seeds, bar)
        rounds = loop.hold(wanted) if isinstance(wanted, Model) else loop.fit(wanted)
        batches = loop.long_run()
    means, model = BatchMeans.average(batches), loop.model
    bins = loop.plan.average(means.draws[:: 1 + len(means.draws) // loop.kept], model)[0]
    variogram = loop.plan.label(bins).assign_attrs({MODEL_ATTRIBUTE: model.to_json()})
    record = _convergence_record(variogram, rounds, batches, loop.batch, settings.draws)
    _warn_if_unconverged(record, settings.draws, level_beside(model, bins))
    return means, loop.whitening, record


class _RefitLoop:
    """The Markov chains, which go on from one model to the next."""

    plan: DrawVariogram
    model: Model
    whitening: Whitening

    def __init__(
        self,
        samples: Samples,
        ranking: Ranking,
        settings: Gibbs,
        seeds: np.random.SeedSequence,
        bar: Any,
    ) -> None:
        self.samples, self.ranking, self.settings, self.bar = samples, ranking, settings, bar
        self.chains = [
            Chain(samples.values, np.random.default_rng(each)) for each in seeds.spawn(CHAINS)
        ]
        #: The sweeps of a batch of the last run, and those of a burn-in or a round.
        self.batch, self.sweeps = (
            max(-(-each * settings.draws // (CHAINS * _BATCHES)), _LEAST_SWEEPS)
            for each in (_FEWEST, _USUAL)
        )
        self.longest = _BATCHES * self.sweeps * _MOST // _USUAL
        self.kept = int(np.clip(_PAIRS_PER_ROUND / len(samples) ** 2, 8, 200))

    def hold(self, model: Model) -> list[Round]:
        """Use a given model, with no rounds of refitting."""
        self.plan = DrawVariogram(self.samples, self.settings, model)
        self._use(model)
        return []

    def fit(self, options: FitOptions) -> list[Round]:
        """Draw and refit in rounds, until the model stays the same."""
        if options.families == (AUTO,) and self.settings.directions is None:
            self._start_oriented(options)
        else:
            self._start(options, self.samples.values[None], None)
        rounds: list[Round] = []
        while len(rounds) < self.settings.rounds:
            draws = self._draw()
            bins, noise = self.plan.average(draws, self.model)
            model, free, warning = self.plan.refit(bins, options, draws)
            limit = max(self.settings.tolerance, 3 * float(np.median(noise)))
            change = change_between(self.model, model, bins)
            rounds.append(Round(model.nugget, free.total_sill, change, limit))
            self._use(model)
            if change <= limit:
                break
            if len(rounds) == _ROUNDS_OF_CHOICE:
                options = holding_family(options, free)
        # A parameter on its bound is a rule of `refit` at work, and no cause for a warning.
        if warning and "no spatial structure" in warning:
            warn(warning)
        return rounds

    def long_run(self) -> list[BatchMeans]:
        """Discard a burn-in, then double the run until it has enough effective draws."""
        self.bar.total = self.bar.n + CHAINS * self.sweeps
        self._run(self.sweeps, 0)
        batches: list[BatchMeans] = []
        count, kept = _BATCHES, -(-self.kept // (CHAINS * _BATCHES))
        while True:
            self.bar.total += CHAINS * count * self.batch
            for _ in range(count):
                batches += self._run(self.batch, kept)
            count = len(batches) // CHAINS
            enough = _monte_carlo_precision(batches)[0] >= self.settings.draws
            if enough or count * self.batch >= self.longest:
                return batches

    def _start_oriented(self, options: FitOptions) -> None:
        """Find any anisotropy, which is then held. Of many ties it takes draws to show one."""
        search, draws = AnisotropySearch(self.samples), self.samples.values[None]
        self._start(options, draws, search(draws))
        if len(self.ranking.values) >= (1 - _MANY_TIES) * len(self.samples):
            return
        if guide := search(draws := self._draw()):
            self.plan = DrawVariogram(self.samples, self.settings, guide)
            for _ in range(_MOST_STEPS):
                # The search averages samples at one location, and so misses their nugget.
                nugget = Nugget(among_coincident(self.samples, draws))
                self._use(with_total_sill(guide + nugget, 1))
                before, guide = guide, search.resume(draws := self._draw())
                if change_of_shape(before, guide) < self.settings.tolerance:
                    break
        self._start(options, draws, guide)

    def _start(self, options: FitOptions, draws: Array, guide: Model | None) -> None:
        """Fit a first model to some draws, with the anisotropy of any `guide`."""
        self.plan = DrawVariogram(self.samples, self.settings, guide)
        try:
            first = self.plan.refit(self.plan.average(draws, None)[0], options, draws)[0]
        except DataError as error:
            raise DataError(
                f"No model could be fitted to the {len(self.samples)} samples of "
                f"{self.samples.name!r}; give model=. {error}"
            ) from None
        self._use(first)

    def _use(self, model: Model) -> None:
        self.model, self.whitening = model, whiten(self.plan.samples.coordinates, model)

    def _draw(self) -> Array:
        """Return the draws for one refit, after a burn-in under the latest model."""
        self._run(_LEAST_SWEEPS, 0)
        return BatchMeans.average(self._run(min(self.sweeps, 100), self.kept // CHAINS)).draws

    def _run(self, sweeps: int, kept: int) -> list[BatchMeans]:
        """Run every chain on, in parallel, and keep so many draws of each."""
        arguments = self.chains, self.whitening, self.ranking, sweeps, min(kept, sweeps)
        results = map_parts("gibbs", functools.partial(run_chain, *arguments), CHAINS)
        self.chains = [chain for chain, _ in results]
        self.bar.update(CHAINS * sweeps)
        return [batch for _, batch in results]


def _parse_model(model: Any, samples: Samples) -> Model | FitOptions:
    """Return a model to hold, with a total sill of 1, or what to fit."""
    if not isinstance(model, Model):
        options = parse_fit_options(AUTO if model is None else model, None, None, None, {})
        if stray := without_sill(options.families):
            raise ModelError(f"Normal scores need a model with a sill, which {stray[0]!r} lacks.")
        if not np.ptp(samples.values):
            raise DataError(f"{samples.name!r} is constant, so it shows no model. Give model=.")
        return options
    if not (has_sill(model) and model.total_sill):
        raise ModelError(f"Normal scores need a model with a total sill of 1, unlike {model}.")
    check_model_axes(model, samples)
    differing = ~starts_location(samples.coordinates)[1:] & (np.diff(samples.values) != 0)
    if not model.nugget and (count := differing.sum()):
        raise ModelError(
            f"{count} sample(s) of {samples.name!r} differ from another at the same location, "
            f"which {model} rules out. Add a nugget, or average them."
        )
    if math.isclose(model.total_sill, 1, rel_tol=1e-6):
        return model
    warn(
        f"The model has a total sill of {model.total_sill:g}, and was rescaled to 1, which is that "
        "of normal scores. It is the model of the scores that is meant, not that of the values."
    )
    return with_total_sill(model, 1)


def _expected_anamorphosis(
    means: BatchMeans, ranking: Ranking, values: Array, ends: TailOptions
) -> Anamorphosis:
    """Return the anamorphosis through each group's expected ends, and any limit under them."""
    (lower, upper), known = means.spans[:, 1:], ranking.values
    limit = values[ranking.groups == 0].max(initial=-np.inf)
    if -np.inf < limit < known[0]:
        # The ranks put the limit's own score anywhere between those on either side of it.
        score = (means.spans[1, 0] + lower[0]) / 2
        known, lower, upper = np.r_[limit, known], np.r_[score, lower], np.r_[score, upper]
    limits = values[ranking.censored]
    others = limits.min(initial=np.inf), limits.max(initial=-np.inf)
    return make_anamorphosis(known, lower, upper, ends, others)


def _expected_scores(
    means: BatchMeans, samples: Samples, transform: Anamorphosis
) -> tuple[Array, TransformRecord]:
    """Return expected scores that back-transform to their values, and record the censored ones."""
    limited = samples.censored
    lower, upper = transform._stretch(samples.values)
    scores = means.expected.clip(np.where(limited, -np.inf, lower), upper)
    # Ranks cannot tell limits apart that lie under every exact value, but the tail can.
    beyond = limited & ((samples.values < transform.values[0]) | (scores >= lower))
    spreads = np.sqrt((means.squares - means.scores**2).clip(1e-12))[beyond]
    rooms = (lower - means.expected)[beyond] / spreads
    shortfall = math.sqrt(2 / math.pi) / scipy.special.erfcx(-rooms / math.sqrt(2))
    scores[beyond] = np.minimum(means.expected[beyond] - spreads * shortfall, lower[beyond])
    order = np.lexsort((lower[limited], scores[limited]))
    values, limits = scores[limited][order].tolist(), lower[limited][order].tolist()
    return scores, TransformRecord(transform, "", {}, censored=values, limits=limits)
