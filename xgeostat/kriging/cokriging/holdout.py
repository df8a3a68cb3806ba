"""Cokriging the primary samples from the other ones, and from all those of the other variables."""

import numpy as np
from numpy.typing import NDArray

from xgeostat.kriging.cokriging.reading import Cokriging
from xgeostat.kriging.holdout import by_folds, join
from xgeostat.spatial.samples import Samples
from xgeostat.tiling.mapping import Arrays


def hold_out(cokriging: Cokriging, folds: NDArray[np.intp] | None) -> Arrays:
    """Leave out one location at a time, or each fold."""

    def krige(known: Samples, targets: Samples, leave_out: bool = False) -> Arrays:
        predictor = cokriging.predictor(known)
        cuts = range(predictor.batch, len(targets), predictor.batch)
        batches = np.split(targets.coordinates, cuts, axis=1)
        return join([predictor.estimate(own.copy(), {}, None, leave_out) for own in batches])

    samples = cokriging.primary
    return krige(samples, samples, True) if folds is None else by_folds(krige, samples, folds)
