"""The automatic fit under a local anisotropy: of groups of neighbours that are each unfolded."""

from dataclasses import replace

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.orientations import Orientations
from xgeostat.covariance.unfolding import Unfolding
from xgeostat.fitting.likeliest import candidate_shapes, fit_groups
from xgeostat.fitting.population import Population
from xgeostat.kernels.search.tree import AXES
from xgeostat.models import Model, Nugget

#: The samples of a group, which must be so few that one map can unfold them, and the most groups.
_SIZE, _MOST_GROUPS = 24, 96
#: Groups are also taken from ever thinner subsets, which show the range, so many at each.
_THINNING, _THIN_GROUPS = 4, 8


def fit_unfolded(
    population: Population, orientations: Orientations, rough: bool
) -> tuple[Model, str | None]:
    """Return an isotropic model, with the range along the major axis, and any warning."""
    unfolding, dimensions = Unfolding.of(orientations, Nugget()), orientations.dimensions
    places = np.pad(population.coordinates, [(0, 0), (0, AXES - dimensions)])
    members = _members(population, places @ unfolding.mean_scaling.T)
    maps, owners = unfolding.maps_at(np.ascontiguousarray(places[members[:, 0]].T))
    unfolded = maps.apply(owners.repeat(members.shape[1]), places[members.ravel()].T)
    copies = replace(population.take(members.ravel()), coordinates=unfolded[:dimensions].T)
    groups = copies.groups_of(np.arange(members.size).reshape(members.shape))
    return fit_groups(groups, candidate_shapes(rough), oriented=False)


def _members(population: Population, places: Array) -> Indices:
    """Return a row of neighbours around each of some evenly spread samples, which comes first."""
    steps = [np.arange(rows.start, rows.stop) for rows in population.steps]
    size = min(_SIZE, max(map(len, steps)))
    subsets, most, found = steps, _MOST_GROUPS, []
    while subsets := [rows for rows in subsets if len(rows) >= size * (_THINNING if found else 1)]:
        for rows in subsets[:: -(-len(subsets) // most)]:
            count = min(-(-len(rows) // size), -(-most // len(subsets)))
            centres = rows[((np.arange(count) + 0.5) * len(rows) / count).astype(int)]
            tree = scipy.spatial.KDTree(places[rows], balanced_tree=False)
            found.append(rows[tree.query(places[centres], size)[1]])
        subsets, most = [rows[::_THINNING] for rows in subsets], _THIN_GROUPS
    return np.vstack(found)
