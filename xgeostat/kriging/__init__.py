"""Kriging: one system, solved in a moving or in a global neighbourhood."""

from xgeostat.kriging.interface import krige
from xgeostat.kriging.neighborhood import Neighborhood

__all__ = ["Neighborhood", "krige"]
