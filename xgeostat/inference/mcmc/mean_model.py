"""The mean of many variograms, as one model that is cheap to krige with."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.vecchia import coarse_to_fine
from xgeostat.inference.observations import Observations
from xgeostat.models import Model, Nugget, ShapiroBotha, Structure
from xgeostat.models.model import is_oriented
from xgeostat.models.scaling import with_total_sill

#: Structures are added until the mean is met to this share at every lag, but no more than so many.
_CLOSE, _MOST_STRUCTURES = 2e-3, 16
_CANDIDATES, _DISTANCES = 400, 40


def mean_model(models: Sequence[Model], factors: Array, observations: Observations) -> Model:
    """Average models of the same families, each times a factor, over the samples' lags."""
    shares = factors / len(models)
    parts = [[part for part in model.structures if part.family != "nugget"] for model in models]
    nugget = float(shares @ [model.nugget for model in models])
    found: list[Model] = [Nugget(nugget)] * (len(parts[0]) < len(models[0].structures))
    firsts = [structures[0] for structures in parts if structures]
    if spectral := [part for part in firsts if isinstance(part, ShapiroBotha)]:
        sills, first = shares @ np.array([part.sills for part in spectral]), spectral[0]
        found.append(ShapiroBotha(sills, first.frequencies, dimensions=first.dimensions))
    elif firsts:
        found += _mean_parametric(parts, shares, nugget, observations)
    return sum(found[1:], found[0])


def _mean_parametric(
    parts: list[list[Structure]], shares: Array, nugget: float, observations: Observations
) -> list[Model]:
    """Pick a few of the drawn structures, with new partial sills that match the mean."""
    lags = _lags(observations, any(map(is_oriented, parts[0])))

    def curve(part: Model) -> Array:
        return np.append(part._semivariance(*lags), part.total_sill)

    mean = shares @ np.array([sum(map(curve, structures)) for structures in parts])
    spread = (part for number in coarse_to_fine(len(parts))[:_CANDIDATES] for part in parts[number])
    candidates = [with_total_sill(part, 1.0) for part in spread if part.total_sill]
    if not candidates:
        return list(parts[0])
    scale = np.maximum(mean + nugget, 1e-3 * mean[-1])
    chosen, sills = _choose(np.array([curve(part) / scale for part in candidates]).T, mean / scale)
    sills *= mean[-1] / math.fsum(sills)
    return [with_total_sill(candidates[n], sill) for n, sill in zip(chosen, sills, strict=True)]


def _choose(columns: Array, wanted: Array) -> tuple[list[int], Array]:
    """Select columns greedily by non-negative least squares; return them and their weights."""
    chosen, sills, rest = list[int](), np.empty(0), wanted
    for _ in range(4 * _MOST_STRUCTURES):
        basis = np.linalg.qr(columns[:, chosen])[0]
        lengths = np.linalg.norm(columns - basis @ (basis.T @ columns), axis=0)
        chosen.append(int((rest @ columns / (lengths + 1e-6)).argmax()))
        sills = scipy.optimize.nnls(columns[:, chosen], wanted)[0]
        chosen, sills = [n for n, sill in zip(chosen, sills, strict=True) if sill], sills[sills > 0]
        rest = wanted - columns[:, chosen] @ sills
        if np.abs(rest).max() < _CLOSE or len(chosen) == _MOST_STRUCTURES:
            break
    return chosen, sills


def _lags(observations: Observations, oriented: bool) -> Array:
    """Return the lags that matter for these samples, as columns."""
    distances = np.geomspace(observations.spacing() / 4, observations.diameter, _DISTANCES)
    if not oriented:
        return distances[None]
    turns = np.linspace(0, np.pi, 12, endpoint=False)
    units = np.array([np.sin(turns), np.cos(turns)])
    if observations.sites.dimensions == 3:
        tilted = [np.vstack([units[:, ::2], np.full(6, rise)]) for rise in (0, -1, 1)]
        units = np.hstack([*tilted, [[0], [0], [1]]])
    return (units[:, :, None] * distances).reshape(len(units), -1)
