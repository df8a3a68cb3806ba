"""The least-squares fit of a sum of parametric structures, and the choice among them.

The nugget and the partial sills enter linearly, and are solved for exactly at every trial of the
other parameters. Those are few enough to scan: no starting values are needed.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.errors import DataError, OptionError
from xgeostat.fitting.anisotropy import (
    ANGLES,
    RATIOS,
    STRETCHES,
    Orientation,
    identifiable,
    isotropic,
)
from xgeostat.fitting.optimizer import Descent, least_squares
from xgeostat.fitting.options import AUTO, FitOptions
from xgeostat.fitting.parameters import (
    LENGTHS,
    WEIGHTS,
    ModelParameters,
    ParameterRange,
    make_parameters,
)
from xgeostat.models import Bounded, Model, Wave
from xgeostat.variography.least_squares.significance import is_better
from xgeostat.variography.least_squares.weights import Curve, with_total_sill_row
from xgeostat.variography.quasirandom import even_points

_LENGTH_TRIALS = 60
_OTHER_TRIALS = 12
#: With over two parameters a grid is too large, and so many per parameter are scattered instead.
_SCATTERED_TRIALS = 100
#: With a wave there are so many times more, and the best in each band of its length is polished.
_WAVE_EFFORT, _WAVE_BANDS = 4, 30
#: Where the scan looks, if the bounds allow. The polish may go further.
_LIKELY = {"ratio": (0.15, 6), "third_ratio": (0.003, 2), "azimuth": (0, 180)}
_LIKELY |= {"dip": (-90, 90), "rake": (-90, 90)}
_ON_BOUND = 1e-5
_ROUGH = Descent(100, ftol=1e-6, xtol=1e-6, gtol=1e-14)
_POLISH = Descent(100, ftol=1e-14, xtol=1e-14, gtol=1e-14, jac="3-point")
#: The weight of the row that holds a total sill, over the largest entry of the others.
_RIGID = 1e5

#: What "auto" tries, from rough to smooth. The Gaussian family extrapolates too wildly.
_FAMILIES: tuple[tuple[str, dict[str, float]], ...] = (
    ("spherical", {}),
    ("exponential", {}),
    ("matern", {"nu": 1.5}),
)


@dataclass(frozen=True)
class CurveFit:
    """A model, and the parameters that ended on a bound of the search."""

    model: Model
    on_bound: dict[str, float]
    #: Fits the same structures under other weights from where this fit ended, without a scan.
    refit: Callable[[Curve], "CurveFit"] | None = None


def fit_parametric(curve: Curve, options: FitOptions, orientation: Orientation) -> CurveFit:
    """Fit the families that the options name, with this orientation."""
    parameters = make_parameters(options, orientation, curve.bins.distance)
    if len(curve.weights) < len(parameters.free):
        raise DataError(
            f"Fitting {len(parameters.free)} parameters of a {' + '.join(options.families)} model "
            f"needs as many bins with pairs, not {len(curve.weights)}. Use more samples or bins, "
            "fix some, or give a model."
        )
    misfit = _ParametricMisfit(curve, parameters)
    return _fit_at(misfit, _minimize(misfit))


def _fit_at(misfit: "_ParametricMisfit", shares: Array) -> CurveFit:
    parameters = misfit.parameters
    values = misfit.nonlinear(shares) | misfit.solve_linear(shares)[0]
    refit = functools.partial(_refit, parameters, shares)
    return CurveFit(parameters.model(values), _on_bound(parameters, values), refit)


def _refit(parameters: ModelParameters, shares: Array, curve: Curve) -> CurveFit:
    misfit = _ParametricMisfit(curve, parameters)
    if len(shares):
        shares = least_squares(misfit.residuals, [shares], _POLISH, bounds=(0, 1))[0]
    return _fit_at(misfit, shares)


class _ParametricMisfit:
    """The misfit as a function of the nonlinear parameters, each mapped onto [0, 1]."""

    def __init__(self, curve: Curve, parameters: ModelParameters) -> None:
        self.curve, self.parameters = curve, parameters
        self.intervals = {k: v for k, v in parameters.free.items() if v.role not in WEIGHTS}
        self.linear = ["nugget", *(term.weight for term in parameters.terms)]
        self.free = np.array([name in parameters.free for name in self.linear])
        self.held = np.array([parameters.held.get(name, 0.0) for name in self.linear])
        free = [parameters.free[name] for name in self.linear if name in parameters.free]
        self.limits = np.reshape([(interval.low, interval.high) for interval in free], (-1, 2)).T
        self.roots = np.sqrt(curve.weights / curve.weights.max())
        self.unit = float(np.linalg.norm(self.roots * curve.bins.semivariance)) or 1.0
        self.remainder = self._remainder()

    def _remainder(self) -> float | None:
        """Return what the free nugget and sills must sum to."""
        total = self.parameters.options.total_sill
        if total is None or not all(
            issubclass(term.kind, Bounded) for term in self.parameters.terms
        ):
            return None
        remainder, (least, most) = total - self.held.sum(), self.limits.sum(axis=1)
        if not least - 1e-9 * total <= remainder <= most + 1e-9 * total:
            raise OptionError(
                f"The nugget and the sills, as fixed or bounded, cannot sum to {total:g}. "
                "Change them, or give total_sill='free'."
            )
        return max(float(remainder), 0.0)

    def _with_sum(self, design: Array, observed: Array) -> Array:
        """Solve with a row for the total sill, and give what little it is off by to one term."""
        heavy, total = _RIGID * np.abs(design).max(), self.remainder or 0.0
        found = self._within_limits(*with_total_sill_row(design, observed, total, heavy))
        largest = np.argmax(np.minimum(found - self.limits[0], self.limits[1] - found))
        found[largest] += total - found.sum()
        return found.clip(*self.limits)

    def nonlinear(self, shares: Array) -> dict[str, float]:
        pairs = zip(self.intervals.items(), shares, strict=True)
        return {name: interval.at(share) for (name, interval), share in pairs}

    def residuals(self, shares: Array) -> Array:
        return self.solve_linear(shares)[1]

    def solve_linear(self, shares: Array) -> tuple[dict[str, float], Array]:
        """Return the best nugget and sills within their bounds, and their scaled residuals."""
        values = self.parameters.held | self.nonlinear(shares)
        shapes = [
            self.curve.expected(term.structure(values, 1.0)) for term in self.parameters.terms
        ]
        design = np.column_stack([self.roots, *(self.roots * shape for shape in shapes)])
        observed, linear = self.roots * self.curve.bins.semivariance, self.held.copy()
        if self.free.any():
            rest = (observed - design @ linear) / self.unit
            solve = self._within_limits if self.remainder is None else self._with_sum
            linear[self.free] = solve(design[:, self.free] / self.unit, rest)
        named = dict(zip(self.linear, linear.tolist(), strict=True))
        return named, (design @ linear - observed) / self.unit

    def _within_limits(self, design: Array, observed: Array) -> Array:
        norms = np.linalg.norm(design, axis=0).clip(min=1e-300)
        if not self.limits[0].any() and np.isinf(self.limits[1]).all():
            return np.asarray(scipy.optimize.nnls(design / norms, observed)[0] / norms)
        found = scipy.optimize.lsq_linear(design / norms, observed, self.limits * norms, "bvls")
        inside = np.clip(found.x / norms, *self.limits)
        low, high = self.limits
        return np.choose(found.active_mask.astype(int) + 1, [low, inside, high])


def _minimize(misfit: _ParametricMisfit) -> Array:
    """Scan the box, then polish the lowest local minima: a spherical model's misfit has several."""
    if not misfit.intervals:
        return np.empty(0)
    starts = list(_scan_grid(misfit) if len(misfit.intervals) <= 2 else _scan_scattered(misfit))
    if misfit.parameters.start:
        given = misfit.parameters.start
        starts.append(np.array([each.share(given[k]) for k, each in misfit.intervals.items()]))
    return least_squares(misfit.residuals, starts, _ROUGH, _POLISH, bounds=(0, 1))[0]


def _scan_grid(misfit: _ParametricMisfit) -> Array:
    intervals = misfit.intervals.values()
    counts = [_LENGTH_TRIALS if each.role in LENGTHS else _OTHER_TRIALS for each in intervals]
    counts = [_LENGTH_TRIALS // 2] * 2 if counts == [_LENGTH_TRIALS] * 2 else counts
    axes = (
        np.linspace(*_likely(each), count) for each, count in zip(intervals, counts, strict=True)
    )
    trials = np.array(list(itertools.product(*axes)))
    costs = np.array([math.hypot(*misfit.residuals(trial)) for trial in trials]).reshape(counts)
    minima = np.flatnonzero(costs <= scipy.ndimage.minimum_filter(costs, size=3))
    return trials[minima[np.argsort(costs.ravel()[minima], kind="stable")[: 2 + len(counts)]]]


def _scan_scattered(misfit: _ParametricMisfit) -> Array:
    low, high = np.transpose([_likely(interval) for interval in misfit.intervals.values()])
    waves = _waves(misfit)
    count = _SCATTERED_TRIALS * len(low) * (_WAVE_EFFORT if waves else 1)
    trials = low + (high - low) * even_points(count, len(low))
    costs = [math.hypot(*misfit.residuals(trial)) for trial in trials]
    trials = trials[np.argsort(costs, kind="stable")]
    # A wave's minimum is so narrow that the trials around it are seldom among the best of all.
    bands = (trials[:, waves] * _WAVE_BANDS).astype(int).T
    firsts = [np.unique(band, return_index=True)[1] for band in bands]
    return np.asarray(trials[np.unique(np.concatenate([np.arange(2 + len(low)), *firsts]))])


def _waves(misfit: _ParametricMisfit) -> list[int]:
    """Return the positions of the lengths of any waves."""
    names = {
        n for term in misfit.parameters.terms if term.kind is Wave for n in term.names.values()
    }
    pairs = enumerate(misfit.intervals.items())
    return [
        number for number, (name, interval) in pairs if name in names and interval.role in LENGTHS
    ]


def _likely(interval: ParameterRange) -> tuple[float, float]:
    usual = interval.role in RATIOS or (interval.role in ANGLES and interval.natural)
    low, high = map(interval.share, _LIKELY[interval.role]) if usual else (0, 1)
    return (low, high) if low < high else (0, 1)


def _on_bound(parameters: ModelParameters, values: dict[str, float]) -> dict[str, float]:
    """List the parameters on an end of their interval, and nested structures that came to 0."""
    unused = [term for term in parameters.terms if not values[term.weight]]
    used = {"nugget"}.union(
        *(term.names.values() for term in parameters.terms if term not in unused)
    )
    found = {
        term.weight: 0.0
        for term in unused
        if len(parameters.terms) > 1 and term.weight in parameters.free
    }
    for name, interval in parameters.free.items():
        value = values[name]
        if interval.role in WEIGHTS:
            ends = [end for end in (interval.low, interval.high) if end == value]
        else:
            share = interval.share(value)
            ends = [interval.low] * (share < _ON_BOUND) + [interval.high] * (share > 1 - _ON_BOUND)
        if name in used and any(end not in interval.natural for end in ends):
            found[name] = value
    return found


def fit_structures(curve: Curve, options: FitOptions) -> CurveFit:
    """Fit parametric structures, with as much anisotropy as is asked for or, if none is, shown."""
    orientation = _orientation(curve, options)
    if options.families != (AUTO,):
        return fit_parametric(curve, options, orientation)
    if not orientation or options.asks_for_anisotropy:
        return _fit_best(curve, options, orientation)
    dimensions, best = len(curve.lags), _fit_best(curve, options, {})
    taken = isotropic(dimensions)
    for roles, stretches in STRETCHES[dimensions].items():
        freed = taken | {role: orientation[role] for role in roles}
        if orientation[roles[0]] is None and len(curve.weights) > 2 * len(freed):
            wider = _fit_best(curve, options, freed)
            if is_better(wider.model, best.model, curve.bins, len(stretches)):
                best, taken = wider, freed
    return best


def _orientation(curve: Curve, options: FitOptions) -> Orientation:
    asked, headings = options.asks_for_anisotropy, curve.bins.headings
    if asked and options.anisotropy is False:
        raise OptionError("anisotropy=False contradicts an anisotropic model or parameter.")
    if options.anisotropy is False or not options.families:
        return {}
    orientation = {} if headings is None else identifiable(headings)
    if None in orientation.values():
        return orientation
    if asked:
        raise DataError(
            "Anisotropy needs a variogram with pairs in several directions: use "
            "variogram(directions=[0, 45, 90, 135]) or variogram_map()."
        )
    return {}


def _fit_best(curve: Curve, options: FitOptions, orientation: Orientation) -> CurveFit:
    if specific := options.roles & {"nu", "slope", "exponent"}:
        raise OptionError(f"To hold {min(specific)!r}, name the family that has it, not 'auto'.")

    def fit(family: str, shape: dict[str, float]) -> CurveFit:
        narrowed = replace(options, families=(family,), fixed={**shape, **options.fixed})
        return fit_parametric(curve, narrowed, orientation)

    candidates = [fit(family, shape) for family, shape in _FAMILIES]
    best = min(candidates, key=lambda fitted: curve.misfit(fitted.model))
    still_rising = curve.expected(best.model).max() < 0.9 * best.model.total_sill
    if (
        still_rising
        and options.total_sill is None
        and not options.roles & {"sill", "range", "scale"}
    ):
        candidates.append(fit("power", {}))
    return min(candidates, key=lambda fitted: curve.misfit(fitted.model))
