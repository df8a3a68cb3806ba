"""Automatic kriging beside gstat's, on problems whose truth is known."""

import os
import subprocess
import tempfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.cbook import get_sample_data

import xgeostat as xg
from tests import oracles
from tests.support.samples import as_points

TARGETS = 1000
#: Draws of each random problem.
REPEATS = 10


@dataclass(frozen=True)
class Case:
    places: np.ndarray
    values: np.ndarray
    targets: np.ndarray
    truth: np.ndarray
    #: By name, the values at the samples and those at the targets.
    covariates: dict = field(default_factory=dict)

    def as_data(self):
        """Return the samples and the targets, as point data with any covariates."""
        sides = as_points(self.places, self.values), as_points(self.targets)
        return [
            side.assign({name: ("point", both[n]) for name, both in self.covariates.items()})
            for n, side in enumerate(sides)
        ]

    def rmse(self, estimates):
        return np.sqrt(np.mean((estimates - self.truth) ** 2))


def simulated(model, count, *, axes=2, clustered=False, transform=None):
    def draw(random):
        places = random.uniform(0, 100, (count + TARGETS, axes))
        if clustered:
            centres = random.uniform(10, 90, (8, axes))[np.arange(2 * count // 3) % 8]
            places[: len(centres)] = centres + random.normal(0, 3, centres.shape)
        values = oracles.gaussian_field(model, places, random)
        values = transform(values, places) if transform else values
        return Case(places[:count], values[:count], places[count:], values[count:])

    return draw


def jacksboro(count):
    def draw(random):
        with get_sample_data("jacksboro_fault_dem.npz") as file:
            heights = file["elevation"].astype(float)
        cells = random.choice(heights.size, count + 5 * TARGETS, replace=False)
        row, column = np.unravel_index(cells, heights.shape)
        places, values = np.column_stack([74.4 * column, -92.5 * row]), heights.ravel()[cells]
        return Case(places[:count], values[:count], places[count:], values[count:])

    return draw


RANDOM = {
    "Spherical, 150 samples": simulated(xg.Nugget(0.1) + xg.Spherical(0.9, range=30), 150),
    "Exponential, 60 samples": simulated(xg.Nugget(0.05) + xg.Exponential(range=60), 60),
    "Half nugget, 300 samples": simulated(xg.Nugget(1) + xg.Exponential(range=40), 300),
    "Matérn of order 2, 200 samples": simulated(xg.Nugget(0.01) + xg.Matern(range=40, nu=2), 200),
    "Gaussian with noise, 200 samples": simulated(xg.Nugget(0.1) + xg.Gaussian(range=30), 200),
    "Anisotropic 3 to 1, 250 samples": simulated(
        xg.Nugget(0.05) + xg.Spherical(range=(60, 20), azimuth=55), 250
    ),
    "Nested, 1,000 samples": simulated(xg.Spherical(0.5, range=8) + xg.Exponential(range=70), 1000),
    "Clustered, 210 samples": simulated(
        xg.Nugget(0.1) + xg.Exponential(range=45), 210, clustered=True
    ),
    "Lognormal, 200 samples": simulated(
        xg.Nugget(0.05) + xg.Spherical(0.75, range=35), 200, transform=lambda z, _: np.exp(z)
    ),
    "With a trend, 150 samples": simulated(
        xg.Nugget(0.05) + xg.Exponential(range=30), 150, transform=lambda z, at: z + at[:, 0] / 20
    ),
    "Layered in 3-D, 400 samples": simulated(
        xg.Nugget(0.05) + xg.Exponential(range=(120, 120, 30)), 400, axes=3
    ),
    "Jacksboro elevation, 200 samples": jacksboro(200),
    "Jacksboro elevation, 2,000 samples": jacksboro(2000),
}


def published():
    """Return the real problems, if XGEOSTAT_TEST_DATA names their folder."""
    if "XGEOSTAT_TEST_DATA" not in os.environ:
        return {}
    folder = Path(os.environ["XGEOSTAT_TEST_DATA"])
    rain = pd.read_csv(folder / "sic97_geor.csv")
    given, rest = (rain[rain.train == flag][["x", "y", "rain"]].to_numpy() for flag in (1, 0))
    cluster = np.loadtxt(folder / "as-saved" / "cluster.dat", skiprows=7)
    truth = np.loadtxt(folder / "as-saved" / "true.dat", skiprows=4)[:, 0]
    cells = np.indices((50, 50))[::-1].reshape(2, -1).T + 0.5
    return {
        "Swiss rainfall, 100 to 367": [Case(given[:, :2], given[:, 2], rest[:, :2], rest[:, 2])],
        "GSLIB's cluster.dat": [Case(cluster[:, :2], cluster[:, 2], cells, truth)],
    }


def problems(seed):
    cases = {
        name: [draw(np.random.default_rng([seed, number, repeat])) for repeat in range(REPEATS)]
        for number, (name, draw) in enumerate(RANDOM.items())
    }
    return cases | published()


def ours(case, fit=lambda obs: None):
    obs = as_points(case.places, case.values)
    with warnings.catch_warnings(action="ignore", category=xg.GeostatWarning):
        result = obs.geo.krige(target=as_points(case.targets), model=fit(obs))
    return case.rmse(result.estimate.values)


def from_variogram(case):
    return ours(case, lambda obs: obs.geo.variogram().geo.fit())


_SCRIPT = """
    suppressMessages({library(sp); library(gstat)})
    for (number in seq_len(%d)) {
        obs <- read.csv(paste0("samples", number)); targets <- read.csv(paste0("targets", number))
        axes <- intersect(names(targets), c("x", "y", "z"))
        drift <- reformulate(c("1", setdiff(names(targets), axes)), "value")
        coordinates(obs) <- axes; coordinates(targets) <- axes
        set.seed(1); some <- if (length(obs) > 20000) obs[sample(length(obs), 20000), ] else obs
        families <- vgm(c("Sph", "Exp", "Gau", "Mat"))
        model <- suppressWarnings(fit.variogram(variogram(drift, some), families))
        most <- if (length(obs) > 500) 100 else Inf
        estimates <- tryCatch(
            krige(drift, obs, targets, model, nmax = most, debug.level = 0)$var1.pred,
            error = function(error) NaN
        )
        writeBin(estimates, paste0("result", number))
    }
"""


def gstat(cases):
    """Return the errors of gstat, from all the samples or, of over 500, from the nearest 100.

    Its variogram takes at most 20,000 samples. The errors are NaN where it fails.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, case in enumerate(cases, start=1):
            for side, data in zip(("samples", "targets"), case.as_data(), strict=True):
                table = pd.DataFrame(
                    {name: data[name] for name in data.variables if data[name].ndim}
                )
                table.to_csv(folder / f"{side}{number}", index=False)
        script = _SCRIPT % len(cases)
        subprocess.run(
            ["Rscript", "-"],
            input=script,
            text=True,
            cwd=folder,
            check=True,
            stdout=subprocess.DEVNULL,
        )
        found = (np.fromfile(folder / f"result{number + 1}") for number in range(len(cases)))
        return np.array([case.rmse(own) for case, own in zip(cases, found, strict=True)])
