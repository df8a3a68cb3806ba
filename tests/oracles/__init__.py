"""Slow and obvious NumPy that results are compared with: dense solves, all pairs, brute force.

An oracle asks a model for its values, sill and nugget, and uses nothing else of the package.
"""

from tests.oracles.cokriging import cokrige, cross_covariance
from tests.oracles.covariances import covariance, gaussian_field, semivariances
from tests.oracles.geometry import EARTH_RADIUS, nearest, on_sphere, subcells
from tests.oracles.kriging import (
    krige,
    krige_ordinary,
    monomials,
    solve,
    solve_ordinary,
    solve_space_time,
)
from tests.oracles.likelihoods import (
    count_density,
    integrated_log_density,
    laplace,
    log_density,
    regression,
    sample_covariance,
    simple_kriging,
)
from tests.oracles.series import step_by_step
from tests.oracles.variograms import (
    ESTIMATORS,
    all_pairs,
    all_pairs_on_sphere,
    binned_variogram,
    cressie,
    in_cone,
    matheron,
    trimmed,
)

__all__ = [
    "EARTH_RADIUS",
    "ESTIMATORS",
    "all_pairs",
    "all_pairs_on_sphere",
    "binned_variogram",
    "cokrige",
    "count_density",
    "covariance",
    "cressie",
    "cross_covariance",
    "gaussian_field",
    "in_cone",
    "integrated_log_density",
    "krige",
    "krige_ordinary",
    "laplace",
    "log_density",
    "matheron",
    "monomials",
    "nearest",
    "on_sphere",
    "regression",
    "sample_covariance",
    "semivariances",
    "simple_kriging",
    "solve",
    "solve_ordinary",
    "solve_space_time",
    "step_by_step",
    "subcells",
    "trimmed",
]
