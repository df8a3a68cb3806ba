"""The variables of a kind of kriging, with their known means and their covariates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.kriging.method import Method
from xgeostat.kriging.system import Variables
from xgeostat.spatial.fields import Field
from xgeostat.spatial.samples import Samples
from xgeostat.tiling.mapping import Fields
from xgeostat.variography.drift import Covariates, read_covariates


@dataclass(frozen=True)
class Trend:
    """Gives the known means and the covariates alike at the samples and at the targets."""

    means: tuple[float | Field, ...]
    covariates: Covariates

    def means_at(self, fields: Fields, count: int) -> NDArray[np.float64] | None:
        """Return a row per variable, or None if the mean is unknown."""
        rows = [fields[m] if isinstance(m, Field) else np.full(count, m) for m in self.means]
        return np.array(rows) if rows else None

    def variables(self, samples: Samples, values: NDArray[np.float64]) -> Variables:
        """Complete the coded values of some samples."""
        covariates = self.covariates.rows(samples.columns, len(samples))
        return Variables(values, self.means_at(samples.columns, len(samples)), covariates)


def read_variables(samples: Samples, method: Method) -> tuple[Variables, Trend]:
    """Code the samples."""
    values, layers = method.coding.encode(samples), method.coding.layers
    if layers and (empty := np.isnan(values).all(axis=1)).any():
        raise DataError(
            f"All {len(samples)} samples of {samples.name!r} are censored above the threshold "
            f"{layers.labels[empty][-1]:g}, so they say nothing of it. Leave that threshold out."
        )
    pairs = zip(method.means, values, strict=False)
    means = tuple(float(np.nanmean(row)) if mean is None else mean for mean, row in pairs)
    trend = Trend(means, read_covariates(method.drift, samples))
    return trend.variables(samples, values), trend
