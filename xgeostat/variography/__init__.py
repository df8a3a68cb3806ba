"""Empirical variograms, and fits."""

from xgeostat.variography.cloud import variogram_cloud
from xgeostat.variography.empirical import variogram
from xgeostat.variography.fitting.interface import fit
from xgeostat.variography.maps import variogram_map

__all__ = ["fit", "variogram", "variogram_cloud", "variogram_map"]
