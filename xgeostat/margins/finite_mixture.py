"""A mixture of SciPy's distributions, as the margin of data with several modes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array


@dataclass(frozen=True)
class FiniteMixture:
    """A family with the methods that a margin needs of a classic distribution of SciPy's.

    Each component's parameters end in its number, as in "loc_2". Each but the first also has its
    "odds", which is its weight over that of the first.
    """

    families: list[Any]
    #: The parameters of each, as SciPy names them.
    names: list[list[str]]

    @property
    def parameter_names(self) -> list[str]:
        """Those of each component in turn."""
        numbered = enumerate(self.names, start=1)
        return [f"{name}_{k}" for k, names in numbered for name in [*names, *["odds"] * (k > 1)]]

    def components(self, parameters: Mapping[str, float]) -> Iterator[tuple[Any, dict[str, float]]]:
        """Yield each family with its arguments."""
        for k, (family, names) in enumerate(zip(self.families, self.names, strict=True), start=1):
            yield family, {name: parameters[f"{name}_{k}"] for name in names}

    def weights(self, parameters: Mapping[str, float]) -> Array:
        """Return the share of each component, or NaN unless all odds are positive."""
        odds = np.array([1, *(parameters[f"odds_{k}"] for k in range(2, len(self.families) + 1))])
        return odds / odds.sum() if (odds > 0).all() else odds * math.nan

    def gaps(self, parameters: Mapping[str, float]) -> Array:
        """Return the probabilities at which one component gives way to the next."""
        order = np.argsort(self._each("ppf", 0.5, parameters))
        return self.weights(parameters)[order].cumsum()[:-1]

    def __call__(self, **parameters: float) -> Any:
        """Return SciPy's own mixture."""
        parts = []
        for family, arguments in self.components(parameters):
            loc, scale = arguments.pop("loc"), arguments.pop("scale")
            parts.append(scale * scipy.stats.make_distribution(family)(**arguments) + loc)
        return scipy.stats.Mixture(parts, weights=self.weights(parameters))

    def support(self, **parameters: float) -> tuple[float, float]:
        """Return the least and the greatest value, or NaN for impossible parameters."""
        ends = np.array([family.support(**given) for family, given in self.components(parameters)])
        ends = ends + 0 * self.weights(parameters).sum()
        return ends[:, 0].min(), ends[:, 1].max()

    def cdf(self, values: Array, **parameters: float) -> Array:
        """Return the probability up to each value."""
        return np.asarray(self.weights(parameters) @ self._each("cdf", values, parameters))

    def sf(self, values: Array, **parameters: float) -> Array:
        """Return the probability above each value."""
        return np.asarray(self.weights(parameters) @ self._each("sf", values, parameters))

    def logpdf(self, values: Array, **parameters: float) -> Array:
        """Return the logarithm of the density."""
        each = self._each("logpdf", values, parameters) + np.log(self.weights(parameters))[:, None]
        return np.asarray(np.logaddexp.reduce(each))

    def ppf(self, shares: Array, **parameters: float) -> Array:
        """Return the values that have these probabilities up to them."""
        return self._solve(self.cdf, shares, self._each("ppf", shares, parameters), parameters)

    def isf(self, shares: Array, **parameters: float) -> Array:
        """Return the values that have these probabilities above them."""
        return self._solve(self.sf, shares, self._each("isf", shares, parameters), parameters)

    def _each(self, method: str, at: Array | float, parameters: Mapping[str, float]) -> Array:
        parts = self.components(parameters)
        return np.array([getattr(family, method)(at, **given) for family, given in parts])

    @staticmethod
    def _solve(
        tail: Any, shares: Array, quantiles: Array, parameters: Mapping[str, float]
    ) -> Array:
        """Search between the components' quantiles for that of the mixture."""
        from scipy.optimize.elementwise import find_root

        def excess(values: Array, wanted: Array) -> Array:
            return np.asarray(tail(values, **parameters) / wanted - 1)

        low, high = quantiles.min(axis=0), quantiles.max(axis=0)
        if len(apart := np.flatnonzero(low < high)):
            roots = find_root(excess, (low[apart], high[apart]), args=(shares[apart],)).x
            low[apart] = np.where(np.isnan(roots), low[apart], roots)  # apart only by rounding
        return np.asarray(low)
