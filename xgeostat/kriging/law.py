"""What a fit says of a variable, in the form that kriging and simulation take it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from xgeostat.kriging.coefficients import KnownDrift, NamedTerms
from xgeostat.kriging.prior import GaussianPrior
from xgeostat.margins import Transform
from xgeostat.models import Model
from xgeostat.spatial.samples import Samples
from xgeostat.variography.drift import Drift

Array = NDArray[np.float64]

#: The key, among the columns of a `Latent`'s samples, of each one's number.
LOCATION = "location"


class Fitted(ABC):
    """What ``model=`` takes besides a model: a `Fit`, or a `Posterior`."""

    @abstractmethod
    def _as_law(self) -> "Law": ...


@dataclass(frozen=True, eq=False)
class Component:
    """A Gaussian field, and the transform that leads to it from the data's units."""

    model: Model
    transform: Transform | None
    #: Of the terms of the drift.
    coefficients: Array
    #: For counts, what is known of the field less its drift, at each location.
    latent: Array | None = None


@dataclass(frozen=True, eq=False)
class Latent:
    """The locations of some counts, which stand in for them in a kriging."""

    #: One per location, in curve order, with covariates and any error variances.
    samples: Samples
    #: Of the counts.
    checksum: str
    #: What the field is of, such as "rate".
    quantity: str


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Law(Fitted):
    """Equally likely components."""

    components: tuple[Component, ...]
    #: The one that results record.
    model: Model
    drift: Drift
    terms: NamedTerms
    #: None if nothing was known of it.
    mean: float | GaussianPrior | None
    latent: Latent | None

    def _as_law(self) -> "Law":
        return self

    @property
    def is_transformed(self) -> bool:
        """Whether the fields are in other units than the results."""
        return self.components[0].transform is not None

    def only(self, number: int) -> "Law":
        """Return the law of one component."""
        return replace(self, components=(self.components[number],))

    def known_drift(self) -> KnownDrift:
        """Take each component's coefficients for certain."""
        coefficients = np.array([component.coefficients for component in self.components])
        return KnownDrift(self.terms, coefficients, np.empty((len(self.terms.names), 0)))

    def __repr__(self) -> str:
        return f"<{len(self.components)} field(s) for model=, about {self.model}>"
