"""From the sampler's averages to an anamorphosis, and scores that lie on it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from xgeostat.errors import DataError, ModelError, warn
from xgeostat.kriging.thresholds import censored
from xgeostat.margins import Anamorphosis
from xgeostat.models import Model
from xgeostat.models.generalized import has_sill
from xgeostat.models.scaling import with_total_sill
from xgeostat.spatial.samples import Samples, check_model_axes, starts_location
from xgeostat.spatial.transformed import Record
from xgeostat.spatial.variograms import Array
from xgeostat.transforms.gibbs.inference import Inference
from xgeostat.transforms.gibbs.ranking import Ranking
from xgeostat.transforms.ranks import Ends, make_anamorphosis
from xgeostat.variography.fitting.recipe import AUTO, Recipe, read_recipe, without_sill


def read_model(model: Any, samples: Samples) -> Model | Recipe:
    """Return a model to hold, with a total sill of 1, or what to fit."""
    if not isinstance(model, Model):
        recipe = read_recipe(AUTO if model is None else model, None, None, None, {})
        if stray := without_sill(recipe.families):
            raise ModelError(f"Normal scores need a model with a sill, which {stray[0]!r} lacks.")
        if not np.ptp(samples.values):
            raise DataError(f"{samples.name!r} is constant, so it shows no model. Give model=.")
        return recipe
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


def expected_anamorphosis(
    inference: Inference, ranking: Ranking, values: Array, ends: Ends
) -> Anamorphosis:
    """Join the expected ends of the groups, and the highest limit if it lies under them all."""
    (lower, upper), known = inference.means.spans[:, 1:], ranking.values
    limit = values[ranking.groups == 0].max(initial=-np.inf)
    if -np.inf < limit < known[0]:
        # The ranks put the limit's own score anywhere between those on either side of it.
        score = (inference.means.spans[1, 0] + lower[0]) / 2
        known, lower, upper = np.r_[limit, known], np.r_[score, lower], np.r_[score, upper]
    limits = values[ranking.censored]
    others = limits.min(initial=np.inf), limits.max(initial=-np.inf)
    return make_anamorphosis(known, lower, upper, ends, others)


def expected_scores(inference: Inference, samples: Samples, record: Record) -> tuple[Array, Record]:
    """Put each expected score where it returns to its value, and note the censored ones."""
    transform, limited, means = record.transform, censored(samples), inference.means
    assert isinstance(transform, Anamorphosis)
    lower, upper = transform._stretch(samples.values)
    scores = means.expected.clip(np.where(limited, -np.inf, lower), upper)
    # Ranks cannot tell limits apart that lie under every exact value, but the tail can.
    hidden = limited & ((samples.values < transform.values[0]) | (scores >= lower))
    spreads = np.sqrt((means.squares - means.scores**2).clip(1e-12))[hidden]
    rooms = (lower - means.expected)[hidden] / spreads
    shortfall = math.sqrt(2 / math.pi) / scipy.special.erfcx(-rooms / math.sqrt(2))
    scores[hidden] = np.minimum(means.expected[hidden] - spreads * shortfall, lower[hidden])
    order = np.lexsort((lower[limited], scores[limited]))
    own, limits = scores[limited][order].tolist(), lower[limited][order].tolist()
    return scores, replace(record, censored=own, limits=limits)
