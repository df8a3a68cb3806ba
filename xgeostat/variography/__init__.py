"""Empirical semivariograms, and least-squares fits of models to them."""

from xgeostat.variography.empirical.api import variogram
from xgeostat.variography.empirical.cloud import variogram_cloud
from xgeostat.variography.empirical.maps import variogram_map
from xgeostat.variography.least_squares.api import fit

__all__ = ["fit", "variogram", "variogram_cloud", "variogram_map"]
