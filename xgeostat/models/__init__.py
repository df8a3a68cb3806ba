"""Variogram models as plain values."""

from xgeostat.models.bounded import Bounded, Cubic, Exponential, Gaussian, Spherical, Wave
from xgeostat.models.flexible import Flexible
from xgeostat.models.generalized import GeneralizedCovariance
from xgeostat.models.matern import Matern
from xgeostat.models.model import Model, Structure
from xgeostat.models.nugget import Nugget
from xgeostat.models.power import Linear, Power
from xgeostat.models.shapiro_botha import ShapiroBotha

__all__ = [
    "Bounded",
    "Cubic",
    "Exponential",
    "Flexible",
    "Gaussian",
    "GeneralizedCovariance",
    "Linear",
    "Matern",
    "Model",
    "Nugget",
    "Power",
    "ShapiroBotha",
    "Spherical",
    "Structure",
    "Wave",
]
