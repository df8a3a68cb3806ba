"""Regularising a model that is too smooth for the spacing of the samples.

The added nugget is chosen once, at the call, by kriging around the most crowded samples. So
every chunk uses the same one, the map has no seams, and the user can be told.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import warn
from xgeostat.kernels.ordering import curve_order
from xgeostat.kernels.status import Status
from xgeostat.kriging.moving import Answer, solve_once
from xgeostat.kriging.neighborhood import Neighborhood
from xgeostat.kriging.system import System

#: A pivot below this share of the sill lets rounding into the first half of the digits.
_ILL_CONDITIONED = 1e-8
_SHARES = tuple(10.0**power for power in range(-7, 0))
_CROWDED_SAMPLES = 8
_PROBE_NEIGHBORS = 100


def needed_nugget(system: System, name: str) -> float:
    """Return the share of the sill to add as nugget, with a warning unless it is 0."""
    if system.model.nugget > _ILL_CONDITIONED * system.sill or len(system.records) < 2:
        return 0.0
    limits = system.neighborhood
    most = min(limits.max_points, _PROBE_NEIGHBORS)
    trial = replace(system, neighborhood=Neighborhood(max_points=most, radius=limits.radius))
    probes = _probes(system)
    singular = _is_singular(solve_once(trial, probes, _ILL_CONDITIONED))
    if not singular.any():
        return 0.0
    for share in _SHARES:
        if _is_tame(system, solve_once(trial.regularized(share), probes, _ILL_CONDITIONED)):
            break
    warn(
        f"The model is too smooth for the closest of the {len(system.records)} samples of "
        f"{name!r}, so kriging was regularised with a nugget of {share:g} times the sill "
        f"({share * system.sill:g}). Give the model a nugget of its own to choose the amount."
    )
    return share


def _is_singular(answer: Answer) -> NDArray[np.bool_]:
    return np.asarray(answer.status == Status.SINGULAR_COVARIANCE)


def _is_tame(system: System, answer: Answer) -> bool:
    """Tell whether no estimate overshoots the data by more than they, or the model, make likely."""
    low, high = system.values.min(axis=0), system.values.max(axis=0)
    allowance = np.maximum((high - low) / 2, np.sqrt(system.sill))
    estimates = answer.estimates[:, answer.status == Status.SOLVED].T + system.offsets
    within = (low - allowance <= estimates) & (estimates <= high + allowance)
    return bool(within.all()) and not _is_singular(answer).any()


def _probes(system: System) -> NDArray[np.float64]:
    """Return places at all scales around the samples that are closest to another."""
    places = system.coordinates
    gaps = np.full(len(places), np.inf)
    for shift in range(1, min(4, len(places))):  # near samples are near in this order
        steps = places[shift:] - places[:-shift]
        gaps[shift:] = np.minimum(gaps[shift:], np.einsum("ij,ij->i", steps, steps))
    count = min(_CROWDED_SAMPLES, len(places))
    crowded = places[np.argpartition(gaps, count - 1)[:count]]
    axes = np.eye(3)[: system.dimensions]
    lengths = system.index.tree.diagonal * 2.0 ** np.arange(-14, 9)
    offsets = (np.vstack([axes, -axes]) * lengths[:, None, None]).reshape(-1, 3)
    probes = (crowded[:, None] + offsets).reshape(-1, 3).T
    return probes[:, curve_order(probes)]
