"""What k variables cost together, over k times what one costs alone."""

import numpy as np

import xgeostat as xg
from tests.benchmarks.workloads import median_run

CELLS, CELLS_PER_SAMPLE, RANGE = 300, 25, 50
VARIABLES, REALIZATIONS = (2, 3, 4), (10, 32)


def coregionalization(names):
    count = len(names)
    shared = 0.9 * 0.7 ** np.abs(np.subtract.outer(range(count), range(count)))
    return xg.Coregionalization(
        names, {xg.Nugget(): 0.1 * np.eye(count), xg.Spherical(range=RANGE): shared}
    )


def samples(names, cells, apart):
    """Return as many samples of each variable: all at the same places, or each at its own."""
    count, sets = cells**2 // CELLS_PER_SAMPLE, len(names) if apart else 1
    x, y = np.random.default_rng(0).uniform(0, cells, (2, count * sets))
    fields = xg.points({"x": x, "y": y}).geo.simulate(names, model=coregionalization(names), seed=0)
    obs, turn = fields.squeeze(drop=True), np.arange(count * sets) % sets
    return obs.assign({name: obs[name].where(turn == n % sets) for n, name in enumerate(names)})


def ratio(variables, realizations, sampling, cells=CELLS):
    """Time one case. `sampling` is "together", "apart" or "none"."""
    names = [f"metal {number}" for number in range(variables)]
    obs, model = samples(names, cells, sampling == "apart"), coregionalization(names)
    options = {
        "target": xg.grid(bounds=(0, 0, cells, cells), resolution=1),
        "conditional": sampling != "none",
        "realizations": realizations,
        "seed": 1,
    }
    one = median_run(lambda: obs.geo.simulate(names[0], model=model[names[0]], **options).compute())
    every = median_run(lambda: obs.geo.simulate(names, model=model, **options).compute())
    return every.seconds / (variables * one.seconds)


def ratios(cells=CELLS):
    """Yield the sampling, the realizations, and the ratio for each count of `VARIABLES`."""
    for sampling, realizations in (
        ("none", 10),
        ("together", 10),
        *(("apart", n) for n in REALIZATIONS),
    ):
        yield sampling, realizations, [ratio(k, realizations, sampling, cells) for k in VARIABLES]
