"""First guesses, none of which depends on units."""

import itertools

import numpy as np
from numpy.typing import NDArray

from xgeostat.inference.chart import Chart, held_weight
from xgeostat.variography.fitting.intervals import LENGTHS

Array = NDArray[np.float64]

_NUGGETS = (0.03, 0.4)
_AZIMUTHS = (0.0, 45.0, 90.0, 135.0)
_OTHERS = {"nu": 1.0, "ratio": 0.5, "third_ratio": 0.2, "dip": 0.0, "rake": 0.0}


def first_guesses(chart: Chart, lengths: int) -> Array:
    """Return rows that cross so many lengths with some nuggets and azimuths, and a given model."""
    observations, shape = chart.problem.observations, chart.problem.shape
    ranges = np.geomspace(2 * observations.spacing(), observations.diameter, lengths)
    guesses = [_guess(chart, *each) for each in itertools.product(ranges, _NUGGETS, _AZIMUTHS)]
    if shape.start:
        guesses.append(guesses[0] | shape.start)
    return np.unique([chart.vector(guess) for guess in guesses], axis=0)


def _guess(chart: Chart, length: float, nugget: float, azimuth: float) -> dict[str, float]:
    problem, free = chart.problem, chart.problem.shape.free
    variance = max(problem.variance - held_weight(problem), 0.1 * problem.variance)
    if problem.scoring.standard:
        variance = 1 - held_weight(problem)
    sills = [name for name in chart.weights if name != "nugget"]
    values = {**problem.scoring.start, "nugget": nugget * variance}
    values |= {name: (1 - nugget) * variance / len(sills) for name in sills}
    lengths = [name for name in free if free[name].role in LENGTHS]
    values |= {name: length / 4**number for number, name in enumerate(reversed(lengths))}
    others = _OTHERS | {"azimuth": azimuth}
    return values | {name: others[own.role] for name, own in free.items() if own.role in others}
