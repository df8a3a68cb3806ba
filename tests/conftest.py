import os

import dask
import dask.system
import numpy as np
import pytest
import threadpoolctl
from hypothesis import settings

import xgeostat as xg
from tests.support.samples import height, zone
from tests.support.stations import make_series, with_odd_days
from tests.support.tiers import mark_slow_cases
from xgeostat.kernels import blas

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem():
    collected = yield
    if isinstance(collected, list) and collected:
        mark_slow_cases(collected)
    return collected


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Start a process per core, counted as Dask does: within a container's limits."""
    return min(dask.system.CPU_COUNT, 8)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Start the test processes with one BLAS thread each. More would spin on each other's cores."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def threaded_blas():
    """Give BLAS two threads, for a test that their number or their limit could make fail."""
    limits = threadpoolctl.threadpool_limits(2, user_api="blas")
    blas._give_up_control()  # or the limits that tasks set would be ignored
    yield
    limits.restore_original_limits()
    blas._give_up_control()


@pytest.fixture
def random():
    return np.random.default_rng(20240)


@pytest.fixture
def log_zinc():
    return np.log(xg.datasets.meuse().zinc)


@pytest.fixture
def obs(random):
    """150 samples of one variable on a 100 x 100 square."""
    x, y = random.uniform(0, 100, (2, 150))
    value = np.sin(x / 15) + np.cos(y / 20) + 0.2 * random.standard_normal(150)
    return xg.points({"x": x, "y": y, "value": value}, crs="EPSG:32631")


@pytest.fixture
def grid():
    return xg.grid(bounds=(0, 0, 100, 80), resolution=2.5, crs="EPSG:32631")


@pytest.fixture
def no_compute():
    """Return a context in which any Dask computation fails the test."""

    def refuse(*args, **kwargs):
        pytest.fail("Something was computed.")

    return lambda: dask.config.set(scheduler=refuse)


@pytest.fixture
def patch():
    """Cells small enough to share neighbours, with covariates."""
    cells = xg.grid(bounds=(40, 44, 52, 54), resolution=1, crs="EPSG:32631")
    return cells.assign(height=height(cells), zone=zone(cells))


@pytest.fixture
def known(obs):
    return obs.assign(height=height(obs), zone=zone(obs))


@pytest.fixture
def data(obs):
    """Skewed samples with units."""
    return obs.assign(value=np.exp(obs.value).assign_attrs(units="mg/l", long_name="lead"))


@pytest.fixture
def scores(data):
    return data.geo.nscore()


@pytest.fixture(params=[0, 0.15], ids=["complete", "gaps"])
def series(request, random):
    """Rain at stations, with an empty day and a dry one."""
    return with_odd_days(make_series(random, missing=request.param))


@pytest.fixture
def cells():
    """A coarse grid over the stations, with their covariate."""
    grid = xg.grid(bounds=(0, 0, 100, 100), resolution=20, crs="EPSG:32631")
    return grid.assign(height=height(grid))
