"""Time xgeostat beside the installed peers, and print the tables of docs/performance.md.

Usage: python -m tests.benchmarks [peers] [variants] [kinds] [startup]
"""

import argparse
from dataclasses import replace

import numpy as np

import xgeostat as xg
from tests.benchmarks import peers, startup
from tests.benchmarks.workloads import (
    NUGGET,
    RANGE,
    SILL,
    Workload,
    krige,
    krige_scattered,
    leave_one_out,
    variogram,
)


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

THRESHOLDS = np.linspace(-0.8, 0.8, 9)
KINDS = {
    "Known mean": {"mean": 0},
    "Linear drift": {"drift": "linear"},
    "Quadratic drift": {"drift": "quadratic"},
    "External drift": {"drift": "height"},
    "IRF-1": {"model": xg.Nugget(NUGGET) + xg.GeneralizedCovariance(linear=0.01, cubic=1e-6)},
    "Blocks of 4 x 4 points": {"block": True},
    "Blocks and a linear drift": {"block": True, "drift": "linear"},
    "Blocks and an exponential model": {"block": True, "model": xg.Nugget(NUGGET) + EXPONENTIAL},
    "An error variance per sample": {"error_variance": "error"},
    "Simple updating": {"classes": "use"},
    "One threshold": {"indicator": [0]},
    "Quadrant search": {"neighbors": xg.Neighborhood(sectors=4)},
    "At most 8 from each of 5 groups": {"neighbors": xg.Neighborhood(group="use", max_per_group=8)},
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


def compare_kinds():
    header("Kind", "Compared with", "Ratio of times")
    for description, options in KINDS.items():
        ours, ordinary = krige(replace(SPARSE, options=options)), krige(SPARSE)
        row(description, "Ordinary kriging", f"{ours.seconds / ordinary.seconds:.1f}")
    nine, one = (krige(replace(SPARSE, options={"indicator": t})) for t in (THRESHOLDS, [0]))
    row("Nine thresholds, one model", "One threshold", f"{nine.seconds / one.seconds:.1f}")
    many = Workload(points=100_000)
    ratio = leave_one_out(many).seconds / krige_scattered(many).seconds
    row("Leave-one-out of 100,000 points", "Kriging as many scattered points", f"{ratio:.1f}")


def time_startup():
    header("Start-up", "Seconds")
    for description, seconds in startup.rows():
        row(description, f"{seconds:.2f}")


TABLES = {
    "peers": compare_with_peers,
    "variants": compare_variants,
    "kinds": compare_kinds,
    "startup": time_startup,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", choices=[*TABLES, []], default=[])
    for name in parser.parse_args().tables or TABLES:
        TABLES[name]()
