"""One Gaussian field in place of all draws."""

from xgeostat.inference.approximation import covariances_of
from xgeostat.inference.gaussian import GaussianLikelihood
from xgeostat.inference.laplace import LaplaceLikelihood
from xgeostat.inference.sampling.draws import Draws
from xgeostat.kriging.law import Component, Law
from xgeostat.models import Model


def plug_in(draws: Draws, model: Model, neighbors: int | None) -> Law | None:
    """Return the law of the mean variogram, or None if the samples cannot occur under it."""
    problem = draws.chart.problem
    observations, design = problem.observations, problem.observations.design
    covariances = covariances_of(problem, neighbors, model)
    if observations.counts:
        weights = design.weights(draws.coefficients.mean(axis=0))
        return LaplaceLikelihood(observations, covariances).law(model, weights)
    if (found := GaussianLikelihood(problem, covariances, True).at(model, draws.usual)) is None:
        return None
    coefficients = design.coefficients(found.weights, found.level)
    component = Component(model, problem.transform(draws.usual), coefficients)
    return observations.setting(model).of([component])
