"""Regularization: when covariances count as singular, and the nugget that is then added."""

#: A pivot below this share of the sill is mostly rounding error.
TOLERANCE = 1e-11

#: Added to the nugget as a share of the sill, so that a smooth model can be factored.
JITTER = 1e-10

#: Shares of the sill to add as nugget, in turn, to a system that is singular.
RESCUES = (1e-9, 1e-6, 1e-3)
#: A generalized covariance across a wide gap in the samples is that much larger than its sill.
ACROSS_GAPS = tuple(1e3**power for power in range(7))

#: The least nugget along a sequential path as a share of the sill, which keeps a smooth model's
#: weights in bounds, and those to try in turn for a system that is singular even so.
SEQUENTIAL_NUGGETS = (1e-7, 1e-4, 1e-1)

#: The least nugget of the Gibbs sampler's scores. With less, most rankings could hardly occur.
LEAST_GIBBS_NUGGET = 1e-6

#: The least nugget of the automatic fit, as a share of the sill. With less, kriging would have to
#: rescue a smooth model.
LEAST_FITTED_NUGGET = 2e-8
