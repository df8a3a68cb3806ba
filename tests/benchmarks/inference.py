"""Fits by likelihood and by chains. Some rows need the folder that XGEOSTAT_TEST_DATA names."""

import functools
import os
import warnings
from pathlib import Path

import numpy as np

import xgeostat as xg
from tests.benchmarks.workloads import Workload, timed

TRUTH = xg.Nugget(0.1) + xg.Exponential(sill=0.9, range=150)
NAMES = "nugget", "sill", "range"


def simulated(count):
    return Workload(points=count).dataset().geo.simulate(model=TRUTH, conditional=False, seed=1)[0]


def farthest(fit, values, errors):
    return max(abs(fit.parameters[name] - values[name]) / errors[name] for name in NAMES)


def settled(posterior):
    r_hat, effective = max(posterior.r_hat.values()), min(posterior.effective_draws.values())
    return f"R-hat {r_hat:.3f}, {effective:,.0f} effective draws"


def likelihoods():
    few, many = (simulated(count).compute() for count in (2000, 100_000))
    few[:200].geo.fit_likelihood(neighbors=32)  # to compile
    exact, near = (
        timed(functools.partial(few.geo.fit_likelihood, neighbors=n)) for n in ("all", 32)
    )
    yield "Exact likelihood, 2,000 points", exact.seconds, ""
    gap = farthest(near.result, exact.result.parameters, exact.result.standard_errors)
    yield "Vecchia, the same", near.seconds, f"within {gap:.2f} standard errors of the exact fit"
    run = timed(lambda: many.geo.fit_likelihood(neighbors=32))
    gap = farthest(
        run.result, dict(zip(NAMES, (0.1, 0.9, 150), strict=True)), run.result.standard_errors
    )
    yield "Vecchia, 100,000 points", run.seconds, f"within {gap:.1f} standard errors of the truth"


def mixtures():
    obs = np.log(xg.datasets.meuse().zinc)
    with warnings.catch_warnings(action="ignore"):  # to compile and import
        obs.geo.fit_bayes(model="flexible", draws=10, warmup=0)
    run = timed(lambda: obs.geo.fit_bayes(seed=1))
    yield "Meuse, exponential: 4 chains of 1,500 sweeps", run.seconds, settled(run.result)
    grid = obs.geo.grid(resolution=5)
    for name, model in ("100 draws", run.result), ("the mean variogram", run.result.model):
        obs.geo.krige(target=obs, model=model).compute()
        kriged = timed(lambda own=model: obs.geo.krige(target=grid, model=own).compute())
        yield f"Kriging {kriged.result.estimate.size:,} cells with {name}", kriged.seconds, ""


def published(folder):
    obs = xg.read_points(folder / "wolfcamp.csv")
    for chains in 1, 4:
        options = {"pieces": (5, 4), "warmup": 1000, "draws": 6000, "chains": chains, "seed": 1}
        run = timed(functools.partial(obs.geo.fit_bayes, model="flexible", **options))
        yield (
            f"Wolfcamp, 5 x 4 heights: {chains} chain(s) of 7,000",
            run.seconds,
            settled(run.result),
        )
    obs = xg.read_points(folder / "rongelap.csv")
    run = timed(lambda: obs.geo.fit_bayes("count", family="poisson", exposure="time", seed=1))
    yield "Rongelap, Poisson: 4 chains of 1,500", run.seconds, settled(run.result)


def rows():
    yield from likelihoods()
    yield from mixtures()
    if folder := os.environ.get("XGEOSTAT_TEST_DATA"):
        yield from published(Path(folder))
