"""Variogram models as plain values."""

from xgeostat.models.bounded import Bounded, Cubic, Exponential, Gaussian, Spherical, Wave
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.extended import Extended
from xgeostat.models.flexible import Flexible
from xgeostat.models.generalized import GeneralizedCovariance
from xgeostat.models.matern import Matern
from xgeostat.models.model import Model, Structure
from xgeostat.models.nugget import Nugget
from xgeostat.models.power import Linear, Power
from xgeostat.models.shapiro_botha import ShapiroBotha
from xgeostat.models.space_time import Metric, ProductSum, Separable, SpaceTime, Sum

__all__ = [
    "Bounded",
    "Coregionalization",
    "Cubic",
    "Exponential",
    "Extended",
    "Flexible",
    "Gaussian",
    "GeneralizedCovariance",
    "Linear",
    "Matern",
    "Metric",
    "Model",
    "Nugget",
    "Power",
    "ProductSum",
    "Separable",
    "ShapiroBotha",
    "SpaceTime",
    "Spherical",
    "Structure",
    "Sum",
    "Wave",
]
