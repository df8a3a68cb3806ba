"""Kriging a series onto a target."""

from collections.abc import Hashable, Mapping
from typing import Any

from xgeostat.errors import warned_once
from xgeostat.kriging.chunks import Layout
from xgeostat.kriging.doubts import doubt_polygons
from xgeostat.kriging.method import Method
from xgeostat.kriging.series.batches import Kriging
from xgeostat.kriging.series.reading import with_fields
from xgeostat.kriging.series.settling import settle
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.results import Attributes, model_attributes
from xgeostat.spatial.series import Series
from xgeostat.spatial.steps import check_target
from xgeostat.spatial.targets import Targets, check_nearness
from xgeostat.tiling.series import SeriesJob


def set_up_series(
    data: Labelled,
    series: Series,
    targets: Targets,
    method: Method,
    layout: Layout,
    given: Mapping[Hashable, Any],
    scaling: str | None,
) -> tuple[SeriesJob, Kriging, Attributes]:
    """Settle what all the steps share. The targets' fields are added to some that are `given`."""
    check_target(targets, series.steps)
    with warned_once() as warned:
        series, fields = with_fields(data, series, targets, method)
        method = settle(series, method, scaling)
        if method.neighborhood.radius is None:
            check_nearness(series.frame, targets)
        if series.steps.numbers is None:
            doubt_polygons(series.frame, targets, method, layout.locator)
    fields = dict(given) | fields
    varying = frozenset(key for key, own in fields.items() if own.ndim > len(targets.dims))
    kriging = Kriging(method, layout, scaling, varying, frozenset(warned))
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
