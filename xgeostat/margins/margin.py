"""The transform of a Gaussian copula: from any continuous distribution to normal scores."""

import functools
import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
import scipy

from xgeostat.arrays import Array, Flags
from xgeostat.errors import OptionError
from xgeostat.margins.box_cox import as_finite
from xgeostat.margins.finite_mixture import FiniteMixture
from xgeostat.margins.transform import Transform

#: Beyond this score many of SciPy's distributions have no digits left of their tails.
_FARTHEST = 8.0
#: Values grow by less than this share per unit of score in a tail that is at most exponential.
_LIGHT = 0.5
#: `Moments` cannot follow a function whose logarithm grows by more per standard deviation.
_STEEPEST = 7.0


class Margin(Transform):
    """The normal scores of a continuous distribution in ``scipy.stats``, by its name there.

    Names that are joined by "+" are those of a mixture.
    """

    kind = "margin"
    _arguments: ClassVar[tuple[str, ...]] = "name", "parameters"

    name: str
    #: The distribution's shape parameters, ``loc`` and ``scale``.
    parameters: Mapping[str, float]

    def __init__(self, name: str, parameters: Mapping[str, float]) -> None:
        if set(parameters) != set(names := parameter_names(find_family(name))):
            raise OptionError(f"{name} has the parameters {names}, not {list(parameters)}.")
        numbers = {key: as_finite(key, parameters[key]) for key in names}
        self._set(name=name, parameters=MappingProxyType(numbers))
        if math.isnan(self._limits[0]):
            raise OptionError(f"{self} is no valid distribution.")

    @property
    def distribution(self) -> Any:
        """The frozen SciPy distribution."""
        return find_family(self.name)(**self.parameters)

    def _stored(self) -> dict[str, Any]:
        return {"name": self.name, "parameters": dict(self.parameters)}

    def _forward(self, values: Array) -> Array:
        scores = normal_scores(find_family(self.name), self.parameters, values)
        possible = (self._limits[0] < values) & (values < self._limits[1])
        return np.where(
            possible, np.where(np.isinf(scores), np.sign(scores) * _FARTHEST, scores), np.nan
        )

    def _inverse(self, scores: Array) -> Array:
        family, values, upper = find_family(self.name), np.empty(len(scores)), scores > 0
        tails = scipy.special.ndtr(-np.minimum(np.abs(scores), _FARTHEST))
        values[upper] = family.isf(tails[upper], **self.parameters)
        values[~upper] = family.ppf(tails[~upper], **self.parameters)
        return values

    def _level(self, threshold: float) -> float:
        scores = normal_scores(find_family(self.name), self.parameters, np.array([threshold]))
        return float(scores[0])

    def _lacks_moment(self, order: int, means: Array, variances: Array) -> Flags:
        """Tell for which Gaussian scores the far tail decides a moment, which is then unsound."""
        room = _FARTHEST - 0.5 - np.multiply.outer([-1, 1], means)
        slopes = order * self._growth[:, None]
        alive_at_the_cut = (slopes + 2) * variances > room
        wild = alive_at_the_cut | (slopes**2 * variances > _STEEPEST**2)
        return np.asarray((wild & (slopes > order * _LIGHT) & (variances > 0)).any(axis=0))

    @functools.cached_property
    def _kinks(self) -> Array:
        family = find_family(self.name)
        # Between two modes that lie far apart, the values all but jump.
        gaps = family.gaps(self.parameters) if isinstance(family, FiniteMixture) else ()
        return np.r_[-_FARTHEST, scipy.special.ndtri(gaps), _FARTHEST]

    @functools.cached_property
    def _growth(self) -> Array:
        """The rise of the logarithm of the values over the last unit of score, in each tail."""
        scores = np.array([0, -_FARTHEST, _FARTHEST, 1 - _FARTHEST, _FARTHEST - 1])
        middle, *values = Margin._inverse(self, scores)
        far, near = np.abs(np.reshape(values, (2, 2)) - middle)
        return np.asarray(np.log(np.divide(far, near, out=np.ones(2), where=near > 0)))

    @functools.cached_property
    def _limits(self) -> tuple[float, float]:
        low, high = find_family(self.name).support(**self.parameters)
        return float(low), float(high)

    def __repr__(self) -> str:
        shown = ", ".join(f"{key}={value:.6g}" for key, value in self.parameters.items())
        return f"Margin({self.name}, {shown})"


def find_family(name: str) -> Any:
    """Return a continuous distribution of SciPy's, or a mixture of some."""
    if "+" in name:
        families = [find_family(each) for each in name.split("+")]
        return FiniteMixture(families, [parameter_names(family) for family in families])
    if not isinstance(family := vars(scipy.stats).get(name), scipy.stats.rv_continuous):
        raise OptionError(f"{name!r} is no continuous distribution of scipy.stats.")
    return family


def parameter_names(family: Any) -> list[str]:
    """List the parameters of a SciPy distribution, in SciPy's order."""
    if isinstance(family, FiniteMixture):
        return family.parameter_names
    return [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]


def normal_scores(family: Any, parameters: Mapping[str, float], values: Array) -> Array:
    """Return the normal scores of values, each through the nearer tail to keep its digits."""
    below = family.cdf(values, **parameters)
    scores, upper = scipy.special.ndtri(below), below > 0.99
    scores[upper] = -scipy.special.ndtri(family.sf(values[upper], **parameters))
    return scores
