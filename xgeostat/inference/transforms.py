"""The transforms that are fitted with a variogram: Box-Cox, and the margin of a copula."""

import copy
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import scipy

from xgeostat.arrays import Array, Flags
from xgeostat.covariance.likelihood import GlsFit
from xgeostat.data.samples import Samples
from xgeostat.errors import DataError, OptionError, unknown
from xgeostat.fitting.laplace import SHAPE, Family
from xgeostat.inference.observations import Observations
from xgeostat.inference.random_variables import as_classic, is_random_variable
from xgeostat.margins import BoxCox, Margin, Transform, student
from xgeostat.margins.finite_mixture import FiniteMixture
from xgeostat.margins.margin import find_family, normal_scores, parameter_names

Values = Mapping[str, float]
Bounds = Mapping[str, tuple[float, float]]

BOX_COX = "boxcox"
#: The names of Box-Cox transforms, and the parameters that each holds.
_POWERS: dict[str, Values] = {BOX_COX: {}, "log": {"lmbda": 0.0}}
_WIDEST_POWER = 3.0
#: The least power that is tried if a limit is 0, which only a positive one gives a score.
_LEAST_POWER = 0.05
#: The least and the largest shape of a family.
_SHAPES = 1e-2, 1e4

#: The prefix of a margin's parameters, which tells its ``scale`` from the variogram's.
PREFIX = "margin_"

#: The degrees of freedom of Student's copula: the first guess, and how far they are sought.
DF, _USUAL_DF, _FEWEST_DF, _MOST_DF = "df", 8.0, 1.0, 200.0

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


class FittedTransform:
    """A transform with parameters to fit. This base class has none: the identity, or a link."""

    #: Whether the scores have a mean of 0 and a variance of 1.
    standard = False

    def __init__(self, values: Array, link: Transform | None = None) -> None:
        self.values, self._link = values, link
        self.coordinates: list[ParameterScale] = []
        #: The starting value of each parameter. One without a coordinate is fixed at it.
        self.start: dict[str, float] = {}

    def scores(self, parameters: Values) -> Scores:
        """Transform the measurements."""
        return Scores(self.values, 0.0, 0.0)

    def transform(self, parameters: Values) -> Transform | None:
        """Return the transform that some parameters stand for."""
        return self._link

    def variance_ratio(self, parameters: Values) -> float:
        """Return about how many times the variance of the scores is that at the start."""
        return 1.0

    def of_only(self, chosen: Flags) -> Self:
        """Return the transform of only some of the measurements, for their Jacobian."""
        part = copy.copy(self)
        part.values = self.values[chosen]
        return part


class FittedLink(FittedTransform):
    """The link of a family, which brings along the family's shape if it has one."""

    def __init__(self, sites: Samples, family: Family, fixed: Values, bounds: Bounds) -> None:
        super().__init__(sites.values, family.link)
        known = [SHAPE] * family.has_shape
        if stray := [name for name in (*fixed, *bounds) if name not in known]:
            raise OptionError(f"family={family.name!r} has no parameter {stray[0]!r}.")
        if not family.has_shape:
            return
        low, high = bounds.get(SHAPE, (-math.inf, math.inf))
        if not (0 < fixed.get(SHAPE, 1) < math.inf and high > 0):
            raise OptionError(f"The shape of family={family.name!r} must be positive and finite.")
        low = low if low > 0 else min(_SHAPES[0], high / 10)
        high = high if high < math.inf else max(_SHAPES[1], 10 * low)
        self.start = {SHAPE: fixed.get(SHAPE, min(max(family.shape, low), high))}
        if SHAPE not in fixed:
            self.coordinates = [ParameterScale(SHAPE, SHAPE, "logarithmic", 1.0, (low, high))]


class FittedBoxCox(FittedTransform):
    """A Box-Cox transform whose power is fitted or fixed."""

    def __init__(self, sites: Samples, fixed: Values, bounds: Bounds) -> None:
        """Start from the best power for independent samples."""
        super().__init__(sites.values)
        _check_names(fixed, ["lmbda", "shift"])
        _check_names(bounds, ["lmbda"])
        shift = fixed.get("shift", 0.0)
        at_zero, rest = sites.censored & (self.values + shift == 0), self.values + shift > 0
        if dry := at_zero.any() and rest.any() and fixed.get("lmbda", 1) > 0:
            # Such a limit has a score but no logarithm, so a small value stands in for the start.
            self.values = np.where(at_zero, (self.values[rest].min() - shift) / 2, self.values)
        if (least := self.values.min()) + shift <= 0:
            raise DataError(
                f"{sites.name!r} goes down to {least:g}, and the likelihood of a Box-Cox transform "
                f"needs values above {0 - shift:g}. Give a larger shift, as in "
                "fixed={'shift': 1}."
            )
        logarithms = np.log(self.values + shift)
        #: The mean logarithm of the shifted values, and each logarithm's deviation from it.
        self.mean_log = float(logarithms.mean())
        self.logarithms = logarithms - self.mean_log
        if (lmbda := fixed.get("lmbda")) is None:
            low, high = bounds.get("lmbda", (-math.inf, math.inf))
            low = max(low, min(_LEAST_POWER, high / 2)) if dry else low
            ends = (
                low if low > -math.inf else min(-_WIDEST_POWER, high - 1),
                high if high < math.inf else max(_WIDEST_POWER, low + 1),
            )
            self.coordinates = [ParameterScale("lmbda", "lmbda", "linear", 1.0, ends)]
            tried, relative = np.linspace(*ends, 25), np.exp(self.logarithms)
            spreads = [np.var(scipy.special.boxcox(relative, power)) for power in tried]
            lmbda = float(tried[np.argmin(spreads)])
        self.start = {"lmbda": lmbda} | ({"shift": shift} if shift else {})

    def scores(self, parameters: Values) -> Scores:
        """Transform the measurements."""
        lmbda, exprel = parameters["lmbda"], scipy.special.exprel
        values = math.exp(lmbda * self.mean_log) * self.logarithms * exprel(lmbda * self.logarithms)
        level = self.mean_log * float(exprel(lmbda * self.mean_log))
        return Scores(values, level, (lmbda - 1) * self.mean_log * len(values))

    def of_only(self, chosen: Flags) -> Self:
        """Return the transform of only some of the measurements, for their Jacobian."""
        part, logarithms = super().of_only(chosen), self.logarithms[chosen] + self.mean_log
        part.mean_log = float(logarithms.sum()) / max(len(logarithms), 1)
        part.logarithms = logarithms - part.mean_log
        return part

    def transform(self, parameters: Values) -> BoxCox:
        """Return the transform that some parameters stand for."""
        lmbda, shift = parameters["lmbda"], self.start.get("shift", 0.0)
        return BoxCox(lmbda, shift=shift, largest=self.values.max() if lmbda < 0 else None)

    def variance_ratio(self, parameters: Values) -> float:
        """Return about how many times the variance of the scores is that at the start."""
        return math.exp(2 * (parameters["lmbda"] - self.start["lmbda"]) * self.mean_log)


class FittedMargin(FittedTransform):
    """The margin of a Gaussian copula: normal scores under one of SciPy's distributions."""

    standard = True

    def __init__(
        self, sites: Samples, name: str, given: Values, fixed: Values, bounds: Bounds
    ) -> None:
        """Start from the arguments that are `given`, and a fit to independent samples."""
        super().__init__(sites.values)
        self.name, family, values = name, find_family(name), sites.values
        keys = [PREFIX + key for key in parameter_names(family)]
        _check_names({**fixed, **bounds}, keys)
        ends = {PREFIX + key: value for key, value in _held_ends(family, values, given).items()}
        held = {key: value for key, value in ends.items() if key not in bounds} | dict(fixed)
        free = [key for key in keys if key not in held]
        for guess in _guesses(family, values, given, held):
            self.start = dict(zip(keys, guess, strict=True)) | held
            self.coordinates = [_coordinate(family, key, self.start, bounds) for key in free]
            for scale in self.coordinates:
                self.start[scale.name] = scale.value(scale.position(self.start[scale.name]))
            if math.isfinite(FittedMargin.scores(self, self.start).log_jacobian):
                return
        low, high = values.min(), values.max()
        remedy = f"Give a frozen one to start from, or hold some of {keys} with fixed=."
        if low == held.get(PREFIX + "loc"):
            remedy = (
                f"{np.count_nonzero(values == low)} value(s) lie on its end. Hold that below them, "
                f"as in fixed={{'margin_loc': {low - np.ptp(values) / 100:.2g}}}."
            )
        raise DataError(
            f"{sites.name!r} runs from {low:g} to {high:g}, and no {name} margin was found that "
            f"gives all of that a density. {remedy}"
        )

    def _arguments(self, parameters: Values) -> dict[str, float]:
        return {key.removeprefix(PREFIX): parameters[key] for key in self.start if key != DF}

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


class FittedStudentMargin(FittedMargin):
    """The margin of Student's copula, which brings along that copula's degrees of freedom."""

    def __init__(
        self, sites: Samples, name: str, given: Values, fixed: Values, bounds: Bounds
    ) -> None:
        fixed, bounds = dict(fixed), dict(bounds)
        df, (low, high) = fixed.pop(DF, None), bounds.pop(DF, (-math.inf, math.inf))
        if not (0 < (1 if df is None else df) < math.inf and high > 0):
            raise OptionError("The df of Student's copula must be positive and finite.")
        super().__init__(sites, name, given, fixed, bounds)
        low = low if low > 0 else min(_FEWEST_DF, high / 2)
        ends = low, high if high < math.inf else max(_MOST_DF, 2 * low)
        if df is None:
            self.coordinates.append(ParameterScale(DF, DF, "logarithmic", 1.0, ends))
        self.start[DF] = float(np.clip(_USUAL_DF, *ends)) if df is None else df

    def scores(self, parameters: Values) -> Scores:
        """Transform the measurements. Impossible parameters give a Jacobian that is not finite."""
        normal, df = super().scores(parameters), parameters[DF]
        with np.errstate(all="ignore"):
            scores = student.from_normal(normal.values, df)
            ratios = scipy.stats.norm.logpdf(normal.values) - student.log_density(scores**2, 1, df)
        return Scores(scores, 0.0, normal.log_jacobian + float(ratios.sum()))

    def transform(self, parameters: Values) -> Margin:
        """Return the transform that some parameters stand for."""
        return student.StudentMargin(self.name, self._arguments(parameters), parameters[DF])


COPULAS = {"gaussian": FittedMargin, "student": FittedStudentMargin}


def under_student(gls: GlsFit, df: float) -> GlsFit:
    """Turn a Gaussian fit of standard scores into that under Student's, of the same drift."""
    squares = float(gls.triangle[-1, -1] ** 2)
    density = student.log_density(squares, gls.freedom, df)
    deviance = gls.deviance - squares - 2 * density - gls.freedom * math.log(2 * math.pi)
    return gls._replace(deviance=deviance, scale=(df + squares) / (df + gls.freedom))


def parse_transform(given: Any) -> tuple[str | None, Values]:
    """Return `BOX_COX` and what it holds, or a distribution's name and its frozen arguments."""
    if given is None:
        return None, {}
    if isinstance(given, BoxCox):
        return BOX_COX, {"lmbda": given.lmbda, "shift": given.shift}
    if is_random_variable(given):
        return as_classic(given)
    family, hint = getattr(given, "dist", given), ""
    if isinstance(given, str):
        if (name := given.lower().replace("-", "").replace("_", "")) in _POWERS:
            return BOX_COX, _POWERS[name]
        family, hint = vars(scipy.stats).get(given), f"{unknown('transform', given, _POWERS)} "
    if not isinstance(family, scipy.stats.rv_continuous):
        raise OptionError(
            f"{hint}transform must be 'boxcox', 'log', an xg.BoxCox, or a continuous distribution "
            f"such as scipy.stats.gamma, not {given!r}."
        )
    if type(vars(scipy.stats).get(family.name)) is not type(family):
        raise OptionError("A margin must be one of the distributions that scipy.stats has by name.")
    positional = zip(parameter_names(family), getattr(given, "args", ()), strict=False)
    return family.name, dict(positional) | getattr(given, "kwds", {})


def start_transform(
    observations: Observations,
    name: str | None,
    given: Values,
    fixed: Values,
    bounds: Bounds,
    copula: str,
) -> FittedTransform:
    """Start the transform whose name and arguments `parse_transform` gave."""
    sites, counts = observations.sites, observations.counts
    if counts and name is None:
        return FittedLink(sites, counts, fixed, bounds)
    if SHAPE in {*fixed, *bounds}:
        raise OptionError("'shape' is a parameter of family='negative_binomial' or 'gamma'.")
    if name is None:
        if stray := [*fixed, *bounds]:
            raise OptionError(f"{stray[0]!r} is a parameter of a transform, and there is none.")
        return FittedTransform(sites.values)
    if counts:
        raise OptionError(f"family={counts.name!r} has its link=, and takes no transform=.")
    if name != BOX_COX:
        return COPULAS[copula](sites, name, given, fixed, bounds)
    if twice := given.keys() & {*fixed, *bounds}:
        raise OptionError(f"This transform has its own {min(twice)}. Give transform='boxcox'.")
    return FittedBoxCox(sites, {**given, **fixed}, bounds)


def split_parameters(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Part the variogram's parameters from the transform's."""
    halves: tuple[dict[str, Any], dict[str, Any]] = {}, {}
    for name, value in given.items():
        of_transform = name in ("lmbda", "shift", SHAPE, DF) or name.startswith(PREFIX)
        if of_transform and value is None:
            raise OptionError(f"Give {name!r} its value, as in fixed={{{name!r}: 0.5}}.")
        halves[of_transform][name] = value
    return halves


def _check_names(given: Mapping[str, Any], known: list[str]) -> None:
    """Refuse a parameter that the transform does not have."""
    if stray := [name for name in given if name not in known]:
        raise OptionError(unknown("parameter of the transform", stray[0], known))


def _guesses(family: Any, values: Array, given: Values, held: Values) -> Iterator[list[float]]:
    """Yield starts: SciPy's fit may put an end on a value, or a shape at infinity, and so fail."""
    *shapes, loc, scale = _independent_fit(family, values, given, held)
    yield [*shapes, loc, scale]
    if isinstance(family, FiniteMixture):  # which is given whole
        return
    yield [*shapes, loc - scale / 50, scale * 1.04]
    yield [*(1.0 for _ in shapes), float(np.median(values)), float(values.std())]


def _held_ends(family: Any, values: Array, given: Values) -> dict[str, float]:
    """Hold an end at 0, or both at 0 and 1: the likelihood of a free end is often unbounded."""
    if isinstance(family, FiniteMixture):
        parts = enumerate(family.components(given), start=1)
        each = ((k, _held_ends(part, values, arguments)) for k, (part, arguments) in parts)
        return {f"{name}_{k}": end for k, ends in each for name, end in ends.items()}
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


def _coordinate(family: Any, key: str, start: Values, bounds: Bounds) -> ParameterScale:
    value, (low, high) = start[key], bounds.get(key, (-math.inf, math.inf))
    mirrored = {name.removeprefix(PREFIX): given for name, given in {**start, key: -value}.items()}
    if value > 0 and math.isnan(family.support(**mirrored)[0]):
        ends = low if low > 0 else min(value, high) / _REACH, min(high, max(value, low) * _REACH)
        return ParameterScale(key, "margin", "logarithmic", value, ends)
    unit = start[key.replace("loc", "scale")] if key.startswith(PREFIX + "loc") else 1.0
    ends = max(low, min(value, high) - _REACH * unit), min(high, max(value, low) + _REACH * unit)
    return ParameterScale(key, "margin", "linear", unit, ends)
