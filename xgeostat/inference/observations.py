"""The observations that a likelihood is of, and the design matrix of their drift."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.covariance.duplicates import Duplicates, complete_samples, find_duplicates
from xgeostat.covariance.propagation import Bounds
from xgeostat.data.covariates import Covariate, at_samples
from xgeostat.data.intervals import FAR_END, Interval, apply_interval, bounds_of, parse_far_ends
from xgeostat.data.samples import CENSORED, ERRORS, Samples, extract_samples
from xgeostat.data.scores import checksum
from xgeostat.data.space import sample_axes
from xgeostat.drift.prior import GaussianPrior, NamedTerms, moments_of, name_terms
from xgeostat.drift.terms import Drift, design_matrix, parse_drift
from xgeostat.errors import DataError, OptionError
from xgeostat.fitting.laplace import Family
from xgeostat.fitting.process import FittedProcess, LatentField
from xgeostat.fitting.separation import is_separated
from xgeostat.kriging.columns import parse_censored
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import as_floats, named_variables
from xgeostat.margins.box_cox import as_finite
from xgeostat.models import Model

_FEWEST = 3
#: The key of the sizes of a family that takes none.
_SIZES = "sizes"
#: A term is redundant if less than this share of it is independent of those before it.
_REDUNDANT = 1e-7


@dataclass(frozen=True)
class DesignMatrix:
    """A well-conditioned design matrix: the mean is ``offset + columns @ weights``."""

    columns: Array
    offset: Array
    #: Whether the weights have a flat prior. The columns are then orthogonal with a mean square of
    #: 1, for counts weighted by their relevance. Otherwise the weights are standard normals.
    flat: bool
    #: The coefficients of the named terms are ``base + conversion @ weights``.
    conversion: Array
    base: Array

    @property
    def size(self) -> int:
        """The number of weights."""
        return int(self.columns.shape[1])

    def coefficients(self, weights: Array, level: float = 0.0) -> Array:
        """Convert weights along the last axis to coefficients. A free constant takes the level."""
        coefficients = self.base + weights @ self.conversion.T
        coefficients[..., 0] += level * self.flat
        return coefficients

    def mean(self, weights: Array) -> Array:
        """Return the drift of each row under some weights."""
        return self.offset + self.columns @ weights

    def unexplained(self, values: Array, level: float) -> Array:
        """Subtract the offset from values that lack their level, which a free constant absorbs."""
        return values - (self.offset - level * (not self.flat))

    def weights(self, coefficients: Array) -> Array:
        """Return the weights that give these coefficients."""
        units = np.linalg.norm(self.conversion, axis=1)
        units[units == 0] = 1
        rest = (coefficients - self.base) / units
        return np.asarray(np.linalg.lstsq(self.conversion / units[:, None], rest, rcond=0)[0])

    def without_constant(self) -> "DesignMatrix":
        """Return the drifts among these that average 0, given orthogonal columns."""
        return replace(self, columns=self.columns[:, 1:], conversion=self.conversion[:, 1:])

    def weighted(self, shares: Array, unit: float) -> "DesignMatrix":
        """Return the same drift, with orthogonal columns whose weighted mean square is `unit`²."""
        roots = np.sqrt(shares / shares.sum())[:, None]
        triangle = np.asarray(np.linalg.qr(roots * self.columns, mode="r"))
        change = np.linalg.solve(triangle, np.diag(unit * np.sign(triangle.diagonal())))
        return replace(self, columns=self.columns @ change, conversion=self.conversion @ change)


class Observations:
    """Measurements, of which there is one per location, or counts, which may share one."""

    def __init__(
        self,
        data: Labelled,
        name: Hashable | None,
        drift: Any,
        mean: Any,
        family: type[Family] | None,
        sizes: Any,
        oriented: bool,
        censored: Any = None,
        further_axes: Iterable[str] = (),
    ) -> None:
        """Read the samples with their covariates and, for a family of counts, their `sizes`."""
        far_ends = None
        if family and censored is not None:
            raise OptionError(
                f"censored= is for Gaussian measurements, not family={family.name!r}."
            )
        if isinstance(censored, Interval):
            data, name, censored, far_ends = apply_interval(data, name, censored)
        drift = parse_drift(drift, named_variables(data))
        self._mean, self._drift = _parse_mean(mean, drift), replace(drift, degree=drift.degree or 0)
        # Kriging knows counts by a checksum of all their axes, so those stay.
        axes = sample_axes(data, per_axis=oriented, flat=family is None)
        samples = extract_samples(data, name, at_least=_FEWEST, axes=axes, oriented=oriented)
        digest = checksum(samples) if family else ""
        read = replace(drift, covariates=(*drift.covariates, *map(Covariate, further_axes)))
        samples = _with_columns(data, samples, read, family, sizes)
        samples = complete_samples(_with_censoring(data, samples, censored, far_ends), {})
        duplicates, self.terms = find_duplicates(samples), name_terms(drift, samples)
        sites = samples.take(duplicates.starts)
        if len(sites) < _FEWEST:
            raise DataError(
                f"{sites.name!r} lies at only {len(sites)} location(s), too few for a fit."
            )
        #: One sample per location, in curve order.
        self.sites = replace(sites, values=duplicates.average(samples.values))
        #: The design matrix, with a row for each measurement or count.
        self.design = _make_design(self.terms, samples, self._mean, None if family else duplicates)
        #: If any site is censored, what each lies between. Its value is then a finite end.
        self.bounds: Bounds | None = None
        #: The counts and their distribution; None for measurements, which are the sites' values.
        self.counts: Family | None = None
        self._latent: LatentField | None = None
        if samples.censored.any():
            self._take_bounds(Bounds(*bounds_of(samples)).averaged(duplicates))
        if family:
            given = samples.values, samples.columns[family.option or _SIZES], duplicates.locations
            self._take_counts(family(*given), digest, sizes)
        #: The number of sites that are censored.
        self.censored = int(self.sites.censored.sum())

    def _take_bounds(self, bounds: Bounds) -> None:
        if self.design.flat and is_separated(bounds.sides, self.design.columns):
            raise DataError(
                f"The mean of {self.sites.name!r} cannot be estimated, because all its samples, or "
                "all of one part of the drift, are censored on one side. Give a simpler drift."
            )
        values = np.where(np.isfinite(bounds.limits), bounds.limits, self.sites.values)
        columns = self.sites.columns | {CENSORED: bounds.censored}
        self.bounds, self.sites = bounds, replace(self.sites, values=values, columns=columns)

    def _take_counts(self, counts: Family, digest: str, sizes: Any) -> None:
        counts.check(self.sites.name)
        latent = LatentField.at(self.sites, self.terms, digest, counts.name)
        # An array of sizes would no longer fit if the samples came back in another order.
        kept = 1 if sizes is None else sizes if np.isscalar(sizes) else None
        self.counts, self._latent = counts, replace(latent, sizes=kept)
        if self.design.flat:
            # A far covariate, whose count is all but certain, must not set the weights' units.
            self.design = self.design.weighted(counts.relevance(self.design.columns), counts.unit)

    @property
    def diameter(self) -> float:
        """The diagonal of the box around the sites."""
        return float(np.linalg.norm(np.ptp(self.sites.coordinates, axis=1)))

    def spacing(self) -> float:
        """Return the median distance from a site to the nearest other."""
        tree = scipy.spatial.KDTree(self.sites.coordinates.T)
        return float(np.median(tree.query(tree.data[:: 1 + tree.n // 2000], k=[2])[0]))

    @property
    def first_weights(self) -> Array:
        """The weights of the constant drift that suits all counts pooled; none for measurements."""
        if not self.counts:
            return np.empty(0)
        level = self.counts.level() / self.counts.unit
        return level * self.design.flat * np.eye(1, self.design.size)[0]

    def residual_variance(self, values: Array) -> float:
        """Return the variance of measurements about their least-squares drift, or refuse if 0."""
        design = self.design
        rest = values - design.offset
        lengths = np.linalg.norm(design.columns, axis=0)
        columns = design.columns / np.where(lengths > 0, lengths, 1)
        rest = rest - columns @ np.linalg.lstsq(columns, rest)[0]
        if not math.sqrt(variance := float(np.mean(rest**2))) > 1e-11 * np.abs(values).max():
            what = "equal to its drift" if np.ptp(values) else "constant"
            raise DataError(f"{self.sites.name!r} is {what}, which leaves no variogram to fit.")
        return variance

    def empty_process(self, model: Model) -> FittedProcess:
        """Return the fitted process about a model, with no components yet."""
        return FittedProcess(
            model, self._drift, self.terms, self._mean, self._latent, censored=self.censored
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
        option = family.option or _SIZES
        sizes = at_samples(data, samples, 1 if sizes is None else sizes, option)
        # Like measurements with an error, counts at one location are no duplicates.
        columns |= {option: as_floats(sizes, option), ERRORS: np.ones(len(samples))}
    return replace(samples, columns=columns)


def _with_censoring(data: Labelled, samples: Samples, flags: Any, far_ends: Any) -> Samples:
    sources = {CENSORED: (flags, parse_censored), FAR_END: (far_ends, parse_far_ends)}
    columns: dict[Hashable, NDArray[Any]] = {
        key: parse(at_samples(data, samples, source, CENSORED))
        for key, (source, parse) in sources.items()
        if source is not None
    }
    return replace(samples, columns=samples.columns | columns)


def _make_design(
    terms: NamedTerms,
    samples: Samples,
    mean: float | GaussianPrior | None,
    duplicates: Duplicates | None,
) -> DesignMatrix:
    """Return the design matrix, with a row per sample or, given `duplicates`, per location."""
    raw = terms.at(samples.coordinates, samples.columns)
    if mean is None:
        return _orthogonal(terms, samples, raw, duplicates)
    base, spread = moments_of(
        mean if isinstance(mean, GaussianPrior) else GaussianPrior(mean, 0), terms.names
    )
    raw = duplicates.average(raw) if duplicates else raw
    return DesignMatrix(raw.T @ spread, base @ raw, False, spread, base)


def _orthogonal(
    terms: NamedTerms, samples: Samples, raw: Array, duplicates: Duplicates | None
) -> DesignMatrix:
    """Orthogonalize the terms, centred first because far from 0 they are all but collinear."""
    origin, count = samples.coordinates.mean(axis=1), terms.polynomials.size
    middles = raw[count:].mean(axis=1)
    # The origin of `design_matrix` would turn the axes on a sphere, which `_expansion` cannot undo.
    offsets = samples.coordinates - origin[:, None]
    centred = design_matrix(terms.polynomials, offsets, raw[count:] - middles[:, None])
    centred = (duplicates.average(centred) if duplicates else centred).T
    if len(centred) < len(raw) + 2:
        raise DataError(
            f"The drift has {len(raw)} term(s), which leaves too little of the {len(centred)} "
            f"locations of {samples.name!r} for a fit."
        )
    columns, triangle = np.linalg.qr(centred)
    sizes = np.linalg.norm(centred, axis=0)
    sizes[count:] += 1e-6 * np.abs(middles) * math.sqrt(len(centred))
    if (redundant := np.abs(triangle.diagonal()) <= _REDUNDANT * sizes).any():
        raise DataError(
            f"At the samples, the drift's term {terms.names[redundant.argmax()]!r} follows from "
            "those before it, so it has no coefficient of its own. Leave it out."
        )
    shift = np.eye(len(raw))
    shift[:count, :count], shift[0, count:] = _expansion(terms, origin), -middles
    unit = np.sign(triangle.diagonal()) * math.sqrt(len(centred))
    conversion = shift @ np.linalg.solve(triangle, np.diag(unit))
    return DesignMatrix(
        columns * unit, np.zeros(len(centred)), True, conversion, np.zeros(len(raw))
    )


def _expansion(terms: NamedTerms, origin: Array) -> Array:
    """Return a column for each polynomial about an origin, of its coefficients about 0."""
    pairs = [tuple(pair) for pair in terms.polynomials.factors.reshape(-1, 2).tolist()]
    factors = np.eye(len(origin) + 1)
    factors[1:, 0] = -origin
    matrix = np.zeros((len(pairs), len(pairs)))
    for column, (first, second) in enumerate(pairs):
        product = np.outer(factors[first], factors[second])
        folded = np.triu(product) + np.tril(product, -1).T
        matrix[:, column] = [folded[pair] for pair in pairs]
    return matrix
