"""The parameters of a likelihood in a space that covariates extend."""

from xgeostat.errors import OptionError
from xgeostat.fitting.extension import ExtendedParameters, without_scales
from xgeostat.fitting.options import FitOptions
from xgeostat.inference.observations import Observations
from xgeostat.inference.variogram import variogram_parameters


def extended_parameters(options: FitOptions, observations: Observations) -> ExtendedParameters:
    """List the parameters of the variogram in space, and the scales of its further axes."""
    if observations.counts:
        raise OptionError(
            "An extended space is fitted only with family='gaussian'. Give the covariates as "
            "drift= instead."
        )
    spatial = variogram_parameters(without_scales(options), observations)
    return ExtendedParameters(spatial, options, observations.sites)
