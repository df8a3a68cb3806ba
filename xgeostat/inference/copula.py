"""A margin that is fitted together with the Gaussian copula."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xgeostat.errors import DataError, OptionError
from xgeostat.inference.coordinates import Coordinate
from xgeostat.inference.scoring import Array, Bounds, Scores, Scoring, Values, check_names
from xgeostat.margins import Margin
from xgeostat.margins.margin import find_family, normal_scores, parameter_names

#: It tells a margin's ``scale`` from the variogram's.
PREFIX = "margin_"

#: A parameter is sought within this factor of its start, or so many of its units.
_REACH = 1e4


@dataclass(frozen=True, kw_only=True)
class CopulaScoring(Scoring):
    """Normal scores under one of SciPy's distributions."""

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


def read_margin(given: Any) -> tuple[str, dict[str, float]] | None:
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


def copula_scoring(
    variable: str, values: Array, margin: tuple[str, Values], fixed: Values, bounds: Bounds
) -> CopulaScoring:
    """Start from a frozen distribution's arguments, or from the fit to independent samples."""
    (name, given), family = margin, find_family(margin[0])
    keys = [PREFIX + key for key in parameter_names(family)]
    check_names({**fixed, **bounds}, keys)
    ends = {PREFIX + key: value for key, value in _held_ends(family, values, given).items()}
    held = {key: value for key, value in ends.items() if key not in bounds} | dict(fixed)
    for guess in _guesses(family, values, given, held):
        start = dict(zip(keys, guess, strict=True)) | held
        free = [_coordinate(family, key, start, bounds.get(key)) for key in keys if key not in held]
        start |= {own.name: own.value(own.position(start[own.name])) for own in free}
        scoring = CopulaScoring(values, tuple(free), start, name=name)
        if math.isfinite(scoring.scores(start).log_jacobian):
            return scoring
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
    """SciPy's fit may put an end on a value, or a shape at infinity, and so leave it no score."""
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
) -> Coordinate:
    value, (low, high) = start[key], bounds or (-math.inf, math.inf)
    mirrored = {name.removeprefix(PREFIX): own for name, own in {**start, key: -value}.items()}
    if value > 0 and math.isnan(family.support(**mirrored)[0]):
        ends = low if low > 0 else min(value, high) / _REACH, min(high, max(value, low) * _REACH)
        return Coordinate(key, "margin", "logarithmic", value, ends)
    unit = start[PREFIX + "scale"] if key == PREFIX + "loc" else 1.0
    ends = max(low, min(value, high) - _REACH * unit), min(high, max(value, low) + _REACH * unit)
    return Coordinate(key, "margin", "linear", unit, ends)
