"""Collocated cokriging: which secondary variables are read at the targets."""

from dataclasses import replace

import numpy as np

from xgeostat.data.covariates import Covariate
from xgeostat.data.secondary import check_secondary
from xgeostat.data.targets import Targets
from xgeostat.errors import (
    DataError,
    OptionError,
)
from xgeostat.kriging.method import Method
from xgeostat.kriging.spec import KrigingSpec
from xgeostat.labels.axes import find_axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import named_variables


def with_collocated(method: Method, data: Labelled, spec: KrigingSpec, targets: Targets) -> Method:
    """Interpret the ``collocated`` argument: which secondary variables each target brings."""
    mode, names = spec.collocated, spec.secondary_names
    check_secondary(spec.secondary, names)
    secondary = None if spec.validating else spec.secondary
    if secondary is not None and find_axes(secondary, "secondary").is_grid:
        raise OptionError(
            "secondary= takes points here. Put a raster on the target instead, as with "
            "target.assign(name=raster.rio.reproject_match(target)), for collocated cokriging."
        )
    only = isinstance(mode, str) and mode == "target"
    if not (only or isinstance(mode, bool | np.bool_ | None)):
        raise OptionError(f"collocated must be True, False or 'target', not {mode!r}.")
    offered = named_variables(targets.source)
    if spec.validating:  # at a sample, the others' values there are samples too
        chosen = names if only else ()
    elif mode is None:
        unsampled = (name for name in names if not is_sampled(name, data, spec))
        chosen = tuple(name for name in unsampled if name in offered)
    else:
        chosen = names if mode else ()
        if lacking := [name for name in chosen if name not in offered]:
            raise DataError(
                f"collocated= needs {lacking[0]!r} as a variable of the target, which lacks it."
            )
    collocated = {1 + names.index(name): Covariate(name) for name in chosen}
    return replace(method, collocated=collocated, collocated_only=only)


def is_sampled(name: str, data: Labelled, spec: KrigingSpec) -> bool:
    """Tell whether the data or ``secondary`` has samples of a variable."""
    return any(name in named_variables(side) for side in (data, spec.secondary) if side is not None)
