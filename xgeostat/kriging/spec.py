"""The arguments of `krige`, `cross_validate` and `simulate`, and the combinations they refuse."""

import dataclasses
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from xgeostat.covariance.neighborhood import (
    DEFAULT_NEIGHBORS,
    NeighborsLike,
    has_ellipse,
    parse_continuous,
    parse_neighborhood,
)
from xgeostat.data.covariates import Covariate
from xgeostat.drift.prior import GaussianPrior
from xgeostat.drift.regression import Regression
from xgeostat.drift.terms import DriftLike
from xgeostat.errors import DataError, GeostatError, ModelError, OptionError, as_flag, check_choice
from xgeostat.fitting.process import Fitted, FittedProcess
from xgeostat.kriging.folds import SpatialFolds
from xgeostat.kriging.inverse_distance import InverseDistance
from xgeostat.labels.crs import Labelled
from xgeostat.models import Coregionalization, Model, Nugget, SpaceTime
from xgeostat.models.model import is_oriented, is_tilted, suits_dimensions
from xgeostat.variography.indicators import is_categorical

_Known = float | str | xr.DataArray
Mean = _Known | GaussianPrior | Regression | Sequence[_Known] | Mapping[Any, _Known]
Models = Model | Fitted | InverseDistance | str | Sequence[Model | str] | Mapping[Any, Model | str]
EXTRAS = ("drift", "weights", "indicator_variance", "exceedance")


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
    model: Models | None
    neighbors: NeighborsLike
    mean: Mean | None
    drift: DriftLike | None
    block: bool | float | Sequence[float] | None
    discretization: int | Sequence[int] | None
    error_variance: float | str | ArrayLike | None
    indicator: ArrayLike | Literal["categories"] | None
    scaling: Literal["mean", "variance"] | None
    dtype: DTypeLike
    quantiles: ArrayLike | None = None
    thresholds: ArrayLike | None = None
    censored: str | ArrayLike | None = None
    classes: str | xr.DataArray | None = None
    min_class_size: int | None = None
    nonnegative: bool = False
    extras: str | Sequence[str] = ()
    secondary: Labelled | None = None
    collocated: bool | Literal["target"] | None = None
    support: Literal["cells", "polygons"] | None = None
    diagnostics: bool = False
    #: Whether this is a cross-validation, and how its samples are divided into folds.
    validating: bool = False
    folds: int | str | ArrayLike | SpatialFolds | None = None
    seed: int | None = None
    buffer: float | None = None
    #: What was given as the model, if that is a fit. `model` is then its variogram.
    process: FittedProcess | None = None
    #: The same if that is no variogram at all. `model` is then a nugget, which needs no fit.
    weighting: InverseDistance | None = None
    #: The covariates that are rasters: of a fit, and once they are named those of the options.
    rasters: Mapping[Covariate, xr.DataArray] | None = None

    simulating: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if isinstance(self.model, Fitted):
            process = self.model._as_process()
            object.__setattr__(self, "rasters", self.model._rasters)
            object.__setattr__(self, "process", process)
            object.__setattr__(self, "model", process.model)
        if isinstance(self.model, InverseDistance):
            object.__setattr__(self, "weighting", self.model)
            object.__setattr__(self, "model", Nugget(1))
        as_flag("nonnegative", self.nonnegative)
        if self.support is not None:
            if self.neighbors is DEFAULT_NEIGHBORS:  # so few would show the edges of the areas
                object.__setattr__(self, "neighbors", "continuous")
            check_choice("support", self.support, ("cells", "polygons"))
        for extra in self.extra_names:
            check_choice("extra", extra, EXTRAS)
        check_combination(self.features())
        self._check_needs()

    @property
    def categorical(self) -> bool:
        """Whether the data's values are labels."""
        return self.indicator is not None and is_categorical(self.indicator)

    @property
    def extra_names(self) -> list[str]:
        """The ``extras`` argument as a list."""
        return list(self.extras) if is_list(self.extras) else [cast(str, self.extras)]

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
        ellipse = has_ellipse(parse_neighborhood(self.neighbors))
        return ellipse or any(map(is_oriented, self.given_models))

    @property
    def planar(self) -> bool:
        """Whether a model, the search or the blocks are made for two axes and no third."""
        lengths = parse_neighborhood(self.neighbors).radius, self.block
        paired = any(is_list(each) and len(listed(each)) == 2 for each in lengths)
        return paired or not all(suits_dimensions(model, 3) for model in self.given_models)

    @property
    def tilted(self) -> bool:
        """Whether a model or the search has a dip or a rake, and so needs to know up."""
        search = parse_neighborhood(self.neighbors)
        return bool(search.dip or search.rake) or any(map(is_tilted, self.given_models))

    def features(self) -> set[str]:
        """Name all that the arguments ask for, in the words of `REFUSED`."""
        process, prior = self.process, isinstance(self.mean, GaussianPrior)
        options = (option.name for option in dataclasses.fields(self))
        found = {f"{name}=" for name in options if _is_given(getattr(self, name))}
        found |= {f"the extra {extra!r}" for extra in self.extra_names}
        flags = {
            "a known mean": self.mean is not None and not prior,
            "a prior": prior,
            "a regression": isinstance(self.mean, Regression),
            "categories": self.categorical,
            "a continuous neighbourhood": parse_continuous(self.neighbors),
            "cokriging": self.secondary_names,
            "cross-validation": self.validating,
            "a space-time model": self.is_space_time,
            "inverse distance weighting": self.weighting,
            "simulation": self.simulating,
            "a fit": process,
            "a fit to counts": process and process.latent,
            "a fit with a transform": process and process.is_transformed,
            "the quantiles of a fit": process and self.quantiles is not None,
            "an automatic fit": process and process.adaptation,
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
        for name in ("censored",) if self.process else ("quantiles", "censored"):
            if getattr(self, name) is not None and not limits:
                raise OptionError(f"{name}= needs thresholds, as in indicator=[1, 5].")
        if self.min_class_size is not None and self.classes is None:
            raise OptionError("min_class_size needs classes=.")
        if "exceedance" in self.extra_names and not limits:
            raise OptionError("The extra 'exceedance' needs thresholds, as in indicator=[1, 5].")
        if "indicator_variance" in self.extra_names and self.indicator is None:
            raise OptionError("The extra 'indicator_variance' needs indicator=.")


Spec = TypeVar("Spec", bound=KrigingSpec)


def _is_given(option: object) -> bool:
    empty = isinstance(option, list | tuple) and not option
    return not (option is None or option is False or option is np.False_ or empty)


class Refusal(NamedTuple):
    """Two lists of features, parted by commas: none of the first goes with any of the second."""

    first: str
    second: str
    #: In it, {0} and {1} stand for the two features, and {First} and {Second} for them capitalized.
    message: str
    error: type[GeostatError] = OptionError


_NOT_GAUSSIAN = "method='annealing', method='truncated_gaussian', method='sequential_indicator'"
_NO_USE = "{0} has no use for {1}, unlike 'turning_bands'. Leave it out."
_NOT_FITTED = (
    "This {0} does not go with what was fitted. Leave it out or, to use the variogram alone, pass "
    "the fit's .model."
)
_LINEAR = "the extra 'drift', the extra 'weights'"

#: Every combination that is refused. The manual's table is tested against this one.
REFUSED = (
    Refusal(
        "inverse distance weighting",
        "simulation, cokriging, drift=, a prior, error_variance=, classes=, scaling=, "
        "the extra 'drift', the extra 'indicator_variance'",
        "{First} has no variogram, which {1} needs. Give another model=, or none.",
    ),
    Refusal(
        "support=",
        "indicator=, classes=, redraw=, a fit with a transform, a fit to counts, " + _NOT_GAUSSIAN,
        "A mean over an area says nothing exact of the classes, indicators or scores within it, so "
        "it does not go with {1}.",
    ),
    Refusal(
        "support=",
        "inverse distance weighting, cokriging, a space-time model, a generalized covariance, "
        "extras=",
        "Means over cells or polygons do not go with {1}.",
    ),
    Refusal(
        "cokriging",
        "indicator=, quantiles=, thresholds=, censored=, classes=, min_class_size=, scaling=, "
        "extras=, a fit, a prior",
        "{Second} does not go with cokriging. Leave it out, or name one variable.",
    ),
    Refusal(
        "cokriging",
        "a space-time model",
        "Cokriging needs an xg.Coregionalization, not a space-time model.",
        ModelError,
    ),
    Refusal(
        "a collocated variable",
        "blocks",
        "A collocated value is that of a point, and does not go with blocks.",
    ),
    Refusal(
        _NOT_GAUSSIAN,
        "a space-time model",
        "A space-time model is for Gaussian fields, and {0} draws none.",
    ),
    Refusal(
        "method='turning_bands', method='sequential_gaussian'",
        "a product in space and time",
        "{0} adds fields up, and so cannot follow the product in the model. Use method='cholesky', "
        "or an xg.Metric or xg.Sum model.",
    ),
    Refusal(
        "block=, discretization=, scaling=",
        "a space-time model",
        "{0} does not go with a space-time model. Leave it out.",
    ),
    Refusal(
        "method='turning_bands', method='cholesky', method='sequential_gaussian'",
        "indicator=",
        "{0} has no use for indicator=, unlike 'sequential_indicator'. Leave it out.",
    ),
    Refusal(
        _NOT_GAUSSIAN,
        "drift=, error_variance=, redraw=, block=, discretization=, scaling=",
        _NO_USE,
    ),
    Refusal("method='annealing'", "neighbors=", _NO_USE),
    Refusal(
        "method='sequential_indicator'",
        "a continuous neighbourhood",
        "{0} draws each node from its nearest earlier ones, and has no patches to blend. Give "
        "neighbors= a count.",
    ),
    Refusal(
        _NOT_GAUSSIAN,
        "a fit, a prior",
        "{Second} describes a Gaussian field, and {0} draws none. Use 'turning_bands'.",
    ),
    Refusal(
        "method='annealing', method='truncated_gaussian'",
        "indicators of thresholds",
        "Thresholds are for method='sequential_indicator'. {0} takes only indicator='categories'.",
    ),
    Refusal(_NOT_GAUSSIAN, "polygons", "{0} simulates points and cells, not polygons."),
    Refusal(
        "drift=, error_variance=, redraw=, scaling=, neighbors=, support=",
        "an unconditional simulation",
        "{0} is for conditioning on samples, and this simulation is unconditional.",
    ),
    Refusal(
        "redraw=",
        "a series",
        "redraw= needs the scores of one step, as nscore gives them for it alone.",
    ),
    Refusal(
        "scaling=",
        "indicator=, classes=, a fit, a prior",
        "scaling= multiplies a variogram of the values, and cannot go with {1}.",
    ),
    Refusal(
        "a fit",
        "indicator=",
        "A fit describes the values, not their indicators. For the probability of exceeding some "
        "values, give thresholds= instead of indicator=.",
    ),
    Refusal(
        "error_variance=",
        "indicator=",
        "error_variance is in the data's units, and says nothing exact about an indicator.",
    ),
    Refusal("nonnegative=", "categories", "nonnegative=True means nothing for categories."),
    Refusal(
        "a prior", "indicator=", "A GaussianPrior is for the drift of values, not of indicators."
    ),
    Refusal(
        "a regression",
        "indicator=, cokriging, support=, an unconditional simulation, " + _NOT_GAUSSIAN,
        "A Regression learns the values of one variable at points, and does not go with {1}. Give "
        "its predictions as a raster in mean= or drift= instead.",
    ),
    Refusal(
        "a known mean",
        "drift=",
        "mean= says that the mean is known, and drift= that it is not: give one.",
    ),
    Refusal(
        "mean=",
        "an unbounded model",
        "Kriging about a known mean needs a covariance, and {model} is unbounded. Use a model with "
        "a sill, or {instead}.",
        ModelError,
    ),
    Refusal(
        "the extra 'drift'",
        "a generalized covariance",
        "{model} filters out the drift, and leaves no way to estimate it.",
        ModelError,
    ),
    Refusal(
        _LINEAR,
        "indicator=, classes=",
        "{First} is that of one linear estimate, which indicator= and classes= do not give. For "
        "one indicator, krige it as a variable of 0 and 1.",
    ),
    Refusal(_LINEAR, "cross-validation", "Cross-validation does not give {0}."),
    Refusal(
        "the extra 'weights'",
        "a grid",
        "Weights are given for points and polygons, and the target is a grid.",
    ),
    Refusal(
        "classes=",
        "blocks",
        "classes= cannot be used with blocks, because the samples show only how points vary in a "
        "class. Use drift=xg.Categorical({classes!r}) instead.",
    ),
    Refusal("drift=", "a fit with another drift", _NOT_FITTED),
    Refusal("mean=", "a fit with another mean", _NOT_FITTED),
    Refusal("classes=", "a fit", _NOT_FITTED),
    Refusal("extras=", "a fit with a transform, an automatic fit, a posterior", _NOT_FITTED),
    Refusal(
        "a fit to counts",
        "a series",
        "A fit to counts holds the latent field of one step. Select that step.",
    ),
    Refusal(
        "a fit to counts",
        "cross-validation",
        "A fit to counts cannot be cross-validated, for the latent field that it holds has seen "
        "them all. Fit some of the samples, and krige to the others.",
    ),
    Refusal("error_variance=", "a fit with a transform", _NOT_FITTED),
    Refusal(
        "thresholds=, the quantiles of a fit",
        "transformed data",
        "{name!r} is transformed. Give quantiles= and thresholds= to back_transform.",
    ),
    Refusal(
        "a fit with a transform",
        "transformed data",
        "{name!r} is transformed already, and the fit has a transform of its own. Give it the "
        "values in their own units.",
        DataError,
    ),
    Refusal(
        "a fit with a transform, an automatic fit, a posterior, thresholds=, "
        "the quantiles of a fit",
        "cross-validation of blocks",
        "With blocks, only a fit's .model can be cross-validated.",
    ),
    Refusal(
        "support=",
        "cross-validation of blocks",
        "Cross-validation kriges each area of the data itself. Leave out block=.",
    ),
    Refusal(
        "cross-validation",
        "blocks that differ",
        "Cross-validation needs blocks of one size, which these cells are not.",
    ),
    Refusal(
        "a fit with a transform",
        "blocks that differ, blocks kriged under a posterior",
        "In the data's units, means can be had only over blocks of one size, not over polygons, "
        "and under one variogram. Simulate small cells, and average those.",
    ),
    Refusal(
        "a generalized covariance to fit",
        "a series",
        "'generalized_covariance' is fitted to one step. Select it, and pass its model on.",
    ),
)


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
