"""Kriging a series onto a target."""

from collections.abc import Hashable, Mapping
from typing import Any

from xgeostat.data.results import Attributes, model_attributes
from xgeostat.data.series import Series, check_target
from xgeostat.data.targets import Targets, warn_if_target_far
from xgeostat.errors import warned_once
from xgeostat.kriging.checks import warn_if_polygons_overreach
from xgeostat.kriging.chunks import Layout
from xgeostat.kriging.series.batches import SeriesKriging
from xgeostat.kriging.series.pooled_fit import fit_pooled
from xgeostat.kriging.series.reading import with_fields
from xgeostat.kriging.spec import Method
from xgeostat.labels.crs import Labelled
from xgeostat.tiling.series import SeriesJob


def set_up_series(
    data: Labelled,
    series: Series,
    targets: Targets,
    method: Method,
    layout: Layout,
    given: Mapping[Hashable, Any],
    scaling: str | None,
) -> tuple[SeriesJob, SeriesKriging, Attributes]:
    """Settle what all the steps share. The targets' fields are added to some that are `given`."""
    check_target(targets, series.steps)
    with warned_once() as warned:
        series, fields = with_fields(data, series, targets, method)
        method = fit_pooled(series, method, scaling)
        if method.neighborhood.radius is None:
            warn_if_target_far(series.frame, targets)
        if series.steps.numbers is None:
            warn_if_polygons_overreach(series.frame, targets, method, layout.locator)
    fields = dict(given) | fields
    varying = frozenset(key for key, own in fields.items() if own.ndim > len(targets.dims))
    kriging = SeriesKriging(method, layout, scaling, varying, frozenset(warned))
    job = SeriesJob(
        name="krige",
        stage=kriging,
        leading=series.steps.sizes,
        series=series,
        fields=fields,
        outputs=layout.outputs,
    )
    attrs = model_attributes(method.recorded(method.given_models), method.coding.layers)
    return job, kriging, attrs | ({"scaling": scaling} if scaling else {})
