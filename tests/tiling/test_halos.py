"""Many samples, of which each task gets a few: the results are those of one index."""

import numpy as np
import pytest
import xarray as xr

import xgeostat as xg
from tests.support.comparisons import assert_same
from tests.support.models import MODEL, MODELS
from tests.support.samples import as_points, height, layout, zone
from xgeostat.covariance import patches
from xgeostat.data.samples import Samples
from xgeostat.kriging import halo_kriging, predictor
from xgeostat.tiling import graph, halos, lazy_samples, reductions

CRS = "EPSG:32631"


@pytest.fixture
def both(monkeypatch):
    """Return what makes a result from one index, and then as if the samples were many."""

    def run(call, data, chunks=None):
        whole = call(data).compute()
        with monkeypatch.context() as patch:
            patch.setattr(halo_kriging, "MANY_SAMPLES", 100)
            patch.setattr(halo_kriging, "_MOST_WITNESSES", 500)
            patch.setattr(lazy_samples, "_SCATTERED", 500)
            patch.setattr(lazy_samples, "_IN_PATCHES", 200)
            patch.setattr(lazy_samples, "PIECE", 200)
            lazy = call(data if chunks is None else data.chunk(chunks))
        first = lazy if isinstance(lazy, xr.DataArray) else next(iter(lazy.values()))
        assert not first.chunks or any(name.startswith("halo") for name in first.data.dask.layers)
        return whole, lazy

    return run


@pytest.fixture
def indexed(monkeypatch):
    """List how many samples each task is given."""
    counts, around = [], halo_kriging.HaloKriging.around

    def count(kriging, chunk):
        counts.append(len(chunk.samples or ()))
        return around(kriging, chunk)

    monkeypatch.setattr(halo_kriging.HaloKriging, "around", count)
    return counts


@pytest.fixture
def many(random):
    x, y = random.uniform(0, 100, (2, 4000))
    obs = xg.points({"x": x, "y": y, "value": np.sin(x / 9) + random.normal(size=4000)}, crs=CRS)
    return obs.assign(height=height(obs), zone=zone(obs), error=obs.x / 200, low=obs.value < -1)


@pytest.fixture
def cloudy(random):
    """A raster with specks, with a gap wider than its chunks, and with an empty corner."""
    cells = xg.grid(bounds=(0, 0, 150, 130), resolution=1, crs=CRS)
    values = np.sin(cells.y / 7) * np.cos(cells.x / 11) + random.normal(0, 0.3, (130, 150))
    gaps = (np.hypot(cells.y - 70, cells.x - 60) < 42) | (cells.y + cells.x > 245)
    specks = (random.random(values.shape) < 0.02) & (cells.y < 20).values[:, None]
    return values.where(~gaps & ~specks).rename("value")


KINDS = {
    "ordinary": {},
    "simple": {"mean": "height"},
    "anisotropic": {"model": MODELS["geometric"]},
    "unbounded": {"model": MODELS["stretched power"], "drift": "linear"},
    "covariates": {"drift": ["height", xg.Categorical("zone")]},
    "blocks": {"block": True},
    "errors": {"error_variance": "error"},
    "radius": {"neighbors": xg.Neighborhood(radius=3, min_points=8)},
    "all within a radius": {"neighbors": xg.Neighborhood(radius=4, max_points=10**6)},
    "sectors": {"neighbors": xg.Neighborhood(radius=(12, 5), azimuth=30, sectors=4)},
    "groups": {"neighbors": xg.Neighborhood(radius=9, group="zone", max_per_group=5)},
    "thresholds": {"indicator": [-1.5, 0, 1], "censored": "low", "quantiles": [0.5]},
    "classes": {"classes": "zone"},
}


@pytest.mark.quick_cases("900-*", "None-ordinary")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rows", [None, 900])
def test_every_kind_of_kriging(both, many, kind, rows):
    cells = xg.grid(bounds=(-30, -10, 120, 100), resolution=2.5, crs=CRS)
    options = {"target": cells.assign(height=height(cells), zone=zone(cells)), "model": MODEL}
    options |= KINDS[kind] | {"chunks": 13, "diagnostics": True}
    many["value"] = many.value.clip(-1 - (many.x > 50))
    assert_same(*both(lambda data: data.geo.krige("value", **options), many, rows), 1e-8)


@pytest.mark.parametrize("name", ["clustered", "drill holes", "outlier", "line", "lattice"])
@pytest.mark.parametrize("rows", [None, 700])
def test_awkward_layouts_onto_scattered_points(both, random, name, rows):
    places = layout(name, random, 3000 if name != "line" else 900)
    obs = as_points(places, random.normal(size=len(places)))
    target = as_points(np.round(random.uniform(-20, 120, (600, places.shape[1]))))
    model = MODELS["geometric"] if name == "lattice" else MODEL
    options = {"target": target, "model": model, "chunks": 50, "mask": target.x > 0}
    assert_same(*both(lambda data: data.geo.krige(**options), obs, rows), 1e-8)


def test_a_variable_made_from_a_coordinate_is_no_axis(many, grid):
    assert many.error.axis == "X"
    assert_same(*(data.geo.krige("value", target=grid, model=MODEL) for data in (many, many.value)))


def test_a_task_gets_only_the_samples_around_it(both, many, indexed):
    grid = xg.grid(bounds=(0, 0, 100, 100), resolution=1, crs=CRS)
    for rows in None, 900:
        indexed.clear()
        options = {"target": grid, "model": MODEL, "chunks": 10, "neighbors": 8}
        both(lambda data, o=options: data.geo.krige("value", **o), many, rows)[1].compute()
        assert len(indexed) == 100
        assert max(indexed) < len(many.point) / 5


def test_chunks_are_cut_up_until_their_samples_fit(both, many, indexed, monkeypatch):
    monkeypatch.setattr(halos, "MOST_SAMPLES", 1200)
    coarse = xg.grid(bounds=(0, 0, 100, 100), resolution=4, crs=CRS)
    whole, lazy = both(
        lambda data: data.geo.krige("value", target=coarse, model=MODEL, neighbors=8), many
    )
    assert lazy.estimate.chunks == ((25,), (25,))
    assert_same(whole, lazy)
    assert max(indexed) < 1300


def test_large_inherited_chunks_are_computed_in_parts(cloudy, monkeypatch):
    sizes, predict = [], predictor.ChunkPredictor.predict
    whole = cloudy.geo.krige(model=MODEL).compute()
    monkeypatch.setattr(graph, "MOST_CELLS", 3000)
    monkeypatch.setattr(
        predictor.ChunkPredictor,
        "predict",
        lambda *a: sizes.append(a[1].wanted.size) or predict(*a),
    )
    lazy = cloudy.chunk().geo.krige(model=MODEL)
    assert_same(lazy, whole)
    assert lazy.estimate.chunks == ((130,), (150,))
    assert max(sizes) <= 3000


def test_repeated_and_incomplete_samples(both, many, grid):
    twice = xr.concat([many, many.isel(point=slice(0, None, 7)) + 1], "point", data_vars="minimal")
    twice = twice.sortby("x").assign(value=lambda obs: obs.value.where(obs.y > 9))
    with pytest.warns(xg.GeostatWarning, match="averaged") as caught:
        whole, lazy = both(
            lambda data: data.geo.krige("value", target=grid, model=MODEL), twice, 999
        )
    assert_same(whole, lazy)
    assert len(caught) == 2


@pytest.mark.quick_cases("25-*", "*-options0")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": MODELS["geometric"], "neighbors": 12},
        {"neighbors": xg.Neighborhood(radius=12, min_points=5)},
        {"neighbors": xg.Neighborhood(radius=20, sectors=4), "drift": "linear"},
        {"error_variance": 0.2},
    ],
)
@pytest.mark.parametrize("sides", [None, 25, {"y": 1}])
def test_gaps_are_filled_as_in_memory(both, cloudy, options, sides):
    options = {"model": MODEL, "diagnostics": True} | options
    whole, lazy = both(lambda data: data.geo.krige(**options, chunks=25), cloudy, sides)
    filled = lazy.compute()
    assert_same(whole, filled, 1e-8)
    if "error_variance" not in options:
        assert ((filled.estimate == cloudy) & (filled.variance == 0) == cloudy.notnull()).all()
    assert whole.estimate.isnull().any() == isinstance(options.get("neighbors"), xg.Neighborhood)


def test_empty_chunks(both, cloudy):
    assert_same(*both(lambda data: data.geo.krige(model=MODEL), cloudy, {"x": (70, 0, 80)}), 1e-8)


def test_filling_gaps_is_kriging_onto_the_same_grid(cloudy):
    apart = cloudy.geo.krige(target=cloudy.copy(), model=MODEL)
    assert_same(cloudy.geo.krige(model=MODEL), apart)


def test_only_gaps_are_solved_and_only_shores_are_indexed(both, cloudy, indexed, monkeypatch):
    raster = xr.ones_like(cloudy).where(np.hypot(cloudy.x - 40, cloudy.y - 90) > 5)
    lazy = both(lambda data: data.geo.krige(model=MODEL, neighbors=8), raster, {"x": 75})[1]
    solved, predict = [], predictor.ChunkPredictor.predict
    monkeypatch.setattr(
        predictor.ChunkPredictor,
        "predict",
        lambda *a: solved.append(a[1].wanted.sum()) or predict(*a),
    )
    assert (lazy.estimate.values == 1).all()
    assert sorted(solved) == [0, raster.isnull().sum()]
    assert min(indexed) == 0 < max(indexed) < 0.25 * raster.size


def test_a_slice_reads_only_the_blocks_around_it(both, cloudy):
    read = []
    counted = cloudy.chunk(10)
    counted.data = counted.data.map_blocks(
        lambda block: read.append(1) or block, meta=np.empty((0, 0))
    )
    lazy = both(
        lambda data: (counted if data.chunks else data).geo.krige(model=MODEL, neighbors=4),
        cloudy,
        10,
    )[1]
    assert len(read) == 13 * 15
    read.clear()
    lazy.estimate[-5:, :5].compute()
    assert 0 < len(read) <= 16


def test_masked_chunks_are_given_nothing(both, many, indexed):
    grid = xg.grid(bounds=(0, 0, 100, 100), resolution=1, crs=CRS)
    options = {"target": grid, "model": MODEL, "chunks": 20, "mask": (grid.x < 20) & (grid.y < 20)}
    whole, lazy = both(lambda data: data.geo.krige("value", **options), many)
    cuts = {key[1:3] for key in dict(lazy.estimate.data.dask) if key[0].startswith("cut")}
    assert_same(whole, lazy.compute())
    assert (cuts, np.count_nonzero(indexed)) == ({(4, 0)}, 1)


@pytest.mark.parametrize("resolution", [0.7, 6])
@pytest.mark.parametrize("crs", [CRS, "EPSG:4326"])
def test_resampling_a_raster(both, cloudy, resolution, crs):
    bounds = (-9, -9, 160, 140) if crs == CRS else (-1.4888, 0, -1.4873, 0.0012)
    target = xg.grid(bounds=bounds, resolution=resolution * (1 if crs == CRS else 1e-5), crs=crs)
    options = {"target": target, "model": MODEL, "chunks": 50}
    stored = cloudy.fillna(-9999).astype("float32").assign_attrs(nodata=-9999)[::-1].T
    assert_same(*both(lambda data: data.geo.krige(**options), stored, 30), 1e-8)


@pytest.mark.parametrize("kind", ["globe", "region", "solid"])
def test_gaps_on_the_sphere_and_in_three_dimensions(both, random, kind):
    coords, model = {
        "globe": (
            {"lat": np.arange(-88.5, 90, 3), "lon": np.arange(1.5, 360, 3)},
            xg.Exponential(range=3e6),
        ),
        "region": (
            {"lat": np.linspace(50, 52, 70), "lon": np.linspace(3, 6, 80)},
            xg.Exponential(range=(9e4, 4e4), azimuth=20),
        ),
        "solid": ({name: np.arange(26.0) for name in "zyx"}, MODELS["tilted"]),
    }[kind]
    values = random.normal(size=[*map(len, coords.values())])
    values[..., 20:50, :9] = values[..., :3, -6:] = np.nan
    raster = xr.DataArray(values, coords)
    assert_same(*both(lambda data: data.geo.krige(model=model, neighbors=6), raster, 30), 1e-8)


@pytest.mark.quick_cases("model0")
@pytest.mark.parametrize("model", [MODEL, MODELS["stretched power"], MODELS["gaussian"]])
def test_simulation_fills_gaps_the_same_way(both, cloudy, model):
    options = {"model": model, "realizations": 3, "seed": 1, "chunks": (2, 50, 50)}
    whole, lazy = both(lambda data: data.geo.simulate(**options), cloudy, 50)
    held = both(lambda data: data.geo.simulate(**options), cloudy)[1]
    filled = lazy.compute()
    assert_same(held, filled, 1e-7)
    assert ((filled == cloudy) == cloudy.notnull()).all()
    assert filled.notnull().all()
    if model == MODEL:  # the others are planned by the gaps between samples, unless those are many
        assert_same(whole, filled, 1e-8)


@pytest.mark.parametrize("rows", [None, 900])
def test_simulation_from_many_points(both, many, grid, rows):
    options = {
        "target": grid,
        "model": MODEL,
        "error_variance": "error",
        "realizations": 2,
        "seed": 1,
    }
    assert_same(
        *both(lambda data: data.geo.simulate("value", chunks=13, **options), many, rows), 1e-8
    )


def test_simulation_onto_points_does_not_depend_on_the_pilot(both, many, random):
    options = {"target": as_points(random.uniform(40, 41, (2500, 2))), "model": MODEL, "seed": 1}
    held, lazy = (
        both(lambda d: d.geo.simulate("value", **options), many, n)[1] for n in (None, 900)
    )
    assert_same(held, lazy, 1e-8)


def test_a_model_is_fitted_to_the_pilot(monkeypatch):
    monkeypatch.setattr(halo_kriging, "MANY_SAMPLES", 100)
    monkeypatch.setattr(lazy_samples, "_SCATTERED", 2000)
    monkeypatch.setattr(lazy_samples, "_IN_PATCHES", 2000)
    raster = xg.grid(bounds=(0, 0, 400, 400), resolution=1).geo.simulate(model=MODEL, seed=1)[0]
    fitted = raster.compute().chunk(100).geo.krige().geo.model
    assert fitted([1, 4, 10]) == pytest.approx(MODEL([1, 4, 10]), rel=0.15)


STATISTICS = {
    "thresholds": {"indicator": [-9, -0.5, 0, 1, 9], "quantiles": [0.1, 0.5, 0.97]},
    "censored": {"indicator": [-1, 0, 1], "censored": "low", "quantiles": [0.3]},
    "simple updating": {"classes": "zone"},
    "Markov-Bayes": {"classes": "zone", "indicator": [-0.5, 0.5]},
    "codes": {"var": "code", "indicator": "categories"},
    "words": {"var": "word", "indicator": "categories", "classes": "zone"},
}


@pytest.mark.parametrize("kind", STATISTICS)
def test_statistics_of_lazy_samples_are_exact_without_holding_them(both, many, monkeypatch, kind):
    sizes, made = [], Samples.__init__

    def noted(samples, *args, **kwargs):
        made(samples, *args, **kwargs)
        sizes.append(len(samples))

    def krige(data):
        sizes.clear()
        return data.geo.krige(**{"var": "value"} | STATISTICS[kind], target=cells, model=MODEL)

    cells = xg.grid(bounds=(0, 0, 100, 100), resolution=5, crs=CRS)
    cells["zone"], many["value"] = zone(cells), many.value.clip(-1)
    many["code"] = np.floor(many.value).astype(int).where(np.arange(4000) != 1234, 77)
    many["word"] = many.code.astype(str).astype(object).where(many.x > 1)
    monkeypatch.setattr(Samples, "__init__", noted)
    monkeypatch.setattr(reductions, "_MOST_DRAWN", 300)
    whole, lazy = both(krige, many, 500)
    assert max(sizes) < 2000
    assert_same(whole, lazy, 1e-9)


def test_the_categories_of_a_lazy_series_are_found_chunk_by_chunk(many, grid):
    codes = xr.concat([np.floor(many.value) + step for step in range(3)], "time").rename("code")
    options = {"target": grid, "model": MODEL, "indicator": "categories"}
    reads = []
    lazy = codes.chunk(time=1)
    lazy.data = lazy.data.map_blocks(lambda block: reads.append(1) or block, meta=lazy.data._meta)
    result = lazy.geo.krige(**options, chunks={"time": 1})
    reads.clear()
    assert_same(result.isel(time=1), codes.geo.krige(**options).isel(time=1))
    assert len(reads) == 1


def test_bad_values_in_large_lazy_data_are_refused_at_the_call(monkeypatch, cloudy):
    monkeypatch.setattr(halo_kriging, "MANY_SAMPLES", 100)
    for data, options, message in (
        (cloudy.fillna(np.inf), {}, "infinite"),
        (cloudy * np.nan, {}, "0 valid"),
        (cloudy, {"nonnegative": True}, "negative value"),
        (cloudy, {"error_variance": cloudy}, "cannot be negative"),
        (cloudy, {"drift": "heigth"}, "Unknown drift"),
    ):
        with pytest.raises(xg.GeostatError, match=message):
            data.chunk(50).geo.krige(model=MODEL, **options)


def test_the_graph_grows_with_the_chunks_alone(both, many):
    def tasks(side):
        grid = xg.grid(bounds=(0, 0, 100, 100), resolution=100 / side, crs=CRS)
        lazy = both(lambda data: data.geo.krige("value", target=grid, model=MODEL, chunks=4), many)[
            1
        ]
        return len(lazy.estimate.data.dask) / lazy.estimate.data.npartitions

    assert tasks(96) <= tasks(24)


QUICK = xg.ContinuousNeighborhood(max_points=48)


@pytest.fixture
def small_summary(monkeypatch):
    monkeypatch.setattr(halo_kriging, "_SUMMARY_CELLS", 60)
    monkeypatch.setattr(patches, "_FULLY_RESOLVED", 100)


@pytest.mark.usefixtures("small_summary")
@pytest.mark.quick_cases("900-*", "None-ordinary")
@pytest.mark.parametrize("kind", [kind for kind in KINDS if "neighbors" not in KINDS[kind]])
@pytest.mark.parametrize("rows", [None, 900])
def test_every_kind_of_continuous_kriging(both, many, kind, rows):
    cells = xg.grid(bounds=(-30, -10, 120, 100), resolution=5, crs=CRS)
    options = {"target": cells.assign(height=height(cells), zone=zone(cells)), "model": MODEL}
    options |= KINDS[kind] | {"chunks": 8, "diagnostics": True, "neighbors": QUICK}
    options.pop("censored", None)
    assert_same(*both(lambda data: data.geo.krige("value", **options), many, rows), 1e-8)


@pytest.mark.usefixtures("small_summary")
@pytest.mark.quick_cases("700-*")
@pytest.mark.parametrize("name", ["clustered", "drill holes", "outlier", "line", "lattice"])
@pytest.mark.parametrize("rows", [None, 700])
def test_continuous_kriging_of_awkward_layouts_near_and_far(both, random, name, rows):
    places = layout(name, random, 3000 if name != "line" else 900)
    obs, axes = as_points(places, random.normal(size=len(places))), places.shape[1]
    spread = [*random.uniform(-20, 120, (300, axes)), *random.normal(0, 2e3, (20, axes))]
    target = as_points(np.vstack([places[:100] + 0.01, spread]))
    model = MODELS["geometric"] if name == "lattice" else MODEL
    options = {"target": target, "model": model, "chunks": 25, "neighbors": QUICK}
    assert_same(*both(lambda data: data.geo.krige(**options), obs, rows), 1e-8)


@pytest.mark.parametrize("cells", [30, 2000])
def test_a_chunk_gets_a_long_raster_thinned_by_distance(both, random, indexed, monkeypatch, cells):
    monkeypatch.setattr(halo_kriging, "_SUMMARY_CELLS", cells)
    monkeypatch.setattr(patches, "_FULLY_RESOLVED", 100)
    grid = xg.grid(bounds=(0, 0, 4000, 24), resolution=1, crs=CRS)
    values = np.cos(grid.y / 5) * np.sin(grid.x / 9) + random.normal(0, 0.3, (24, 4000))
    gaps = (np.hypot(grid.y - 12, grid.x % 700 - 100) < 11) | (abs(grid.x - 2000) < 300)
    options = {"model": MODEL, "chunks": 200, "neighbors": QUICK}
    raster = values.where(~gaps).rename("value")
    assert_same(*both(lambda data: data.geo.krige(**options), raster, {"x": 500}), 1e-9)
    assert 0 < max(indexed) < raster.count() / 3


@pytest.mark.usefixtures("small_summary")
def test_continuous_simulation_in_gaps_and_on_the_globe(both, cloudy, random):
    options = {"model": MODEL, "chunks": 50, "neighbors": QUICK, "seed": 1}
    assert_same(*both(lambda data: data.geo.simulate(**options), cloudy, 60), 1e-8)
    lon, lat = random.uniform(-180, 180, 3000), random.uniform(-90, 90, 3000)
    obs = xg.points({"lon": lon, "lat": lat, "value": np.sin(lat / 9)}, crs="EPSG:4326")
    world = xg.grid(bounds=(-180, -90, 180, 90), resolution=6, crs="EPSG:4326")
    options = {"target": world, "model": xg.Exponential(range=3e6), "chunks": 10}
    assert_same(*both(lambda data: data.geo.krige(**options, neighbors=QUICK), obs, 700), 1e-8)


@pytest.mark.usefixtures("small_summary")
@pytest.mark.filterwarnings("ignore:.*lie where another|.*were averaged")
def test_continuous_kriging_keeps_repeats_together(both, many):
    twice = xr.concat([many, many.assign(value=many.value + 1)], "point")
    cells = xg.grid(bounds=(0, 0, 100, 100), resolution=5, crs=CRS)
    options = {"target": cells, "model": MODEL, "chunks": 5, "neighbors": QUICK}
    assert_same(*both(lambda data: data.geo.krige("value", **options), twice, 900), 1e-8)


def test_few_samples_in_a_large_raster_are_all_within_reach(both, cloudy):
    options = {"model": MODEL, "chunks": 50, "neighbors": QUICK}
    assert_same(*both(lambda data: data.geo.krige(**options), cloudy, 60), 1e-9)


@pytest.mark.usefixtures("small_summary")
def test_the_summary_has_the_one_sample_off_a_transect(both):
    along = np.linspace(0, 100, 3000)
    places = np.c_[np.r_[along, 50], np.r_[along, 52]]
    cells = xg.grid(bounds=(0, 0, 100, 100), resolution=5)
    options = {"target": cells, "model": MODEL, "drift": "linear", "chunks": 5, "neighbors": QUICK}
    for result in both(
        lambda data: data.geo.krige(**options), as_points(places, places @ [2, 3]), 700
    ):
        np.testing.assert_allclose(result.estimate, 3 * cells.y + 2 * cells.x, atol=1e-5)


@pytest.mark.usefixtures("small_summary")
@pytest.mark.parametrize("rows", [None, 900])
def test_continuous_kriging_of_thresholds_whose_anisotropies_differ(both, many, rows):
    models = [
        xg.Nugget(0.05) + xg.Exponential(sill=0.2, range=(80, 2), azimuth=azimuth)
        for azimuth in (0, 90)
    ]
    cells = xg.grid(bounds=(0, 0, 100, 100), resolution=4, crs=CRS)
    options = {"target": cells, "model": models, "indicator": [-0.5, 0.5], "chunks": 3}
    results = both(lambda data: data.geo.krige("value", **options, neighbors=QUICK), many, rows)
    assert_same(*results, 1e-8)
