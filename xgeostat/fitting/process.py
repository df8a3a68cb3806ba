"""The fitted process: what a fit says of a variable, as kriging and simulation take it."""

import types
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import ERRORS, Samples
from xgeostat.drift.prior import GaussianPrior, KnownDrift, NamedTerms
from xgeostat.drift.terms import Drift
from xgeostat.fitting.adaptation import Adaptation
from xgeostat.margins import Transform
from xgeostat.margins.student import StudentMargin
from xgeostat.models import Model

#: The key, among the columns of a `LatentField`'s samples, of each one's number.
LOCATION = "location"


class Fitted(ABC):
    """What ``model=`` takes besides a model: a `Fit`, an `AutoFit` or a `Posterior`."""

    #: The covariates that were given as rasters. They are not stored with the fit.
    _rasters: Mapping[Covariate, xr.DataArray] = types.MappingProxyType({})

    def _keeping(self, rasters: Mapping[Covariate, xr.DataArray]) -> Self:
        object.__setattr__(self, "_rasters", rasters)
        return self

    @abstractmethod
    def _as_process(self) -> "FittedProcess": ...

    def _for_validation(self) -> "FittedProcess":
        """Return the process that samples can be left out of."""
        return self._as_process()


@dataclass(frozen=True, eq=False)
class Component:
    """A Gaussian process, and the transform that leads to it from the data's units."""

    model: Model
    transform: Transform | None
    #: The coefficient of each term of the drift.
    coefficients: Array
    #: For counts, what is known of the latent field less its drift, at each location.
    latent: Array | None = None


@dataclass(frozen=True, eq=False)
class LatentField:
    """The locations of a latent field, which stand in for its counts in a kriging."""

    #: One sample per location, in curve order, with covariates and any error variances.
    samples: Samples
    #: The checksum of the counts.
    checksum: str
    #: The name of their family, and any shape that a single fit has given it.
    family: str
    shape: float | None = None
    #: Their exposures or trials, if those were given as a name or a number. They are not stored.
    sizes: Any = None

    @classmethod
    def at(cls, sites: Samples, terms: NamedTerms, checksum: str, family: str) -> "LatentField":
        """Return the latent field at some sites, numbered and with only the drift's covariates."""
        columns: dict[Hashable, NDArray[Any]] = {LOCATION: np.arange(len(sites))}
        columns |= {field: sites.columns[field] for field in terms.classes}
        return cls(replace(sites, columns=columns), checksum, family)


@dataclass(frozen=True, eq=False, repr=False)
class FittedProcess(Fitted):
    """A mixture of equally likely Gaussian processes, which share the terms of their drift."""

    #: The variogram that results record.
    model: Model
    drift: Drift
    terms: NamedTerms
    #: The known mean or the drift's prior, or None if nothing was known.
    mean: float | GaussianPrior | None
    latent: LatentField | None
    components: tuple[Component, ...] = ()
    #: How a process of one component adapts to the ground, if it does.
    adaptation: Adaptation | None = None
    #: How many of the locations that it was fitted to had an interval, and no exact value.
    censored: int = 0

    def _as_process(self) -> "FittedProcess":
        return self

    @property
    def models(self) -> tuple[Model, ...]:
        """The model of each component, and then any variants."""
        variants = self.adaptation.variants if self.adaptation else ()
        return *(component.model for component in self.components), *variants

    @property
    def is_transformed(self) -> bool:
        """Whether the Gaussian processes are in other units than the results."""
        return self.components[0].transform is not None

    @property
    def is_student(self) -> bool:
        """Whether the processes have the random scale of Student's copula."""
        return isinstance(self.components[0].transform, StudentMargin)

    def of(
        self,
        components: Iterable[Component],
        errors: Array | None = None,
        shape: float | None = None,
    ) -> "FittedProcess":
        """Return the process with other components, and the `errors` and `shape` of any counts."""
        latent = self.latent
        if latent and errors is not None:
            sites = replace(latent.samples, columns=latent.samples.columns | {ERRORS: errors})
            latent = replace(latent, samples=sites, shape=shape)
        return replace(self, components=tuple(components), latent=latent)

    def only(self, number: int) -> "FittedProcess":
        """Return the process with only one of its components."""
        return self.of([self.components[number]])

    def known_drift(self) -> KnownDrift:
        """Return the drift with each component's coefficients taken as known."""
        coefficients = np.array([component.coefficients for component in self.components])
        return KnownDrift(self.terms, coefficients, np.empty((len(self.terms.names), 0)))

    def __repr__(self) -> str:
        return f"<{len(self.components)} field(s) for model=, about {self.model}>"
