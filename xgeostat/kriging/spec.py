"""The arguments of `krige`, `cross_validate` and `simulate`, and the features they ask for."""

import dataclasses
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeVar, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from xgeostat.covariance.neighborhood import (
    DEFAULT_NEIGHBORS,
    Neighborhood,
    NeighborsLike,
    group_of,
    has_ellipse,
    parse_continuous,
    parse_searches,
    search_passes,
)
from xgeostat.data.covariates import Covariate
from xgeostat.data.domains import EstimationDomain
from xgeostat.data.intervals import Interval
from xgeostat.data.samples import ERRORS
from xgeostat.data.soft import SoftData
from xgeostat.drift.prior import GaussianPrior
from xgeostat.drift.regression import Regression
from xgeostat.drift.terms import DriftLike
from xgeostat.errors import OptionError, as_flag, check_choice
from xgeostat.fitting.process import Fitted, FittedProcess
from xgeostat.kriging.folds import SpatialFolds
from xgeostat.kriging.inverse_distance import InverseDistance
from xgeostat.kriging.local_anisotropy import LocalAnisotropy
from xgeostat.kriging.refusals import REFUSED
from xgeostat.labels.crs import Labelled
from xgeostat.models import Coregionalization, Model, Nugget, SpaceTime
from xgeostat.models.model import is_oriented, is_tilted, suits_dimensions
from xgeostat.variography.indicators import is_categorical

_Known = float | str | xr.DataArray
Mean = _Known | GaussianPrior | Regression | Sequence[_Known] | Mapping[Any, _Known]
ClassMaps = str | xr.DataArray | Sequence[str | xr.DataArray]
Models = Model | Fitted | InverseDistance | str | Sequence[Model | str] | Mapping[Any, Model | str]
#: The diagnostics that come from the weights, and those that describe the neighbours.
WEIGHT_DIAGNOSTICS = (
    "slope_of_regression",
    "efficiency",
    "lagrange_multiplier",
    "negative_weight_sum",
)
DIAGNOSTIC_EXTRAS = (*WEIGHT_DIAGNOSTICS, "nearest_distance", "mean_distance", "group_count")
EXTRAS = (
    "drift",
    "coefficients",
    "weights",
    "indicator_variance",
    "exceedance",
    *DIAGNOSTIC_EXTRAS,
)


@dataclass(frozen=True, kw_only=True)
class KrigingSpec:
    """The arguments of a kriging as they were given, checked against each other."""

    #: The variable to estimate and, for cokriging, the secondary ones.
    var: Hashable | None
    secondary_names: tuple[str, ...] = ()
    #: The target, the masks and the chunks take objects of too many libraries to list.
    target: Any = None
    mask: Any = None
    fill: Any = None
    chunks: Any = None
    model: Models | None = None
    neighbors: NeighborsLike
    mean: Mean | None = None
    drift: DriftLike | None = None
    block: bool | float | Sequence[float] | None = None
    discretization: int | Sequence[int] | None = None
    error_variance: float | str | ArrayLike | None = None
    indicator: ArrayLike | Literal["categories"] | None = None
    scaling: Literal["mean", "variance"] | None = None
    dtype: DTypeLike = "float64"
    quantiles: ArrayLike | None = None
    thresholds: ArrayLike | None = None
    censored: str | ArrayLike | Interval | None = None
    weights: str | ArrayLike | None = None
    classes: ClassMaps | None = None
    soft: tuple[SoftData, ...] = ()
    min_class_size: int | None = None
    nonnegative: bool = False
    extras: str | Sequence[str] = ()
    secondary: Labelled | None = None
    collocated: bool | Literal["target"] | None = None
    support: Literal["cells", "polygons"] | None = None
    domains: str | xr.DataArray | None = None
    anisotropy: LocalAnisotropy | None = None
    diagnostics: bool = False
    #: Whether this is a cross-validation, and how its samples are divided into folds.
    validating: bool = False
    folds: int | str | ArrayLike | SpatialFolds | None = None
    seed: int | None = None
    buffer: float | None = None
    #: The sizes of the counts that are cross-validated.
    exposure: float | str | ArrayLike | None = None
    trials: int | str | ArrayLike | None = None
    #: What was given as the model, if that is a fit. `model` is then its variogram.
    process: FittedProcess | None = None
    #: The same if that is no variogram at all. `model` is then a nugget, which needs no fit.
    weighting: InverseDistance | None = None
    #: The covariates that are rasters: of a fit, and once they are named those of the options.
    rasters: Mapping[Covariate, xr.DataArray] | None = None
    #: Once `domains` has been split, the one that this spec is for.
    domain: EstimationDomain | None = None
    #: Once an `Interval` has been turned into flags, the ends that the values do not hold.
    far_ends: xr.DataArray | None = None

    simulating: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if isinstance(self.model, Fitted):
            process = self.model._for_validation() if self.validating else self.model._as_process()
            object.__setattr__(self, "rasters", self.model._rasters)
            object.__setattr__(self, "process", process)
            object.__setattr__(self, "model", process.model)
        if isinstance(self.model, InverseDistance):
            object.__setattr__(self, "weighting", self.model)
            object.__setattr__(self, "model", Nugget(1))
        as_flag("nonnegative", self.nonnegative)
        if self.support is not None:
            check_choice("support", self.support, ("cells", "polygons"))
        for extra in self.extra_names:
            check_choice("extra", extra, EXTRAS)
        if self.domains is not None:  # the spec of each domain is checked instead
            return
        if not isinstance(self.anisotropy, LocalAnisotropy | None):
            raise OptionError("anisotropy must be an xg.LocalAnisotropy(azimuth=...).")
        # So few neighbours would show the edges of the areas, or lie across the bends.
        if self.neighbors is DEFAULT_NEIGHBORS and (self.support or self.anisotropy):
            object.__setattr__(self, "neighbors", "continuous")
        check_combination(self.features())
        self._check_needs()

    @property
    def categorical(self) -> bool:
        """Whether the data's values are labels."""
        return self.indicator is not None and is_categorical(self.indicator)

    @property
    def has_intervals(self) -> bool:
        """Whether samples may be censored, in a kriging of values and not of indicators."""
        return _is_given(self.censored) and self.indicator is None

    @property
    def extra_names(self) -> list[str]:
        """The ``extras`` argument as a list."""
        return list(self.extras) if is_list(self.extras) else [cast(str, self.extras)]

    @property
    def honours_samples(self) -> bool:
        """Whether the result passes through any samples that there are."""
        return True

    @property
    def searches(self) -> list[Neighborhood]:
        """The neighbourhood of each search pass."""
        return parse_searches(self.neighbors)

    @property
    def may_have_covariates(self) -> bool:
        """Whether any option is given that can name a covariate, or be a raster."""
        return any(each is not None for each in (self.drift, self.mean, self.classes, self.process))

    @property
    def is_space_time(self) -> bool:
        """Whether the model asks for neighbours at other times."""
        return any(isinstance(model, SpaceTime) for model in listed(self.model))

    @property
    def given_models(self) -> list[Model]:
        """The variogram models that were given, of a coregionalization its structures."""
        if self.process and self.process.adaptation:
            return list(self.process.models)
        models = self.model.sills if isinstance(self.model, Coregionalization) else None
        return [model for model in models or listed(self.model) if isinstance(model, Model)]

    @property
    def oriented(self) -> bool:
        """Whether a model or the search is anisotropic, and so needs to know north."""
        turned = self.anisotropy or any(map(has_ellipse, self.searches))
        return bool(turned) or any(map(is_oriented, self.given_models))

    @property
    def planar(self) -> bool:
        """Whether a model, the search or the blocks are made for two axes and no third."""
        lengths = *(search.radius for search in self.searches), self.block
        paired = any(is_list(each) and len(listed(each)) == 2 for each in lengths)
        return paired or not all(suits_dimensions(model, 3) for model in self.given_models)

    @property
    def tilted(self) -> bool:
        """Whether a model or the search has a dip or a rake, and so needs to know up."""
        local = self.anisotropy and (self.anisotropy.dip, self.anisotropy.rake)
        tilted = any(search.dip or search.rake for search in self.searches)
        tilted |= any(angle is not None for angle in local or ())
        return tilted or any(map(is_tilted, self.given_models))

    def features(self) -> set[str]:
        """Name all that the arguments ask for, in the words of `REFUSED`."""
        process, prior = self.process, isinstance(self.mean, GaussianPrior)
        options = (option.name for option in dataclasses.fields(self))
        found = {f"{name}=" for name in options if _is_given(getattr(self, name))}
        found |= {f"the extra {extra!r}" for extra in self.extra_names}
        if {*self.extra_names} <= {*DIAGNOSTIC_EXTRAS}:  # which have rows of their own
            found.discard("extras=")
        flags = {
            "a diagnostic": {*self.extra_names} & {*DIAGNOSTIC_EXTRAS},
            "domains": self.domain,
            "search passes": is_list(self.neighbors),
            "min_groups": any(search.min_groups > 1 for search in self.searches),
            "high_grade": any(search.high_grade is not None for search in self.searches),
            "a known mean": self.mean is not None and not prior,
            "a prior": prior,
            "a regression": isinstance(self.mean, Regression),
            "categories": self.categorical,
            "censored values": self.has_intervals,
            "a continuous neighbourhood": any(map(parse_continuous, search_passes(self.neighbors))),
            "cokriging": self.secondary_names,
            "cross-validation": self.validating,
            "a space-time model": self.is_space_time,
            "an extended space": any(model._further_axes for model in self.given_models),
            "inverse distance weighting": self.weighting,
            "simulation": self.simulating,
            "a fit": process,
            "a fit to counts": process and process.latent,
            "draws of a latent field": process
            and process.latent
            and ERRORS not in process.latent.samples.columns,
            "a fit with a transform": process and process.is_transformed,
            "the quantiles of a fit": process and self.quantiles is not None,
            "an automatic fit": process and process.adaptation,
            "Student's copula": process and process.is_student,
            "a posterior": process and len(process.components) > 1,
        }
        return found | {feature for feature, flag in flags.items() if flag}

    def _check_needs(self) -> None:
        """Refuse an option that means nothing without another."""
        limits = self.indicator is not None and not self.categorical
        for name in ("collocated",) if self.support else ("secondary", "collocated"):
            if getattr(self, name) is not None and not self.secondary_names:
                raise OptionError(f"{name}= needs a list of variables, such as ['zinc', 'lead'].")
        if self.thresholds is not None and not self.process:
            raise OptionError(
                "thresholds= needs a distribution: the model= of autofit, fit_likelihood or "
                "fit_bayes. Otherwise use indicator=, or krige normal scores and give thresholds "
                "to back_transform."
            )
        if self.quantiles is not None and not (limits or self.process):
            raise OptionError("quantiles= needs thresholds, as in indicator=[1, 5].")
        if self.weights is not None and self.indicator is None and not self.simulating:
            raise OptionError(
                "weights= needs indicator=. Kriging the values declusters them by itself, and "
                "normal scores take their weights in nscore."
            )
        if self.soft and self.indicator is None:
            raise OptionError(
                "soft= holds probabilities, and so needs indicator=. For soft values use "
                "error_variance=, a drift or cokriging."
            )
        for name in () if self.process and self.process.latent else ("exposure", "trials"):
            if getattr(self, name) is not None:
                raise OptionError(f"{name}= needs the model= of a fit to counts.")
        if self.min_class_size is not None and self.classes is None:
            raise OptionError("min_class_size needs classes=.")
        self._check_extras(limits)

    def _check_extras(self, limits: bool) -> None:
        """Refuse an extra whose option is not given. `limits` tells whether thresholds are."""
        if "exceedance" in self.extra_names and not limits:
            raise OptionError("The extra 'exceedance' needs thresholds, as in indicator=[1, 5].")
        if "group_count" in self.extra_names and group_of(self.searches) is None:
            raise OptionError("The extra 'group_count' needs neighbors=xg.Neighborhood(group=...).")
        if "indicator_variance" in self.extra_names and self.indicator is None:
            raise OptionError("The extra 'indicator_variance' needs indicator=.")


Spec = TypeVar("Spec", bound=KrigingSpec)


def _is_given(option: object) -> bool:
    empty = isinstance(option, list | tuple) and not option
    return not (option is None or option is False or option is np.False_ or empty)


def check_combination(features: Collection[str], **words: object) -> None:
    """Refuse the first row of `REFUSED` that some features meet. `words` complete its message."""
    for first, second, message, error in REFUSED:
        pair = [[name for name in side.split(", ") if name in features] for side in (first, second)]
        if all(pair):
            one, other = pair[0][0], pair[1][0]
            capitalized = {"First": _capitalized(one), "Second": _capitalized(other)}
            raise error(message.format(one, other, **capitalized, **words))


def _capitalized(feature: str) -> str:
    return feature if "=" in feature else feature[0].upper() + feature[1:]


def listed(given: Any) -> list[Any]:
    """List what an argument holds, be it one for all, a list, or a dict by label."""
    if isinstance(given, Mapping):
        return list(given.values())
    return list(given) if is_list(given) else [given]


def is_list(given: Any) -> bool:
    """Tell a sequence of arguments from a single one."""
    listed = isinstance(given, Sequence) and not isinstance(given, str)
    return listed or (isinstance(given, np.ndarray) and given.ndim == 1)
