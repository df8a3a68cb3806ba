"""Geostatistics for xarray: variograms, transforms, kriging and simulation as chunked Dask tasks.

Importing the package registers the ``.geo`` accessor. The public API is that accessor and the
names below; the subpackages other than `datasets` and `sklearn` are internal.
"""

from xgeostat import accessor as _accessor  # noqa: F401
from xgeostat import datasets
from xgeostat.data.grids import grid
from xgeostat.data.intervals import Interval
from xgeostat.data.points import points
from xgeostat.data.soft import SoftData
from xgeostat.errors import (
    DataError,
    GeostatError,
    GeostatWarning,
    ModelError,
    OptionError,
    SizeError,
)
from xgeostat.inference import (
    AutoFit,
    Fit,
    Posterior,
    autofit,
    autokrige,
    fit_bayes,
    fit_likelihood,
)
from xgeostat.io import read_gslib_grid, read_points, to_geotiff, to_gslib, to_netcdf, to_vtk
from xgeostat.kriging import (
    Categorical,
    ContinuousNeighborhood,
    GaussianPrior,
    InverseDistance,
    LocalAnisotropy,
    Neighborhood,
    Regression,
    SpatialFolds,
    cross_validate,
    krige,
)
from xgeostat.margins import Anamorphosis, BoxCox, Transform
from xgeostat.models import (
    Bounded,
    Coregionalization,
    Cubic,
    Exponential,
    Extended,
    Flexible,
    Gaussian,
    GeneralizedCovariance,
    Linear,
    Matern,
    Metric,
    Model,
    Nugget,
    Power,
    ProductSum,
    Separable,
    ShapiroBotha,
    Spherical,
    Sum,
    Wave,
)
from xgeostat.plotting import plot
from xgeostat.simulation import Annealing, Plurigaussian, TruncatedGaussian, TurningBands, simulate
from xgeostat.transforms import (
    Gibbs,
    back_transform,
    boxcox,
    decluster,
    dispersion_variance,
    grade_tonnage,
    nscore,
    zonal_mean,
)
from xgeostat.variography import fit, variogram, variogram_cloud, variogram_map

__version__ = "0.1.0"

__all__ = [
    "Anamorphosis",
    "Annealing",
    "AutoFit",
    "Bounded",
    "BoxCox",
    "Categorical",
    "ContinuousNeighborhood",
    "Coregionalization",
    "Cubic",
    "DataError",
    "Exponential",
    "Extended",
    "Fit",
    "Flexible",
    "Gaussian",
    "GaussianPrior",
    "GeneralizedCovariance",
    "GeostatError",
    "GeostatWarning",
    "Gibbs",
    "Interval",
    "InverseDistance",
    "Linear",
    "LocalAnisotropy",
    "Matern",
    "Metric",
    "Model",
    "ModelError",
    "Neighborhood",
    "Nugget",
    "OptionError",
    "Plurigaussian",
    "Posterior",
    "Power",
    "ProductSum",
    "Regression",
    "Separable",
    "ShapiroBotha",
    "SizeError",
    "SoftData",
    "SpatialFolds",
    "Spherical",
    "Sum",
    "Transform",
    "TruncatedGaussian",
    "TurningBands",
    "Wave",
    "autofit",
    "autokrige",
    "back_transform",
    "boxcox",
    "cross_validate",
    "datasets",
    "decluster",
    "dispersion_variance",
    "fit",
    "fit_bayes",
    "fit_likelihood",
    "grade_tonnage",
    "grid",
    "krige",
    "nscore",
    "plot",
    "points",
    "read_gslib_grid",
    "read_points",
    "simulate",
    "to_geotiff",
    "to_gslib",
    "to_netcdf",
    "to_vtk",
    "variogram",
    "variogram_cloud",
    "variogram_map",
    "zonal_mean",
]
