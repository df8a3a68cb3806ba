"""The arguments of a kriging, and the kind of kriging that they ask for."""

import math
import reprlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xgeostat.covariance.neighborhood import Neighborhood, check_axes, parse_neighborhood
from xgeostat.data.blocks import Blocks
from xgeostat.data.covariates import Covariate
from xgeostat.data.results import Layers, Output, value_attributes
from xgeostat.data.samples import Samples, check_model_axes
from xgeostat.drift.prior import GaussianPrior, KnownDrift
from xgeostat.drift.terms import Categorical, Drift, parse_drift
from xgeostat.errors import (
    DataError,
    ModelError,
    OptionError,
    as_count,
    as_flag,
    as_number,
    check_choice,
    unknown,
)
from xgeostat.fitting.options import AUTO, parse_families
from xgeostat.fitting.process import Fitted, FittedProcess
from xgeostat.kernels.kriging.layout import Status
from xgeostat.kriging.outputs.class_updating import DEFAULT_CLASS_SIZE
from xgeostat.kriging.outputs.indicators import Categories, threshold_coding
from xgeostat.kriging.outputs.values import (
    Coding,
    Values,
    parse_dtype,
)
from xgeostat.labels.crs import Labelled
from xgeostat.models import Model
from xgeostat.models.model import drift_order, has_sill
from xgeostat.variography.indicators import category_layers, is_categorical

Mean = float | str | GaussianPrior | Sequence[float | str] | Mapping[Any, float | str]

EXTRAS = ("drift", "weights", "indicator_variance", "exceedance")

#: How far from 1 proportions may sum for having been rounded by hand.
ROUNDED_SHARES = 0.03

_DIAGNOSTICS = {
    "status": Output(
        "uint8",
        {
            "long_name": "kriging status",
            "flag_values": [status.value for status in Status],
            "flag_meanings": " ".join(status.name.lower() for status in Status),
        },
    ),
    "neighbor_count": Output("int32", {"long_name": "number of samples used"}),
}


@dataclass(frozen=True, kw_only=True)
class KrigingSpec:
    """The arguments that say which kind of kriging is meant, as they were given."""

    model: Any
    neighbors: Any
    mean: Any
    drift: Any
    error_variance: Any
    indicator: Any
    quantiles: Any = None
    censored: Any = None
    classes: Any = None
    min_class_size: Any = None
    nonnegative: Any = False
    extras: Any = ()
    thresholds: Any = None
    scaling: Any = None
    #: What was given as the model, if that is a fit. `model` is then its variogram.
    process: FittedProcess | None = None

    def __post_init__(self) -> None:
        if isinstance(self.model, Fitted):
            process = self.model._as_process()
            object.__setattr__(self, "process", process)
            object.__setattr__(self, "model", process.model)

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> "KrigingSpec":
        """Pick its own from all the arguments of a call."""
        return cls(**{own.name: options[own.name] for own in fields(cls) if own.name in options})

    @property
    def categorical(self) -> bool:
        """Whether the data's values are labels."""
        return is_categorical(self.indicator)


def check_combination(request: KrigingSpec) -> None:
    """Refuse an option that the others leave without a meaning."""
    indicator = request.indicator is not None
    _check_fitted(request)
    for name in ("censored",) if request.process else ("quantiles", "censored"):
        if getattr(request, name) is not None and (not indicator or request.categorical):
            raise OptionError(f"{name}= needs thresholds, as in indicator=[1, 5].")
    if indicator and request.error_variance is not None:
        raise OptionError(
            "error_variance is in the data's units, and says nothing exact about an indicator."
        )
    if request.min_class_size is not None and request.classes is None:
        raise OptionError("min_class_size needs classes=.")
    if as_flag("nonnegative", request.nonnegative) and request.categorical:
        raise OptionError("nonnegative=True means nothing for categories.")


def _check_fitted(request: KrigingSpec) -> None:
    if request.process and request.indicator is not None:
        raise OptionError(
            "A fit describes the values, not their indicators. For the probability of exceeding "
            "some values, give thresholds= instead of indicator=."
        )
    if request.thresholds is not None and not request.process:
        raise OptionError(
            "thresholds= needs a distribution: the model= of fit_likelihood or fit_bayes. "
            "Otherwise use indicator=, or krige normal scores and give thresholds to "
            "back_transform."
        )


def parse_extras(request: KrigingSpec) -> frozenset[str]:
    """Interpret the ``extras`` argument."""
    extras = list(request.extras) if is_list(request.extras) else [request.extras]
    for extra in extras:
        check_choice("extra", extra, EXTRAS)
        if extra == "exceedance" and (request.indicator is None or request.categorical):
            raise OptionError("The extra 'exceedance' needs thresholds, as in indicator=[1, 5].")
        if extra == "indicator_variance" and request.indicator is None:
            raise OptionError("The extra 'indicator_variance' needs indicator=.")
        linear = request.indicator is None and request.classes is None
        if extra in ("drift", "weights") and not linear:
            raise OptionError(
                f"The extra {extra!r} is that of one linear estimate, which indicator= and "
                "classes= do not give. For one indicator, krige it as a variable of 0 and 1."
            )
    return frozenset(extras)


def per_layer(name: str, given: Any, layers: Layers | None) -> list[Any]:
    """Return an argument for each variable, from one for all, a list, or a dict by label."""
    if layers is None:
        return [given]
    labels = layers.labels.tolist()
    if isinstance(given, Mapping):
        if lacking := [label for label in labels if label not in given]:
            raise OptionError(f"{name} has no entry for the {layers.dim} {lacking[0]!r}.")
        return [given[label] for label in labels]
    if not is_list(given):
        return [given] * len(labels)
    if len(given) != len(labels):
        raise OptionError(
            f"{name} has {len(given)} entries, but needs one for each {layers.dim} of {labels}."
        )
    return list(given)


def listed(given: Any) -> list[Any]:
    """List what an argument holds, be it one for all, a list, or a dict by label."""
    if isinstance(given, Mapping):
        return list(given.values())
    return list(given) if is_list(given) else [given]


def is_list(given: Any) -> bool:
    """Tell a sequence of arguments from a single one."""
    listed = isinstance(given, Sequence) and not isinstance(given, str)
    return listed or (isinstance(given, np.ndarray) and given.ndim == 1)


@dataclass(frozen=True)
class Method:
    """A kind of kriging."""

    coding: Coding
    #: Per variable, a model or the name of a family to fit.
    models: tuple[Model | str, ...]
    neighborhood: Neighborhood
    drift: Drift
    #: Per variable, a number or a variable; None stands for the samples' own mean. Empty if the
    #: mean is unknown. A prior or a known drift stands alone, for all variables.
    means: tuple[float | Covariate | GaussianPrior | KnownDrift | None, ...]
    classes: Covariate | None
    min_class_size: int
    extras: frozenset[str]
    #: Whether a model that is fitted must have a total sill of 1.
    unit_sill: bool = False
    process: FittedProcess | None = None

    @property
    def fields(self) -> tuple[Covariate, ...]:
        """The variables that are needed both at the samples and at the targets."""
        named = *self.drift.covariates, *self.means, self.classes
        return tuple(dict.fromkeys(item for item in named if isinstance(item, Covariate)))

    @property
    def plain_means(self) -> tuple[float | Covariate | None, ...]:
        """The means, unless they are a drift."""
        return tuple(own for own in self.means if not isinstance(own, GaussianPrior | KnownDrift))

    @property
    def given_models(self) -> tuple[Model, ...]:
        """The models that are more than a name: all of them, once there are no more to fit."""
        return tuple(model for model in self.models if isinstance(model, Model))

    def recorded(self, models: tuple[Model, ...]) -> tuple[Model, ...]:
        """Return the models that a result carries, given those that made it."""
        return (self.process.model,) if self.process else models

    def degree_with(self, model: Model | str) -> int | None:
        """Return the degree of the polynomial drift, or None if the mean is known."""
        order = drift_order(model) if isinstance(model, Model) else 0
        return None if self.means else max(self.drift.degree or 0, order)


def parse_method(
    request: KrigingSpec, samples: Samples, variables: Mapping[Hashable, xr.Variable]
) -> Method:
    """Check the arguments against each other, the samples, and the variables there are."""
    check_combination(request)
    coding, drift = _parse_coding(request, samples), parse_drift(request.drift, variables)
    means = _parse_means(request.mean, coding.layers, variables)
    if means and drift and not isinstance(request.mean, GaussianPrior):
        raise OptionError("mean= says that the mean is known, and drift= that it is not: give one.")
    if request.classes is not None and coding.layers and not means and not drift:
        means = (None,) * len(coding.layers.labels)  # Markov-Bayes kriging is simple kriging
    least = DEFAULT_CLASS_SIZE if request.min_class_size is None else request.min_class_size
    if as_count("min_class_size", least) < 2:
        raise OptionError("min_class_size must be at least 2, for a class needs a variance.")
    method = Method(
        coding=coding,
        models=tuple(map(_parse_model, per_layer("model", request.model, coding.layers))),
        neighborhood=parse_neighborhood(request.neighbors),
        drift=drift,
        means=means,
        classes=None if request.classes is None else _field("classes", request.classes, variables),
        min_class_size=int(least),
        extras=parse_extras(request),
    )
    check_axes(method.neighborhood, samples.dimensions)
    for model in method.given_models:
        check_model(model, method, samples)
    return method


def check_model(model: Model, method: Method, samples: Samples) -> None:
    """Refuse a model that the samples or the kind of kriging cannot use."""
    check_model_axes(model, samples)
    if method.means and not has_sill(model):
        instead = "give drift='constant'" if None in method.means else "leave out mean="
        raise ModelError(
            f"Kriging about a known mean needs a covariance, and {model} is unbounded. Use a "
            f"model with a sill, or {instead}."
        )
    if "drift" in method.extras and drift_order(model):
        raise ModelError(f"{model} filters out the drift, and leaves no way to estimate it.")


def check_blocks(blocks: Blocks | None, method: Method) -> None:
    """Refuse to update a block with what is known of points."""
    if blocks and method.classes:
        raise OptionError(
            "classes= cannot be used with blocks, because the samples show only how points vary "
            f"in a class. Use drift=xg.Categorical({method.classes.name!r}) instead."
        )


def _parse_coding(request: KrigingSpec, samples: Samples) -> Coding:
    if samples.categories is not None:
        return Categories(category_layers(samples.categories, samples.name))
    if request.nonnegative and (count := np.count_nonzero(samples.values < 0)):
        raise DataError(
            f"nonnegative=True, but {samples.name!r} has {count} negative value(s), down to "
            f"{samples.values.min():g}."
        )
    if request.indicator is None:
        return Values(bool(request.nonnegative))
    return threshold_coding(request.indicator, request.quantiles, samples)


def _parse_model(model: Any) -> Model | str:
    if isinstance(model, Model):
        return model
    names = isinstance(model, list | tuple) and all(isinstance(item, str) for item in model)
    if not (names or isinstance(model, str | None)):
        raise ModelError(
            f"model must be a model such as xg.Spherical(sill=1, range=100), or the name of a "
            f"family, not {reprlib.repr(model)}. An empirical variogram gives one by .geo.fit()."
        )
    return "+".join(parse_families(AUTO if model is None else model)) or "nugget"


def _parse_means(
    mean: Any, layers: Layers | None, variables: Mapping[Hashable, xr.Variable]
) -> tuple[float | Covariate | GaussianPrior | None, ...]:
    if mean is None:
        return ()
    if isinstance(mean, GaussianPrior):
        if layers:
            raise OptionError("A GaussianPrior is for the drift of values, not of indicators.")
        return (mean,)
    if layers and len(layers.labels) > 1 and not (is_list(mean) or isinstance(mean, Mapping)):
        raise OptionError(f"mean must give a probability for each {layers.dim}, as a list or dict.")
    means = tuple(
        Covariate(_field("mean", item, variables).name)
        if isinstance(item, str)
        else _number(item, layers)
        for item in per_layer("mean", mean, layers)
    )
    numbers = [item for item in means if isinstance(item, float)]
    if layers and len(numbers) == len(means):
        _check_distribution(numbers, layers)
    return means


def _check_distribution(means: list[float], layers: Layers) -> None:
    """Refuse what the correction of the probabilities would otherwise hide."""
    if layers.dim == "threshold" and means != sorted(means):
        raise OptionError(f"mean is P(Z <= threshold), and cannot fall as it rises: {means}.")
    if layers.dim == "category" and abs(sum(means) - 1) > ROUNDED_SHARES:
        raise OptionError(f"mean must sum to 1 over the categories, not to {sum(means):g}.")


def _number(mean: Any, layers: Layers | None) -> float:
    if np.ndim(mean):
        raise OptionError("mean must be a number, or name a variable of the data and the target.")
    number = as_number("mean", mean)
    if layers and not 0 <= number <= 1:
        raise OptionError(f"The mean of an indicator is a probability, not {number:g}.")
    if math.isinf(number):
        raise OptionError(f"mean must be finite, not {number}.")
    return number


def _field(option: str, name: Any, variables: Mapping[Hashable, xr.Variable]) -> Covariate:
    name = name.name if isinstance(name, Categorical) else name
    if not isinstance(name, str):
        raise OptionError(f"{option} must name a variable of the data and the target.")
    if name not in variables:
        names = [key for key, variable in variables.items() if variable.ndim]
        raise DataError(unknown(f"variable in {option}", name, names))
    return Covariate(name, categorical=True)


def describe_outputs(
    data: Labelled, samples: Samples, method: Method, diagnostics: bool, dtype: DTypeLike
) -> dict[str, Output]:
    """List what the tasks compute."""
    kind = parse_dtype(dtype)
    outputs = method.coding.outputs(samples, kind)
    if "drift" in method.extras:
        outputs["drift"] = Output(kind, value_attributes(samples, "estimated drift"))
    if "weights" in method.extras:
        rows = np.arange(math.prod(data.sizes[dim] for dim in samples.axes.dims))
        layers = Layers("sample", rows, {"long_name": "position in the data"})
        outputs["weights"] = Output(kind, {"long_name": "kriging weight", "units": "1"}, layers)
    if "exceedance" in method.extras:
        attrs = {"long_name": f"probability of {samples.name} > threshold", "units": "1"}
        outputs["exceedance"] = Output(kind, attrs, method.coding.layers)
    if "indicator_variance" in method.extras:
        attrs = {"long_name": "kriging variance of the indicator", "units": "1"}
        outputs["indicator_variance"] = Output(kind, attrs, method.coding.layers)
    return outputs | (_DIAGNOSTICS if diagnostics else {})
