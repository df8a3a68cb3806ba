"""One domain of a deposit, as the samples and the targets that carry its label."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.covariates import Covariate

#: The key of a column that is missing at the samples of other domains, which are thus left out.
DOMAIN = "domain"


@dataclass(frozen=True)
class EstimationDomain:
    """The places at which a class map has one label."""

    #: A variable of the data and, unless there is a `raster`, of the target.
    classes: Covariate
    label: Any
    raster: xr.DataArray | None = None

    def membership(self, labels: xr.Variable) -> Array:
        """Return the column `DOMAIN` of samples with some labels."""
        return np.where(self.classes.read(labels) == self.label, 0.0, np.nan)
