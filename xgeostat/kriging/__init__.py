"""Kriging: one system, solved in a moving or in a global neighbourhood."""

from xgeostat.covariance.neighborhood import ContinuousNeighborhood, Neighborhood
from xgeostat.drift.prior import GaussianPrior
from xgeostat.drift.regression import Regression
from xgeostat.drift.terms import Categorical
from xgeostat.kriging.api import krige
from xgeostat.kriging.folds import SpatialFolds
from xgeostat.kriging.inverse_distance import InverseDistance
from xgeostat.kriging.local_anisotropy import LocalAnisotropy
from xgeostat.kriging.validation.api import cross_validate

__all__ = [
    "Categorical",
    "ContinuousNeighborhood",
    "GaussianPrior",
    "InverseDistance",
    "LocalAnisotropy",
    "Neighborhood",
    "Regression",
    "SpatialFolds",
    "cross_validate",
    "krige",
]
