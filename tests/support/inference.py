"""Samples of known Gaussian processes, to fit by likelihood and by MCMC."""

import numpy as np
import pytest
import scipy

import xgeostat as xg
from tests import oracles
from tests.support.samples import as_points

TRUTH = xg.Nugget(0.2) + xg.Exponential(sill=1, range=40)
short_chains = pytest.mark.filterwarnings("ignore:The chains for")


def exponential(nugget, sill, length):
    return xg.Nugget(nugget) + xg.Exponential(sill, range=length)


def simulated(random, model=TRUTH, count=120, axes=2, mean=3.0):
    places = random.uniform(0, 100, (count, axes))
    return as_points(places, mean + oracles.gaussian_field(model, places, random))


def counted(random, family, count=60):
    """Return samples with a `size` and a covariate `wet`."""
    obs = simulated(random, xg.Exponential(sill=0.6, range=50), count, mean=0.0)
    wet, size = random.normal(size=count), random.integers(3, 15, count)
    link = obs.value.values + 0.5 * wet
    if family == "poisson":
        counts = random.poisson(size * np.exp(link))
    else:
        counts = random.binomial(size, scipy.special.expit(link))
    return obs.assign(value=("point", counts), wet=("point", wet), size=("point", size))


def sizes(family):
    return {"family": family, "exposure" if family == "poisson" else "trials": "size"}
