"""Choosing between the exact likelihood and Vecchia's."""

from typing import Any

from xgeostat.errors import OptionError, as_count, require_memory, unknown, warn
from xgeostat.inference.dense import Covariances, Dense
from xgeostat.inference.problem import Problem
from xgeostat.inference.vecchia import Vecchia
from xgeostat.kriging.neighborhood import DEFAULT_NEIGHBORS
from xgeostat.models import Model
from xgeostat.models.packing import search_scaling

#: Up to so many locations the likelihood is exact, unless ``neighbors`` says otherwise.
MOST_EXACT = 2500
_MOST_NEIGHBORS = 256


def read_neighbors(neighbors: Any, problem: Problem) -> int | None:
    """Return the neighbours of Vecchia's approximation, or None for the exact likelihood."""
    sites = problem.observations.sites
    if neighbors is None and len(sites) > MOST_EXACT:
        warn(
            f"{sites.name!r} has {len(sites):,} locations, so the likelihood is Vecchia's "
            f"approximation with {DEFAULT_NEIGHBORS} neighbours. To choose, give neighbors= a "
            "count, or 'all' for the exact one."
        )
        return DEFAULT_NEIGHBORS
    if neighbors is None or (isinstance(neighbors, str) and neighbors == "all"):
        purpose = f"The exact likelihood of {len(sites):,} locations"
        require_memory(32.0 * len(sites) ** 2, purpose, "Give neighbors=32.")
        return None
    if isinstance(neighbors, str):
        raise OptionError(f"{unknown('neighbors', neighbors, ['all'])} A count works too.")
    if (count := as_count("neighbors", neighbors)) > _MOST_NEIGHBORS:
        raise OptionError(f"neighbors must be 'all', or at most {_MOST_NEIGHBORS}, not {count}.")
    return count


def covariances_of(
    problem: Problem, neighbors: int | None, like: Model | None = None
) -> Covariances:
    """Seek any neighbours along the anisotropy of a model `like` those to come."""
    sites = problem.observations.sites
    if neighbors is None:
        reshaped = any(own.role == "nu" for own in problem.shape.free.values())
        return Dense(sites.coordinates, sites.cartesian_dimensions, reshaped)
    scaling = search_scaling(like) if like else None
    return Vecchia(sites.coordinates, sites.cartesian_dimensions, neighbors, scaling)
