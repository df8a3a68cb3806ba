"""From labelled data to the numbers that a likelihood is of."""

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
from xgeostat.errors import DataError, OptionError, unknown
from xgeostat.fitting.process import FittedProcess, LatentField
from xgeostat.inference.design import DesignMatrix, make_design
from xgeostat.inference.families import FAMILIES, Family
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import as_floats, named_variables
from xgeostat.margins.box_cox import as_finite
from xgeostat.models import Model

_FEWEST = 3


@dataclass(frozen=True, kw_only=True)
class ObservationSpec:
    """The arguments that say what the samples are, as they were given."""

    drift: Any
    mean: Any
    family: Any
    exposure: Any
    trials: Any


@dataclass(frozen=True, kw_only=True)
class Observations:
    """Measurements, of which there is one per location, or counts, which may share one."""

    #: One per location, in curve order.
    sites: Samples
    #: None for measurements, which are the sites' values.
    counts: Family | None
    #: That of each count.
    locations: Indices
    #: With a row for each measurement or count.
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
        """Return the usual distance from a site to the nearest other."""
        tree = scipy.spatial.KDTree(self.sites.coordinates.T)
        return float(np.median(tree.query(tree.data[:: 1 + tree.n // 2000], k=[2])[0]))

    def by_location(self, values: Array) -> Array:
        """Sum a value of each count."""
        return np.bincount(self.locations, values, len(self.sites)).astype(np.float64)

    def setting(self, model: Model) -> FittedProcess:
        """Return a law about a model, which has no components yet."""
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
    data: Labelled, name: Hashable | None, given: ObservationSpec, oriented: bool
) -> Observations:
    """Read the samples, with their covariates and sizes."""
    family, drift = _parse_family(given), parse_drift(given.drift, named_variables(data))
    mean = _parse_mean(given.mean, drift)
    samples = extract_samples(data, name, at_least=_FEWEST, oriented=oriented)
    digest = checksum(samples) if family else ""
    samples = complete_samples(_with_columns(data, samples, drift, family, given), {})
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


def _parse_family(given: ObservationSpec) -> type[Family] | None:
    name = given.family.lower() if isinstance(given.family, str) else None
    if name != "gaussian" and name not in FAMILIES:
        raise OptionError(unknown("family", given.family, ["gaussian", *FAMILIES]))
    for key, other in FAMILIES.items():
        if getattr(given, other.option) is not None and key != name:
            raise OptionError(f"{other.option}= is for family={key!r}.")
    return FAMILIES.get(name)


def _parse_mean(mean: Any, drift: Drift) -> float | GaussianPrior | None:
    if isinstance(mean, GaussianPrior | None):
        return mean
    if drift:
        raise OptionError("mean= says that the mean is known, and drift= that it is not: give one.")
    return as_finite("mean", mean)


def _with_columns(
    data: Labelled,
    samples: Samples,
    drift: Drift,
    family: type[Family] | None,
    given: ObservationSpec,
) -> Samples:
    columns: dict[Hashable, NDArray[Any]] = {
        field: field.read(at_samples(data, samples, field.name, str(field.name)))
        for field in drift.covariates
    }
    if family:
        source = 1 if (source := getattr(given, family.option)) is None else source
        sizes = at_samples(data, samples, source, family.option)
        # Like measurements with an error, counts at one location are no duplicates.
        columns |= {family.option: as_floats(sizes, family.option), ERRORS: np.ones(len(samples))}
    return replace(samples, columns=columns)


def residual_variance(observations: Observations, values: Array) -> float:
    """Return that of some measurements about their least-squares drift, which sets their scale."""
    design = observations.design
    rest = values - design.offset
    lengths = np.linalg.norm(design.columns, axis=0)
    columns = design.columns / np.where(lengths > 0, lengths, 1)
    rest = rest - columns @ np.linalg.lstsq(columns, rest)[0]
    if not math.sqrt(variance := float(np.mean(rest**2))) > 1e-11 * np.abs(values).max():
        what = "equal to its drift" if np.ptp(values) else "constant"
        raise DataError(f"{observations.sites.name!r} is {what}, which leaves no variogram to fit.")
    return variance
