"""Transforms between data and Gaussian scores, as plain values."""

from xgeostat.margins.anamorphosis import Anamorphosis
from xgeostat.margins.box_cox import BoxCox
from xgeostat.margins.logit import CLogLog, Logit, Probit
from xgeostat.margins.margin import Margin
from xgeostat.margins.stepwise import Stepwise
from xgeostat.margins.transform import Transform
from xgeostat.margins.zero_inflated import ZeroInflated

__all__ = [
    "Anamorphosis",
    "BoxCox",
    "CLogLog",
    "Logit",
    "Margin",
    "Probit",
    "Stepwise",
    "Transform",
    "ZeroInflated",
]
