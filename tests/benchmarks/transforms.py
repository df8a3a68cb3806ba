"""Transforms, each in a process of its own, so that its peak memory can be told."""

import functools

import numpy as np

import xgeostat as xg
from tests.benchmarks.memory import with_peak
from tests.benchmarks.workloads import Workload, lognormal_raster, timed


def despike(count, zeros):
    obs = Workload(points=count).dataset().value
    obs = obs.clip(float(obs.quantile(zeros)))
    obs[:200].geo.nscore(ties=xg.Gibbs(draws=20), model=xg.Nugget(), seed=0)  # to compile
    run = timed(lambda: obs.geo.nscore(ties="gibbs", seed=0))
    record = run.result.geo.convergence
    return run.seconds, f"{record.rounds} round(s), {record.effective_draws:,} effective draws"


def score_raster(side):
    raster = lognormal_raster(side)
    run = timed(lambda: raster.geo.nscore())
    square = timed(lambda: float((run.result**2).mean()))
    error = np.abs(
        run.result.geo.transform.forward(np.exp(probes := np.linspace(-4, 4, 801))) - probes
    )
    note = (
        f"{run.seconds:.0f} s at the call; variance {square.result:.4f}; within {error.max():.3f}"
    )
    return run.seconds + square.seconds, f"{note} of the true scores from -4 to 4"


def back_transform(block):
    workload = Workload(points=10_000, cells=1000)
    scores = np.exp(workload.dataset()).geo.nscore()
    kriged = scores.geo.krige(target=workload.grid(), model=workload.model, block=block)
    kriged.compute()
    alone, run = timed(kriged.compute), timed(lambda: kriged.geo.back_transform().compute())
    return run.seconds, f"{run.seconds / alone.seconds:.1f} x the kriging alone"


CASES = {
    "Gibbs scores of 1,000 samples": functools.partial(despike, 1000, 0),
    "The same with 40 % tied": functools.partial(despike, 1000, 0.4),
    "Gibbs scores of 20,000 samples": functools.partial(despike, 20_000, 0),
    "The same with 40 % of those tied": functools.partial(despike, 20_000, 0.4),
    "Normal scores of a Dask raster of 20,000² cells (3.2 GB)": functools.partial(
        score_raster, 20_000
    ),
    "The sparse kriging, back-transformed": functools.partial(back_transform, False),
    "The same of blocks": functools.partial(back_transform, True),
}


def rows():
    """Yield a description, its seconds, its peak in GB, and what came of it."""
    for description, case in CASES.items():
        (seconds, note), peak = with_peak(case)
        yield description, seconds, peak, note
