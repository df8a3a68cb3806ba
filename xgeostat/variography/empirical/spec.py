"""The arguments of `variogram`, and which kind of variogram takes which."""

import datetime
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from xgeostat.data.space import sample_axes
from xgeostat.drift.terms import DriftLike
from xgeostat.errors import OptionError
from xgeostat.labels.axes import Axes
from xgeostat.labels.crs import Labelled
from xgeostat.models import Model
from xgeostat.variography.empirical.columns import HOLE, WEIGHT, ColumnSources
from xgeostat.variography.empirical.estimators import Estimator
from xgeostat.variography.empirical.lags import Binning

_STANDARDIZED = ("correlogram", "pairwise_relative")
#: The arguments that each kind of variogram takes, besides those that all kinds take.
_ARGUMENTS = {
    "one variable at one time": {
        *("directions", "drift", "indicator", "pair_weights", "model", "max_samples", "pooled"),
        *("downhole", "weights", *_STANDARDIZED),
    },
    "a series": {
        *("directions", "drift", "indicator", "max_samples", "pooled", "scaling"),
        *("downhole", "weights", *_STANDARDIZED),
    },
    "space and time": {"drift", "max_samples", "time_lags", "time_tolerance", "weights"},
    "correlations": {"directions", "pooled"},
    "correlations along a covariate": {"covariate", "pooled"},
    "several variables": {"directions", "downhole", "secondary", "weights"},
}


@dataclass(frozen=True, kw_only=True)
class VariogramSpec:
    """The arguments of `variogram`, other than the data and the variable."""

    binning: Binning
    estimator: Estimator
    #: The declustering weights and the holes.
    columns: ColumnSources
    drift: DriftLike | None
    indicator: ArrayLike | Literal["categories"] | None
    optimal_weights: bool
    model: Model | str | None
    max_samples: int | Literal["auto", "all"]
    seed: int | None
    pooled: bool
    scaling: Literal["mean", "variance"] | None
    time_lags: int | ArrayLike | None
    time_tolerance: float | str | datetime.timedelta | np.timedelta64 | None
    covariate: str | None
    secondary: Labelled | None

    def __post_init__(self) -> None:
        name = self.estimator.name
        if self.optimal_weights and name != "matheron":
            raise OptionError(f"Optimal pair weights are for Matheron's estimator, not {name!r}.")
        if self.optimal_weights and WEIGHT in self.columns:
            raise OptionError(
                "Optimal pair weights already allow for clusters: leave out weights=."
            )
        self.estimator.check_variable(self.drift, self.indicator)

    def axes_of(self, data: Labelled) -> Axes:
        """Return the axes of the data, in the units that the lags are measured in."""
        return sample_axes(data, per_axis=self.binning.directions is not None, flat=True)

    def check_kind(self, kind: str) -> None:
        """Refuse any argument that was given, and that this kind of variogram does not take."""
        given = {
            "covariate": self.covariate is not None,
            "directions": self.binning.directions is not None,
            "downhole": HOLE in self.columns,
            "drift": self.drift is not None,
            "indicator": self.indicator is not None,
            "max_samples": self.max_samples not in (None, "auto"),
            "model": self.model is not None,
            "pair_weights": self.optimal_weights,
            "pooled": self.pooled,
            "scaling": self.scaling is not None,
            "secondary": self.secondary is not None,
            "time_lags": self.time_lags is not None,
            "time_tolerance": self.time_tolerance is not None,
            "weights": WEIGHT in self.columns,
            self.estimator.name: self.estimator.name in _STANDARDIZED,
        }
        for name in given:
            if given[name] and name not in _ARGUMENTS[kind]:
                kinds = " or ".join(other for other, taken in _ARGUMENTS.items() if name in taken)
                option = f"estimator={name!r}" if name in _STANDARDIZED else f"{name}="
                raise OptionError(f"{option} is for a variogram of {kinds}, and this is of {kind}.")
