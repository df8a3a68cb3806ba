"""Regularising a model that is too smooth for the spacing of the samples.

The added nugget is chosen once, at the call, by kriging around the most crowded samples. So
every chunk uses the same one, the map has no seams, and the user can be told.
"""

from dataclasses import replace

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.neighborhood import DEFAULT_NEIGHBORS
from xgeostat.covariance.system import Answer, Query, Sites, System, usual_reach
from xgeostat.errors import warn
from xgeostat.kernels.kriging.drift import Terms
from xgeostat.kernels.kriging.layout import COVARIATES, Status
from xgeostat.kernels.search.tree import curve_order
from xgeostat.kriging.solvers.moving import solve_once

#: A pivot below this share of the sill lets rounding into the first half of the digits.
_ILL_CONDITIONED = 1e-8
_SHARES = tuple(10.0**power for power in range(-7, 0))
#: The overshoot, as `_overshoot` measures it, at which an exact solution deserves a warning.
_WILD = 3
_CROWDED_SAMPLES = 8
_PROBE_NEIGHBORS = 100


def needed_nugget(system: System, terms: Terms, name: str) -> float:
    """Return the share of the sill to add as nugget, with a warning unless it is 0.

    The trials use only `terms`, the drift that the model needs, for any other would rightly
    carry estimates out of the data's range.
    """
    least = system.model.nugget + system.errors.min()
    if least > _ILL_CONDITIONED * system.sill or len(system.records) < 2:
        return 0.0
    coordinates = _probes(system, nearby=terms.size > 1)
    trial, probes = _trial(system, terms), Sites(coordinates, coordinates[:0])
    exact = solve_once(trial, probes, Query(), _ILL_CONDITIONED)
    if not _is_singular(exact):
        if terms.size == 1 and _overshoot(system, exact) > _WILD:
            warn(
                f"The model is too smooth for the {len(system.records)} samples of {name!r}: the "
                "systems are solved exactly, but some estimates will lie far outside the data's "
                "range. Give the model a nugget."
            )
        return 0.0
    for share in _SHARES:
        answer = solve_once(trial.regularized(share), probes, Query(), _ILL_CONDITIONED)
        if not _is_singular(answer) and _overshoot(system, answer) <= 1:
            break
    warn(
        f"The model is too smooth for the closest of the {len(system.records)} samples of "
        f"{name!r}, so kriging was regularised with a nugget of {share:g} times the sill "
        f"({share * system.sill:g}). Give the model a nugget of its own to choose the amount."
    )
    return share


def _trial(system: System, terms: Terms) -> System:
    most = min(system.index.most, DEFAULT_NEIGHBORS if terms.size > 1 else _PROBE_NEIGHBORS)
    return replace(
        system,
        index=replace(system.index, most=most, rules=None),
        records=np.hstack([system.records[:, :COVARIATES], system.kriged]),
        terms=terms,
        variables=system.variables._replace(covariates=system.variables.covariates[:0]),
        min_points=1,
    )


def _is_singular(answer: Answer) -> bool:
    return bool((answer.status == Status.SINGULAR_COVARIANCE).any())


def _overshoot(system: System, answer: Answer) -> float:
    """Return how far estimates leave the data's range, as a multiple of what is plausible."""
    low, high = system.kriged.min(axis=0), system.kriged.max(axis=0)
    plausible = np.maximum((high - low) / 2, np.sqrt(system.sill))
    estimates = answer.estimates[:, answer.status == Status.SOLVED].T
    return float((np.maximum(low - estimates, estimates - high) / plausible).max(initial=0))


def _probes(system: System, nearby: bool) -> Array:
    """Return places at all scales around the samples that are closest to another."""
    coordinates = system.coordinates
    gaps = np.full(len(coordinates), np.inf)
    for shift in range(1, min(4, len(coordinates))):  # near samples are near in this order
        steps = coordinates[shift:] - coordinates[:-shift]
        gaps[shift:] = np.minimum(gaps[shift:], np.einsum("ij,ij->i", steps, steps))
    count = min(_CROWDED_SAMPLES, len(coordinates))
    crowded = coordinates[np.argpartition(gaps, count - 1)[:count]]
    axes = np.eye(3)[: system.dimensions]
    # An unbounded model rightly carries a trend far beyond the data, so it is probed only nearby.
    doublings = np.arange(-14, 9 if system.model.sill < np.inf else -1)
    lengths = (
        usual_reach(coordinates.T) if nearby else system.index.tree.diagonal
    ) * 2.0**doublings
    offsets = (np.vstack([axes, -axes]) * lengths[:, None, None]).reshape(-1, 3)
    probes = (crowded[:, None] + offsets).reshape(-1, 3).T
    return probes[:, curve_order(probes)]
