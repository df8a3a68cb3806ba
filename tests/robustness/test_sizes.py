"""Large input is served in little memory, and what is past a limit is refused at once."""

import contextlib
import functools
import tracemalloc
import types

import dask.array
import numpy as np
import psutil
import pytest
import xarray as xr
from dask.callbacks import Callback

import xgeostat as xg
from tests.robustness.methods import (
    ALL,
    CRS,
    KRIGING,
    LIKELIHOODS,
    MAPS,
    SIMULATION,
    VARIOGRAMS,
    assert_alike,
    cells,
    each,
    elevation,
    survey,
)
from tests.support.models import MODEL
from tests.support.samples import as_points

MB = 10**6


@functools.cache
def crowd(count):
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 85, (2, count))
    value = 5 + np.sin(x / 7) + np.cos(y / 6) + 0.3 * random.standard_normal(count)
    columns = {"value": value, "other": value + random.standard_normal(count)}
    columns |= {"rock": 1 + 2 * (value > 5), "events": random.poisson(5, count)}
    data = xg.points({"x": x, "y": y} | columns, crs=CRS)
    return data.assign(height=elevation(data))


def square(side):
    """Return a grid of so many cells on a side, with a lazy covariate."""
    grid = xg.grid(bounds=(0, 0, 80, 80), resolution=80 / side, crs=CRS)
    return grid.assign(height=(("y", "x"), dask.array.full((side, side), 50.0, chunks=side // 4)))


@contextlib.contextmanager
def memory_below(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


@pytest.fixture
def refused(no_compute, monkeypatch):
    """Return a context for a refusal that computes nothing and allocates little.

    The machine has the memory that docs/limits.md takes for its examples, unless another is given.
    """

    @contextlib.contextmanager
    def context(message, error=xg.SizeError, installed=16e9):
        memory = types.SimpleNamespace(total=installed, available=installed)
        monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
        with no_compute(), memory_below(250 * MB), pytest.raises(error, match=message):
            yield

    return context


def test_many_points_take_memory_in_proportion(random):
    obs = as_points(random.uniform(0, 1000, (600_000, 2)), random.standard_normal(600_000))
    grid = xg.grid(bounds=(0, 0, 1000, 1000), resolution=50)
    with memory_below(600_000 * 400):
        result = obs.geo.krige(target=grid, model=MODEL).compute()
        empirical = obs.geo.variogram(max_lag=2)
    assert result.estimate.notnull().all()
    assert empirical.pairs.sum() == pytest.approx(600_000**2 / 2 * np.pi * 4e-6, rel=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*share a cell")
@each(
    *(MAPS, VARIOGRAMS, "cross_validate", "decluster_cells", "nscore_local", "boxcox"),
    but=["moving", "global", "cholesky"],
)
def test_no_method_makes_a_table_of_pairs(method):
    data, options = crowd(15_000), {"max_lag": 0.5} if method.name in VARIOGRAMS else {}
    if method.name == "truncated_gaussian":
        options = {"method": xg.TruncatedGaussian(sweeps=2), "realizations": 1}
    method.usual()  # Compiling takes memory too.
    with memory_below(15_000**2 / 2):
        result = method(data, **options)
    assert result[next(iter(result))].notnull().mean() > 0.9


@pytest.mark.quick_cases("moving", "global", "cokriging", "turning_bands")
@each(KRIGING, "turning_bands", "truncated_gaussian")
def test_a_corner_of_a_huge_grid_runs_only_its_own_chunks(method, no_compute):
    target, tasks = square(20_000), []
    target["height"] = target.height.copy(data=dask.array.full((20_000,) * 2, 50.0, chunks=100))
    method.usual()
    with no_compute():
        corner = method.plan(survey(100), target=target).isel(x=slice(5), y=slice(5))
    with Callback(pretask=lambda key, *_: tasks.append(key)):
        corner = corner.compute()
    assert 0 < len(tasks) < 40
    assert corner[next(iter(corner))].notnull().all()
    if method.name in KRIGING:
        assert_alike(corner, method(survey(100), target=target.isel(x=slice(5), y=slice(5))))


@each(
    *(MAPS, "cross_validate", LIKELIHOODS),
    but=["global", "cholesky", "sequential_indicator", "annealing"],
)
def test_all_of_very_many_neighbors_is_refused(method, refused):
    data = crowd(200_000)
    method.usual()
    with refused(r"[24]00,000 (neighbours|locations) needs [\d,]+\.0 GB.*neighbors=32"):
        method.plan(data, neighbors="all")


def test_a_resolution_in_the_wrong_unit_is_refused(obs, refused):
    with refused("10,000,000 x 10,000,000"):
        xg.grid(bounds=(0, 0, 1000, 1000), resolution=1e-4)
    with refused("resolution"):
        obs.geo.grid(resolution=1e-200)
    with refused("2,000,000,000 cells.*resolution"):
        xg.grid(bounds=(0, 2), resolution=1e-9)


def test_an_axis_that_cannot_fit_in_memory_is_refused(refused):
    with refused(r"50,000,000 .* GB.*resolution", installed=1e9):
        xg.grid(bounds=(0, 50), resolution=1e-6)


@functools.cache
def too_fine():
    axis = np.arange(4e6) * 2e-5
    return xr.Dataset(coords={"x": axis, "y": axis})


@each(MAPS)
def test_a_target_of_too_many_cells_is_refused(method):
    with pytest.raises(xg.SizeError, match=r"4,000,000 x 4,000,000.*resolution"):
        method.plan(survey(), target=too_fine())


@each(KRIGING, "turning_bands", "truncated_gaussian")
def test_a_result_that_cannot_fit_in_memory_must_stay_lazy(method, refused):
    method.usual()
    with refused(r"100000, 100000\) needs [\d,.]+ GB.*Keep it lazy"):
        method.plan(survey(), target=square(100_000), chunks=None)


@each("moving", "series", "cokriging", "turning_bands")
def test_chunks_can_be_neither_too_many_nor_too_large(method, refused):
    with refused("10,000,000,000 tasks. Use larger chunks"):
        method.plan(survey(), target=square(100_000), chunks=1)
    with refused(r"100000, 100000\) needs [\d,.]+ GB.*smaller chunks"):
        method.plan(survey(), target=square(100_000), chunks=-1)


@each(SIMULATION, but=["turning_bands", "truncated_gaussian"])
def test_a_method_that_holds_the_whole_target_names_one_that_does_not(method, refused):
    with refused(r"400,000,000 cells .* GB.*method='(turning_bands|truncated_gaussian)'"):
        method.plan(survey(), target=square(20_000))


@each("sequential_gaussian", "sequential_indicator", "annealing")
def test_a_path_or_an_annealing_counts_its_own_memory(method, refused):
    with refused(r"1,440,0\d\d (points|cells) .* [01]\.\d GB.*smaller target", installed=1e9):
        method.plan(survey(), target=square(1200))


def test_the_transforms_of_a_long_series_of_rasters_must_be_pooled(random):
    axes = {"time": np.arange(130), "y": np.arange(181), "x": np.arange(181)}
    steps = xr.DataArray(random.random((181, 181)), dims=("y", "x")).expand_dims(time=130)
    with pytest.raises(xg.SizeError, match=r"4,194,304 points.*pooled=True"):
        steps.assign_coords(axes).rename("value").geo.nscore()


def stations(count):
    return crowd(count).value.expand_dims(time=3)


def blank(shape, dims=("y", "x")):
    values = dask.array.ones(shape, chunks=5000)
    axes = {dim: np.arange(1.0 * size) for dim, size in zip(dims, shape, strict=True)}
    return xr.DataArray(values, axes, name="value")


#: Each is a little past the example in docs/limits.md.
PAST_THE_MEMORY = {
    "global kriging": (
        lambda: ALL["global"].plan(crowd(23_000)),
        "23,000 neighbours needs 8.5 GB.*neighbors=32",
    ),
    "global cokriging": (
        lambda: ALL["cokriging"].plan(crowd(11_500), neighbors="all"),
        "23,000 neighbours needs 8.5 GB.*neighbors=32",
    ),
    "moving neighbourhood": (
        lambda: ALL["moving"].plan(crowd(20_000), neighbors=8000),
        "8,000 neighbours needs 8.2 GB.*neighbors=32",
    ),
    "exact likelihood": (
        lambda: ALL["fit_likelihood"](crowd(16_000), neighbors="all"),
        "16,000 locations needs 8.2 GB.*neighbors=32",
    ),
    "cholesky": (
        lambda: ALL["cholesky"].plan(crowd(20_000)),
        "20,272 points .* 9.9 GB.*turning_bands",
    ),
    "cloud": (
        lambda: ALL["variogram_cloud"](crowd(8700), max_samples="all"),
        "pairs needs 8.5 GB.*max_samples",
    ),
    "correlations": (
        lambda: stations(10_500).geo.variogram(estimator="correlation"),
        "10,500 series needs 8.8 GB.*fewer stations",
    ),
    "classes of a drift": (
        lambda: ALL["variogram"](
            crowd(20_000).assign(plot=lambda data: data.point // 2), drift=xg.Categorical("plot")
        ),
        "10,000 classes of 'plot' needs .* GB.*Merge",
    ),
    "posterior": (
        lambda: ALL["fit_bayes"](survey(), draws=85_000, chains=4),
        "340,000 draws needs 8.2 GB.*fewer draws",
    ),
    "gibbs draws": (
        lambda: ALL["nscore_gibbs"](crowd(20_000), realizations=20_000),
        "20,000 samples needs .* GB.*fewer realizations",
    ),
    "despiking": (
        lambda: blank((6500, 6500)).geo.nscore(ties="local"),
        "needs 8.[45] GB.*ties='average'",
    ),
    "samples in memory": (
        lambda: blank((11_500, 11_500)).geo.decluster(),
        "needs 8.5 GB.*Select a part",
    ),
    "step of a series": (
        lambda: blank((2, 11_500, 11_500), ("time", "y", "x")).geo.krige(model=MODEL),
        "A step of 'value' needs 8.5 GB.*Select a part",
    ),
}


@pytest.mark.parametrize("name", PAST_THE_MEMORY)
def test_what_needs_over_half_the_memory_is_refused_with_size_and_remedy(name, refused):
    call, message = PAST_THE_MEMORY[name]
    with refused(message):
        call()


def rising(count):
    return np.linspace(3, 7, count)


def in_time(**options):
    return survey().value.expand_dims(time=range(25)).geo.variogram(**options)


def of(name, **options):
    return lambda: ALL[name].plan(survey(), **options)


#: Each is just past its limit, which the message must state.
PAST_A_COUNT = {
    "bins": (of("variogram", bins=100_001), "100,000"),
    "edges of bins": (of("variogram", bins=np.linspace(0, 30, 100_002)), "100,000"),
    "directions": (of("variogram", directions=np.arange(361) / 3), "360"),
    "bins by directions": (of("variogram", bins=100_000, directions=range(11)), "1,000,000"),
    "time lags": (lambda: in_time(time_lags=range(1001)), "1,?000"),
    "bins by time lags": (lambda: in_time(bins=100_000, time_lags=10), "1,000,000"),
    "cells of a map": (of("variogram_map", max_lag=30, resolution=0.025), "5,000,000"),
    "thresholds of a variogram": (of("variogram", indicator=rising(100_001)), "100,000"),
    "thresholds of a kriging": (of("indicator", indicator=rising(100_001)), "100,000"),
    "categories": (lambda: crowd(257).value.geo.variogram(indicator="categories"), "256"),
    "variables": (lambda: survey().geo.variogram([f"v{n}" for n in range(17)]), "16"),
    "structures": (of("fit", model=["spherical"] * 5), "4 structures"),
    "terms": (lambda: ALL["variogram"](survey()).geo.fit("shapiro_botha", terms=401), "400"),
    "pieces": (of("fit_likelihood", model="flexible", pieces=21), "400"),
    "pieces by least squares": (
        lambda: ALL["variogram_map"](survey()).geo.fit("flexible", pieces=51),
        "2,500",
    ),
    "points of a block": (of("block", discretization=142), "20,000"),
    "neighbours of a likelihood": (of("fit_likelihood", neighbors=257), "256"),
    "neighbours on a path": (of("sequential_indicator", neighbors=129), "128"),
    "lines": (lambda: xg.TurningBands(lines=65_537), "65,536"),
    "draws of the Gibbs sampler": (lambda: xg.Gibbs(draws=10**7 + 1), "10,000,000"),
    "sweeps of a truncation": (lambda: xg.TruncatedGaussian(sweeps=10**7 + 1), "10,000,000"),
    "sweeps of an annealing": (lambda: xg.Annealing(sweeps=10**7 + 1), "10,000,000"),
    # There are no samples, so that a limit that is missed cannot start hours of work.
    "warm-up": (lambda: cells().geo.fit_bayes("value", warmup=10**7 + 1), "10,000,000"),
    **{
        f"realizations of {name}": (of(name, realizations=10**7 + 1), "10,000,000")
        for name in ["turning_bands", "truncated_gaussian"]
    },
}


@pytest.mark.parametrize("name", PAST_A_COUNT)
def test_a_count_past_its_limit_is_refused_with_the_limit(name, refused):
    call, limit = PAST_A_COUNT[name]
    with refused(rf"\b{limit}\b", xg.GeostatError):
        call()
