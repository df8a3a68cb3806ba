"""The Dask graph of a kriging: its tasks, their names, and its chunks."""

import pickle

import numpy as np
import xarray as xr

import xgeostat as xg
from tests.support.comparisons import assert_same
from tests.support.models import MODEL
from tests.support.samples import as_points
from xgeostat.kriging import plan, predictor


def count_calls(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(args) or original(*args))
    return calls


def test_a_corner_of_a_huge_grid_runs_only_its_chunk(obs, monkeypatch):
    calls = count_calls(monkeypatch, predictor.ChunkPredictor, "predict")
    grid = xg.grid(bounds=(0, 0, 100, 100), resolution=0.005)
    corner = {"x": slice(5), "y": slice(5)}
    result = obs.geo.krige(target=grid, model=MODEL)
    values = result.isel(corner).compute()
    assert (result.estimate.shape, len(calls)) == ((20_000, 20_000), 1)
    assert_same(values, obs.geo.krige(target=grid.isel(corner), model=MODEL))


def test_one_task_per_chunk_and_one_factorisation(obs, grid, monkeypatch):
    tasks = count_calls(monkeypatch, predictor.ChunkPredictor, "predict")
    factorisations = count_calls(monkeypatch, plan, "factorize")
    result = obs.geo.krige(target=grid, model=MODEL, neighbors="all", chunks=10, diagnostics=True)
    assert not factorisations
    result.compute()
    assert (len(tasks), len(factorisations)) == (16, 1)
    result.isel(y=slice(None, None, -1)).geo.to_geotiff("out.tif")
    assert (len(tasks), len(factorisations)) == (32, 2)


def test_samples_enter_the_graph_once(grid, random):
    obs = as_points(random.uniform(0, 100, (50_000, 2)), np.ones(50_000))
    few, many = (
        sum(len(pickle.dumps(task)) for task in dict(result.__dask_graph__()).values())
        for result in (obs.geo.krige(target=grid, model=MODEL, chunks=size) for size in (40, 5))
    )
    assert many < 1.1 * few


def test_task_names_depend_on_every_input(obs, grid):
    def name(data=obs, **changes):
        return data.geo.krige(**{"target": grid, "model": MODEL} | changes).estimate.data.name

    names = [
        name(),
        name(obs + 1),
        name(obs.assign_coords(x=obs.x + 1)),
        name(target=grid.assign_coords(x=grid.x + 1)),
        name(model=MODEL + xg.Nugget(1)),
        name(model=xg.Matern(scale=9, nu=0.7)),
        name(model=xg.Matern(scale=9, nu=0.8)),
        name(neighbors=9),
        name(neighbors=xg.Neighborhood(radius=9)),
        name(mask=grid.x > 9),
        name(mask=grid.x > 19),
        name(chunks=9),
        name(dtype="float32"),
    ]
    assert len(set(names)) == len(names)
    assert name(obs.copy(deep=True)) == names[0]


def test_choice_of_chunks(obs, grid):
    def chunks(target, **options):
        return obs.geo.krige(target=target, model=MODEL, **options).estimate.chunks

    assert chunks(grid) == ((32,), (40,))
    assert chunks(grid, chunks=None) is None
    assert chunks(grid, chunks={"x": 30}) == ((32,), (30, 10))
    assert chunks(grid, chunks=(20, -1)) == ((20, 12), (40,))
    assert chunks((grid.y * grid.x).chunk(y=(2, 30))) == ((2, 30), (40,))
    assert chunks(obs) is None
    assert chunks(obs, chunks=100) == chunks(obs.chunk(100)) == ((100, 50),)
    rows, columns = chunks(xg.grid(bounds=(0, 0, 30_000, 30_000), resolution=1))
    assert rows[0] == columns[0] == 1024


def test_empty_targets(obs, grid):
    for target in obs.isel(point=[]), grid.isel(x=[]):
        assert obs.geo.krige(target=target, model=MODEL).compute().estimate.size == 0


def test_dask_backed_samples_are_read(obs, grid):
    lazy, eager = (data.geo.krige(target=grid, model=MODEL) for data in (obs.chunk(40), obs))
    xr.testing.assert_identical(lazy, eager)
