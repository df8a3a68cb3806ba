"""Repeat Bonaventura, Castruccio and Sangalli: flexible variograms by Bayes and by least squares.

Usage: python examples/bayesian_black_box.py [--runs 100] [--sweeps 5000] [--wolfcamp FILE]

It prints their Table 1, with every fit made to the same simulated fields, and how often each
Bayesian fit beats each one by least squares. FILE is the Wolfcamp data, as for blackbox_kriging.py.
"""

import argparse
import functools
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import scipy
import threadpoolctl
import xarray as xr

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
NO_NUGGET = {"fixed": {"nugget": 0}}
#: The paper states exponential heights with a mean of 10.
PRIORS = {
    "mean 10": {"priors": {"heights": scipy.stats.expon(scale=10)}, **NO_NUGGET},
    "rate 10": {"priors": {"heights": scipy.stats.expon(scale=0.1)}, **NO_NUGGET},
    "default": {},
}
#: The empirical variogram and the options of its fit. The first two are Barry and Ver Hoef's.
LEAST_SQUARES = {
    "bins": (
        functools.partial(xg.variogram, estimator="cressie", max_lag=LENGTH),
        {"weights": "pairs/semivariance^2", **NO_NUGGET},
    ),
    "cloud": (xg.variogram_cloud, {"weights": "equal", **NO_NUGGET}),
    "default LS": (xg.variogram, {}),
}
MEASURES = "L1 error", "Leave-one-out RMSE", "Fresh RMSE"
#: The medians in the paper's Table 1, of its Bayesian fits and of its least squares.
PRINTED = {
    "L1 error": (
        [0.345, 0.324, 0.407, 0.564, 0.337, 0.471, 0.187, 0.295, 0.333, 0.444, 0.235, 0.267],
        [0.590, 0.597, 0.492, 0.527, 0.518, 0.573, 0.466, 0.494, 0.519, 0.556, 0.447, 0.473],
    ),
    "Leave-one-out RMSE": (
        [0.607, 0.563, 0.512, 0.489, 1.165, 1.042, 0.988, 0.987, 1.510, 1.315, 1.305, 1.189],
        [0.665, 0.662, 0.536, 0.587, 1.307, 1.230, 1.063, 1.199, 1.585, 1.623, 1.393, 1.374],
    ),
}
FRESH = xg.points({"x": (np.arange(200) + 0.5) * LENGTH / 200})
LAGS = np.linspace(0, LENGTH, 1001)[1:]
#: In km. It is the support, since the paper gives none.
WOLFCAMP_EXTENT = 415, 282


def simulate(number: int, count: int, run: int) -> xr.Dataset:
    """Return a Gaussian field with one of the true variograms, at random places."""
    random = np.random.default_rng([number, count, run])
    places = random.uniform(0, LENGTH, count)
    matrix = TRUTHS[number].covariance(places - places[:, None])
    values = random.multivariate_normal(0 * places, matrix, method="eigh")
    return xg.points({"x": places, "z": values})


def mean_variogram(obs: xr.Dataset, sweeps: int, seed: int, **options: object) -> xg.Model:
    """Return the posterior's mean variogram, from one chain whose first fifth is its burn-in."""
    chain = {"chains": 1, "warmup": sweeps // 5, "draws": sweeps - sweeps // 5, "seed": seed}
    return obs.geo.fit_bayes(**chain, **options).model


def fit_models(obs: xr.Dataset, pieces: int, sweeps: int, seed: int) -> list[xg.Model]:
    """Return the mean variogram under each prior, and then each fit by least squares."""
    layout = {"model": "flexible", "pieces": pieces, "support": LENGTH}
    drawn = [mean_variogram(obs, sweeps, seed, **layout, **prior) for prior in PRIORS.values()]
    fitted = [lags(obs).geo.fit(**layout, **options) for lags, options in LEAST_SQUARES.values()]
    return drawn + fitted


def score(obs: xr.Dataset, models: list[xg.Model], truth: xg.Model) -> np.ndarray:
    """Return a row per model: its relative L1 error, leave-one-out RMSE and RMSE at fresh points.

    The last is the expectation given the samples, so that no fresh values need be drawn.
    """
    krige = functools.partial(obs.geo.krige, target=FRESH, neighbors="all")
    best = krige(model=truth, mean=0)
    rows = []
    for model in models:
        l1 = np.abs(model(LAGS) - truth(LAGS)).sum() / truth(LAGS).sum()
        left_out = obs.geo.cross_validate(model=model, neighbors="all").rmse
        squares = (krige(model=model).estimate - best.estimate) ** 2 + best.variance
        rows.append([l1, left_out, float(squares.mean()) ** 0.5])
    return np.array(rows)


def run_once(case: tuple[int, int, int], sweeps: int, run: int) -> np.ndarray:
    """Return the scores of every fit to one field, and last those of the true model."""
    number, count, pieces = case
    obs, truth = simulate(number, count, run), TRUTHS[number]
    with warnings.catch_warnings(action="ignore", category=xg.GeostatWarning):
        return score(obs, [*fit_models(obs, pieces, sweeps, run), truth], truth)


def print_table(titles: list[str], rows: list[list[str]]) -> None:
    """Print a table in Markdown."""
    lines = [titles, ["---"] * len(titles), *rows]
    print("".join(f"| {' | '.join(cells)} |\n" for cells in lines), flush=True)


def print_medians(scores: np.ndarray) -> None:
    """Print a table per measure, from scores by case, run, fit and measure."""
    names = [*PRIORS, *LEAST_SQUARES, "true model"]
    for index, measure in enumerate(MEASURES):
        columns = list(zip(names, np.median(scores[..., index], axis=1).T, strict=True))
        if measure in PRINTED:
            bayes, least_squares = PRINTED[measure]
            columns.insert(len(PRIORS), ("LS: paper", least_squares))
            columns.insert(0, ("Bayes: paper", bayes))
        titles, medians = zip(*(own for own in columns if np.any(own[1])), strict=True)
        rows = [
            [", ".join(map(str, case)), *(f"{median:.2f}" for median in row)]
            for case, row in zip(CASES, np.transpose(medians), strict=True)
        ]
        print_table([measure, *titles], rows)


def print_wins(scores: np.ndarray) -> None:
    """Print the share of runs that Bayes wins, and in brackets the cases that it wins and loses.

    A case is decided as in the paper, by a one-sided paired Wilcoxon test, here at 5 %.
    """
    rows = []
    pairs = itertools.product(enumerate(PRIORS), enumerate(LEAST_SQUARES, len(PRIORS)))
    for (first, prior), (second, rival) in pairs:
        gains = scores[:, :, second] - scores[:, :, first]
        won, lost = (
            (scipy.stats.wilcoxon(gains, alternative=side, axis=1).pvalue < 0.05).sum(axis=0)
            for side in ("greater", "less")
        )
        # Runs are independent, but both numbers of heights are fitted to one field.
        shares = (gains > 0).mean(axis=0)
        cells = zip(shares.mean(axis=0), scipy.stats.sem(shares), won, lost, strict=True)
        rows.append([prior, rival, *("{:.2f} ± {:.2f} ({}, {})".format(*own) for own in cells)])
    print_table(["Bayes", "Least squares", *MEASURES], rows)


def fit_wolfcamp(obs: xr.Dataset, sweeps: int) -> dict[str, dict]:
    """Return each fit of 5 x 4 heights, as the options of kriging with it."""
    layout = {"model": "flexible", "pieces": (5, 4), "support": WOLFCAMP_EXTENT}
    fits = {
        f"Bayes, {name}": {"model": mean_variogram(obs, sweeps, 1, **layout, **PRIORS[name])}
        for name in ("mean 10", "default")
    }
    # The paper removes a trend, by generalized least squares in turn with the variogram.
    residuals = obs.geo.variogram(
        drift="linear", model="flexible", estimator="cressie", directions=[0, 45, 90, 135]
    )
    detrended = residuals.geo.fit(**layout, **LEAST_SQUARES["bins"][1])
    fits["Least squares, bins, detrended"] = {"model": detrended, "drift": "linear"}
    for name in "cloud", "default LS":
        model = obs.geo.variogram_cloud().geo.fit(**layout, **LEAST_SQUARES[name][1])
        fits[f"Least squares, {name.removesuffix(' LS')}"] = {"model": model}
    return fits


def refitted_errors(obs: xr.Dataset, sweeps: int) -> np.ndarray:
    """Return the errors by fit and sample, in five folds that the fits have not seen either."""
    folds, errors = np.arange(obs.sizes["point"]) % 5, []
    for fold in range(5):
        known, hidden = obs.isel(point=folds != fold), obs.isel(point=folds == fold)
        krige = functools.partial(known.geo.krige, target=hidden, neighbors="all")
        fits = fit_wolfcamp(known, sweeps).values()
        errors.append([krige(**fit).estimate.values - hidden["head"].values for fit in fits])
    return np.hstack(errors)


def compare(errors: np.ndarray) -> list[str]:
    """Return each row's RMSE, and its excess over the first's with a paired standard error."""
    squares = errors**2
    rmses = np.sqrt(squares.mean(axis=1))
    spreads = scipy.stats.sem(squares - squares[0], axis=1) / (rmses + rmses[0])
    others = zip(rmses[1:], spreads[1:], strict=True)
    return [f"{rmses[0]:.2f}", *(f"{r:.2f} ({r - rmses[0]:+.2f} ± {s:.2f})" for r, s in others)]


def analyse_wolfcamp(path: Path, sweeps: int) -> None:
    """Print the errors of each fit, in the tens of metres that the paper seems to use."""
    obs = xg.read_points(path)
    obs["head"] = obs["head"] / 10
    with warnings.catch_warnings(action="ignore", category=xg.GeostatWarning):
        fits = fit_wolfcamp(obs, sweeps)
        checks = [obs.geo.cross_validate(**fit, neighbors="all") for fit in fits.values()]
        refitted = refitted_errors(obs, sweeps)
    columns = {
        "Wolfcamp": list(fits),
        "Leave-one-out RMSE": compare(np.array([own.estimate - own.observed for own in checks])),
        "Refitted in five folds": compare(refitted),
        "Variance of z": [f"{own.z_score_variance:.2f}" for own in checks],
        "Shapiro-Wilk p": [f"{scipy.stats.shapiro(own.z_score).pvalue:.2f}" for own in checks],
    }
    print_table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="per case; under 2 skips them")
    parser.add_argument("--sweeps", type=int, default=5000)
    parser.add_argument("--wolfcamp", type=Path)
    options = parser.parse_args()
    if options.runs > 1:
        tasks = [functools.partial(run_once, case, options.sweeps) for case in CASES]
        with ProcessPoolExecutor(
            initializer=threadpoolctl.threadpool_limits, initargs=(1,)
        ) as pool:
            scores = np.array([list(pool.map(task, range(options.runs))) for task in tasks])
        print_medians(scores)
        print_wins(scores)
    if options.wolfcamp:
        analyse_wolfcamp(options.wolfcamp, options.sweeps)


if __name__ == "__main__":
    main()
