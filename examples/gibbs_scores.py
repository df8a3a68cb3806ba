"""Measure scores and despiking against a latent field like that of Emery and Ortiz.

Their field is lognormal on 15 x 15 cells. Its logarithm has a nugget of 0.2 and a spherical
structure with a sill of 0.8 and a range of 5.

Usage: python examples/gibbs_scores.py [fields]
"""

import sys
import warnings

import numpy as np
import xarray as xr

import xgeostat as xg

TRUTH = xg.Nugget(0.2) + xg.Spherical(sill=0.8, range=5)
GRID = xg.grid(bounds=(0, 0, 15, 15), resolution=1)
#: The paper's lags: multiples of 0.5, within 0.25.
BINS = np.arange(0.75, 8, 0.5)
LAGS = np.arange(1, 8)


def simulate(random: np.random.Generator) -> xr.DataArray:
    """Return a Gaussian field on the grid."""
    x, y = (axis.ravel() for axis in np.meshgrid(GRID.x, GRID.y))
    factor = np.linalg.cholesky(TRUTH.covariance(x[:, None] - x, y[:, None] - y))
    values = (factor @ random.standard_normal(len(x))).reshape(15, 15)
    return xr.DataArray(values, {"y": GRID.y, "x": GRID.x}, name="grade")


def infer(data: xr.DataArray, method: str, seed: int) -> tuple[xr.DataArray, xg.Model]:
    """Return the scores and their model, by one of the methods that are compared."""
    if method.startswith("gibbs"):
        weights = "optimal" if method.endswith("weighted") else "equal"
        ties = xg.Gibbs(bins=BINS, pair_weights=weights)
        scores = data.geo.nscore(ties=ties, model="spherical", seed=seed)
        return scores, scores.geo.model
    scores = data.geo.nscore(ties=method.partition(",")[0], seed=seed)
    sill = "free" if method.endswith("free sill") else 1
    return scores, scores.geo.variogram(bins=BINS).geo.fit("spherical", total_sill=sill)


def errors(hidden: xr.DataArray, zeros: float, method: str, seed: int) -> list[float]:
    """Return the squared errors of the scores and of the model, and the ties' correlation."""
    data = np.exp(hidden)
    data = data.where(data >= np.quantile(data, zeros), 0)
    scores, model = infer(data, method, seed)
    tied = data.values == 0
    despiked = tied.any() and np.ptp(scores.values[tied])
    return [
        float(((scores - hidden) ** 2).mean()),
        np.mean((model(LAGS) - TRUTH(LAGS)) ** 2),
        np.corrcoef(scores.values[tied], hidden.values[tied])[0, 1] if despiked else np.nan,
    ]


def main(count: int) -> None:
    """Print a row per method: root mean squares over the fields, with their standard errors."""
    warnings.simplefilter("ignore", xg.GeostatWarning)  # doubtful fits count like any other
    random = np.random.default_rng(2005)
    fields = [simulate(random) for _ in range(count)]
    print("| Zeros | Method | Error of the scores | Error of the variogram | Correlation of ties |")
    print("|---|---|---|---|---|")
    for zeros, methods in {
        0: ["average, free sill", "average", "gibbs", "gibbs, weighted"],
        0.4: ["average", "random", "local", "gibbs"],
    }.items():
        for method in methods:
            found = np.array([errors(field, zeros, method, n) for n, field in enumerate(fields)])
            means, spreads = found.mean(axis=0), found.std(axis=0) / np.sqrt(count)
            means[:2] **= 0.5
            spreads[:2] /= 2 * means[:2]
            pairs = zip(means, spreads, strict=True)
            cells = ["" if np.isnan(mean) else f"{mean:.3f} ± {error:.3f}" for mean, error in pairs]
            print(f"| {zeros:.0%} | {method} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
