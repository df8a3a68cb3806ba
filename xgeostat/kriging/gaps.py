"""The option ``fill``: the cells of a raster that are estimated, while its other values stay."""

from dataclasses import replace

import xarray as xr

from xgeostat.data.masks import parse_mask
from xgeostat.data.samples import choose_variable
from xgeostat.data.series import steps_in
from xgeostat.data.targets import extract_targets
from xgeostat.errors import OptionError
from xgeostat.kriging.spec import Spec
from xgeostat.labels.axes import Axes
from xgeostat.labels.coding import CODING
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import lazy_floats
from xgeostat.tiling.graph import wanted_flags


def with_gaps(data: Labelled, spec: Spec, axes: Axes) -> tuple[Labelled, Spec]:
    """Make gaps of the cells to fill, and mask the raster's other gaps."""
    if spec.target is not None or not axes.is_raster:
        raise OptionError(
            "fill= marks cells of the data, which must be a raster. Leave out target=."
        )
    variable, cells = (
        choose_variable(data, spec.var, axes, spec.categorical),
        extract_targets(data, axes),
    )
    steps = steps_in(variable, axes)
    flags = wanted_flags(cells, parse_mask(spec.fill, cells, steps), steps)
    values = variable.variable
    if values.dtype.kind in "biuf":
        values = lazy_floats(values, variable.name)
    values = values.where(~flags).transpose(*variable.dims)
    values.attrs = {key: item for key, item in variable.attrs.items() if key not in CODING}
    wanted = flags | values.notnull()
    if spec.mask is not None:
        wanted = wanted & wanted_flags(cells, parse_mask(spec.mask, cells, steps), steps)
    mask = xr.DataArray(wanted.transpose(*variable.dims).data, variable.coords, variable.dims)
    holed = variable.copy(deep=False, data=values.data).drop_encoding()
    holed.attrs = values.attrs
    data = holed if isinstance(data, xr.DataArray) else data.assign({variable.name: holed})
    return data, replace(spec, fill=None, mask=mask)
