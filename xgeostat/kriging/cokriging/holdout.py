"""Cokriging the primary samples from the other ones, and from all those of the other variables."""

import numpy as np

from xgeostat.arrays import Indices
from xgeostat.data.samples import Samples
from xgeostat.kernels.kriging.layout import Status
from xgeostat.kriging.cokriging.plan import Cokriging
from xgeostat.kriging.cokriging.predictor import Copredictor
from xgeostat.kriging.validation.holdout import by_folds, join
from xgeostat.tiling.graph import Arrays, Fields


def hold_out(cokriging: Cokriging, folds: Indices | None) -> Arrays:
    """Leave out one location at a time, or each fold."""

    def krige(known: Samples, targets: Samples, leave_out: bool = False) -> Arrays:
        predictor = cokriging.predictor(known, moving=leave_out and bool(cokriging.collocated))
        starts = range(0, len(targets), predictor.batch)
        batches = (targets.take(slice(start, start + predictor.batch)) for start in starts)
        return join([_krige_batch(predictor, own, leave_out) for own in batches])

    samples = cokriging.primary
    return krige(samples, samples, True) if folds is None else by_folds(krige, samples, folds)


def _krige_batch(predictor: Copredictor, targets: Samples, leave_out: bool) -> Arrays:
    columns = {field: targets.columns[field] for field in predictor.fields}
    fields: Fields = {field: np.nan_to_num(column) for field, column in columns.items()}
    found = predictor.estimate(targets.coordinates.copy(), fields, None, leave_out)
    for lacking in map(np.isnan, columns.values()):
        found["estimate"][lacking] = found["variance"][lacking] = np.nan
        found["status"][lacking] = Status.MISSING_COVARIATE
    return found
