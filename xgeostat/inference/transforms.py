"""The transforms that are fitted with a variogram: Box-Cox, and the margin of a copula."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.errors import DataError, OptionError, unknown
from xgeostat.margins import BoxCox, Margin, Transform
from xgeostat.margins.margin import find_family, normal_scores, parameter_names

Values = Mapping[str, float]
Bounds = Mapping[str, tuple[float, float]]
#: The name of one of SciPy's distributions, and any arguments that it was frozen with.
MarginGuess = tuple[str, Values]

_WIDEST_POWER = 3.0

#: The prefix of a margin's parameters, which tells its ``scale`` from the variogram's.
PREFIX = "margin_"

#: A parameter is sought within this factor of its start, or so many of its units.
_REACH = 1e4


@dataclass(frozen=True)
class ParameterScale:
    """A free parameter, and the scale on which it is searched or sampled."""

    name: str
    role: str
    #: "soft" is logarithmic above the unit and linear below, so that it reaches 0.
    kind: Literal["linear", "logarithmic", "soft"]
    unit: float
    #: The least and the largest value, and those of them on which it may lie without a warning.
    ends: tuple[float, float]
    natural: tuple[float, ...] = ()

    def value(self, position: float) -> float:
        """Return the parameter's value at a position on the scale."""
        if self.kind == "linear":
            return self.unit * position
        return self.unit * (math.expm1 if self.kind == "soft" else math.exp)(position)

    def position(self, value: float) -> float:
        """Return the position on the scale of a value, which is first clipped to the ends."""
        value = min(max(value, self.ends[0]), self.ends[1]) / self.unit
        if self.kind == "linear":
            return value
        return (math.log1p if self.kind == "soft" else math.log)(value)


class Scores(NamedTuple):
    """Transformed measurements."""

    #: The scores less their `level`, which could swamp their digits.
    values: Array
    level: float
    log_jacobian: float


@dataclass(frozen=True)
class FittedTransform:
    """A transform of measurements with parameters to fit. This base class is the identity."""

    values: Array
    coordinates: tuple[ParameterScale, ...] = ()
    #: The starting value of each parameter. One without a coordinate is fixed at it.
    start: Values = field(default_factory=dict)

    #: Whether the scores have a mean of 0 and a variance of 1.
    standard = False

    def scores(self, parameters: Values) -> Scores:
        """Transform the measurements."""
        return Scores(self.values, 0.0, 0.0)

    def transform(self, parameters: Values) -> Transform | None:
        """Return the transform that some parameters stand for."""
        return None

    def variance_ratio(self, parameters: Values) -> float:
        """Return about how many times the variance of the scores is that at the start."""
        return 1.0


@dataclass(frozen=True, kw_only=True)
class FittedBoxCox(FittedTransform):
    """A Box-Cox transform whose power is fitted or fixed."""

    shift: float
    #: The mean logarithm of the shifted values, and each logarithm's deviation from it.
    mean_log: float
    logarithms: Array

    def scores(self, parameters: Values) -> Scores:
        """Transform the measurements."""
        lmbda, exprel = parameters["lmbda"], scipy.special.exprel
        values = math.exp(lmbda * self.mean_log) * self.logarithms * exprel(lmbda * self.logarithms)
        level = self.mean_log * float(exprel(lmbda * self.mean_log))
        return Scores(values, level, (lmbda - 1) * self.mean_log * len(values))

    def transform(self, parameters: Values) -> BoxCox:
        """Return the transform that some parameters stand for."""
        lmbda = parameters["lmbda"]
        return BoxCox(lmbda, shift=self.shift, largest=self.values.max() if lmbda < 0 else None)

    def variance_ratio(self, parameters: Values) -> float:
        """Return about how many times the variance of the scores is that at the start."""
        return math.exp(2 * (parameters["lmbda"] - self.start["lmbda"]) * self.mean_log)


def start_box_cox(name: str, values: Array, fixed: Values, bounds: Bounds) -> FittedBoxCox:
    """Return a Box-Cox transform that starts from the best power for independent samples."""
    _check_names(fixed, ["lmbda", "shift"])
    _check_names(bounds, ["lmbda"])
    if values.min() + (shift := fixed.get("shift", 0.0)) <= 0:
        raise DataError(
            f"{name!r} goes down to {values.min():g}, and the likelihood of a Box-Cox transform "
            f"needs values above {0 - shift:g}. Give a larger shift, as in fixed={{'shift': 1}}."
        )
    logarithms = np.log(values + shift)
    mean_log = float(logarithms.mean())
    named, logarithms = {"shift": shift} if shift else {}, logarithms - mean_log
    transform = FittedBoxCox(values, shift=shift, mean_log=mean_log, logarithms=logarithms)
    if "lmbda" in fixed:
        return replace(transform, start={"lmbda": fixed["lmbda"]} | named)
    low, high = bounds.get("lmbda", (-math.inf, math.inf))
    ends = (
        low if low > -math.inf else min(-_WIDEST_POWER, high - 1),
        high if high < math.inf else max(_WIDEST_POWER, low + 1),
    )
    tried = np.linspace(*ends, 25)
    spreads = [np.var(scipy.special.boxcox(np.exp(logarithms), power)) for power in tried]
    coordinate = ParameterScale("lmbda", "lmbda", "linear", 1.0, ends)
    start = {"lmbda": float(tried[np.argmin(spreads)])} | named
    return replace(transform, coordinates=(coordinate,), start=start)


def _check_names(given: Mapping[str, Any], known: list[str]) -> None:
    """Refuse a parameter that the transform does not have."""
    if stray := [name for name in given if name not in known]:
        raise OptionError(unknown("parameter of the transform", stray[0], known))


@dataclass(frozen=True, kw_only=True)
class FittedMargin(FittedTransform):
    """The margin of a Gaussian copula: normal scores under one of SciPy's distributions."""

    name: str

    standard = True

    def _arguments(self, parameters: Values) -> dict[str, float]:
        return {key.removeprefix(PREFIX): parameters[key] for key in self.start}

    def scores(self, parameters: Values) -> Scores:
        """Transform the measurements. Impossible parameters give a Jacobian that is not finite."""
        family, arguments = find_family(self.name), self._arguments(parameters)
        with np.errstate(all="ignore"):
            scores = normal_scores(family, arguments, self.values)
            densities = family.logpdf(self.values, **arguments)
            jacobian = (densities + (scores**2 + math.log(2 * math.pi)) / 2).sum()
        return Scores(scores, 0.0, float(jacobian))

    def transform(self, parameters: Values) -> Margin:
        """Return the transform that some parameters stand for."""
        return Margin(self.name, self._arguments(parameters))


def parse_margin(given: Any) -> MarginGuess | None:
    """Return the name of one of SciPy's distributions, and any arguments it was frozen with."""
    family = (
        vars(scipy.stats).get(given) if isinstance(given, str) else getattr(given, "dist", given)
    )
    if not isinstance(family, scipy.stats.rv_continuous):
        return None
    if type(vars(scipy.stats).get(family.name)) is not type(family):
        raise OptionError("A margin must be one of the distributions that scipy.stats has by name.")
    positional = zip(parameter_names(family), getattr(given, "args", ()), strict=False)
    return family.name, dict(positional) | getattr(given, "kwds", {})


def start_margin(
    variable: str, values: Array, margin: MarginGuess, fixed: Values, bounds: Bounds
) -> FittedMargin:
    """Return a margin that starts from frozen arguments, or from a fit to independent samples."""
    (name, given), family = margin, find_family(margin[0])
    keys = [PREFIX + key for key in parameter_names(family)]
    _check_names({**fixed, **bounds}, keys)
    ends = {PREFIX + key: value for key, value in _held_ends(family, values, given).items()}
    held = {key: value for key, value in ends.items() if key not in bounds} | dict(fixed)
    for guess in _guesses(family, values, given, held):
        start = dict(zip(keys, guess, strict=True)) | held
        free = [_coordinate(family, key, start, bounds.get(key)) for key in keys if key not in held]
        start |= {scale.name: scale.value(scale.position(start[scale.name])) for scale in free}
        transform = FittedMargin(values, tuple(free), start, name=name)
        if math.isfinite(transform.scores(start).log_jacobian):
            return transform
    low, high = values.min(), values.max()
    remedy = f"Give a frozen one to start from, or hold some of {keys} with fixed=."
    if family.a == 0 and low == held.get(PREFIX + "loc"):
        remedy = (
            f"{np.count_nonzero(values == low)} value(s) lie on its end. Hold that below them, as "
            f"in fixed={{'margin_loc': {low - np.ptp(values) / 100:.2g}}}."
        )
    raise DataError(
        f"{variable!r} runs from {low:g} to {high:g}, and no {name} margin was found that gives "
        f"all of that a density. {remedy}"
    )


def _guesses(family: Any, values: Array, given: Values, held: Values) -> Iterator[list[float]]:
    """Yield starts: SciPy's fit may put an end on a value, or a shape at infinity, and so fail."""
    *shapes, loc, scale = _independent_fit(family, values, given, held)
    yield [*shapes, loc, scale]
    yield [*shapes, loc - scale / 50, scale * 1.04]
    yield [*(1.0 for _ in shapes), float(np.median(values)), float(values.std())]


def _held_ends(family: Any, values: Array, given: Values) -> dict[str, float]:
    """Hold an end at 0, or both at 0 and 1: the likelihood of a free end is often unbounded."""
    low, high = family.a, family.b
    if low != 0 or ("loc" not in given and values.min() < 0):
        return {}
    ends = {"loc": given.get("loc", 0.0)}
    if high == 1 and ("scale" in given or values.max() <= 1):
        ends["scale"] = given.get("scale", 1.0)
    return ends


def _independent_fit(family: Any, values: Array, given: Values, held: Values) -> list[float]:
    names = parameter_names(family)
    known = {**given, **{key.removeprefix(PREFIX): value for key, value in held.items()}}
    if set(names) <= known.keys():
        return [float(known[name]) for name in names]
    # In units of their own size, since SciPy's first guesses suit values near 1.
    unit, some = float(np.std(values)), values[:: 1 + len(values) // 5000]
    units = {name: unit if name in ("loc", "scale") else 1.0 for name in names}
    pinned = {f"f{name}": value / units[name] for name, value in known.items()}
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            found = family.fit(some / unit, **pinned)
    except (ValueError, RuntimeError):
        return [1.0] * len(names)
    return [float(value) * units[name] for name, value in zip(names, found, strict=True)]


def _coordinate(
    family: Any, key: str, start: Values, bounds: tuple[float, float] | None
) -> ParameterScale:
    value, (low, high) = start[key], bounds or (-math.inf, math.inf)
    mirrored = {name.removeprefix(PREFIX): given for name, given in {**start, key: -value}.items()}
    if value > 0 and math.isnan(family.support(**mirrored)[0]):
        ends = low if low > 0 else min(value, high) / _REACH, min(high, max(value, low) * _REACH)
        return ParameterScale(key, "margin", "logarithmic", value, ends)
    unit = start[PREFIX + "scale"] if key == PREFIX + "loc" else 1.0
    ends = max(low, min(value, high) - _REACH * unit), min(high, max(value, low) + _REACH * unit)
    return ParameterScale(key, "margin", "linear", unit, ends)
