"""All free parameters as one vector, and starting values that do not depend on units."""

import itertools
import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xgeostat.arrays import Array
from xgeostat.data.samples import check_model_axes
from xgeostat.errors import OptionError, check_choice
from xgeostat.fitting.anisotropy import ANGLES
from xgeostat.fitting.families import parse_family, parse_sizes
from xgeostat.fitting.options import FitOptions
from xgeostat.fitting.parameters import LENGTHS, WEIGHTS, ModelParameters
from xgeostat.inference.copulas import COPULAS, DF
from xgeostat.inference.extension import extended_parameters
from xgeostat.inference.observations import Observations
from xgeostat.inference.transform_options import (
    BOX_COX,
    parse_transform,
    split_parameters,
    start_transform,
)
from xgeostat.inference.transforms import FittedTransform, ParameterScale, Values
from xgeostat.inference.variogram import (
    BlackBoxParameters,
    check_families,
    is_directional,
    variogram_parameters,
)
from xgeostat.labels.crs import Labelled
from xgeostat.models import Flexible, Model

#: As shares of the variance: the least partial sill on a logarithmic scale, where a soft scale
#: turns from linear to logarithmic, and the largest partial sill.
_LEAST, _BEND, _MOST = 1e-10, 1e-4, 1e6
_DEGREES = 45.0

_NUGGETS = (0.03, 0.4)
_AZIMUTHS = (0.0, 45.0, 90.0, 135.0)
_OTHERS = {"nu": 1.0, "ratio": 0.5, "third_ratio": 0.2, "dip": 0.0, "rake": 0.0}


class Parameterization:
    """Maps vectors to the parameters of the variogram and the transform of some observations."""

    def __init__(
        self,
        observations: Observations,
        variogram: ModelParameters,
        transform: FittedTransform,
        searched: bool = False,
    ) -> None:
        """Put the weights, which are the free partial sills and nugget, on logarithmic scales.

        If the vector is `searched` for a maximum, they can reach 0, and are profiled if possible.
        """
        self.observations, self.variogram, self.transform = observations, variogram, transform
        #: Roughly the variance of the Gaussian process, under the transform's starting values.
        self.variance = _variance(observations, transform)
        free, held = variogram.free, variogram.held
        self.weights = [name for name in free if free[name].role in WEIGHTS]
        #: The weights without bounds, which follow the variance of the scores as it changes.
        self.unbounded = [n for n in self.weights if (free[n].low, free[n].high) == (0, math.inf)]
        self._held_sill = math.fsum(held[name] for name in held if name.split("_")[0] in WEIGHTS)
        #: A weight without a coordinate. Of standard scores it is what the others leave of 1.
        #: Otherwise it is the unit of the others, and a common factor of them all is profiled.
        self.anchor = self._find_anchor(
            profile=searched and not (observations.counts or observations.bounds)
        )
        self.coordinates = [self._scale(name, searched) for name in free if name != self.anchor]
        self.coordinates += transform.coordinates

    def _find_anchor(self, profile: bool) -> str | None:
        if not self.transform.standard:
            if profile and self.weights and self.weights == self.unbounded and not self._held_sill:
                return self.weights[len(self.weights) // 2]  # a sill, unless there is only a nugget
            return None
        if self.unbounded and self._held_sill < 1:
            return self.unbounded[-1]
        if self.weights or abs(self._held_sill - 1) > 1e-9:
            raise OptionError(
                "The nugget and the sills of a copula sum to 1. Leave one of them without a fixed "
                "value, bounds or a prior, and hold the others below 1."
            )
        return None

    def _scale(self, name: str, soft: bool) -> ParameterScale:
        interval = self.variogram.free[name]
        role, low, high = interval.role, interval.low, interval.high
        if role in ANGLES:
            return ParameterScale(name, role, "linear", _DEGREES, (low, high), interval.natural)
        if role not in WEIGHTS:
            return ParameterScale(name, role, "logarithmic", 1.0, (low, high), interval.natural)
        unit = 1.0 if self.anchor else self.variance
        most = 1 - self._held_sill if self.transform.standard else _MOST * unit
        high = high if high < math.inf else max(most, 100 * low)
        if soft:
            return ParameterScale(name, role, "soft", _BEND * min(unit, high), (low, high), (0,))
        low = low or _LEAST * min(unit, high)
        return ParameterScale(name, role, "logarithmic", unit, (low, high))

    @property
    def flexible(self) -> Flexible | None:
        """The flexible structure whose heights are fitted, if there is one."""
        part = self.variogram.part if isinstance(self.variogram, BlackBoxParameters) else None
        return part if isinstance(part, Flexible) else None

    @property
    def profiled(self) -> bool:
        """Whether a common factor of the weights is profiled out of the likelihood."""
        return self.anchor is not None and not self.transform.standard

    @property
    def limits(self) -> Array:
        """The least and the largest position, as a row per coordinate."""
        ends = [[scale.position(end) for end in scale.ends] for scale in self.coordinates]
        return np.reshape(ends, (-1, 2))

    def logarithmic(self) -> "Parameterization":
        """Return the parameterization in which each weight has a logarithmic coordinate."""
        return Parameterization(self.observations, self.variogram, self.transform)

    def values(self, vector: Array) -> dict[str, float] | None:
        """Return the parameters at a vector, or None if the weights leave the anchor nothing."""
        pairs = zip(self.coordinates, vector.tolist(), strict=False)
        values = {**self.transform.start, **{scale.name: scale.value(at) for scale, at in pairs}}
        if self.anchor:
            taken = sum(values.get(name, 0.0) for name in self.weights) + self._held_sill
            values[self.anchor] = 1.0 if self.profiled else 1 - taken
            return values if values[self.anchor] >= 0 else None
        return _times(values, self.unbounded, self.transform.variance_ratio(values))

    def model(self, vector: Array) -> Model:
        """Return the variogram at a vector that has `values`."""
        return self.variogram.model(self.values(vector) or {})

    def vector(self, values: Values) -> Array:
        """Return the vector at which the parameters have these values."""
        if self.profiled:
            total = sum(values[name] for name in self.weights)
            values = self.scaled(values, 1 / (max(values[str(self.anchor)], _LEAST * total) or 1))
        elif not self.anchor:
            values = _times(values, self.unbounded, 1 / self.transform.variance_ratio(values))
        return np.array([scale.position(values[scale.name]) for scale in self.coordinates])

    def scaled(self, values: Values, factor: float) -> dict[str, float]:
        """Return the parameters with the free partial sills and nugget multiplied by a factor."""
        return _times(values, self.weights, factor)

    def first_guesses(self, lengths: int) -> Array:
        """Return starting vectors: so many ranges times nuggets and azimuths, and any template."""
        ranges = np.geomspace(2 * self.observations.spacing(), self.observations.diameter, lengths)
        guesses = [self._guess(*each) for each in itertools.product(ranges, _NUGGETS, _AZIMUTHS)]
        if self.variogram.start:
            guesses.append(guesses[0] | self.variogram.start)
        return np.unique([self.vector(guess) for guess in guesses], axis=0)

    def _guess(self, length: float, nugget: float, azimuth: float) -> dict[str, float]:
        least = 0.0 if self.transform.standard else 0.1 * self.variance
        variance, free = max(self.variance - self._held_sill, least), self.variogram.free
        sills = [name for name in self.weights if name != "nugget"]
        values = {**self.transform.start, "nugget": nugget * variance}
        values |= {name: (1 - nugget) * variance / len(sills) for name in sills}
        lengths = [name for name in free if free[name].role in LENGTHS]
        values |= {name: length / 4**number for number, name in enumerate(reversed(lengths))}
        values |= self.variogram.guesses
        others = _OTHERS | {"azimuth": azimuth}
        roles = {name: interval.role for name, interval in free.items()}
        return values | {name: others[role] for name, role in roles.items() if role in others}

    def check_axes(self, start: Array) -> None:
        """Refuse a variogram whose axes, at a starting vector, do not suit the samples."""
        if values := self.values(start):
            check_model_axes(self.variogram.model(values), self.observations.sites)


class ProcessOptions(NamedTuple):
    """The arguments of a fit that describe the process besides its variogram, as given."""

    drift: Any
    mean: Any
    transform: Any
    copula: str
    family: Any
    link: Any
    exposure: Any
    trials: Any
    censored: Any


def parameterize(
    data: Labelled,
    name: Hashable | None,
    options: FitOptions,
    process: ProcessOptions,
    searched: bool,
) -> Parameterization:
    """Check the arguments of a fit. Its options may also fix or bound a transform's parameters."""
    check_families(options)
    kind, arguments = parse_transform(process.transform)
    fixed, transform_fixed = split_parameters(options.fixed)
    bounds, transform_bounds = split_parameters(options.bounds)
    options, has_margin = replace(options, fixed=fixed, bounds=bounds), kind not in (None, BOX_COX)
    _check_copula(process, has_margin, {*transform_fixed, *transform_bounds})
    observations = _observe(data, name, options, process, has_margin)
    given = kind, arguments, transform_fixed, transform_bounds, process.copula
    fitted = start_transform(observations, *given)
    list_parameters = extended_parameters if options.extension else variogram_parameters
    return Parameterization(observations, list_parameters(options, observations), fitted, searched)


def _check_copula(process: ProcessOptions, has_margin: bool, named: set[str]) -> None:
    check_choice("copula", copula := process.copula, COPULAS)
    if copula != "gaussian" and not has_margin:
        raise OptionError(f"copula={copula!r} needs a margin, as in transform=scipy.stats.lognorm.")
    if copula != "gaussian" and process.censored is not None:
        raise OptionError("censored= needs a Gaussian field. Leave out copula=.")
    if copula == "gaussian" and DF in named:
        raise OptionError("'df' is a parameter of copula='student'. A margin's is 'margin_df'.")
    if has_margin and process.mean is not None:
        raise OptionError("A copula's margin has the level of the values, so it takes no mean=.")


def _observe(
    data: Labelled,
    name: Hashable | None,
    options: FitOptions,
    process: ProcessOptions,
    has_margin: bool,
) -> Observations:
    """Read the samples. The drift of a copula has no constant, for its margin has the level."""
    family, drift = parse_family(process.family, process.link), process.drift
    sizes = parse_sizes(family, exposure=process.exposure, trials=process.trials)
    mean, oriented = 0.0 if has_margin and drift is None else process.mean, is_directional(options)
    observations = Observations(
        data, name, drift, mean, family, sizes, oriented, process.censored, options.extension
    )
    if not family:
        observations.residual_variance(observations.sites.values)  # refuses constant values
    if has_margin and drift is not None:
        observations.design = observations.design.without_constant()
    return observations


def _variance(observations: Observations, transform: FittedTransform) -> float:
    if observations.counts:
        return observations.counts.unit**2
    if transform.standard:
        return 1.0
    if transform.coordinates and not observations.design.flat:
        raise OptionError("mean= is in the units of the scores, which needs a fixed lmbda.")
    scores = transform.scores(transform.start)
    level = 0.0 if observations.design.flat else scores.level
    return observations.residual_variance(scores.values + level)


def _times(values: Values, names: list[str], factor: float) -> dict[str, float]:
    return {**values, **{name: values[name] * factor for name in names}}
