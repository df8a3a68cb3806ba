"""The samples whose declustering weights give a simulation its histogram."""

import numpy as np

from xgeostat.data.samples import Samples
from xgeostat.errors import DataError, OptionError
from xgeostat.kriging.outputs.values import require_weight
from xgeostat.simulation.problem import SimulationProblem


def declustered_samples(problem: SimulationProblem) -> Samples | None:
    """Return the samples if they have weights. Those at one location still have one each."""
    if problem.spec.weights is None:
        return None
    if not len(samples := problem.samples):
        raise OptionError("weights= are for the histogram of samples, and none is used here.")
    if count := np.count_nonzero(np.isnan(samples.weights)):
        raise DataError(f"{count} sample(s) of {samples.name!r} have no weight. Give them 0.")
    require_weight(samples.name, samples.weights.sum())
    return samples
