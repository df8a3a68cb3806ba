"""Pictures. matplotlib is imported only when one is drawn."""

from xgeostat.plotting.interface import plot

__all__ = ["plot"]
