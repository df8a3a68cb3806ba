"""Model-based geostatistics: Gaussian processes fitted by maximum likelihood, and by MCMC."""

from xgeostat.inference.bayes import fit_bayes
from xgeostat.inference.fit import Fit
from xgeostat.inference.maximum_likelihood import fit_likelihood
from xgeostat.inference.posterior import Posterior

__all__ = ["Fit", "Posterior", "fit_bayes", "fit_likelihood"]
