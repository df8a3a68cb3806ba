"""Fitting a model to a variogram in distance and one more lag: in time, or in a covariate."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.variograms import Bins, extract_bins, extract_extra_lags, parse_weights
from xgeostat.errors import DataError, OptionError, as_number, unknown
from xgeostat.fitting.optimizer import Descent, least_squares
from xgeostat.fitting.options import AUTO, parse_bounds, parse_families
from xgeostat.fitting.parameters import Limits
from xgeostat.models import Bounded, Metric, Model, Nugget, ProductSum, Separable, Sum
from xgeostat.models.durations import as_days, is_duration, store_days
from xgeostat.models.model import FAMILIES
from xgeostat.variography.least_squares.weights import CRESSIE, DEFAULT_WEIGHTS, inverse, weigh

_BOTH = {"space_nugget": 0.05, "sill": 0.4, "time_nugget": 0.05, "time_sill": 0.4}
#: Each kind's parameters beside the two ranges, with where each starts, as a share of the sill.
_KINDS: dict[str, dict[str, float]] = {
    "metric": {"nugget": 0.1, "sill": 0.9},
    "separable": {"space_nugget": 0.1, "sill": 0.9, "time_nugget": 0.1},
    "sum": {"nugget": 0.1} | _BOTH,
    "product_sum": _BOTH | {"k": 1.0},
}
_RANGES = ("range", "time_range")
_USUAL_FAMILIES = ("spherical", "exponential")

#: Where the search for a range starts, and how far it goes, as shares of the longest lag.
_STARTS, _LIMITS = (0.2, 1.0), (1e-3, 100.0)
#: The factor on the misfit that each extra parameter must be worth.
_PRICE = 1.15
_MOST_K = 1e4
#: An axis is swamped by the other if the model misses its semivariances by this share of them.
_SWAMPED = 0.3
_ROUGH = Descent(40, ftol=1e-5, xtol=1e-5, gtol=1e-15, x_scale="jac")
_POLISH = Descent(300, ftol=1e-13, xtol=1e-13, gtol=1e-15, x_scale="jac")


def fit_space_time(
    variogram: xr.Dataset, weights: Any, model: Any, space: Any, time: Any, fixed: Any, bounds: Any
) -> tuple[Model, str | None]:
    """Return the best model that these arguments of `fit` allow, and the text of any warning."""
    bins, (times, dated) = extract_bins(variogram), extract_extra_lags(variogram)
    usable = (bins.pairs > 0) & ~np.isnan(bins.semivariance) & (bins.distance + times > 0)
    if not isinstance(weights, str | None):
        weights = parse_weights(weights, variogram)[usable]
    bins, times = bins.take(usable), times[usable]
    kind, limits = _parse_kind(model, time), _parse_limits(fixed, bounds, dated)
    kinds, in_space, in_time = _suited_kinds(kind, time, limits), _families(space), _families(time)
    if not (times.any() and bins.distance.any()):
        raise DataError("The variogram needs pairs that are apart along each of its two axes.")
    if not bins.semivariance.any():
        raise DataError("The variogram is 0 everywhere, so there is nothing to fit.")
    alike, mixed = [(each, each) for each in in_space], [*itertools.product(in_space, in_time)]
    forms = [(kind, pair) for kind in kinds for pair in (alike if kind == "metric" else mixed)]

    def fit(weights: str | Array | None) -> tuple[_SpaceTimeMisfit, dict[str, float]]:
        misfits = [_SpaceTimeMisfit(bins, times, dated, weights, *form, limits) for form in forms]
        (_, values), best = min(((each.solve(), each) for each in misfits), key=lambda n: n[0][0])
        return best, values

    best, values = fit(weights)
    if weights is None and (miss := best.miss_along_axes(values)) > _SWAMPED:
        # One axis varies so much more, as with the seasons, that the other counted for nothing.
        relative, others = fit(best.roots**2 * inverse(bins.semivariance) ** 2)
        if relative.miss_along_axes(others) < miss / 2:
            best, values = relative, others
    return best.model(values), best.warning(values)


def _parse_kind(model: Any, time: Any) -> str:
    kind = re.sub(r"[ -]", "_", model.strip().lower()) if isinstance(model, str) else model
    if not isinstance(kind, str) or kind not in (AUTO, *_KINDS):
        hint = "Name the families with space= and time=."
        raise OptionError(f"{unknown('space-time model', model, [AUTO, *_KINDS])} {hint}")
    if kind == "metric" and time is not None:
        raise OptionError("A metric model has one family for both: give it as space=.")
    return kind


def _parse_limits(fixed: Any, bounds: Any, dated: bool) -> Limits:
    """Return the lowest and the highest value of some parameters, which are equal if fixed."""

    def number(name: str, value: Any) -> float:
        if name == "time_range" and is_duration(value) != dated:
            wanted = "a duration such as '3 days'" if dated else "a number"
            raise OptionError(f"time_range must be {wanted} for this variogram, not {value!r}.")
        days = name == "time_range" and dated
        if (found := as_days(name, value, OptionError) if days else as_number(name, value)) < 0:
            raise OptionError(f"{name} cannot be negative: {found:g}.")
        return found

    if not isinstance(fixed, Mapping | None) or not isinstance(bounds, Mapping | None):
        raise OptionError("fixed and bounds must be dicts, such as {'nugget': 0}.")
    held = {name: (number(name, value),) * 2 for name, value in (fixed or {}).items()}
    return held | parse_bounds(bounds, held, number, lowest=0.0)


def _suited_kinds(asked: str, time: Any, limits: Limits) -> list[str]:
    """List the kinds of model to try, which must have every parameter that has limits."""
    kinds = [kind for kind in _KINDS if asked in (kind, AUTO) and not (kind == "metric" and time)]
    known = {kind: {*_KINDS[kind], *_RANGES} for kind in kinds}
    if not (suited := [kind for kind in kinds if limits.keys() <= known[kind]]):
        names = sorted(set.union(*known.values()))
        stray = min(limits.keys() - set.intersection(*known.values()), key=lambda n: n in names)
        raise OptionError(unknown(f"parameter of the {asked} model", stray, names))
    return suited


def _families(given: Any) -> tuple[str, ...]:
    families = parse_families(AUTO if given is None else given)
    if families == (AUTO,):
        return _USUAL_FAMILIES
    if len(families) != 1 or not issubclass(FAMILIES[families[0]], Bounded):
        raise OptionError(f"Along each axis the fit takes one family with a range, not {given!r}.")
    return families


class _SpaceTimeMisfit:
    """The misfit of one kind of model with its families, in units of the sill and longest lags."""

    def __init__(
        self,
        bins: Bins,
        times: Array,
        dated: bool,
        weights: str | Array | None,
        kind: str,
        families: tuple[str, ...],
        limits: Limits,
    ) -> None:
        """Take bins that all have pairs, and their lags in time, which are days if `dated`."""
        self.kind, self.dated = kind, dated
        self.kinds: list[Any] = [FAMILIES[family] for family in families]
        self.shapes: list[Bounded] = [family(range=1) for family in self.kinds]
        level = float(bins.semivariance.max())
        self.units = dict.fromkeys(_KINDS[kind], level) | {"k": 1 / level}
        self.units |= {"range": bins.distance.max(), "time_range": times.max()}
        self.units |= {"time_nugget": 1.0} if kind == "separable" else {}
        self.lags = bins.distance / self.units["range"], times / self.units["time_range"]
        self.observed = bins.semivariance / level
        self.relative = isinstance(weights, str) and weights == CRESSIE
        if weights is None or isinstance(weights, str):
            named = "pairs" if self.relative else weights or DEFAULT_WEIGHTS
            weights = weigh(replace(bins, distance=np.hypot(*self.lags)), named).weights
        weigh(bins, weights)  # refuses invalid ones
        self.roots = np.sqrt(weights / weights.max())
        self.limits = {name: self._limits(name, limits) for name in (*_RANGES, *_KINDS[kind])}
        self.free = [name for name, (low, high) in self.limits.items() if low < high]

    def _limits(self, name: str, given: Limits) -> tuple[float, float]:
        usual = _LIMITS if name in _RANGES else (0.0, _MOST_K if name == "k" else math.inf)
        usual = (0.0, 1.0) if (self.kind, name) == ("separable", "time_nugget") else usual
        if name not in given:
            return usual
        low, high = (end / self.units[name] for end in given[name])
        if low == high:
            return low, high
        return low or min(usual[0], high / 2), high if high < math.inf else max(usual[1], 2 * low)

    def expected(self, values: Mapping[str, float]) -> Array:
        """Return the semivariances in the bins."""
        space, time = (lags / values[name] for lags, name in zip(self.lags, _RANGES, strict=True))
        if self.kind == "metric":
            return values["nugget"] + values["sill"] * _shape(self.shapes[0], np.hypot(space, time))
        sills = values["sill"], values.get("time_sill", 1 - values["time_nugget"])
        nuggets = values["space_nugget"], values["time_nugget"]
        axes = zip(nuggets, sills, self.shapes, (space, time), strict=True)
        space, time = (nugget * (h > 0) + sill * _shape(unit, h) for nugget, sill, unit, h in axes)
        if self.kind == "sum":
            return values["nugget"] + space + time
        product = np.add(nuggets, sills) @ [time, space] - space * time
        return product if self.kind == "separable" else space + time + values["k"] * product

    def _values(self, free: Array) -> dict[str, float]:
        held = {name: ends[0] for name, ends in self.limits.items()}
        return held | dict(zip(self.free, free.tolist(), strict=True))

    def _residuals(self, free: Array) -> Array:
        expected = self.expected(self._values(free))
        misses = self.roots * (expected - self.observed)
        return misses / np.maximum(expected, 1e-6) if self.relative else misses

    def solve(self) -> tuple[float, dict[str, float]]:
        """Return the least misfit, penalized for the number of parameters, and the parameters."""
        if np.count_nonzero(self.roots) < len(self.free):
            raise DataError(
                f"Fitting the {len(self.free)} parameters of a {self.kind} model needs as many "
                f"bins with pairs, not {np.count_nonzero(self.roots)}."
            )
        best = np.empty(0)
        if self.free:
            ranges = itertools.product(_STARTS, repeat=2)
            guesses = (_KINDS[self.kind] | dict(zip(_RANGES, pair, strict=True)) for pair in ranges)
            starts = [np.array([guess[name] for name in self.free]) for guess in guesses]
            bounds = np.transpose([self.limits[name] for name in self.free])
            best = least_squares(self._residuals, starts, _ROUGH, _POLISH, bounds=bounds)[0]
        misfit = float(np.sum(self._residuals(best) ** 2)) + 1e-14
        return misfit * _PRICE ** len(self.free), self._values(best)

    def miss_along_axes(self, values: Mapping[str, float]) -> float:
        """Return the relative misfit of the bins at one time or at one place, the worse one."""
        misses, sizes = self.roots * [self.expected(values) - self.observed, self.observed]
        along = (lags == 0 for lags in self.lags)
        return max(
            float(np.linalg.norm(misses[bins]) / (np.linalg.norm(sizes[bins]) or math.inf))
            for bins in along
        )

    def model(self, values: Mapping[str, float]) -> Model:
        """Make the model, in the variogram's units."""
        scaled = {name: value * self.units[name] for name, value in values.items()}
        scaled |= {name: 0.0 for name in self.free if "nugget" in name and values[name] < 1e-9}
        lag = store_days(float(scaled["time_range"])) if self.dated else scaled["time_range"]
        space = self.kinds[0](scaled["sill"], range=scaled["range"])
        if self.kind == "metric":
            return Metric(Nugget(scaled["nugget"]) + space, time_range=lag)
        time = self.kinds[1](scaled.get("time_sill", 1 - scaled["time_nugget"]), range=lag)
        parts = Nugget(scaled["space_nugget"]) + space, Nugget(scaled["time_nugget"]) + time
        if self.kind == "sum":
            return Sum(*parts, nugget=scaled["nugget"])
        return Separable(*parts) if self.kind == "separable" else ProductSum(*parts, k=scaled["k"])

    def warning(self, values: Mapping[str, float]) -> str | None:
        """Return the text of a warning if a range ended on a bound."""
        ended = [
            f"{name}={values[name] * self.units[name]:g}"
            for name in _RANGES
            if name in self.free and np.isclose(values[name], self.limits[name], 1e-3, 0).any()
        ]
        if not ended:
            return None
        return (
            f"The fit ended on a bound of its search: {', '.join(ended)}. The variogram does not "
            "level off along that axis, or does so at once. Change its lags, or use fixed=."
        )


def _shape(unit: Bounded, lags: Array) -> Array:
    return unit._shape(lags / unit._anisotropy.lengths[0])
