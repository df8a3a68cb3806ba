"""The choices of `autofit` in turn: transform, drift, variogram, and how they adapt to the ground.

Each starts from the plainest option, and leaves it only for one that scores clearly better. That is
what keeps the cost small where the samples are a plain Gaussian field.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.fitting.adaptation import Adaptation, LocalErrors
from xgeostat.fitting.anisotropy import stretched
from xgeostat.fitting.holdouts import hold_out_at_gaps, significance
from xgeostat.fitting.likeliest import NO_STRUCTURE, fit_likeliest
from xgeostat.fitting.model_selection import baseline_warning, crps_under, thinned_if_better
from xgeostat.fitting.nested import NestedFit, calibrated, fit_nested
from xgeostat.fitting.population import PER_SLOPE, Population
from xgeostat.inference.automatic.candidates import Bench, Candidate, Losses, Prediction
from xgeostat.margins import BoxCox, Transform, ZeroInflated
from xgeostat.margins.scoring import LEVELS, score_quantiles
from xgeostat.models import Model, Nugget
from xgeostat.models.scaling import with_total_sill

_HELD_OUT = 1500
#: The powers that are tried for as long as each is better, and then the depths of zeros, in
#: standard deviations of the scores. So large a share of zeros calls for a depth.
_POWERS, _DEPTHS, _MANY_ZEROS = (1.0, 0.5, 0.25, 0.0), (0.75, 0.25, 1.5), 0.02
#: The share of the score that a transform must gain, and variants, whose maps cost much more.
_WORTH_A_TRANSFORM, _WORTH_VARIANTS = 0.005, 0.008
#: The chance of keeping a useless covariate, and how far shared neighbours inflate its test.
_FALSE_ALARMS, _INFLATION = 0.05, 1.25
#: The variants are stretched by this ratio along each of these azimuths.
_RATIO, _AZIMUTHS = 2.5, (0, 45, 90, 135)
_WEIGHT_SHRINKAGES, _SHARPNESSES = (2.0, 8.0, 32.0), (10.0, 20.0, 40.0)
#: A bias counts in full from so many standard errors on, and not at all below half as many.
_SURE_BIAS = 6.0
#: Tracks cannot confirm a higher Matérn order across them, where it makes intervals far too narrow.
_SMOOTHEST = 1.5


class Option(NamedTuple):
    """A line of the fit's report: one option for a decision, and how it scored."""

    decision: str
    option: str
    chosen: bool
    rmse: float
    crps: float
    coverage: float


class Choice(NamedTuple):
    """What the search settled on."""

    transform: Transform | None
    #: The names of the parts of the drift that are kept.
    kept: tuple[str, ...]
    model: Model
    adaptation: Adaptation | None = None
    options: tuple[Option, ...] = ()
    warning: str | None = None


@dataclass
class Search:
    """Makes the choices for one population, and notes each option that it weighs."""

    bench: Bench
    #: The columns of the design matrix that each part of the drift has, and the parts still in.
    parts: Mapping[str, list[int]]
    kept: tuple[str, ...]
    oriented: bool
    #: Whether the model must be linear at the origin.
    rough: bool = False
    options: list[Option] = field(default_factory=list)
    latest: NestedFit | None = None

    @classmethod
    def of(
        cls,
        population: Population,
        targets: Array | None,
        parts: Mapping[str, list[int]],
        oriented: bool,
    ) -> "Search":
        """Hold samples out as far from the others as some targets are."""
        holdouts = hold_out_at_gaps(population, targets, _HELD_OUT)
        has_zeros = np.count_nonzero(population.values == 0) >= max(
            _MANY_ZEROS * len(population), 3
        )
        bench = Bench(holdouts, LocalErrors.of(population, holdouts.gap), bool(has_zeros))
        return cls(bench, parts, tuple(parts), oriented)

    def run(self, limits: tuple[float, float] | None) -> Choice:
        """Make all the choices. A transform needs the `limits` of the values."""
        candidate = self._choose_drift(self._choose_transform(limits))
        candidate, warning = self._choose_model(candidate)
        prediction = self._choose_variance(candidate)
        if not warning:
            prediction = self._choose_bias(candidate, *self._choose_variants(candidate, prediction))
        self._note_baselines(prediction.losses)
        errors = np.sqrt(prediction.losses.squared_errors)
        warning = warning or baseline_warning(errors, self.bench.holdouts.scored)
        found = candidate.transform, self.kept, candidate.model, prediction.adaptation
        return Choice(*found, tuple(self.options), warning)

    def _fit(self, transform: Transform | None) -> Candidate:
        """Fit a nested model to the scores, from where the last fit ended."""
        holdouts, local = self.bench.of(
            residuals(self.bench.population, transform, self._columns())
        )
        self.latest = fit_nested(holdouts, self.oriented, self.rough, self.latest)
        return Candidate(self.bench, transform, holdouts, local, self.latest.model)

    def _columns(self, without: str | None = None) -> list[int]:
        return [0, *(n for name in self.kept if name != without for n in self.parts[name])]

    def _note(self, decision: str, scored: Mapping[str, Losses], chosen: str) -> None:
        for name, losses in scored.items():
            figures = losses.squared_errors.mean() ** 0.5, losses.crps.mean(), losses.covered.mean()
            self.options.append(Option(decision, name, name == chosen, *map(float, figures)))

    def _choose_transform(self, limits: tuple[float, float] | None) -> Candidate:
        if limits is None or limits[0] < 0:
            return self._fit(None)
        values, zeros, tried = self.bench.population.values, self.bench.has_zeros, {}

        def best_of(transforms: Iterable[Transform | None], best: Candidate | None) -> Candidate:
            for transform in transforms:
                start, candidate = self.latest, self._fit(transform)
                tried[describe(transform)] = losses = candidate.best.losses
                if best and not losses.beats(best.best.losses, _WORTH_A_TRANSFORM, 1):
                    self.latest = start
                    break
                best = candidate
            assert best is not None
            return best

        powers = (power for power in _POWERS if power or limits[0] > 0)
        best = best_of((_power(p, _DEPTHS[0] * zeros, values, limits) for p in powers), None)
        if isinstance(chosen := best.transform, ZeroInflated):
            for depth in _DEPTHS[1:]:
                best = best_of([_power(chosen.lmbda, depth, values, limits)], best)
        self._note("transform", tried, describe(best.transform))
        return best

    def _choose_drift(self, candidate: Candidate) -> Candidate:
        """Drop the part of the drift that explains least, until all the rest are significant."""
        notes: dict[str, tuple[Losses, Losses]] = {}
        while self.kept:
            others = {name: self._without(candidate, name) for name in self.kept}
            chances = {n: _chance(candidate, others[n], len(self.parts[n])) for n in self.kept}
            weakest = max(chances, key=chances.__getitem__)
            dropped = chances[weakest] > _FALSE_ALARMS
            for name in [weakest] if dropped else self.kept:
                notes[name] = candidate.best.losses, others[name].best.losses
            if not dropped:
                break
            self.kept = tuple(name for name in self.kept if name != weakest)
            candidate = self._fit(candidate.transform)
        for name, (present, absent) in notes.items():
            scored = {f"with {name}": present, f"without {name}": absent}
            self._note("drift", scored, f"with {name}" if name in self.kept else f"without {name}")
        return candidate

    def _without(self, candidate: Candidate, name: str) -> Candidate:
        population = residuals(self.bench.population, candidate.transform, self._columns(name))
        holdouts, local = self.bench.of(population)
        return replace(candidate, holdouts=holdouts, local=local)

    def _choose_model(self, nested: Candidate) -> tuple[Candidate, str | None]:
        """Average the nested model with the likeliest one, unless either is clearly the better.

        The nested one was fitted to the samples that score it, which is worth a standard error.
        """
        scored = nested.holdouts.scored
        found = fit_likeliest(scored.population, self.oriented, self.rough)
        model, warning = thinned_if_better(*found, nested.holdouts, self.oriented, self.rough)
        likeliest = replace(nested, model=calibrated(model, scored))
        gains = crps_under(likeliest.model, scored) - crps_under(nested.model, scored)
        share = float(np.clip(round(significance(gains) + 1) / 4, 0, 1))
        if nested.holdouts.on_tracks and getattr(model.structures[-1], "nu", 0) > _SMOOTHEST:
            share = 1
        warning = warning if warning == NO_STRUCTURE and share < 1 else None
        tried = {"one structure, by likelihood": likeliest, "two nested structures": nested}
        chosen = list(tried)[share == 1]
        if 0 < share < 1 and not warning:
            parts = zip((likeliest.model, nested.model), (1 - share, share), strict=True)
            first, second = (with_total_sill(part, part.total_sill * n) for part, n in parts)
            tried[chosen := "an average of both"] = replace(nested, model=first + second)
        self._note("variogram", {name: each.best.losses for name, each in tried.items()}, chosen)
        return tried[chosen], warning

    def _choose_variance(self, candidate: Candidate) -> Prediction:
        even, *local = candidate.predictions
        scored = {
            "even": even.losses,
            "local": min((p.losses for p in local), key=lambda n: n.total),
        }
        self._note("variance", scored, "even" if candidate.best is even else "local")
        return candidate.best

    def _choose_variants(self, candidate: Candidate, plain: Prediction) -> tuple[Prediction, Array]:
        """Let the orientation and the nugget vary if that pays. Return each model's errors too."""
        scored, gap = candidate.holdouts.scored, candidate.holdouts.gap
        axes = scored.population.coordinates.shape[1]
        variants = _variants(candidate.model, gap, axes, self.oriented)
        models = [candidate.model, *variants]
        errors = np.array([scored.krige(model).errors for model in models])
        sizes, found = candidate.local.left_out(scored.held, models, _WEIGHT_SHRINKAGES), []
        for number, sharpness in itertools.product(range(len(sizes)), _SHARPNESSES):
            settings = {"weight_shrinkage": _WEIGHT_SHRINKAGES[number], "sharpness": sharpness}
            adaptation = replace(plain.adaptation, variants=variants, **settings)
            both = np.array(np.broadcast_arrays(plain.sizes[0], sizes[number]))
            found.append(candidate.predict(adaptation, both, errors))
        best = min(found, key=lambda each: each.losses.total)
        pays = best.losses.beats(plain.losses, _WORTH_VARIANTS, 1.5)
        options = {"even": plain.losses, "local": best.losses}
        self._note("orientation and nugget", options, "local" if pays else "even")
        return (best, errors) if pays else (plain, errors[:1])

    def _choose_bias(self, candidate: Candidate, plain: Prediction, errors: Array) -> Prediction:
        """Carry on into the gaps what the samples beside them have over those farther off.

        Gaps are seldom random: clouds favour warm ground, and drilling stops where ore does.
        """
        beside, variances = candidate.holdouts.beside, candidate.kriged.variances
        shift = plain.adaptation.apply(plain.sizes, -errors, variances)[0]
        products = (-shift * np.sqrt(variances))[beside]
        sureness = np.clip(2 * abs(significance(products)) / _SURE_BIAS - 1, 0, 1)
        if not sureness:
            return plain
        bias = float(sureness * products.sum() / variances[beside].sum())
        biased = candidate.predict(replace(plain.adaptation, bias=bias), plain.sizes, errors)
        pays = biased.losses.total < plain.losses.total
        options = {"none": plain.losses, f"{bias:+.2f} standard deviations": biased.losses}
        self._note("shift in the gaps", options, list(options)[pays])
        return biased if pays else plain

    def _note_baselines(self, fitted: Losses) -> None:
        scored = self.bench.holdouts.scored
        errors = scored.inverse_distance()
        weighted = Losses(np.abs(errors), errors**2, None, np.full(len(errors), np.nan))
        errors = scored.about_the_mean()
        scores = score_quantiles(np.quantile(errors, LEVELS)[:, None], errors)
        mean = Losses(scores.crps, errors**2, None, scores.coverage)
        options = {"this fit": fitted, "inverse distance": weighted, "the mean": mean}
        self._note("overall", options, "this fit")


def residuals(
    population: Population, transform: Transform | None, columns: list[int]
) -> Population:
    """Return the scores less their least-squares fit to some columns of the design matrix."""
    scores = transform._forward(population.values) if transform else population.values
    drift = population.drift[:, columns]
    terms = drift[:, 1:] - drift[:, 1:].mean(axis=0)
    terms /= np.linalg.norm(terms, axis=0).clip(1e-300)
    rest = scores - scores.mean()
    rest = rest - terms @ np.linalg.lstsq(terms, rest, rcond=1e-9)[0]
    for rows in population.steps if population.cuts and len(columns) > 1 else ():
        if rows.stop - rows.start >= PER_SLOPE * terms.shape[1]:
            centred = terms[rows] - terms[rows].mean(axis=0)
            rest[rows] -= centred @ np.linalg.lstsq(centred, rest[rows], rcond=1e-9)[0]
    return replace(population, values=rest, drift=drift)


def describe(transform: Transform | None) -> str:
    """Name a transform in a word or two."""
    if not isinstance(transform, BoxCox | ZeroInflated):
        return "none"
    names = {1: "none below 0", 0.5: "square root", 0.25: "fourth root", 0: "logarithm"}
    depth = f", zeros {transform.depth:.2g} lower" if isinstance(transform, ZeroInflated) else ""
    return names[transform.lmbda] + depth


def _power(
    power: float, depth: float, values: Array, limits: tuple[float, float]
) -> Transform | None:
    """Return a power transform, which beyond the largest value is straight lest means explode."""
    if depth:
        spread = float(scipy.special.boxcox(values, power).std())
        return ZeroInflated(power, depth * spread, limits[1])
    return None if power == 1 and limits[0] > 0 else BoxCox(power, largest=limits[1])


def _chance(present: Candidate, absent: Candidate, terms: int) -> float:
    """Return the chance that useless terms would lower the errors as much as these do."""
    full, reduced = (
        each.holdouts.fitted.krige(present.model).z_scores for each in (present, absent)
    )
    gain = ((reduced**2).sum() - (full**2).sum()) / (np.mean(full**2) or math.ulp(1))
    steps = len(present.holdouts.fitted.population.steps)
    own_slopes = (
        len(full) >= steps * PER_SLOPE * present.holdouts.fitted.population.drift[:, 1:].shape[1]
    )
    terms *= steps if own_slopes else 1
    return float(scipy.special.chdtrc(max(terms, 1), max(gain, 0) / _INFLATION))


def _variants(model: Model, gap: float, axes: int, oriented: bool) -> tuple[Model, ...]:
    """Return the model with a larger nugget, and stretched along several azimuths."""
    noisier = model + Nugget(float(np.mean(model(*np.eye(axes) * gap))))
    azimuths = _AZIMUTHS if oriented and axes > 1 else ()
    return noisier, *(stretched(model, azimuth, _RATIO, axes) for azimuth in azimuths)
