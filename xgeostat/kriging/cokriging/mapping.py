"""Cokriging onto a target."""

import functools
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xgeostat.data.blocks import parse_blocks
from xgeostat.data.covariates import at_targets
from xgeostat.data.masks import parse_mask
from xgeostat.data.results import label, model_attributes
from xgeostat.data.scores import record_of
from xgeostat.data.targets import Locator, warn_if_target_far
from xgeostat.errors import OptionError
from xgeostat.kriging.checks import warn_if_polygons_overreach, warn_if_unusable
from xgeostat.kriging.chunks import ChunkPredictor, Layout
from xgeostat.kriging.cokriging.predictor import Copredictor
from xgeostat.kriging.cokriging.reading import parse_cokriging, parse_primary
from xgeostat.kriging.job import choose_targets
from xgeostat.kriging.spec import KrigingSpec, describe_outputs
from xgeostat.kriging.transformed import with_record
from xgeostat.labels.crs import Labelled
from xgeostat.tiling.graph import Job, map_targets


def cokrige(data: Labelled, names: list[str], options: Mapping[str, Any]) -> xr.Dataset:
    """Estimate the first of some variables, with the arguments of `krige`."""
    samples, method = parse_primary(data, names[0], KrigingSpec.among(options))
    targets = choose_targets(data, options["target"], samples)
    cokriging = parse_cokriging(data, names, (samples, method), options, targets)
    blocks, fields = parse_blocks(options["block"], options["discretization"], targets, samples)
    if blocks and cokriging.collocated:
        raise OptionError("A collocated value is that of a point, and does not go with blocks.")
    for field in cokriging.fields:
        fields[field] = at_targets(field, targets)
        warn_if_unusable(field, None, fields[field])
    outputs = describe_outputs(data, samples, method, options["diagnostics"], options["dtype"])
    layout = Layout(Locator(targets.projection, samples.space), blocks, outputs)
    if method.neighborhood.radius is None:
        warn_if_target_far(samples, targets)
    warn_if_polygons_overreach(samples, targets, method, layout.locator)
    shared = cokriging.assemble(samples), cokriging.fields, method.coding.summary(samples)
    job = Job("cokrige", functools.partial(_prepare, shared, layout), [], fields, outputs)
    arrays = map_targets(job, targets, parse_mask(options["mask"], targets), options["chunks"])
    attrs = model_attributes([cokriging.model], None)
    attrs |= {"added_nugget": added} if (added := cokriging.added_nuggets[0]) else {}
    result = label(targets, outputs, arrays, attrs)
    return with_record(
        result, record_of(samples), method, blocks, targets, cokriging.model[names[0]]
    )


def _prepare(shared: tuple[Any, ...], layout: Layout) -> ChunkPredictor[Copredictor]:
    return ChunkPredictor(Copredictor.of(*shared), layout)
