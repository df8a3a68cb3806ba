"""Time xgeostat beside the installed peers, and print the tables of docs/performance.md.

Usage: python -m tests.benchmarks [table ...]
"""

import argparse
import functools
import os
from dataclasses import replace

import numpy as np

import xgeostat as xg
from tests.benchmarks import (
    accuracy,
    automatic,
    block_models,
    cosimulation,
    inference,
    peers,
    rasters,
    scaling,
    series,
    simulation,
    sources,
    startup,
    transforms,
)
from tests.benchmarks.memory import with_peak
from tests.benchmarks.workloads import (
    NUGGET,
    RANGE,
    SILL,
    Workload,
    krige,
    krige_scattered,
    lazy_raster_variogram,
    leave_one_out,
    median_run,
    raster_variogram,
    variogram,
)
from tests.support.seams import PROBLEMS


def with_structure(workload, structure):
    return replace(workload, model=xg.Nugget(NUGGET) + structure)


SPARSE = Workload(points=10_000, cells=1000)
DENSE = Workload(points=200_000, cells=500)
GLOBAL = Workload(points=1000, cells=500, neighbors="all")
EXPONENTIAL = xg.Exponential(sill=SILL, range=RANGE)
NESTED = xg.Exponential(sill=0.4, range=(150, 60), azimuth=40) + xg.Spherical(
    sill=0.5, range=(300, 200), azimuth=120
)
FLEXIBLE = xg.Flexible(np.outer(np.hanning(10), np.hanning(10))[1:-1, 1:-1] / 70, support=RANGE)
SERIES = xg.ShapiroBotha(0.2 / (1 + np.arange(60) ** 2 / 9), np.arange(1, 61) * np.pi / 1200)

# The description, the workload, our run, the peer's name and its run.
COMPARISONS = [
    ("Sparse kriging: 10,000 points, 1000² cells", SPARSE, krige, "krigekit", peers.krigekit),
    ("Dense kriging: 200,000 points, 500² cells", DENSE, krige, "krigekit", peers.krigekit),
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
    (
        "The same in four directions",
        Workload(points=50_000, options={"directions": [0, 45, 90, 135]}),
        variogram,
        "gstat",
        peers.gstat_variogram,
    ),
    (
        "Raster variogram: 2000² cells, every lag to 100 cells",
        Workload(points=0, cells=2000),
        raster_variogram,
        "GSTools",
        peers.gstools_variogram,
    ),
]

VARIANTS = {
    "Exponential": with_structure(SPARSE, EXPONENTIAL),
    "Matérn, order 1.3": with_structure(SPARSE, xg.Matern(sill=SILL, range=RANGE, nu=1.3)),
    "Wave": with_structure(SPARSE, xg.Wave(sill=SILL, range=RANGE)),
    "Power, exponent 1.3": with_structure(SPARSE, xg.Power(slope=1e-3, exponent=1.3)),
    "Flexible, 8 x 8 pieces": with_structure(SPARSE, FLEXIBLE),
    "Shapiro-Botha, 60 terms": with_structure(SPARSE, SERIES),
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
AGREEMENT = {"krigekit": 1e-6, "PyKrige": 1e-9, "gstat": 1e-9, "GSTools": 1e-9}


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


def compare_neighborhoods():
    header("Layout and model", "32: distance", "Jump", "Continuous: distance", "Jump", "Variance")
    for description, problem in PROBLEMS.items():
        moving, continuous = problem.measure(32, "continuous")
        figures = (f"{figure:.3f}" for figure in (*moving[:2], *continuous))
        row(description[0].upper() + description[1:], *figures)
    header("Workload", "32 neighbours", "Continuous", "Ratio")
    for description, workload in {"Sparse": SPARSE, "Dense": DENSE}.items():
        seconds = [krige(replace(workload, neighbors=each)).seconds for each in (32, "continuous")]
        row(description, *(f"{each:.2f} s" for each in seconds), f"{seconds[1] / seconds[0]:.1f}")
    time_cluster(scaling.CONTINUOUS_CASES)


def compare_variograms():
    header("Variogram", "Seconds", "Time over the first's")
    obs, raster = Workload(points=50_000).dataset(), Workload(points=0, cells=2000).raster()
    degrees = raster.assign_coords(x=raster.x / 1000, y=45 + raster.y / 1000).rename(
        x="lon", y="lat"
    )
    few, many, first = Workload(points=2000).dataset(), Workload(points=10**7).dataset(), None
    for description, call in {
        "50,000 points, 15 bins to 300": lambda: obs.geo.variogram(max_lag=300),
        "The same by Cressie and Hawkins": lambda: obs.geo.variogram(
            max_lag=300, estimator="cressie"
        ),
        "The same by the trimmed mean": lambda: obs.geo.variogram(max_lag=300, estimator="trimmed"),
        "Their map to 300": lambda: obs.geo.variogram_map(max_lag=300),
        "10 million points, subsampled": lambda: many.geo.variogram(seed=0),
        "2000² cells to 100, four directions": lambda: raster.geo.variogram(
            max_lag=100, directions=[0, 45, 90, 135]
        ),
        "2000² cells to the default `max_lag`": raster.geo.variogram,
        "2000² cells of longitude and latitude to 10 km": lambda: degrees.geo.variogram(
            max_lag=1e4
        ),
        "Optimal pair weights, 2,000 points, one round": lambda: few.geo.variogram(
            pair_weights="optimal", model=SPARSE.model
        ),
    }.items():
        seconds = median_run(call, repeats=1).seconds
        first = first or seconds
        row(description, f"{seconds:.2f}", f"{seconds / first:.1f}")
    header("Dask raster, two directions to 100 cells", "Seconds", "Peak GB")
    for side in (8000, 16_000):
        run, peak = with_peak(functools.partial(lazy_raster_variogram, side))
        row(f"{side:,}² cells ({8 * side**2 / 1e9:.1f} GB)", f"{run.seconds:.0f}", f"{peak:.2f}")


def compare_accuracy():
    if not peers.has_gstat():
        print("\nThe table of accuracy needs R's gstat.")
        return
    titles = "`krige` without a model", "Its worst draw", "`variogram().geo.fit()`", "`autokrige`"
    header("Problem", *titles)
    runs = accuracy.ours, accuracy.from_variogram, lambda c: c.rmse(automatic.automatically(c)[0])
    means, failures = [], 0
    for description, cases in accuracy.problems(seed=2).items():
        ratios = [[run(case) for case in cases] for run in runs] / accuracy.gstat(cases)
        failures += np.isnan(ratios[0]).sum()
        means.append(np.exp(np.nanmean(np.log(ratios), axis=1)))
        figures = means[-1][0], np.nanmax(ratios[0]), *means[-1][1:]
        row(description, *(f"{ratio:.3f}" for ratio in figures))
    first, *others = (f"{mean:.3f}" for mean in np.exp(np.log(means).mean(axis=0)))
    row("Geometric mean", first, "", *others)
    print(f"\ngstat failed on {failures} draw(s), which are left out.")
    compare_real_problems()


def compare_real_problems():
    ratios = "Over gstat's", "Over inverse distance's", "Over `krige`'s"
    header("Problem", "RMSE", *ratios, "CRPS", "Over `krige`'s", "Coverage", "Calm", "Rough")
    found = []
    for name, problem in automatic.real_problems():
        case = automatic.as_case(problem)
        (estimates, quantiles), plain = automatic.automatically(case), automatic.by_default(case)
        rmse, crps = case.rmse(estimates), automatic.crps(case, quantiles)
        others = (
            accuracy.gstat([case])[0],
            *map(case.rmse, (automatic.by_inverse_distance(case), plain[0])),
        )
        coverage = automatic.by_roughness(case, automatic.covered(case, quantiles))
        found.append([*(rmse / np.array(others)), crps / automatic.crps(case, plain[1]), *coverage])
        cells = ["gstat fails" if np.isnan(each) else f"{each:.2f}" for each in found[-1]]
        row(f"`{name}`", f"{rmse:.3g}", *cells[:3], f"{crps:.3g}", *cells[3:])
    if found:
        ratios, coverages = np.split(np.array(found), [4], axis=1)
        means = [f"{n:.2f}" for n in (*np.exp(np.nanmean(np.log(ratios), 0)), *coverages.mean(0))]
        row("Mean", "", *means[:3], "", *means[3:])


def time_autokrige():
    header("Samples of Gaussian fields", "CRPS over `krige`'s", "Coverage")
    for count in 60, 200, 700:
        row(str(count), *(f"{each:.3f}" for each in automatic.on_gaussian_fields(count, 10)))
    header("Samples fitted", "Seconds", "Peak GB")
    for count in 500, 10**4, 10**6, 10**7:
        seconds, peak = with_peak(functools.partial(automatic.time_fit, count))
        row(f"{count:,}", f"{seconds:.1f}", f"{peak:.2f}")
    for name, problem in automatic.real_problems():
        if name == "heaton_satellite":
            print(f"\n{name} goes from call to map in {automatic.time_raster(problem):.1f} s.")


def time_transforms():
    header("Transform", "Seconds", "Peak GB", "Result")
    for description, seconds, peak, note in transforms.rows():
        row(description, f"{seconds:.1f}", f"{peak:.2f}", note)


def compare_simulations():
    header("Workload", "xgeostat", "Peer", "Ratio", "Variance over the theory's")
    for description, ours, peer, theirs, check in simulation.comparisons():
        if theirs is None:
            row(description, f"{ours.seconds:.2f} s", f"{peer} is not installed", "", "")
            continue
        ratios = check(ours.result), check(theirs.result)
        times = f"{ours.seconds:.2f} s", f"{peer} {theirs.seconds:.1f} s"
        speed = f"{theirs.seconds / ours.seconds:.1f} x"
        row(description, *times, speed, "{:.2f} and {:.2f}".format(*ratios))
        if not np.allclose(ratios, 1, atol=simulation.AGREEMENT):
            raise SystemExit(f"xgeostat or {peer} departs from the theory on {description!r}.")
    header("2000² cells", "Time over the exponential field's")
    for description, ratio in simulation.variants():
        row(description, f"{ratio:.1f}")
    header("Family", "Median texture score", "Largest")
    for family, *scores in simulation.textures():
        row(family, *(f"{score:.3f}" for score in scores))
    header("Annealing 200² cells", "Seconds", "Largest misfit")
    for description, seconds, misfit in simulation.annealings():
        row(description, f"{seconds:.1f}", f"{100 * misfit:.1f} %")


def time_inference():
    header("Likelihood and chains", "Seconds", "Check")
    for description, seconds, check in inference.rows():
        row(description, f"{seconds:.1f}", check)


def compare_series():
    header("Series and several variables", "xgeostat", "Against", "Ratio", "Largest difference")
    for description, ours, name, theirs, difference in series.rows():
        shown = f"{ours:.2f} s", f"{name} {theirs:.2f} s", f"{ours / theirs:.3g}"
        row(description, *shown, f"{difference:.0e}")


def time_cluster(cases=scaling.CASES):
    header("On a cluster", "Call, s", "All, s", "µs per cell", "Client GB", "Worker GB", "Check")
    for description, found in scaling.rows(cases):
        times = (
            f"{found.call:.1f}",
            f"{found.seconds:.0f}",
            f"{1e6 * found.seconds / found.cells:.2f}",
        )
        row(description, *times, f"{found.client:.2f}", f"{found.worker:.2f}", found.check)


def compare_raster_methods():
    header(
        "Raster", "Coarsened", "RMSE", "Over bilinear", "Over cubic", "Coverage", "`autokrige`'s"
    )
    for name, factor, rmse, *figures in rasters.downscaled():
        row(name, f"{factor} x", f"{rmse:.3g}", *(f"{each:.2f}" for each in figures))
    header("Simulated model", "Coverage, 4 x", "8 x")
    for model, *figures in rasters.simulated_coverages():
        row(f"`{model}`", *(f"{np.mean(f):.2f} ({min(f):.2f} to {max(f):.2f})" for f in figures))
    if "XGEOSTAT_TEST_DATA" not in os.environ:
        return
    by_hand = "Each month alone", "Less the means seen", "Less the true means"
    header("Clouds", *by_hand, "`autokrige`", "Its coverage")
    for share, *figures in rasters.filled_months():
        row(f"{share:.0%}", *(f"{each:.2f}" for each in figures))
    header("Swiss rainfall", "Cross-validated RMSE", "Held-out RMSE", "Held-out coverage")
    for description, checked, rmse, coverage in rasters.forests():
        row(description, f"{checked:.0f}", f"{rmse:.0f}", f"{coverage:.2f}")


def time_rasters():
    time_cluster(rasters.CASES)


def time_block_models():
    header("Kriging with", "Without it", "Time over that")
    for description, seconds, ratio in block_models.costs():
        row(description, f"{seconds:.2f} s", f"{ratio:.2f}")
    header("Co-simulation, samples", "Realizations", *(f"k = {k}" for k in cosimulation.VARIABLES))
    for sampling, realizations, ratios in cosimulation.ratios():
        row(sampling, str(realizations), *(f"{each:.2f}" for each in ratios))


def compare_bent_fields():
    header("Field", "Samples", "Best stationary RMSE", "Local over that", "Its coverage")
    for name, count, *figures in block_models.errors():
        row(name, str(count), *(f"{each:.2f}" for each in figures))


def compare_soft_data():
    header("Errors of the raster", "It alone", "Samples alone", "`independence=1`", "`soft=`")
    for name, *scores in sources.soft_errors():
        row(name, *(f"{each:.3f}" for each in scores))


def time_sources():
    header("Kriging with", "Without it", "Time over that")
    for description, seconds, ratio in sources.costs():
        row(description, f"{seconds:.2f} s", f"{ratio:.2f}")


def time_startup():
    header("Start-up", "Seconds")
    for description, seconds in startup.rows():
        row(description, f"{seconds:.2f}")


TABLES = {
    "peers": compare_with_peers,
    "variants": compare_variants,
    "kinds": compare_kinds,
    "continuous": compare_neighborhoods,
    "variograms": compare_variograms,
    "transforms": time_transforms,
    "simulation": compare_simulations,
    "inference": time_inference,
    "series": compare_series,
    "cluster": time_cluster,
    "accuracy": compare_accuracy,
    "autokrige": time_autokrige,
    "downscaling": compare_raster_methods,
    "rasters": time_rasters,
    "blocks": time_block_models,
    "bends": compare_bent_fields,
    "soft": compare_soft_data,
    "sources": time_sources,
    "startup": time_startup,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", choices=[*TABLES, []], default=[])
    for name in parser.parse_args().tables or TABLES:
        TABLES[name]()
