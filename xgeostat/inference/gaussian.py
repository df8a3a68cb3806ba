"""The likelihood of measurements, with the drift solved for or integrated out."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.inference.dense import Covariances
from xgeostat.inference.problem import Problem
from xgeostat.inference.scoring import Values
from xgeostat.models import Model

Array = NDArray[np.float64]


class Regression(NamedTuple):
    """What one model makes of the measurements."""

    log_likelihood: float
    #: What is maximised. Of a restricted likelihood, whose contrasts are fewer than the values, it
    #: has only their share of the Jacobian; a fitted power would otherwise depend on the units.
    objective: float
    #: The factor of the covariances that this is for.
    scale: float
    #: The design's weights, and an upper triangle R with R'R their precision.
    weights: Array
    triangle: Array
    #: Of the scores.
    level: float


@dataclass(frozen=True)
class GaussianLikelihood:
    """That of a problem's measurements."""

    problem: Problem
    covariances: Covariances
    #: Whether the drift is integrated out, and not solved for.
    restricted: bool

    def at(self, model: Model, values: Values, profile: bool = False) -> Regression | None:
        """Return None for impossible parameters. To `profile` is to take the best scale."""
        design, scores = self.problem.observations.design, self.problem.scoring.scores(values)
        factor = self.covariances.factor(model) if math.isfinite(scores.log_jacobian) else None
        if factor is None:
            return None
        rest = design.unexplained(scores.values, scores.level)
        whitened = factor.whiten(np.column_stack([design.columns, rest]))
        if not design.flat:
            whitened = np.vstack([whitened, np.eye(design.size, design.size + 1)])
        whole = np.asarray(np.linalg.qr(whitened, mode="r"))
        triangle, squares, count = whole[:-1, :-1], whole[-1, -1] ** 2, len(rest)
        determinant = factor.log_determinant
        if self.restricted:
            determinant += 2 * np.log(np.abs(triangle.diagonal())).sum()
            determinant -= design.flat * design.size * math.log(count)
            count -= design.flat * design.size
        scale = squares / count if profile else 1.0
        density = -(count * math.log(2 * math.pi * scale) + determinant + squares / scale) / 2
        return Regression(
            log_likelihood=float(density + scores.log_jacobian),
            objective=float(density + scores.log_jacobian * count / len(rest)),
            scale=float(scale),
            weights=scipy.linalg.solve_triangular(triangle, whole[:-1, -1], check_finite=False),
            triangle=triangle / math.sqrt(scale),
            level=scores.level * design.flat,
        )
