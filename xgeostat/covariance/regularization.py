"""Regularization: when covariances count as singular, and the nugget that is then added.

A model that is too smooth for the spacing of the samples gets its nugget once, at the call, from
kriging around the most crowded samples. So every chunk uses the same one, the map has no seams,
and the user can be told. A system that is singular even so is rescued on its own.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.neighborhood import DEFAULT_NEIGHBORS
from xgeostat.covariance.search import usual_reach
from xgeostat.covariance.system import Query, Sites, Solution, System
from xgeostat.errors import warn
from xgeostat.kernels.kriging.drift import Terms
from xgeostat.kernels.kriging.layout import COVARIATES, Status
from xgeostat.kernels.search.tree import curve_order

#: A pivot below this share of the sill is mostly rounding error.
TOLERANCE = 1e-11
#: Added to the nugget as a share of the sill, so that a smooth model can be factored.
JITTER = 1e-10
#: Added to the variances as a share of them, where a variogram's drift is fitted under a model.
GLS_JITTER = 1e-8
#: Shares of the sill to add as nugget, in turn, to a system that is singular.
RESCUES = (1e-9, 1e-6, 1e-3)
#: A generalized covariance across a wide gap in the samples is that much larger than its sill.
_ACROSS_GAPS = tuple(1e3**power for power in range(7))
#: The least nugget along a sequential path as a share of the sill, which keeps a smooth model's
#: weights in bounds, and those to try in turn for a system that is singular even so.
SEQUENTIAL_NUGGETS = (1e-7, 1e-4, 1e-1)
#: The least nugget of the Gibbs sampler's scores. With less, most rankings could hardly occur.
LEAST_GIBBS_NUGGET = 1e-6
#: The least nugget of the automatic fit, as a share of the sill. With less, kriging would have to
#: rescue a smooth model.
LEAST_FITTED_NUGGET = 2e-8
#: A pivot below this share of the sill lets rounding into the first half of the digits.
_ILL_CONDITIONED = 1e-8
_SHARES = tuple(10.0**power for power in range(-7, 0))
#: The overshoot, as `_overshoots` measures it, at which an exact solution deserves a warning.
_WILD = 3
#: A nugget is lowered while that divides the errors at about so many samples by this much.
_VALIDATED, _MUCH_BETTER = 256, 1.2
_CROWDED_SAMPLES = 8
_PROBE_NEIGHBORS = 100

#: Kriges some targets with a tolerance for the pivots, and only flags singular systems.
SolveOnce = Callable[[System, Sites, Query, float], Solution]


def solve_with_rescues(
    solve: Callable[[System, Indices | slice], Solution], system: System
) -> Solution:
    """Solve all targets, and again those that are singular with ever larger nuggets."""
    solution = solve(system, slice(None))
    for share in RESCUES + _ACROSS_GAPS * system.model.generalized:
        failed = np.flatnonzero(solution.status == Status.SINGULAR_COVARIANCE.value)
        if not len(failed):
            break
        again = solve(system.regularized(share), failed)
        again.status[again.status == Status.SOLVED] = Status.REGULARIZED
        solution.put(failed, again)
    return solution


def needed_nugget(solve: SolveOnce, system: System, terms: Terms, name: str) -> float:
    """Return the share of the sill to add as nugget, with a warning unless it is 0.

    The probes use only `terms`, the drift that the model needs, for any other would rightly
    carry estimates out of the data's range.
    """
    least = system.model.nugget + system.errors.min()
    if least > _ILL_CONDITIONED * system.sill or len(system.records) < 2:
        return 0.0
    probing, probes = _probing(system, terms), _probes(system, nearby=terms.size > 1)
    exact = solve(probing, probes, Query(), _ILL_CONDITIONED)
    if not _is_singular(exact):
        if terms.size == 1 and _overshoots(system, exact).max() > _WILD:
            warn(
                f"The model is too smooth for the {len(system.records)} samples of {name!r}: the "
                "systems are solved exactly, but some estimates will lie far outside the data's "
                "range. Give the model a nugget."
            )
        return 0.0
    share = _least_nugget(solve, probing, probes)
    warn(
        f"The model is too smooth for the closest of the {len(system.records)} samples of "
        f"{name!r}, so kriging was regularised with a nugget of {share:g} times the sill "
        f"({share * system.sill:g}). Give the model a nugget of its own to choose the amount."
    )
    return share


def _least_nugget(solve: SolveOnce, system: System, probes: Sites) -> float:
    """Return the least share of the sill that tames the probes, or less if the data is smooth.

    Far from smooth data an estimate may rightly leave their range. So a smaller share is taken if
    it predicts the samples much better, and tames at least the probes among them.
    """
    low, high = (extreme(system.coordinates, axis=0)[:, None] for extreme in (np.min, np.max))
    among = np.flatnonzero(((low <= probes.coordinates) & (probes.coordinates <= high)).all(axis=0))
    candidates = []
    for share in _SHARES:
        solution = solve(system.regularized(share), probes, Query(), _ILL_CONDITIONED)
        overshoots = _overshoots(system, solution)
        if not _is_singular(solution) and overshoots.max() <= 1:
            break
        candidates += [share] * bool(
            not _is_singular(solution) and overshoots[among].max(initial=0) <= 1
        )
    if not candidates:
        return share
    errors = {
        each: _prediction_error(solve, system.regularized(each)) for each in (*candidates, share)
    }
    return max(
        each for each, error in errors.items() if error <= _MUCH_BETTER * min(errors.values())
    )


def _prediction_error(solve: SolveOnce, system: System) -> float:
    """Return the root mean square error of kriging some of the samples from the others."""
    some = slice(None, None, 1 + len(system.records) // _VALIDATED)
    coordinates = np.ascontiguousarray(system.coordinates[some].T)
    sites = Sites(coordinates, coordinates[:0], further=system.further[:, some])
    solution = solve(system, sites, Query(leave_out=True), TOLERANCE)
    errors = (solution.estimates - system.centered_values[some].T)[:, solution.solved]
    return float(np.sqrt(np.mean(errors**2))) if errors.size else np.inf


def _probing(system: System, terms: Terms) -> System:
    """Return the system with a plain search, and no drift but `terms`."""
    most = min(system.index.most, DEFAULT_NEIGHBORS if terms.size > 1 else _PROBE_NEIGHBORS)
    return replace(
        system,
        searches={0: replace(system.index, most=most, quotas=None)},
        records=np.hstack(
            [system.records[:, :COVARIATES], system.centered_values, system.further.T]
        ),
        terms=terms,
        data=system.data._replace(covariates=system.data.covariates[:0]),
        min_points=1,
        min_groups=1,
    )


def _is_singular(solution: Solution) -> bool:
    return bool((solution.status == Status.SINGULAR_COVARIANCE).any())


def _overshoots(system: System, solution: Solution) -> Array:
    """Return how far each target leaves the data's range, as a multiple of what is plausible."""
    low, high = system.centered_values.min(axis=0), system.centered_values.max(axis=0)
    plausible = np.maximum((high - low) / 2, np.sqrt(system.sill))
    overshoots, solved = np.zeros(len(solution.status)), solution.status == Status.SOLVED
    # Row by row, since thresholds may be thousands.
    for estimates, least, most, usual in zip(solution.estimates, low, high, plausible, strict=True):
        beyond = np.maximum(least - estimates[solved], estimates[solved] - most) / usual
        overshoots[solved] = np.maximum(overshoots[solved], beyond)
    return overshoots


def _probes(system: System, nearby: bool) -> Sites:
    """Return targets at all scales around the samples that are closest to another."""
    coordinates = system.coordinates
    gaps = np.full(len(coordinates), np.inf)
    for shift in range(1, min(4, len(coordinates))):  # near samples are near in this order
        steps = coordinates[shift:] - coordinates[:-shift]
        gaps[shift:] = np.minimum(gaps[shift:], np.einsum("ij,ij->i", steps, steps))
    count = min(_CROWDED_SAMPLES, len(coordinates))
    crowded = np.argpartition(gaps, count - 1)[:count]
    axes = np.eye(3)[: system.dimensions]
    # An unbounded model rightly carries a trend far beyond the data, so it is probed only nearby.
    doublings = np.arange(-14, 9 if system.model.sill < np.inf else -1)
    extent = usual_reach(coordinates.T) if nearby else system.index.tree.diagonal
    lengths = extent * 2.0**doublings
    offsets = (np.vstack([axes, -axes]) * lengths[:, None, None]).reshape(-1, 3)
    probes = (coordinates[crowded, None] + offsets).reshape(-1, 3).T
    further = system.further[:, crowded.repeat(len(offsets))]
    return Sites(probes, probes[:0], further=further).take(curve_order(probes))
