"""The loop of Emery and Ortiz: draw, average, refit; then the long run that gives the scores."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from tqdm import tqdm

from xgeostat.errors import DataError, warn
from xgeostat.models import Model
from xgeostat.spatial.results import MODEL_ATTRIBUTE
from xgeostat.spatial.samples import Samples
from xgeostat.spatial.variograms import Array
from xgeostat.transforms.gibbs.chains import CHAINS, Batch, advance, start_chains
from xgeostat.transforms.gibbs.convergence import BATCHES, Round, make_record, precision, report
from xgeostat.transforms.gibbs.design import Design, likeliest_anisotropy, make_design
from xgeostat.transforms.gibbs.ranking import Ranking
from xgeostat.transforms.gibbs.refitting import change_between, level_beside, refit
from xgeostat.transforms.gibbs.settings import Gibbs
from xgeostat.transforms.gibbs.whitening import Whitening, whiten
from xgeostat.variography.fitting.recipe import AUTO, Recipe
from xgeostat.variography.iteration import holding_family

#: Draws per effective draw: at first, and at most.
_FEWEST, _MOST = 4, 16
#: A batch of fewer sweeps would be too like the last.
_LEAST_SWEEPS = 16
#: After so many rounds the family is held, since two could take turns for ever.
_ROUNDS_OF_CHOICE = 2
#: The pairs that one round's variograms may take together.
_PAIRS_PER_ROUND = 10**10
#: With this share of ties, the first scores' way of breaking them would blur an anisotropy.
_MANY_TIES = 0.1
#: A run that takes longer shows its progress.
_QUIET_SECONDS = 3


@dataclass(frozen=True)
class Inference:
    """What the sampler found."""

    model: Model
    whitening: Whitening
    means: Batch
    convergence: xr.Dataset


def infer(
    samples: Samples,
    ranking: Ranking,
    wanted: Model | Recipe,
    settings: Gibbs,
    seeds: np.random.SeedSequence,
) -> Inference:
    """Start from the scores that samples in curve order hold, and hold or fit a model."""
    with tqdm(desc=f"Despiking {samples.name}", unit=" draws", delay=_QUIET_SECONDS) as bar:
        sampler = _Sampler(samples, ranking, settings, seeds, bar)
        rounds = sampler.hold(wanted) if isinstance(wanted, Model) else sampler.settle(wanted)
        batches = sampler.long_run()
    means, model = Batch.average(batches), sampler.model
    bins = sampler.design.average(means.draws[:: 1 + len(means.draws) // sampler.kept], model)[0]
    variogram = sampler.design.label(bins).assign_attrs({MODEL_ATTRIBUTE: model.to_json()})
    record = make_record(variogram, rounds, batches, sampler.sweeps, settings.draws)
    report(record, settings.draws, level_beside(model, bins))
    return Inference(model, sampler.whitening, means, record)


class _Sampler:
    """Chains that go on from one model to the next."""

    design: Design
    model: Model
    whitening: Whitening

    def __init__(
        self,
        samples: Samples,
        ranking: Ranking,
        settings: Gibbs,
        seeds: np.random.SeedSequence,
        bar: tqdm,
    ) -> None:
        self.samples, self.ranking, self.settings, self.bar = samples, ranking, settings, bar
        self.chains = start_chains(samples.values, seeds)
        self.sweeps = max(-(-_FEWEST * settings.draws // (CHAINS * BATCHES)), _LEAST_SWEEPS)
        self.kept = int(np.clip(_PAIRS_PER_ROUND / len(samples) ** 2, 8, 200))

    def hold(self, model: Model) -> list[Round]:
        """Take a model as it is, in no rounds."""
        self.design = make_design(self.samples, self.settings, model)
        self._use(model)
        return []

    def settle(self, recipe: Recipe) -> list[Round]:
        """Refit until the model stays the same."""
        searching = recipe.families == (AUTO,) and self.settings.directions is None
        self._start(recipe, self.samples.values, searching)
        if searching and len(self.ranking.values) < (1 - _MANY_TIES) * len(self.samples):
            self._start(recipe, self._run(_LEAST_SWEEPS, 1)[0].draws[0], searching)
        rounds: list[Round] = []
        while len(rounds) < self.settings.rounds:
            self._run(_LEAST_SWEEPS, 0)
            draws = Batch.average(self._run(min(self.sweeps, 100), self.kept // CHAINS)).draws
            bins, noise = self.design.average(draws, self.model)
            model, free, doubt = refit(self.design, bins, recipe, draws)
            limit = max(self.settings.tolerance, 3 * float(np.median(noise)))
            change = change_between(self.model, model, bins)
            rounds.append(Round(model.nugget, free.total_sill, change, limit))
            self._use(model)
            if change <= limit:
                break
            if len(rounds) == _ROUNDS_OF_CHOICE:
                recipe = holding_family(recipe, free)
        # A parameter on its bound is a rule of `refit` at work, and no cause for a warning.
        if doubt and "no spatial structure" in doubt:
            warn(doubt)
        return rounds

    def long_run(self) -> list[Batch]:
        """Double the run until it has enough effective draws."""
        self.bar.total = self.bar.n + CHAINS * self.sweeps
        self._run(self.sweeps, 0)
        batches: list[Batch] = []
        count, kept = BATCHES, -(-self.kept // (CHAINS * BATCHES))
        while True:
            self.bar.total += CHAINS * count * self.sweeps
            for _ in range(count):
                batches += self._run(self.sweeps, kept)
            count = len(batches) // CHAINS
            if precision(batches)[0] >= self.settings.draws or count * _FEWEST >= BATCHES * _MOST:
                return batches

    def _start(self, recipe: Recipe, scores: Array, searching: bool) -> None:
        """Fit a first model to one set of scores, `searching` for an anisotropy or not."""
        guide = likeliest_anisotropy(self.samples, scores) if searching else None
        self.design, draws = make_design(self.samples, self.settings, guide), scores[None]
        try:
            first = refit(self.design, self.design.average(draws, None)[0], recipe, draws)
        except DataError as error:
            raise DataError(
                f"No model could be fitted to the {len(scores)} samples of {self.samples.name!r}; "
                f"give model=. {error}"
            ) from None
        self._use(first.model)

    def _use(self, model: Model) -> None:
        self.model, self.whitening = model, whiten(self.design.samples.coordinates, model)

    def _run(self, sweeps: int, kept: int) -> list[Batch]:
        self.chains, batches = advance(self.chains, self.whitening, self.ranking, sweeps, kept)
        self.bar.update(CHAINS * sweeps)
        return batches
