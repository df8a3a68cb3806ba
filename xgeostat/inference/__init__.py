"""Model-based geostatistics: Gaussian processes fitted automatically, by likelihood and by MCMC."""

from xgeostat.inference.automatic.api import autofit, autokrige
from xgeostat.inference.automatic.result import AutoFit
from xgeostat.inference.bayes import fit_bayes
from xgeostat.inference.fit import Fit
from xgeostat.inference.maximum_likelihood import fit_likelihood
from xgeostat.inference.posterior import Posterior

__all__ = ["AutoFit", "Fit", "Posterior", "autofit", "autokrige", "fit_bayes", "fit_likelihood"]
