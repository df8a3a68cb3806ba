"""Time xgeostat beside the installed peers, and print the tables of docs/performance.md.

Usage: python -m tests.benchmarks [peers] [variants] [startup]
"""

import argparse
from dataclasses import replace

import numpy as np

import xgeostat as xg
from tests.benchmarks import peers, startup
from tests.benchmarks.workloads import NUGGET, RANGE, SILL, Workload, krige, variogram


def with_structure(workload, structure):
    return replace(workload, model=xg.Nugget(NUGGET) + structure)


SPARSE = Workload(points=10_000, cells=1000)
GLOBAL = Workload(points=1000, cells=500, neighbors="all")
EXPONENTIAL = xg.Exponential(sill=SILL, range=RANGE)
NESTED = xg.Exponential(sill=0.4, range=(150, 60), azimuth=40) + xg.Spherical(
    sill=0.5, range=(300, 200), azimuth=120
)

# The description, the workload, our run, the peer's name and its run.
COMPARISONS = [
    ("Sparse kriging: 10,000 points, 1000² cells", SPARSE, krige, "krigekit", peers.krigekit),
    (
        "Dense kriging: 200,000 points, 500² cells",
        Workload(points=200_000, cells=500),
        krige,
        "krigekit",
        peers.krigekit,
    ),
    ("Global kriging: 1,000 points, 500² cells", GLOBAL, krige, "PyKrige", peers.pykrige),
    (
        "The same with an exponential model",
        with_structure(GLOBAL, EXPONENTIAL),
        krige,
        "PyKrige",
        peers.pykrige,
    ),
    (
        "Variogram: 50,000 points, 15 bins to 300",
        Workload(points=50_000),
        variogram,
        "gstat",
        peers.gstat_variogram,
    ),
]

VARIANTS = {
    "Exponential": with_structure(SPARSE, EXPONENTIAL),
    "Matérn, order 1.3": with_structure(SPARSE, xg.Matern(sill=SILL, range=RANGE, nu=1.3)),
    "Wave": with_structure(SPARSE, xg.Wave(sill=SILL, range=RANGE)),
    "Power, exponent 1.3": with_structure(SPARSE, xg.Power(slope=1e-3, exponent=1.3)),
    "Two nested anisotropic structures": with_structure(SPARSE, NESTED),
    "No nugget": replace(SPARSE, model=xg.Spherical(sill=SILL, range=RANGE)),
    "90 % of the points in 1 % of the area": replace(SPARSE, clustered=True),
}

# krigekit itself differs from a plain NumPy solve by up to 1e-7.
AGREEMENT = {"krigekit": 1e-6, "PyKrige": 1e-9, "gstat": 1e-9}


def row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def header(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


def compare_with_peers():
    header("Workload", "xgeostat", "Peer", "Ratio", "Largest difference")
    for description, workload, run_ours, peer, run_theirs in COMPARISONS:
        ours, theirs = run_ours(workload), run_theirs(workload)
        if theirs is None:
            row(description, f"{ours.seconds:.2f} s", f"{peer} is not installed", "", "")
            continue
        sizes = np.abs(theirs.result).max(axis=1, keepdims=True)
        difference = (np.abs(ours.result - theirs.result) / sizes)[:, theirs.comparable].max()
        times = f"{ours.seconds:.2f} s", f"{peer} {theirs.seconds:.1f} s"
        row(description, *times, f"{theirs.seconds / ours.seconds:.0f} x", f"{difference:.0e}")
        if not difference <= AGREEMENT[peer]:
            raise SystemExit(f"xgeostat and {peer} disagree on {description!r}.")


def compare_variants():
    header("Sparse workload with", "Time over the spherical one's")
    baseline = krige(SPARSE).seconds
    for description, workload in VARIANTS.items():
        row(description, f"{krige(workload).seconds / baseline:.2f}")


def time_startup():
    header("Start-up", "Seconds")
    for description, seconds in startup.rows():
        row(description, f"{seconds:.2f}")


TABLES = {"peers": compare_with_peers, "variants": compare_variants, "startup": time_startup}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", choices=[*TABLES, []], default=[])
    for name in parser.parse_args().tables or TABLES:
        TABLES[name]()
