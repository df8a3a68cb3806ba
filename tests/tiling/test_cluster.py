"""Every scheduler gives the same results, and a cluster's files are whole whatever befalls it."""

import gc
import os
import pickle
import platform
import signal
from pathlib import Path

import dask
import distributed
import numpy as np
import psutil
import pytest
import rioxarray
import xarray as xr
from numpy.testing import assert_array_equal

import xgeostat as xg
from tests.support.clusters import start_cluster
from tests.support.comparisons import assert_same
from tests.support.models import MODEL
from xgeostat.covariance import patches
from xgeostat.drift.history import pixel_history
from xgeostat.io import geotiff, netcdf
from xgeostat.kriging import halo_kriging
from xgeostat.tiling import halos, lazy_samples, streaming
from xgeostat.tiling import workers as on_workers

CRS = "EPSG:32631"
GRID = xg.grid(bounds=(0, 0, 100, 80), resolution=0.1, crs=CRS)


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    """Workers that run in a folder of their own, so that a relative path leads them astray."""
    with start_cluster(set_as_default=False) as client:
        client.run(os.chdir, str(tmp_path_factory.mktemp("workers")))
        yield client


@pytest.fixture
def client(workers):
    with dask.config.set(scheduler=workers), workers.as_current():
        yield workers


def named(scheduler, request):
    """Return what Dask takes for a scheduler. The cluster starts only if it is the one named."""
    return request.getfixturevalue("workers") if scheduler == "distributed" else scheduler


@pytest.fixture
def few_are_many(monkeypatch):
    monkeypatch.setattr(halo_kriging, "MANY_SAMPLES", 1000)
    monkeypatch.setattr(patches, "_FULLY_RESOLVED", 1000)
    monkeypatch.setattr(lazy_samples, "PIECE", 500)
    monkeypatch.setattr(on_workers, "LARGE_BYTES", 10_000)


@pytest.fixture
def many(random, few_are_many):
    x, y = random.uniform(0, 100, (2, 5000))
    return xg.points({"x": x, "y": y, "value": np.sin(x / 9) + random.normal(size=5000)}, crs=CRS)


@pytest.fixture
def cloudy(random, few_are_many):
    cells = xg.grid(bounds=(0, 0, 120, 120), resolution=1, crs=CRS)
    values = np.exp(np.sin(cells.y / 7) * np.cos(cells.x / 11) + random.normal(0, 0.3, (120, 120)))
    return values.where(np.hypot(cells.y - 70, cells.x - 60) > 35).rename("value")


def everything(many, cloudy):
    """Make each kind of result with the scheduler in use."""
    lazy, options = cloudy.chunk(60), {"model": MODEL, "realizations": 2, "seed": 1}
    scores = lazy.geo.nscore()
    return dask.compute(
        many.geo.krige(target=cloudy, model=MODEL, chunks=60),
        many.chunk(2500).geo.krige(target=cloudy, model=MODEL, chunks=60),
        cloudy.geo.krige(model=MODEL, chunks=60),
        lazy.geo.krige(model=MODEL),
        lazy.geo.krige(model=MODEL, neighbors=xg.ContinuousNeighborhood(max_points=48)),
        many.geo.variogram(),
        lazy.geo.variogram(max_lag=20),
        scores,
        scores.geo.simulate(**options).geo.back_transform(),
    )


def assert_all_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert_same(ours, theirs, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", ["synchronous", "processes", "distributed"])
def test_schedulers_agree_on_few_samples(obs, request, monkeypatch, threaded_blas, scheduler):
    grid = xg.grid(bounds=(0, 0, 100, 80), resolution=0.25)
    options = {"target": grid, "model": xg.Exponential(range=40), "mask": grid.x > 9, "chunks": 256}
    result = obs.geo.krige(**options).assign(all=obs.geo.krige(neighbors="all", **options).estimate)
    expected = result.compute()
    if scheduler == "distributed":
        monkeypatch.setattr(streaming, "_ROUND_BYTES", 2**21)
    with dask.config.set(scheduler=named(scheduler, request)):
        assert_same(result, expected, tolerance=1e-12)
        result.geo.to_geotiff("out.tif")
    assert_array_equal(read_tiff("out.tif")[0][:2], expected.to_dataarray()[:2])


@pytest.mark.quick_cases("threads", "distributed")
@pytest.mark.parametrize("scheduler", ["threads", "processes", "distributed"])
def test_schedulers_agree_on_many_samples(many, cloudy, request, threaded_blas, scheduler):
    with dask.config.set(scheduler="synchronous"):
        expected = everything(many, cloudy)
    with dask.config.set(scheduler=named(scheduler, request)):
        assert_all_same(everything(many, cloudy), expected)


@pytest.mark.slow
def test_workers_with_a_cold_cache(many, cloudy, tmp_path):
    expected = everything(many, cloudy)
    with start_cluster(env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")}):
        assert_all_same(everything(many, cloudy), expected)
    assert any((tmp_path / "cache").rglob("*_solve*.nbi"))


def test_no_message_carries_all_the_samples(client, many, monkeypatch):
    sizes, send = [], client._send_to_scheduler

    def measure(message):
        sizes.append(sum(map(len, distributed.protocol.dumps(message))))
        send(message)

    monkeypatch.setattr(client, "_send_to_scheduler", measure)
    many = xr.concat([many.assign_coords(x=many.x + 100 * n) for n in range(20)], "point")
    monkeypatch.setattr(lazy_samples, "PIECE", 5000)
    cells = xg.grid(bounds=(0, 0, 2000, 100), resolution=10, crs=CRS)
    for data in many, many.chunk(5000).persist():
        sizes.clear()
        assert data.geo.krige(target=cells, model=MODEL, chunks=50).estimate.notnull().all()
        assert 0 < max(sizes) < len(pickle.dumps(many)) / 5


def test_a_result_outlives_the_client_that_it_was_made_with(many, cloudy, workers):
    options = {"target": cloudy, "model": MODEL, "chunks": 60, "mask": cloudy.notnull()}
    expected = many.geo.krige(**options).compute()
    with distributed.Client(processes=False, dashboard_address=None) as first:
        result = many.geo.krige(**options)
        assert_same(result.compute(), expected, 1e-12)
        assert any(key[0].startswith("sent-") for key in first.futures)
    assert_same(result.compute(), expected, 1e-12)
    with dask.config.set(scheduler=workers):
        assert_same(result.compute(), expected, 1e-12)
    assert_same(pickle.loads(pickle.dumps(result)).compute(), expected, 1e-12)


def test_workers_know_the_size_of_a_piece(client, many):
    result = many.geo.krige(target=GRID, model=MODEL, chunks=500).estimate
    result[:2, :2].compute()
    sizes = [size for key, size in client.nbytes(summary=False).items() if "sent-" in key[0]]
    assert max(sizes) >= 500 * 4 * 8


def test_a_piece_of_a_raster_waits_for_its_neighbours_as_it_is_stored(cloudy):
    lazy = cloudy.astype("float32").chunk(60)
    graph = lazy.geo.krige(model=MODEL, neighbors="continuous").estimate.data.dask
    [name] = [name for name in graph.layers if name.startswith("thin")]
    piece = dask.get(dict(graph), (name, 0, 0))
    assert 60**2 * 4 < dask.sizeof.sizeof(piece) < dask.sizeof.sizeof(halos.unpack(piece)) / 3


def resident_after_a_task():
    """Return the MB that stay resident of 300 that a task frees, below something that is kept."""
    before, kept = psutil.Process().memory_info().rss, []
    with on_workers.reusing_memory():
        freed = [(np.ones(2**17), kept.append(np.ones(2**12))) for _ in range(300)]
        del freed
    return (psutil.Process().memory_info().rss - before) / 2**20


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Only glibc's heap is tuned.")
def test_freed_memory_goes_back_to_the_system_after_a_task(client):
    # The top of a thread's heap, of up to 64 MB, goes back only when something is next freed.
    assert client.submit(resident_after_a_task, pure=False).result() < 150


def faults_in_a_task():
    import resource

    def faults():
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(20):
            np.ones(2**17)
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    return on_workers.reusing_memory()(faults)(), on_workers._allocator() is not None


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Other allocators are left alone.")
def test_tasks_reuse_memory_on_workers_only(client):
    faults, adjusted = client.submit(faults_in_a_task).result()
    assert adjusted
    assert faults < 3 * 2**20 // 4096
    on_workers._allocator.cache_clear()
    assert not faults_in_a_task()[1]


def read_tiff(path):
    with rioxarray.open_rasterio(path) as stored:
        return stored.values, stored.attrs["long_name"]


@pytest.mark.parametrize("cog", [False, True])
def test_geotiff_from_a_cluster(client, cloudy, cog):
    fields = cloudy.chunk(60).geo.simulate(model=MODEL, realizations=3, seed=1)
    fields.geo.to_geotiff("fields.tif", cog=cog)
    values, names = read_tiff("fields.tif")
    assert_array_equal(values, fields)
    assert names == tuple(f"value realization={number}" for number in range(3))
    assert not any(client.run(os.listdir).values())


def test_thresholds_and_times_are_named_bands(client, many, cloudy):
    result = many.geo.krige(target=cloudy, model=MODEL, indicator=[0, 1]).probability
    result.expand_dims(time=np.array(["2020-01-31"], "datetime64[s]")).geo.to_geotiff("out.tif")
    assert read_tiff("out.tif")[1] == tuple(
        f"probability time=2020-01-31 threshold={t}" for t in "01"
    )


def test_netcdf_and_zarr_from_a_cluster(client, many, tmp_path, capsys):
    result = many.geo.krige(
        target=GRID[{"x": slice(600)}], model=MODEL, chunks=256, dtype="float32"
    )
    result.geo.to_netcdf("ours.nc")
    result.to_netcdf(tmp_path / "theirs.nc")
    writing = result.to_zarr(tmp_path / "out.zarr", compute=False, consolidated=False).persist()
    distributed.progress(writing, scheduler=client.scheduler.address)
    writing.compute()
    assert "100% Completed" in capsys.readouterr().out
    xr.testing.assert_identical(xr.load_dataset("ours.nc"), xr.load_dataset("theirs.nc"))
    for stored in (
        xr.load_dataset("ours.nc"),
        xr.open_zarr(tmp_path / "out.zarr", consolidated=False),
    ):
        assert_array_equal(stored.estimate, result.estimate)
    assert not any(client.run(os.listdir).values())


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_netcdf_follows_encodings_and_lazy_coordinates(grid, few_are_many, scheduler):
    fields = grid.geo.simulate(model=MODEL, method=xg.Annealing(sweeps=5), realizations=2, seed=1)
    fields = fields.assign_coords(time=np.datetime64("2020-01-31", "ns"))
    fields.encoding = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -999, "zlib": True}
    with dask.config.set(scheduler=scheduler):
        fields.geo.to_netcdf("ours.nc")
    fields.to_netcdf("theirs.nc")
    ours = xr.load_dataset("ours.nc")
    assert list(ours.attrs) == ["Conventions", "title", "history"]
    xr.testing.assert_identical(ours.drop_attrs(deep=False), xr.load_dataset("theirs.nc"))


def test_persisted_results(client, many, cloudy):
    result = many.geo.krige(target=cloudy, model=MODEL, chunks=60, diagnostics=True).persist()
    result = result.assign(twice=2 * result.estimate)
    result.encoding["unlimited_dims"] = {"y"}
    result.geo.to_netcdf("out.nc")
    stored = xr.load_dataset("out.nc", decode_coords="all")
    assert_same(stored, result, 0)
    assert stored.encoding["unlimited_dims"] == {"y"}


def test_a_failed_netcdf_leaves_the_earlier_file(cloudy):
    cloudy.geo.to_netcdf("out.nc")
    failing = cloudy.chunk(60)
    failing.data = failing.data.map_blocks(lambda block: 1 // 0, meta=np.empty((0, 0)))
    with pytest.raises(ZeroDivisionError):
        failing.geo.to_netcdf("out.nc")
    assert [*Path().iterdir()] == [Path("out.nc")]
    assert_array_equal(xr.load_dataset("out.nc").value, cloudy)


def log_and_return(block, path):
    with Path(path).open("a") as log:
        log.write("x")
    return block


@pytest.mark.quick_cases("distributed")
@pytest.mark.parametrize("scheduler", ["processes", "distributed"])
def test_what_chunks_share_is_computed_once(request, tmp_path, monkeypatch, scheduler):
    monkeypatch.setattr(streaming, "_ROUND_BYTES", 2**22)
    row = xr.DataArray(np.arange(1000.0), {"x": GRID.x}).chunk(512)
    row.data = row.data.map_blocks(log_and_return, str(tmp_path / "log"), meta=np.empty(0))
    raster = GRID.y.rename(None).drop_attrs().chunk(40) * row.drop_attrs(deep=False)
    with dask.config.set(scheduler=named(scheduler, request)):
        raster.geo.to_netcdf("out.nc")
    assert (tmp_path / "log").read_text() == "xx"
    assert_array_equal(xr.load_dataset("out.nc")["values"], np.outer(GRID.y, np.arange(1000)))


@pytest.mark.slow
def test_workers_do_not_run_far_ahead_of_the_writer(client, many, monkeypatch):
    held, write = [], netcdf._VariableSink.__setitem__

    def count(sink, window, values):
        held.append(sum(str(key[0]).startswith("estimate") for key in client.futures))
        write(sink, window, values)

    monkeypatch.setattr(netcdf._VariableSink, "__setitem__", count)
    many.geo.krige(target=GRID, model=MODEL, chunks=100).estimate.geo.to_netcdf("out.nc")
    assert len(held) == 80
    assert 0 < max(held) <= 20


@pytest.mark.slow
@pytest.mark.parametrize(("module", "path"), [(geotiff, "out.tif"), (netcdf, "out.nc")])
def test_a_worker_is_killed_midway(many, monkeypatch, module, path):
    options = {"target": xg.grid(bounds=(0, 0, 100, 100), resolution=0.06, crs=CRS), "chunks": 256}
    expected = many.geo.krige(model=MODEL, **options).estimate.values
    sink_type = geotiff._TileSink if module is geotiff else netcdf._VariableSink
    parts, write = [], sink_type.__setitem__

    def write_and_kill(sink, window, values):
        write(sink, window, values)
        parts.append(window)
        if len(parts) == 5:
            os.kill(victim, signal.SIGKILL)

    monkeypatch.setattr(sink_type, "__setitem__", write_and_kill)
    with start_cluster() as client:
        victim = min(client.run(os.getpid).values())
        result = many.geo.krige(model=MODEL, **options).estimate
        (result.geo.to_geotiff if module is geotiff else result.geo.to_netcdf)(path)
        assert victim not in client.run(os.getpid).values()
    stored = read_tiff(path)[0][0] if module is geotiff else xr.load_dataset(path).estimate
    assert_array_equal(stored, expected)


@pytest.mark.slow
def test_a_cluster_reads_rasters_and_downscales(obs, client, tmp_path):
    ground = xg.grid(bounds=(-10, -10, 110, 110), resolution=0.1, crs=CRS)
    raster = (np.sin(ground.y / 7) * np.cos(ground.x / 5)).drop_attrs(deep=False).rename("ground")
    cells = raster.coarsen(x=50, y=50).mean().rename("mean") ** 2
    calls = (
        lambda given: obs.geo.krige(target=GRID, model=MODEL, drift=given),
        lambda given: cells.geo.krige(target=GRID, model=MODEL, mean=given, support="cells"),
    )
    for call in calls:
        result = call(raster.chunk(100).persist())
        gc.collect()  # of whatever the call sent to the cluster and did not keep
        result.geo.to_geotiff(tmp_path / "map.tif")
        with dask.config.set(scheduler="synchronous"):
            expected = call(raster).estimate.values
        np.testing.assert_allclose(
            rioxarray.open_rasterio(tmp_path / "map.tif")[0], expected, atol=1e-8
        )


@pytest.mark.slow
def test_a_cluster_finds_the_history_of_large_steps(client):
    axes = {"time": range(3), "y": np.arange(1100.0), "x": np.arange(1000.0)}
    cube = xr.DataArray(np.random.default_rng(0).random((3, 1100, 1000)), axes)
    lazy = pixel_history(cube.chunk(time=1).persist(), None)[1]
    gc.collect()
    np.testing.assert_allclose(lazy[1, :9], pixel_history(cube, None)[1][1, :9], atol=1e-9)
