"""Plots. matplotlib is imported only when one is drawn."""

from xgeostat.plotting.api import plot

__all__ = ["plot"]
