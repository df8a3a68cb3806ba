"""The margin of a copula, Gaussian or Student's, as a transform that is fitted with a variogram."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.likelihood import GlsFit
from xgeostat.data.samples import Samples
from xgeostat.errors import DataError, OptionError
from xgeostat.inference.transforms import (
    Bounds,
    FittedTransform,
    ParameterScale,
    Scores,
    Values,
    check_parameter_names,
)
from xgeostat.margins import Margin, student
from xgeostat.margins.finite_mixture import FiniteMixture
from xgeostat.margins.margin import find_family, normal_scores, parameter_names

#: The prefix of a margin's parameters, which tells its ``scale`` from the variogram's.
PREFIX = "margin_"
#: The degrees of freedom of Student's copula: the first guess, and how far they are sought.
DF = "df"
_USUAL_DF = 8.0
_DF_ENDS = 1.0, 200.0
#: A parameter is sought within this factor of its start, or so many of its units.
_REACH = 1e4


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
        check_parameter_names({**fixed, **bounds}, keys)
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
        low = low if low > 0 else min(_DF_ENDS[0], high / 2)
        ends = low, high if high < math.inf else max(_DF_ENDS[1], 2 * low)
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
