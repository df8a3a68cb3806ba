"""The result of `fit_bayes`."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from xgeostat.errors import DataError, OptionError, as_count
from xgeostat.inference.approximation import covariances_of
from xgeostat.inference.fit import table
from xgeostat.inference.gaussian import GaussianLikelihood
from xgeostat.inference.laplace import LaplaceLikelihood
from xgeostat.inference.sampling.draws import Draws
from xgeostat.kriging.earlier import coarse_to_fine
from xgeostat.kriging.law import Component, Fitted, Law
from xgeostat.margins import Transform
from xgeostat.models import Model
from xgeostat.plotting.bands import plot_band

_USUAL_COMPONENTS = 100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Fitted):
    """What `fit_bayes` returns.

    As the ``model`` of `krige`, `cross_validate` or `simulate`, it is the `mixture` of 100 draws.

    Attributes
    ----------
    draws : xarray.Dataset
        On ``chain`` and ``draw``, as ArviZ reads them: each parameter that varies, the drift's
        ``coefficients``, the ``semivariance`` by ``lag``, and any ``heights`` or ``latent`` field.
    model : Model
        The mean variogram, which is a sum of structures and not the one of the mean parameters.
    transform : Transform or None
        From the data's units to those of `model`, with the means of its parameters.
    r_hat, effective_draws : dict
        For each variable but the heights, the worst over its entries.

    Examples
    --------
    >>> posterior = xg.datasets.meuse().geo.fit_bayes("zinc", transform="log", chains=2, seed=1)
    >>> list(posterior.draws)
    ['nugget', 'sill', 'range', 'scale', 'coefficients', 'semivariance']
    >>> axes = posterior.plot()
    """

    draws: xr.Dataset
    model: Model
    transform: Transform | None
    r_hat: dict[str, float]
    effective_draws: dict[str, float]
    _draws: Draws
    _neighbors: int | None

    def mixture(self, draws: int) -> Any:
        """Return, for ``model=``, the mixture of so many draws from all over the chains.

        A kriging costs one per draw, and each realization takes the next draw.
        """
        total = len(self._draws.coefficients)
        if (count := as_count("draws", draws)) > total:
            raise OptionError(f"The chains have {total:,} draws, not {count:,}.")
        components = [self._draws.component(int(n)) for n in coarse_to_fine(total)[:count]]
        return self._draws.chart.problem.observations.law(components, self.model)

    def plug_in(self) -> Any:
        """Return, for ``model=``, the mean variogram together with the drift and the transform.

        It costs one kriging, and leaves out the uncertainty of the variogram.
        """
        problem = self._draws.chart.problem
        observations, design = problem.observations, problem.observations.design
        covariances = covariances_of(problem, self._neighbors, self.model)
        if observations.counts:
            weights = design.weights(self._draws.coefficients.mean(axis=0))
            return LaplaceLikelihood(observations, covariances).law(self.model, weights)
        found = GaussianLikelihood(problem, covariances, True).at(self.model, self._draws.usual)
        if found is None:
            raise DataError(f"The samples cannot occur under {self.transform}. Use the mixture.")
        coefficients = design.coefficients(found.weights, found.level)
        return observations.law([Component(self.model, self.transform, coefficients)], self.model)

    def plot(self, *, probability: float = 0.9, ax: Any = None) -> Any:
        """Draw the mean variogram within its credible band, and return the axes.

        Parameters
        ----------
        probability : float, default 0.9
            The share of the draws that the band holds at each lag.
        ax : matplotlib.axes.Axes, optional
            Such as those of an empirical variogram.
        """
        return plot_band(self.draws.semivariance, probability, ax)

    def _as_law(self) -> Law:
        law: Law = self.mixture(min(_USUAL_COMPONENTS, len(self._draws.coefficients)))
        return law

    def __repr__(self) -> str:
        draws = self.draws
        terms = draws.coefficients.transpose("term", ...) if "coefficients" in draws else []
        named = [*((own.term.item(), own) for own in terms), *draws.items()]
        single = [(str(name), own) for name, own in named if own.ndim == 2]
        rows = [(name, float(own.mean()), float(own.std())) for name, own in single]
        head = f"Posterior of {len(draws.chain)} chain(s) with {len(draws.draw):,} draws"
        if self.r_hat:
            head += f": R-hat up to {max(self.r_hat.values()):.3f}, "
            head += f"at least {min(self.effective_draws.values()):,.0f} effective draws"
        return "\n".join([head, *table(rows)])
