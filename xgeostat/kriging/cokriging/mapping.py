"""Cokriging onto a target."""

import functools
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xgeostat.errors import OptionError
from xgeostat.kriging.chunks import ChunkPredictor, Layout
from xgeostat.kriging.cokriging.predictor import Copredictor
from xgeostat.kriging.cokriging.reading import read_cokriging, read_primary
from xgeostat.kriging.doubts import doubt_field, doubt_polygons
from xgeostat.kriging.job import choose_targets
from xgeostat.kriging.outputs import describe_outputs
from xgeostat.kriging.request import Request
from xgeostat.kriging.transformed import with_record
from xgeostat.spatial import results
from xgeostat.spatial.blocks import read_blocks
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.fields import at_targets
from xgeostat.spatial.masks import read_mask
from xgeostat.spatial.staleness import record_of
from xgeostat.spatial.targets import Locator, check_nearness
from xgeostat.tiling.mapping import Job, map_targets


def cokrige(data: Labelled, names: list[str], options: Mapping[str, Any]) -> xr.Dataset:
    """Estimate the first of some variables, with the arguments of `krige`."""
    samples, method = read_primary(data, names[0], Request.among(options))
    targets = choose_targets(data, options["target"], samples)
    cokriging = read_cokriging(data, names, (samples, method), options, targets)
    blocks, fields = read_blocks(options["block"], options["discretization"], targets, samples)
    if blocks and cokriging.collocated:
        raise OptionError("A collocated value is that of a point, and does not go with blocks.")
    for field in cokriging.fields:
        fields[field] = at_targets(field, targets)
        doubt_field(field, None, fields[field])
    outputs = describe_outputs(data, samples, method, options["diagnostics"], options["dtype"])
    layout = Layout(Locator(targets.projection, samples.space), blocks, outputs)
    if method.neighborhood.radius is None:
        check_nearness(samples, targets)
    doubt_polygons(samples, targets, method, layout.locator)
    shared = cokriging.assemble(samples), cokriging.fields, method.coding.summary(samples)
    job = Job("cokrige", functools.partial(_prepare, shared, layout), [], fields, outputs)
    arrays = map_targets(job, targets, read_mask(options["mask"], targets), options["chunks"])
    attrs = results.model_attributes([cokriging.model], None)
    attrs |= {"added_nugget": added} if (added := cokriging.added_nuggets[0]) else {}
    result = results.label(targets, outputs, arrays, attrs)
    return with_record(
        result, record_of(samples), method, blocks, targets, cokriging.model[names[0]]
    )


def _prepare(shared: tuple[Any, ...], layout: Layout) -> ChunkPredictor[Copredictor]:
    return ChunkPredictor(Copredictor.of(*shared), layout)
