"""The automatic fit under a local anisotropy, for which each unfolded patch counts as a step."""

from dataclasses import replace

import numpy as np

from xgeostat.covariance.orientations import Orientations
from xgeostat.covariance.unfolding import WIDEST_TURN, Unfolding
from xgeostat.fitting.population import Population
from xgeostat.kernels.search.tree import AXES, curve_order
from xgeostat.models import Nugget

#: The fewest samples that a patch is to have on average. With fewer, it shows no range.
_FEWEST = 6


def unfolded(population: Population, orientations: Orientations) -> Population:
    """Return the samples in coordinates in which their model is isotropic, patch by patch."""
    unfolding, dimensions = Unfolding.of(orientations, Nugget()), orientations.dimensions
    places = np.pad(population.coordinates.T, [(0, AXES - dimensions), (0, 0)])
    turn = WIDEST_TURN
    while True:
        patches = unfolding.bends.patches(turn)
        maps, owners = replace(unfolding, patches=patches).maps_at(places)
        if np.bincount(owners)[owners].mean() >= min(_FEWEST, len(population)):
            break
        turn *= 1.5
    straight = maps.apply(owners, places)
    population, steps = replace(population, coordinates=straight[:dimensions].T), []
    for step in population.steps:
        order = step.start + curve_order(np.ascontiguousarray(straight[:, step]))
        order = order[np.argsort(owners[order], kind="stable")]
        steps += np.split(order, 1 + np.flatnonzero(np.diff(owners[order])))
    return Population.pooled(
        [population.take(rows) for rows in steps if len(rows) > 1] or [population]
    )
