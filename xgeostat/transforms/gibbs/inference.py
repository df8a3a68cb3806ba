"""The loop of Emery and Ortiz: draw, average, refit; then the long run that gives the scores."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from tqdm import tqdm

from xgeostat.errors import DataError, warn
from xgeostat.models import Model
from xgeostat.spatial.results import MODEL_ATTRIBUTE
from xgeostat.spatial.samples import Samples
from xgeostat.spatial.variograms import Array, Bins
from xgeostat.transforms.gibbs.chains import CHAINS, Batch, advance, start_chains
from xgeostat.transforms.gibbs.expected import Design, change_between, level_beside, make_design
from xgeostat.transforms.gibbs.ranking import Ranking
from xgeostat.transforms.gibbs.settings import Gibbs
from xgeostat.transforms.gibbs.whitening import Whitening, whiten
from xgeostat.variography.fitting.recipe import Recipe
from xgeostat.variography.iteration import holding_family

#: The batches of each chain, whose means show how far the draws are from independent.
_BATCHES = 8
#: Draws per effective draw: at first, and at most.
_FEWEST, _MOST = 4, 16
#: A batch of fewer sweeps would be too like the last.
_LEAST_SWEEPS = 16
#: After so many rounds the family is held, since two could take turns for ever.
_ROUNDS_OF_CHOICE = 2
#: The pairs that one round's variograms may take together.
_PAIRS_PER_ROUND = 10**10
#: A model is doubted if the expected variogram is off from it by this factor.
_MISFIT = 3
#: A run that takes longer shows its progress.
_QUIET_SECONDS = 3


class Round(NamedTuple):
    """One refit."""

    nugget: float
    sill: float
    change: float
    limit: float


@dataclass(frozen=True)
class Inference:
    """What the sampler found."""

    #: The samples, in the space that the model needs.
    samples: Samples
    model: Model
    whitening: Whitening
    #: Each sample's expected score, and the expectation of what `Ranking.spans` gives.
    scores: Array
    spans: Array
    convergence: xr.Dataset


def infer(
    samples: Samples,
    ranking: Ranking,
    wanted: Model | Recipe,
    settings: Gibbs,
    seeds: np.random.SeedSequence,
) -> Inference:
    """Start from the scores that samples in curve order hold, and hold or fit a model."""
    design = make_design(samples, settings, wanted)
    with tqdm(
        desc=f"Despiking {samples.name}", unit=" draws", delay=_QUIET_SECONDS, mininterval=1
    ) as bar:
        sampler, rounds, doubt = (
            _Sampler(design, ranking, settings, seeds, bar),
            list[Round](),
            None,
        )
        if isinstance(wanted, Model):
            sampler.use(wanted)
        else:
            rounds, doubt = _settle(sampler, wanted)
        batches = sampler.long_run()
    means = Batch.average(batches)
    bins = design.average(means.draws[:: 1 + len(means.draws) // sampler.kept], sampler.model)[0]
    convergence = _record(design.label(bins), rounds, batches, sampler)
    convergence.attrs[MODEL_ATTRIBUTE] = sampler.model.to_json()
    _report(convergence, doubt, settings, samples.name)
    _doubt_level(level_beside(sampler.model, bins), samples.name)
    return Inference(
        design.samples, sampler.model, sampler.whitening, means.expected, means.spans, convergence
    )


class _Sampler:
    """Chains that go on from one model to the next."""

    model: Model
    whitening: Whitening

    def __init__(
        self,
        design: Design,
        ranking: Ranking,
        settings: Gibbs,
        seeds: np.random.SeedSequence,
        bar: tqdm,
    ) -> None:
        self.design, self.ranking, self.settings, self.bar = design, ranking, settings, bar
        self.chains = start_chains(design.samples.values, seeds)
        self.sweeps = max(-(-_FEWEST * settings.draws // (CHAINS * _BATCHES)), _LEAST_SWEEPS)
        self.kept = int(np.clip(_PAIRS_PER_ROUND / len(design.samples) ** 2, 8, 200))

    def use(self, model: Model) -> None:
        self.model, self.whitening = model, whiten(self.design.samples, model)

    def run(self, sweeps: int, kept: int) -> list[Batch]:
        self.chains, batches = advance(self.chains, self.whitening, self.ranking, sweeps, kept)
        self.bar.update(CHAINS * sweeps)
        return batches

    def expected_variogram(self) -> tuple[Bins, Array, Array]:
        """Return it with the noise in its shape, and the draws."""
        self.run(_LEAST_SWEEPS, 0)
        draws = Batch.average(self.run(min(self.sweeps, 100), self.kept // CHAINS)).draws
        return *self.design.average(draws, self.model), draws

    def long_run(self) -> list[Batch]:
        """Double the run until it has enough effective draws."""
        self.bar.total = self.bar.n + CHAINS * self.sweeps
        self.run(self.sweeps, 0)
        batches: list[Batch] = []
        count, kept = _BATCHES, -(-self.kept // (CHAINS * _BATCHES))
        while count:
            self.bar.total += CHAINS * count * self.sweeps
            for _ in range(count):
                batches += self.run(self.sweeps, kept)
            short = _precision(batches)[0] < self.settings.draws
            count = len(batches) // CHAINS
            count *= short and count * _FEWEST < _BATCHES * _MOST
        return batches


def _settle(sampler: _Sampler, recipe: Recipe) -> tuple[list[Round], str | None]:
    """Refit until the model stays the same; return also any doubt about the last fit."""
    design, rounds = sampler.design, list[Round]()
    first = design.samples.values[None]
    try:
        sampler.use(design.refit(design.average(first, None)[0], recipe, first).model)
    except DataError as error:
        raise DataError(
            f"No model could be fitted to the {len(design.samples)} samples of "
            f"{design.samples.name!r}; give model=. {error}"
        ) from None
    while len(rounds) < sampler.settings.rounds:
        sampler.bar.set_postfix_str(f"round {len(rounds) + 1}", refresh=False)
        if len(rounds) == _ROUNDS_OF_CHOICE:
            recipe = holding_family(recipe, sampler.model)
        bins, noise, draws = sampler.expected_variogram()
        model, sill, doubt = design.refit(bins, recipe, draws)
        limit = max(sampler.settings.tolerance, 3 * float(np.median(noise)))
        rounds.append(Round(model.nugget, sill, change_between(sampler.model, model, bins), limit))
        sampler.use(model)
        if rounds[-1].change <= limit:
            break
    sampler.bar.set_postfix_str("", refresh=False)
    return rounds, doubt


def _precision(batches: list[Batch]) -> tuple[float, float]:
    """Return the effective draws that nine scores in ten have, and the largest standard error."""
    means = np.array([batch.scores for batch in batches])
    variances = Batch.average(batches).squares - means.mean(axis=0) ** 2
    # Longer runs get longer batches, which a slow drift cannot hide in.
    joined = means.reshape(_BATCHES, -1, CHAINS, means.shape[1]).mean(axis=1)
    errors = joined.var(axis=(0, 1), ddof=1) / (_BATCHES * CHAINS)
    return float(np.quantile(variances / errors.clip(1e-300), 0.1)), float(errors.max() ** 0.5)


def _record(
    variogram: xr.Dataset, rounds: list[Round], batches: list[Batch], sampler: _Sampler
) -> xr.Dataset:
    names = {
        "nugget": "nugget of the rescaled model",
        "sill": "total sill before rescaling",
        "change": "largest relative change of the model",
        "limit": "change that counts as none",
    }
    table = {
        name: ("round", [getattr(each, name) for each in rounds], {"long_name": long_name})
        for name, long_name in names.items()
    }
    effective, error = _precision(batches)
    settled = not rounds or rounds[-1].change <= rounds[-1].limit
    attrs = {
        "converged": int(settled and effective >= sampler.settings.draws),
        "rounds": len(rounds),
        "draws": len(batches) * sampler.sweeps,
        "effective_draws": int(min(effective, len(batches) * sampler.sweeps)),
        "standard_error": error,
    }
    return (
        variogram.assign(table).assign_coords(round=1 + np.arange(len(rounds))).assign_attrs(attrs)
    )


def _doubt_level(level: float, name: str) -> None:
    """Draws keep a ranking that is rougher than their model only by shrinking."""
    if not 1 / _MISFIT < level < _MISFIT:
        hint = "more nugget or a shorter range" if level < 1 else "less nugget or a longer range"
        warn(
            f"The model does not suit the ranks of {name!r}: the variogram of the scores comes to "
            f"{level:.2g} times the model, and their spread is off with it. Give one with {hint}."
        )


def _report(record: xr.Dataset, doubt: str | None, settings: Gibbs, name: str) -> None:
    if record.rounds and record.change[-1] > record.limit[-1]:
        warn(
            f"The model of {name!r} did not converge in {record.rounds} round(s): the last changed "
            f"it by {record.change[-1]:.1%}. Raise rounds in xg.Gibbs, or name a family or give a "
            "model in model=."
        )
    if record.effective_draws < settings.draws:
        warn(
            f"The scores of {name!r} did not converge: {record.draws} draws count for only "
            f"{record.effective_draws} of the {settings.draws} wanted, and leave errors up to "
            f"{record.standard_error:.2f}. A model with some nugget mixes faster."
        )
    # A range on its bound is the rule at work, and nothing that the user could act on.
    if doubt and "no spatial structure" in doubt:
        warn(doubt)
