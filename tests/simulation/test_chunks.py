"""A seed gives one field, however it is laid out, cut up and computed."""

import dask
import numpy as np
import pytest
import xarray as xr

import xgeostat as xg
from tests.support.clusters import start_cluster
from tests.support.comparisons import assert_same
from tests.support.models import MODEL, MODELS
from tests.support.realizations import lattice
from tests.support.samples import as_points, height
from xgeostat.kriging.conditioning import Conditioner
from xgeostat.kriging.solvers import moving
from xgeostat.simulation import gaussian

QUICK = xg.Annealing(sweeps=20)
CATEGORICAL = ["truncated_gaussian", "sequential_indicator"]
METHODS = ["turning_bands", "cholesky", "sequential_gaussian", QUICK, *CATEGORICAL]


@pytest.fixture
def simulate(obs, grid):
    """Return a conditional simulation of values or, if the method needs them, of categories."""

    def run(method, data=None, **options):
        data = 1.3 * (obs.isel(point=slice(25)) if data is None else data)
        data = (data > 0).astype(int) if method in CATEGORICAL else data
        usual = {"target": grid, "model": MODEL, "realizations": 3, "seed": 7}
        return data.geo.simulate(method=method, **(usual | options))

    return run


@pytest.mark.quick_cases("turning_bands", "cholesky", "sequential_*", "method3")
@pytest.mark.parametrize("method", METHODS)
def test_chunks_and_the_count_change_nothing(simulate, method):
    whole = simulate(method, realizations=5, chunks=None)
    assert whole.chunks is None
    for chunks in 7, (1, 32, 1), {"realization": 2, "y": 5}:
        assert_same(simulate(method, realizations=5, chunks=chunks), whole)
    assert simulate(method, realizations=5, chunks=(2, 20, -1)).chunks == (
        (2, 2, 1),
        (20, 12),
        (40,),
    )
    assert_same(simulate(method, realizations=2), whole[:2])
    assert simulate(method, realizations=1).sizes["realization"] == 1
    assert not np.allclose(whole[0], whole[1])
    assert not np.allclose(simulate(method, seed=8), whole[:3])


@pytest.mark.parametrize("name", MODELS)
def test_no_seams_in_any_family(name):
    axes = 3 if name in ("tilted", "sine series", "layered") else 2
    grid = lattice(1, (90,)) if name in ("flexible line", "cosine series") else lattice(axes)
    whole, cut = (grid.geo.simulate(model=MODELS[name], seed=1, chunks=c) for c in (None, 13))
    assert_same(cut, whole)


@pytest.mark.slow
def test_no_seams_between_windows_blocks_or_on_the_sphere():
    long = xg.grid(bounds=(5e5, 6e6, 5e5 + 2500 * 0.3, 6e6 + 3), resolution=0.3)
    globe = xg.grid(bounds=(-180, -90, 180, 90), resolution=10, crs="EPSG:4326")
    for grid, model, block in (
        (long, MODEL + MODELS["gaussian"], False),
        (long.isel(x=slice(900)), MODEL, True),
        (globe, xg.Nugget(0.1) + xg.Exponential(range=5e6), False),
    ):
        options = {"model": model, "block": block, "seed": 1}
        cut = grid.geo.simulate(chunks=(7, 700), **options)
        assert_same(cut, grid.geo.simulate(chunks=-1, **options))


@pytest.mark.slow
def test_schedulers_change_nothing(simulate, threaded_blas):
    fields = [simulate(method, chunks=16) for method in METHODS]
    expected = dask.compute(*fields, scheduler="synchronous")
    with start_cluster() as client:
        remote = dask.compute(*fields, scheduler=client)
    for found in remote, dask.compute(*fields, scheduler="threads"):
        for ours, theirs in zip(found, expected, strict=True):
            xr.testing.assert_identical(ours, theirs)


@pytest.mark.parametrize("method", METHODS)
def test_order_of_axes_and_rows_changes_nothing(obs, grid, simulate, method):
    usual = simulate(method)
    turned = xr.zeros_like(usual[0], int).drop_vars("realization", errors="ignore")
    turned = turned.drop_vars(["misfit", "stop_reason"], errors="ignore")[::-1, ::-1].T.compute()
    found = simulate(method, obs.isel(point=slice(24, None, -1)), target=turned)
    assert found.dims == ("realization", "x", "y")
    assert_same(found.transpose(*usual.dims)[:, ::-1, ::-1], usual)


@pytest.mark.parametrize("method", METHODS)
def test_the_call_computes_nothing(simulate, no_compute, method):
    with no_compute():
        fields = simulate(method)
    assert fields.chunks
    assert fields.data.name == simulate(method).data.name
    assert fields.data.name != simulate(method, seed=8).data.name
    assert fields.data.name != simulate(method, model=xg.Spherical(range=9)).data.name


def test_lazy_covariates_and_masks_stay_lazy(obs, no_compute):
    cells = xg.grid(bounds=(0, 0, 100, 100), resolution=4, crs="EPSG:32631")
    cells = cells.assign(height=height(cells), wet=cells.x > cells.y)
    options = {"model": MODEL, "drift": "height", "mask": "wet", "seed": 1}
    with no_compute():
        lazy = obs.geo.simulate(target=cells.chunk(10), **options)
    assert lazy.chunks[1] == (10, 10, 5)
    assert_same(lazy, obs.geo.simulate(target=cells, **options))


@pytest.mark.parametrize("method", METHODS)
def test_masks(grid, simulate, method):
    mask = (grid.x > grid.y).transpose("y", "x")
    masked = simulate(method, mask=mask)
    assert (masked.notnull() == mask).all()
    assert simulate(method, mask=mask & False).isnull().all()
    if method in ("turning_bands", "truncated_gaussian"):
        assert_same(masked, simulate(method).where(mask))


def test_a_corner_of_a_huge_grid_takes_one_chunk(obs, monkeypatch):
    huge = xg.grid(bounds=(0, 0, 1e4, 1e4), resolution=0.1, crs="EPSG:32631")
    calls, predict = [], gaussian.GaussianBatch.predict
    monkeypatch.setattr(
        gaussian.GaussianBatch, "predict", lambda *a: calls.append(1) or predict(*a)
    )
    fields = obs.geo.simulate(target=huge, model=MODEL, realizations=2, seed=1)
    assert np.isfinite(fields[:, -9:, :9].values).all()
    assert (fields.shape, len(calls)) == ((2, 100_000, 100_000), 1)


def test_a_batch_shares_its_samples_and_its_systems(simulate, monkeypatch):
    drawn, solves, krige, solve = [], [], Conditioner.krige, moving.solve
    monkeypatch.setattr(Conditioner, "krige", lambda *a: drawn.append(1) or krige(*a))
    monkeypatch.setattr(moving, "solve", lambda *a: solves.append(a[1].values) or solve(*a))
    simulate("turning_bands", realizations=20, chunks=(10, 16, 20)).compute()
    assert (len(drawn), solves) == (2, [10] * 8)


@pytest.mark.parametrize("method", METHODS[1:4] + CATEGORICAL[1:])
def test_a_grid_that_cannot_fit_is_refused_at_the_call(simulate, method):
    huge = xg.grid(bounds=(0, 0, 100, 100), resolution=0.001, crs="EPSG:32631")
    with pytest.raises(xg.SizeError, match="turning bands"):
        simulate(method, target=huge)


def test_a_mask_brings_a_large_grid_within_reach_of_cholesky(simulate):
    large = xg.grid(bounds=(0, 0, 100, 100), resolution=0.2, crs="EPSG:32631")
    with pytest.raises(xg.SizeError, match="250,025 points"):
        simulate("cholesky", target=large)
    assert simulate("cholesky", target=large, mask=large.x + large.y < 4.1).count() == 3 * 210


def test_a_seed_is_drawn_and_recorded(simulate):
    first, second = simulate("turning_bands", seed=None), simulate("turning_bands", seed=None)
    assert first.seed != second.seed
    assert_same(simulate("turning_bands", seed=first.seed), first)


def test_variables_and_structures_have_their_own_streams(grid):
    cells = grid.assign(a=grid.x * grid.y, b=grid.x * grid.y)
    options = {
        "model": xg.Nugget(0.5) + xg.Spherical(sill=0.5, range=5),
        "conditional": False,
        "seed": 1,
    }
    a, b = (cells.geo.simulate(name, **options) for name in "ab")
    assert abs(xr.corr(a, b)) < 0.12
    short, long = xg.Spherical(range=5), xg.Exponential(range=9)
    assert_same(*(grid.geo.simulate(model=model, seed=1) for model in (short + long, long + short)))


def test_points_are_computed_at_once_unless_chunked(random, simulate):
    target = as_points(random.uniform(0, 100, (300, 2)))
    eager, lazy = (simulate("turning_bands", target=target, chunks=c) for c in ("auto", 70))
    assert (eager.chunks, lazy.chunks[1][0]) == (None, 70)
    assert_same(eager, lazy)
    assert_same(
        simulate("turning_bands", target=target.isel(point=slice(None, None, -1)))[:, ::-1], eager
    )
