"""The variables of a kind of kriging, with their known means and their covariates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.kriging.coefficients import KnownDrift, drift_of_prior
from xgeostat.kriging.method import Method
from xgeostat.kriging.prior import GaussianPrior
from xgeostat.kriging.system import Variables
from xgeostat.spatial.fields import Field
from xgeostat.spatial.samples import Samples
from xgeostat.tiling.mapping import Fields
from xgeostat.variography.covariates import Covariates, read_covariates

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Trend:
    """Gives the known means and the covariates alike at the samples and at the targets."""

    means: tuple[float | Field, ...]
    covariates: Covariates
    #: If set, it takes the place of both.
    known: KnownDrift | None = None

    def at(self, places: Array, fields: Fields, blocks: Array | None) -> tuple[Array, Array | None]:
        """Return the covariates, and the means as `means_at` does."""
        if self.known:
            return self.known.at(places, fields, blocks)
        count = places.shape[1]
        return self.covariates.rows(fields, count), self.means_at(fields, count)

    def means_at(self, fields: Fields, count: int) -> NDArray[np.float64] | None:
        """Return a row per variable, or None if the mean is unknown."""
        rows = [fields[m] if isinstance(m, Field) else np.full(count, m) for m in self.means]
        return np.array(rows) if rows else None

    def variables(self, samples: Samples, values: NDArray[np.float64]) -> Variables:
        """Complete the coded values of some samples."""
        covariates, means = self.at(samples.coordinates, samples.columns, None)
        means = None if means is None else np.broadcast_to(means, values.shape)
        return Variables(values, means, covariates, prior=self.known is not None)


def read_variables(samples: Samples, method: Method) -> tuple[Variables, Trend]:
    """Code the samples."""
    values, layers = method.coding.encode(samples), method.coding.layers
    if layers and (empty := np.isnan(values).all(axis=1)).any():
        raise DataError(
            f"All {len(samples)} samples of {samples.name!r} are censored above the threshold "
            f"{layers.labels[empty][-1]:g}, so they say nothing of it. Leave that threshold out."
        )
    if known := known_drift(method, samples):
        trend = Trend((), Covariates({}), known)
    else:
        pairs = zip(method.plain_means, values, strict=False)
        means = tuple(float(np.nanmean(row)) if mean is None else mean for mean, row in pairs)
        trend = Trend(means, read_covariates(method.drift, samples))
    return trend.variables(samples, values), trend


def known_drift(method: Method, samples: Samples) -> KnownDrift | None:
    """Return the drift if its coefficients are known, or have a prior."""
    mean = method.means[0] if method.means else None
    if not isinstance(mean, GaussianPrior):
        return mean if isinstance(mean, KnownDrift) else None
    known = drift_of_prior(mean, method.drift, samples)
    if method.law and known.terms.names != method.law.terms.names:
        raise DataError(
            f"The fit's prior is for the terms {list(method.law.terms.names)}, and these samples "
            f"have {list(known.terms.names)}. Fit it to them."
        )
    return known


def where_known(
    samples: Samples, variables: Variables, rows: list[int]
) -> tuple[Samples, Variables]:
    """Pick some variables that are missing at the same samples, and leave those samples out."""
    valid = ~np.isnan(variables.values[rows[0]])
    chosen = slice(None) if valid.all() else np.flatnonzero(valid)
    return samples.take(chosen), variables.pick(rows, chosen)
