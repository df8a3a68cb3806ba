"""Normal scores, despiking, Box-Cox, back-transforms, declustering, and change of support."""

from xgeostat.transforms.back_transform import back_transform
from xgeostat.transforms.box_cox import boxcox
from xgeostat.transforms.declustering import decluster
from xgeostat.transforms.dispersion import dispersion_variance
from xgeostat.transforms.gibbs.settings import Gibbs
from xgeostat.transforms.normal_scores import nscore
from xgeostat.transforms.recoverable import grade_tonnage
from xgeostat.transforms.zonal import zonal_mean

__all__ = [
    "Gibbs",
    "back_transform",
    "boxcox",
    "decluster",
    "dispersion_variance",
    "grade_tonnage",
    "nscore",
    "zonal_mean",
]
