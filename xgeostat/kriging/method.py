"""The kind of kriging that a spec asks for: its coding, models, mean, drift and neighbourhood."""

import math
import reprlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import xarray as xr

from xgeostat.covariance.extension import axis_covariates, check_axis
from xgeostat.covariance.neighborhood import (
    ContinuousNeighborhood,
    Neighborhood,
    check_axes,
    parse_continuous,
    parse_neighborhood,
    search_passes,
)
from xgeostat.covariance.orientations import Orientations
from xgeostat.data.covariates import Covariate
from xgeostat.data.results import (
    POWER_ATTRIBUTE,
    Attributes,
    Layers,
    model_attributes,
)
from xgeostat.data.samples import Samples, check_model_axes
from xgeostat.data.supports import Support
from xgeostat.drift.prior import GaussianPrior, KnownDrift
from xgeostat.drift.regression import LearnedMean, Regression
from xgeostat.drift.terms import Categorical, Drift, parse_drift
from xgeostat.errors import (
    DataError,
    ModelError,
    OptionError,
    as_count,
    as_number,
    as_positive,
    unknown,
)
from xgeostat.fitting.options import AUTO, parse_families
from xgeostat.fitting.process import FittedProcess
from xgeostat.kriging.inverse_distance import InverseDistance
from xgeostat.kriging.markov_bayes import SoftSource
from xgeostat.kriging.outputs.class_updating import DEFAULT_CLASS_SIZE
from xgeostat.kriging.outputs.indicators import Categories, Thresholds
from xgeostat.kriging.outputs.values import Coding, Values
from xgeostat.kriging.spec import DIAGNOSTIC_EXTRAS, KrigingSpec, check_combination, is_list, listed
from xgeostat.models import Coregionalization, Model, Nugget
from xgeostat.models.model import drift_order, has_sill
from xgeostat.variography.indicators import category_layers, parse_limits, parse_quantiles

#: The variables of the data and the target, by name.
Variables = Mapping[Hashable, xr.Variable]
#: How far from 1 proportions may sum for having been rounded by hand.
ROUNDED_SHARES = 0.03


@dataclass(frozen=True)
class Method:
    """A kind of kriging: what is kriged, under which models and mean, and from which neighbours."""

    coding: Coding
    #: Per row of the coding, a model or the name of a family to fit.
    models: tuple[Model | str, ...]
    neighborhood: Neighborhood
    drift: Drift
    #: Per row, a number or a covariate; None stands for the mean of the samples. Empty if the
    #: mean is unknown. A prior, a known drift or a regression stands alone, for all rows.
    means: tuple[float | Covariate | GaussianPrior | KnownDrift | LearnedMean | None, ...]
    #: The class maps, which are crossed if there are several.
    classes: tuple[Covariate, ...]
    min_class_size: int
    extras: frozenset[str]
    #: Whether a model that is fitted must have a total sill of 1.
    unit_sill: bool = False
    process: FittedProcess | None = None
    #: For simple cokriging, the mean of each secondary variable.
    secondary_means: tuple[float, ...] = ()
    #: By their numbers, the secondary variables that are read at each target.
    collocated: Mapping[int, Covariate] = field(default_factory=dict)
    #: Whether those values are all that is used of the secondary variables.
    collocated_only: bool = False
    #: If there are any, the secondary samples are soft data from these sources.
    soft: tuple[SoftSource, ...] = ()
    #: If set, it takes the place of `neighborhood` wherever that has too few for all samples.
    continuous: ContinuousNeighborhood | None = None
    #: If set, it weighs the neighbours in place of the model.
    weighting: InverseDistance | None = None
    #: In a cross-validation, no sample is kriged from any within this distance.
    buffer: float = 0.0
    #: If set, the samples are means over its areas, and any secondary ones are points among them.
    support: Support | None = None
    #: The search passes after the first. It is None unless ``neighbors`` is a list.
    later_passes: tuple[object, ...] | None = None
    orientations: Orientations | None = None

    def passes(self) -> list["Method"]:
        """Return the method of each search pass."""
        later = (
            replace(self, neighborhood=parse_neighborhood(each), continuous=parse_continuous(each))
            for each in self.later_passes or ()
        )
        return [self, *later]

    @property
    def searches(self) -> list[Neighborhood]:
        """The neighbourhood of each search pass."""
        return [each.neighborhood for each in self.passes()]

    @property
    def diagnosed(self) -> bool:
        """Whether any of the extras is a diagnostic."""
        return not self.extras.isdisjoint(DIAGNOSTIC_EXTRAS)

    @property
    def names_classes(self) -> bool:
        """Whether the result is labelled by classes of the drift, which so are needed early."""
        return "coefficients" in self.extras and any(c.categorical for c in self.drift.covariates)

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The variables that are needed both at the samples and at the targets."""
        learned = self.learned.covariates if self.learned else ()
        named = *self.drift.covariates, *self.means, *learned, *self.classes, *self.axis_covariates
        return tuple(dict.fromkeys(item for item in named if isinstance(item, Covariate)))

    @property
    def axis_covariates(self) -> tuple[Covariate, ...]:
        """The covariates that are further axes of a model's space."""
        extended = [model for model in self.given_models if model._further_axes]
        return axis_covariates(extended) if extended else ()

    @property
    def learned(self) -> LearnedMean | None:
        """The regression, if that is the mean."""
        return next((mean for mean in self.means if isinstance(mean, LearnedMean)), None)

    @property
    def target_covariates(self) -> tuple[Covariate, ...]:
        """The variables that a target must have."""
        return *self.covariates, *self.collocated.values()

    @property
    def plain_means(self) -> tuple[float | Covariate | None, ...]:
        """The means, unless they are a prior, a known drift or a regression."""
        return tuple(
            m for m in self.means if not isinstance(m, GaussianPrior | KnownDrift | LearnedMean)
        )

    @property
    def needs_fit(self) -> bool:
        """Whether any model is only a name so far."""
        return any(isinstance(model, str) for model in self.models)

    @property
    def given_models(self) -> tuple[Model, ...]:
        """The models that are more than a name: all of them, once there are no more to fit."""
        return tuple(model for model in self.models if isinstance(model, Model))

    @property
    def primary_model(self) -> Model:
        """The model of the variable that is estimated, as a result records it."""
        model = self.process.model if self.process else self.given_models[0]
        return model[model.variables[0]] if isinstance(model, Coregionalization) else model

    def attributes(self) -> Attributes:
        """Return the attrs in which a result carries the models."""
        if self.weighting:
            return {POWER_ATTRIBUTE: self.weighting.power}
        models = (self.process.model,) if self.process else self.given_models
        attrs = model_attributes(models, self.coding.layers)
        estimator = self.learned and self.learned.regression.estimator
        return attrs | ({"regression": type(estimator).__name__} if self.learned else {})

    def degree_with(self, model: Model | str) -> int | None:
        """Return the degree of the polynomial drift, or None if the mean is known."""
        single = isinstance(model, Model) and not isinstance(model, Coregionalization)
        order = drift_order(cast(Model, model)) if single else 0
        return None if self.means else max(self.drift.degree or 0, order)


def parse_method(spec: KrigingSpec, samples: Samples, variables: Variables) -> Method:
    """Return the kind of kriging, checked against the samples and the `variables` there are.

    The model and the means of a cokriging are left for when its secondary samples are known.
    """
    model, mean = (Nugget(), None) if spec.secondary_names else (spec.model, spec.mean)
    coding, drift = _parse_coding(spec, samples), parse_drift(spec.drift, variables)
    means = _parse_means(mean, coding.layers, variables)
    if (spec.classes is not None or spec.soft) and coding.layers and not means and not drift:
        means = (None,) * len(coding.layers.labels)  # Markov-Bayes kriging is simple kriging
    least = DEFAULT_CLASS_SIZE if spec.min_class_size is None else spec.min_class_size
    if as_count("min_class_size", least) < 2:
        raise OptionError("min_class_size must be at least 2, for a class needs a variance.")
    first, *later = search_passes(spec.neighbors)
    method = Method(
        coding=coding,
        models=tuple(map(parse_model, _per_layer("model", model, coding.layers))),
        neighborhood=parse_neighborhood(first),
        drift=drift,
        means=means,
        classes=_parse_classes(spec, variables),
        min_class_size=int(least),
        extras=frozenset(spec.extra_names),
        continuous=parse_continuous(first),
        later_passes=tuple(later) if is_list(spec.neighbors) else None,
        weighting=spec.weighting,
        buffer=_parse_buffer(spec.buffer),
    )
    for search in method.searches:
        check_axes(search, samples.dimensions)
    for given in method.given_models:
        check_model(given, method, samples)
    for covariate in method.axis_covariates:
        check_axis(covariate.name, variables)
    return method


def named_covariates(spec: KrigingSpec, variables: Variables) -> tuple[Covariate, ...]:
    """Return `Method.covariates` before any sample is read, or refuse one that is not there."""
    drift = spec.process.drift if spec.process else parse_drift(spec.drift, variables)
    means = (_find_name("mean", m, variables) for m in listed(spec.mean) if isinstance(m, str))
    classes = _parse_classes(spec, variables)
    for covariate in drift.covariates:
        _find_name("drift", covariate.name, variables)
    learned = (
        LearnedMean.of(spec.mean, variables).covariates if isinstance(spec.mean, Regression) else ()
    )
    axes = axis_covariates(spec.given_models)
    for covariate in axes:
        check_axis(covariate.name, variables)
    named = *drift.covariates, *map(Covariate, means), *learned, *classes, *axes
    return tuple(dict.fromkeys(named))


def check_model(model: Model, method: Method, samples: Samples) -> None:
    """Refuse a model that the samples or the kind of kriging cannot use."""
    check_model_axes(model, samples)
    flags = {
        "mean=": method.means,
        "an unbounded model": not has_sill(model),
        "a generalized covariance": drift_order(model),
    }
    instead = "give drift='constant'" if None in method.means else "leave out mean="
    features = [*filter(flags.get, flags), *(f"the extra {extra!r}" for extra in method.extras)]
    check_combination(features, model=model, instead=instead)


def _parse_buffer(buffer: object) -> float:
    if buffer is None or as_number("buffer", buffer) == 0:
        return 0.0
    return as_positive("buffer", buffer)


def _parse_coding(spec: KrigingSpec, samples: Samples) -> Coding:
    if samples.categories is not None:
        return Categories(category_layers(samples.categories, samples.name))
    if spec.nonnegative and (count := np.count_nonzero(samples.values < 0)):
        raise DataError(
            f"nonnegative=True, but {samples.name!r} has {count} negative value(s), down to "
            f"{samples.values.min():g}."
        )
    if spec.indicator is None:
        return Values(bool(spec.nonnegative))
    return Thresholds(*parse_limits(spec.indicator, samples), parse_quantiles(spec.quantiles))


def parse_model(model: Any) -> Model | str:
    """Return a model as it is, or the families to fit as one name."""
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
    mean: Any, layers: Layers | None, variables: Variables
) -> tuple[float | Covariate | GaussianPrior | LearnedMean | None, ...]:
    if mean is None:
        return ()
    if isinstance(mean, GaussianPrior):
        return (mean,)
    if isinstance(mean, Regression):
        return (LearnedMean.of(mean, variables),)
    if layers and len(layers.labels) > 1 and not (is_list(mean) or isinstance(mean, Mapping)):
        raise OptionError(f"mean must give a probability for each {layers.dim}, as a list or dict.")
    means = tuple(
        Covariate(_find_name("mean", item, variables))
        if isinstance(item, str)
        else _parse_number(item, layers)
        for item in _per_layer("mean", mean, layers)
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


def _parse_number(mean: Any, layers: Layers | None) -> float:
    if hasattr(mean, "predict"):
        raise OptionError("Give a regressor as mean=xg.Regression(estimator, covariates=[...]).")
    if np.ndim(mean):
        raise OptionError(
            "mean must be a number, a raster, or the name of a variable of the data and the target."
        )
    number = as_number("mean", mean)
    if layers and not 0 <= number <= 1:
        raise OptionError(f"The mean of an indicator is a probability, not {number:g}.")
    if math.isinf(number):
        raise OptionError(f"mean must be finite, not {number}.")
    return number


def _find_name(option: str, name: Any, variables: Variables) -> str:
    """Return the name of a variable that an option gives, or refuse it."""
    name = name.name if isinstance(name, Categorical) else name
    if not isinstance(name, str):
        raise OptionError(f"{option} must name a variable of the data and the target.")
    if name not in variables:
        names = [key for key, variable in variables.items() if variable.ndim]
        raise DataError(unknown(f"variable in {option}", name, names))
    return name


def _parse_classes(spec: KrigingSpec, variables: Variables) -> tuple[Covariate, ...]:
    if spec.classes is None:
        return ()
    if not (names := [_find_name("classes", each, variables) for each in listed(spec.classes)]):
        raise OptionError("classes must name a class map, or list some to cross.")
    return tuple(Covariate(name, categorical=True) for name in dict.fromkeys(names))


def _per_layer(name: str, given: Any, layers: Layers | None) -> list[Any]:
    """Return an argument for each coded row, from one for all, a list, or a dict by label."""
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
