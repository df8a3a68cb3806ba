"""The one automatic fit: the likeliest model, unless a nested one predicts across gaps far better.

The likelihood is the most efficient judge of well-spread samples. But the closest pairs rule it, so
tracks, drill holes and near repeats mislead it. Held-out samples show when that has happened.
"""

import numpy as np

from xgeostat.arrays import Array
from xgeostat.fitting.holdouts import (
    GapHoldouts,
    Holdouts,
    hold_out_at_gaps,
    significance,
    spread_out,
)
from xgeostat.fitting.likeliest import NO_STRUCTURE, fit_likeliest
from xgeostat.fitting.nested import calibrated, fit_nested
from xgeostat.fitting.population import Population
from xgeostat.kernels.blas import single_threaded
from xgeostat.margins.scoring import normal_crps
from xgeostat.models import Model

#: Fewer locations than this say nothing of a nugget, a sill and a range.
LEAST_LOCATIONS = 4
#: How many samples are held out, of at most so many steps and samples.
_HELD_OUT, _MOST_STEPS, _MOST_SAMPLES = 1000, 12, 2**20
#: The fewest samples of which any are held out: in all, and in a step.
_FEWEST, _FEWEST_IN_A_STEP = 20, 6
#: Samples are crowded if half have a neighbour within this share of the usual gap, or if one in a
#: hundred has one within that.
_CROWDED, _REPEATED = 0.5, 0.05
#: Another model is taken if it gains so many standard errors, and this share of the score.
_CONVINCING, _WORTHWHILE = 2.0, 0.03
#: One that was fitted to the samples that score it must gain one more, and the score of so many.
_OPTIMISM = 4
#: The most samples of a step that are kept when near repeats are left out.
_THINNED = 2**13
#: A baseline is better if the fit's errors are convincingly larger, and by this factor.
_WORSE = 1.05
#: Variances are too large if the z-scores have a mean square below this.
_OVERSTATED = 0.4


def fit_samples(population: Population, oriented: bool, rough: bool) -> tuple[Model, str | None]:
    """Return the automatic model, and the text of any warning.

    Only an `oriented` model may be anisotropic, and a `rough` one is linear at the origin.
    """
    model, warning = fit_likeliest(population, oriented, rough)
    if (checked := fullest_steps(population)) is None:
        return model, warning
    with single_threaded():
        holdouts = hold_out_at_gaps(checked, None, _HELD_OUT)
        model, warning = thinned_if_better(model, warning, holdouts, oriented, rough)
        if _is_crowded(holdouts) or warning_if_beaten(holdouts.scored, model):
            nested = fit_nested(holdouts, oriented, rough).model
            if _beats(nested, model, holdouts.scored, seen=True):
                model, warning = nested, warning if warning == NO_STRUCTURE else None
        model = _not_overstated(model, holdouts)
        return model, warning or warning_if_beaten(holdouts.scored, model)


def thinned_if_better(
    model: Model, warning: str | None, holdouts: GapHoldouts, oriented: bool, rough: bool
) -> tuple[Model, str | None]:
    """Fit crowded samples again without their near repeats, and return the better of the fits."""
    if not _is_crowded(holdouts):
        return model, warning
    population = holdouts.scored.population
    chosen = (spread_out(population, rows, holdouts.gap, _THINNED) for rows in population.steps)
    steps = [population.take(rows) for rows in chosen]
    if (thinned := fullest_steps(Population.pooled(steps))) is None:
        return model, warning
    other = fit_likeliest(thinned, oriented, rough)
    return other if _beats(other[0], model, holdouts.scored) else (model, warning)


def predicts_better(model: Model, other: Model, population: Population) -> bool:
    """Tell whether a model clearly beats another across the gaps between some samples."""
    if (checked := fullest_steps(population)) is None:
        return False
    with single_threaded():
        return _beats(model, other, hold_out_at_gaps(checked, None, _HELD_OUT).scored)


def _beats(model: Model, other: Model, holdouts: Holdouts, seen: bool = False) -> bool:
    scores, others = crps_under(model, holdouts), crps_under(other, holdouts)
    worthwhile = scores.sum() < (1 - _WORTHWHILE - seen * _OPTIMISM / len(holdouts)) * others.sum()
    return bool(worthwhile and significance(others - scores) > _CONVINCING + seen)


def fullest_steps(population: Population) -> Population | None:
    """Return up to 12 steps that have enough samples to hold some out, or else None.

    Very many samples are thinned evenly, which bounds the time and memory of the rest of a fit.
    """
    steps = [rows for rows in population.steps if rows.stop - rows.start >= _FEWEST_IN_A_STEP]
    steps = [rows for rows in steps if np.ptp(population.values[rows])]
    steps = steps[:: -(-len(steps) // _MOST_STEPS) or 1]
    every = 1 + sum(rows.stop - rows.start for rows in steps) // _MOST_SAMPLES
    every = min([every, *((rows.stop - rows.start) // _FEWEST_IN_A_STEP for rows in steps)])
    some = [population.take(slice(rows.start, rows.stop, every)) for rows in steps]
    return Population.pooled(some) if sum(map(len, some)) >= _FEWEST else None


def crps_under(model: Model, holdouts: Holdouts) -> Array:
    """Return the CRPS of each held-out sample."""
    return normal_crps(*holdouts.krige(model))


def _is_crowded(holdouts: GapHoldouts) -> bool:
    usual, closest = np.quantile(holdouts.spacing / holdouts.gap, [0.5, 0.01])
    return bool(usual < _CROWDED or closest < _REPEATED)


def _not_overstated(model: Model, holdouts: GapHoldouts) -> Model:
    """Lower the sill for a surface that is smoother than any family, whose errors are smaller."""
    if model.nugget > 1e-6 * model.total_sill or getattr(model.structures[-1], "nu", 0) < 2:
        return model
    overstated = np.mean(holdouts.scored.krige(model).z_scores ** 2) < _OVERSTATED
    return calibrated(model, holdouts.scored) if overstated else model


def warning_if_beaten(holdouts: Holdouts, model: Model) -> str | None:
    """Return the text of a warning if a baseline predicts the held-out samples clearly better."""
    return baseline_warning(holdouts.krige(model).errors, holdouts)


def baseline_warning(errors: Array, holdouts: Holdouts) -> str | None:
    """Return the text of a warning if a baseline's errors are clearly smaller than these."""
    baselines = {
        "inverse distance weighting": holdouts.inverse_distance(),
        "the mean": holdouts.about_the_mean(),
    }
    name = min(baselines, key=lambda name: np.mean(baselines[name] ** 2))
    fitted, plain = errors**2, baselines[name] ** 2
    if fitted.mean() <= _WORSE**2 * plain.mean() or significance(fitted - plain) < _CONVINCING:
        return None
    return (
        f"The fit predicts held-out samples worse than {name} does, with an RMSE of "
        f"{fitted.mean() ** 0.5:.3g} against {plain.mean() ** 0.5:.3g}. Look for outliers, and for "
        "areas that differ in kind."
    )
