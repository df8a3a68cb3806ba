"""What soft data gain, and what they and the other methods of the five sources cost."""

import numpy as np

import xgeostat as xg
from tests.benchmarks.automatic import quietly
from tests.benchmarks.block_models import FLAT, plane, time_over
from tests.support.soft_data import mapped

FIELDS = 20


def brier_scores(seed, smooth):
    obs, soft, truth = mapped(seed, smooth)
    options = {"target": soft, "indicator": [0.5], "neighbors": 32}
    with quietly():
        alone = obs.geo.krige("value", **options)
    options["model"] = alone.geo.model
    given = xg.SoftData(soft, independence=1), soft
    maps = [alone, *(obs.geo.krige("value", soft=each, **options) for each in given)]
    chances = soft, *(each.probability[0] for each in maps)
    return [float(((each - truth) ** 2).mean()) for each in chances]


def soft_errors():
    """Yield the mean Brier scores of the soft data, the samples, the classical model and ours."""
    for name, smooth in ("Smooth", True), ("Independent", False):
        yield name, *np.mean([brier_scores(seed, smooth) for seed in range(FIELDS)], axis=0)


def costs():
    """Yield a description, the seconds of a kriging, and the time with an option over that."""
    obs, grid = plane(2000, 500)
    positive = obs.assign(value=np.exp(obs.value / 2))
    soft = 0.5 + 0.4 * np.sin(grid.y / 40) * np.cos(grid.x / 50)
    indicator = {"model": FLAT, "indicator": [0]}
    known = {"transform": "gamma", "neighbors": 16, "fixed": {"nugget": 0.3, "range": 100}}
    with quietly():
        gaussian = positive.geo.fit_likelihood("value", **known)
        known["fixed"] |= {"df": 5}
        student = positive.geo.fit_likelihood("value", copula="student", **known)
    cases = {
        "Soft data at 2,500 places": ((obs, grid), indicator, {"soft": soft[::10, ::10]}),
        "Soft data in every cell": ((obs, grid), indicator, {"soft": soft}),
        "Student's copula for the Gaussian": (
            (positive, grid),
            {"model": gaussian},
            {"model": student},
        ),
    }
    for description, case in cases.items():
        yield description, *time_over(*case)
