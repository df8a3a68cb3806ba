"""The settings of the Gibbs sampler."""

from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from xgeostat.errors import as_count, as_positive, as_repeats
from xgeostat.variography.empirical.pair_weights import is_optimal


@dataclass(frozen=True, kw_only=True)
class Gibbs:
    """Settings for ``nscore(ties=...)``, where "gibbs" stands for the defaults.

    Parameters
    ----------
    draws : int, default 500
        The effective number of independent draws that the expected scores are to rest on. The
        sampler makes 2 to 16 times as many, and warns if those fall short.
    rounds : int, default 15
        The most times that the model is refitted.
    tolerance : float, default 0.02
        The model is stable once a round changes it by less than this share in every bin, or by
        no more than the sampler's noise explains.
    bins, max_lag, directions, pair_weights : optional
        As for `variogram`, for the expected variogram. By default 15 bins widen with distance.
        Without `directions`, an anisotropic model's distances count along its major axis.

    Examples
    --------
    >>> settings = xg.Gibbs(draws=100, max_lag=1200)
    >>> scores = xg.datasets.meuse().geo.nscore("cadmium", ties=settings, seed=1)
    >>> scores.cadmium.effective_draws >= 100
    True
    """

    draws: int = 500
    rounds: int = 15
    tolerance: float = 0.02
    bins: int | ArrayLike | None = None
    max_lag: float | None = None
    directions: ArrayLike | None = None
    pair_weights: Literal["equal", "optimal"] | None = None

    def __post_init__(self) -> None:
        as_repeats("draws", self.draws)
        as_count("rounds", self.rounds)
        as_positive("tolerance", self.tolerance)
        is_optimal(self.pair_weights)
