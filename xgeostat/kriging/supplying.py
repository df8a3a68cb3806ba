"""From many samples, in memory or surveyed, to a job whose tasks each get a few of them."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from xgeostat.kriging.chunks import Layout
from xgeostat.kriging.predictor import Plan
from xgeostat.kriging.surveying import Survey
from xgeostat.kriging.tiled import Reach, TiledKriging, shore_of
from xgeostat.spatial.samples import Samples
from xgeostat.tiling.halos import Supply
from xgeostat.tiling.mapping import Job
from xgeostat.tiling.pieces import cut_pieces

_CENSUS = 2**13


def tiled_job(
    plan: Plan,
    samples: Samples,
    survey: Survey | None,
    fills_gaps: bool,
    layout: Layout,
    fields: Mapping[Hashable, Any],
) -> Job:
    """Take the plan of some samples in curve order: all that there are, or a survey's pilot."""
    if survey is None:
        (pieces, boxes), places, count = cut_pieces(samples), samples.coordinates, len(samples)
    else:
        if survey.pilot.space != samples.space:  # for a fitted anisotropy
            survey = survey.stock.survey(samples.space)
        shore = shore_of(plan, samples.cartesian_dimensions) if fills_gaps else None
        pieces, boxes, places = survey.stock.pieces(shore), survey.boxes, survey.scattered
        count = 0 if shore else survey.count
    places = places[:, :: 1 + places.shape[1] // _CENSUS].copy()
    supply = Supply(pieces, boxes, Reach(plan), layout.locator, (places, count / places.shape[1]))
    kriging = TiledKriging(plan.among(_one_per_variable(plan, samples)), layout, survey is None)
    return Job("krige", kriging.prepare, [], fields, layout.outputs, supply)


def _one_per_variable(plan: Plan, samples: Samples) -> Samples:
    """Return samples that leave no system empty, for the chunks that have none within reach."""
    usable = ~np.isnan(plan.method.coding.encode(samples))
    return samples.take(np.unique(usable.argmax(axis=1)))
