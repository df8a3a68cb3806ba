"""Fitting a linear model of coregionalization.

The structures are those that fit the direct variograms together. Each one's sill matrix is
then fitted as a product of a triangle with its transpose, which no numbers can make invalid.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xgeostat.arrays import Array, Flags
from xgeostat.data.samples import Samples, concatenate
from xgeostat.data.variograms import Bins, extract_cross_bins, joined_bins
from xgeostat.errors import DataError, OptionError
from xgeostat.fitting.anisotropy import SharedAnisotropy
from xgeostat.fitting.optimizer import Descent, least_squares
from xgeostat.fitting.options import AUTO, FitOptions
from xgeostat.models import Bounded, Coregionalization, Model, Nugget, Structure
from xgeostat.models.model import FAMILIES
from xgeostat.models.scaling import with_sill
from xgeostat.variography.empirical.cross import pooled_cross_variogram
from xgeostat.variography.empirical.lags import Binning, default_max_lag
from xgeostat.variography.empirical.pairs import ScatteredPairs
from xgeostat.variography.least_squares.bins import fit_bins, usable_bins
from xgeostat.variography.least_squares.weights import CRESSIE, DEFAULT_WEIGHTS, Curve, weigh

#: What "auto" tries, and the factor by which a second structure must lower the misfit.
_CANDIDATES = ("spherical",), ("exponential",), ("spherical", "spherical")
_PRICE = 2.0
_BINS_FOR_TWO = 12
#: The least eigenvalue of a starting matrix, since at 0 the search would have no slope.
_LEAST_START = 1e-3
#: Structures that differ by less, as a nugget and one shorter than all lags do, start alike.
_COLLINEAR = 1e-8
#: The upper edges of widening bins, as shares of the longest lag.
_WIDENING = np.geomspace(2**-9, 1, 19)
_DESCENT = Descent(200, ftol=1e-12, xtol=1e-12, gtol=1e-12)

#: The row and the column of two variables.
Pair = tuple[int, int]


def fit_coregionalization(
    names: Sequence[str],
    cross: Sequence[Sequence[Bins]],
    apart: Flags,
    options: FitOptions,
    weights: Any,
) -> tuple[Coregionalization, str | None]:
    """Fit to the bins of every two variables; return the model, and the text of any warning.

    The bins of variables that were sampled `apart` are off by an unknown constant.
    """
    _check(options, weights)
    count = len(names)
    spreads = np.array([_spread(cross[row][row], names[row]) for row in range(count)])
    curves = {}
    for column, row in itertools.combinations_with_replacement(range(count), 2):
        bins = cross[row][column].scaled(1 / (spreads[row] * spreads[column]))
        if not (usable := usable_bins(bins)).any():
            raise DataError(
                f"The variogram of {names[row]!r} and {names[column]!r} has no pairs. "
                "Raise max_lag."
            )
        curves[row, column] = bins.take(usable)
    found = []
    for structures, warning in _candidates(curves, count, options, weights):
        matrices, misfit = _fit_sills(_weighed(curves, weights), structures, apart)
        sills = dict(zip(structures, matrices * np.outer(spreads, spreads), strict=True))
        found.append((misfit * _PRICE ** len(sills), Coregionalization(names, sills), warning))
    return min(found, key=lambda candidate: candidate[0])[1:]


def coregionalize(direct: Model, steps: Sequence[Sequence[Samples]]) -> Coregionalization:
    """Return a model of the variables at some steps, in which the first one's is `direct`.

    The others share its structures. Their sills are fitted where those are isotropic, to bins that
    widen with the lag, so that the shortest structure shows too.
    """
    anisotropy = SharedAnisotropy.of(direct)
    steps = [[anisotropy.evened(samples) for samples in step] for step in steps]
    longest = default_max_lag(ScatteredPairs(concatenate(max(steps, key=lambda n: len(n[0])))))
    binning = Binning(np.r_[0, longest * _WIDENING])
    parts = [part for part in direct.structures if not isinstance(part, Nugget)]
    template = sum(map(anisotropy.removed, parts), Nugget(1))
    options = FitOptions(tuple(part.family for part in parts), template)
    bins = extract_cross_bins(pooled_cross_variogram(steps, binning))
    fitted, sills = fit_coregionalization(*bins, options, None)[0], {}
    for part in Nugget(direct.nugget), *parts:
        matrix = fitted.sills[with_sill(anisotropy.removed(part), 1.0)]
        factors = np.r_[
            np.sqrt(part.total_sill / (matrix[0, 0] or np.inf)), np.ones(len(matrix) - 1)
        ]
        sills[with_sill(part, 1.0)] = matrix = matrix * np.outer(factors, factors)
        matrix[0, 0] = part.total_sill
    return Coregionalization(fitted.variables, sills)


def _check(options: FitOptions, weights: Any) -> None:
    for family in set(options.families) - {AUTO}:
        if not issubclass(FAMILIES[family], Bounded):
            raise OptionError(
                f"A coregionalization needs structures with a range, unlike {family!r}."
            )
    if options.template and (options.fixed or options.bounds or options.anisotropy is not None):
        raise OptionError("For several variables a model's structures are held as they are.")
    if options.fixed.get("nugget") or "nugget" in options.bounds or "sill" in options.roles:
        raise OptionError("Each sill is a matrix here. Only fixed={'nugget': 0} can hold one.")
    if not isinstance(weights, str | None) or weights in (CRESSIE, "pairs/semivariance^2"):
        raise OptionError(
            f"A cross-variogram may be 0 or negative, so weights must be {DEFAULT_WEIGHTS!r}, "
            "'pairs' or 'equal'."
        )


def _spread(bins: Bins, name: str) -> float:
    if not (known := bins.semivariance[usable_bins(bins)]).any():
        raise DataError(f"The variogram of {name!r} is 0 or empty, so it cannot be fitted.")
    return float(np.sqrt(known.mean()))


def _weighed(curves: dict[Pair, Bins], weights: str | None) -> dict[Pair, Curve]:
    """Weigh all the bins together, so that a variogram of few pairs counts for little."""
    each = weigh(joined_bins([*curves.values()]), weights or DEFAULT_WEIGHTS).weights
    parts = np.split(each / each.max(), np.cumsum([len(bins.pairs) for bins in curves.values()]))
    return {
        key: Curve(bins, part) for (key, bins), part in zip(curves.items(), parts, strict=False)
    }


def _candidates(
    curves: dict[Pair, Bins], count: int, options: FitOptions, weights: str | None
) -> list[tuple[list[Structure], str | None]]:
    """List the sets of structures to try, each with a sill of 1."""
    fits: list[tuple[Model, str | None]]
    direct = joined_bins([curves[row, row] for row in range(count)])
    if options.template:
        fits = [(options.template, None)]
    elif options.families != (AUTO,):
        fits = [fit_bins(direct, options, weights)]
    else:
        # What is held would be held in both of two structures.
        nested = len(direct.pairs) > _BINS_FOR_TWO and options.roles <= {"nugget"}
        choices = (families for families in _CANDIDATES if nested or len(families) == 1)
        fits = [
            fit_bins(direct, replace(options, families=families), weights) for families in choices
        ]
    return [(_units(model, "nugget" in options.fixed), warning) for model, warning in fits]


def _units(model: Model, without_nugget: bool) -> list[Structure]:
    parts = [with_sill(part, 1.0) for part in model.structures]
    kept = [part for part in parts if not (without_nugget and isinstance(part, Nugget))]
    return list(dict.fromkeys(kept))


def _fit_sills(
    curves: dict[Pair, Curve], structures: list[Structure], apart: Flags
) -> tuple[Array, float]:
    """Return each structure's best sill matrix, in units of the spreads, and the misfit."""
    count, terms = len(apart), len(structures)
    lower, free = np.tril_indices(count), np.zeros((terms, count, count))
    systems = {pair: _compress(curves[pair], structures, pair, apart[pair]) for pair in curves}

    def matrices(entries: Array) -> Array:
        triangles = np.zeros_like(free)
        triangles[:, *lower] = entries.reshape(terms, -1)
        return triangles @ triangles.mT

    def residuals(entries: Array) -> Array:
        sills = matrices(entries)
        return np.concatenate([systems[pair] @ np.append(sills[:, *pair], -1) for pair in systems])

    for (row, column), system in systems.items():
        sills = np.linalg.lstsq(system[:, :-1], system[:, -1], _COLLINEAR)[0]
        free[:, row, column] = free[:, column, row] = sills
    sizes, axes = np.linalg.eigh(free)
    raised = (axes * sizes.clip(_LEAST_START)[:, None]) @ axes.mT
    start = np.linalg.cholesky(free if sizes.min() > 1e-12 else raised)[:, *lower].ravel()
    entries, squares = least_squares(residuals, [start], _DESCENT)
    return matrices(entries), squares


def _compress(curve: Curve, structures: list[Structure], pair: Pair, apart: bool) -> Array:
    """Return the weighted shapes and observations of two variables, compressed to a triangle."""
    roots, terms = np.sqrt(curve.weights * (1 if pair[0] == pair[1] else 2)), len(structures)
    table = np.column_stack([*map(curve.expected, structures), curve.bins.semivariance])
    if apart:  # a constant is free, and the nugget is one
        table = table - curve.weights @ table / curve.weights.sum()
    # A sill that the bins cannot tell is drawn slightly to 0.
    ridge = 1e-4 * roots.max() * apart * np.eye(terms, terms + 1)
    return np.linalg.qr(np.vstack([roots[:, None] * table, ridge])).R
