"""That Ctrl-C stops the tasks of a computation, those inside kernels too, and no later ones."""

import contextlib
import signal
import subprocess
import sys
import threading

import dask
import dask.array
import dask.threaded
import numpy as np
import pytest

from tests.support.models import MODEL
from xgeostat.kernels import compilation
from xgeostat.kernels.compilation import check_interrupt, kernel, run_stoppable, stop_flag
from xgeostat.kernels.simd.pointer import is_set
from xgeostat.tiling.streaming import stream
from xgeostat.tiling.workers import stop_abandoned_tasks

#: Seconds after which a test gives up on what should happen at once.
PATIENCE = 60
needs_context = pytest.mark.skipif(
    not hasattr(dask.threaded, "ContextAwareThreadPoolExecutor"),
    reason="before 2026.3, Dask's threads do not inherit the context",
)


@kernel
def spin(stop):
    turns = 0
    while turns < 10**11 and not is_set(stop):
        turns += 1
    return turns < 10**11


def interrupt_after(event):
    event.wait(PATIENCE)
    raise KeyboardInterrupt


@needs_context
def test_a_running_kernel_stops_and_later_work_does_not(obs, grid):
    started, stopped = threading.Event(), threading.Event()

    def task():
        started.set()
        try:
            run_stoppable(0, spin)
        except KeyboardInterrupt:
            stopped.set()

    spin(np.ones(1, np.uint8))
    kriged = obs.geo.krige(target=grid, model=MODEL)
    tasks = dask.delayed(task)(), dask.delayed(lambda: interrupt_after(started))()
    with pytest.raises(KeyboardInterrupt):
        dask.compute(*tasks, scheduler="threads", num_workers=2)
    assert stopped.wait(PATIENCE)
    assert stop_flag.get() is None
    assert kriged.compute().estimate.notnull().all()


def test_an_error_that_a_task_catches_does_not_stop_it():
    def task():
        stop_abandoned_tasks()
        with contextlib.suppress(ZeroDivisionError):
            dask.delayed(lambda: 1 / 0)().compute(scheduler="synchronous")
        check_interrupt()
        return "finished"

    stop_abandoned_tasks()
    assert dask.delayed(task)().compute(scheduler="synchronous") == "finished"


def test_the_main_thread_stops_the_kernel_that_it_waits_for(monkeypatch):
    def wait(*arguments, **options):
        raise KeyboardInterrupt

    outcomes = []
    spin(np.ones(1, np.uint8))
    monkeypatch.setattr(compilation.concurrent.futures, "wait", wait)
    monkeypatch.setattr(compilation.threading, "main_thread", threading.current_thread)
    with pytest.raises(KeyboardInterrupt):
        run_stoppable(1e12, lambda stop: outcomes.append(spin.compiled(stop)))
    assert outcomes == [True]


def test_nothing_is_written_after_an_interrupt():
    started, interrupted, written = threading.Event(), threading.Event(), {}

    class Sink:
        def __setitem__(self, window, values):
            written[window[0].start] = values

    def block(numbers):
        if numbers[0]:
            interrupt_after(started)
        started.set()
        interrupted.wait(PATIENCE)
        return numbers

    array = dask.array.arange(2, chunks=1).map_blocks(block, meta=np.empty(0, int))
    with compilation.concurrent.futures.ThreadPoolExecutor(2) as pool, dask.config.set(pool=pool):
        with pytest.raises(KeyboardInterrupt):
            stream([array], [Sink()])
        interrupted.set()
    assert not written


SCRIPT = """if True:
    import os, signal, sys, threading, dask, numpy as np, xgeostat as xg
    signal.signal(signal.SIGINT, signal.default_int_handler)
    dask.config.set(scheduler=sys.argv[1])
    model = xg.Nugget(0.1) + xg.Exponential(sill=1, range=20)
    def samples(count):
        x, y, value = np.random.default_rng(1).uniform(0, 100, (3, count))
        return xg.points({"x": x, "y": y, "value": value})
    def cells(side):
        return xg.grid(bounds=(0, 0, 100, 100), resolution=100 / side)
    def krige(count, side, **options):
        return samples(count).geo.krige(target=cells(side), model=model, **options)
    def anneal(side, sweeps):
        method = xg.Annealing(sweeps=sweeps, tolerance=1e-12)
        return cells(side).geo.simulate(model=model, method=method)
    anneal(10, 2).compute(), krige(99, 4, neighbors="all", block=True).compute()
    before = krige(99, 4).compute()
    threading.Timer(3, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        WORKLOAD
    except KeyboardInterrupt:
        print(krige(99, 4).compute().equals(before), os.listdir())
"""
#: Each has tasks that would take many minutes.
WORKLOADS = {
    "annealing": "anneal(500, 10**7).compute()",
    "global": "krige(5000, 2000, neighbors='all', chunks=-1).compute()",
    "neighbours": "krige(9000, 900, neighbors=2500, chunks=-1).compute()",
    "blocks": "krige(99, 2000, block=True, discretization=120, chunks=-1).compute()",
    "writer": "krige(9000, 900, neighbors=2500).geo.to_netcdf('map.nc')",
}


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
@pytest.mark.parametrize("scheduler", [pytest.param("threads", marks=needs_context), "synchronous"])
@pytest.mark.parametrize("name", WORKLOADS)
def test_the_process_goes_on_and_exits_after_ctrl_c(name, scheduler, tmp_path):
    command = [sys.executable, "-c", SCRIPT.replace("WORKLOAD", WORKLOADS[name]), scheduler]
    printed = subprocess.check_output(command, text=True, timeout=2 * PATIENCE, cwd=tmp_path)
    assert printed.strip() == "True []"
