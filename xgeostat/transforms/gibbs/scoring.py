"""From the sampler's averages to an anamorphosis, and scores that lie on it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from xgeostat.errors import DataError, ModelError, warn
from xgeostat.kriging.thresholds import censored
from xgeostat.margins import Anamorphosis
from xgeostat.models import Bounded, Model
from xgeostat.models.generalized import drift_order
from xgeostat.models.model import FAMILIES
from xgeostat.models.scaling import with_total_sill
from xgeostat.spatial.samples import Samples, check_model_axes, starts_location
from xgeostat.spatial.transformed import Record
from xgeostat.spatial.variograms import Array
from xgeostat.transforms.gibbs.inference import Inference
from xgeostat.transforms.gibbs.ranking import Ranking
from xgeostat.transforms.ranks import Ends, make_anamorphosis
from xgeostat.variography.fitting.recipe import AUTO, OPTIONS, Recipe, read_recipe


def read_model(model: Any, samples: Samples) -> Model | Recipe:
    """Return a model to hold, with a total sill of 1, or what to fit."""
    if not isinstance(model, Model):
        recipe = read_recipe(AUTO if model is None else model, None, None, None, {})
        for family in set(recipe.families) - {AUTO, *OPTIONS}:
            if not issubclass(FAMILIES[family], Bounded):
                raise ModelError(f"Normal scores need a model with a sill, which {family!r} lacks.")
        if not np.ptp(samples.values):
            raise DataError(f"{samples.name!r} is constant, so it shows no model. Give model=.")
        return recipe
    if not 0 < model.total_sill < math.inf or drift_order(model):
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


def expected_anamorphosis(
    inference: Inference, ranking: Ranking, values: Array, ends: Ends
) -> Anamorphosis:
    """Join the expected ends of the groups, and the highest limit if it lies under them all."""
    (lowest, highest), known = inference.spans, ranking.values
    ends = Ends(ends.tails, ends.limits(values.min()))
    limit = values[ranking.groups == 0].max(initial=-np.inf)
    if -np.inf < limit < known[0]:
        # The ranks put the limit's own score anywhere between those on either side of it.
        score = (highest[0] + lowest[1]) / 2
        lower, upper = np.r_[score, lowest[1:]], np.r_[score, highest[1:]]
        return make_anamorphosis(np.r_[limit, known], lower, upper, ends)
    return make_anamorphosis(known, lowest[1:], highest[1:], ends)


def expected_scores(inference: Inference, samples: Samples, record: Record) -> tuple[Array, Record]:
    """Put each expected score where it returns to its value, and note the censored ones."""
    transform, limited = record.transform, censored(samples)
    assert isinstance(transform, Anamorphosis)
    lower, upper = transform._stretch(samples.values)
    scores = np.where(
        limited, np.minimum(inference.scores, lower), inference.scores.clip(lower, upper)
    )
    order = np.lexsort((lower[limited], scores[limited]))
    own, limits = scores[limited][order].tolist(), lower[limited][order].tolist()
    return scores, replace(record, censored=own, limits=limits)
