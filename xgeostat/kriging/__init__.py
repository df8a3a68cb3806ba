"""Kriging: one system, solved in a moving or in a global neighbourhood."""

from xgeostat.kriging.folds import SpatialFolds
from xgeostat.kriging.interface import krige
from xgeostat.kriging.neighborhood import Neighborhood
from xgeostat.kriging.prior import GaussianPrior
from xgeostat.kriging.validation import cross_validate
from xgeostat.variography.drift import Categorical

__all__ = [
    "Categorical",
    "GaussianPrior",
    "Neighborhood",
    "SpatialFolds",
    "cross_validate",
    "krige",
]
