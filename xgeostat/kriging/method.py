"""Which kind of kriging the arguments ask for."""

import math
import reprlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.errors import DataError, ModelError, OptionError, as_count, as_number, unknown
from xgeostat.kriging.categories import Categories
from xgeostat.kriging.classes import DEFAULT_CLASS_SIZE
from xgeostat.kriging.coding import Coding, Values
from xgeostat.kriging.coefficients import KnownDrift
from xgeostat.kriging.law import Law
from xgeostat.kriging.neighborhood import Neighborhood, check_axes, read_neighborhood
from xgeostat.kriging.prior import GaussianPrior
from xgeostat.kriging.request import Request, check_combination, is_list, per_layer, read_extras
from xgeostat.kriging.thresholds import threshold_coding
from xgeostat.models import Model
from xgeostat.models.generalized import drift_order, has_sill
from xgeostat.spatial.blocks import Blocks
from xgeostat.spatial.fields import Field
from xgeostat.spatial.results import Layers
from xgeostat.spatial.samples import Samples, check_model_axes
from xgeostat.variography.drift import Categorical, Drift, read_drift
from xgeostat.variography.fitting.recipe import AUTO, read_families
from xgeostat.variography.indicators import category_layers

#: How far from 1 proportions may sum for having been rounded by hand.
ROUNDED_SHARES = 0.03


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
    means: tuple[float | Field | GaussianPrior | KnownDrift | None, ...]
    classes: Field | None
    min_class_size: int
    extras: frozenset[str]
    #: Whether a model that is fitted must have a total sill of 1.
    unit_sill: bool = False
    law: Law | None = None

    @property
    def fields(self) -> tuple[Field, ...]:
        """The variables that are needed both at the samples and at the targets."""
        named = *self.drift.covariates, *self.means, self.classes
        return tuple(dict.fromkeys(item for item in named if isinstance(item, Field)))

    @property
    def plain_means(self) -> tuple[float | Field | None, ...]:
        """The means, unless they are a drift."""
        return tuple(own for own in self.means if not isinstance(own, GaussianPrior | KnownDrift))

    @property
    def given_models(self) -> tuple[Model, ...]:
        """The models that are more than a name: all of them, once there are no more to fit."""
        return tuple(model for model in self.models if isinstance(model, Model))

    def recorded(self, models: tuple[Model, ...]) -> tuple[Model, ...]:
        """Return the models that a result carries, given those that made it."""
        return (self.law.model,) if self.law else models

    def degree_with(self, model: Model | str) -> int | None:
        """Return the degree of the polynomial drift, or None if the mean is known."""
        order = drift_order(model) if isinstance(model, Model) else 0
        return None if self.means else max(self.drift.degree or 0, order)


def read_method(
    request: Request, samples: Samples, variables: Mapping[Hashable, xr.Variable]
) -> Method:
    """Check the arguments against each other, the samples, and the variables there are."""
    check_combination(request)
    coding, drift = _read_coding(request, samples), read_drift(request.drift, variables)
    means = _read_means(request.mean, coding.layers, variables)
    if means and drift and not isinstance(request.mean, GaussianPrior):
        raise OptionError("mean= says that the mean is known, and drift= that it is not: give one.")
    if request.classes is not None and coding.layers and not means and not drift:
        means = (None,) * len(coding.layers.labels)  # Markov-Bayes kriging is simple kriging
    least = DEFAULT_CLASS_SIZE if request.min_class_size is None else request.min_class_size
    if as_count("min_class_size", least) < 2:
        raise OptionError("min_class_size must be at least 2, for a class needs a variance.")
    method = Method(
        coding=coding,
        models=tuple(map(_read_model, per_layer("model", request.model, coding.layers))),
        neighborhood=read_neighborhood(request.neighbors),
        drift=drift,
        means=means,
        classes=None if request.classes is None else _field("classes", request.classes, variables),
        min_class_size=int(least),
        extras=read_extras(request),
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


def _read_coding(request: Request, samples: Samples) -> Coding:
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


def _read_model(model: Any) -> Model | str:
    if isinstance(model, Model):
        return model
    names = isinstance(model, list | tuple) and all(isinstance(item, str) for item in model)
    if not (names or isinstance(model, str | None)):
        raise ModelError(
            f"model must be a model such as xg.Spherical(sill=1, range=100), or the name of a "
            f"family, not {reprlib.repr(model)}. An empirical variogram gives one by .geo.fit()."
        )
    return "+".join(read_families(AUTO if model is None else model)) or "nugget"


def _read_means(
    mean: Any, layers: Layers | None, variables: Mapping[Hashable, xr.Variable]
) -> tuple[float | Field | GaussianPrior | None, ...]:
    if mean is None:
        return ()
    if isinstance(mean, GaussianPrior):
        if layers:
            raise OptionError("A GaussianPrior is for the drift of values, not of indicators.")
        return (mean,)
    if layers and len(layers.labels) > 1 and not (is_list(mean) or isinstance(mean, Mapping)):
        raise OptionError(f"mean must give a probability for each {layers.dim}, as a list or dict.")
    means = tuple(
        Field(_field("mean", item, variables).name)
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


def _field(option: str, name: Any, variables: Mapping[Hashable, xr.Variable]) -> Field:
    name = name.name if isinstance(name, Categorical) else name
    if not isinstance(name, str):
        raise OptionError(f"{option} must name a variable of the data and the target.")
    if name not in variables:
        names = [key for key, variable in variables.items() if variable.ndim]
        raise DataError(unknown(f"variable in {option}", name, names))
    return Field(name, categorical=True)
