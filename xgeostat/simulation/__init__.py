"""Realizations of a random field, by several methods that share the one kriging engine."""

from xgeostat.simulation.api import simulate
from xgeostat.simulation.settings import Annealing, Plurigaussian, TruncatedGaussian, TurningBands

__all__ = ["Annealing", "Plurigaussian", "TruncatedGaussian", "TurningBands", "simulate"]
