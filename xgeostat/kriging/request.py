"""The arguments as they were given, and the combinations of them that cannot work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from xgeostat.errors import OptionError, as_flag, check_choice
from xgeostat.kriging.law import Fitted, Law
from xgeostat.kriging.prior import GaussianPrior
from xgeostat.spatial.results import Layers
from xgeostat.variography.indicators import is_categorical

Mean = float | str | GaussianPrior | Sequence[float | str] | Mapping[Any, float | str]

EXTRAS = ("drift", "weights", "indicator_variance", "exceedance")


@dataclass(frozen=True, kw_only=True)
class Request:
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
    law: Law | None = None

    def __post_init__(self) -> None:
        if isinstance(self.model, Fitted):
            law = self.model._as_law()
            object.__setattr__(self, "law", law)
            object.__setattr__(self, "model", law.model)

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> "Request":
        """Pick its own from all the arguments of a call."""
        return cls(**{own.name: options[own.name] for own in fields(cls) if own.name in options})

    @property
    def categorical(self) -> bool:
        """Whether the data's values are labels."""
        return is_categorical(self.indicator)


def check_combination(request: Request) -> None:
    """Refuse an option that the others leave without a meaning."""
    indicator = request.indicator is not None
    _check_fitted(request)
    for name in ("censored",) if request.law else ("quantiles", "censored"):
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


def _check_fitted(request: Request) -> None:
    if request.law and request.indicator is not None:
        raise OptionError(
            "A fit describes the values, not their indicators. For the probability of exceeding "
            "some values, give thresholds= instead of indicator=."
        )
    if request.thresholds is not None and not request.law:
        raise OptionError(
            "thresholds= needs a distribution: the model= of fit_likelihood or fit_bayes. "
            "Otherwise use indicator=, or krige normal scores and give thresholds to "
            "back_transform."
        )


def read_extras(request: Request) -> frozenset[str]:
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
