"""The observations that a likelihood is of, extracted from labelled data."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.duplicates import complete_samples, find_duplicates
from xgeostat.data.covariates import at_samples
from xgeostat.data.samples import ERRORS, Samples, extract_samples
from xgeostat.data.scores import checksum
from xgeostat.drift.prior import GaussianPrior, NamedTerms, name_terms
from xgeostat.drift.terms import Drift, parse_drift
from xgeostat.errors import DataError, OptionError
from xgeostat.fitting.process import FittedProcess, LatentField
from xgeostat.inference.design import DesignMatrix, make_design
from xgeostat.inference.families import Family
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import as_floats, named_variables
from xgeostat.margins.box_cox import as_finite
from xgeostat.models import Model

_FEWEST = 3


@dataclass(frozen=True, kw_only=True)
class Observations:
    """Measurements, of which there is one per location, or counts, which may share one."""

    #: One sample per location, in curve order.
    sites: Samples
    #: The counts and their distribution; None for measurements, which are the sites' values.
    counts: Family | None
    #: The index of each count's site.
    locations: Indices
    #: The design matrix, with a row for each measurement or count.
    design: DesignMatrix
    drift: Drift
    terms: NamedTerms
    mean: float | GaussianPrior | None
    checksum: str

    @property
    def diameter(self) -> float:
        """The diagonal of the box around the sites."""
        return float(np.linalg.norm(np.ptp(self.sites.coordinates, axis=1)))

    def spacing(self) -> float:
        """Return the median distance from a site to the nearest other."""
        tree = scipy.spatial.KDTree(self.sites.coordinates.T)
        return float(np.median(tree.query(tree.data[:: 1 + tree.n // 2000], k=[2])[0]))

    def by_location(self, values: Array) -> Array:
        """Sum a value per count over the counts at each location."""
        return np.bincount(self.locations, values, len(self.sites)).astype(np.float64)

    def empty_process(self, model: Model) -> FittedProcess:
        """Return the fitted process about a model, with no components yet."""
        latent = None
        if self.counts:
            latent = LatentField.at(self.sites, self.terms, self.checksum, self.counts.quantity)
        return FittedProcess(
            components=(),
            model=model,
            drift=self.drift,
            terms=self.terms,
            mean=self.mean,
            latent=latent,
        )


def extract_observations(
    data: Labelled,
    name: Hashable | None,
    drift: Any,
    mean: Any,
    family: type[Family] | None,
    sizes: Any,
    oriented: bool,
) -> Observations:
    """Read the samples with their covariates and, for a family of counts, their `sizes`."""
    drift = parse_drift(drift, named_variables(data))
    mean = _parse_mean(mean, drift)
    samples = extract_samples(data, name, at_least=_FEWEST, oriented=oriented)
    digest = checksum(samples) if family else ""
    samples = complete_samples(_with_columns(data, samples, drift, family, sizes), {})
    duplicates, drift = find_duplicates(samples), replace(drift, degree=drift.degree or 0)
    sites, terms = samples.take(duplicates.starts), name_terms(drift, samples)
    if len(sites) < _FEWEST:
        raise DataError(f"{sites.name!r} lies at only {len(sites)} location(s), too few for a fit.")
    counts = family(samples.values, samples.columns[family.option]) if family else None
    if counts:
        counts.check(samples.name)
    design = make_design(terms, samples, mean, None if counts else duplicates)
    if counts and design.flat:
        # A far covariate, whose count is all but certain, must not set the units of the weights.
        design = design.weighted(counts.relevance(design.columns))
    return Observations(
        sites=replace(sites, values=duplicates.average(samples.values)),
        counts=counts,
        locations=duplicates.locations,
        design=design,
        drift=drift,
        terms=terms,
        mean=mean,
        checksum=digest,
    )


def _parse_mean(mean: Any, drift: Drift) -> float | GaussianPrior | None:
    if isinstance(mean, GaussianPrior | None):
        return mean
    if drift:
        raise OptionError("mean= says that the mean is known, and drift= that it is not: give one.")
    return as_finite("mean", mean)


def _with_columns(
    data: Labelled, samples: Samples, drift: Drift, family: type[Family] | None, sizes: Any
) -> Samples:
    columns: dict[Hashable, NDArray[Any]] = {
        field: field.read(at_samples(data, samples, field.name, str(field.name)))
        for field in drift.covariates
    }
    if family:
        sizes = at_samples(data, samples, 1 if sizes is None else sizes, family.option)
        # Like measurements with an error, counts at one location are no duplicates.
        columns |= {family.option: as_floats(sizes, family.option), ERRORS: np.ones(len(samples))}
    return replace(samples, columns=columns)


def residual_variance(observations: Observations, values: Array) -> float:
    """Return the variance of measurements about their least-squares drift, or refuse if 0."""
    design = observations.design
    rest = values - design.offset
    lengths = np.linalg.norm(design.columns, axis=0)
    columns = design.columns / np.where(lengths > 0, lengths, 1)
    rest = rest - columns @ np.linalg.lstsq(columns, rest)[0]
    if not math.sqrt(variance := float(np.mean(rest**2))) > 1e-11 * np.abs(values).max():
        what = "equal to its drift" if np.ptp(values) else "constant"
        raise DataError(f"{observations.sites.name!r} is {what}, which leaves no variogram to fit.")
    return variance
