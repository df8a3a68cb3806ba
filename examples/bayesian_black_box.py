"""Repeat Table 1 of Bonaventura, Castruccio and Sangalli: Bayesian flexible variograms in 1-D.

Usage: python examples/bayesian_black_box.py [--runs 100] [--sweeps 5000]

It prints the medians over the runs: the paper's, and ours under three priors. Two are without a
nugget and have exponential heights, with the mean of 10 that the paper states and with a rate of
10. The third is the default.
"""

import argparse
import functools
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import scipy

import xgeostat as xg

LENGTH = 20
#: The paper prints the third without the divisors of its sines, which makes it negative.
TRUTHS = {
    1: xg.Exponential(10, scale=20),
    2: xg.Exponential(10, scale=5),
    3: xg.Wave(2.5, scale=LENGTH / 100) + xg.Wave(5, scale=LENGTH / 10),
}
#: The true variogram, the number of samples and the number of heights.
CASES = list(itertools.product(TRUTHS, (20, 30), (4, 8)))
PRINTED_L1 = [0.345, 0.324, 0.407, 0.564, 0.337, 0.471, 0.187, 0.295, 0.333, 0.444, 0.235, 0.267]
PRINTED_RMSES = [0.607, 0.563, 0.512, 0.489, 1.165, 1.042, 0.988, 0.987, 1.510, 1.315, 1.305, 1.189]
PRIORS = {
    "mean 10": {"priors": {"heights": scipy.stats.expon(scale=10)}, "fixed": {"nugget": 0}},
    "rate 10": {"priors": {"heights": scipy.stats.expon(scale=0.1)}, "fixed": {"nugget": 0}},
    "default": {},
}


def run_once(case: tuple[int, int, int], sweeps: int, run: int) -> list[float]:
    """Return the relative L1 errors of the estimates, and the leave-one-out RMSEs."""
    (number, count, pieces), truth = case, TRUTHS[case[0]]
    random = np.random.default_rng([number, count, run])
    places = random.uniform(0, LENGTH, count)
    matrix = truth.covariance(places - places[:, None])
    obs = xg.points(
        {"x": places, "z": random.multivariate_normal(0 * places, matrix, method="eigh")}
    )
    chain = {"chains": 1, "warmup": sweeps // 5, "draws": sweeps - sweeps // 5, "seed": run}
    fit = functools.partial(
        obs.geo.fit_bayes, model="flexible", pieces=pieces, support=LENGTH, **chain
    )
    with warnings.catch_warnings(action="ignore", category=xg.GeostatWarning):
        models = [fit(**options).model for options in PRIORS.values()]
        rmses = [
            obs.geo.cross_validate(model=own, neighbors="all").rmse for own in (*models, truth)
        ]
    lags = np.linspace(0, LENGTH, 1001)[1:]
    return [np.abs(own(lags) - truth(lags)).sum() / truth(lags).sum() for own in models] + rmses


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--sweeps", type=int, default=5000)
    options = parser.parse_args()
    titles = ["L1: paper", *PRIORS, "RMSE: paper", *PRIORS, "true model"]
    print("| Variogram | N | k |", " | ".join(titles), "|\n" + "| --- " * 12 + "|")
    with ProcessPoolExecutor() as pool:
        for case, error, rmse in zip(CASES, PRINTED_L1, PRINTED_RMSES, strict=True):
            runs = pool.map(functools.partial(run_once, case, options.sweeps), range(options.runs))
            medians = np.median(list(runs), axis=0)
            numbers = [f"{own:.2f}" for own in (error, *medians[:3], rmse, *medians[3:])]
            print("|", " | ".join([*map(str, case), *numbers]), "|", flush=True)


if __name__ == "__main__":
    main()
