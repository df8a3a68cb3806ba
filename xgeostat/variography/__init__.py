"""Empirical variograms and least-squares fits."""

from xgeostat.variography.empirical import variogram
from xgeostat.variography.fitting import fit

__all__ = ["fit", "variogram"]
