"""What became of a target."""

import enum


class Status(enum.IntEnum):
    """The values of a result's ``status``. They are stored in files: never renumber them."""

    SOLVED = 0
    MASKED = 1
    TOO_FEW_NEIGHBORS = 2
    REGULARIZED = 3
    SINGULAR_COVARIANCE = 4
    SINGULAR_DRIFT = 5
    MISSING_COVARIATE = 6
