"""Repeat the simulations and the Wolfcamp analysis of Barry and Ver Hoef (1996).

Usage: python examples/blackbox_kriging.py [--runs 1000] [--paper] [--wolfcamp FILE [--folder DIR]]

The Wolfcamp aquifer data (Harper and Furr 1986) is in the R package geoR. FILE is a CSV of it with
the columns x and y in km and head in m.
"""

import argparse
import functools
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import threadpoolctl
import xarray as xr

import xgeostat as xg

PLACES = np.arange(1.0, 102)
NOISY = xg.Nugget(20) + xg.Wave(10, scale=2) + xg.Wave(10, scale=3)
SMOOTH = xg.Nugget(0.2) + xg.Wave(15, scale=2) + xg.Wave(25, scale=3)
#: The true model, and the place that is held out.
TABLES = {1: (NOISY, 51), 2: (SMOOTH, 51), 3: (SMOOTH, 91)}
#: The pieces and the support of each flexible model.
FLEXIBLE = [(5, 100), (9, 100), (15, 100), (15, 50)]
NAMES = ["True", "Spherical", *(f"k{pieces}c{support}" for pieces, support in FLEXIBLE)]

MILE, FOOT = 1.609344, 0.3048
#: The paper's Table 4, in feet per mile, with a row per step east.
PRINTED_HEIGHTS = [
    [2.819, 3.198, 3.198, 2.819],
    [3.234, 3.626, 3.626, 3.234],
    [3.396, 3.802, 3.802, 3.398],
    [3.234, 3.626, 3.626, 3.234],
    [2.819, 3.198, 3.198, 2.819],
]


def fit_models(obs: xr.Dataset, as_in_paper: bool) -> list[xg.Model]:
    """Fit the spherical and the flexible models to the variogram at every lag."""
    empirical = obs.geo.variogram(bins=np.arange(101) + 0.5)
    weights, fixed = "pairs/semivariance^2" if as_in_paper else None, None
    if as_in_paper:
        fixed = {"nugget": empirical.isel(lag=slice(5)).geo.fit("linear", weights=weights).nugget}
    fit = functools.partial(empirical.geo.fit, weights=weights)
    flexible = [fit("flexible", pieces=k, support=c, fixed=fixed) for k, c in FLEXIBLE]
    return [fit("spherical"), *flexible]


def run_once(table: int, as_in_paper: bool, run: int) -> np.ndarray:
    """Return each model's squared error, its variance, and whether that covers the truth."""
    truth, held_out = TABLES[table]
    factor = np.linalg.cholesky(truth.covariance(PLACES - PLACES[:, None]))
    values = factor @ np.random.default_rng([table, run]).standard_normal(len(PLACES))
    known = held_out != PLACES
    obs, target = xg.points({"x": PLACES[known], "z": values[known]}), xg.points({"x": [held_out]})
    with warnings.catch_warnings(action="ignore", category=xg.GeostatWarning):
        models = [truth, *fit_models(obs, as_in_paper)]
        results = [obs.geo.krige(target=target, model=model, neighbors="all") for model in models]
    squares = np.array(
        [(result.estimate.item() - values[~known].item()) ** 2 for result in results]
    )
    variances = np.array([result.variance.item() for result in results])
    return np.array([squares, variances, squares <= 1.96**2 * variances])


def print_table(table: int, runs: int, as_in_paper: bool) -> None:
    """Print the means over the runs, each with its standard error."""
    task = functools.partial(run_once, table, as_in_paper)
    with ProcessPoolExecutor(initializer=threadpoolctl.threadpool_limits, initargs=(1,)) as pool:
        found = np.array(list(pool.map(task, range(runs))))
    means, errors = found.mean(axis=0), found.std(axis=0, ddof=1) / np.sqrt(runs)
    print(f"\n| Table {table} |", " | ".join(NAMES), "|\n|" + " --- |" * (len(NAMES) + 1))
    for row, name in enumerate(["Squared error", "Kriging variance", "Coverage"]):
        cells = (
            f"{m:#.3g} ± {round(e, 6):.2g}" for m, e in zip(means[row], errors[row], strict=True)
        )
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


def analyse_wolfcamp(path: Path, folder: Path) -> None:
    """Fit 5 x 4 heights to the cloud, in the paper's miles and feet, and compare the kriging."""
    metric = xg.read_points(path)
    obs = xg.points({"x": metric.x / MILE, "y": metric.y / MILE, "head": metric["head"] / FOOT})
    obs.x.attrs["units"], obs.y.attrs["units"], obs["head"].attrs["units"] = "mi", "mi", "ft"
    cloud, support = obs.geo.variogram_cloud(), (259, 176)
    fit = functools.partial(cloud.geo.fit, "flexible", pieces=(5, 4), support=support)
    models = {
        "The paper's heights": xg.Flexible(PRINTED_HEIGHTS, support),
        "Equal weights and no nugget, as there": fit(weights="equal", fixed={"nugget": 0}),
        "Default weights and nugget": fit(),
        "The choice of `krige`": obs.geo.cross_validate().geo.model,
    }
    print(
        "\n| Wolfcamp | Misfit | Northeast / southeast | RMSE | Variance of z |\n|" + " --- |" * 5
    )
    for name, model in models.items():
        misfit = float(((model(cloud.lag_x, cloud.lag_y) - cloud.semivariance) ** 2).mean()) ** 0.5
        check = obs.geo.cross_validate(model=model, neighbors="all")
        figures = f"{misfit:,.0f}", f"{model(50, 50) / model(50, -50):.1f}", f"{check.rmse:.0f}"
        print(f"| {name} |", " | ".join(figures), f"| {check.z_score_variance:.2f} |")
    model = models["Equal weights and no nugget, as there"]
    result = obs.geo.krige(target=obs.geo.grid(resolution=1), model=model, neighbors="all")
    folder.mkdir(parents=True, exist_ok=True)
    result.geo.plot()[0].figure.savefig(folder / "wolfcamp.png")
    obs.geo.variogram_map(max_lag=150).geo.plot(model=model).figure.savefig(
        folder / "wolfcamp_lags.png"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="per table; under 2 skips them")
    parser.add_argument("--paper", action="store_true", help="use the paper's weights and nugget")
    parser.add_argument("--wolfcamp", type=Path)
    parser.add_argument("--folder", type=Path, default=Path("output"))
    options = parser.parse_args()
    for number in TABLES if options.runs > 1 else ():
        print_table(number, options.runs, options.paper)
    if options.wolfcamp:
        analyse_wolfcamp(options.wolfcamp, options.folder)
