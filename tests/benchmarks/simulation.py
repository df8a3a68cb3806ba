"""Simulation beside its peers. Random fields cannot be equal, so each is held to the theory."""

import contextlib
import importlib.util
import tempfile

import numpy as np

import xgeostat as xg
from tests.benchmarks.workloads import NUGGET, RANGE, SILL, Run, Workload, median_run, timed
from tests.support.realizations import texture_score

CELLS, SCALE, REALIZATIONS = 2000, 100, 10
EXPONENTIAL = xg.Exponential(scale=SCALE)
CONDITIONAL = Workload(points=10_000, cells=500)
#: How far from 1 the ratio of a measured variance to the theory's may be.
AGREEMENT = 0.1


def square(cells):
    return xg.grid(bounds=(0, 0, cells, cells), resolution=1)


def unconditional(model=EXPONENTIAL, cells=CELLS, seed=1, **options):
    return square(cells).geo.simulate(model=model, seed=seed, **options).compute()


def conditional(method):
    obs, grid = CONDITIONAL.dataset(), CONDITIONAL.grid()
    options = {"target": grid, "model": CONDITIONAL.model, "realizations": REALIZATIONS, "seed": 1}
    return median_run(lambda: obs.geo.simulate(method=method, **options).values)


def gaussianfft():
    if not importlib.util.find_spec("gaussianfft"):
        return None
    import gaussianfft

    model = gaussianfft.variogram("exponential", EXPONENTIAL.range)
    run = median_run(lambda: gaussianfft.simulate(model, CELLS, 1, CELLS, 1))
    return Run(run.seconds, run.result.reshape(CELLS, CELLS))


def krigekit():
    if not importlib.util.find_spec("krigekit"):
        return None
    from krigekit import sequential_gaussian_simulation as simulate

    x, y, values = CONDITIONAL.samples()
    inputs = np.column_stack([x, y]), values, CONDITIONAL.targets()
    model = {"vtype": "sph", "nugget": NUGGET, "sill": SILL, "a_major": RANGE}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # it leaves files
        return timed(lambda: simulate(*inputs, model, REALIZATIONS, nmax=32, seed=1).T)


def over_variogram(field):
    return np.mean((field[..., 5:] - field[..., :-5]) ** 2) / 2 / EXPONENTIAL(5)


def over_kriging_variance(fields):
    kriged = CONDITIONAL.dataset().geo.krige(target=CONDITIONAL.grid(), model=CONDITIONAL.model)
    errors = np.reshape(fields, (-1, *kriged.estimate.shape)) - kriged.estimate.values
    return np.mean(errors**2 / kriged.variance.values)


def comparisons():
    """Yield a description, our run, the peer's name and its run, and how to check a result."""
    ours = median_run(lambda: unconditional().values)
    yield "Turning bands: 2000² cells", ours, "gaussianfft", gaussianfft(), over_variogram
    theirs = krigekit()
    for description, method in {
        "Conditional: 10,000 points, 500² cells, 10 realizations": "turning_bands",
        "The same by sequential Gaussian simulation": "sequential_gaussian",
    }.items():
        yield description, conditional(method), "krigekit", theirs, over_kriging_variance


SHARES = {"sand": 0.5, "silt": 0.2, "clay": 0.3}
VARIANTS = {
    "Spherical": {"model": xg.Spherical(range=SCALE)},
    "Matérn, order 0.8": {"model": xg.Matern(scale=SCALE, nu=0.8)},
    "Matérn, order 1.5": {"model": xg.Matern(scale=SCALE, nu=1.5)},
    "Power, exponent 1.3": {"model": xg.Power(exponent=1.3)},
    "Flexible, 8 x 8 pieces": {"model": xg.Flexible(np.ones((8, 8)), support=SCALE)},
    "With a nugget": {"model": xg.Nugget(0.1) + EXPONENTIAL},
    "Truncated into three categories": {"mean": SHARES, "method": "truncated_gaussian"},
    "Blocks of 4 x 4 points": {"block": True},
}


def variants():
    """Yield a description, and its time over the exponential field's."""
    baseline = median_run(unconditional).seconds
    for description, options in VARIANTS.items():
        yield description, median_run(lambda o=options: unconditional(**o), 1).seconds / baseline


def textures():
    """Yield a family, and the median and the largest score of ten fields."""
    for model in EXPONENTIAL, xg.Spherical(range=SCALE):
        scores = [*map(texture_score, unconditional(model, 1024, realizations=10).values)]
        yield type(model).__name__, np.median(scores), max(scores)


def annealings():
    """Yield a description, its seconds and its misfit."""
    unconditional(xg.Spherical(range=4), 20, method="annealing")
    skewed = np.random.default_rng(0).lognormal(sigma=0.7, size=500)
    for description, options in {
        "Spherical, range 40": {"model": xg.Spherical(range=40)},
        "The same with a lognormal histogram": {
            "model": xg.Spherical(sill=skewed.var(), range=40),
            "method": xg.Annealing(histogram=skewed),
        },
        "Exponential, ranges 60 and 20": {"model": xg.Exponential(range=(60, 20), azimuth=30)},
        "Gaussian, range 25": {"model": xg.Gaussian(range=25)},
        "Three categories, exponential": {"model": xg.Exponential(range=40), "mean": SHARES},
    }.items():
        run = timed(lambda o=options: unconditional(cells=200, **({"method": "annealing"} | o)))
        yield description, run.seconds, run.result.misfit.item()
