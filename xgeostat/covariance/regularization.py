"""Regularization: when covariances count as singular, and the nugget that is then added."""

#: A pivot below this share of the sill is mostly rounding error.
TOLERANCE = 1e-11

#: Added to the nugget as a share of the sill, so that a smooth model can be factored.
JITTER = 1e-10

#: Shares of the sill to add as nugget, in turn, to a system that is singular.
RESCUES = (1e-9, 1e-6, 1e-3)
#: A generalized covariance across a wide gap in the samples is that much larger than its sill.
ACROSS_GAPS = tuple(1e3**power for power in range(7))
